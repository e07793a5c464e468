"""The uncapacitated optimum in O(T log T), after Wagelmans, van Hoesel and Kolen (1992).

With H[t] the cost of holding a unit from the start until t, let Q(t, k) be the demand of t..k-1
and W(t, k) the sum of d[i] H[i] over the same periods. The cost-to-go from zero stock is

    G[t] = f[t] + min over k > t of (c[t] - H[t]) Q(t, k) + W(t, k) + G[k],

or G[t+1] if d[t] = 0 and that is less. Only the k on a convex hull can be best, and the best is
found by binary search.
"""

import numpy as np

from harness.base.compiled import (
    BoolArray1DOut,
    FloatArray1D,
    FloatArray2D,
    FloatArray2DOut,
    IntArray1D,
    kernel,
)


@kernel
def _accumulate(sums: FloatArray2DOut, t: int, term: float) -> None:
    """Set row t + 1 to row t plus a term, as a sum and its rounding error (Knuth's two-sum)."""
    total = sums[t, 0] + term
    rounded_term = total - sums[t, 0]
    sums[t + 1, 0] = total
    sums[t + 1, 1] = sums[t, 1] + (sums[t, 0] - (total - rounded_term)) + (term - rounded_term)


@kernel
def _sum_range(sums: FloatArray2D, t: int, k: int) -> float:
    """Return the sum of the terms t..k-1, accurately even if the running sums are far larger."""
    return float((sums[k, 0] - sums[t, 0]) + (sums[k, 1] - sums[t, 1]))


@kernel
def clear_skipped_setups(successor: IntArray1D, setups: BoolArray1DOut) -> None:
    """Follow `successor` from period 0, and clear the setups of the periods that it skips."""
    t = 0
    while t < len(setups):
        setups[t + 1 : successor[t]] = False
        t = successor[t]


@kernel
def solve_wagner_whitin(
    d: FloatArray1D, f: FloatArray1D, h: FloatArray1D, c: FloatArray1D, setups: BoolArray1DOut
) -> float:
    """Fill `setups` with an optimal plan, and return its cost.

    An infinite f forbids the setup of its period. The cost is infinite if that leaves no plan.
    """
    periods = len(d)
    marginal_cost = np.empty(periods)  # c - H
    quantity = np.zeros((periods + 1, 2))  # the running sums for Q
    weighted = np.zeros((periods + 1, 2))  # the running sums for W
    holding_since_start = 0.0  # H
    for t in range(periods):
        marginal_cost[t] = c[t] - holding_since_start
        _accumulate(quantity, t, d[t])
        _accumulate(weighted, t, d[t] * holding_since_start)
        holding_since_start += h[t]

    cost = np.zeros(periods + 1)  # G
    successor = np.empty(periods, dtype=np.int64)  # the k that attains G[t]
    hull = np.empty(periods + 1, dtype=np.int64)  # a stack, the earliest period on top
    # Below the marginal cost break_even[i], a lot extends past hull[i].
    break_even = np.empty(periods + 1)
    top = 0
    hull[0] = periods
    break_even[0] = -np.inf
    for t in range(periods - 1, -1, -1):
        # Binary search on the hull for the best end of a lot that starts in t.
        low = 0
        high = top
        while low < high:
            middle = (low + high + 1) // 2
            if marginal_cost[t] < break_even[middle]:
                high = middle - 1
            else:
                low = middle
        k = hull[low]

        successor[t] = k
        cost[t] = (
            f[t]
            + marginal_cost[t] * _sum_range(quantity, t, k)
            + _sum_range(weighted, t, k)
            + cost[k]
        )
        setups[t] = d[t] > 0 or cost[t] < cost[t + 1]
        if not setups[t]:
            cost[t] = cost[t + 1]
            successor[t] = t + 1
        if cost[t] == np.inf:
            continue

        # Push t on the hull, and pop the periods that it dominates.
        slope = -np.inf
        while top >= 0:
            k = hull[top]
            lot = _sum_range(quantity, t, k)
            if lot > 0:
                slope = (cost[t] - cost[k] - _sum_range(weighted, t, k)) / lot
                if slope > break_even[top]:
                    break
            top -= 1
        top += 1
        hull[top] = t
        break_even[top] = slope

    clear_skipped_setups(successor, setups)
    return float(cost[0])
