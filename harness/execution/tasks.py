"""Submitting calls as Dask tasks, and following them, without ever blocking on the scheduler."""

import pickle
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from distributed import Client, Future, as_completed


class RemoteCall:
    """A call that takes place when this object is unpickled.

    A scheduler unpickles the function and arguments of every task. Each task here is therefore
    `pickle.loads` of a pickled call, so that the scheduler does not need this package.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = (function, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


@dataclass(eq=False)
class Task[T]:
    """A submitted task.

    Attributes:
        subject: What the task is for, such as its batch.
        start_count: How often it has started. Dask starts it again if its worker is lost.
        address: The worker on which it is running, or None if it is not.
        started_at: Its last start, on the launcher's monotonic clock.
    """

    subject: T
    future: Future[Any]
    start_count: int = 0
    address: str | None = None
    started_at: float = 0.0


class TaskSet[T]:
    """Tasks that have been submitted, and are neither collected nor cancelled.

    Attributes:
        topic: The topic of Dask's event log on which a task reports its key and its worker's
            address when it starts.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._token = secrets.token_hex(6)
        self.topic = f"harness-{self._token}"
        self._numbers = count()
        self._tasks: dict[Any, Task[T]] = {}
        self._completed = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._start_events: deque[tuple[float, tuple[str, str]]] = deque()
        client.subscribe_topic(self.topic, self._start_events.append)

    def __len__(self) -> int:
        return len(self._tasks)

    def __iter__(self) -> Iterator[Task[T]]:
        """Iterate over a copy, so that the caller may cancel tasks."""
        return iter(list(self._tasks.values()))

    def submit(self, prefix: str, calls: Sequence[tuple[T, RemoteCall]], **options: Any) -> None:
        """Submit a task for each subject and call.

        Args:
            prefix: The name under which Dask's dashboard groups the tasks.
            calls: The subject and the call of each task.
            **options: Further arguments of `Client.map`, such as `priority`.
        """
        if not calls:
            return
        keys = [f"{prefix}-{next(self._numbers)}-{self._token}" for _ in calls]
        payloads = [pickle.dumps(call, protocol=5) for _, call in calls]
        futures = self._client.map(pickle.loads, payloads, key=keys, pure=False, **options)
        for (subject, _), future in zip(calls, futures, strict=True):
            self._tasks[future.key] = Task(subject, future)
        self._completed.update(futures)

    def collect(self) -> list[tuple[Task[T], Any]]:
        """Remove the tasks that have ended, and return each with its result or its exception."""
        ended = self._completed.next_batch(block=False)
        while self._start_events:
            _, (key, address) = self._start_events.popleft()
            if task := self._tasks.get(key):
                task.start_count += 1
                task.address = address
                task.started_at = time.monotonic()

        collected = []
        for future, result in ended:
            if task := self._tasks.get(future.key):
                # For an error, Dask gives the exception's type, the exception and its traceback.
                collected.append((task, result[1] if future.status == "error" else result))
                self.cancel(task)
        return collected

    def cancel(self, task: Task[T]) -> None:
        """Remove a task. Dask cancels it if it has not ended, and frees its result."""
        del self._tasks[task.future.key]
        task.future.release()

    def close(self) -> None:
        """Cancel all tasks."""
        for task in self:
            self.cancel(task)
        if self._client.status == "running":
            self._client.unsubscribe_topic(self.topic)
