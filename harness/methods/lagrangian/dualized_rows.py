"""The aggregated formulation, split into the stock balance and the dualised rows."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from harness.base.arrays import FloatArray, IntArray
from harness.methods.lagrangian.requirements import get_arrival_periods
from harness.methods.lbfgs import dot
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.formulations.aggregated import Aggregated
from harness.problems.lot_sizing.instance import Instance
from harness.problems.problem import ModelChoice

ABSENT = -1  # a column index that means no column
_MAX_INDICATOR_BOUND = 2
_PROPAGATION_ROUNDS = 2  # one indicator may be bounded by another


class LagrangianFormulation(Aggregated):
    """The aggregated formulation, without the rows that are useless to dualise.

    Attributes:
        backlog_columns: Items x periods: the backlog's column indices, or `ABSENT`. A component
            also has a backlog, at no cost, of at most the dependent demand of its parents' backlog.
    """

    allows_subtours = True

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, ModelChoice("aggregated", "tight"))

    def add_balance(self) -> None:
        super().add_balance()
        instance = self.instance
        self.backlog_columns = backlog = _tabulate_columns(self.backlog, self.cells.shape)
        if not (self.backlog and instance.bill_of_materials):
            return

        allows_backlog = (self.level > 0)[:, None] & (backlog != ABSENT).any(axis=0)
        unit = np.broadcast_to(self.unit, backlog.shape)[allows_backlog]
        backlog[allows_backlog] = self.builder.add_columns(np.zeros(len(unit)), unit=unit)
        terms = [Terms(self.cells, backlog)]
        for parent, component, quantity in instance.bill_of_materials.list_links():
            parent_backlog = backlog[parent, get_arrival_periods(instance, parent)]
            exists = parent_backlog != ABSENT
            terms.append(Terms(self.cells[component, exists], parent_backlog[exists], -quantity))
        rows = [term.select_rows(allows_backlog) for term in terms]
        self.builder.add_rows(rows, np.zeros(len(unit)), unit=unit)


class DualizedRows:
    """The model in original units, with each stock variable expressed as a cumulative flow.

        minimise    cost @ v + offset
        subject to  matrix @ v <= rhs, or = rhs where a multiplier may be negative
                    stock = the running sum over the periods of (flow @ v - demand)
                    0 <= v <= upper, for the columns other than the stock

    The stock's own bounds are among the rows. Rows that could make the bound infinite are left out.

    Attributes:
        min_multiplier: Each row's lowest multiplier.
        max_multiplier: Each row's highest multiplier, above which overtime or another unbounded
            column would have a negative reduced cost.
        stock: Items x periods: the columns of the stock.
        backlog: The same for the backlog, or `ABSENT`.
        lost: The same for the lost sales.
        lot: Routes x periods: the column of the lot that arrives in each period, or `ABSENT`.
        setup_state: The same for that lot's y.
        others: All remaining columns.
    """

    def __init__(self, formulation: LagrangianFormulation) -> None:
        model = formulation.model
        unit = formulation.builder.unit
        self.cost = model.cost / unit
        self.upper = model.upper * unit
        self.offset = model.offset
        matrix = csr_array(model.matrix @ diags_array(1 / unit))
        self._find_columns(formulation)

        balance = formulation.balance_rows
        item_unit = np.repeat(formulation.unit[:, 0], formulation.instance.periods)
        is_flow = np.ones(len(unit))
        is_flow[self.stock] = 0.0
        self.flow = csr_array(diags_array(item_unit) @ matrix[balance] @ diags_array(is_flow))
        self.demand = (model.row_upper[balance] * item_unit).reshape(self.stock.shape)

        rows = np.setdiff1d(np.arange(matrix.shape[0]), balance)
        stock_rows = eye_array(len(unit), format="csr")[self.stock.ravel()]
        max_stock = self.upper[self.stock.ravel()]
        self.matrix = csr_array(vstack([matrix[rows], -stock_rows, stock_rows]))
        self.rhs = np.concatenate((model.row_upper[rows], np.zeros(len(max_stock)), max_stock))
        self.min_multiplier = np.zeros(len(self.rhs))
        self.min_multiplier[: len(rows)][model.row_lower[rows] == model.row_upper[rows]] = -np.inf
        self.max_multiplier = np.full(len(self.rhs), np.inf)
        self._bound_indicators()
        self._eliminate_unbounded_columns()

    def _find_columns(self, formulation: LagrangianFormulation) -> None:
        instance = formulation.instance
        self.stock = formulation.stock
        self.backlog = formulation.backlog_columns
        self.lost = _tabulate_columns(formulation.lost_sales, self.stock.shape)

        route, arrival = np.indices(formulation.x.shape)
        start = arrival - get_lead_times(instance)[instance.plant.route_item, None]
        self.lot = np.where(start >= 0, formulation.x[route, start.clip(min=0)], ABSENT)
        self.setup_state = np.where(start >= 0, formulation.y[route, start.clip(min=0)], ABSENT)

        item_columns = (self.stock, self.backlog, self.lost, self.lot, self.setup_state)
        self.others = np.setdiff1d(
            np.arange(len(self.cost)), np.concatenate(item_columns, axis=None)
        )

    def _bound_indicators(self) -> None:
        """Derive upper bounds for the remaining columns that a row limits to small values."""
        equations = self.min_multiplier < 0
        matrix = csr_array(vstack([self.matrix, -self.matrix[equations]]))
        side = np.concatenate((self.rhs, -self.rhs[equations]))
        negative_part = matrix.minimum(0)
        for _ in range(_PROPAGATION_ROUNDS):
            unbounded = self.others[np.isinf(self.upper[self.others])]
            slack = side - negative_part @ self.upper
            entries = matrix[:, unbounded].maximum(0).tocoo()
            row, column = entries.coords
            implied_bound = np.full(len(unbounded), np.inf)
            np.minimum.at(implied_bound, column, slack[row] / entries.data)
            self.upper[unbounded] = np.where(
                implied_bound <= _MAX_INDICATOR_BOUND, implied_bound.clip(min=0), np.inf
            )

    def _eliminate_unbounded_columns(self) -> None:
        """Keep the reduced cost of every column without an upper bound nonnegative.

        A singleton column bounds its row's multiplier. The rows of any other are dropped.
        """
        unbounded = self.others[np.isinf(self.upper[self.others])]
        entries = self.matrix[:, unbounded].tocoo()
        row, column = entries.coords
        is_singleton = np.bincount(column, minlength=len(unbounded))[column] == 1
        break_even = -self.cost[unbounded][column] / entries.data
        is_negative = entries.data < 0
        np.minimum.at(
            self.max_multiplier,
            row[is_singleton & is_negative],
            break_even[is_singleton & is_negative],
        )
        np.maximum.at(
            self.min_multiplier,
            row[is_singleton & ~is_negative],
            break_even[is_singleton & ~is_negative],
        )
        self.others = np.setdiff1d(self.others, unbounded)  # they stay at 0

        keep_mask = np.isfinite(self.rhs)
        keep_mask[row[~is_singleton]] = False
        self.matrix = self.matrix[keep_mask]
        self.rhs = self.rhs[keep_mask]
        self.min_multiplier = self.min_multiplier[keep_mask]
        self.max_multiplier = self.max_multiplier[keep_mask]

    def eliminate_stock(self, reduced_cost: FloatArray) -> tuple[FloatArray, float]:
        """Return the linear function with the stock substituted out, and its constant term."""
        cost_to_horizon = reduced_cost[self.stock][:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
        substituted = reduced_cost + cost_to_horizon @ self.flow
        substituted[self.stock] = 0.0
        return substituted, -dot(cost_to_horizon, self.demand.ravel())

    def fill_stock(self, columns: FloatArray) -> None:
        """Set the stock that the other columns imply. It may be negative."""
        change = (self.flow @ columns).reshape(self.stock.shape) - self.demand
        columns[self.stock] = change.cumsum(axis=1)


def _tabulate_columns(terms: Terms | None, shape: tuple[int, ...]) -> IntArray:
    table = np.full(shape, ABSENT)
    if terms is not None:
        cell, column, _ = terms.flatten()
        table.flat[cell] = column
    return table
