"""Expansion of the paths and glob patterns under a grid's `file` key."""

import glob
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.base.yamlfile import Section


def get_base_directory(section: Section, key: str, grid_directory: Path) -> Path:
    """Return where a key's relative paths start: at the working directory if `--set` gave it."""
    return Path() if section.locations[key].startswith("--set") else grid_directory


def find_matching_files(raw_value: Any, directory: Path) -> list[str]:
    """Return the paths of the files that match a path, a glob pattern, or a list of these.

    Relative paths start at `directory`. Each entry must match a file, or InputError is raised.
    """
    patterns = raw_value if isinstance(raw_value, list) else [raw_value]
    paths: list[str] = []
    for pattern in patterns:
        paths += _expand_pattern(str(pattern), directory)
    return paths


def _expand_pattern(pattern: str, directory: Path) -> list[str]:
    path = directory / Path(pattern).expanduser()
    if path.exists() and not path.is_dir():
        return [str(path)]

    portable = str(Path(pattern.replace("\\", "/")).expanduser())
    names = glob.glob(portable, root_dir=directory, recursive=True)  # noqa: PTH207
    paths = []
    for name in names:
        match = directory / name
        is_lock_file = match.name.startswith("~$")  # Excel keeps one beside each open workbook
        if match.is_file() and not is_lock_file:
            paths.append(str(match))
    if not paths:
        raise InputError(f"no file matches {path}. Paths start at the grid file's directory.")
    return sorted(paths)
