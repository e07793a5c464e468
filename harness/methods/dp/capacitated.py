"""Forward Relax-and-Fix with capacities, by dynamic programming over integer stock levels s.

With e = s + x - d[t] the stock at the end of period t, the cost-to-go is

    V[t, s] = min over 0 <= x <= C[t] of f[t] (x > 0) + c[t] x + h[t] e + V[t + 1, e].

The forward cost F[s] is the minimum cost of reaching stock s with the fixed setups, whose
quantities stay free. A decision in period t is optimal if it attains the minimum of F + V. In the
code, V is `cost_to_go` and F is `forward_cost`.

Quantities are integer multiples of a common unit, and `max_stock[t]` is the highest stock that can
enter period t.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.base.compiled import (
    BoolArray1D,
    BoolArray1DOut,
    FloatArray1D,
    FloatArray1DOut,
    FloatArray2DOut,
    IntArray1D,
    IntArray1DOut,
    kernel,
)
from harness.methods.dp.recursion import Recursion, Transition
from harness.mip.tolerances import TIE_TOLERANCE
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.stock_levels import StockLevels


@kernel
def _compute_sliding_min(
    values: FloatArray1D,
    slope: float,
    shift: int,
    width: int,
    out: FloatArray1DOut,
    queue: IntArray1DOut,
) -> None:
    """Set out[i] to the minimum of values[j] + slope j over i + shift <= j <= i + shift + width.

    It takes linear time. `queue` is scratch space for a monotone queue: queue[head:tail] holds the
    j in the range that no later j dominates, so the minimum is at its head.
    """
    head = tail = j = 0
    for i in range(len(out)):
        while j < len(values) and j <= i + shift + width:
            entering = values[j] + slope * j
            while tail > head and values[queue[tail - 1]] + slope * queue[tail - 1] >= entering:
                tail -= 1
            queue[tail] = j
            tail += 1
            j += 1

        while head < tail and queue[head] < i + shift:
            head += 1
        out[i] = values[queue[head]] + slope * queue[head] if head < tail else np.inf


@kernel
def _fill_cost_to_go(
    d: IntArray1D,
    capacity: IntArray1D,
    max_stock: IntArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    cost_to_go: FloatArray2DOut,
    first: int,
    end: int,
) -> None:
    """Fill the rows first..end-1 of `cost_to_go` from its row `end`, by the module's recurrence.

    With a setup, x = e + d[t] - s, so that the minimum over x is a sliding minimum over e:

        f[t] + c[t] (d[t] - s) + min over 0 <= e + d[t] - s <= C[t] of (c[t] + h[t]) e + V[t+1, e].
    """
    queue = np.empty(cost_to_go.shape[1], dtype=np.int64)
    for t in range(end - 1, first - 1, -1):
        next_row = cost_to_go[t + 1, : max_stock[t + 1] + 1]
        row = cost_to_go[t, : max_stock[t] + 1]
        _compute_sliding_min(next_row, c[t] + h[t], -d[t], capacity[t], row, queue)
        for s in range(len(row)):
            row[s] += f[t] + c[t] * (d[t] - s)
            end_stock = s - d[t]
            if 0 <= end_stock < len(next_row):
                row[s] = min(row[s], h[t] * end_stock + next_row[end_stock])


@kernel
def _find_optimal_decisions(
    d: int,
    capacity: int,
    f: float,
    h: float,
    c: float,
    forward_cost: FloatArray1D,
    cost_to_go: FloatArray1D,
    without_setup: FloatArray1DOut,
    with_setup: FloatArray1DOut,
    queue: IntArray1DOut,
) -> tuple[bool, bool]:
    """Advance the forward cost F by one period, for each of the two setup decisions.

        without_setup[e] = F[e + d] + h e
        with_setup[e] = f + h e + min over 0 <= x <= capacity of F[e + d - x] + c x

    Returns:
        Whether an optimal solution has no setup in the period, and whether one has a setup.
    """
    _compute_sliding_min(forward_cost, -c, d - capacity, capacity, with_setup, queue)
    best_without = best_with = np.inf
    for e in range(len(cost_to_go)):
        without_setup[e] = forward_cost[e + d] + h * e if e + d < len(forward_cost) else np.inf
        with_setup[e] += f + c * (e + d) + h * e
        best_without = min(best_without, without_setup[e] + cost_to_go[e])
        best_with = min(best_with, with_setup[e] + cost_to_go[e])

    cutoff = min(best_without, best_with) * (1 + TIE_TOLERANCE) + TIE_TOLERANCE * c
    may_skip = best_without <= cutoff < np.inf
    may_set_up = best_with <= cutoff < np.inf
    return may_skip, may_set_up


@kernel
def _run_relax_and_fix(
    d: IntArray1D,
    capacity: IntArray1D,
    max_stock: IntArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    cost_to_go: FloatArray2DOut,
    length: int,
    overlap: int,
    early: bool,
    setups: BoolArray1DOut,
) -> float:
    """Fill `setups` by forward Relax-and-Fix, and return the cost, or inf if infeasible.

    `cost_to_go` must hold the relaxed costs in each row at which a window ends. A window overwrites
    only its own rows, at which no later window ends. At a tie, `early` selects the setup.
    """
    periods = len(d)
    levels = cost_to_go.shape[1]
    forward_cost = np.zeros(levels)
    without_setup = np.empty(levels)
    with_setup = np.empty(levels)
    queue = np.empty(levels, dtype=np.int64)

    first = 0
    while first < periods:
        end = min(first + length, periods)
        fixed_end = end if end == periods else end - overlap
        _fill_cost_to_go(d, capacity, max_stock, f, h, c, cost_to_go, first + 1, end)
        for t in range(first, fixed_end):
            levels_after = max_stock[t + 1] + 1
            before = forward_cost[: max_stock[t] + 1]
            after = cost_to_go[t + 1, :levels_after]
            row_without = without_setup[:levels_after]
            row_with = with_setup[:levels_after]
            may_skip, may_set_up = _find_optimal_decisions(
                d[t], capacity[t], f[t], h[t], c[t], before, after, row_without, row_with, queue
            )
            if not (may_skip or may_set_up):
                return np.inf

            # Swap buffers: the chosen row becomes the forward cost.
            setups[t] = may_set_up if early else not may_skip
            if setups[t]:
                forward_cost, with_setup = with_setup, forward_cost
            else:
                forward_cost, without_setup = without_setup, forward_cost
        first = fixed_end
    return float(forward_cost[0])


@kernel
def _fill_production(
    d: IntArray1D,
    capacity: IntArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    setups: BoolArray1D,
    production: FloatArray1DOut,
) -> None:
    """Serve the demands in order, each from the cheapest setups with residual capacity."""
    sources = np.empty(len(d), dtype=np.int64)  # a stack, the cheapest on top
    marginal_cost = np.empty(len(d))  # c minus cumulative holding cost, comparable across periods
    count = 0
    holding_since_start = 0.0
    for t in range(len(d)):
        if setups[t]:
            marginal_cost[t] = c[t] - holding_since_start
            index = count
            while index > 0 and marginal_cost[sources[index - 1]] < marginal_cost[t]:
                sources[index] = sources[index - 1]
                index -= 1
            sources[index] = t
            count += 1

        unmet = float(d[t])
        while unmet > 0 and count > 0:
            source = sources[count - 1]
            quantity = min(unmet, capacity[source] - production[source])
            production[source] += quantity
            unmet -= quantity
            if unmet > 0:
                count -= 1
        holding_since_start += h[t]


class CapacitatedRecursion(Recursion[FloatArray]):
    """The recursion for an item with a binding capacity.

    Its state is the forward cost of each stock level, minus that of zero stock.
    """

    def __init__(self, instance: Instance, ceiling: float, levels: StockLevels) -> None:
        super().__init__(instance, ceiling)
        self._unit = levels.unit
        self._sizes = (levels.demand, levels.capacity, levels.max_stock)
        # The holding and unit costs of one stock level.
        self._h = self.h * levels.unit
        self._c = self.c * levels.unit
        self._cost_to_go = np.zeros((len(levels.max_stock), int(levels.max_stock.max()) + 1))
        self._queue = np.empty(self._cost_to_go.shape[1], dtype=np.int64)
        cost_scale = self.f.max() + self._h.max() + self._c.max()
        self._resolution = TIE_TOLERANCE * cost_scale or 1.0  # states closer than this are equal

    def solve(self, setup_cost: FloatArray, unit_cost: FloatArray, setups: BoolArray) -> float:
        costs = (setup_cost, self._h, unit_cost * self._unit)
        # One window over the whole horizon, with no overlap, is the exact recursion.
        return _run_relax_and_fix(
            *self._sizes, *costs, self._cost_to_go, len(setups), 0, False, setups
        )

    def run_relax_and_fix(
        self, r: FloatArray, length: int, overlap: int, early: bool, setups: BoolArray
    ) -> float:
        self.initialize(r)
        costs = (self.f, self._h, self._c)
        return _run_relax_and_fix(
            *self._sizes, *costs, self._cost_to_go, length, overlap, early, setups
        )

    def fill_production(self, setups: BoolArray, production: FloatArray) -> None:
        demand, capacity, _ = self._sizes
        _fill_production(demand, capacity, self.h, self.c, setups, production)
        production *= self._unit

    def initialize(self, r: FloatArray) -> FloatArray:
        relaxed_costs = (np.zeros(len(r)), self._h, r * self._unit)
        _fill_cost_to_go(*self._sizes, *relaxed_costs, self._cost_to_go, 0, len(r))
        return np.zeros(1)

    def prepare_window(self, r: FloatArray, first: int, end: int) -> None:
        _fill_cost_to_go(*self._sizes, self.f, self._h, self._c, self._cost_to_go, first + 1, end)

    def iter_transitions(
        self, r: FloatArray, t: int, end: int, state: FloatArray
    ) -> Iterator[Transition[FloatArray]]:
        demand, capacity, max_stock = self._sizes
        cost_to_go = self._cost_to_go[t + 1, : max_stock[t + 1] + 1]
        without_setup = np.empty(len(cost_to_go))
        with_setup = np.empty(len(cost_to_go))
        period = (demand[t], capacity[t], self.f[t], self._h[t], self._c[t])
        is_optimal = _find_optimal_decisions(
            *period, state, cost_to_go, without_setup, with_setup, self._queue
        )

        for setup, forward_cost in ((False, without_setup), (True, with_setup)):
            if is_optimal[setup]:
                cost = forward_cost[0]  # zero stock is always the cheapest to reach
                yield Transition(setup, cost, forward_cost - cost)

    def get_state_key(self, state: FloatArray) -> Hashable:
        return np.rint(state[state < np.inf] / self._resolution).tobytes()
