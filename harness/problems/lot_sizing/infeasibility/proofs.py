"""Infeasibility proofs that compare cumulative requirements with cumulative supply and capacity.

They need no solver, and so they miss some causes, such as conflicting setups.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harness.base.arrays import FloatArray, IntArray, find_first_true
from harness.base.errors import join_names
from harness.base.formatting import format_value
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.feature import ALL_PROPERTIES
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import LOT_RULE_KEYS, NETTED_KEYS, Support

# The proofs account for each of these features, or remain valid because it only restricts.
_SUPPORT = Support(
    relies_on=ALL_PROPERTIES,
    handles=NETTED_KEYS
    | LOT_RULE_KEYS
    | {"capacity", "overtime_cost", "machines", "resources", "bill_of_materials", "lead_time"}
    | {"backlog_cost", "final_backlog", "lost_sales_cost", "safety_stock_cost"}
    | {"carry_over", "changeover_time", "changeover_cost", "small_buckets", "families"}
    | {"max_stock", "storage_capacity"},
    accepts_extra_rows=False,
)


class _Proof(NamedTuple):
    period: int
    text: str


def find_infeasibility_proof(instance: Instance) -> str | None:
    """Return the proof of infeasibility with the earliest period, or None if none is found."""
    if _SUPPORT.find_unsupported(instance.features):
        return None
    requirements = _Requirements(instance)
    proofs = [
        *_check_lead_times(requirements),
        *_check_capacities(requirements),
        *_check_stock_limits(requirements),
    ]
    return min(proofs, key=lambda proof: proof.period).text if proofs else None


class _Requirements:
    """Lower bounds that hold in every plan. Each array is items x periods, and cumulative.

    Attributes:
        supply: The initial stock plus the receipts.
        safety_stock: The hard safety stock. It is not cumulative.
        in_stock: The production that must have arrived by the period's end.
        started: The production that must have started by then.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.lead_time = get_lead_times(instance)
        zeros = np.zeros(instance.demand.shape)
        receipts = zeros if instance.receipts is None else instance.receipts
        self.supply = instance.initial_stock[:, None] + receipts.cumsum(axis=1)
        is_hard = instance.has("safety_stock") and not instance.has("safety_stock_cost")
        self.safety_stock = instance.get_array("safety_stock") if is_hard else zeros

        bill = instance.bill_of_materials
        self.level = bill.level if bill else np.zeros(instance.items, dtype=np.int64)
        due = self._compute_due_demand() + self.safety_stock
        self.in_stock = zeros.copy()
        self.started = zeros.copy()
        for level in range(self.level.max() + 1):
            if bill:
                into = self.level[bill.component] == level
                consumed = bill.quantity[into, None] * self.started[bill.parent[into]]
                np.add.at(due, bill.component[into], consumed)
            self._net_requirements(np.flatnonzero(self.level == level), due)

    def _compute_due_demand(self) -> FloatArray:
        """Return the cumulative demand, or 0 where it may be lost or backlogged."""
        instance = self.instance
        due = instance.demand.cumsum(axis=1)
        if instance.has("lost_sales_cost"):
            return np.zeros(due.shape)
        if not instance.has("backlog_cost"):
            return due
        allows_backlog = (self.level == 0)[:, None] & (self.safety_stock == 0)
        allows_backlog[:, -1] &= bool(instance.final_backlog)
        return np.where(allows_backlog, 0.0, due)

    def _net_requirements(self, items: IntArray, due: FloatArray) -> None:
        shortfall = due[items] - self.supply[items]
        shortfall[shortfall <= FEASIBILITY_TOLERANCE * due[items]] = 0.0
        self.in_stock[items] = np.maximum.accumulate(shortfall, axis=1)

        last = self.instance.periods - 1
        arrival = np.minimum(np.arange(last + 1) + self.lead_time[items, None], last)
        self.started[items] = np.take_along_axis(self.in_stock[items], arrival, axis=1)


