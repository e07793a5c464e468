"""Grouping ready jobs into batches, by the measured time of jobs of the same kind.

A job is a run, an instance's exact solve, or a slice of a grid. A batch is one Dask task.
"""

import heapq
import math
import random
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

from harness.base.identity import to_json
from harness.execution.protocol import Action, Reply
from harness.execution.slices import is_tiny
from harness.experiment.run import NamedInstance, Run, Setting
from harness.methods.method import Method

_MIN_TARGET_SECONDS = 0.5  # long beside a task's cost, and short enough to lose little in a kill
_TASKS_PER_SECOND = 100  # on a large cluster; a fraction of what one scheduler can handle
_MIN_FRACTION = 0.1  # of the target; a shorter batch would gain less than its round trip costs
_JITTER = (0.5, 1.5)  # factors of the target, so that the slots' batches do not all end together
_MAX_JOBS = 4_000  # in a batch
_GROWTH_FACTOR = 8  # a batch has at most this many jobs for each one that has been timed
_MIN_JOB_SECONDS = 1e-7  # since the clock may not tick during a batch
_MIN_WEIGHT = 0.3  # of the latest batch in the moving average, so that it follows a drift

_rng = random.Random(0)  # not the global one, which belongs to the user's program


class JobKind(NamedTuple):
    """Jobs that should take about equally long.

    Attributes:
        action: What a runner does with each.
        size_class: The base-2 logarithm of items x periods.
        method_key: Equal for methods that should take equally long.
        is_predictable: Whether the time depends on little but the instance's size.
        time_limit: The time limit of each job, or 0 for none.
    """

    action: Action
    size_class: int = 0
    method_key: Hashable = None
    is_predictable: bool = True
    time_limit: float = 0.0

    @property
    def has_exact_solve(self) -> bool:
        """Whether its jobs include exact solves, which other runs may be waiting for."""
        return self.action in ("exact", "exact_and_run")

    @property
    def is_slice(self) -> bool:
        return self.action in ("list_slice", "run_slice")


@dataclass(eq=False)
class Batch:
    """Jobs of one kind, which one runner does in turn."""

    kind: JobKind
    jobs: list[Any]  # instances for exact solves, or runs, or one slice
    is_early: bool = False  # its runs start before their exact solve has ended


def get_target_seconds(slot_count: int) -> float:
    """Return the usual length of a batch, which grows with the cluster to bound the task rate."""
    return max(_MIN_TARGET_SECONDS, slot_count / _TASKS_PER_SECOND)


def choose_batch_seconds(slot_count: int, remaining_seconds: float, reserve: float = 0.0) -> float:
    """Return the next batch's length. It shrinks toward the end, so that all slots end together.

    Args:
        slot_count: How many runs the cluster does at once.
        remaining_seconds: The estimated total time of the jobs that are waiting.
        reserve: The longest time for which one job may hold up the others of its batch.
    """
    target = get_target_seconds(slot_count)
    half_of_the_rest = (remaining_seconds / slot_count - reserve) / 2
    return min(target * _rng.uniform(*_JITTER), max(half_of_the_rest, _MIN_FRACTION * target))


def classify_job(job: Run | NamedInstance) -> JobKind:
    """Return the kind of a run, or of an instance's exact solve."""
    if isinstance(job, NamedInstance):
        assert job.exact is not None
        return _classify_method("exact", job.size.bit_length(), job.exact, job.exact.engine)
    kind = _classify_setting("run", job.named_instance.size.bit_length(), job.setting)
    if job.search:
        return kind._replace(method_key=("search", kind.method_key), is_predictable=False)
    return kind


def classify_combined_job(run: Run) -> JobKind | None:
    """Return the kind of one job for a run and its exact solve, or None unless both are tiny."""
    if run.named_instance.exact is None or not is_tiny(run):
        return None
    return _classify_setting("exact_and_run", run.named_instance.size.bit_length(), run.setting)


@lru_cache(maxsize=4096)
def _classify_setting(action: Action, size_class: int, setting: Setting) -> JobKind:
    settings = setting.method.get_settings()
    is_replicate = settings.pop("random_seed", None) is not None  # seeds share their timing
    return _classify_method(
        action, size_class, setting.method, to_json(settings) if is_replicate else setting.key
    )


def _classify_method(action: Action, size_class: int, method: Method, key: str) -> JobKind:
    time_limit = method.time_limit or 0.0
    if not method.has_predictable_runtime:
        return JobKind(action, size_class, key, False, time_limit)
    follows_ties = getattr(method, "ties", None) in ("best", "worst")
    method_key = (follows_ties, getattr(method, "trace", False))
    return JobKind(action, size_class, method_key, True, time_limit)


