"""Which of a cluster's workers a launch may use, and for how many runs at once.

A new worker gets two tasks. The first reports its build and its limits, from which the launcher
allocates its slots. The second starts a runner, which loads the engines and takes their licences.
"""

import logging
import math
import secrets
from collections import defaultdict
from concurrent.futures import CancelledError, wait
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker

from harness.base.errors import ClusterError, HarnessError
from harness.base.fingerprint import FINGERPRINT
from harness.execution.clusters.spec import USABLE_MEMORY_FRACTION, ClusterSpec
from harness.execution.protocol import Rejection, RunnerConfig
from harness.execution.resource_limits import CpuLimits
from harness.execution.scheduler_monitor import Snapshot, call_in_background
from harness.execution.tasks import RemoteCall, TaskSet
from harness.execution.workers import plugin, task_functions
from harness.store.stored_runs import Hardware
from harness.user_code.fingerprints import load_hash_key

logger = logging.getLogger(__name__)

_CLOSE_SECONDS = 2  # for the workers to close their runners, if they and the scheduler respond
# Dask's workers send a heartbeat twice a second, and less often on a large cluster.
_HEARTBEAT_SECONDS = 2.0
_HEARTBEAT_SECONDS_PER_WORKER = 0.01


@dataclass(eq=False)
class Worker:
    """A Dask worker, as the launcher knows it.

    Attributes:
        info: Its entry in `Client.scheduler_info`.
        silent_seconds: For how long the scheduler has had no heartbeat from it.
        cpu_limits: None until it has been inspected.
        hardware: None until it has been inspected, and without solver versions until it is ready.
        memory_limit: The bytes that its runs may use together.
        slot_count: How many runs it may do at once. It is 0 while others use its cores.
        is_ready: Whether it has started a runner for those slots.
        is_expiring: Whether its batch job is too near its walltime for another batch.
        has_failed: Whether it cannot run this sweep.
    """

    address: str
    info: dict[str, Any]
    silent_seconds: float = 0.0
    cpu_limits: CpuLimits | None = None
    hardware: Hardware | None = None
    memory_limit: int = 0
    slot_count: int = 0
    is_ready: bool = False
    is_expiring: bool = False
    has_failed: bool = False

    @property
    def name(self) -> str:
        return str(self.info["name"])

    @property
    def is_usable(self) -> bool:
        return self.is_ready and self.info["status"] == "running"

    def release_slots(self) -> None:
        self.slot_count = 0
        self.is_ready = False


