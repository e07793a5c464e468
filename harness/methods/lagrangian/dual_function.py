"""The Lagrangian dual function: the optimum of the relaxation at given multipliers."""

from typing import NamedTuple

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.methods.lagrangian import carry_over_paths as paths
from harness.methods.lagrangian.dualized_rows import ABSENT, DualizedRows, LagrangianFormulation
from harness.methods.lagrangian.item_paths import solve_item_paths
from harness.methods.lagrangian.requirements import (
    compute_net_requirements,
    has_optimum_without_surplus,
)
from harness.methods.lagrangian.soft_minimum import compute_soft_negative_part
from harness.methods.lbfgs import dot
from harness.mip.tolerances import LONG_SUM_ERROR


class _ItemSolution(NamedTuple):
    """The items' total cost, and each lot's expected y and expected demand served."""

    value: float
    setup_state: FloatArray
    served: FloatArray


class DualFunction:
    """Solves the single-item subproblems, and sets every other column to its best bound.

    An item only has to meet its net requirements. A lot with a negative reduced unit cost is set to
    its upper bound, unless some optimal plan is known to have no surplus.

    Attributes:
        rows: The dualised rows, and the model's columns.
        magnitude: Each column's typical nonzero value.
        is_fixed: For each column, whether it is a y fixed to 1. If any is, the function's value is
            not a valid bound.
    """

    def __init__(self, formulation: LagrangianFormulation) -> None:
        instance = formulation.instance
        self.rows = rows = DualizedRows(formulation)
        self._requirements = requirements = compute_net_requirements(instance)
        self._allows_surplus = not has_optimum_without_surplus(instance)
        item = instance.plant.route_item
        self._first_route = np.searchsorted(item, np.arange(instance.items + 1))
        self._carry_over = _get_carry_over_columns(formulation)
        self._others = np.setdiff1d(rows.others, self._carry_over)

        # The extra last entry belongs to the index `ABSENT`.
        upper = np.append(rows.upper, 0.0)
        upper[formulation.x] = np.minimum(upper[formulation.x], formulation.largest_lot)
        max_backlog = np.maximum(instance.demand.cumsum(axis=1), requirements.cumsum(axis=1))
        upper[rows.backlog] = np.minimum(upper[rows.backlog], max_backlog)
        upper[ABSENT] = 0.0
        self._upper = upper
        self.is_fixed = np.zeros(len(upper), dtype=bool)
        self._can_produce = (rows.lot != ABSENT) & (upper[rows.setup_state] > 0)

        typical = np.maximum(requirements, instance.demand).mean(axis=1, keepdims=True)
        typical = np.where(typical > 0, typical, formulation.unit)
        magnitude = np.where(np.isfinite(upper), upper, 0.0)
        for columns in (rows.stock, rows.backlog, rows.lost):
            magnitude[columns] = typical
        magnitude[formulation.x] = typical[item]
        self.magnitude = magnitude[:ABSENT]

    def compute_bound(self, multipliers: FloatArray) -> float:
        """Return the lower bound at these multipliers, minus an allowance for rounding error."""
        value, _ = self(multipliers, temperature=0.0)
        rows = self.rows
        cost_magnitudes = np.abs(rows.cost) + np.abs(multipliers) @ abs(rows.matrix)
        cost_to_horizon = cost_magnitudes[rows.stock].sum(axis=1)
        stock_terms = dot(cost_to_horizon, (np.abs(rows.demand) + self._requirements).sum(axis=1))
        terms = (
            dot(cost_magnitudes, self.magnitude)
            + stock_terms
            + dot(np.abs(multipliers), np.abs(rows.rhs))
        )
        return value - LONG_SUM_ERROR * float(terms + abs(value))

    def __call__(self, multipliers: FloatArray, temperature: float) -> tuple[float, FloatArray]:
        """Return the function's value and, if `temperature` > 0, the expected primal solution."""
        rows = self.rows
        reduced_cost, constant = rows.eliminate_stock(rows.cost + multipliers @ rows.matrix)
        reduced_cost = np.append(reduced_cost, 0.0)
        columns = np.zeros(len(reduced_cost))

        upper = self._upper[self._others]
        contribution, probability = compute_soft_negative_part(
            reduced_cost[self._others] * upper, temperature
        )
        columns[self._others] = probability * upper
        value = rows.offset + constant - dot(multipliers, rows.rhs) + contribution.sum()
        value += self._solve_items(reduced_cost, temperature, columns)

        columns = columns[:ABSENT]
        rows.fill_stock(columns)
        return float(value), columns

    def _solve_items(
        self, reduced_cost: FloatArray, temperature: float, columns: FloatArray
    ) -> float:
        """Return the items' total cost, and write their lots, setups and shortages to `columns`."""
        rows = self.rows
        unit_cost = reduced_cost[rows.lot]
        max_lot = self._upper[rows.lot]
        surplus_cost, surplus_probability = np.zeros((2, *max_lot.shape))
        if self._allows_surplus:
            surplus_cost, surplus_probability = compute_soft_negative_part(
                unit_cost * max_lot, temperature
            )
            unit_cost = unit_cost - surplus_cost / np.where(max_lot > 0, max_lot, 1.0)
        setup_cost = np.where(
            self._can_produce, reduced_cost[rows.setup_state] + surplus_cost, np.inf
        )

        solve = self._solve_with_carry_over if self._carry_over else self._solve_with_shortages
        value, setup_state, served = solve(
            setup_cost, unit_cost, reduced_cost, temperature, columns
        )
        columns[rows.setup_state] = setup_state
        columns[rows.lot] = served + surplus_probability * (setup_state * max_lot - served)
        return value

    def _solve_with_shortages(
        self,
        setup_cost: FloatArray,
        unit_cost: FloatArray,
        reduced_cost: FloatArray,
        temperature: float,
        columns: FloatArray,
    ) -> _ItemSolution:
        idle_setup_cost, idle_setup_probability = compute_soft_negative_part(
            setup_cost, temperature
        )
        is_fixed = self.is_fixed[self.rows.setup_state]
        idle_setup_cost[is_fixed] = setup_cost[is_fixed]
        idle_setup_probability[is_fixed] = 1.0

        shortage = _ShortageCosts(self.rows, reduced_cost, self._upper, self._requirements)
        used, served = np.zeros((2, *setup_cost.shape))
        late, unserved = np.zeros((2, *self._requirements.shape))
        value = solve_item_paths(
            self._requirements,
            shortage.backlog_cost,
            shortage.unserved_cost,
            self._first_route,
            setup_cost - idle_setup_cost,
            unit_cost,
            temperature,
            used,
            served,
            late,
            unserved,
        )
        shortage.fill_columns(late, unserved, columns)
        value += float(idle_setup_cost.sum()) + shortage.constant
        return _ItemSolution(value, used + (1 - used) * idle_setup_probability, served)

    def _solve_with_carry_over(
        self,
        setup_cost: FloatArray,
        unit_cost: FloatArray,
        reduced_cost: FloatArray,
        temperature: float,
        columns: FloatArray,
    ) -> _ItemSolution:
        setups, carried, alone = self._carry_over
        column_cost = np.where(self._upper > 0, reduced_cost, np.inf)
        mode_cost = np.empty((len(paths.MODES), *setup_cost.shape))
        mode_cost[paths.IDLE] = np.where(self.is_fixed[self.rows.setup_state], np.inf, 0.0)
        mode_cost[[paths.SET_UP, paths.SET_UP_AND_CARRIED_OUT]] = setup_cost + column_cost[setups]
        mode_cost[paths.CARRIED_IN] = setup_cost + column_cost[carried]
        mode_cost[paths.CARRIED_THROUGH] = mode_cost[paths.CARRIED_IN] + column_cost[alone]

        mode_probability = np.zeros(mode_cost.shape)
        served = np.zeros(setup_cost.shape)
        value = paths.solve_carry_over_paths(
            self._requirements, unit_cost, mode_cost, temperature, mode_probability, served
        )
        columns[setups] = (
            mode_probability[paths.SET_UP] + mode_probability[paths.SET_UP_AND_CARRIED_OUT]
        )
        columns[carried] = (
            mode_probability[paths.CARRIED_IN] + mode_probability[paths.CARRIED_THROUGH]
        )
        columns[alone] = mode_probability[paths.CARRIED_THROUGH]
        return _ItemSolution(value, columns[setups] + columns[carried], served)


