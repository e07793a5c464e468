"""A sweep from start to end."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from harness.base.interrupts import catch_stop_signals
from harness.execution.clusters.spec import ClusterSpec
from harness.execution.launch_record import record_launch
from harness.execution.missing_runs import MissingRuns
from harness.execution.pending_runs import PendingRuns
from harness.execution.progress import ProgressDisplay, log_summary
from harness.execution.recorder import open_recorder
from harness.execution.source import Source
from harness.execution.summary import RunSummary
from harness.store.compaction import compact_store, quarantine_corrupt_files
from harness.store.launches.lock import acquire_lock
from harness.store.parquet.layout import ResultsDirectory
lazy from harness.execution.executor import BatchExecutor

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.01


def run_sweep(
    sources: Sequence[Source], directory: ResultsDirectory, cluster: ClusterSpec, fail_fast: bool
) -> list[RunSummary]:
    """Compute each source's missing runs in turn, on a cluster that stays up until the last ends.

    Raises:
        KeyboardInterrupt: After a signal, once the finished runs are saved.
    """
    outlines = [source.outline for source in sources]
    engines = {engine for outline in outlines for engine in outline.engines}
    summaries = [RunSummary(outline.name, outline.total) for outline in outlines]

    with ExitStack() as stack:
        grids = [directory.get_grid(outline.name) for outline in outlines]
        lock_checks = [stack.enter_context(acquire_lock(grid)) for grid in grids]
        for grid in grids:
            quarantine_corrupt_files(grid)
        compact_store(directory, grids)
        records = [record_launch(directory, outline, cluster) for outline in outlines]
        if any(outline.redo.run_ids for outline in outlines):
            compact_store(directory, grids)  # it moves the rows to redo to set-aside/
        interrupted = stack.enter_context(catch_stop_signals())

        def should_stop() -> bool:
            return interrupted.is_set() or (fail_fast and any(s.failed for s in summaries))

        loop = _SweepLoop(cluster, engines, stack, should_stop)
        for source, record, summary, check_lock in zip(
            sources, records, summaries, lock_checks, strict=True
        ):
            with open_recorder(
                directory, source.outline, record.id, summary, check_lock
            ) as recorder:
                missing = MissingRuns(directory, source, record, recorder)
                pending = PendingRuns(recorder, missing)
                while not source.finished and not should_stop():
                    pending.start_round(missing.iter_next_round())
                    loop.run_round(pending)
                    if pending.is_finished:
                        if message := source.tell(recorder.read_rows):
                            logger.info("%s: %s", summary.grid, message)
                        missing.finalize_total()
            log_summary(summary)
            if should_stop():
                break
    if interrupted.is_set():
        raise KeyboardInterrupt
    return summaries


class _SweepLoop:
    """The launcher's main loop. It starts the cluster when the first run is found missing."""

    def __init__(
        self,
        cluster: ClusterSpec,
        engines: set[str],
        stack: ExitStack,
        should_stop: Callable[[], bool],
    ) -> None:
        self._cluster = cluster
        self._engines = engines
        self._stack = stack
        self._should_stop = should_stop
        self._progress = stack.enter_context(ProgressDisplay())
        self._executor: BatchExecutor | None = None

    def run_round(self, pending: PendingRuns) -> None:
        """Run until the round is finished or the sweep must stop, and save the finished runs."""
        recorder = pending.recorder
        try:
            while not pending.is_finished and not self._should_stop():
                is_loading = pending.needs_chunk(self._executor.slot_count if self._executor else 0)
                if is_loading:
                    pending.load_chunk()
                elif self._executor:
                    time.sleep(_POLL_SECONDS)
                if pending.has_work:
                    (self._executor or self._start_executor()).step(pending)
                recorder.save_if_due()
                self._progress.update(recorder.summary, self._executor)
            if self._executor:
                self._executor.collect_replies(pending)
        finally:
            recorder.save()

    def _start_executor(self) -> BatchExecutor:
        running = self._stack.enter_context(self._cluster.start())
        self._executor = BatchExecutor(self._cluster, running, self._engines)
        self._stack.callback(self._executor.close)
        return self._executor
