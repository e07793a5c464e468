"""Which stored rows a launch may use for its runs: its grid's own, or those of other grids."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from harness.experiment.columns import DEPENDENCIES, LAUNCH_ID, REVISION, SUPERSEDED
from harness.experiment.run import Run
from harness.store import migrations
from harness.store.launches.history import encode_run_ids
from harness.store.parquet.files import CorruptFileError
from harness.store.parquet.index import IdIndex, IdKeys, filter_by_ids, to_keys
from harness.store.parquet.layout import to_file_name
from harness.store.parquet.retry import StaleFileError
from harness.store.parquet.schema import replace_column
from harness.store.row_states import select_covered_rows
from harness.store.snapshot import Snapshot
from harness.store.sql import quote_identifier, quote_literal, select_run_ids, translate_file_errors
from harness.store.verified_files import StoredFile, flatten_files

# Takes a row's `run.dependencies`. Returns why the row is out of date, or None.
type StaleCheck = Callable[[str | None], str | None]

_BATCH_ROWS = 500_000
_HAS_WORK_LIMIT = """regexp_matches(options, '[".]work_limit":')"""
_IS_TIME_LIMITED = f"time_limit IS NOT NULL AND NOT {_HAS_WORK_LIMIT}"
_HARDWARE = f"(cpu, threads, solver_version, host, {quote_identifier(LAUNCH_ID)})"


class Availability(IntEnum):
    """What a results directory has for a run of a grid."""

    MISSING = 0
    STORED = 1
    REUSABLE = 2  # a row of another grid, or the grid's own under an earlier instance name
    STALE = 3  # the grid's own row, which is out of date
    STALE_ELSEWHERE = 4


class Hardware(NamedTuple):
    """What computed a row whose result depends on a time limit. `directory` is its grid's."""

    cpu: str
    threads: int
    solver_version: str | None
    host: str
    launch_id: str | None = None
    directory: str | None = None


class _Origin(NamedTuple):
    """All that decides whether a row can be used. Many rows share one."""

    file: StoredFile
    instance: str | None
    stale_reason: str | None
    is_faulty_release: bool
    hardware: Hardware | None


class Matches(NamedTuple):
    """The result of looking up runs.

    Attributes:
        availability: An `Availability` for each run.
        stale_reasons: Why a row is out of date, by the index of its run.
    """

    availability: NDArray[np.int8]
    stale_reasons: dict[int, str]


