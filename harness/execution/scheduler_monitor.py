"""Polling the scheduler from another thread, so that a frozen one cannot block the launcher."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from distributed import Client

from harness.base.errors import ClusterError

_TIMEOUT_SECONDS = 60
_POLL_SECONDS = 0.25
_POLL_SECONDS_PER_WORKER = 0.003  # the scheduler's response grows with the cluster
_FIRST_POLL_SECONDS = 0.02  # while no worker has connected, in the launch's first moments
_FIRST_POLL_COUNT = 250
# A longer pause means that the launcher or the scheduler was suspended or busy. It does not count
# toward any timeout.
_MAX_PAUSE_SECONDS = 1.0


class Snapshot(NamedTuple):
    """The scheduler's state at one time.

    Attributes:
        workers: Each worker's entry in `Client.scheduler_info`, by its address.
        assigned_keys: The keys of the tasks that are assigned to each worker, by its address.
        elapsed_seconds: The time since the previous snapshot, without long pauses.
    """

    workers: dict[str, dict[str, Any]]
    assigned_keys: dict[str, list[Any]]
    elapsed_seconds: float


class SchedulerMonitor:
    """Takes snapshots of a scheduler at intervals, and detects its loss."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._request: Future[tuple[Any, Any]] | None = None
        self._interval = 0.0
        self._snapshot_count = 0
        self._polled_at = time.monotonic()
        self._seconds_since_snapshot = 0.0

    def poll(self) -> Snapshot | None:
        """Return a new snapshot if one has arrived, and request the next when it is due.

        Raises:
            ClusterError: If the connection has closed, or the scheduler does not respond.
        """
        if self._client.status != "running":
            raise _build_lost_error("the connection closed")
        now = time.monotonic()
        self._seconds_since_snapshot += min(now - self._polled_at, _MAX_PAUSE_SECONDS)
        self._polled_at = now

        if self._request is None:
            if self._seconds_since_snapshot >= self._interval:
                self._request = call_in_background(self._fetch_state)
            return None
        if not self._request.done():
            if self._seconds_since_snapshot > self._interval + _TIMEOUT_SECONDS:
                raise _build_lost_error(f"no response in {_TIMEOUT_SECONDS} s")
            return None
        if error := self._request.exception():  # Dask reports a lost scheduler in many ways
            raise _build_lost_error(str(error).partition("\n")[0] or type(error).__name__)

        workers, assigned_keys = self._request.result()
        elapsed_seconds = min(self._seconds_since_snapshot, self._interval + _MAX_PAUSE_SECONDS)
        self._request = None
        self._seconds_since_snapshot = 0.0
        self._snapshot_count += 1
        self._interval = max(_POLL_SECONDS, _POLL_SECONDS_PER_WORKER * len(workers))
        if not workers and self._snapshot_count < _FIRST_POLL_COUNT:
            self._interval = _FIRST_POLL_SECONDS
        return Snapshot(workers, assigned_keys, elapsed_seconds)

    def _fetch_state(self) -> tuple[Any, Any]:
        return self._client.scheduler_info(n_workers=-1)["workers"], self._client.processing()


def call_in_background[T](function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Call a function in a daemon thread. An executor's thread would be joined at the exit."""
    future: Future[T] = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def _build_lost_error(cause: str) -> ClusterError:
    return ClusterError(
        f"the scheduler was lost ({cause}). "
        "Finished runs are saved. Run the same command again to do the rest."
    )