def _get_carry_over_columns(formulation: LagrangianFormulation) -> tuple[IntArray, ...]:
    """Return the setup and carry-over columns if the shortest paths can model them, or ().

    They can if each item has one machine, no shortages and no lead time. Otherwise the carry-over
    rows are dualised.
    """
    instance = formulation.instance
    is_supported = (
        len(instance.plant.route_item) == instance.items
        and formulation.backlog is None
        and formulation.lost_sales is None
        and not instance.has("lead_time")
    )
    if is_supported and formulation.carry_over:
        return (formulation.setups, *formulation.carry_over)
    return ()


class _ShortageCosts:
    """The costs of serving a requirement late or never, at given reduced costs.

    An unserved requirement is a lost sale of its own period, backlog until the end of the horizon,
    or a lost sale of a period whose demand stock and receipts could have met. A shortage column
    with a negative reduced cost is set to its upper bound, and then costs nothing more.
    """

    def __init__(
        self,
        rows: DualizedRows,
        reduced_cost: FloatArray,
        upper: FloatArray,
        requirements: FloatArray,
    ) -> None:
        self._rows = rows
        self._at_upper_bound = np.where(reduced_cost < 0, upper, 0.0)
        shortages = np.concatenate((rows.backlog, rows.lost))
        self.constant = float((reduced_cost[shortages] * self._at_upper_bound[shortages]).sum())

        def get_cost(columns: IntArray) -> FloatArray:
            return np.where(columns == ABSENT, np.inf, reduced_cost[columns].clip(min=0))

        self.backlog_cost = get_cost(rows.backlog)
        lost_sales_cost = get_cost(rows.lost)
        cost_to_horizon = self.backlog_cost[:, ::-1].cumsum(axis=1)[:, ::-1]
        other_period_cost = np.where(upper[rows.lost] > requirements, lost_sales_cost, np.inf)
        self._cheapest_period = other_period_cost.argmin(axis=1)
        other_period = np.broadcast_to(
            other_period_cost.min(axis=1, keepdims=True), lost_sales_cost.shape
        )

        option_costs = np.array([lost_sales_cost, cost_to_horizon, other_period])
        self._best_option = option_costs.argmin(axis=0)
        self.unserved_cost = option_costs.min(axis=0)

    def fill_columns(self, late: FloatArray, unserved: FloatArray, columns: FloatArray) -> None:
        """Write the expected backlog and lost sales to `columns`."""
        lost, never, other_period = (
            np.where(self._best_option == option, unserved, 0.0) for option in range(3)
        )
        lost[np.arange(len(lost)), self._cheapest_period] += other_period.sum(axis=1)
        backlog = late + never.cumsum(axis=1)
        for table, amounts in ((self._rows.backlog, backlog), (self._rows.lost, lost)):
            columns[table] = np.where(
                self._at_upper_bound[table] > 0, self._at_upper_bound[table], amounts
            )
