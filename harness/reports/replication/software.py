"""The software of a replication package: this harness, and the versions of all that it imports."""

import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from harness.base import shipped
from harness.base.atomic import copy_file

_SOURCE_DIRECTORY = Path(__file__).parents[2]
_IMPORT = re.compile(r"(?m)^\s*(?:lazy )?(?:import|from) (\w+)")


def copy_harness(target: Path) -> None:
    """Copy this package and its grids to `target`/harness, where a script beside it imports it."""
    for path in _SOURCE_DIRECTORY.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts[len(_SOURCE_DIRECTORY.parts) :]:
            copy_file(path, target / "harness" / path.relative_to(_SOURCE_DIRECTORY))
    for path in shipped.list_grids().values():
        copy_file(path, target / "harness/_shipped/grids" / path.name)


def list_requirements(code_files: Iterable[Path]) -> list[str]:
    """Return NAME==VERSION for each distribution that `code_files` need, directly or not."""
    modules = {
        module
        for path in code_files
        for module in _IMPORT.findall(path.read_text(errors="replace"))
    }
    names_by_module = metadata.packages_distributions()
    pending = [(name, "") for module in modules for name in names_by_module.get(module, ())]

    versions: dict[str, str] = {}
    visited = {("harness", "")}
    while pending:
        name, extra = pending.pop()
        name = canonicalize_name(name)
        if (name, extra) in visited:
            continue
        visited.add((name, extra))
        for distribution in metadata.distributions(name=name):
            versions[name] = distribution.version
            for requirement in map(Requirement, distribution.requires or ()):
                if not requirement.marker or requirement.marker.evaluate({"extra": extra}):
                    pending += [(requirement.name, each) for each in ("", *requirement.extras)]
    return [f"{name}=={version}" for name, version in sorted(versions.items())]
