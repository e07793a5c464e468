"""Detection of stock balance equations, I[t-1] + x[t] - I[t] = d[t], and of their chains.

Only the strength of the cuts depends on this heuristic. `path_cuts.py` is valid for any chain.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.model import Model
from harness.problems.user_model.structure.setup_rows import SetupRows, find_binaries


class Chains(NamedTuple):
    """Equations flow @ x = demand over non-negative columns, ordered by chain."""

    flow: csr_array
    demand: FloatArray
    chain: IntArray  # of each equation


class BalanceRows:
    """The equations that contain a lot, or that stock columns connect to such an equation.

    A stock is a column without a setup that leaves one equation and enters another. Backlog and
    transfers are such columns too.

    Args:
        model: Any model.
        setups: Its setup rows.
        stage: The stage of each column, of which only those of the setups are read.

    Attributes:
        count: The number of balance equations.
        items: The number of their connected components.
    """

    def __init__(self, model: Model, setups: SetupRows, stage: IntArray) -> None:
        is_fixed = model.lower == model.upper
        flow = csr_array(model.matrix @ diags_array((~is_fixed).astype(np.float64)))
        flow.eliminate_zeros()
        demand = model.row_upper - model.matrix @ np.where(is_fixed, model.lower, 0.0)
        is_excluded = (model.lower < 0) | find_binaries(model)
        is_candidate = (model.row_lower == model.row_upper) & (abs(flow) @ is_excluded == 0)
        flow = csr_array(flow[is_candidate])
        demand = demand[is_candidate]

        self._ends, is_negated = _find_stock_columns(flow, setups.is_lot)
        self._item = _find_components(len(demand), self._ends)
        sign = _choose_row_signs(self._item, self._ends, is_negated, demand)
        self._flow = csr_array(diags_array(sign) @ flow)
        self._demand = sign * demand

        row, column = self._flow.maximum(0).tocoo().coords
        has_lot = setups.is_lot[column]
        setup = setups.lot_setups.indices[setups.lot_setups.indptr[column[has_lot]]]
        self._stage = np.full(len(demand), -1)
        np.maximum.at(self._stage, row[has_lot], stage[setup])

        items = np.unique(self._item[row[has_lot]])
        self._is_balance = np.isin(self._item, np.intersect1d(items, self._item[self._ends]))
        self.count = int(self._is_balance.sum())
        self.items = len(np.unique(self._item[self._is_balance]))

    def get_equations(self) -> Chains:
        """Return the equations without aggregation, with one chain per item, numbered from 0."""
        rows = np.arange(len(self._item))
        flow, demand, item = self._sum_rows(self._is_balance, self._item, rows)
        return Chains(flow, demand, np.unique(item, return_inverse=True)[1])

    def build_chains(self) -> Chains:
        """Return a chain per item, or with several sites one per site and one for their sum."""
        rows = np.arange(len(self._item))
        pairs = np.unique(self._ends, axis=1)
        neighbours = np.bincount(pairs.ravel(), minlength=len(rows))
        has_sites = np.isin(self._item, self._item[neighbours > 2])

        stage = self._stage
        is_transfer = has_sites[pairs[0]] & (stage[pairs[0]] == stage[pairs[1]])
        site = _find_components(len(rows), pairs[:, ~is_transfer])
        position = np.where(has_sites, stage, rows)
        by_site = self._sum_rows(self._is_balance, site, position)
        pooled = self._sum_rows(self._is_balance & has_sites, self._item + len(rows), stage)
        return Chains(
            flow=csr_array(vstack([by_site.flow, pooled.flow])),
            demand=np.concatenate((by_site.demand, pooled.demand)),
            chain=np.concatenate((by_site.chain, pooled.chain)),
        )

    def _sum_rows(self, mask: BoolArray, chain: IntArray, position: IntArray) -> Chains:
        """Sum the rows in `mask` that have the same position in the same chain."""
        rows = np.flatnonzero(mask)
        nodes, node = np.unique([chain[rows], position[rows]], axis=1, return_inverse=True)
        shape = (nodes.shape[1], len(mask))
        sum_matrix = csr_array((np.ones(len(rows)), (node.ravel(), rows)), shape)
        flow = csr_array(sum_matrix @ self._flow)
        flow.eliminate_zeros()
        return Chains(flow, sum_matrix @ self._demand, nodes[0])


def _find_stock_columns(flow: csr_array, is_lot: BoolArray) -> tuple[IntArray, BoolArray]:
    """Return each stock's two rows, as 2 x stocks, and whether it has the same sign in both."""
    by_column = flow.tocsc()
    first = by_column.indptr[:-1][(np.diff(by_column.indptr) == 2) & ~is_lot]
    one, other = by_column.data[[first, first + 1]]
    is_stock = np.abs(one) == np.abs(other)
    ends = by_column.indices[[first, first + 1]].astype(np.int64)
    return ends[:, is_stock], (one == other)[is_stock]


def _find_components(count: int, ends: IntArray) -> IntArray:
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    component: IntArray = connected_components(graph, directed=False)[1]
    return component


def _choose_row_signs(
    item: IntArray, ends: IntArray, is_negated: BoolArray, demand: FloatArray
) -> FloatArray:
    """Return a sign for each row with which its stocks cancel, and its item's demand is positive.

    Row r as it stands is node r of a graph, and negated it is node r + count.
    """
    count = len(item)
    one, other = ends
    links = [[one, other + count * is_negated], [one + count, other + count * ~is_negated]]
    side = _find_components(2 * count, np.hstack(links))
    sign = np.where(side[:count] <= side[count:], 1.0, -1.0)
    return np.where(np.bincount(item, sign * demand)[item] < 0, -sign, sign)
