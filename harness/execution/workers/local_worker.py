"""The Dask worker of a local cluster. It and its first runner start before the scheduler."""

import asyncio
import logging
import os
import pickle
import sys
import threading
from importlib import import_module
from typing import Any

lazy import dask
lazy import distributed

from harness.execution.workers.runner_pool import prestarted_runners
from harness.execution.workers.watchdog import RunnerProcess
lazy from harness.execution.clusters.openssl import isolate_tls_errors


def main(solver_threads: int) -> None:
    """Read the launcher's settings from stdin, and run a worker until stdin closes."""
    prestarted_runners.append(RunnerProcess(solver_threads))
    # Load these while the launcher starts its scheduler.
    import_module("distributed")
    import_module("harness.execution.workers.task_functions")

    try:
        dask_config, worker_options = pickle.load(sys.stdin.buffer)
    except EOFError:  # the launch has nothing to compute
        os._exit(0)
    threading.Thread(target=_exit_with_launcher, daemon=True).start()
    dask.config.update(dask.config.config, dask_config)
    logging.getLogger("distributed").setLevel(logging.ERROR)
    isolate_tls_errors()
    asyncio.run(_run_worker(worker_options))
    os._exit(0)


async def _run_worker(options: dict[str, Any]) -> None:
    async with distributed.Worker(**options) as worker:
        await worker.finished()


def _exit_with_launcher() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)  # the runners' pipes close, so they end too
