"""Clocks for time budgets: wall-clock seconds, or deterministic work units."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Limits(NamedTuple):
    """The time limit and the work limit of one solver call. Either may be infinite."""

    seconds: float
    work: float


class Clock:
    """The wall clock, which ignores work."""

    def get_time(self) -> float:
        """Return the current time, from an arbitrary origin."""
        return time.perf_counter()

    def add_work(self, work: float) -> None:
        """Record completed work, in units of about a second."""

    def get_limits(self, budget: float) -> Limits:
        """Convert a `budget` on this clock to solver limits."""
        return Limits(seconds=budget, work=math.inf)

    @property
    def has_stopped(self) -> bool:
        """Whether a wall-clock limit has ended all budgets on this clock."""
        return False


class WorkClock(Clock):
    """A deterministic clock that advances only by work, and stops after `seconds` of wall time."""

    def __init__(self, seconds: float | None) -> None:
        self._spent = 0.0
        self._end = time.perf_counter() + (seconds or math.inf)

    def get_time(self) -> float:
        return self._spent

    def add_work(self, work: float) -> None:
        self._spent += work

    def get_limits(self, budget: float) -> Limits:
        if budget == math.inf:  # a final solve, needed to turn the incumbent into a plan
            return Limits(math.inf, math.inf)
        return Limits(seconds=max(self._end - time.perf_counter(), 0.0), work=budget)

    @property
    def has_stopped(self) -> bool:
        return time.perf_counter() >= self._end


_WALL_CLOCK = Clock()
_clock: ContextVar[Clock] = ContextVar("clock")


def get_current_clock() -> Clock:
    """Return the clock of the current run."""
    return _clock.get(_WALL_CLOCK)


@contextmanager
def use_work_clock(seconds: float | None = None) -> Iterator[Clock]:
    """Measure budgets in work within the block. All expire after `seconds`, if that is given."""
    clock = WorkClock(seconds)
    token = _clock.set(clock)
    try:
        yield clock
    finally:
        _clock.reset(token)
