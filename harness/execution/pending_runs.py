"""The runs in progress: each waits for its instance's exact solve, and then for its own reply."""

import pickle
import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from harness.execution.batching import Batch, JobQueue, classify_combined_job, classify_job
from harness.execution.missing_runs import MissingRuns
from harness.execution.pending_slices import PendingSlices
from harness.execution.protocol import NO_JOB, Reply
from harness.execution.recorder import Recorder
from harness.execution.slices import Slice
from harness.experiment.failure import Failure
from harness.experiment.run import NamedInstance, Reference, Run

MAX_LOSSES = 4  # of its worker, before a job fails
_ISOLATION_LOSSES = 2  # of its worker, before a job gets a batch of its own
_WORKER_LOST = Failure("lost", "its worker was lost (to a job's walltime, or for lack of memory?)")
_LOOKAHEAD_RUNS = 8_000  # per slot, for up to 8 slots
_LOOKAHEAD_SIZE = 50_000_000  # items x periods, over the loaded runs
_LONG_EXACT_SECONDS = 0.5  # after this, idle workers start the runs that wait for an exact solve


@dataclass
class _Dependents:
    """The runs that need one exact solve."""

    unstarted: list[Run] = field(default_factory=list)
    finished: list[Run] = field(default_factory=list)  # their rows still lack the gaps


