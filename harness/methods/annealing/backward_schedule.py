"""Backward scheduling: from an instance to the kernels' arrays, and from a schedule to a plan."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from harness.base.arrays import FloatArray, IntArray
from harness.methods.annealing import backward_kernels as kernels
from harness.methods.annealing.backward_kernels import SchedulingData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import (
    compute_holding_cost_to_end,
    compute_net_demand,
    get_lead_times,
)
from harness.problems.lot_sizing.feature import ALL_PROPERTIES
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import NETTED_KEYS, Support

# Shortages are simply not used.
_SUPPORT = Support(
    relies_on=ALL_PROPERTIES,
    handles=NETTED_KEYS
    | {"capacity", "overtime_cost", "resources", "machines", "carry_over"}
    | {"bill_of_materials", "lead_time", "backlog_cost", "final_backlog", "lost_sales_cost"},
    accepts_extra_rows=False,
)


def supports_backward_scheduling(instance: Instance) -> bool:
    """Return whether each item has one machine, and the instance's features are supported."""
    if instance.bill_of_materials and not NETTED_KEYS.isdisjoint(instance.features):
        return False  # a component's demand cannot be netted before its parents have lots
    has_choice = instance.plant.has_alternative_machines
    return not has_choice and not _SUPPORT.find_unsupported(instance.features)


class BackwardScheduler:
    """Turns setup decisions into plans, as `backward_kernels.py` describes.

    Attributes:
        order: The instance's items in the order of the kernels' arrays.
        data: The instance for the kernels. Overtime and shortages have their true costs, which are
            infinite where they are forbidden.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        bill = instance.bill_of_materials
        shape = (instance.items, instance.items)
        self._level = bill.level if bill else np.zeros(instance.items, dtype=np.int64)
        self._quantities = (  # components x parents
            csr_array((bill.quantity, (bill.component, bill.parent)), shape)
            if bill
            else csr_array(shape)
        )
        self.order = self._sort_items()
        self.data = self._build_data()

    def create_decisions(self, plan: Plan | None = None) -> IntArray:
        """Return the decisions that have a plan's lots, or else that have every setup open."""
        instance = self._instance
        is_open = np.ones(instance.demand.shape, bool) if plan is None else plan.production > 0
        by_item = np.where(is_open[self.order], kernels.TRUNCATED, kernels.CLOSED)
        by_machine = np.full((instance.plant.machines, instance.periods), kernels.NO_ITEM)
        if plan is not None and plan.carried is not None:
            by_machine = np.where(
                plan.carried < 0, by_machine, np.argsort(self.order)[plan.carried]
            )
        return np.ascontiguousarray(np.vstack([by_item, by_machine]).T)

    def decode(self, decisions: IntArray, data: SchedulingData) -> FloatArray:
        """Return the schedule of `decisions` under the costs of `data`."""
        periods, items = data.demand.shape
        schedule = np.zeros((periods + 1, items, kernels.FIELD_COUNT))
        residual = np.empty(data.capacity.shape[1])
        kernels.decode_periods(
            data, decisions, np.arange(items), 0, periods - 1, schedule, schedule, residual
        )
        return schedule

    def build_plan(self, decisions: IntArray) -> Plan:
        """Return the plan of `decisions`, without a cost. It may be infeasible."""
        plant = self._instance.plant
        fields = self.decode(decisions, self.data)[:-1, np.argsort(self.order)].T
        plan = Plan(fields[kernels.LOT].copy(), fields[kernels.SET_UP] > 0)
        if self.data.has_carry_over:
            item, period = np.nonzero(fields[kernels.CARRIED])
            plan.carried = np.full((plant.machines, self._instance.periods), -1)
            plan.carried[plant.route_machine[item], period] = item
        return plan

    def _sort_items(self) -> IntArray:
        """Sort the items by level, then by falling echelon holding cost per unit of capacity."""
        plant = self._instance.plant
        holding_cost = self._instance.holding_cost.mean(axis=1)
        echelon_cost = holding_cost - self._quantities.T @ holding_cost
        unit_time = plant.unit_time[plant.limited].mean(axis=2).sum(axis=0)
        priority = echelon_cost / np.where(unit_time > 0, unit_time, np.inf)
        return np.lexsort((-priority, self._level))

    def _build_data(self) -> SchedulingData:
        instance = self._instance
        plant = instance.plant
        order = self.order

        demand, stock = instance.demand, instance.initial_stock
        if not instance.bill_of_materials:
            demand, stock = compute_net_demand(instance), np.zeros(instance.items)
        total = np.zeros(instance.items)
        for _ in range(self._level.max() + 1):
            total = (demand.sum(axis=1) + self._quantities @ total - stock).clip(min=0)

        # A unit is held from its arrival to the end, and its components no longer are.
        holding_cost = compute_holding_cost_to_end(instance.holding_cost)
        unit_cost = plant.to_route_array(plant.unit_cost) + self._shift_by_lead_times(holding_cost)
        unit_cost -= self._quantities.T @ holding_cost

        parents = csr_array(self._quantities[order][:, order])
        uses = csr_array(plant.uses[plant.limited].T[order])
        item, resource = uses.tocoo().coords
        usages = plant.limited[resource], order[item]
        data = SchedulingData(
            demand=self._shift_by_lead_times(demand)[order].T,
            total=total[order],
            lead_time=get_lead_times(instance)[order],
            max_lead_time=int(get_lead_times(instance).max()),
            level=self._level[order],
            machine=plant.route_machine[order],
            has_carry_over=instance.has("carry_over"),
            unit_cost=unit_cost[order].T,
            setup_cost=plant.to_route_array(plant.setup_cost)[order].T,
            shortage_cost=np.full(instance.items, np.inf),
            capacity=plant.capacity[plant.limited].T,
            overtime_cost=plant.overtime_cost[plant.limited].T,
            parent_start=parents.indptr,
            parent=parents.indices,
            quantity=parents.data,
            usage_start=uses.indptr,
            resource=resource,
            unit_time=plant.unit_time[usages].T,
            setup_time=plant.setup_time[usages].T,
        )
        return SchedulingData(*map(to_kernel_type, data))

    def _shift_by_lead_times(self, values: FloatArray) -> FloatArray:
        """Return each item's value a lead time after each period, or 0 beyond the horizon."""
        periods = self._instance.periods
        arrival = np.minimum(np.arange(periods) + get_lead_times(self._instance)[:, None], periods)
        return np.take_along_axis(np.pad(values, ((0, 0), (0, 1))), arrival, axis=1)


def to_kernel_type(value: Any) -> Any:
    """Return an array as a writable, contiguous copy of 64-bit numbers. A scalar is unchanged."""
    if not isinstance(value, np.ndarray):
        return value
    return np.array(value, np.int64 if value.dtype.kind == "i" else np.float64, order="C")
