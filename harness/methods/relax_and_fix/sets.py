"""Selection of each iteration's integer set I_k and fixing set F_k."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from harness.base.arrays import IntArray
from harness.methods.windows import iter_windows
from harness.mip.subproblem import EVERY_GROUP, Solution, Subproblem


class Sets(NamedTuple):
    """The sets of one iteration. A group is the integer variables of a period, stage or item.

    Attributes:
        optimized: The variables of I_k, which are made integer.
        fixed: The variables of F_k, which may be fixed after the solve.
        groups: The groups of I_k, counted from 1, for traces and messages.
        fixed_groups: The groups of F_k, counted from 1.
    """

    optimized: IntArray
    fixed: IntArray
    groups: list[int]
    fixed_groups: list[int]


class SetChooser(Protocol):
    """Provides the sets of each iteration of Relax-and-Fix."""

    @property
    def remaining_count(self) -> int:
        """The estimated number of remaining iterations, for allocating time."""

    def get_next_sets(self, previous: Solution | None) -> Sets | None:
        """Return the next iteration's sets, or None once all variables have been covered.

        `previous` is the solution of the preceding iteration, or None in the first.
        """


class StaticSets:
    """A `SetChooser` for sets that are known in advance."""

    def __init__(self, sets: Iterable[Sets]) -> None:
        self._sets = deque(sets)

    @property
    def remaining_count(self) -> int:
        return len(self._sets)

    def get_next_sets(self, previous: Solution | None) -> Sets | None:
        return self._sets.popleft() if self._sets else None


def build_sets(
    subproblem: Subproblem, grouping: str, windows: Iterable[tuple[Sequence[int], Sequence[int]]]
) -> list[Sets]:
    """Convert windows of groups into sets of variables, each sorted by period.

    Args:
        subproblem: The subproblem whose integer variables are grouped.
        grouping: A key of `subproblem.groups`, such as "period" or "item".
        windows: For each iteration, the groups to optimise and the groups to fix, counted from 0.
            A group that one window fixes is left out of all later windows.
    """
    group = subproblem.groups[grouping]
    period = subproblem.groups["period"]
    group_sizes = np.bincount(group - EVERY_GROUP)  # EVERY_GROUP comes first, then group 0
    by_group = np.argsort(group, kind="stable")
    in_every_window, *members = np.split(by_group, group_sizes.cumsum()[:-1])

    def get_variables(groups: list[int], extra: IntArray) -> IntArray:
        parts = [members[g] for g in groups if g < len(members)]
        variables = np.concatenate([extra, *parts])
        return variables[np.lexsort((variables, period[variables]))]

    already_fixed: set[int] = set()
    sets = []
    for to_optimize, to_fix in windows:
        optimized = sorted(set(to_optimize) - already_fixed)
        fixed = sorted(set(to_fix) - already_fixed)
        already_fixed.update(fixed)
        sets.append(
            Sets(
                optimized=get_variables(optimized, extra=in_every_window),
                fixed=get_variables(fixed, extra=np.arange(0)),
                groups=[g + 1 for g in optimized],
                fixed_groups=[g + 1 for g in fixed],
            )
        )
    return sets


def build_rolling_sets(
    subproblem: Subproblem, grouping: str, length: int, overlap: int, backward: bool = False
) -> list[Sets]:
    """Return the sets of windows that roll over the nonempty groups.

    Args:
        subproblem: The subproblem whose integer variables are grouped.
        grouping: A key of `subproblem.groups`, such as "period" or "item".
        length: The number of groups in a window.
        overlap: The number of those left unfixed for the next window.
        backward: Whether to start from the last group.
    """
    group_sizes = np.bincount(subproblem.groups[grouping] - EVERY_GROUP)[1:]  # without EVERY_GROUP
    order = np.flatnonzero(group_sizes).tolist()
    if backward:
        order.reverse()
    windows = (
        (order[optimized.start : optimized.stop], order[fixed.start : fixed.stop])
        for optimized, fixed in iter_windows(len(order), length, overlap)
    )
    return build_sets(subproblem, grouping, windows)
