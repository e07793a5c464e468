"""The functions that Dask's workers run as tasks."""

import time
from typing import Any

lazy from distributed import get_worker

from harness.base import machine
from harness.base.errors import ClusterError
from harness.base.fingerprint import FINGERPRINT
from harness.execution.protocol import Rejection, Reply, RunnerConfig
from harness.execution.resource_limits import CpuLimits, read_cpu_limits, read_memory_limit
from harness.execution.workers.runner_pool import RunnerPool
from harness.execution.workers.watchdog import RunCancelledError

_PLUGIN_TIMEOUT_SECONDS = 30
_PLUGIN_POLL_SECONDS = 0.005


def inspect_worker() -> tuple[str, CpuLimits, int, str, str]:
    """Return the worker's build, CPU limits, memory limit in bytes, CPU model and host name."""
    hardware = machine.get_cpu_model(), machine.get_hostname()
    return FINGERPRINT, read_cpu_limits(), read_memory_limit(), *hardware


def start_runners(topic: str, plugin_name: str, config: RunnerConfig, slot_count: int) -> list[str]:
    """Give the worker's plugin a pool of `slot_count` runners, and wait until the first is ready.

    Returns:
        The version of each of the launch's engines.

    Raises:
        ClusterError: If the plugin does not arrive, or the runner cannot start.
    """
    worker = get_worker()
    key = _report_start(worker, topic)
    deadline = time.monotonic() + _PLUGIN_TIMEOUT_SECONDS
    while plugin_name not in worker.plugins:
        if time.monotonic() > deadline:
            raise ClusterError(
                "the scheduler has not sent it the launch's plugin. Remove "
                "register_worker_plugin from the scheduler's blocked-handlers."
            )
        time.sleep(_PLUGIN_POLL_SECONDS)

    plugin: Any = worker.plugins[plugin_name]
    pool: RunnerPool = plugin.pool or RunnerPool(config)
    pool.max_size = slot_count
    plugin.pool = pool
    with pool.acquire_runner(lambda: key in plugin.cancelled_keys) as runner:
        return runner.engine_versions


def run_batch(
    topic: str, plugin_name: str, request: bytes, timeout_seconds: float
) -> Reply | Rejection | None:
    """Run a batch on one of the worker's runners.

    Args:
        topic: The topic of the event that reports the task's start.
        plugin_name: The name of the launch's `RunnerPlugin`.
        request: The pickled `Request`, which only the runner unpickles.
        timeout_seconds: How much of a batch job's walltime the batch needs.

    Returns:
        The runner's reply, a rejection if the worker can take no more batches, or None if the
        launcher has not checked the worker yet.
    """
    worker = get_worker()
    plugin: Any = worker.plugins.get(plugin_name)
    if plugin is None or plugin.pool is None:
        return None
    pool: RunnerPool = plugin.pool
    key = _report_start(worker, topic)

    def is_cancelled() -> bool:
        return key in plugin.cancelled_keys or pool.is_closed

    error_message = None
    try:
        if pool.reserve_walltime(timeout_seconds):
            with pool.acquire_runner(is_cancelled) as runner:
                return runner.run_batch(key, request, is_cancelled)
    except RunCancelledError:
        return Reply(key)
    except ClusterError as error:
        error_message = str(error)
    pool.close_idle_runners()
    return Rejection(worker.address, error_message)


def _report_start(worker: Any, topic: str) -> str:
    """Tell the launcher that the current task has started on this worker, and return its key."""
    key = str(worker.get_current_task())
    worker.log_event(topic, (key, worker.address))
    return key
