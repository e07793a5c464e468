"""A reference Relax-and-Fix for one item, by enumeration in exact rational arithmetic."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from hypothesis import strategies as st

import harness


@dataclass
class Case:
    demand: list
    setup_cost: list
    holding_cost: list
    unit_cost: list
    capacity: list | None
    initial_stock: Fraction

    def build_instance(self, cost_scale=1.0, quantity_scale=1.0):
        def to_floats(values, scale):
            return [float(value) * scale for value in values]

        return harness.Instance(
            demand=to_floats(self.demand, quantity_scale),
            setup_cost=to_floats(self.setup_cost, cost_scale),
            holding_cost=to_floats(self.holding_cost, cost_scale / quantity_scale),
            unit_cost=to_floats(self.unit_cost, cost_scale / quantity_scale),
            capacity=self.capacity and to_floats(self.capacity, quantity_scale),
            initial_stock=float(self.initial_stock) * quantity_scale,
        )

    def compute_big_m(self, rule, t):
        if rule not in ("remaining", "tight"):
            return Fraction(rule)
        remaining = sum(self.demand[t:])
        return min(remaining, self.capacity[t]) if rule == "tight" and self.capacity else remaining

    def compute_objective(self, setups, rule="remaining"):
        """Return the subproblem's optimum, or None if infeasible. A setup of None is relaxed."""
        total = sum(f for f, y in zip(self.setup_cost, setups, strict=True) if y == 1)
        sources = []  # each is [current unit cost, remaining units]
        stock = self.initial_stock
        for t, y in enumerate(setups):
            capacity = self.capacity[t] if self.capacity else sum(self.demand)
            m = self.compute_big_m(rule, t)
            if y != 0 and m > 0:
                unit_setup_cost = self.setup_cost[t] / m if y is None else 0
                sources.append([self.unit_cost[t] + unit_setup_cost, min(capacity, m)])
            unmet = max(self.demand[t] - stock, 0)
            stock = max(stock - self.demand[t], 0)
            for source in sorted(sources):
                taken = min(unmet, source[1])
                total, unmet, source[1] = (
                    total + taken * source[0],
                    unmet - taken,
                    source[1] - taken,
                )
            if unmet:
                return None
            total += stock * self.holding_cost[t]
            for source in sources:
                source[0] += self.holding_cost[t]
        return total

    def compute_optimum(self):
        costs = (
            self.compute_objective(setups) for setups in product((0, 1), repeat=len(self.demand))
        )
        return min((cost for cost in costs if cost is not None), default=None)

    def find_optimal_choices(self, setups, window, rule):
        """Return the optimal values of the window's setups, in increasing lexicographic order."""
        costs = {}
        for choice in product((0, 1), repeat=len(window)):
            trial = {**dict(enumerate(setups)), **dict(zip(window, choice, strict=True))}
            if (cost := self.compute_objective(list(trial.values()), rule)) is not None:
                costs[choice] = cost
        min_cost = min(costs.values())
        return [choice for choice, cost in costs.items() if cost == min_cost]

    def relax_and_fix(self, windows, rule, ties):
        """Return the cost and setup periods. A window is (periods to optimise, periods to fix)."""
        paths = {(None,) * len(self.demand)}
        for optimized, fixed in windows:
            extended = set()
            for path in paths:
                choices = self.find_optimal_choices(path, optimized, rule)
                for choice in {"early": choices[-1:], "late": choices[:1]}.get(ties, choices):
                    chosen = dict(zip(optimized, choice, strict=True))
                    extended.add(tuple(chosen[t] if t in fixed else y for t, y in enumerate(path)))
            paths = extended
        path = (max if ties == "worst" else min)(paths, key=self.compute_objective)
        return self.compute_objective(path), [t + 1 for t, y in enumerate(path) if y]


def build_forward_windows(periods, length, overlap):
    windows, first = [], 0
    while first + length < periods:
        windows.append((range(first, first + length), range(first, first + length - overlap)))
        first += length - overlap
    return [*windows, (range(first, periods), range(first, periods))]


@st.composite
def cases(draw, capacities=True, max_periods=7):
    """Draw a `Case` with few distinct values, so that ties are common."""
    periods = draw(st.integers(1, max_periods))

    def draw_series(*values):
        value_strategy = st.sampled_from([Fraction(str(value)) for value in values])
        varying = st.lists(value_strategy, min_size=periods, max_size=periods)
        return draw(st.one_of(varying, value_strategy.map(lambda value: [value] * periods)))

    return Case(
        demand=draw_series(1, 2, 0, 3, 0.5, 0.1, 0.2),
        setup_cost=draw_series(2, 3, 6, 1, 0, 0.3, 12),
        holding_cost=draw_series(1, 2, 0.1, 0),
        unit_cost=draw_series(0, 1, 0.3, 2),
        capacity=draw_series(3, 4, 2, 2.5, 6, 0) if capacities and draw(st.booleans()) else None,
        initial_stock=Fraction(draw(st.sampled_from(["0", "0", "1", "0.3", "4.5"]))),
    )


@st.composite
def settings(draw):
    length = draw(st.integers(1, 4))
    return {
        "window_length": length,
        "overlap": draw(st.integers(0, length - 1)),
        "big_m": draw(st.sampled_from(["remaining", "tight", 50, 10_000])),
    }
