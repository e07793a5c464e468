"""The tie rules `best` and `worst`: enumerate all ties, merging paths with equal states."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from harness.base import limits
from harness.base.arrays import BoolArray, FloatArray
from harness.base.errors import SolverError
from harness.methods.dp.recursion import Recursion
from harness.methods.windows import iter_windows

# Setup periods as a linked list (latest, rest), so that paths share their prefixes.
SetupPath = tuple[int, Any] | None


def find_extreme_plan[State](
    recursion: Recursion[State],
    r: FloatArray,
    length: int,
    overlap: int,
    best: bool,
    setups: BoolArray,
) -> float:
    """Fill `setups` with the best or the worst plan that forward Relax-and-Fix can reach.

    Args:
        recursion: The item's recursion, which yields the optimal transitions of each period.
        r: The unit cost of each period while it is relaxed.
        length: The number of periods in a window.
        overlap: The number of those left unfixed.
        best: Whether to minimise the cost over the ties. Otherwise it is maximised.
        setups: Output: whether each period has a setup.

    Returns:
        The plan's cost without the recursion's `constant`, or infinity if there is no plan.

    Raises:
        SolverError: If the ties lead to more states than the limits allow.
    """
    sign = 1.0 if best else -1.0
    # For each reachable state, the extreme cost of reaching it and the setups of that path.
    frontier: list[tuple[float, SetupPath, State]] = [(0.0, None, recursion.initialize(r))]
    for window in iter_windows(len(r), length, overlap):
        end = window.optimized.stop
        recursion.prepare_window(r, window.optimized.start, end)
        for t in window.fixed:
            frontier = _advance_frontier(recursion, r, t, end, frontier, sign)
            if not frontier:
                return np.inf
            _, _, any_state = frontier[0]
            _validate_state_count(len(frontier), any_state, t)

    cost, path, _ = min(frontier, key=lambda entry: sign * entry[0])
    setups[:] = False
    while path is not None:
        t, path = path
        setups[t] = True
    return float(cost)


def _advance_frontier[State](
    recursion: Recursion[State],
    r: FloatArray,
    t: int,
    end: int,
    frontier: list[tuple[float, SetupPath, State]],
    sign: float,
) -> list[tuple[float, SetupPath, State]]:
    """Apply period t's optimal transitions. Per state, keep the path of least sign x cost."""
    merged: dict[Hashable, tuple[float, SetupPath, State]] = {}
    for cost, path, state in frontier:
        for transition in recursion.iter_transitions(r, t, end, state):
            key = recursion.get_state_key(transition.state)
            total = cost + transition.cost
            if key not in merged or sign * total < sign * merged[key][0]:
                new_path = (t, path) if transition.setup else path
                merged[key] = (total, new_path, transition.state)
    return list(merged.values())


def _validate_state_count(count: int, state: object, t: int) -> None:
    if count > limits.MAX_TIE_STATES or count * sys.getsizeof(state) > limits.MAX_TIE_BYTES:
        raise SolverError(
            f"ties lead to {count:,} different states by period {t + 1}, which is past the limit "
            "for 'best' and 'worst'. Use 'early' and 'late', or a shorter horizon."
        )
