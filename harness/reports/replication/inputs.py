"""The files that a grid names: instances, code, plans and published values."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.base import yamlfile
from harness.base.atomic import copy_file
from harness.base.errors import InputError
from harness.io.benchmarks.catalogue import CATALOGUE_PATH
from harness.mip.credentials import validate_no_credentials
from harness.user_code.code_files import CodeFile
from harness.user_code.modules import is_installed_path

_PATH_KEYS = (
    *("file", "extra_files", "reading", "optima", "published", "start"),
    *("dependencies", "command", "library"),
)
_CODE_KEYS = ("name", "builder", "order", "start")
_CODE_REFERENCE = re.compile(r"(.+\.py|[\w.]+):\w+")


def find_inputs(
    grid_path: Path, overrides: Sequence[str], library_files: Iterable[str]
) -> set[Path]:
    """Return the absolute paths of a grid's file, the files that it names, and its `library_files`.

    Raises:
        InputError: If the grid has an absolute path, an override names a file, or code holds a
            licence credential or the path of the user's home or working directory.
    """
    for override in overrides:
        key, _, text = override.partition("=")
        if set(_find_files({key.strip(): yamlfile.parse(text, "--set")}, Path(), "--set")):
            raise InputError(
                f"{grid_path} was launched with --set {override}, which names a file. Write that "
                "into the grid, and launch it again, which reuses the stored runs."
            )

    top = yamlfile.parse(yamlfile.read_text(grid_path), str(grid_path))
    sections = {key: value for key, value in top.items() if key not in ("name", "plots")}
    files = {grid_path, *_find_files(sections, grid_path.parent, str(grid_path))}
    files.update(map(Path, library_files))
    for path in files:
        if path == grid_path or path.suffix == ".py":
            _validate_shareable(path)
    return {Path(os.path.abspath(path)) for path in files}  # noqa: PTH100 (links must stay)


def copy_inputs(files: set[Path], grid_path: Path, target: Path) -> Path:
    """Copy files into `target` in their relative positions, and return the grid's new path."""
    root = os.path.commonpath([path.parent for path in files])
    for path in files:
        copy_file(path, target / path.relative_to(root))
        shutil.copymode(path, target / path.relative_to(root))  # a program stays executable
    return target / os.path.relpath(grid_path, root)


def _find_files(sections: Any, directory: Path, source: str) -> Iterator[Path]:
    """Yield the files behind the paths, glob patterns and code references in parsed YAML."""
    for key, text in _iter_texts(sections, ""):
        is_code = key in _CODE_KEYS and _CODE_REFERENCE.fullmatch(text)
        if not (is_code or key in _PATH_KEYS):
            continue
        if Path(text).is_absolute() or text.startswith("~"):
            raise InputError(
                f"{source}: {key} has the absolute path {text}, which no reader has. Make it "
                "relative to the grid, if need be through a link. No run is computed again."
            )
        if is_code:
            with suppress(InputError):  # a title or label can look like a reference
                yield from _list_code_files(CodeFile.from_reference(text, directory))
        elif key == "library" and (directory / text / CATALOGUE_PATH).is_file():
            yield directory / text / CATALOGUE_PATH
        elif (directory / text).is_file():
            yield directory / text
        elif key in ("file", "extra_files", "dependencies") and text.strip("./"):
            for match in directory.glob(text.replace("\\", "/")):
                is_tree = key == "dependencies" and match.is_dir()
                yield from filter(Path.is_file, match.rglob("*") if is_tree else [match])


def _iter_texts(node: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield each text in parsed YAML, with the last part of the key under which it stands."""
    if isinstance(node, str):
        yield key.rpartition(".")[2], node
    elif isinstance(node, dict):
        for inner_key, value in node.items():
            yield from _iter_texts(value, str(inner_key))
    elif isinstance(node, list):
        for value in node:
            yield from _iter_texts(value, key)


def _list_code_files(code: CodeFile) -> Iterator[Path]:
    """Yield a function's file and the siblings that it imports, or all files of its package."""
    if is_installed_path(str(code.directory)):  # its distribution is pinned instead
        return
    yield from (code.directory / f"{module}.py" for module, _ in code.sources)
    directory = code.directory
    while (directory / "__init__.py").exists():
        yield from directory.rglob("*.py")
        directory = directory.parent


def _validate_shareable(path: Path) -> None:
    text = path.read_text(errors="replace")
    validate_no_credentials(text, str(path))
    for directory in (Path.cwd(), Path.home()):
        if directory.name and (index := text.find(f"{directory}{os.sep}")) >= 0:
            line = text.count("\n", 0, index) + 1
            raise InputError(
                f"{path}, line {line}: it has a path in {directory}. Make it relative."
            )
