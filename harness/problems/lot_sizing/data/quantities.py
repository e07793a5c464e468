"""Quantities derived from an instance, such as net demand, carrying costs and big-M."""

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.mip.tolerances import COMPARISON_ERROR
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.problem import BigM


def allows_shortage(instance: InstanceData) -> bool:
    """Return whether demand may be backlogged or lost."""
    return instance.has("backlog_cost") or instance.has("lost_sales_cost")


def compute_leftover_stock(instance: InstanceData, initial_stock: FloatArray) -> FloatArray:
    """Return the end-of-period stock under just-in-time production, as items x periods.

    It consists of the unused `initial_stock` and receipts, and the safety stock.
    """
    supply = _compute_cumulative_supply(instance, initial_stock)
    leftover = supply - instance.demand.cumsum(axis=1)
    if _needs_netting(instance):
        leftover += _compute_cumulative_net_demand(instance, supply)
        supply = supply + instance.demand.cumsum(axis=1)
    return np.where(leftover > COMPARISON_ERROR * supply, leftover, 0.0)


def compute_net_demand(instance: InstanceData) -> FloatArray:
    """Return the net requirements, as items x periods, if all other supply is used first.

    The initial stock and the receipts are subtracted, and an increase in the safety stock is added.
    """
    if _needs_netting(instance):
        required = _compute_cumulative_net_demand(
            instance, _compute_cumulative_supply(instance, instance.initial_stock)
        )
        net = np.diff(required, axis=1, prepend=0.0)
        # A difference of running sums would turn a demand of 0.1 into 0.10000000000000142.
        equals_demand = np.abs(net - instance.demand) <= COMPARISON_ERROR * required
        net = np.where(equals_demand & (net > 0), instance.demand, net)
        return np.where(equals_demand | (net > COMPARISON_ERROR * required), net, 0.0)
    if instance.get_constant("initial_stock") == 0:
        return instance.demand
    stock = instance.initial_stock[:, None]
    uncovered = instance.demand.cumsum(axis=1) - stock
    return np.where(
        uncovered > COMPARISON_ERROR * stock, np.minimum(uncovered, instance.demand), 0.0
    )


def compute_leftover_cost(instance: InstanceData) -> float:
    """Return the holding cost of the stock that no plan can avoid."""
    if instance.get_constant("initial_stock") == 0 and not _needs_netting(instance):
        return 0.0
    leftover = compute_leftover_stock(instance, instance.initial_stock)
    return float((instance.holding_cost * leftover).sum())


def _needs_netting(instance: InstanceData) -> bool:
    return instance.has("safety_stock") or instance.has("receipts")


def _compute_cumulative_supply(instance: InstanceData, initial_stock: FloatArray) -> FloatArray:
    """Return the initial stock plus cumulative receipts. It broadcasts to items x periods."""
    stock = initial_stock[:, None]
    return stock if instance.receipts is None else stock + instance.receipts.cumsum(axis=1)


def _compute_cumulative_net_demand(instance: InstanceData, supply: FloatArray) -> FloatArray:
    """Return the minimum cumulative production, as items x periods.

    required[t] = max over s <= t of demand(1..s) + safety_stock[s] - supply[s]
    """
    shortfall = instance.demand.cumsum(axis=1) - supply
    if instance.safety_stock is not None:
        shortfall += instance.safety_stock
    return np.maximum.accumulate(
        np.where(shortfall > COMPARISON_ERROR * supply, shortfall, 0.0), axis=1
    )


def compute_remaining_demand(demand: FloatArray) -> FloatArray:
    """Return the demand from each period to the end of the horizon, as items x periods."""
    return np.add.accumulate(demand[:, ::-1], axis=1)[:, ::-1]


def compute_gross_requirements(instance: InstanceData) -> FloatArray:
    """Return independent plus dependent demand, as items x periods, ignoring lead times."""
    bill = instance.bill_of_materials
    return instance.demand if bill is None else bill.explode_demand(instance.demand)


def get_lead_times(instance: InstanceData) -> IntArray:
    """Return each item's lead time in periods, capped at the horizon. The default is 0."""
    lead_time = np.zeros(instance.items) if instance.lead_time is None else instance.lead_time
    return np.minimum(lead_time, instance.periods).astype(np.int64)


def compute_big_m(instance: InstanceData, rule: BigM, remaining: FloatArray) -> FloatArray:
    """Return the M in x <= M y, as routes x periods. `remaining` is the largest useful lot."""
    if not isinstance(rule, str):
        return np.full(remaining.shape, rule, dtype=np.float64)
    if rule == "remaining":
        return remaining
    return np.minimum(remaining, instance.plant.production_limit)


def compute_prefix_sums(per_period: FloatArray) -> FloatArray:
    """Return items x (periods + 1), in which column t is the sum over the periods before t."""
    return np.pad(per_period.cumsum(axis=1), ((0, 0), (1, 0)))


def compute_holding_cost_to_end(holding_cost: FloatArray) -> FloatArray:
    """Return the cost of holding a unit from each period to the end, as items x periods."""
    return np.add.accumulate(holding_cost[:, ::-1], axis=1)[:, ::-1]


def compute_carrying_costs(
    per_period: FloatArray, item: IntArray, first: IntArray, end: IntArray
) -> FloatArray:
    """Return for each n the sum of per_period[item[n], t] over first[n] <= t < end[n].

    `per_period` is items x periods, and an empty span costs 0. A difference of running sums would
    be simpler, but would lose a cost of 0.3 that comes after one of 1e15.
    """
    total = np.zeros(len(item))
    span = np.maximum(first, end) - first
    # Each span is split into blocks of 1, 2, 4, ... periods by the binary digits of its length.
    sums = per_period  # sums[i, t] covers `length` periods from t
    length = 1
    position = first.copy()
    while length <= per_period.shape[1]:
        has_bit = (span & length) > 0
        total[has_bit] += sums[item[has_bit], position[has_bit]]
        position[has_bit] += length
        sums = sums[:, :-length] + sums[:, length:]
        length *= 2
    return total