def _check_lead_times(requirements: _Requirements) -> Iterator[_Proof]:
    """Yield a proof if an item is needed before its first lot can arrive."""
    instance = requirements.instance
    is_too_early = np.arange(instance.periods) < requirements.lead_time[:, None]
    if index := find_first_true(((requirements.in_stock > 0) & is_too_early).T):
        t, item = index
        bill = instance.bill_of_materials
        parents = bill.parent[bill.component == item].tolist() if bill else []
        users = [
            instance.format_item(parent) for parent in parents if requirements.started[parent, t]
        ]
        purpose = f" for {join_names(users, 3)}" if users else ""
        amount = format_value(requirements.in_stock[item, t])
        shortage = f"{instance.format_item(item)} is short by {amount}"
        lead_time = format_value(instance.get_array("lead_time")[item])
        reason = f"with its lead time of {lead_time} it would have to start before the horizon"
        yield _Proof(t, f"{shortage}{purpose} in {instance.format_period(t)}, and {reason}")


def _check_capacities(requirements: _Requirements) -> Iterator[_Proof]:
    """Yield a proof for each resource or machine group with too little cumulative capacity."""
    instance = requirements.instance
    plant = instance.plant
    is_hard = np.isfinite(plant.capacity[:, 0]) & np.isinf(plant.overtime_cost[:, 0])
    for group, items in _iter_resource_groups(instance):
        if not is_hard[group].all():
            continue
        started = requirements.started[items]
        needed = _compute_min_times(plant.unit_time, instance, group, items) * started
        if not has_changeovers(instance):  # with them, a machine's first item needs no setup
            needed += _compute_min_times(plant.setup_time, instance, group, items) * (started > 0)
        needed = needed.sum(axis=0)
        available = plant.capacity[group].sum(axis=0).cumsum()

        if index := find_first_true(needed > available * (1 + FEASIBILITY_TOLERANCE)):
            (t,) = index
            names = join_names(plant.names[k] for k in group.tolist())
            subject = "production" if names == "capacity" else names
            need, have = ("needs", "has") if len(group) == 1 else ("together need", "have")
            by_then = f"by the end of {instance.format_period(t)}"
            text = f"{subject} {need} a capacity of {format_value(needed[t])} {by_then}"
            yield _Proof(t, f"{text}, and {have} {format_value(available[t])}")


def _iter_resource_groups(instance: Instance) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield each set of alternative machines and each other resource, with its items."""
    plant = instance.plant
    is_eligible = plant.uses[: plant.machines]
    groups = np.unique(np.vstack((is_eligible.T, np.ones(plant.machines, dtype=bool))), axis=0)
    for in_group in sorted(groups, key=np.count_nonzero):
        has_no_other = ~is_eligible[~in_group].any(axis=0)
        yield np.flatnonzero(in_group), np.flatnonzero(has_no_other)
    for k in range(plant.machines, len(plant.names)):
        yield np.array([k]), np.flatnonzero(plant.uses[k])


def _compute_min_times(
    times: FloatArray, instance: Instance, group: IntArray, items: IntArray
) -> FloatArray:
    """Return the minimum time over the group and all periods so far, as items x periods."""
    serves = instance.plant.uses[np.ix_(group, items)][:, :, None]
    min_times = np.where(serves, times[np.ix_(group, items)], np.inf).min(axis=0)
    return np.minimum.accumulate(min_times, axis=1)


def _check_stock_limits(requirements: _Requirements) -> Iterator[_Proof]:
    """Yield a proof if unavoidable stock exceeds a limit. Components may be fully consumed."""
    instance = requirements.instance
    unsold = (requirements.supply - instance.demand.cumsum(axis=1)) * (requirements.level == 0)[
        :, None
    ]
    min_stock = np.maximum(
        unsold - FEASIBILITY_TOLERANCE * requirements.supply,
        requirements.safety_stock * (1 - FEASIBILITY_TOLERANCE),
    )
    stock = np.maximum(unsold, requirements.safety_stock)

    if (limit := instance.max_stock) is not None and (
        index := find_first_true((min_stock > limit).T)
    ):
        t, i = index
        has = f"{instance.format_item(i)} has a stock of at least {format_value(stock[i, t])}"
        yield _Proof(
            t,
            f"{has} in {instance.format_period(t)}, and a max_stock of {format_value(limit[i, t])}",
        )

    capacity = instance.storage_capacity
    if capacity is not None and (index := find_first_true(min_stock.sum(axis=0) > capacity)):
        (t,) = index
        total = format_value(stock[:, t].sum())
        has = f"the stock is at least {total} in {instance.format_period(t)}"
        yield _Proof(t, f"{has}, and the storage_capacity is {format_value(capacity[t])}")
