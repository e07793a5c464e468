"""A deterministic estimate of HiGHS's work, from iteration and callback counts."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from harness.mip.clock import Clock


class _WorkRate(NamedTuple):
    """The work of one event, as a linear function of the matrix's nonzero count."""

    fixed: float
    per_entry: float

    def estimate(self, highs: Any) -> float:
        """Return the work of one event on the model in `highs`."""
        return self.fixed + self.per_entry * int(highs.getNumNz())


# Fitted to seconds on lot-sizing models. Changing one changes every plan under a work_limit.
_LP_SOLVE = _WorkRate(2e-4, 1.6e-7)
_LP_ITERATION = _WorkRate(1.4e-5, 1e-10)
_MIP_SOLVE = _WorkRate(1e-3, 2e-6)
_MIP_ITERATION = _WorkRate(1.2e-4, 1.8e-9)
_INTERRUPT_POLL = _WorkRate(1e-4, 2e-7)  # the work between two interrupt callbacks of a MIP solve


def measure_work(
    highs: Any, is_mip: bool, limit: float, clock: Clock
) -> AbstractContextManager[None]:
    """Limit the solve within the block to `limit` work, and add its work to `clock`."""
    return (_measure_mip_work if is_mip else _measure_lp_work)(highs, limit, clock)


@contextmanager
def _measure_lp_work(highs: Any, limit: float, clock: Clock) -> Iterator[None]:
    _, original_limit = highs.getOptionValue("simplex_iteration_limit")
    iterations = min(limit / _LP_ITERATION.estimate(highs), original_limit)
    highs.setOptionValue("simplex_iteration_limit", math.ceil(iterations))
    try:
        yield
        clock.add_work(
            _LP_SOLVE.estimate(highs) + _get_iteration_count(highs) * _LP_ITERATION.estimate(highs)
        )
    finally:
        highs.setOptionValue("simplex_iteration_limit", original_limit)


@contextmanager
def _measure_mip_work(highs: Any, limit: float, clock: Clock) -> Iterator[None]:
    """Measure a MIP solve by its interrupt callbacks, as iterations are known only afterwards."""
    poll_work = _INTERRUPT_POLL.estimate(highs)
    base_work = _MIP_SOLVE.estimate(highs)
    poll_count = 0

    def on_poll(event: Any) -> None:
        nonlocal poll_count
        poll_count += 1
        event.interrupt(base_work + poll_count * poll_work >= limit)

    highs.cbMipInterrupt.subscribe(on_poll)
    try:
        yield
        clock.add_work(
            base_work
            + max(
                poll_count * poll_work, _get_iteration_count(highs) * _MIP_ITERATION.estimate(highs)
            )
        )
    finally:
        highs.cbMipInterrupt.unsubscribe(on_poll)


def _get_iteration_count(highs: Any) -> int:
    return max(int(highs.getInfo().simplex_iteration_count), 0)
