"""A facility location view of a model: each demand is served from its cheapest open lot.

It is a heuristic approximation that proves no bound. It omits limits on stock and on single lots.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.implied_bounds import to_inequalities
from harness.mip.model import Model
from harness.problems.user_model.structure.balance_rows import BalanceRows
from harness.problems.user_model.structure.setup_rows import SetupRows

ALWAYS_OPEN = -1  # in place of a setup, for a source such as a purchase or lost sales
_MAX_ARCS = 20_000_000  # items x sources x demands
_ZERO_ARC_COST = 1e-300  # a cost that scipy's graphs do not treat as a missing arc


class Sourcing(NamedTuple):
    """Items with sources and demands, padded to the same numbers. Sources are items x sources.

    Attributes:
        demand: Items x demands, net of initial stocks and receipts.
        unit_cost: Items x sources x demands. It is infinite where there is no path.
        setup: The column of each source's setup, or `ALWAYS_OPEN`.
        setup_cost: Of each source.
        unit_load: Sources x capacities: the capacity consumption of a unit.
        setup_load: The same for a setup.
        capacity: The right-hand sides of the capacity rows that several items share.
    """

    demand: FloatArray
    unit_cost: FloatArray
    setup: IntArray
    setup_cost: FloatArray
    unit_load: csr_array
    setup_load: csr_array
    capacity: FloatArray


def extract_sourcing(model: Model, setups: SetupRows, balances: BalanceRows) -> Sourcing | None:
    """Return the facility location view, or None unless each integer is the setup of one lot."""
    flow, demand, item = balances.get_equations()
    by_column = flow.tocsc()
    entries = np.diff(by_column.indptr)
    enters = by_column.maximum(0).sum(axis=0)
    source = np.flatnonzero((entries == 1) & (enters > 0))
    source_setups = setups.lot_setups[source]
    is_simple = np.diff(source_setups.indptr).max(initial=0) == 1
    if not (
        is_simple and np.array_equal(np.sort(source_setups.indices), np.flatnonzero(model.integer))
    ):
        return None

    is_forcing_row = (to_inequalities(model).matrix < 0) @ model.integer.astype(np.float64) > 0
    if is_forcing_row.sum() > setups.count:
        return None

    entered = by_column.indices[by_column.indptr[source]]
    source_index = _rank_within_groups(item[entered])
    shape = (item.max() + 1, source_index.max() + 1, np.bincount(item).max())
    if np.prod(shape) > _MAX_ARCS:
        return None
    setup = np.full(shape[:2], ALWAYS_OPEN)
    has_setup = setups.is_lot[source]
    setup[item[entered][has_setup], source_index[has_setup]] = source_setups.indices

    cost = -model.cost if model.maximize else model.cost
    arcs = _build_arcs(
        flow, cost, is_arc=(entries == 2) & (enters > 0) & (by_column.sum(axis=0) == 0)
    )
    net_demand = np.zeros(shape[::2])
    unit_cost = np.full(shape, np.inf)
    for i in range(shape[0]):
        first, end = np.searchsorted(item, [i, i + 1])
        distance = dijkstra(arcs[first:end, first:end])
        net_demand[i, : end - first] = _net_demand(demand[first:end], distance)
        item_sources = np.flatnonzero(item[entered] == i)
        production_cost = (cost[source[item_sources]] / enters[source[item_sources]])[:, None]
        unit_cost[i, : len(item_sources), : end - first] = (
            production_cost + distance[entered[item_sources] - first]
        )

    # These matrices map the sources, as items x sources, to their columns.
    cell = np.ravel_multi_index((item[entered], source_index), shape[:2])
    to_columns = (setup.size, len(cost))
    lots = csr_array((1 / enters[source], (cell, source)), to_columns)
    setup_matrix = csr_array(
        (np.ones(has_setup.sum()), (cell[has_setup], source_setups.indices)), to_columns
    )
    loads, capacity = _find_capacity_rows(model, source)
    setup_cost = (setup_matrix @ cost).reshape(setup.shape)
    unit_load, setup_load = (csr_array(part @ loads.T) for part in (lots, setup_matrix))
    return Sourcing(net_demand, unit_cost, setup, setup_cost, unit_load, setup_load, capacity)


def _rank_within_groups(group: IntArray) -> IntArray:
    """Return each element's index within its group."""
    order = np.argsort(group, kind="stable")
    source_index = np.empty(len(group), dtype=np.int64)
    source_index[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return source_index


def _build_arcs(flow: csr_array, cost: FloatArray, is_arc: BoolArray) -> csr_array:
    """Return the minimum unit cost of a direct arc between each pair of equations."""
    columns = flow[:, np.flatnonzero(is_arc)].tocsc()
    rows = columns.indices.reshape(-1, 2)
    sizes = columns.data.reshape(-1, 2)
    ends = np.where(sizes[:, :1] < 0, rows, rows[:, ::-1])
    unit_cost = np.maximum(cost[is_arc] / np.abs(sizes[:, 0]), _ZERO_ARC_COST)
    by_cost = np.argsort(unit_cost, kind="stable")
    cheapest = by_cost[np.unique(ends[by_cost], axis=0, return_index=True)[1]]
    return csr_array((unit_cost[cheapest], tuple(ends[cheapest].T)), (flow.shape[0],) * 2)


def _net_demand(demand: FloatArray, distance: FloatArray) -> FloatArray:
    """Return the demands that remain after each negative one has supplied those nearest to it."""
    remaining = demand.clip(min=0)
    for row in np.flatnonzero(demand < 0):
        nearest = np.argsort(distance[row], kind="stable")[: np.isfinite(distance[row]).sum()]
        unmet = (remaining[nearest].cumsum() + demand[row]).clip(min=0)
        remaining[nearest] = np.minimum(remaining[nearest], unmet)
    return remaining


def _find_capacity_rows(model: Model, sources: IntArray) -> tuple[csr_array, FloatArray]:
    """Return the inequalities with several positive source or setup terms, and no negative one."""
    rows = to_inequalities(model)
    is_decision = model.integer.copy()
    is_decision[sources] = True
    is_capacity = (
        (model.row_lower != model.row_upper)[rows.origin]
        & ((rows.matrix > 0) @ is_decision.astype(np.float64) > 1)
        & (rows.matrix.minimum(0) @ is_decision.astype(np.float64) == 0)
    )
    return csr_array(rows.matrix[is_capacity]), rows.side[is_capacity]
