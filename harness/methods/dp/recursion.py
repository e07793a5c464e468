"""The base class of the uncapacitated and the capacitated recursion."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.base.compiled import FloatArray1D, FloatArray1DOut, kernel
from harness.methods.dp.cost_ceilings import HEADROOM, Costs
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import (
    compute_big_m,
    compute_leftover_cost,
    compute_net_demand,
    compute_remaining_demand,
)
from harness.problems.lot_sizing.formulations.largest_lots import (
    collect_lot_bounds,
    compute_largest_lots,
)
from harness.problems.lot_sizing.instance import Instance
from harness.problems.problem import BigM


class Transition[State](NamedTuple):
    """A decision in one period that belongs to some optimal solution of the window.

    Attributes:
        setup: Whether the period has a setup.
        cost: The cost that the decision adds to the plan.
        state: The state after the period.
    """

    setup: bool
    cost: float
    state: State


@kernel
def _fill_relaxed_unit_cost(
    f: FloatArray1D, c: FloatArray1D, m: FloatArray1D, r: FloatArray1DOut
) -> None:
    """Set r = c + f/M, the unit cost of each period while its setup is relaxed."""
    for t in range(len(f)):
        r[t] = c[t] + f[t] / m[t] if m[t] > 0 else c[t]  # where M is 0, nothing is made


class Recursion[State](ABC):
    """The dynamic programs of one item. A subclass supplies the kernels.

    Returned costs exclude `constant`. Costs are capped at `ceiling`: see `cost_ceilings.py`.

    Attributes:
        d: The net demand, which no stock or receipt covers.
        f, h, c: The capped setup, holding and unit costs, with min(c) subtracted from c.
        original_costs: The same costs without the ceiling.
        constant: The cost common to all plans: unavoidable stock, and the minimum unit cost.
        uncapped_threshold: An objective value below this includes no capped cost.
    """

    def __init__(self, instance: Instance, ceiling: float) -> None:
        self.instance = instance
        self.d: FloatArray = compute_net_demand(instance)[0]
        self.constant = compute_leftover_cost(instance)
        self._relaxed_cost_cache: dict[BigM, FloatArray] = {}

        unit_cost = instance.unit_cost[0]
        if instance.get_constant("unit_cost") != 0:
            # A cost common to all units would only reduce the precision of tie detection.
            self.constant += float(unit_cost.min() * self.d.sum())
            unit_cost = unit_cost - unit_cost.min()

        self.original_costs = Costs(instance.setup_cost[0], instance.holding_cost[0], unit_cost)
        self._costs = self.original_costs.clip_to(ceiling, self.d)
        self.f, self.h, self.c = self._costs
        # Only a small fraction of a relaxed setup may be paid, hence the wide margin.
        self.uncapped_threshold = ceiling / HEADROOM**0.5

    def has_capped_cost(self, plan: Plan) -> bool:
        """Return whether the plan pays a cost that the ceiling has capped."""
        if self._costs is self.original_costs:
            return False
        return self.original_costs.is_costlier_than(
            self._costs, self.d, plan.production[0], plan.setups[0]
        )

    def compute_relaxed_unit_cost(self, rule: BigM) -> FloatArray:
        """Return r = c + f/M for each period. The result for the latest `rule` is cached."""
        if rule not in self._relaxed_cost_cache:
            r = np.empty(len(self.d))
            m = compute_big_m(self.instance, rule, self._compute_max_lots())
            _fill_relaxed_unit_cost(self.f, self.c, m[0].copy(), r)
            self._relaxed_cost_cache = {rule: r}
        return self._relaxed_cost_cache[rule]

    def _compute_max_lots(self) -> FloatArray:
        """Return the lot size bounds of the MIP formulations, so that all engines agree."""
        instance = self.instance
        if instance.has("safety_stock"):
            return compute_largest_lots(instance, collect_lot_bounds(instance), instance.demand)
        return compute_remaining_demand(instance.demand)

    def build_plan(self, setups: BoolArray, cost: float) -> Plan:
        """Return the cheapest plan with these setups. `cost` is its cost without `constant`."""
        production = np.zeros((1, len(setups)))
        self.fill_production(setups, production[0])
        return Plan(production, setups[None], cost + self.constant)

    @abstractmethod
    def solve(self, setup_cost: FloatArray, unit_cost: FloatArray, setups: BoolArray) -> float:
        """Fill `setups` with an optimal plan under these costs, and return its cost.

        An infinite setup cost forbids that setup. The result is infinite if there is no plan.
        """

    @abstractmethod
    def run_relax_and_fix(
        self, r: FloatArray, length: int, overlap: int, early: bool, setups: BoolArray
    ) -> float:
        """Fill `setups` by forward Relax-and-Fix, and return the cost, or inf if infeasible.

        A window has `length` periods, and leaves the last `overlap` unfixed. Where optima tie, the
        setup is made if `early` is true, and otherwise omitted.
        """

    @abstractmethod
    def fill_production(self, setups: BoolArray, production: FloatArray) -> None:
        """Fill `production`, which must be all zeros, with the cheapest lots for these setups."""

    # The same heuristic one period at a time, for enumerating ties.

    @abstractmethod
    def initialize(self, r: FloatArray) -> State:
        """Prepare a run with the relaxed unit costs `r`, and return the state before period 0."""

    @abstractmethod
    def prepare_window(self, r: FloatArray, first: int, end: int) -> None:
        """Prepare `iter_transitions` for the window of the periods first..end-1."""

    @abstractmethod
    def iter_transitions(
        self, r: FloatArray, t: int, end: int, state: State
    ) -> Iterator[Transition[State]]:
        """Yield the optimal transitions from `state` in period t of the window ending at `end`."""

    @abstractmethod
    def get_state_key(self, state: State) -> Hashable:
        """Return a hashable key that is equal for equivalent states."""
