"""Value-based windows (Toledo et al., 2015): the most fractional variables come first."""

import math

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.methods.relax_and_fix.sets import Sets
from harness.mip.subproblem import EVERY_GROUP, Solution, Subproblem

_DECIMALS = 6  # values that differ only by solver noise tie, and are then ordered by period


def compute_distance_from_half(values: FloatArray) -> FloatArray:
    """Return the distance of each value's fractional part from 0.5."""
    distance: FloatArray = np.abs(values % 1 - 0.5).round(_DECIMALS)
    return distance


class FractionalSets:
    """A `SetChooser` that fills each window with the most fractional variables.

    A window has as many variables as `length` periods. As many as `overlap` periods have stay
    unfixed, and carry over into the next window.
    """

    def __init__(self, subproblem: Subproblem, length: int, overlap: int) -> None:
        self._period = subproblem.groups["period"]
        per_period = math.ceil(len(self._period) / (int(self._period.max()) + 1))
        self._size = length * per_period
        self._step = (length - overlap) * per_period
        self._pending = np.arange(len(self._period))  # not yet in any window
        self._carried_over = np.arange(0)

    @property
    def remaining_count(self) -> int:
        return math.ceil(len(self._pending) / self._step)

    def get_next_sets(self, previous: Solution | None) -> Sets | None:
        if previous is None:  # the first iteration solves the LP relaxation
            return Sets(self._carried_over, self._carried_over, [], [])
        if not len(self._pending):
            return None

        distance = compute_distance_from_half(previous.values[self._pending])
        ranked = self._pending[np.lexsort((self._period[self._pending], distance))]
        free_slots = self._size - len(self._carried_over)
        added, self._pending = np.split(ranked, [free_slots])

        window = np.concatenate((self._carried_over, added))
        fixed_count = self._step if len(self._pending) else len(window)
        fixed, self._carried_over = np.split(window, [fixed_count])
        return Sets(window, fixed, self._get_periods(window), self._get_periods(fixed))

    def _get_periods(self, variables: IntArray) -> list[int]:
        """Return the periods of these variables, counted from 1."""
        periods = np.unique(self._period[variables]).tolist()
        return [period + 1 for period in periods if period != EVERY_GROUP]
