"""The items' data as the arrays that the pricing problems need."""

from typing import Any, NamedTuple, cast

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.methods.column_generation.pricing_kernels import (
    compute_setup_penalties,
    solve_pricing_problems,
)
from harness.mip.tolerances import LONG_SUM_ERROR
from harness.problems.lot_sizing.data.quantities import compute_net_demand
lazy from harness.problems.lot_sizing.instance import Instance


class ItemPlans(NamedTuple):
    """Single-item plans, as plans x periods. A convex combination has fractional setups."""

    production: FloatArray
    setups: Any

    @classmethod
    def from_production(cls, production: FloatArray) -> ItemPlans:
        """Return the plans with these lots, and a setup wherever production is positive."""
        return cls(production, production > 0)

    def select(self, rows: IntArray) -> ItemPlans:
        """Return the plans in these rows."""
        return ItemPlans(self.production[rows], self.setups[rows])


class PricingData(NamedTuple):
    """The demands, costs and times of a set of items, on the capacitated resources.

    The demand is net demand, and costs exclude the unavoidable holding cost. The methods take
    `duals` as resources x periods, and `plans` with one row per item.
    """

    # Items x periods.
    demand: FloatArray
    setup_cost: FloatArray
    holding_cost: FloatArray
    unit_cost: FloatArray
    min_lot: FloatArray
    # Items x resources x periods.
    unit_time: FloatArray
    setup_time: FloatArray

    @classmethod
    def from_instance(cls, instance: Instance) -> PricingData:
        """Return all the items of an instance, in the contiguous arrays that kernels need."""
        plant = instance.plant
        unit_time = plant.unit_time[plant.limited].swapaxes(0, 1)
        setup_time = plant.setup_time[plant.limited].swapaxes(0, 1)
        return cls(
            demand=np.ascontiguousarray(compute_net_demand(instance)),
            setup_cost=np.ascontiguousarray(instance.setup_cost),
            holding_cost=np.ascontiguousarray(instance.holding_cost),
            unit_cost=np.ascontiguousarray(instance.unit_cost),
            min_lot=np.zeros(instance.demand.shape)
            if instance.min_lot is None
            else instance.min_lot,
            unit_time=np.ascontiguousarray(unit_time),
            setup_time=np.ascontiguousarray(setup_time),
        )

    def select(self, items: IntArray) -> PricingData:
        """Return the items with these indices, in that order."""
        return PricingData(*(array[items] for array in self))

    def drop_costs(self) -> PricingData:
        """Return the same items with zero costs, so that only their dual-weighted load counts."""
        zeros = np.zeros_like(self.demand)
        return self._replace(setup_cost=zeros, holding_cost=zeros, unit_cost=zeros)

    def solve_pricing(self, duals: FloatArray, fixed: FloatArray) -> ItemPlans:
        """Return each item's optimal plan when its capacity use is charged at `duals`.

        `fixed` is items x periods: 1 where there must be a setup, 0 where there must be none,
        and NaN elsewhere.
        """
        demand, setup_cost, holding_cost, unit_cost, min_lot = self._build_kernel_arguments(duals)
        setup_cost[fixed == 1] = 0.0
        setup_cost[fixed == 0] = np.inf
        production = np.empty_like(demand)
        solve_pricing_problems(demand, setup_cost, holding_cost, unit_cost, min_lot, production)
        return ItemPlans(production, (production > 0) | (fixed == 1))

    def compute_penalties(self, duals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the increase in Lagrangian cost from forcing, and from forbidding, each setup.

        Both are items x periods.
        """
        setup_penalty = np.empty_like(self.demand)
        no_setup_penalty = np.empty_like(self.demand)
        compute_setup_penalties(
            *self._build_kernel_arguments(duals), setup_penalty, no_setup_penalty
        )
        return setup_penalty, no_setup_penalty

    def enforce_minimum_lots(self, production: FloatArray) -> FloatArray:
        """Return the lots with each raised to its minimum, and the later ones lowered to match."""
        if not self.min_lot.any():
            return production.copy()
        raised = np.zeros_like(production)
        surplus = np.zeros(len(production))  # over the cumulative `production`
        for t, lots in enumerate(production.T):
            needed = lots - surplus
            is_produced = needed > LONG_SUM_ERROR * lots
            raised[is_produced, t] = np.maximum(needed, self.min_lot[:, t])[is_produced]
            surplus = np.maximum(raised[:, t] - needed, 0.0)
        return raised

    def compute_costs(self, plans: ItemPlans) -> FloatArray:
        """Return the setup, unit and holding costs of each item's plan, summed over the periods."""
        stock = (plans.production - self.demand).cumsum(axis=1)
        stock[np.abs(stock) <= LONG_SUM_ERROR * self.demand.sum(axis=1, keepdims=True)] = 0.0
        production_cost = self.setup_cost * plans.setups + self.unit_cost * plans.production
        return cast(FloatArray, (production_cost + self.holding_cost * stock).sum(axis=1))

    def compute_loads(self, plans: ItemPlans) -> FloatArray:
        """Return the capacity that the plans use, as items x resources x periods."""
        processing_time = self.unit_time * plans.production[:, None]
        return cast(FloatArray, processing_time + self.setup_time * plans.setups[:, None])

    def compute_lagrangian_costs(self, plans: ItemPlans, duals: FloatArray) -> FloatArray:
        """Return the cost of each item's plan, plus its load weighted by `duals`."""
        return self.compute_costs(plans) + (self.compute_loads(plans) * duals).sum(axis=(1, 2))

    def _build_kernel_arguments(
        self, duals: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return the kernels' d, f, h, c and m. f and c are new arrays that include the duals."""
        setup_cost = self.setup_cost + (self.setup_time * duals).sum(axis=1)
        unit_cost = self.unit_cost + (self.unit_time * duals).sum(axis=1)
        return self.demand, setup_cost, self.holding_cost, unit_cost, self.min_lot.min(axis=1)
