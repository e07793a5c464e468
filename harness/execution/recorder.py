"""Everything that one grid's launch writes."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from harness.base.arrays import BoolArray
from harness.base.errors import CheckError
from harness.execution.progress import log_failure
from harness.execution.source import Outline
from harness.execution.summary import RunSummary
from harness.experiment import rows
from harness.experiment.columns import LAUNCH_ID, get_column_names
from harness.experiment.failure import Failure
from harness.experiment.gaps import compute_gaps
from harness.experiment.run import NamedInstance, Reference, Run
from harness.store.compaction import compact_grid
from harness.store.given_names import NameWriter
from harness.store.latest import cache_complete_launch
from harness.store.migrations import has_misleading_numbers
from harness.store.parquet.files import delete_files, read_file, write_file
from harness.store.parquet.index import IdIndex, filter_by_ids, to_keys
from harness.store.parquet.layout import GridDirectory, ResultsDirectory
from harness.store.parquet.retry import retry_stale_reads
from harness.store.parquet.schema import SCHEMAS, build_table, replace_column
from harness.store.parquet.writer import TableWriter
from harness.store.problem_ids import ProblemWriter
from harness.store.snapshot import Snapshot
from harness.store.stored_runs import StoredRuns

logger = logging.getLogger(__name__)

_MIN_SECONDS_BETWEEN_SAVES = 0.1  # however many workers there are
_SAVING_FRACTION = 0.02  # of the launcher's time, for saves that come sooner than each second
_SAVE_SECONDS = 1.0  # of waiting, or of unsaved work
_STATUS = get_column_names("runs").index("status")
_STATUSES = ("ok", "time_limit", "no_solution", "infeasible")
_NUMBERS = ("best_known", "bound", "seconds")
# `is_migrated` is true for an exact solve that was stored in an earlier format.
_REFERENCE = np.dtype([("status", "i1"), ("is_migrated", "?"), *((n, "f8") for n in _NUMBERS)])


@contextmanager
def open_recorder(
    directory: ResultsDirectory,
    outline: Outline,
    launch_id: str,
    summary: RunSummary,
    check_lock: Callable[[], None],
) -> Iterator[Recorder]:
    """Yield the recorder of one grid's launch, and compact the grid at the block's end."""
    grid = directory.get_grid(outline.name)

    @retry_stale_reads
    def create_recorder() -> tuple[Recorder, ExitStack]:
        with ExitStack() as stack:
            snapshot = stack.enter_context(Snapshot(directory))
            stored_runs = StoredRuns(
                snapshot, outline.name, outline.run_ids, outline.get_stale_reason, outline.threads
            )
            return Recorder(grid, stored_runs, launch_id, summary, check_lock), stack.pop_all()

    check_lock()
    recorder, snapshot_stack = create_recorder()
    with snapshot_stack:
        yield recorder
    recorder.close()
    compact_grid(directory, outline.name)
    with Snapshot(directory, [outline.name]) as snapshot:
        cache_complete_launch(snapshot, grid, summary.stored + summary.computed)


class Recorder:
    """Buffers a launch's rows, failures and exact solves, and saves them about once a second.

    An early row is that of a run which finished before its instance's exact solve. It is kept in
    the table `held` until its gaps can be computed.
    """

    def __init__(
        self,
        directory: GridDirectory,
        stored_runs: StoredRuns,
        launch_id: str,
        summary: RunSummary,
        check_lock: Callable[[], None],
    ) -> None:
        self.stored_runs = stored_runs
        self.summary = summary
        self._directory = directory
        self._launch_id = launch_id
        self._check_lock = check_lock
        self._grid = summary.grid
        self._stale_ids: set[str] = set()

        self._references = IdIndex(_REFERENCE)
        self._unindexed = stored_runs.read_exact_solves()

        held_rows = stored_runs.read_held_rows()
        self._early_rows = {row["run_id"]: row for each in held_rows.values() for row in each}
        self._early_files = [file.path for file in held_rows]
        self._have_early_rows_changed = bool(self._early_files)

        tables = ("tombstones", "exact", "runs", "errors")  # in the order of saving
        self._writers = {table: TableWriter(directory, table) for table in tables}
        self._instance_writers = (NameWriter(directory), ProblemWriter(directory))
        self._unsaved: dict[str, list[rows.Row]] = {table: [] for table in self._writers}
        self._seconds_between_saves = _MIN_SECONDS_BETWEEN_SAVES
        self._saved_at = time.monotonic()
        self._unsaved_seconds = 0.0

    @retry_stale_reads
    def read_rows(self, run_ids: Collection[str], columns: Sequence[str]) -> dict[str, Any]:
        """Return these columns of the grid's saved rows for these runs, by run id."""
        rows_by_id = {}
        for path in self._directory.list_files("runs"):
            table = read_file(path, "runs", ["run_id", LAUNCH_ID, *columns])
            for row in filter_by_ids(table, run_ids).to_pylist():
                if row["run_id"] not in self._stale_ids or row.get(LAUNCH_ID) == self._launch_id:
                    rows_by_id[row["run_id"]] = row
        return rows_by_id

    def add_tombstones(self, reasons: Mapping[str, str]) -> None:
        """Take the grid's stored rows for these run ids out of use, each for its reason."""
        for run_id in reasons.keys() - self._stale_ids:
            self._unsaved["tombstones"].append((run_id, self._launch_id, reasons[run_id]))
        self._stale_ids.update(reasons)

    def add_instances(self, instances: Collection[NamedInstance]) -> None:
        """Store the instances' names and problems, whether or not they have runs to compute."""
        for writer in self._instance_writers:
            writer.add_instances(instances)

    def load_references(self, instances: Sequence[NamedInstance]) -> None:
        """Give each instance its reference, if its exact solve is stored."""
        is_stored, values = self._find_references([named.exact_id for named in instances])
        for index in np.flatnonzero(is_stored).tolist():
            named = instances[index]
            status, is_migrated, *numbers = values[index].item()
            # It may be from release 0.1.0. On a solver, such an instance has another exact_id.
            is_on_dp = named.exact is not None and not named.exact.uses_solver
            if is_migrated and is_on_dp and has_misleading_numbers(named.problem, False):
                continue
            known = (None if number != number else number for number in numbers)
            named.reference = Reference(_STATUSES[status], *known)  # type: ignore[arg-type]

    def add_references(
        self, instances: Sequence[NamedInstance], references: Sequence[Reference]
    ) -> None:
        """Store the exact solves of these instances."""
        solves = list(map(rows.build_exact_row, instances, references, strict=False))
        self._unsaved["exact"] += solves
        values = [
            (_STATUSES.index(status), False, *numbers) for _, _, status, *numbers, _ in solves
        ]
        keys = to_keys([named.exact_id for named in instances])
        self._references.add(keys, np.array(values, _REFERENCE))

    def _find_references(self, exact_ids: Sequence[str]) -> tuple[BoolArray, NDArray[Any]]:
        """Look up exact solves. The index is built on first use, which a launch may never make."""
        while self._unindexed:
            self._index_references(self._unindexed.pop(0))
        return self._references.find(to_keys(exact_ids))

    def _index_references(self, solves: pa.Table) -> None:
        values = np.empty(solves.num_rows, _REFERENCE)
        values["status"] = pc.index_in(solves["status"], pa.array(_STATUSES)).to_numpy()
        values["is_migrated"] = solves[LAUNCH_ID].is_null().to_numpy()
        for name in _NUMBERS:
            values[name] = solves[name].to_numpy()
        self._references.add(to_keys(solves["exact_id"]), values)

    def add_rows(self, computed: pa.Table | list[rows.Row]) -> None:
        """Store rows that this launch has computed. A few come as tuples, and many as a table."""
        if isinstance(computed, list):
            self._unsaved["runs"] += computed
            self.summary.statuses.update(row[_STATUS] for row in computed)
        else:
            self._writers["runs"].append(self._add_launch_id(computed))
            for entry in computed["status"].value_counts().to_pylist():
                self.summary.statuses[entry["values"]] += entry["counts"]
        self.summary.computed += len(computed)

    def add_copies(self, copies: pa.Table) -> None:
        """Store rows that another grid had."""
        self._writers["runs"].append(copies)
        self.summary.stored += copies.num_rows

    def add_slice(self, solves: pa.Table, computed: pa.Table) -> None:
        """Store a slice's results. Its worker did not know which exact solves were stored."""
        is_stored, stored = self._find_references(solves["exact_id"])
        if is_stored.any():  # all runs of an instance are to show the same solve
            seconds = np.where(is_stored, stored["seconds"], solves["seconds"].to_numpy())
            row_seconds = pa.array(seconds).take(
                pc.index_in(computed["instance_id"], solves["instance_id"])
            )
            computed = replace_column(computed, "exact_seconds", row_seconds)
            solves = solves.filter(~is_stored)
        solves = self._add_launch_id(solves)
        self._index_references(solves)
        self._writers["exact"].append(solves)
        self.add_rows(computed)

    def has_early_row(self, run: Run) -> bool:
        return run.id in self._early_rows

    def add_early_rows(self, computed: list[rows.Row]) -> None:
        """Keep rows until their exact solve is done, so that a kill does not lose them."""
        for row in self._add_launch_id(build_table("runs", computed)).to_pylist():
            self._early_rows[row["run_id"]] = row
        self._have_early_rows_changed = True

    def complete_early_row(self, run: Run) -> None:
        """Compute an early row's gaps from its run's reference, and store it."""
        row = self._early_rows.pop(run.id)
        reference = run.named_instance.reference
        assert reference is not None
        self._have_early_rows_changed = True
        try:
            row["gap"], row["gap_to_bound"] = compute_gaps(
                row["status"], row["cost"], reference, run.named_instance.problem
            )
        except CheckError as error:
            self.add_failure(run, Failure("check", str(error), None, row["host"]), "run")
            return
        row.update(zip(rows.REFERENCE_COLUMNS, rows.get_reference_values(reference), strict=True))
        row["instance"] = run.named_instance.name
        if reference.status == "infeasible":
            row.update(
                status="infeasible", message=run.named_instance.problem.find_infeasibility_proof()
            )
        self.add_rows(pa.Table.from_pylist([row], SCHEMAS["runs"]))

    def add_failure(self, run: Run, failure: Failure, stage: str) -> None:
        self._unsaved["errors"].append(rows.build_error_row(self._grid, run, failure, stage))
        self.summary.errors[failure.cause] += 1
        log_failure(self.summary, run, failure, stage)

    def save_if_due(self, computed_seconds: float = 0.0) -> None:
        """Save if a second has passed, or if much computing time would be lost in a kill."""
        self._unsaved_seconds += computed_seconds
        waited = time.monotonic() - self._saved_at
        has_much_unsaved = self._unsaved_seconds >= 2 * _SAVE_SECONDS
        if waited >= _SAVE_SECONDS or (has_much_unsaved and waited > self._seconds_between_saves):
            self.save()

    def save(self) -> None:
        """Write all that is unsaved. In this order, a kill between two files loses nothing."""
        self._check_lock()
        started_at = time.monotonic()
        for table, unsaved in self._unsaved.items():
            if unsaved:
                self._writers[table].append(self._add_launch_id(build_table(table, unsaved)))
                unsaved.clear()
        for writer in (*self._instance_writers, *self._writers.values()):
            writer.save()
        if self._have_early_rows_changed:
            self._save_early_rows()
        self._saved_at = time.monotonic()
        self._unsaved_seconds = 0.0
        save_seconds = self._saved_at - started_at
        self._seconds_between_saves = max(
            save_seconds / _SAVING_FRACTION, _MIN_SECONDS_BETWEEN_SAVES
        )

    def close(self) -> None:
        """After the last save, give the files their final names."""
        self._check_lock()
        for writer in (*self._instance_writers, *self._writers.values()):
            writer.close()

    def _add_launch_id(self, table: pa.Table) -> pa.Table:
        if LAUNCH_ID not in table.column_names:
            return table
        return replace_column(table, LAUNCH_ID, table[LAUNCH_ID].fill_null(self._launch_id))

    def _save_early_rows(self) -> None:
        outdated = self._early_files
        self._early_files = []
        if self._early_rows:
            table = pa.Table.from_pylist([*self._early_rows.values()], SCHEMAS["held"])
            directory = self._directory.get_path("held")
            self._early_files = [write_file(directory, table, outdated, is_growing=True)]
        delete_files(outdated)
        self._have_early_rows_changed = False