@dataclass(slots=True)
class _Timing:
    """The measured wall times of a kind's jobs."""

    mean_seconds: float = 0.0  # a moving average
    longest_seconds: float = 0.0
    job_count: int = 0


class JobQueue:
    """The runs and exact solves that are ready to be submitted, in a queue for each kind."""

    def __init__(self) -> None:
        self._queues: dict[JobKind, deque[Any]] = {}
        # Each queued kind, by its sort key. An entry is stale if that key has changed since.
        self._heap: list[tuple[tuple[float, ...], int, JobKind]] = []
        self._entry_numbers = count()  # ties go to the kind that was queued first
        self._queued_seconds = 0.0  # estimated, over the kinds that have been timed
        self._timings: dict[JobKind, _Timing] = {}
        self._isolated: deque[Batch] = deque()

    def add(self, job: Run | NamedInstance, kind: JobKind | None = None) -> None:
        kind = kind or classify_job(job)
        queue = self._queues.get(kind)
        if queue is None:
            queue = self._queues[kind] = deque()
            self._push_kind(kind)
        queue.append(job)
        if timing := self._timings.get(kind):
            self._queued_seconds += timing.mean_seconds

    def add_isolated(self, job: Run | NamedInstance) -> None:
        """Queue a job that may have killed a worker, as a batch of its own."""
        self._isolated.append(Batch(classify_job(job), [job]))

    def get_next_kind(self) -> JobKind | None:
        """Return the kind to submit next: exact solves, and then the longest jobs first."""
        if self._isolated:
            return self._isolated[0].kind
        while self._heap:
            sort_key, _, kind = self._heap[0]
            if kind in self._queues and sort_key == self._get_sort_key(kind):
                return kind
            heapq.heappop(self._heap)
        return None

    def is_short(self, kind: JobKind, slot_count: int) -> bool:
        """Return whether every timed job of this kind was shorter than a usual batch."""
        timing = self._timings.get(kind)
        if self._isolated or timing is None:
            return False
        seconds = timing.mean_seconds if kind.is_predictable else timing.longest_seconds
        return seconds < get_target_seconds(slot_count)

    def take_batch(self, kind: JobKind, slot_count: int, is_final: bool) -> Batch:
        """Remove and return the next batch of a kind. A kind that is not timed yet goes singly.

        Args:
            kind: The result of `get_next_kind`.
            slot_count: How many runs the cluster does at once.
            is_final: Whether all of the round's runs are loaded, so that its end is in sight.
        """
        if self._isolated:
            return self._isolated.popleft()
        queue = self._queues[kind]
        job_count = 1
        if timing := self._timings.get(kind):
            reserve = 0.0 if kind.is_predictable else timing.longest_seconds
            remaining_seconds = self._queued_seconds if is_final else math.inf
            seconds = choose_batch_seconds(slot_count, remaining_seconds, reserve)
            max_jobs = min(_GROWTH_FACTOR * timing.job_count, _MAX_JOBS, len(queue))
            job_count = min(max(int(seconds / timing.mean_seconds), 1), max_jobs)
            self._queued_seconds -= job_count * timing.mean_seconds
        jobs = [queue.popleft() for _ in range(job_count)]
        if not queue:
            del self._queues[kind]
        return Batch(kind, jobs)

    def estimate_batch_count(self, slot_count: int) -> float:
        """Return into how many batches of the usual length the waiting jobs would go."""
        target = get_target_seconds(slot_count)
        return len(self._isolated) + sum(
            len(jobs) * min(self._get_mean_seconds(kind) / target, 1.0)
            for kind, jobs in self._queues.items()
        )

    def record_timing(self, kind: JobKind, reply: Reply) -> None:
        """Update a kind's timing from a reply that has completed jobs."""
        job_count = len(reply.completed)
        latest = max(reply.seconds / job_count, _MIN_JOB_SECONDS)
        timing = self._timings.setdefault(kind, _Timing())
        timing.job_count += job_count
        timing.longest_seconds = max(timing.longest_seconds, reply.longest_seconds)
        weight = max(job_count / timing.job_count, _MIN_WEIGHT)
        change = weight * (latest - timing.mean_seconds)
        timing.mean_seconds += change
        if queue := self._queues.get(kind):
            self._queued_seconds += len(queue) * change
            self._push_kind(kind)

    def _push_kind(self, kind: JobKind) -> None:
        heapq.heappush(self._heap, (self._get_sort_key(kind), next(self._entry_numbers), kind))

    def _get_sort_key(self, kind: JobKind) -> tuple[float, ...]:
        return -kind.has_exact_solve, -self._get_mean_seconds(kind), -kind.size_class

    def _get_mean_seconds(self, kind: JobKind) -> float:
        timing = self._timings.get(kind)
        return timing.mean_seconds if timing else math.inf
