"""The Dask plugin that owns one launch's runner processes on a worker.

Dask sends a plugin to every worker, including those that lack this package. This module is
therefore pickled by value, and must import nothing from the package.
"""

import asyncio
from typing import Any

from distributed import WorkerPlugin


class RunnerPlugin(WorkerPlugin):
    """Tells running tasks of their cancellation, and closes the runners when the launch ends.

    Attributes:
        pool: The worker's `RunnerPool`, or None until the launcher has checked the worker.
        cancelled_keys: The keys of the cancelled tasks that are still running. Dask cancels the
            tasks of a launcher that has been killed, but cannot stop their threads.
    """

    def __init__(self) -> None:
        self.pool: Any = None
        self.cancelled_keys: set[Any] = set()

    def transition(self, key: Any, start: str, finish: str, **kwargs: Any) -> None:
        if start == "executing" and finish == "released":
            self.cancelled_keys.add(key)
        elif start == "cancelled":
            self.cancelled_keys.discard(key)

    async def teardown(self, worker: Any) -> None:
        if self.pool is not None:
            await asyncio.to_thread(self.pool.close)
