"""Ranked partitions (Araujo, Birgin, Kawamura and Ronconi): rank the variables, then split."""

from collections import deque

import numpy as np

from harness.base.arrays import IntArray
from harness.methods.relax_and_fix.fractional import compute_distance_from_half
from harness.methods.relax_and_fix.order import FRACTIONAL, Order
from harness.methods.relax_and_fix.sets import Sets
from harness.methods.windows import iter_windows
from harness.mip.formulation import Formulation
from harness.mip.subproblem import EVERY_GROUP, Solution
from harness.problems.problem import Problem


class RankedSets:
    """A `SetChooser` whose windows roll over the parts of a ranking.

    The parts differ in size by at most one variable, the larger ones first. Ties are broken by
    period, then by column index. A variable without a period, or without the first key's label, is
    integer in every window.

    Args:
        problem: The problem, whose instance is passed to a user's key function.
        formulation: The problem's MIP formulation.
        order: The keys to rank by. With `FRACTIONAL`, the variables that have not been in a window
            are ranked again before each window.
        parts: The number of parts, capped at the number of variables.
        window: The window length and the overlap, in parts.
    """

    def __init__(
        self,
        problem: Problem,
        formulation: Formulation,
        order: Order,
        parts: int,
        window: tuple[int, int],
    ) -> None:
        self._keys = order.keys
        self._period = period = formulation.groups["period"]
        self._scores = {
            key: order.compute_scores(key, problem, formulation)
            for key in order.keys
            if key.name != FRACTIONAL
        }
        self._is_dynamic = any(key.name == FRACTIONAL for key in order.keys)

        first_label = formulation.groups.get(order.keys[0].grouping, period)
        is_in_every_window = (period == EVERY_GROUP) | (first_label == EVERY_GROUP)
        self._in_every_window = np.flatnonzero(is_in_every_window)
        self._ranking = np.flatnonzero(~is_in_every_window)
        self._assigned_count = 0  # the leading variables of the ranking that have been in a window

        parts = max(min(parts, len(self._ranking)), 1)
        sizes = [len(part) for part in np.array_split(self._ranking, parts)]
        self._starts = np.cumsum([0, *sizes])
        self._windows = deque(iter_windows(parts, *window))

    @property
    def remaining_count(self) -> int:
        return len(self._windows)

    def get_next_sets(self, previous: Solution | None) -> Sets | None:
        if previous is None and self._is_dynamic:  # first solve the LP relaxation
            return Sets(np.arange(0), np.arange(0), [], [])
        if not self._windows:
            return None
        if self._is_dynamic or not self._assigned_count:
            self._rank_unassigned(previous)

        optimized, fixed = self._windows.popleft()
        self._assigned_count = self._starts[optimized.stop]
        return Sets(
            optimized=np.concatenate((self._in_every_window, self._get_variables(optimized))),
            fixed=self._get_variables(fixed),
            groups=[part + 1 for part in optimized],
            fixed_groups=[part + 1 for part in fixed],
        )

    def _rank_unassigned(self, previous: Solution | None) -> None:
        variables = self._ranking[self._assigned_count :]
        columns = []
        for key in self._keys:
            if key.name == FRACTIONAL:
                assert previous is not None
                score = compute_distance_from_half(previous.values[variables])
            else:
                score = self._scores[key][variables]
            columns.append(-score if key.reverse else score)
        least_important_first = (variables, self._period[variables], *reversed(columns))
        self._ranking[self._assigned_count :] = variables[np.lexsort(least_important_first)]

    def _get_variables(self, parts: range) -> IntArray:
        return self._ranking[self._starts[parts.start] : self._starts[parts.stop]].copy()
