"""The grids and the cluster file that are distributed with the package."""

from pathlib import Path
from typing import Any

from harness.base import yamlfile

_PACKAGE = Path(__file__).parent.parent
# A wheel carries them inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent


def list_grids() -> dict[str, Path]:
    """Return the path of each shipped grid by name, excluding the worst-case searches."""
    return {path.stem: path for path in sorted(ROOT.glob("grids/*.yaml"))}


def list_searches() -> dict[str, Path]:
    """Return the path of each shipped worst-case search by name."""
    return {path.stem: path for path in sorted(ROOT.glob("grids/searches/*.yaml"))}


def read_grid(name: str) -> dict[str, Any]:
    """Parse the shipped grid `name`, and return its top-level mapping without expanding it."""
    return dict(yamlfile.parse(yamlfile.read_text(list_grids()[name]), name))
