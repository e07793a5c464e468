"""Forward Relax-and-Fix without capacities.

The state after the fixed periods is `supply_cost` (p): the minimum cost of a unit from an earlier
setup, including holding up to the current period. In a window that ends before period `end`,

    cost_to_go(t, p) = min(min over t < k < end of serve(t..k-1) + cost_with_setup[k],
                           serve(t..end-1) - tail_saving(p at end))
    cost_with_setup[k] = f[k] + cost_to_go(k, c[k]).

The relaxed tail is evaluated as a saving against having no supply, which drops the terms common to
all of a window's solutions. `r` is the unit cost of a relaxed period, c + f/M.

As in the paper, d is the demand, and f, h and c are the setup, holding and unit costs.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.base.compiled import BoolArray1D, BoolArray1DOut, FloatArray1D, FloatArray1DOut, kernel
from harness.methods.dp import wagner_whitin
from harness.methods.dp.recursion import Recursion, Transition
from harness.mip.tolerances import TIE_TOLERANCE
from harness.problems.lot_sizing.instance import Instance


@kernel
def _compute_cost_to_go(
    d: FloatArray1D,
    h: FloatArray1D,
    r: FloatArray1D,
    cost_with_setup: FloatArray1D,
    t: int,
    end: int,
    supply_cost: float,
) -> float:
    """Return cost_to_go(t, supply_cost). `cost_with_setup` must be known for t+1..end-1."""
    best = np.inf
    cost = 0.0
    for k in range(t, end):
        if k > t:
            best = min(best, cost + cost_with_setup[k])
        if d[k] > 0:  # supply is infinite before the first setup
            cost += d[k] * supply_cost
        supply_cost += h[k]

    relaxed_cost = np.inf  # the minimum unit cost from a relaxed period, held until k
    for k in range(end, len(d)):
        relaxed_cost = min(relaxed_cost, r[k])
        if relaxed_cost <= supply_cost:
            break  # Corollary 4: from here on, the supply saves nothing
        cost -= d[k] * (relaxed_cost - supply_cost)
        relaxed_cost += h[k]
        supply_cost += h[k]
    return min(best, cost)


@kernel
def _prepare_window(
    d: FloatArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    r: FloatArray1D,
    cost_with_setup: FloatArray1DOut,
    first: int,
    end: int,
) -> None:
    """Fill `cost_with_setup` for the periods first..end-1, backwards."""
    for k in range(end - 1, first - 1, -1):
        cost_with_setup[k] = f[k] + _compute_cost_to_go(d, h, r, cost_with_setup, k, end, c[k])


@kernel
def _find_optimal_decisions(
    d: FloatArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    r: FloatArray1D,
    cost_with_setup: FloatArray1D,
    t: int,
    end: int,
    supply_cost: float,
) -> tuple[bool, bool]:
    """Return whether an optimal solution has no setup in t, and whether one has a setup."""
    without_setup = _compute_cost_to_go(d, h, r, cost_with_setup, t, end, supply_cost)
    with_setup = cost_with_setup[t] if c[t] < supply_cost else f[t] + without_setup
    tolerance = TIE_TOLERANCE * (f[t] + abs(with_setup))
    may_skip = without_setup <= with_setup + tolerance
    may_set_up = with_setup <= without_setup + tolerance
    return may_skip, may_set_up


@kernel
def _run_relax_and_fix(
    d: FloatArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    r: FloatArray1D,
    length: int,
    overlap: int,
    early: bool,
    setups: BoolArray1DOut,
) -> float:
    """Fill `setups` by forward Relax-and-Fix, and return the plan's cost.

    At a tie, `early` takes the setup.
    """
    periods = len(d)
    cost_with_setup = np.empty(periods)
    supply_cost = np.inf
    cost = 0.0

    first = 0
    while first < periods:
        end = min(first + length, periods)
        fixed_end = end if end == periods else end - overlap
        _prepare_window(d, f, h, c, r, cost_with_setup, first, end)
        for t in range(first, fixed_end):
            may_skip, may_set_up = _find_optimal_decisions(
                d, f, h, c, r, cost_with_setup, t, end, supply_cost
            )
            setups[t] = may_set_up if early else not may_skip
            if setups[t]:
                cost += f[t]
                supply_cost = min(supply_cost, c[t])
            if d[t] > 0:
                cost += d[t] * supply_cost
            supply_cost += h[t]
        first = fixed_end
    return cost


@kernel
def compute_relax_and_fix_cost(
    d: FloatArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    length: int,
    overlap: int,
    early: bool,
) -> float:
    """Return the cost of forward Relax-and-Fix, with the remaining demand as M.

    It needs no `Instance` and makes no plan, for searches that try many instances.
    """
    # Loops, since with numpy's reductions numba would import scipy at every start.
    min_c = np.inf
    total_demand = 0.0
    for t in range(len(d)):
        min_c = min(min_c, c[t])
        total_demand += d[t]

    shifted_c = np.empty(len(d))
    r = np.empty(len(d))
    remaining = 0.0
    for t in range(len(d) - 1, -1, -1):
        remaining += d[t]
        shifted_c[t] = c[t] - min_c
        r[t] = shifted_c[t] + f[t] / remaining if remaining > 0 else shifted_c[t]

    setups = np.empty(len(d), dtype=np.bool_)
    cost = _run_relax_and_fix(d, f, h, shifted_c, r, length, overlap, early, setups)
    return float(cost + min_c * total_demand)


@kernel
def _fill_production(
    d: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    setups: BoolArray1D,
    production: FloatArray1DOut,
) -> None:
    """Add each demand to `production` in the setup period that is cheapest for it."""
    supply_cost = np.inf
    source = 0
    for t in range(len(d)):
        if setups[t] and c[t] <= supply_cost:
            supply_cost = c[t]
            source = t
        production[source] += d[t]
        supply_cost += h[t]


class UncapacitatedRecursion(Recursion[float]):
    """The recursion for an item without a binding capacity. Its state is `supply_cost`."""

    def __init__(self, instance: Instance, ceiling: float) -> None:
        super().__init__(instance, ceiling)
        self._cost_with_setup = np.empty(instance.periods)

    def solve(self, setup_cost: FloatArray, unit_cost: FloatArray, setups: BoolArray) -> float:
        return wagner_whitin.solve_wagner_whitin(self.d, setup_cost, self.h, unit_cost, setups)

    def run_relax_and_fix(
        self, r: FloatArray, length: int, overlap: int, early: bool, setups: BoolArray
    ) -> float:
        return _run_relax_and_fix(self.d, self.f, self.h, self.c, r, length, overlap, early, setups)

    def fill_production(self, setups: BoolArray, production: FloatArray) -> None:
        _fill_production(self.d, self.h, self.c, setups, production)

    def initialize(self, r: FloatArray) -> float:
        return np.inf

    def prepare_window(self, r: FloatArray, first: int, end: int) -> None:
        _prepare_window(self.d, self.f, self.h, self.c, r, self._cost_with_setup, first, end)

    def iter_transitions(
        self, r: FloatArray, t: int, end: int, state: float
    ) -> Iterator[Transition[float]]:
        is_optimal = _find_optimal_decisions(
            self.d, self.f, self.h, self.c, r, self._cost_with_setup, t, end, state
        )
        for setup in (False, True):
            if is_optimal[setup]:
                supply_cost = min(state, self.c[t]) if setup else state
                # The supply cost may be infinite.
                serving_cost = self.d[t] * supply_cost if self.d[t] else 0.0
                cost = self.f[t] * setup + serving_cost
                yield Transition(setup, cost, supply_cost + self.h[t])

    def get_state_key(self, state: float) -> Hashable:
        return state
