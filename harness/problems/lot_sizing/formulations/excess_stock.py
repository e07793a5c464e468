"""The effect of stock on the bounds on lot sizes, including very large stocks such as 1e9.

It can be optimal to produce a parent beyond all demand, to consume a component with a higher
holding cost. A component's stock therefore adds to the largest useful lot of its parents. A very
large stock would make that bound too large for a solver, so it is omitted wherever consuming it
cannot be profitable.
"""

from dataclasses import replace

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.problems.lot_sizing.data.bill import Bill
from harness.problems.lot_sizing.data.quantities import compute_holding_cost_to_end
from harness.problems.lot_sizing.feature import BASIC_FLOW_PROPERTIES
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.lot_bounds import NON_BINDING_FACTOR, LotBounds
from harness.problems.lot_sizing.support import LOT_RULE_KEYS, NETTED_KEYS, Support

# With any other feature that changes the flow, even a very large stock is modelled as given.
_SUPPORT = Support(
    relies_on=BASIC_FLOW_PROPERTIES,
    handles=frozenset(
        {"backlog_cost", "final_backlog", "lost_sales_cost", "bill_of_materials", "lead_time"}
        | {"max_stock", "storage_capacity"}
    ),
    accepts_extra_rows=True,
)
# These features declare in `LotBounds` how much stock they can use.
_TRIMMING_SUPPORT = replace(
    _SUPPORT,
    handles=_SUPPORT.handles | NETTED_KEYS | LOT_RULE_KEYS | {"safety_stock_cost"},
)


def compute_max_disposal_production(instance: Instance, bounds: LotBounds) -> FloatArray:
    """Return each item's maximum useful production for consuming its components' stock."""
    bill = bounds.bill
    stock = instance.initial_stock + bounds.other_supply + bounds.surplus[:, 0]
    if bill is None or not stock.any():
        return np.zeros(instance.items)

    requirements = bill.explode_demand(instance.demand).sum(axis=1)
    is_large = stock > NON_BINDING_FACTOR * requirements
    from_all_stock = _compute_max_production(stock, bill, at_once=not bounds.other_supply.any())
    if not is_large[bill.component].any() or _SUPPORT.find_unsupported(instance.features):
        return from_all_stock

    # Consuming a very large stock is profitable only if a unit saves more than it costs to make and
    # hold.
    max_stock = stock + from_all_stock + requirements
    is_limited = (bounds.stock_limit < max_stock) | (bounds.shared_stock_limit < max_stock.sum())
    savings = _compute_holding_savings(instance, bill, is_large, is_limited)
    can_be_profitable = (_compute_surplus_cost(instance, bounds) < savings).any(axis=1)

    plant = instance.plant
    from_normal_stock = _compute_max_production(np.where(is_large, 0.0, stock), bill)
    within_capacity = np.bincount(plant.route_item, plant.production_limit.sum(axis=1))
    if_profitable = np.maximum(from_normal_stock, np.minimum(from_all_stock, within_capacity))
    return np.where(can_be_profitable, if_profitable, from_normal_stock)


def compute_usable_stock(
    instance: Instance, bounds: LotBounds, largest_lot: FloatArray
) -> FloatArray:
    """Return each item's initial stock, with a very large one trimmed to what could be used.

    `largest_lot` is each item's maximum useful production over the horizon.
    """
    stock = instance.initial_stock
    if _TRIMMING_SUPPORT.find_unsupported(instance.features):
        return stock

    max_usage = instance.demand.sum(axis=1) + bounds.surplus[:, 0]
    if bill := bounds.bill:
        np.add.at(max_usage, bill.component, bill.quantity * largest_lot[bill.parent])
    return np.where(stock > NON_BINDING_FACTOR * max_usage, max_usage, stock)


def _compute_max_production(stock: FloatArray, bill: Bill, at_once: bool = True) -> FloatArray:
    """Return for each item the maximum number of units that can contain some of `stock`.

    u[j] = max of (stock[i] + u[i]) / quantity[j, i] over j's components i

    Unless all stock is available `at_once`, each component may go into other units, and they add
    up.
    """
    max_units = np.zeros(len(stock))
    for parent, component, quantity in reversed(bill.list_links()):
        units = (stock[component] + max_units[component]) / quantity
        max_units[parent] = max(max_units[parent], units) if at_once else max_units[parent] + units
    return max_units


def _compute_holding_savings(
    instance: Instance, bill: Bill, is_large: BoolArray, is_limited: BoolArray
) -> FloatArray:
    """Return the maximum holding cost of very large stocks that a unit saves, by period.

    The masks are per item, and the result is items x periods. A stock whose limit may bind cannot
    simply be held, so the saving from consuming it is infinite.
    """
    holding_cost = np.where(
        is_limited[:, None], np.inf, compute_holding_cost_to_end(instance.holding_cost)
    )
    savings = np.zeros(holding_cost.shape)
    for parent, component, quantity in reversed(bill.list_links()):
        # Any other component has to be made first, as early as in the first period.
        saved = holding_cost[component] if is_large[component] else savings[component, 0]
        savings[parent] += quantity * saved
    return savings


def _compute_surplus_cost(instance: Instance, bounds: LotBounds) -> FloatArray:
    """Return the minimum cost of producing a unit that is never used, as items x periods."""
    too_late = np.full((instance.items, 1), np.inf)
    by_arrival = np.hstack((compute_holding_cost_to_end(instance.holding_cost), too_late))
    holding = np.take_along_axis(by_arrival, bounds.compute_arrival_periods(), axis=1)
    cost: FloatArray = instance.plant.unit_cost.min(axis=0) + holding
    return cost
