"""`run`: validation of grids, and their launch on a cluster."""

import json
import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.errors import InputError
from harness.base.interrupts import require_posix
from harness.base.logs import silence_progress
from harness.execution.clusters.cluster_file import ClusterChoice, choose_cluster
from harness.execution.clusters.spec import ClusterSpec
from harness.execution.source import Redo, Source
from harness.execution.summary import RunSummary
from harness.experiment.run import Run
from harness.store.launches.history import find_launched_solver
from harness.store.parquet.layout import ResultsDirectory, to_file_name
from harness.store.sql import quote_literal
from harness.studies.grid.expansion import Grid
from harness.studies.grid.grid_file import GridLike
from harness.studies.grid.overrides import Overrides
from harness.studies.grid.preflight import CheckedGrid, check_grids
lazy from harness.execution.sweep import run_sweep
lazy from harness.store.queries.database import Database

logger = logging.getLogger(__name__)

_PREVIEW_ROW_COUNT = 8  # runs that a dry run shows of each grid
_PREVIEW_CANDIDATE_COUNT = 8 * _PREVIEW_ROW_COUNT  # runs scanned, since a grid may repeat one


def run(
    *grids: GridLike,
    results: str | Path = "results",
    overrides: Overrides = (),
    cluster: ClusterChoice = None,
    cluster_file: str | Path | None = None,
    workers: int | None = None,
    fail_fast: bool = False,
    quiet: bool = False,
    redo: str | None = None,
    mix_hardware: bool = False,
) -> list[RunSummary]:
    """Run grids on a cluster, skipping the runs whose results are already stored.

    Args:
        *grids: Each is a grid file, the name of a shipped grid, or a mapping like a file's. In a
            mapping, `instance` may hold `Instance` objects or map labels to them, and a plain
            function may stand wherever "file.py:function" can.
        results: The results directory.
        overrides: Values that replace the grids' own, as a mapping or a list of "KEY=VALUE".
        cluster: A cluster's name in the cluster file, the address of a Dask scheduler, or a
            `distributed.Client` or Dask cluster object, which is left open. The default is the
            file's own, or else this machine.
        cluster_file: The cluster file, if it is not ./cluster.yaml.
        workers: The number of workers.
        fail_fast: Whether to stop at the first run that fails.
        quiet: Whether to hide progress and all messages but warnings.
        redo: An SQL condition on the view `runs`. The stored runs that it matches are computed
            again, with their exact solves, and their old rows are moved to set-aside/.
        mix_hardware: Whether time-limited runs may join stored ones from other hardware.

    Returns:
        A summary for each grid.

    Raises:
        InputError: If a grid is invalid. It is raised before any work starts.
        KeyboardInterrupt: On Ctrl-C or SIGTERM, once the finished runs are saved.

    Example:
        >>> def lot_for_lot(instance):
        ...     return instance.demand
        >>> grid = {
        ...     "name": "mine",
        ...     "instance": {"steady": harness.Instance(demand=[5, 5, 5], setup_cost=20)},
        ...     "method": [lot_for_lot, {"window_length": [1, 2]}],
        ... }
        >>> (summary,) = harness.run(grid, quiet=True)
        >>> summary.total, summary.failed
        (3, 0)
    """
    with silence_progress(quiet):
        launcher = Launcher(results, cluster, cluster_file, workers, mix_hardware)
        with launcher.prestart_cluster():
            checked_grids = launcher.check_grids(
                [Grid(grid, overrides, results=results) for grid in grids], redo=redo
            )
            return launcher.run(checked_grids, fail_fast)


