"""Graceful handling of Ctrl-C and SIGTERM: a running solver stops and returns its incumbent."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from types import FrameType
from typing import Any

from harness.base.errors import HarnessError

_GRACE_SECONDS = 4  # for a solver to stop, before it is abandoned
_POLL_SECONDS = 0.05  # between checks for a stop request
_MAX_GRACEFUL_SIGNALS = 2  # not 1, since `timeout` and some shells deliver one signal twice

_stop_events: list[threading.Event] = []  # one per nested `enable_solver_interrupts`


def require_posix() -> None:
    """Raise HarnessError on Windows, which lacks the signals that stop and supervise runs."""
    if not hasattr(signal, "SIGHUP"):
        raise HarnessError(
            "solving needs POSIX signals and process groups, which Windows does not have. "
            "Run harness on Linux or macOS, or under WSL."
        )


@contextmanager
def catch_stop_signals() -> Iterator[threading.Event]:
    """Yield an event that SIGINT, SIGTERM or SIGHUP sets, instead of terminating the process.

    A third signal raises KeyboardInterrupt immediately. Outside the main thread, no handler is
    installed.
    """
    require_posix()
    stop_event = threading.Event()
    count = 0

    def handle_signal(number: int, frame: FrameType | None) -> None:
        nonlocal count
        count += 1
        if count > _MAX_GRACEFUL_SIGNALS:
            raise KeyboardInterrupt
        stop_event.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
        numbers.append(signal.SIGHUP)
    previous_handlers = {}
    if _is_main_thread():
        previous_handlers = {number: signal.signal(number, handle_signal) for number in numbers}
    try:
        yield stop_event
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


@contextmanager
def enable_solver_interrupts() -> Iterator[threading.Event]:
    """Within the block, let a stop signal expire every deadline and interrupt the running solver.

    Yields:
        The event that the signal sets.
    """
    with catch_stop_signals() as stop_event:
        if not _is_main_thread():
            yield stop_event
            return
        _stop_events.append(stop_event)
        try:
            yield stop_event
        finally:
            _stop_events.pop()


def is_stop_requested() -> bool:
    """Return whether this is the main thread, and `enable_solver_interrupts` caught a signal."""
    return bool(_stop_events) and _stop_events[-1].is_set() and _is_main_thread()


def run_interruptible[T](
    solve: Callable[[], T], stop: Callable[[], None], abandon: Callable[[], None]
) -> T:
    """Call `solve`, which a signal within `enable_solver_interrupts` may stop early.

    Python runs no signal handler while its main thread is in a solver, so `solve` runs in another
    thread.

    Args:
        solve: Runs the solver.
        stop: Asks the running solver to terminate.
        abandon: Is called if the solver has to be left running.

    Raises:
        KeyboardInterrupt: If the solver does not stop within the grace period, or on a third
        signal.
    """
    if not (_stop_events and _is_main_thread()):
        return solve()

    future: Future[T] = Future()
    was_stop_requested = is_stop_requested()  # if so, this solve completes the incumbent
    _get_solver_queue().put((future, solve))
    try:
        while not wait([future], _POLL_SECONDS).done:
            if is_stop_requested() and not was_stop_requested:
                stop()
                if not wait([future], _GRACE_SECONDS).done:
                    raise KeyboardInterrupt
    finally:
        if not future.done():
            stop()
            abandon()
            _get_solver_queue.cache_clear()
    return future.result()


@cache
def _get_solver_queue() -> SimpleQueue[tuple[Future[Any], Callable[[], Any]]]:
    """Start the solver thread on first use, and return its job queue.

    The thread is a daemon, so that an abandoned solver cannot block the exit.
    """
    jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()

    def run_jobs() -> None:
        for future, solve in iter(jobs.get, None):
            try:
                future.set_result(solve())
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=run_jobs, daemon=True).start()
    return jobs


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_get_solver_queue.cache_clear)
