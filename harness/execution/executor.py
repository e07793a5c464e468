"""Running batches as Dask tasks. Dask places them, steals them and reschedules them."""

import logging
import math
import pickle
import re
import time
from concurrent.futures import CancelledError
from typing import NamedTuple

from distributed import KilledWorker

from harness.base.errors import ClusterError
from harness.execution.batching import Batch, get_target_seconds
from harness.execution.clusters.spec import ClusterSpec, RunningCluster
from harness.execution.pending_runs import MAX_LOSSES, PendingRuns
from harness.execution.protocol import Rejection, Reply, Request, get_timeout_seconds
from harness.execution.scheduler_monitor import SchedulerMonitor, Snapshot
from harness.execution.tasks import RemoteCall, Task, TaskSet
from harness.execution.waiting import WaitMonitor
from harness.execution.worker_registry import WorkerRegistry
from harness.execution.workers.task_functions import run_batch

logger = logging.getLogger(__name__)

_MAX_SECONDS_FACTOR = 2  # a batch starts no job after this multiple of its target length
# Adaptive scaling aims at 5 s of work for each thread, so these let a cluster grow severalfold.
_PLACEHOLDERS_PER_SLOT = 40
_MAX_PLACEHOLDERS = 1_000
_PLACEHOLDER_RESOURCES = {"harness-placeholder": 1}  # which no worker has


class _Submission(NamedTuple):
    """A batch that is a task.

    Attributes:
        timeout_seconds: The longest that it can take on a worker that is not frozen. For jobs
            without a time limit, it is the least that is worth starting before a walltime.
        usable: The addresses of the workers that were usable when it was submitted.
        is_restricted: Whether it may run on those workers only.
    """

    batch: Batch
    timeout_seconds: float
    usable: frozenset[str]
    is_restricted: bool


