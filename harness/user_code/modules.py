"""Locating modules without importing them, and distinguishing installed ones from the user's."""

import importlib.util
import sys
import sysconfig
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

# The standard library and the harness count as installed, wherever they are.
_INSTALLED_DIRECTORIES = (sysconfig.get_path("stdlib"), str(Path(__file__).parent.parent))


def is_installed(module: ModuleType) -> bool:
    """Return whether a module belongs to Python, a library or the harness, and not to the user."""
    if module.__name__ == "__main__":
        return False
    namespace = vars(module)
    if namespace.get("__file__"):
        return is_installed_path(namespace["__file__"])
    directories = list(namespace.get("__path__", ()))  # a namespace package has no file
    if directories:
        return all(map(is_installed_path, directories))

    package = module.__name__.partition(".")[0]
    if package in sys.stdlib_module_names or package in sys.builtin_module_names:
        return True
    parent = sys.modules.get(package, module)
    return parent is not module and is_installed(parent)


def is_installed_path(path: str) -> bool:
    """Return whether a path is inside the standard library, a library or the harness."""
    is_packaged = {"site-packages", "dist-packages"} & set(Path(path).parts)
    return bool(is_packaged) or any(map(Path(path).is_relative_to, _INSTALLED_DIRECTORIES))


def find_spec(module: str) -> ModuleSpec | None:
    """Return a module's spec, or None if it does not exist. Its packages are not imported."""
    package, *names = module.split(".")
    try:
        spec = importlib.util.find_spec(package)
    except ImportError, ValueError:
        return None
    directories = list(spec.submodule_search_locations or ()) if spec else []
    for name in names:
        spec = PathFinder.find_spec(name, directories)
        directories = [str(Path(directory, name)) for directory in directories]
    return spec