class PendingRuns:
    """The runs of a round, from the time that they are found missing until they are recorded."""

    def __init__(self, recorder: Recorder, missing: MissingRuns) -> None:
        self.hardware_check = missing.hardware_check
        self.recorder = recorder
        self.grid = recorder.summary.grid
        self._queue = JobQueue()
        self._slices = PendingSlices(missing)
        self._chunks: deque[Iterator[list[Run] | Slice]] = deque()
        # These three are keyed by the id of an exact solve.
        self._dependents: dict[str, _Dependents] = {}
        self._submitted_at: dict[str, float] = {}  # in the order of submission
        self._exact_failures: dict[str, Failure] = {}
        self._loss_counts: Counter[str] = Counter()
        self._loaded_count = 0
        self._max_instance_size = 1  # in the latest chunk

    @property
    def has_work(self) -> bool:
        return bool(self._count_unfinished()) or self._slices.has_work

    @property
    def is_finished(self) -> bool:
        return not self._chunks and not self.has_work

    def start_round(self, chunks: Iterator[list[Run] | Slice]) -> None:
        self._chunks.append(chunks)

    def needs_chunk(self, slot_count: int) -> bool:
        """Return whether to load more runs. The look-ahead lets the longest runs start first."""
        by_slots = _LOOKAHEAD_RUNS * min(max(slot_count, 1), 8)
        lookahead = min(by_slots, _LOOKAHEAD_SIZE // self._max_instance_size)
        return bool(self._chunks) and self._count_unfinished() < max(lookahead, 2 * slot_count, 2)

    def load_chunk(self) -> None:
        """Queue the round's next chunk of runs, or its next slice."""
        chunk = next(self._chunks[0], None)
        if chunk is None:
            self._chunks.popleft()
        elif isinstance(chunk, Slice):
            self._slices.add(chunk)
        elif chunk:
            self._loaded_count += len(chunk)
            self._max_instance_size = max(run.named_instance.size for run in chunk)
            self._enqueue_runs(chunk)

    def take_batch(self, slot_count: int, is_prefetch: bool = False) -> Batch | None:
        """Remove and return the next batch, or None if there is none.

        Args:
            slot_count: How many runs the cluster does at once.
            is_prefetch: Whether all slots are taken, so that only a short batch will do.
        """
        kind = self._queue.get_next_kind()
        if kind is None:
            return self._slices.take_batch(slot_count) or (
                None if is_prefetch else self._take_early_batch()
            )
        if is_prefetch and not self._queue.is_short(kind, slot_count):
            return None
        batch = self._queue.take_batch(kind, slot_count, is_final=not self._chunks)
        if kind.action == "exact":
            for named in batch.jobs:
                self._submitted_at.setdefault(named.exact_id, time.monotonic())
        return batch

    def estimate_batch_count(self, slot_count: int) -> float:
        """Return about how many more batches could be submitted now."""
        early_count = sum(len(self._dependents[key].unstarted) for key in self._iter_long_solves())
        queued_count = self._queue.estimate_batch_count(slot_count)
        return early_count + queued_count + self._slices.estimate_batch_count(slot_count)

    def handle_reply(self, batch: Batch, reply: Reply) -> None:
        """Record a batch's results and failures, and queue the jobs that it did not reach."""
        if NO_JOB in reply.failures:
            self.handle_loss(batch, 1, reply.failures[NO_JOB])
        elif batch.kind.is_slice:
            self._handle_slice_reply(batch, reply)
        else:
            self._record_completed(batch, reply)
            self._handle_incomplete(batch, reply)
        self.recorder.save_if_due(reply.seconds)

    def handle_loss(self, batch: Batch, loss_count: int, failure: Failure = _WORKER_LOST) -> None:
        """Queue again a batch that gave no reply. A job that is lost time after time fails.

        Args:
            batch: The batch.
            loss_count: How often it has started without finishing, which may be 0.
            failure: What to record for a job that has reached `MAX_LOSSES`.
        """
        if batch.kind.is_slice:
            if loss_count:
                self._chunks.append(self._slices.expand(batch))
            else:
                self._slices.requeue(batch)
            return
        if len(batch.jobs) > 1:  # it is not known which of them is at fault
            loss_count = min(loss_count, _ISOLATION_LOSSES)

        for job in batch.jobs:
            if batch.kind.action == "exact_and_run":
                self._split_combined_job(job)
                continue
            job_id = job.id if isinstance(job, Run) else job.exact_id
            self._loss_counts[job_id] += loss_count
            if self._loss_counts[job_id] >= MAX_LOSSES:
                message = f"{failure.message}, {MAX_LOSSES} times"
                self._fail_job(job, failure._replace(message=message))
            elif self._loss_counts[job_id] >= _ISOLATION_LOSSES and not batch.is_early:
                self._queue.add_isolated(job)
            else:
                self._requeue_job(batch, job)

    def _count_unfinished(self) -> int:
        summary = self.recorder.summary
        return self._loaded_count - summary.computed - summary.failed

    def _enqueue_runs(self, runs: list[Run], may_combine: bool = True) -> None:
        """Queue each run, or first its exact solve. With `may_combine`, one job may do both."""
        instances = {run.named_instance for run in runs}
        self.recorder.load_references([named for named in instances if named.reference is None])
        for run in runs:
            named = run.named_instance
            if named.reference is not None:
                self._release_run(run)
                continue
            if named.exact_id in self._exact_failures:
                self.recorder.add_failure(run, self._exact_failures[named.exact_id], "exact")
                continue

            is_finished = self.recorder.has_early_row(run)
            dependents = self._dependents.get(named.exact_id)
            if dependents is None:
                dependents = self._dependents[named.exact_id] = _Dependents()
                if may_combine and not is_finished and (kind := classify_combined_job(run)):
                    self._queue.add(run, kind)
                    continue
                self._queue.add(named)
            (dependents.finished if is_finished else dependents.unstarted).append(run)

    def _release_run(self, run: Run) -> None:
        """Continue with a run whose reference is known."""
        if self.recorder.has_early_row(run):
            self.recorder.complete_early_row(run)
        else:
            self._queue.add(run)

    def _take_early_batch(self) -> Batch | None:
        """Return a run for a slot that would otherwise be idle until a long exact solve ends."""
        for exact_id in self._iter_long_solves():
            runs = self._dependents[exact_id].unstarted
            if runs and not (kind := classify_job(runs[-1])).is_predictable:
                return Batch(kind, [runs.pop()], is_early=True)
        return None

    def _iter_long_solves(self) -> Iterator[str]:
        cutoff = time.monotonic() - _LONG_EXACT_SECONDS
        return takewhile(lambda key: self._submitted_at[key] <= cutoff, self._submitted_at)

    def _handle_slice_reply(self, batch: Batch, reply: Reply) -> None:
        if not reply.completed:
            self._chunks.append(self._slices.expand(batch))
            return
        computed_before = self.recorder.summary.computed
        self._slices.handle_reply(batch, reply)
        self._loaded_count += self.recorder.summary.computed - computed_before

    def _record_completed(self, batch: Batch, reply: Reply) -> None:
        if not reply.completed:
            return
        self._queue.record_timing(batch.kind, reply)
        completed = [batch.jobs[index] for index in reply.completed]
        results = pickle.loads(reply.results)
        if batch.kind.action == "exact":
            self._record_references(completed, results)
        elif batch.kind.action == "exact_and_run":
            references, rows = results
            self._record_references([run.named_instance for run in completed], references)
            self.recorder.add_rows(rows)
        elif batch.is_early:
            self.recorder.add_early_rows(results)
            self._enqueue_runs(completed)
        else:
            self.recorder.add_rows(results)

    def _handle_incomplete(self, batch: Batch, reply: Reply) -> None:
        for index, failure in reply.failures.items():
            if batch.kind.action == "exact_and_run":
                self._split_combined_job(batch.jobs[index])
            else:
                self._fail_job(batch.jobs[index], failure)
        if len(reply.completed) + len(reply.failures) < len(batch.jobs):
            reached = {*reply.completed, *reply.failures}
            for index, job in enumerate(batch.jobs):
                if index not in reached:
                    self._requeue_job(batch, job)

    def _record_references(
        self, instances: list[NamedInstance], references: list[Reference]
    ) -> None:
        self.recorder.add_references(instances, references)
        for named, reference in zip(instances, references, strict=True):
            for run in self._pop_dependents(named):
                run.named_instance.reference = reference
                self._release_run(run)

    def _pop_dependents(self, named: NamedInstance) -> list[Run]:
        self._submitted_at.pop(named.exact_id, None)
        dependents = self._dependents.pop(named.exact_id)
        return dependents.finished + dependents.unstarted

    def _split_combined_job(self, run: Run) -> None:
        """Queue a run and its exact solve as two jobs, to find which of them is at fault."""
        self._enqueue_runs([run, *self._pop_dependents(run.named_instance)], may_combine=False)

    def _fail_job(self, job: Run | NamedInstance, failure: Failure) -> None:
        if isinstance(job, Run):
            self.recorder.add_failure(job, failure, "run")
        else:
            self._exact_failures[job.exact_id] = failure
            self._enqueue_runs(self._pop_dependents(job))

    def _requeue_job(self, batch: Batch, job: Run | NamedInstance) -> None:
        if batch.is_early and isinstance(job, Run):
            self._enqueue_runs([job])
        else:
            self._queue.add(job, batch.kind)