class BatchExecutor:
    """Keeps a task for each slot of a cluster in flight, and passes the replies to the caller."""

    def __init__(self, cluster: ClusterSpec, running: RunningCluster, engines: set[str]) -> None:
        self._cluster = cluster
        self._running = running
        self._monitor = SchedulerMonitor(running.client)
        self._registry = WorkerRegistry(running.client, cluster, engines)
        self._tasks = TaskSet[_Submission](running.client)
        self._placeholders = TaskSet[None](running.client)
        self._wait_monitor = WaitMonitor(cluster)

    @property
    def slot_count(self) -> int:
        """How many runs the cluster can do at once."""
        return self._registry.slot_count

    @property
    def busy_count(self) -> int:
        """How many it is doing."""
        return min(sum(task.address is not None for task in self._tasks), self.slot_count)

    def step(self, pending: PendingRuns) -> None:
        """Collect the replies that have arrived, and submit further batches. It never blocks.

        Raises:
            ClusterError: If the scheduler is lost, or no worker can run the sweep.
        """
        self.collect_replies(pending)
        snapshot = self._monitor.poll()
        self._registry.collect_checks()
        if snapshot:
            self._registry.update(snapshot)
            self._withdraw_stuck_batches(pending, snapshot)
            self._maintain_cluster(snapshot.elapsed_seconds)
        self._submit_batches(pending)
        if snapshot and self._cluster.may_be_adaptive:
            self._update_placeholders(pending)

    def collect_replies(self, pending: PendingRuns) -> None:
        """Pass the result of each task that has ended to `pending`."""
        for task, result in self._tasks.collect():
            submission = task.subject
            if isinstance(result, Reply):
                self._wait_monitor.reset()
                pending.handle_reply(submission.batch, result)
                continue

            loss_count = task.start_count
            if isinstance(result, Rejection):
                self._registry.handle_rejection(result)
                loss_count -= 1
            elif not isinstance(result, KilledWorker | CancelledError):
                if submission.is_restricted and result is not None:
                    raise ClusterError(f"Dask could not run a batch: {result!r}")
                self._registry.is_unrestricted = False  # it reached a worker that is new
            pending.handle_loss(submission.batch, max(loss_count, 0))

    def close(self) -> None:
        """Cancel the tasks and close the runners. The client stays open."""
        self._placeholders.close()
        self._tasks.close()
        self._registry.close()

    def _submit_batches(self, pending: PendingRuns) -> None:
        registry = self._registry
        if registry.usable:
            pending.hardware_check.validate_workers(registry.list_hardware)
        batches: list[Batch] = []
        while (task_count := len(self._tasks) + len(batches)) < registry.max_task_count:
            batch = pending.take_batch(self.slot_count, is_prefetch=task_count >= self.slot_count)
            if batch is None:
                break
            batches.append(batch)
        if not batches:
            return

        # A list of workers costs the scheduler time for each of them, so it is left out if it can.
        workers = None if registry.is_unrestricted else list(registry.usable)
        for priority in (1, 0):  # runs wait for exact solves
            calls = [
                self._build_call(batch, pending.grid, is_restricted=workers is not None)
                for batch in batches
                if batch.kind.has_exact_solve == priority
            ]
            self._tasks.submit(_get_prefix(pending), calls, workers=workers, priority=priority)

    def _build_call(
        self, batch: Batch, grid: str, is_restricted: bool
    ) -> tuple[_Submission, RemoteCall]:
        max_seconds = _MAX_SECONDS_FACTOR * get_target_seconds(self.slot_count)
        timeout_seconds = max_seconds
        if batch.kind.time_limit:
            timeout_seconds += get_timeout_seconds(batch.kind.time_limit, self._cluster.grace)
        request = pickle.dumps(Request(batch.kind.action, grid, batch.jobs, max_seconds), 5)
        call = RemoteCall(
            run_batch, self._tasks.topic, self._registry.plugin_name, request, timeout_seconds
        )
        return _Submission(batch, timeout_seconds, self._registry.usable, is_restricted), call

    def _withdraw_stuck_batches(self, pending: PendingRuns, snapshot: Snapshot) -> None:
        """Cancel the tasks that Dask would never finish, and queue their jobs again."""
        registry = self._registry
        assigned = {key for w in registry.usable for key in snapshot.assigned_keys.get(w, ())}
        lost_addresses = set()
        for task in self._tasks:
            if task.address and task.address not in registry.workers and not task.future.done():
                lost_addresses.add(task.address)
                task.address = None
            # It waits for a worker that has left, paused or frozen since it was submitted.
            is_stranded = (
                task.address is None
                and task.subject.usable is not registry.usable
                and task.future.key not in assigned
                and not task.future.done()
            )
            # Dask counts no loss for a worker that leaves in order, as at the end of --lifetime.
            if is_stranded or self._is_overdue(task) or task.start_count > MAX_LOSSES:
                self._tasks.cancel(task)
                pending.handle_loss(task.subject.batch, task.start_count)
        for address in sorted(lost_addresses):
            logger.info("The worker at %s was lost. Its runs will be done again.", address)

    def _is_overdue(self, task: Task[_Submission]) -> bool:
        """Return whether a batch is past its deadline, and held up by an unresponsive worker.

        On any other worker, the watchdog enforces the time limits. Dask fetches results in groups,
        so an unresponsive worker can also hold up those of tasks that have ended elsewhere.
        """
        unresponsive = self._registry.unresponsive
        if not (task.address in unresponsive or (unresponsive and task.future.done())):
            return False
        kind = task.subject.batch.kind
        has_deadline = bool(kind.time_limit) or kind.is_predictable
        return has_deadline and time.monotonic() > task.started_at + task.subject.timeout_seconds

    def _maintain_cluster(self, elapsed_seconds: float) -> None:
        """Have the workers replaced that are of no more use, and explain any long wait."""
        registry = self._registry
        running_tasks = [task for task in self._tasks if task.address]
        busy_addresses = {task.address for task in running_tasks}
        self._running.maintain(
            {
                worker.name: address not in busy_addresses
                and (worker.is_expiring or address in registry.unresponsive)
                for address, worker in registry.workers.items()
            }
        )
        if running_tasks or registry.is_starting_runner:
            kinds = [task.subject.batch.kind for task in running_tasks]
            self._wait_monitor.check_running(elapsed_seconds, kinds)
        else:
            problem = self._running.describe_problem() or registry.describe_problem()
            self._wait_monitor.check_idle(elapsed_seconds, problem)

    def _update_placeholders(self, pending: PendingRuns) -> None:
        """Show the scheduler a task for each waiting batch, so that an adaptive cluster grows.

        These tasks never run. A backlog of real ones would be bound to workers too early, and would
        keep the workers from other clients' tasks.
        """
        max_count = min(_PLACEHOLDERS_PER_SLOT * max(self.slot_count, 1), _MAX_PLACEHOLDERS)
        count = min(math.ceil(pending.estimate_batch_count(self.slot_count)), max_count)
        if self.slot_count >= self._registry.max_slot_count:
            count = 0

        self._placeholders.collect()  # a scheduler's no-workers-timeout fails them
        if count / 2 <= len(self._placeholders) <= 2 * count:  # not worth the scheduler's time
            return
        for task in list(self._placeholders)[count:]:
            self._placeholders.cancel(task)
        calls = [(None, RemoteCall(int))] * (count - len(self._placeholders))
        self._placeholders.submit(_get_prefix(pending), calls, resources=_PLACEHOLDER_RESOURCES)


def _get_prefix(pending: PendingRuns) -> str:
    """Return the grid's name as one word, since Dask's dashboard cuts a key at a hyphen."""
    return re.sub(r"\W+", "_", pending.grid)
