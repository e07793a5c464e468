"""The cooling schedule."""

from collections.abc import Iterator

from harness.mip.clock import get_current_clock
from harness.mip.subproblem import Deadline


def iter_temperatures(deadline: Deadline, max_rounds: int, work: float) -> Iterator[float]:
    """Yield a relative temperature per round, falling linearly from 1 to 0.

    It reaches 0 at the deadline or after `max_rounds`. Each round adds `work` to the work clock.
    """
    budget = deadline.seconds_left
    for index in range(max_rounds):
        seconds_left = deadline.seconds_left
        if not seconds_left:
            return
        yield min(1 - (index + 1) / max_rounds, seconds_left / budget)
        get_current_clock().add_work(work)
