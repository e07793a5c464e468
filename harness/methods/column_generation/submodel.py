"""A facility-location sub-MIP around a plan, with a subset of the items and of their setups."""

from typing import NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.methods.column_generation.pricing import ItemPlans, PricingData
from harness.mip.builder import ModelBuilder, Terms, choose_working_unit
from harness.mip.formulation import Formulation
from harness.mip.tolerances import CORE_LOT_SNAP, ZERO_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import (
    compute_carrying_costs,
    compute_holding_cost_to_end,
    compute_prefix_sums,
)


class ResidualCapacity(NamedTuple):
    """The capacity left to the items of a sub-MIP by all others, as resources x periods."""

    capacity: FloatArray
    overtime_cost: FloatArray  # infinite where overtime is forbidden


class _Arcs(NamedTuple):
    """For each variable z[i, s, t], its item i, production period s and demand period t."""

    item: IntArray
    production_period: IntArray
    demand_period: IntArray


class FacilityLocationSubmodel(Formulation):
    """A sub-MIP whose setups outside `free` are fixed as in `production`. Lot sizes may change.

    z[i, s, t] is the fraction of item i's demand in period t that is produced in period s:

        sum over s of z[i, s, t] = 1            for each demand
        z[i, s, t] <= y[i, s]                   where that setup is free
        processing and setup time <= capacity   plus overtime, where it is allowed

    A lot with a minimum also has a surplus e, which stays in stock to the end:

        min_lot y <= e + sum over t of d[t] z[i, s, t],    e <= M y

    Args:
        items: The items of the model.
        residual: The capacity available to them, and the cost of overtime.
        production: Their lot sizes in the incumbent, as items x periods.
        free: The setups that are binary variables, as items x periods.

    Attributes:
        start: The incumbent's column values, for a warm start.
    """

    def __init__(
        self,
        items: PricingData,
        residual: ResidualCapacity,
        production: FloatArray,
        free: BoolArray,
    ) -> None:
        self._items = items
        self._residual = residual
        self._shape = production.shape
        self._free = free
        self._fixed_setups = (production > 0) & ~free
        cumulative_production = compute_prefix_sums(production)
        cumulative_demand = compute_prefix_sums(items.demand)
        self._arcs = _build_arcs(
            items.demand, self._fixed_setups, free, cumulative_production, cumulative_demand
        )
        self._quantity = items.demand[self._arcs.item, self._arcs.demand_period]  # where z is 1

        # Lot s serves demand t where their intervals of cumulative quantity overlap.
        i, s, t = self._arcs
        overlap = np.minimum(
            cumulative_production[i, s + 1], cumulative_demand[i, t + 1]
        ) - np.maximum(cumulative_production[i, s], cumulative_demand[i, t])
        self._has_minimum = (self._fixed_setups | free) & (items.min_lot > 0)
        surplus = np.diff((cumulative_production - cumulative_demand[:, -1:]).clip(min=0))[
            self._has_minimum
        ]

        builder = ModelBuilder()
        self._add_columns(builder)
        self._add_demand_rows(builder)
        self._add_setup_rows(builder)
        self._add_minimum_rows(builder, surplus)
        has_overtime = self._add_capacity_rows(builder)
        fixed_setup_cost = float(items.setup_cost[self._fixed_setups].sum())
        self.model = builder.build_model(fixed_setup_cost)

        item, period = np.nonzero(free)
        self.groups = {"period": period, "item": item}

        # The incumbent, with its lots consumed first in, first out.
        fractions = overlap.clip(min=0) / self._quantity
        excess = (
            items.compute_loads(ItemPlans.from_production(production)).sum(axis=0)
            - residual.capacity
        )
        start = (fractions, production[free] > 0, surplus, excess[has_overtime].clip(min=0))
        self._unit = builder.unit
        self.start = np.concatenate(start) / builder.unit

    def _add_columns(self, builder: ModelBuilder) -> None:
        """Add a z for each arc, and a y for each free setup."""
        items = self._items
        i, s, t = self._arcs
        unit_cost = items.unit_cost[i, s] + compute_carrying_costs(items.holding_cost, i, s, t)
        self._z = builder.add_columns(self._quantity * unit_cost, 1.0)
        self._y = np.full(self._shape, -1)  # -1 where a setup has no column
        self._y[self._free] = builder.add_columns(items.setup_cost[self._free], 1.0, integer=True)

    def _add_demand_rows(self, builder: ModelBuilder) -> None:
        """Add the rows sum over s of z[i, s, t] = 1."""
        i, _, t = self._arcs
        row = (self._items.demand > 0).cumsum().reshape(self._shape) - 1
        builder.add_rows([Terms(row[i, t], self._z)], np.ones(row.max() + 1), equal=True)

    def _add_setup_rows(self, builder: ModelBuilder) -> None:
        """Add the rows z[i, s, t] - y[i, s] <= 0."""
        i, s, _ = self._arcs
        from_free_setups = np.flatnonzero(self._free[i, s])
        z = self._z[from_free_setups]
        y = self._y[i, s][from_free_setups]
        row = np.arange(len(z))
        builder.add_rows([Terms(row, z), Terms(row, y, -1.0)], np.zeros(len(row)))

    def _add_minimum_rows(self, builder: ModelBuilder, incumbent_surplus: FloatArray) -> None:
        """Add the surplus columns e and the minimum lot rows. For a fixed setup, y is 1."""
        items = self._items
        has_minimum = self._has_minimum
        min_lot = items.min_lot[has_minimum]
        unit = 2.0 ** np.round(np.log2(min_lot))
        cost = items.unit_cost + compute_holding_cost_to_end(items.holding_cost)
        self._surplus = builder.add_columns(cost[has_minimum], unit=unit)

        i, s, _ = self._arcs
        row = np.arange(len(min_lot))
        is_free = self._free[has_minimum]
        y = self._y[has_minimum][is_free]
        lots = Terms(np.ravel_multi_index((i, s), self._shape), self._z, -self._quantity)
        terms = [
            lots.select_rows(has_minimum),
            Terms(row, self._surplus, -1.0),
            Terms(row[is_free], y, min_lot[is_free]),
        ]
        builder.add_rows(terms, np.where(is_free, 0.0, -min_lot), unit=unit)

        big_m = np.maximum(min_lot, incumbent_surplus)[is_free]
        row = np.arange(len(y))
        terms = [Terms(row, self._surplus[is_free]), Terms(row, y, -big_m)]
        builder.add_rows(terms, np.zeros(len(y)), unit=unit[is_free])

    def _add_capacity_rows(self, builder: ModelBuilder) -> BoolArray:
        """Add the overtime columns and the capacity rows, and return where overtime is allowed.

        processing time + time of free setups - overtime <= capacity - time of fixed setups
        """
        items = self._items
        residual = self._residual
        cells = np.arange(residual.capacity.size).reshape(residual.capacity.shape)
        lot_for_lot_loads = items.compute_loads(ItemPlans.from_production(items.demand)).sum(axis=0)
        resource_units = np.array([choose_working_unit(loads) for loads in lot_for_lot_loads])[
            :, None
        ]

        has_overtime = np.isfinite(residual.overtime_cost)
        overtime_units = np.broadcast_to(resource_units, cells.shape)[has_overtime]
        overtime = builder.add_columns(residual.overtime_cost[has_overtime], unit=overtime_units)

        # Each time has a row for each variable, and a column for each resource.
        i, s, _ = self._arcs
        processing_time = items.unit_time[i, :, s] * self._quantity[:, None]
        item, period = np.nonzero(self._free)
        setup_time = items.setup_time[item, :, period]
        with_surplus, production_periods = np.nonzero(self._has_minimum)
        surplus_time = items.unit_time[with_surplus, :, production_periods]
        load = [
            Terms(cells.T[s], self._z[:, None], processing_time),
            Terms(cells.T[period], self._y[self._free][:, None], setup_time),
            Terms(cells.T[production_periods], self._surplus[:, None], surplus_time),
            Terms(cells[has_overtime], overtime, -1.0),
        ]
        fixed_setup_time = (items.setup_time * self._fixed_setups[:, None]).sum(axis=0)
        builder.add_rows(load, residual.capacity - fixed_setup_time, unit=resource_units)
        return has_overtime

    def build_plan(self, columns: FloatArray, cost: float | None) -> Plan:
        i, s, t = self._arcs
        y = self._y[i, s]
        is_set_up = (y < 0) | (columns[y] > 0.5)  # a fixed setup has no column
        z = columns[self._z]
        fractions = np.where(is_set_up & (z > ZERO_TOLERANCE), z, 0)

        # Remove solver noise: meet each demand exactly, and round nearly integral lots.
        fraction_met = np.zeros(self._shape)
        np.add.at(fraction_met, (i, t), fractions)
        production = np.zeros(self._shape)
        np.add.at(production, (i, s), fractions / fraction_met[i, t] * self._quantity)

        is_produced = self._fixed_setups | (columns[self._y] > 0.5)
        production[self._has_minimum] += (columns * self._unit)[self._surplus].clip(min=0)
        raised = np.maximum(production, self._items.min_lot)
        production[self._has_minimum] = np.where(is_produced, raised, 0.0)[self._has_minimum]
        rounded = production.round()
        is_integer = np.isclose(production, rounded, rtol=CORE_LOT_SNAP, atol=0)
        production = np.where(is_integer, rounded, production)
        return Plan(production, production > 0, cost)

    def get_integer_values(self, plan: Plan) -> FloatArray:
        return plan.setups[self._y >= 0].astype(np.float64)