class StoredRuns:
    """An index of the rows that count in a snapshot, from the viewpoint of one grid.

    Args:
        snapshot: It must stay open while this object is used.
        grid: The grid's name.
        run_ids: The only runs that will be looked up, or None if they are not known yet.
        get_stale_reason: Decides on the rows of users' methods.
        threads: The solver threads of the launch.

    Attributes:
        hardware: That of the grid's valid time-limited rows, and of those of other grids that
            have been looked up so far.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        grid: str,
        run_ids: Collection[str] | None,
        get_stale_reason: StaleCheck,
        threads: int,
    ) -> None:
        self._snapshot = snapshot
        self._grid = grid
        self._directory = to_file_name(grid)
        self._get_stale_reason = cache(get_stale_reason)
        self._threads = threads
        self._origins: list[_Origin] = []
        self._index = IdIndex(np.int32)  # of each run, the index of its best row's origin
        self.hardware: set[Hardware] = set()

        own_files, other_files = self._split_files("runs")
        if own_files:
            rows = snapshot.select_current_rows("runs", own_files)
            self._index_rows(self._restrict(rows, run_ids), own_files)
            valid_origins = (origin for origin in self._origins if not origin.stale_reason)
            self.hardware.update(origin.hardware for origin in valid_origins if origin.hardware)
        if other_files:
            rows = self._select_reusable(other_files)
            self._index_rows(self._restrict(rows, run_ids), other_files)

    @property
    def is_empty(self) -> bool:
        return self._index.is_empty

    def match_runs(self, keys: IdKeys, runs: Sequence[Run] | None = None) -> Matches:
        """Look up runs by their ids' keys.

        Only with `runs` can it notice a renamed instance, or extreme numbers in an instance file.
        """
        is_found, origin_indices = self._index.find(keys)
        matches = Matches(np.zeros(len(keys), np.int8), {})
        found = np.flatnonzero(is_found)
        found = found[np.argsort(origin_indices[found])]
        distinct, starts = np.unique(origin_indices[found], return_index=True)
        for origin_index, indices in zip(distinct, np.split(found, starts[1:]), strict=False):
            self._match_origin(self._origins[origin_index], indices, runs, matches)
        return matches

    def select_usable(self, run_ids: Sequence[str]) -> set[str]:
        """Return those of `run_ids` that have a valid row in any grid."""
        availability = self.match_runs(to_keys(run_ids)).availability
        is_usable = np.isin(availability, (Availability.STORED, Availability.REUSABLE))
        return set(compress(run_ids, is_usable))

    def iter_copies(self, names: Mapping[str, str | None]) -> Iterator[pa.Table]:
        """Yield reusable rows under this grid's name, and with new instance `names` by run id.

        A row whose file has become corrupt or has been replaced is left out.
        """
        run_ids_by_file = defaultdict(list)
        origin_indices = self._index.find(to_keys(list(names)))[1].tolist()
        for run_id, origin_index in zip(names, origin_indices, strict=True):
            run_ids_by_file[self._origins[origin_index].file].append(run_id)
        for file, run_ids in run_ids_by_file.items():
            with suppress(CorruptFileError, StaleFileError):
                rows = filter_by_ids(self._read_current_rows("runs", file), run_ids)
                instances = [names[run_id] for run_id in rows["run_id"].to_pylist()]
                rows = replace_column(rows, "instance", pa.array(instances, pa.string()))
                rows = replace_column(rows, "grid", pa.repeat(self._grid, len(rows)))
                yield replace_column(rows, REVISION, pc.add(rows[REVISION].fill_null(0), 1))

    def read_exact_solves(self) -> list[pa.Table]:
        """Return the exact solves that count, with the grid's own first."""
        own_files, other_files = self._split_files("exact")
        return [self._read_current_rows("exact", file) for file in own_files + other_files]

    def read_held_rows(self) -> dict[StoredFile, list[dict[str, Any]]]:
        """Return the grid's files in `held`, each with the rows that can still be completed."""
        rows_by_file = {}
        for file in self._split_files("held")[0]:
            rows = self._read_current_rows("held", file)
            availability = self.match_runs(to_keys(rows["run_id"])).availability
            rows_by_file[file] = [
                row
                for row in rows.filter(availability != Availability.STORED).to_pylist()
                if row["harness_version"] != migrations.FAULTY_RELEASE
                and not self._get_stale_reason(row[DEPENDENCIES])
            ]
        return rows_by_file

    def _split_files(self, table: str) -> tuple[list[StoredFile], list[StoredFile]]:
        """Return the grid's own files of a table, and those of other grids."""
        others = dict(self._snapshot.list_files(table))
        return others.pop(self._directory, []), flatten_files(others)

    def _read_current_rows(self, table: str, file: StoredFile) -> pa.Table:
        return self._snapshot.drop_obsolete_rows(table, file, self._snapshot.read_rows(table, file))

    def _select_reusable(self, files: list[StoredFile]) -> str:
        """Return SQL for other grids' rows, except those that any grid has redone.

        What this grid was ever told to redo, it computes itself.
        """
        snapshot = self._snapshot
        rows = snapshot.select_current_rows("runs", files)
        tombstones = snapshot.select_tombstones("runs")
        covered = select_covered_rows(snapshot.select_terms("runs", files), tombstones, "true")
        return f"""(
            FROM {rows} ANTI JOIN {covered} USING (filename, file_row_number)
            WHERE run_id NOT IN (
                SELECT key FROM {tombstones} WHERE directory = {quote_literal(self._directory)}
            )
        )"""

    def _restrict(self, rows: str, run_ids: Collection[str] | None) -> str:
        if run_ids is None:
            return rows
        path = self._snapshot.temporary_path / "run-ids.txt"
        path.write_bytes(encode_run_ids(run_ids))
        return f"(FROM {rows} WHERE run_id IN (SELECT id FROM {select_run_ids([path])}))"

    def _index_rows(self, rows: str, files: list[StoredFile]) -> None:
        """Add the SQL `rows` to the index. A run keeps its first row, so stale ones come last."""
        origin = f"""(
            filename, instance, {quote_identifier(DEPENDENCIES)},
            {quote_identifier(SUPERSEDED)}, harness_version, if({_HAS_WORK_LIMIT}, threads, NULL),
            if({_IS_TIME_LIMITED}, {_HARDWARE}, NULL)
        )"""
        distinct = self._snapshot.fetch_all(
            f"SELECT hash(origin), origin FROM (SELECT DISTINCT {origin} AS origin FROM {rows}) "
            "ORDER BY 1"
        )
        if not distinct:
            return
        files_by_name = {file.filename: file for file in files}
        origins = [self._build_origin(files_by_name, *values) for _, values in distinct]
        hashes = np.array([origin_hash for origin_hash, _ in distinct], np.uint64)
        is_stale = np.array([origin.stale_reason is not None for origin in origins])

        stale_entries = []
        with translate_file_errors():
            relation = self._snapshot.connection.sql(f"SELECT run_id, hash({origin}) FROM {rows}")
            for batch in relation.to_arrow_reader(_BATCH_ROWS):
                keys = to_keys(pa.chunked_array([batch[0]]))
                indices = np.searchsorted(hashes, np.from_dlpack(batch[1]))  # to_numpy loads pandas
                mask = is_stale[indices]
                indices += len(self._origins)
                self._index.add(keys[~mask], indices[~mask])
                stale_entries.append((keys[mask], indices[mask]))
        for entries in stale_entries:
            self._index.add(*entries)
        self._origins += origins

    def _build_origin(self, files_by_name: Mapping[str, StoredFile], *values: Any) -> _Origin:
        filename, instance, dependencies, superseded, version, work_threads, hardware = values
        stale_reason = superseded or self._get_stale_reason(dependencies)
        if work_threads not in (None, self._threads):  # ids of format 2 did not cover the threads
            stale_reason = f"their work_limit was spent with {work_threads} thread(s)"
        is_faulty_release = version == migrations.FAULTY_RELEASE
        file = files_by_name[filename]
        hardware = Hardware._make([*hardware, file.directory]) if hardware else None
        return _Origin(file, instance, stale_reason, is_faulty_release, hardware)

    def _match_origin(
        self, origin: _Origin, indices: NDArray[Any], runs: Sequence[Run] | None, matches: Matches
    ) -> None:
        """Enter into `matches` the runs at `indices`, whose rows all have this origin."""
        is_own = origin.file.directory == self._directory
        matches.availability[indices] = Availability.STORED if is_own else Availability.REUSABLE
        stale_indices = indices.tolist() if origin.stale_reason else []
        if runs is not None and not origin.stale_reason:
            for index in indices.tolist():
                run = runs[index]
                if origin.is_faulty_release and _has_misleading_numbers(run):
                    stale_indices.append(index)
                elif run.named_instance.name != origin.instance:
                    matches.availability[index] = Availability.REUSABLE

        stale = Availability.STALE if is_own else Availability.STALE_ELSEWHERE
        matches.availability[stale_indices] = stale
        reason = origin.stale_reason or migrations.EXTREME_NUMBERS
        matches.stale_reasons.update(dict.fromkeys(stale_indices, reason))
        if origin.hardware and len(stale_indices) < len(indices):
            self.hardware.add(origin.hardware)


def _has_misleading_numbers(run: Run) -> bool:
    exact = run.named_instance.exact
    uses_solver = run.setting.method.uses_solver or bool(exact and exact.uses_solver)
    return migrations.has_misleading_numbers(run.named_instance.problem, uses_solver)
