"""LNS guided by reduced costs, which repairs the master LP's solution and then improves it.

It frees the setups with the lowest regret: the increase in an item's Lagrangian cost from flipping
the setup. The main loop is in `lns/search.py`.
"""

from typing import cast

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.methods.column_generation.column_generation import ColumnGeneration
from harness.methods.column_generation.pricing import ItemPlans
from harness.methods.column_generation.submodel import FacilityLocationSubmodel, ResidualCapacity
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.lns.search import LargeNeighbourhoodSearch, SubmodelTimeLimit
from harness.methods.mip_method import RandomizedMethod
from harness.mip.subproblem import Deadline, SolveResult
from harness.mip.tolerances import COST_TOLERANCE, OVERLOAD_TOLERANCE, TIE_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan

# The number of items sampled into a sub-MIP, besides those with free setups.
_SUBMODEL_ITEMS = 30

# The penalty for forbidden overtime. It is proportional to the duals, so that overload moves toward
# periods with residual capacity.
_PENALTY_FACTOR = 5
_MIN_PENALTY = 100  # in dual units; about the cost of a typical item's capacity use
_PENALTY_GROWTH = 1.5  # after a sub-MIP that repaired nothing


# Selection of the free setups. A lognormal factor on each item's scores diversifies the sub-MIPs.
_ITEM_SPREAD = 0.5
_ITEM_SPREAD_AMONG_ITEMS = 1.5  # so wide that a few items take all the free setups
_RANK_OFFSET = 1 / 4  # of the size, without which the first ranks would be freed every time
_MIN_SPAN = 3  # periods
_MAX_HALF_SPANS = 4  # from the centre, beyond which the factor would overflow
_BASE_WEIGHT_FRACTION = 1 / 4  # of the mean, added to each period's weight as the centre
_MIN_WEIGHT = 1e-12  # so that the weights can be normalised


