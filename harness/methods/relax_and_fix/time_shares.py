"""Allocation of the time limit of Relax-and-Fix to its windows."""

import math
from typing import Literal

from harness.mip.subproblem import Deadline

TimeShareRule = Literal["equal", "falling"]
_FIRST_TO_LAST_RATIO = {"equal": 1.0, "falling": 2.0}  # of the windows' time budgets


class TimeAllocator:
    """Allocates a time budget to each window.

    Args:
        deadline: The deadline of the entire run.
        rule: With a rule, each window has a planned budget plus the time that its predecessor did
            not use. With None, the remaining time is divided evenly before each window.
    """

    def __init__(self, deadline: Deadline, rule: TimeShareRule | None = None) -> None:
        self._deadline = deadline
        self._rule = rule
        self._planned: list[float] = []  # seconds, for each window

    def allocate_seconds(self, later_windows: int, window_count: int = 1) -> float:
        """Return the budget of `window_count` windows, with `later_windows` still to come."""
        seconds_left = self._deadline.seconds_left
        if self._rule is None or math.isinf(seconds_left) or not seconds_left:
            return seconds_left * window_count / (later_windows + window_count)

        if not self._planned:
            self._planned = _split_linearly(
                seconds_left, later_windows + 1, _FIRST_TO_LAST_RATIO[self._rule]
            )
        current, *later = self._planned[-(later_windows + 1) :]
        with_unused_time = seconds_left - sum(later)
        after_overrun = (
            seconds_left * current * window_count / (current * window_count + sum(later))
        )
        return max(with_unused_time, after_overrun)


def _split_linearly(total: float, count: int, first_to_last_ratio: float) -> list[float]:
    """Split `total` into `count` linearly decreasing parts."""
    step = (first_to_last_ratio - 1) / max(count - 1, 1)
    weights = [first_to_last_ratio - index * step for index in range(count)]
    per_weight = total / sum(weights)
    return [weight * per_weight for weight in weights]
