"""Which of a source's runs are missing. What other grids have computed is copied instead."""

import logging
import pickle
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from harness.base.arrays import BoolArray, IntArray
from harness.base.atomic import translate_write_errors
from harness.execution.hardware import HardwareCheck
from harness.execution.launch_record import complete_record
from harness.execution.recorder import Recorder
from harness.execution.slices import Positions, Selection, Slice
from harness.execution.source import Source
from harness.experiment.run import Run
from harness.store.launches.record import Launch
from harness.store.parquet.index import IdDigits, IdIndex, to_digits, to_keys
from harness.store.parquet.layout import ResultsDirectory
from harness.store.stored_runs import Availability, Matches

logger = logging.getLogger(__name__)

# A chunk of runs is bounded in number, in memory, and in the time for which workers may wait.
_CHUNK_RUNS = 4_000
_CHUNK_SIZE = 5_000_000  # items x periods
_CHUNK_SECONDS = 0.02
_MAX_PENDING_COPIES = 50_000  # each time, the other grids' files are read again


class MissingRuns:
    """Classifies a source's runs as stored, to be copied from another grid, or to be computed."""

    def __init__(
        self, directory: ResultsDirectory, source: Source, launch: Launch, recorder: Recorder
    ) -> None:
        self._directory = directory
        self._source = source
        self._launch = launch
        self._recorder = recorder
        self._stored = recorder.stored_runs
        self._seen_ids = IdIndex()
        self._total = 0
        self._has_found_missing = False
        self._logged_reasons: set[str] = set()
        if source.outline.run_ids is not None and self.may_be_stored:
            # Stale rows leave `latest` now, even if the launch never reaches their runs.
            ids = to_digits(source.outline.run_ids)
            self._handle_stale_rows(ids, self._stored.match_runs(to_keys(ids)))
        hardware = set() if source.outline.mix_hardware else self._stored.hardware
        self.hardware_check = HardwareCheck(directory, launch, hardware)

    @property
    def may_be_stored(self) -> bool:
        """Whether the results directory had any run when the launch began."""
        return not self._stored.is_empty

    def iter_next_round(self) -> Iterator[list[Run] | Slice]:
        """Yield the missing runs of the source's next round in chunks, or as a slice."""
        positions = self._source.ask_for_positions()
        if positions is None:
            yield from self._iter_missing(self._source.ask())
            self.finalize_total()
        else:
            yield from self._iter_as_slice(positions)

    def iter_slice_runs(self, grid_slice: Slice) -> Iterator[list[Run]]:
        """Expand a slice in the launcher, and yield its missing runs in chunks."""
        runs = (run for _, run in grid_slice.iter_runs())
        if grid_slice.selection is None:
            return self._iter_missing(runs)
        return iter([list({run.id: run for run in runs}.values())])

    def select_missing(
        self, positions: IntArray, ids: IdDigits, labels: Sequence[str | None]
    ) -> Selection:
        """Return which of the distinct runs that a worker has listed are to be computed."""
        missing, elsewhere = self._classify_ids(ids)
        (to_copy,) = elsewhere.nonzero()
        if len(to_copy):
            copied = self._copy_rows({ids[row].decode(): labels[row] for row in to_copy.tolist()})
            missing &= ~np.isin(ids, to_digits(list(copied)))
        return Selection(positions[missing], ids[missing])

    def store_slice(self, solves: pa.Table, rows: pa.Table, are_counted: bool) -> None:
        """Store a slice's exact solves and rows, except for runs that another slice had too."""
        if not are_counted:
            missing, _ = self._classify_ids(to_digits(rows["run_id"]))
            if not missing.all():
                rows = rows.filter(missing)
        self._recorder.add_slice(solves, rows)

    def finalize_total(self) -> None:
        """Replace the estimated total by the count, once the source has given its last run."""
        if self._source.finished:
            self._recorder.summary.total = self._total
            if not self._launch.listed:
                self._source.conclude(self._launch)
                complete_record(self._launch, self._directory, self._total)

    def _iter_as_slice(self, positions: Positions) -> Iterator[list[Run] | Slice]:
        """Yield the rest of the grid as a slice, after finding its first missing run here.

        A launch that has nothing to compute therefore starts no cluster.
        """
        start = 0

        def iter_until_missing() -> Iterator[Run]:
            nonlocal start
            for position, run in positions.runs(0, positions.count):
                if position >= start and self._has_found_missing:
                    return
                start = position + 1
                yield run
            start = positions.count

        if self.may_be_stored:
            yield from self._iter_missing(iter_until_missing())
        if start < positions.count:
            yield Slice(pickle.dumps(positions), start, positions.count)

    def _iter_missing(self, runs: Iterable[Run]) -> Iterator[list[Run]]:
        to_copy: dict[str, Run] = {}
        copy_size = 0
        for chunk in _split_into_chunks(runs):
            self._recorder.add_instances(dict.fromkeys(run.named_instance for run in chunk))
            missing, elsewhere = self._classify_ids(to_digits([run.id for run in chunk]), chunk)
            for row in np.flatnonzero(elsewhere).tolist():
                to_copy[chunk[row].id] = chunk[row]
                copy_size += chunk[row].named_instance.size
            to_compute = [chunk[row] for row in np.flatnonzero(missing & ~elsewhere).tolist()]
            self._has_found_missing |= bool(to_compute)
            self.hardware_check.add_runs(to_compute)
            yield to_compute
            if len(to_copy) >= _MAX_PENDING_COPIES or copy_size >= 4 * _CHUNK_SIZE:
                yield self._copy_runs(to_copy)
                to_copy = {}
                copy_size = 0
        yield self._copy_runs(to_copy)

    def _classify_ids(
        self, ids: IdDigits, runs: Sequence[Run] | None = None
    ) -> tuple[BoolArray, BoolArray]:
        """Count and classify distinct runs.

        Returns:
            Two masks: the runs that are seen for the first time and that the grid lacks, and
            those of them that have a row to copy, from another grid or under an earlier name.
        """
        keys = to_keys(ids)
        is_new = ~self._seen_ids.find(keys)[0]
        self._seen_ids.add(keys[is_new])
        self._append_ids(ids[is_new])
        matches = self._stored.match_runs(keys, runs)
        self._handle_stale_rows(ids, matches)
        missing = is_new & (matches.availability != Availability.STORED)
        self._recorder.summary.stored += int(is_new.sum() - missing.sum())
        return missing, missing & (matches.availability == Availability.REUSABLE)

    def _handle_stale_rows(self, ids: IdDigits, matches: Matches) -> None:
        """Give the grid's own stale rows tombstones, and log each reason once."""
        self._recorder.add_tombstones(
            {
                ids[index].decode(): reason
                for index, reason in matches.stale_reasons.items()
                if matches.availability[index] == Availability.STALE
            }
        )
        for reason in sorted(set(matches.stale_reasons.values()) - self._logged_reasons):
            logger.info("%s: stored runs are computed again, since %s.", self._launch.grid, reason)
            self._logged_reasons.add(reason)

    def _append_ids(self, ids: IdDigits) -> None:
        self._total += len(ids)
        if self._launch.listed:
            return
        path = self._launch.get_run_ids_path(self._directory)
        with translate_write_errors(path), path.open("ab") as file:
            file.write(np.char.add(ids, b"\n").tobytes())
        summary = self._recorder.summary
        summary.total = max(summary.total, self._total)

    def _copy_runs(self, runs: dict[str, Run]) -> list[Run]:
        """Copy these runs' rows, and return the runs whose rows turn out to be corrupt."""
        copied = self._copy_rows({run_id: run.named_instance.name for run_id, run in runs.items()})
        return [run for run_id, run in runs.items() if run_id not in copied]

    def _copy_rows(self, labels: dict[str, str | None]) -> set[str]:
        """Copy the rows of these run ids under these instance labels. Returns the copied ids."""
        copied = set[str]()
        if labels:
            self.hardware_check.validate_reuse()
        for rows in self._stored.iter_copies(labels):
            self._recorder.add_copies(rows)
            copied.update(rows["run_id"].to_pylist())
        return copied


def _split_into_chunks(runs: Iterable[Run]) -> Iterator[list[Run]]:
    """Yield the runs in chunks of bounded size, none of which has a run twice."""
    chunk: dict[str, Run] = {}
    size = 0
    named = None
    end = time.monotonic() + _CHUNK_SECONDS
    for run in runs:
        chunk.setdefault(run.id, run)
        is_full = len(chunk) >= _CHUNK_RUNS
        if run.named_instance is not named:
            named = run.named_instance
            size += named.size
            is_full = is_full or size > _CHUNK_SIZE or time.monotonic() > end
        if is_full:
            yield list(chunk.values())
            chunk = {}
            size = 0
            end = time.monotonic() + _CHUNK_SECONDS
    yield list(chunk.values())