class ReducedCostLns(LargeNeighbourhoodSearch):
    """An LNS that starts from the master LP's solution in `relaxation`.

    That solution may overload resources without overtime. Until the plan is feasible, `cost`
    includes a penalty on the overload, which rises whenever a sub-MIP gives no improvement.

    Attributes:
        relaxation: The solved master LP.
        bound: The best lower bound on the optimum.
        is_infeasible: Whether the full model was proven infeasible.
    """

    neighbourhoods = ("periods", "items")

    def __init__(self, relaxation: ColumnGeneration, method: RandomizedMethod) -> None:
        super().__init__(method, SubmodelTimeLimit())
        self.relaxation = relaxation
        self._items = relaxation.items
        self._setup_penalty, self._no_setup_penalty = relaxation.items.compute_penalties(
            relaxation.duals
        )
        nothing_fixed = np.full(relaxation.lp_solution.production.shape, np.nan)
        optimal_plans = self._items.solve_pricing(relaxation.duals, nothing_fixed)
        self._min_lagrangian_costs = self._items.compute_lagrangian_costs(
            optimal_plans, relaxation.duals
        )

        # The current plan, with each item's cost and loads.
        self._production = self._items.enforce_minimum_lots(relaxation.lp_solution.production)
        self.variable_count = self._production.size
        plans = ItemPlans.from_production(self._production)
        self._costs = self._items.compute_costs(plans)
        self._loads = self._items.compute_loads(plans)

        self._forbids_overtime = np.isinf(relaxation.overtime_cost)
        self._overload_penalty = (
            _PENALTY_FACTOR * relaxation.duals + _MIN_PENALTY * relaxation.dual_unit
        )
        self.is_infeasible = False
        self.bound = relaxation.bound
        self._evaluate()

    @property
    def is_feasible(self) -> bool:
        """Whether the current plan uses overtime only where it is allowed."""
        return not self._overloaded.any()

    @property
    def plan(self) -> Plan:
        """The current plan, which is valid only if `is_feasible`."""
        return Plan(self._production, self._production > 0, self.cost)

    def run_and_record(self, deadline: Deadline, incumbents: IncumbentTrace) -> None:
        """Search until the deadline, and record the cost of each improved feasible plan."""
        self.run(deadline, lambda: incumbents.record(self.cost if self.is_feasible else None))

    def _evaluate(self) -> None:
        """Compute the current plan's overload and cost, and whether it attains the bound."""
        relaxation = self.relaxation
        load = self._loads.sum(axis=0)
        self._excess = (load - relaxation.capacity).clip(min=0)
        self._overloaded = self._forbids_overtime & (self._excess > OVERLOAD_TOLERANCE * load)
        self._excess[self._forbids_overtime & ~self._overloaded] = 0.0

        penalties = np.where(
            self._forbids_overtime, self._overload_penalty, relaxation.overtime_cost
        )
        # Once the plan is feasible, no sub-MIP may overload a resource again.
        self._overtime_cost = relaxation.overtime_cost if self.is_feasible else penalties
        self.cost = float(self._costs.sum() + (penalties * self._excess).sum()) + relaxation.offset
        self.is_solved = self.is_feasible and self.cost <= relaxation.bound * (1 + COST_TOLERANCE)

    def improve(self, neighbourhood: str, size: int, deadline: Deadline) -> SolveResult:
        is_full_model = size >= self.variable_count
        is_repairing = not self.is_feasible
        free = (
            np.ones(self._production.shape, dtype=bool)
            if is_full_model
            else self._select_free_setups(neighbourhood, size)
        )
        items_with_free_setups = np.flatnonzero(free.any(axis=1))
        items = self._add_extra_items(items_with_free_setups)
        if is_full_model:
            residual = ResidualCapacity(self.relaxation.capacity, self.relaxation.overtime_cost)
        else:
            residual = self._compute_residual_capacity(items)
        submodel = FacilityLocationSubmodel(
            self._items.select(items), residual, self._production[items], free[items]
        )

        # The full model forbids overload, so an overloaded plan cannot warm-start it.
        is_cold_start = is_full_model and is_repairing
        result = self.solve_submodel(submodel, None if is_cold_start else submodel.start, deadline)
        if solution := result.solution:
            gain = submodel.model.cost @ submodel.start - solution.objective
            if is_cold_start or gain > TIE_TOLERANCE * self.cost:
                self.replace_lots(
                    items, submodel.build_plan(solution.columns, solution.objective).production
                )
            elif is_repairing:
                self._overload_penalty *= _PENALTY_GROWTH
                self._evaluate()

        if is_full_model and result.solution:
            self.bound = max(self.bound, result.bound + self.relaxation.offset)
        self.is_infeasible = is_full_model and result.termination_status == "infeasible"
        self.is_solved |= is_full_model and result.termination_status in ("optimal", "infeasible")
        return result

    def _compute_residual_capacity(self, items: IntArray) -> ResidualCapacity:
        """Return the capacity that the other items leave to these items."""
        load_of_items = self._loads[items].sum(axis=0)
        load_of_others = self._loads.sum(axis=0) - load_of_items
        remaining = self.relaxation.capacity - load_of_others
        # Rounding must not make the plan itself infeasible.
        return ResidualCapacity(
            np.maximum(remaining, load_of_items - self._excess), self._overtime_cost
        )

    def replace_lots(self, items: IntArray, production: FloatArray) -> None:
        """Replace the lots of these items in the current plan."""
        replaced = self._items.select(items)
        plans = ItemPlans.from_production(production)
        self._production[items] = production
        self._costs[items] = replaced.compute_costs(plans)
        self._loads[items] = replaced.compute_loads(plans)
        self._evaluate()

    def _select_free_setups(self, neighbourhood: str, size: int) -> BoolArray:
        """Select about `size` setups with low regret, around a period or among a few items.

        Returns:
            Whether each setup is free, as items x periods.
        """
        items = len(self._production)
        regret = np.where(self._production > 0, self._no_setup_penalty, self._setup_penalty)
        rank = np.empty(regret.size)
        rank[np.argsort(regret, axis=None, kind="stable")] = np.arange(regret.size)

        score = rank.reshape(regret.shape) + size * _RANK_OFFSET
        score *= self.rng.lognormal(0, _ITEM_SPREAD, (items, 1))
        if neighbourhood == "periods" or not self.is_feasible:
            score *= self._sample_period_factors()
        else:
            score *= self.rng.lognormal(0, _ITEM_SPREAD_AMONG_ITEMS, (items, 1))
        highest_free_score = np.partition(score, size, axis=None)[size]
        return cast(BoolArray, score <= highest_free_score)

    def _sample_period_factors(self) -> FloatArray:
        """Return a factor for each period's scores that favours a span of random length.

        At d half-spans from the centre it is exp(d^4 / 4): flat within the span, and steep beyond.
        """
        periods = self._production.shape[1]
        max_span = max(periods // 2, _MIN_SPAN)
        span = self.rng.integers(_MIN_SPAN, max_span + 1)
        half_spans = np.abs(np.arange(periods) - self._draw_centre()) / span * 2
        return cast(FloatArray, np.exp(np.minimum(half_spans, _MAX_HALF_SPANS) ** 4 / 4))

    def _draw_centre(self) -> int:
        """Sample a period, weighted by overload, or else by unused capacity value and regret."""
        weights = self._overloaded.sum(axis=0).astype(float)
        if not weights.any():
            idle_time = (self.relaxation.capacity - self._loads.sum(axis=0)).clip(min=0)
            waste = (idle_time * self.relaxation.duals).sum(axis=0)
            regret = np.where(self._production > 0, self._setup_penalty, self._no_setup_penalty)
            # Halved, since a setup in the wrong period is regretted there and in the right one.
            weights = waste + regret.clip(0, self.cost).sum(axis=0) / 2
            weights += weights.mean() * _BASE_WEIGHT_FRACTION + _MIN_WEIGHT
        return int(self.rng.choice(len(weights), p=weights / weights.sum()))

    def _add_extra_items(self, items: IntArray) -> IntArray:
        """Return `items`, plus further items whose lot sizes may change while their setups stay.

        An item's sampling weight is the excess of its Lagrangian cost over its pricing optimum.
        """
        count = len(self._production)
        if count <= _SUBMODEL_ITEMS:
            return np.arange(count)

        lagrangian_costs = self._costs + (self._loads * self.relaxation.duals).sum(axis=(1, 2))
        excess_costs = (lagrangian_costs - self._min_lagrangian_costs).clip(min=0)
        weights = excess_costs + COST_TOLERANCE * (self.cost + 1)
        extra_items = self.rng.choice(
            count, _SUBMODEL_ITEMS, replace=False, p=weights / weights.sum()
        )
        return np.union1d(items, extra_items)