def _build_arcs(
    demand: FloatArray,
    fixed: BoolArray,
    free: BoolArray,
    cumulative_production: FloatArray,
    cumulative_demand: FloatArray,
) -> _Arcs:
    """Return the arcs from the fixed and the free setups to the demands that they may serve.

    To keep the model small, a demand reaches back over only two fixed setups, or to the first lot
    that serves it in the incumbent if that is earlier. The cumulative quantities are those before
    each period, with a leading 0.
    """
    items = []
    production_periods = []
    demand_periods = []
    fixed_count = fixed.cumsum(axis=1)
    for item in range(len(demand)):
        second_last_fixed = np.searchsorted(fixed_count[item], fixed_count[item] - 1)
        first_unit_due = cumulative_demand[item, :-1] + ZERO_TOLERANCE * demand[item]
        first_lot_used = np.searchsorted(cumulative_production[item, 1:], first_unit_due, "right")

        sources = np.flatnonzero(fixed[item] | free[item])
        demands = np.flatnonzero(demand[item])
        earliest = np.minimum(second_last_fixed, first_lot_used)[demands]
        may_serve = (sources[:, None] <= demands) & (sources[:, None] >= earliest)
        source_index, demand_index = np.nonzero(may_serve)

        items.append(np.full(len(source_index), item))
        production_periods.append(sources[source_index])
        demand_periods.append(demands[demand_index])
    return _Arcs(
        np.concatenate(items), np.concatenate(production_periods), np.concatenate(demand_periods)
    )
