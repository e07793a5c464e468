"""`read`: loading of an instance from a file or a grid."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from harness.base import shipped
from harness.base.errors import InputError
from harness.problems.kinds import AnyInstance
from harness.studies.grid.expansion import Grid
from harness.studies.grid.file_instances import get_table_options
from harness.studies.grid.grid_file import GridLike
from harness.studies.grid.overrides import Overrides, to_overrides
lazy from harness.io.instance_file import format_file_reading

logger = logging.getLogger(__name__)


def read(file: str | Path, **keys: Any) -> AnyInstance:
    """Read an instance file, and log what was found in it. Nothing is solved.

    Args:
        file: A table, a workbook, a benchmark file, or a model in MPS or LP format.
        **keys: A grid's instance keys, such as `columns`, `bucket`, `stages` or `setup_cost`.

    Returns:
        The instance, which `solve` and `run` take.

    Raises:
        InputError: If a header is unknown, or the data are invalid or ambiguous. The message
            names the key that resolves it.

    Example:
        >>> _ = open("orders.csv", "w").write("Monat;Menge\\nJan;10\\nFeb;20\\n")
        >>> instance = harness.read("orders.csv", columns={"demand": "Menge"}, setup_cost=50)
        >>> instance.demand.tolist(), instance.period_names
        ([[10.0, 20.0]], ('Jan', 'Feb'))
    """
    return read_single_instance(file, to_overrides(keys))


def read_single_instance(file: str | Path, overrides: Overrides) -> AnyInstance:
    """Return the one instance of a file or a grid, and log what was found."""
    grid = build_grid(file, overrides)
    first, *others = islice(iterate_distinct_instances(grid), 2)
    if others:
        raise InputError(f"{file} gives several instances. Name one file, and one value per key.")
    log_notes(grid)
    return first


def format_source_reading(source: GridLike, overrides: Overrides) -> str:
    """Return the reading of a file of tables, or of a grid's first file, as YAML."""
    keys = build_grid(source, overrides).get_first_instance_keys()
    if keys.get("file") is None or keys.get("builder") is not None:
        raise InputError(f"{source} names no file of tables, so it has no reading.")
    return format_file_reading(Path(keys["file"]), keys.get("format"), get_table_options(keys))


def iterate_distinct_instances(grid: Grid) -> Iterator[AnyInstance]:
    """Yield the grid's instances, skipping those with duplicate data."""
    seen = set()
    for instance in grid.iter_instances():
        if instance.id not in seen:
            seen.add(instance.id)
            yield instance


def log_notes(grid: Grid) -> None:
    """Log how the grid's instances were read."""
    for text in grid.instance_factory.notes:
        logger.info(text)


def build_grid(source: GridLike | None, overrides: Overrides) -> Grid:
    """Make a grid from a grid's file, name or mapping, or from an instance file.

    An instance file stands for a grid of that instance, and None for an empty grid, which the
    overrides fill.
    """
    if isinstance(source, str | Path) and not _is_grid(source):
        source = {"instance": {"file": str(source)}}
    return Grid(source or {}, overrides)


def _is_grid(source: str | Path) -> bool:
    """Return whether the source is a YAML file or a grid's name, rather than an instance file."""
    path = Path(source)
    if path.is_file():
        return path.suffix.lower() in (".yaml", ".yml")
    return str(source) in shipped.list_grids() or Path("grids", f"{source}.yaml").is_file()
