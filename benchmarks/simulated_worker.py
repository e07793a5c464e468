"""A real Dask worker with many threads, each of which does its runs without a runner process.

It simulates a node with as many cores. All but the runner's process and its watchdog are real.
"""

import asyncio
import mmap
import os
import pickle
import sys

import dask
from distributed import Worker

from harness.execution.protocol import SHARED_BYTES
from harness.execution.resource_limits import CpuLimits
from harness.execution.workers import runner_pool, task_functions
from harness.execution.workers.runner import Runner


class InThreadRunner:
    """Has the interface of `RunnerProcess`."""

    is_alive = True

    def __init__(self, solver_threads):
        self._runner = None

    def configure(self, config, is_cancelled):
        self._runner = Runner(config, mmap.mmap(-1, SHARED_BYTES))
        self.engine_versions = self._runner.engine_versions

    def run_batch(self, key, request, is_cancelled):
        return self._runner.run_batch(key, pickle.loads(request))

    def close(self):
        self.is_alive = False


async def run_worker(address, thread_count):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    async with Worker(address, nthreads=thread_count, **options) as worker:
        await worker.finished()


if __name__ == "__main__":
    # Hundreds of threads that each asked for the GIL every 5 ms would take both real cores.
    sys.setswitchinterval(1)
    dask.config.set({"distributed.worker.profile.enabled": False})  # as on the harness's clusters
    address, thread_count = sys.argv[1], int(sys.argv[2])
    cores = frozenset((os.getpid(), core) for core in range(thread_count))
    task_functions.read_cpu_limits = lambda: CpuLimits(cores, {})
    runner_pool.RunnerProcess = InThreadRunner
    asyncio.run(run_worker(address, thread_count))