class WorkerRegistry:
    """Checks the workers that join a cluster, and tracks those that fail, freeze or leave.

    Attributes:
        plugin_name: The name of this launch's `RunnerPlugin`.
        workers: The scheduler's workers, by address.
        usable: The addresses of the workers that may get batches.
        unresponsive: The addresses of the workers whose heartbeats have stopped.
        slot_count: How many runs the usable workers do at once.
        max_slot_count: The cluster's cap on that number, which may be infinite.
        max_task_count: How many tasks keep them busy, with a few more to hide the round trip.
        is_unrestricted: Whether every thread of every worker may get a batch.
    """

    def __init__(self, client: Client, cluster: ClusterSpec, engines: set[str]) -> None:
        self._client = client
        self._cluster = cluster
        self._engines = tuple(sorted(engines))
        self._checks = TaskSet[Worker](client)
        self._is_plugin_registered = False
        self._error_messages: dict[str, str] = {}  # by cause
        self._has_had_ready_worker = False
        self.plugin_name = f"harness-{secrets.token_hex(6)}"
        self.workers: dict[str, Worker] = {}
        self.usable = frozenset[str]()
        self.unresponsive = frozenset[str]()
        self.slot_count = 0
        self.max_slot_count = cluster.get_max_runs("gurobi" in engines)
        self.max_task_count = 0
        self.is_unrestricted = False

    @property
    def is_starting_runner(self) -> bool:
        return any(task.address in self.workers for task in self._checks)

    def list_hardware(self) -> list[Hardware]:
        """Return the hardware of each worker that has been inspected."""
        return [worker.hardware for worker in self.workers.values() if worker.hardware]

    def describe_problem(self) -> str:
        """Return why no worker does any run, or "" if that is not known."""
        statuses = [worker.info["status"] for worker in self.workers.values()]
        if paused_count := statuses.count("paused"):
            return f"Dask has paused {paused_count} worker(s) near their --memory-limit. Raise it."
        if count := sum(not (w.has_failed or w.is_expiring) for w in self.workers.values()):
            return f"{count} worker(s) are busy with another client's tasks, or do not respond."
        return next(reversed(self._error_messages.values()), "")

    def update(self, snapshot: Snapshot) -> None:
        """Add the workers that have joined, and remove those that have left."""
        for address in self.workers.keys() - snapshot.workers.keys():
            del self.workers[address]
        for task in self._checks:
            if task.subject.address not in self.workers:
                self._checks.cancel(task)

        for address, info in snapshot.workers.items():
            if worker := self.workers.get(address):
                is_silent = info["last_seen"] == worker.info["last_seen"]
                elapsed_seconds = worker.silent_seconds + snapshot.elapsed_seconds
                worker.silent_seconds = elapsed_seconds if is_silent else 0.0
                worker.info = info
            else:
                worker = self.workers[address] = Worker(address, info)
                self._submit_check(worker, RemoteCall(task_functions.inspect_worker))

        timeout_seconds = self._cluster.grace + _HEARTBEAT_SECONDS
        timeout_seconds += _HEARTBEAT_SECONDS_PER_WORKER * len(self.workers)
        silent = [w for w in self.workers.values() if w.silent_seconds > timeout_seconds]
        for worker in silent:
            if worker.address not in self.unresponsive:
                logger.info("Worker %s has not responded for %.0f s.", worker.name, timeout_seconds)
                worker.release_slots()
        self.unresponsive = frozenset(worker.address for worker in silent)
        self._allocate_slots()

    def collect_checks(self) -> None:
        """Process the checks that have ended.

        Raises:
            ClusterError: If every worker has failed them.
        """
        collected = self._checks.collect()
        for task, result in collected:
            worker = task.subject
            if isinstance(result, CancelledError | KilledWorker):
                self.workers.pop(worker.address, None)  # if it is still there, it is checked anew
            elif worker.cpu_limits is None:
                self._handle_inspection(worker, result)
            elif isinstance(result, BaseException):
                is_ours = isinstance(result, HarnessError)
                self._reject(worker, str(result) if is_ours else f"its check ended in {result!r}")
            elif worker.slot_count:
                self._handle_ready(worker, result)
        if not collected:
            return

        self._allocate_slots()
        have_all_failed = all(worker.has_failed for worker in self.workers.values())
        if self._error_messages and have_all_failed and not self._has_had_ready_worker:
            raise ClusterError(next(reversed(self._error_messages.values())))

    def handle_rejection(self, rejection: Rejection) -> None:
        """Stop using a worker that has rejected a batch."""
        if worker := self.workers.get(rejection.address):
            if rejection.error_message:
                self._reject(worker, rejection.error_message)
            else:
                worker.is_expiring = True
                worker.release_slots()
            self._allocate_slots()

    def close(self) -> None:
        """Remove the plugin, which ends the solves and closes the runners."""
        self._checks.close()
        if self._is_plugin_registered and self._client.status == "running":
            removal = call_in_background(self._client.unregister_worker_plugin, self.plugin_name)
            wait([removal], _CLOSE_SECONDS)

    def _submit_check(self, worker: Worker, call: RemoteCall) -> None:
        self._checks.submit("check_worker", [(worker, call)], workers=[worker.address], priority=1)

    def _handle_inspection(self, worker: Worker, result: Any) -> None:
        if isinstance(result, BaseException) or result[0] != FINGERPRINT:
            is_missing = isinstance(result, BaseException)
            build = f"no harness or an old one ({result})" if is_missing else f"harness {result[0]}"
            cause = f"it has {build}, and the launcher {FINGERPRINT}. Install the same."
            self._reject(worker, cause)
            return

        _, cpu_limits, memory_limit, cpu_model, host = result
        if self._cluster.threads > cpu_limits.count_free_cores():
            self._reject(worker, f"it has fewer cores than threads ({self._cluster.threads}).")
            return
        worker.cpu_limits = cpu_limits
        worker.hardware = Hardware(cpu_model, self._cluster.threads, None, host)
        usable_memory = int(USABLE_MEMORY_FRACTION * memory_limit)
        worker.memory_limit = min(worker.info["memory_limit"] or usable_memory, usable_memory)

        if not self._is_plugin_registered:
            self._is_plugin_registered = True
            # By value, since a worker that could not import the plugin would fail to start.
            cloudpickle.register_pickle_by_value(plugin)
            # The call waits for every worker, even a frozen one, so its result is not awaited.
            register = self._client.register_plugin
            call_in_background(register, plugin.RunnerPlugin(), self.plugin_name)

    def _handle_ready(self, worker: Worker, engine_versions: list[str]) -> None:
        assert worker.hardware is not None
        worker.hardware = worker.hardware._replace(solver_version=", ".join(engine_versions))
        worker.is_ready = True
        if not self._has_had_ready_worker:
            self._has_had_ready_worker = True
            for message in self._error_messages.values():
                logger.warning("Going on without it: %s", message)

    def _reject(self, worker: Worker, cause: str) -> None:
        worker.has_failed = True
        worker.release_slots()
        message = f"worker {worker.name} on {worker.info['host']} cannot run this sweep: {cause}"
        if self._has_had_ready_worker and cause not in self._error_messages:
            logger.warning("Going on without it: %s", message)
        self._error_messages[cause] = message

    def _allocate_slots(self) -> None:
        """Give slots to the workers that have none, and update the totals.

        The solver threads on a host never exceed its cores, however many workers share them.
        """
        threads = self._cluster.threads
        workers_by_host = defaultdict(list)
        for worker in self.workers.values():
            workers_by_host[worker.info["host"]].append(worker)

        free_count = self.max_slot_count - sum(w.slot_count for w in self.workers.values())
        for worker in self.workers.values():
            is_excluded = worker.has_failed or worker.is_expiring
            if worker.slot_count or is_excluded or worker.address in self.unresponsive:
                continue
            if worker.cpu_limits is None:
                continue
            free_cores = worker.cpu_limits.count_free_cores(
                (other.cpu_limits, other.slot_count * threads)
                for other in workers_by_host[worker.info["host"]]
                if other.cpu_limits
            )
            by_dask_threads = max(worker.info["nthreads"] // threads, 1)
            slot_count = int(min(by_dask_threads, free_cores // threads, free_count))
            if slot_count > 0:
                free_count -= slot_count
                self._start_runners(worker, slot_count)
        self._update_totals()

    def _start_runners(self, worker: Worker, slot_count: int) -> None:
        worker.slot_count = slot_count
        cluster = self._cluster
        memory = cluster.get_memory_per_run() or worker.memory_limit // slot_count
        config = RunnerConfig(
            self._engines, cluster.threads, memory, cluster.grace, load_hash_key()
        )
        arguments = (self._checks.topic, self.plugin_name, config, slot_count)
        self._submit_check(worker, RemoteCall(task_functions.start_runners, *arguments))

    def _update_totals(self) -> None:
        usable = [worker for worker in self.workers.values() if worker.is_usable]
        addresses = frozenset(worker.address for worker in usable)
        if addresses != self.usable:  # else the old object stays, for a comparison by identity
            self.usable = addresses
        self.slot_count = sum(worker.slot_count for worker in usable)
        # As Dask's own `worker-saturation` does. More would starve other clients' queued tasks.
        prefetch_count = sum(math.ceil(worker.slot_count / 10) for worker in usable)
        self.max_task_count = self.slot_count + prefetch_count
        self.is_unrestricted = self.slot_count == sum(
            worker.info["nthreads"] for worker in self.workers.values()
        )
