"""(l,S) inequalities on echelon stock (Pochet and Wolsey, 2006), as rows of the aggregated model.

An item's echelon stock is its own, plus the units contained in the stock of its successors. Its
echelon demand and backlog are summed likewise, shifted by the lead times along each path.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np
lazy from scipy.sparse import csr_array, vstack

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.builder import Terms
from harness.mip.formulation import Cuts
from harness.mip.tolerances import ECHELON_CUT_VIOLATION
from harness.problems.lot_sizing.feature import Property
from harness.problems.lot_sizing.formulations.ls_inequalities import (
    DemandSums,
    Inequality,
    RelaxedPlan,
    find_most_violated,
)
from harness.problems.lot_sizing.partial_formulation import PartialFormulation
from harness.problems.lot_sizing.support import Support

# How far l may lie beyond the last period with an integer setup. Lots rarely last longer.
_MAX_PERIODS_AFTER_WINDOW = 8


class EchelonInequalities:
    """For an item, a period l and a set S of periods up to l,

        the sum over t in S of (x[t] - D(t..l) y[t] - B[t-1]) <= E[l],

    where D, B and E are the item's echelon demand, backlog and stock. x and y are summed over
    its machines. An inequality is valid if the y of its S are integer, whatever the others are.
    """

    # The inequalities state that all production is demanded or in stock. Extra inflow keeps them
    # valid.
    support = Support(
        relies_on=frozenset({Property.FIXED_CAPACITY, Property.NO_OTHER_OUTFLOW}),
        handles=frozenset(
            {"overtime_cost", "backlog_cost", "final_backlog", "bill_of_materials", "lead_time"}
        ),
        accepts_extra_rows=True,
    )

    def __init__(self, model: PartialFormulation) -> None:
        self._builder = model.builder
        self._cells = cells = model.cells
        self._lot_bounds = model.lot_bounds
        self._unit = model.unit[:, 0]

        # Matrices from the solver's columns to each cell's value.
        cell_of_lot = cells[model.instance.plant.route_item]
        production = self._build_cell_matrix(Terms(cell_of_lot, model.x))
        self._ready = self._build_cell_matrix(Terms(cell_of_lot, model.y))
        at_the_end = self._build_echelon_matrix(shift=0)
        at_the_start = self._build_echelon_matrix(shift=-1)
        stock = at_the_end @ self._build_cell_matrix(Terms(cells, model.stock))
        if model.backlog:
            production -= at_the_start @ self._build_cell_matrix(model.backlog)
        self._values = vstack([production, self._ready, stock], format="csr")  # a `RelaxedPlan`

        cumulative_demand = model.instance.demand.cumsum(axis=1).ravel()
        self._demand = DemandSums(
            before=(at_the_start @ cumulative_demand).reshape(cells.shape),
            through=(at_the_end @ cumulative_demand).reshape(cells.shape),
        )

    def _build_cell_matrix(self, terms: Terms) -> csr_array:
        """Return the matrix that maps the solver's columns to the value of `terms` in each cell."""
        matrix, _ = self._builder.build_rows([terms], np.zeros(self._cells.shape), 1.0)
        return matrix

    @cached_property
    def _uses(self) -> list[dict[tuple[int, int], float]]:
        """For each component, how much of it is in a unit of each item, itself included.

        The keys are (item, lag). The lag is the periods from making the component until that item
        is in stock, along one path through the bill.
        """
        lead_time = self._lot_bounds.lead_time.tolist()
        bill = self._lot_bounds.bill
        links = bill.list_links() if bill else []
        uses = [defaultdict(float, {(item, lag): 1.0}) for item, lag in enumerate(lead_time)]
        for parent, component, quantity in links:
            for (item, lag), amount in uses[parent].items():
                uses[component][item, lag + lead_time[component]] += quantity * amount
        return list(uses)

    def _build_echelon_matrix(self, shift: int) -> csr_array:
        """Return the cells x cells matrix that maps the items' values to their echelon values:

            echelon[i, t] = the sum over i's uses of amount x value[item, t + lag + shift]

        A period past the end counts as the last, and one before the start adds nothing.
        """
        table = []
        for owner, uses in enumerate(self._uses):
            table += [(owner, *item_and_lag, units) for item_and_lag, units in uses.items()]
        component, item, lag, amount = map(np.array, zip(*table, strict=True))

        last = self._cells.shape[1] - 1
        period = np.minimum(np.arange(last + 1) + lag[:, None] + shift, last)  # uses x periods
        entries = amount[:, None] * (period >= 0)
        rows = self._cells[component].ravel()
        columns = self._cells[item[:, None], period].ravel()
        shape = (self._cells.size, self._cells.size)
        return csr_array((entries.ravel(), (rows, columns)), shape=shape)

    def find_violated(self, columns: FloatArray, span: int) -> list[Inequality]:
        """Return the most violated inequality of each item and l, with S within `span` periods."""
        tolerance = ECHELON_CUT_VIOLATION * self._unit
        return list(find_most_violated(self._evaluate(columns), self._demand, span, tolerance))

    def separate_window(self, columns: FloatArray, is_integer: BoolArray) -> Cuts | None:
        """Return violated inequalities whose y are all in the column mask `is_integer`, or None."""
        is_in_window = (self._ready @ ~is_integer == 0).reshape(self._cells.shape)
        periods = np.flatnonzero(is_in_window.any(axis=0))
        if not len(periods):
            return None
        plan = self._evaluate(columns)
        plan.production[~is_in_window] = -np.inf  # which keeps these cells out of S
        end = min(periods[-1] + 1 + _MAX_PERIODS_AFTER_WINDOW, self._cells.shape[1])
        tolerance = ECHELON_CUT_VIOLATION * self._unit
        violated = list(
            find_most_violated(plan, self._demand, end, tolerance, range(periods[0], end))
        )
        return self.build_rows(violated) if violated else None

    def _evaluate(self, columns: FloatArray) -> RelaxedPlan:
        return RelaxedPlan(*(self._values @ columns).reshape(3, *self._cells.shape))

    def build_rows(self, cuts: list[Inequality]) -> Cuts:
        """Return the cuts as rows over the solver's columns, in their items' working units."""
        items, lasts, periods, demands = zip(*cuts, strict=True)
        item = np.array(items)
        cut = np.arange(len(cuts))
        cut_of_term = np.repeat(cut, [len(each) for each in periods])
        cell = self._cells[item[cut_of_term], np.concatenate(periods)]

        # The coefficients of x[t] - B[t-1], y[t] and E[l], in the order of `_values`.
        size = self._cells.size
        row = np.concatenate((cut_of_term, cut_of_term, cut))
        value = np.concatenate((cell, size + cell, 2 * size + self._cells[item, lasts]))
        weight = np.concatenate((np.ones(len(cell)), -np.concatenate(demands), -np.ones(len(cut))))
        weights = csr_array((weight / self._unit[item[row]], (row, value)), (len(cut), 3 * size))
        matrix = weights @ self._values
        matrix.sort_indices()
        return matrix, np.zeros(len(cuts))
