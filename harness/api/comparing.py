"""`compare`: a paired comparison of two grids, two settings or two results directories."""

from pathlib import Path

from harness.base.errors import InputError
from harness.reports.comparison.paired import Comparison, Side, compare_sides
from harness.store.parquet.layout import ResultsDirectory
from harness.store.queries.database import Database
from harness.studies.grid.grid_file import read_grid_file


def compare(a: str | Path, b: str | Path, results: str | Path = "results") -> Comparison:
    """Compare costs and times, instance by instance.

    Results are paired by their instance, and by the parameters whose values both sides share.

    Args:
        a: The baseline: a grid in `results`, by name or file, or a results directory of its own.
            "GRID:SETTING" is one setting, by its label or by values such as "window_length=2".
        b: The runs to compare with the baseline, given in the same way.
        results: The directory in which a grid is looked up.

    Returns:
        The pairs, and their statistics.

    Example:
        >>> instance = {"periods": 24, "demand": 1, "setup_cost": 7}
        >>> two = {"name": "two", "instance": instance, "method": {"window_length": 2}}
        >>> three = {"name": "three", "instance": instance, "method": {"window_length": 3}}
        >>> _ = harness.run(two, three, quiet=True)
        >>> harness.compare("two", "three").worse
        1
    """
    return compare_sides(_resolve_side(a, results), _resolve_side(b, results))


def _resolve_side(name: str | Path, results: str | Path) -> Side:
    """Resolve `name` to a results directory if it is one, and otherwise to a grid in `results`."""
    path = Path(name)
    if ResultsDirectory(path).has_results:
        return Side(str(name), path, None)
    if path.is_dir() and not Path(results).is_dir():
        raise InputError(f"{name} holds no results. Give a results directory, or a grid's name.")

    grid, setting = str(name), None
    if ":" in grid and not path.is_file():
        with Database(results) as database:
            if grid not in database.grids:
                grid, _, setting = grid.partition(":")
    grid = read_grid_file(grid).name if Path(grid).is_file() else grid
    return Side(str(name), Path(results), grid, setting)
