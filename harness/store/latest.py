"""Which of a grid's runs are in `latest`: those that its last launch names, unless superseded."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from harness.experiment.columns import SUPERSEDED
from harness.store.launches.record_names import list_launch_files
from harness.store.parquet.layout import GridDirectory, get_signature, to_file_name
from harness.store.parquet.retry import StaleFileError
from harness.store.snapshot import Snapshot
from harness.store.sql import quote_identifier, quote_literal, select_run_ids
lazy from harness.store.launches.history import read_last_launch

_IS_VALID = f"{quote_identifier(SUPERSEDED)} IS NULL"


class LastLaunches:
    """Builds SQL conditions for the rows of each grid's last launch.

    A launch's list of run ids is read only for a grid that has rows outside it.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._id_files: dict[str, Path | None] = {}

    @cached_property
    def outdated_counts(self) -> dict[str, int]:
        """By grid name, how many runs are not in `latest`. Grids with none are left out."""
        snapshot = self._snapshot
        counts = {}
        unknown = {}  # by grid name, the signatures of all that its count depends on
        for directory, files in snapshot.list_files("runs").items():
            for grid in {file.grid for file in files if file.grid}:
                signatures = _get_signatures(snapshot, directory)
                counts[grid] = snapshot.cache.get_value(self._get_path(grid), signatures)
                if counts[grid] is None:
                    unknown[grid] = signatures
        if unknown:
            files_by_grid = snapshot.list_files("runs")
            files = [file for grid in unknown for file in files_by_grid[to_file_name(grid)]]
            query = f"""
                SELECT grid, count(*) FROM {snapshot.select_current_rows("runs", files)}
                WHERE NOT ({_IS_VALID} AND {self.select_listed(unknown)}) GROUP BY grid
            """
            counts |= dict.fromkeys(unknown, 0) | dict(snapshot.fetch_all(query))
            for grid, signatures in unknown.items():
                snapshot.cache.set_value(self._get_path(grid), signatures, counts[grid])
        return {grid: count for grid, count in sorted(counts.items()) if count}

    def select_latest(self, grid: str | None = None) -> str:
        """Return a condition on `runs` for the rows of `latest`, of one grid or of all."""
        if grid is None:
            condition, outdated = "true", list(self.outdated_counts)
        else:
            condition, outdated = (
                f"grid = {quote_literal(grid)}",
                [*{grid} & self.outdated_counts.keys()],
            )
        if not outdated:
            return condition
        return f"{condition} AND {_IS_VALID} AND {self.select_listed(outdated)}"

    def select_listed(self, grids: Iterable[str]) -> str:
        """Return a condition that is false for the rows of `grids` outside their last launch.

        It is true for the rows of other grids, and of grids that have no launch record.

        Raises:
            StaleFileError: If a launch's list of run ids is missing.
        """
        paths = {grid: path for grid in grids if (path := self._find_id_file(grid))}
        if not paths:
            return "true"
        values = ", ".join(
            f"({quote_literal(grid)}, {quote_literal(str(path.absolute()))})"
            for grid, path in paths.items()
        )
        # Hashes take an eighth of the ids' memory. Among 10^7 rows, a collision has odds of 10^-5.
        lists = f"(VALUES {values}) AS lists(launched_grid, filename)"
        return f"""(
            grid NOT IN (SELECT launched_grid FROM {lists}) OR hash(grid, run_id) IN (
                SELECT hash(launched_grid, id)
                FROM {select_run_ids(paths.values())} JOIN {lists} USING (filename)
            )
        )"""

    def _find_id_file(self, grid: str) -> Path | None:
        if grid not in self._id_files:
            results = self._snapshot.results
            launch = read_last_launch(results.get_grid(grid))
            path = launch.get_run_ids_path(results) if launch else None
            if path and not path.exists():
                raise StaleFileError(
                    f"{path} is missing, so the runs of the last launch of {grid} are not known. "
                    "Copy that file too, or launch the grid again. The view `runs` has all rows."
                )
            self._id_files[grid] = path
        return self._id_files[grid]

    def _get_path(self, grid: str) -> Path:
        return self._snapshot.results.get_grid(grid).launches


def cache_complete_launch(snapshot: Snapshot, grid: GridDirectory, stored_count: int) -> None:
    """Spare queries the count of outdated runs, if a grid has only its launch's `stored_count`."""
    files = snapshot.list_files("runs").get(grid.name, [])
    if sum(file.row_count for file in files) == stored_count:
        snapshot.cache.set_value(grid.launches, _get_signatures(snapshot, grid.name), 0)


def _get_signatures(snapshot: Snapshot, directory: str) -> list[str]:
    launch_files = list_launch_files(GridDirectory(snapshot.results, directory))
    return [*snapshot.get_signatures("runs", directory), *map(get_signature, launch_files)]
