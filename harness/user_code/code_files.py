"""Users' Python, named as `file.py:function` or `module:function`, and held as source text."""

import ast
import importlib.machinery
import importlib.util
import inspect
import linecache
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from multiprocessing.reduction import ForkingPickler
from operator import attrgetter
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self

from harness.base.errors import InputError, suggest_choice
from harness.base.identity import hash_bytes
from harness.base.text import read_bytes
from harness.user_code.code import UserCode, translate_user_errors


@dataclass(frozen=True)
class CodeFile(UserCode):
    """A function in a user's file, held as source text so that workers need not have the file.

    A sibling is a .py file in the same directory that the file imports, directly or not. Files in a
    package have no siblings.
    """

    name: str  # as it was written, without directories
    function_name: str
    package: str  # for relative imports
    directory: Path  # on the launcher, for `__file__`
    sources: tuple[tuple[str, str], ...]  # (module, text): the siblings, and then the file
    untraceable_reason: str | None = None

    @classmethod
    def from_reference(cls, reference: str, directory: Path) -> CodeFile:
        """Read and run the file of `file.py:function` or `module:function`.

        A relative file is resolved against `directory`. A module may be there, or on Python's path.

        Raises:
            InputError: The file or the function is missing, or running the file fails.
        """
        location, _, function_name = reference.rpartition(":")
        if location.endswith(".py"):
            path = directory / Path(location).expanduser()
            module = path.stem
            package = ""
            name = f"{path.name}:{function_name}"
        else:
            path = _find_module_file(location, directory)
            module = location
            package = module if path.name == "__init__.py" else module.rpartition(".")[0]
            name = f"{module}:{function_name}"

        sources: dict[str, str] = {}
        _collect_sources(path, sources, set())
        code = cls(name, function_name, package, path.parent.resolve(), tuple(sources.items()))
        with translate_user_errors(name):
            code.load_function()
        return code

    @cached_property
    def id(self) -> str:
        """A hash of the sources and the package's name. Moving a file does not change it."""
        texts = [text for _, text in self.sources]
        # Two packages may have the same __init__.py.
        packages = [self.package] if self.package else []
        return hash_bytes(repr([self.function_name, *texts, *packages]).encode())

    @cached_property
    def scope(self) -> str:
        return hash_bytes(repr((self.package, self.directory, self.sources)).encode())

    def relocate(self, directory: Path) -> Self:
        return replace(self, directory=directory)

    def _load(self) -> Callable[..., Any]:
        *siblings, module = _load_modules(self.package, self.directory, self.sources)
        # Another user's file may have siblings of the same names.
        sys.modules.update((sibling.__name__, sibling) for sibling in siblings)
        function = getattr(module, self.function_name, None)
        if not callable(function):
            functions = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            hint = suggest_choice(self.function_name, functions) if functions else "Define it."
            raise InputError(f"{self.name} is not a function. {hint}")
        return function  # type: ignore[no-any-return]


def _find_module_file(module: str, directory: Path) -> Path:
    """Return the .py file of a module that is in `directory` or on Python's path."""
    spec = importlib.machinery.PathFinder.find_spec(module, [str(directory)])
    if spec is None or "." in module:
        try:
            spec = importlib.util.find_spec(module)
        except ImportError, ValueError:
            spec = None

    local_path = directory / f"{module.replace('.', '/')}.py"
    if spec is None and local_path.is_file():
        return local_path
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise InputError(
            f"no Python module {module!r} was found. Install it, or name its .py file."
        )
    return Path(str(spec.origin))


def _collect_sources(path: Path, sources: dict[str, str], visited: set[Path]) -> None:
    """Add to `sources` the siblings that a file imports, and then the file itself."""
    visited.add(path)
    try:
        text = importlib.util.decode_source(read_bytes(path))
        tree = ast.parse(text)
    except (SyntaxError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None

    in_package = path.with_name("__init__.py").exists()
    if not in_package:
        for module in _iter_absolute_imports(tree):
            sibling = path.with_name(f"{module}.py")
            if sibling.is_file() and sibling not in visited:
                _collect_sources(sibling, sources, visited)
    sources[path.stem] = text


def _iter_absolute_imports(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


@cache
def _load_modules(
    package: str, directory: Path, sources: tuple[tuple[str, str], ...]
) -> list[ModuleType]:
    """Execute the sources, once in each process, and return their modules in the same order.

    The last module gets a private name, so that it shadows no installed module.
    """
    *siblings, (stem, _) = sources
    private_name = f"{stem}_{hash_bytes(repr(sources).encode())[:8]}"
    names = [name for name, _ in siblings] + [private_name]
    modules = [ModuleType(name) for name in names]
    modules[-1].__package__ = package

    sys.modules.update(zip(names, modules, strict=True))
    _load_arguments_by_module.update(dict.fromkeys(names, (package, directory, sources)))
    ForkingPickler.reducer_override = _reduce_with_sources  # type: ignore[method-assign,assignment]

    for module, (stem, text) in zip(modules, sources, strict=True):
        file = f"{stem}.py"
        module.__file__ = str(directory / file)
        # Tracebacks show the lines, even on a worker that does not have the file.
        linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
        exec(compile(text, file, "exec"), vars(module))
    return modules


_load_arguments_by_module: dict[str, tuple[Any, ...]] = {}


def _reduce_with_sources(pickler: ForkingPickler, value: Any) -> Any:
    """Have multiprocessing pickle a function or class of a loaded module with the sources.

    A process that a user's pool spawns cannot import these modules, and the pool would hang.
    """
    if isinstance(value, FunctionType | type) and "<" not in value.__qualname__:
        module = value.__module__
        if module in _load_arguments_by_module:
            return _load_attribute, (_load_arguments_by_module[module], module, value.__qualname__)
    return NotImplemented


def _load_attribute(load_arguments: tuple[Any, ...], module_name: str, name: str) -> Any:
    """Unpickle what `_reduce_with_sources` pickled, by loading the sources in this process."""
    modules = _load_modules(*load_arguments)
    module = next(module for module in modules if module.__name__ == module_name)
    return attrgetter(name)(module)
