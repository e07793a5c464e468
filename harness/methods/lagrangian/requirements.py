"""Net requirements: the minimum supply of each item by each period, in any feasible plan."""

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.instance import Instance

# With only these features and no initial stock, some optimal plan has no surplus.
_NO_SURPLUS_FEATURES = frozenset(
    {"capacity", "overtime_cost", "resources", "machines", "bill_of_materials", "lead_time"}
    | {"carry_over", "changeover_time", "changeover_cost", "families", "small_buckets"}
)


def compute_net_requirements(instance: Instance) -> FloatArray:
    """Return r >= 0, items x periods, such that in every plan and period t

        cumulative arrivals + cumulative lost sales + backlog >= r[1] + ... + r[t].

    This is MRP's netting and explosion. A component's backlog is the dependent demand of its
    parents' backlog. With lost sales, components have no guaranteed dependent demand.
    """
    net = instance.demand.copy()
    if instance.receipts is not None:
        net -= instance.receipts
    needed = net.cumsum(axis=1) - instance.initial_stock[:, None]
    if instance.safety_stock is not None and instance.safety_stock_cost is None:
        needed += instance.safety_stock

    def make_monotone(cumulative: FloatArray) -> FloatArray:
        if instance.has("backlog_cost"):  # a later receipt may clear the backlog
            cumulative = np.minimum.accumulate(cumulative[..., ::-1], axis=-1)[..., ::-1]
        return _compute_running_max(cumulative)

    if instance.bill_of_materials and not instance.has("lost_sales_cost"):
        for parent, component, quantity in instance.bill_of_materials.list_links():
            needed[component] += (
                quantity * make_monotone(needed[parent])[get_arrival_periods(instance, parent)]
            )
    return np.diff(make_monotone(needed), axis=1, prepend=0.0)


def get_arrival_periods(instance: Instance, item: int) -> IntArray:
    """Return the period in which each period's lot arrives, or the last if it is later."""
    periods = np.arange(instance.periods)
    arrival: IntArray = np.minimum(periods + get_lead_times(instance)[item], periods[-1])
    return arrival


def _compute_running_max(cumulative: FloatArray) -> FloatArray:
    return np.maximum.accumulate(cumulative.clip(min=0), axis=-1)


def has_optimum_without_surplus(instance: Instance) -> bool:
    """Return whether some optimal plan produces exactly the net requirements in total."""
    return _NO_SURPLUS_FEATURES.issuperset(instance.features) and not instance.initial_stock.any()