class Launcher:
    """The steps of a launch that `run`, `tune` and `worst_case` share.

    It selects the cluster, and validates the cluster and the sources of runs before any work
    starts. Its arguments are those of `run`.
    """

    def __init__(
        self,
        results: str | Path,
        cluster: ClusterChoice,
        cluster_file: str | Path | None,
        workers: int | None,
        mix_hardware: bool = False,
    ) -> None:
        require_posix()
        self._mix_hardware = mix_hardware
        self.directory = ResultsDirectory(Path(results))
        file = Path(cluster_file) if cluster_file else None
        self.cluster = choose_cluster(cluster, file, workers)

    def prestart_cluster(self) -> AbstractContextManager[None]:
        """Start the workers while the grids are read, if there are no stored results to reuse."""
        return nullcontext() if self.directory.has_results else self.cluster.prestart()

    def check_grids(
        self, grids: list[Grid], suffix: str = "", redo: str | None = None
    ) -> list[CheckedGrid]:
        """Validate the grids, count their runs, and select their solver.

        Args:
            grids: The grids of the launch.
            suffix: What is added to a grid's name where its rows are stored, such as "-tuning".
            redo: An SQL condition. The stored runs that it matches are marked for recomputation.
        """

        def get_stored_solver(grid: Grid) -> str | None:
            return find_launched_solver(self.directory, grid.name + suffix)

        for grid in grids:
            grid.threads = self.cluster.threads
        checked_grids = check_grids(grids, get_stored_solver)
        for checked in checked_grids:
            outline = checked.outline
            outline.threads = self.cluster.threads
            outline.mix_hardware = self._mix_hardware
            if redo is not None:
                outline.redo = _find_runs_to_redo(self.directory, checked, redo)
                matched = len(outline.redo.run_ids)
                checked.add_message(
                    f"{outline.name}: the condition matches {matched:,} stored run(s)."
                )
        return checked_grids

    def validate_sources(self, sources: Sequence[Source]) -> None:
        """Reject sources that cannot be launched together, and log each of their messages once.

        Raises:
            InputError: If a time limit is too long for the cluster, or if two sources would be
                stored in one directory.
        """
        directory_names: set[str] = set()
        messages: dict[str, None] = {}
        for source in sources:
            outline = source.outline
            self.cluster.validate_time_limit(outline.longest_limit)
            directory_name = to_file_name(outline.name).lower()  # some file systems ignore case
            if directory_name in directory_names:
                raise InputError(f"two grids are named {outline.name!r}. Give one another `name`.")
            directory_names.add(directory_name)
            messages.update(outline.notes)

        for message in messages:
            logger.info(message)

    def run(self, sources: Sequence[Source], fail_fast: bool = False) -> list[RunSummary]:
        """Validate the sources, compute their missing runs, and return a summary of each."""
        self.validate_sources(sources)
        return run_sweep(sources, self.directory, self.cluster, fail_fast)


def _find_runs_to_redo(directory: ResultsDirectory, checked: CheckedGrid, condition: str) -> Redo:
    """Find the stored runs that an SQL condition matches, and their exact solves.

    Only runs that the grid still has count, since the launch would not replace any other. For
    a run that the grid has not stored, it matches the rows that would be copied from other grids.
    """
    if not condition.strip():
        raise InputError("redo needs an SQL condition, such as `true` for all runs.", "redo")

    grid = checked.grid
    is_own = f"grid = {quote_literal(grid.name)}"
    is_usable = f"({is_own} OR run_id NOT IN (SELECT run_id FROM runs WHERE {is_own}))"
    with Database(directory.root) as database, database.translate_errors(condition):
        # The line break ends any SQL comment in the condition.
        query = f"SELECT run_id FROM runs WHERE {is_usable} AND ({condition}\n)"
        matched = {run_id for (run_id,) in database.run_user_query(query).fetchall()}

    exact_ids = {
        run.id: run.named_instance.exact_id for run in grid.iter_runs() if run.id in matched
    }
    return Redo(run_ids=frozenset(exact_ids), exact_ids=frozenset(exact_ids.values()))


class Preview(NamedTuple):
    """A grid as `--dry-run` shows it."""

    grid: str
    total: int
    instances: int
    stored: int | None  # None if only a sample of the grid was checked
    first_runs: list[dict[str, Any]]


def preview_grids(
    grids: Sequence[GridLike],
    overrides: Overrides,
    results: Path,
    cluster: str | None,
    cluster_file: Path | None,
    workers: int | None,
    redo: str | None,
) -> tuple[list[Preview], ClusterSpec]:
    """Check grids as `run` does, and return their previews and the cluster, without starting it."""
    launcher = Launcher(results, cluster, cluster_file, workers)
    checked_grids = launcher.check_grids(
        [Grid(grid, overrides, results=results) for grid in grids], redo=redo
    )
    launcher.validate_sources(checked_grids)
    return [_build_preview(checked, results) for checked in checked_grids], launcher.cluster


def _build_preview(checked: CheckedGrid, results: Path) -> Preview:
    grid = checked.grid
    outline = checked.outline

    columns = ["method", "engine", "periods", *grid.list_axis_columns()]
    distinct = {run.id: run for run in islice(grid.iter_runs(), _PREVIEW_CANDIDATE_COUNT)}
    rows = [
        _build_preview_row(run, columns) for run in islice(distinct.values(), _PREVIEW_ROW_COUNT)
    ]

    stored = None
    if outline.run_ids is not None:
        stored_ids = outline.find_stored_ids(ResultsDirectory(results), outline.run_ids)
        stored = len(stored_ids - outline.redo.run_ids)
    return Preview(grid.name, outline.total, checked.instance_count, stored, rows)


def _build_preview_row(run: Run, columns: list[str]) -> dict[str, Any]:
    """Return the run's value in each of the columns, or None where it has no such key."""
    named = run.named_instance
    method = run.setting.method
    values = {
        **named.problem.summarize(),
        **named.options,
        **method.get_settings(),
        "method": method.name,
        "instance": named.name,
        "seed": named.seed,
        **json.loads(run.vars),
    }
    return {column: values.get(column) for column in columns}
