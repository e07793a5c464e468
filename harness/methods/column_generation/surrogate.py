"""A surrogate instance for price-and-fix, whose plans are feasible for a richer instance.

Each item is assigned to one machine, and each setup takes its worst-case time. Backlog, lost sales
and carry-over are not used, and safety stocks are kept in full. Components are produced with their
parents, lot for lot. Minimum lots and lot multiples are dropped, so a plan must still be repaired
for those.
"""

from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from harness.base import limits
from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.problems.lot_sizing.data.plan import Plan, build_machine_plan
from harness.problems.lot_sizing.feature import ALL_PROPERTIES
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.features.receipts import RECEIPTS_AND_SHORTAGE
from harness.problems.lot_sizing.features.safety_stock import SAFETY_STOCK_AND_SHORTAGE
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import LOT_RULE_KEYS, Support

_SUPPORT = Support(
    relies_on=ALL_PROPERTIES,
    handles=frozenset(
        {"capacity", "overtime_cost", "resources", "machines", "bill_of_materials"}
        | {"backlog_cost", "final_backlog", "lost_sales_cost"}
        | {"carry_over", "changeover_time", "changeover_cost"}
        | {"safety_stock", "safety_stock_cost", SAFETY_STOCK_AND_SHORTAGE}
        | {"receipts", RECEIPTS_AND_SHORTAGE}
        | LOT_RULE_KEYS
    ),
    accepts_extra_rows=False,
)
# A setup is charged this fraction of the mean changeover cost to its item, since a good sequence
# uses the cheap changeovers.
_CHANGEOVER_COST_FRACTION = 0.8
_MAX_END_CANDIDATES = 5  # for the last item of a period's sequence
_INSERTION_PASSES = 3  # later passes reinsert each item into the complete sequence
# These keep each item's utilisation of a machine positive and finite, whatever the capacity.
_MIN_TIME = 1e-9
_MAX_TIME = 1e18


class SurrogateInstance:
    """A simplified instance, and the mapping of its plans back to the original.

    Attributes:
        instance: The simplified instance, which price-and-fix supports.
    """

    @staticmethod
    def is_supported(instance: Instance) -> bool:
        """Return whether the horizon is within the limit, and every feature can be simplified."""
        is_short_enough = instance.periods <= limits.MAX_LAGRANGIAN_PERIODS
        return is_short_enough and not _SUPPORT.find_unsupported(instance.features)

    def __init__(self, instance: Instance) -> None:
        self._original = instance
        self._machine = _assign_machines(instance)
        self._requirements = _compute_total_requirements(instance)

        # An item is charged the costs and times of all its components, per unit and per lot.
        per_unit = self._requirements.T
        per_lot = self._requirements.T.sign()
        setup_time, setup_cost = self._estimate_setups()
        unit_cost = instance.plant.unit_cost[self._machine, np.arange(instance.items)]
        self.instance = Instance(
            demand=instance.demand,
            setup_cost=per_lot @ setup_cost,
            holding_cost=instance.holding_cost,
            unit_cost=per_unit @ unit_cost,
            initial_stock=instance.initial_stock[:, None],
            safety_stock=instance.safety_stock,
            receipts=instance.receipts,
            resources=self._build_resources(setup_time, per_unit, per_lot),
        )

    def _estimate_setups(self) -> tuple[FloatArray, FloatArray]:
        """Return the setup times and costs, with allowances for the changeover to each item.

        The times are resources x items x periods, and the costs items x periods.
        """
        plant = self._original.plant
        machine = self._machine
        items = np.arange(self._original.items)
        setup_time = plant.setup_time.copy()
        setup_cost = plant.setup_cost[machine, items]
        if not has_changeovers(self._original):
            return setup_time, setup_cost

        # Row i holds the changeovers to item i, from each item on its machine.
        same_machine = machine[:, None] == machine
        changeover_time, changeover_cost = plant.changeovers
        times = np.where(same_machine, changeover_time[machine, :, items], 0.0)
        costs = np.where(same_machine, changeover_cost[machine, :, items], 0.0)
        items_on_machine = same_machine.sum(axis=1, keepdims=True)

        setup_time[machine, items] += times.max(axis=1, keepdims=True)
        setup_cost += (
            _CHANGEOVER_COST_FRACTION * costs.sum(axis=1, keepdims=True) / items_on_machine
        )
        return setup_time, setup_cost

    def _build_resources(
        self, setup_time: FloatArray, per_unit: csr_array, per_lot: csr_array
    ) -> dict[str, dict[str, Any]]:
        """Return the surrogate's `resources`: each capacitated machine or resource in use."""
        plant = self._original.plant
        uses = plant.uses.copy()
        uses[: plant.machines] = self._build_assignment_mask()

        resources = {}
        for k in plant.limited.tolist():
            if not uses[k].any():
                continue
            has_overtime = plant.overtime_cost[k, 0] < np.inf
            uses_resource = uses[k, :, None]
            resources[f"{plant.names[k]} time"] = {
                "capacity": plant.capacity[k],
                "overtime_cost": plant.overtime_cost[k] if has_overtime else None,
                "unit_time": per_unit @ np.where(uses_resource, plant.unit_time[k], 0.0),
                "setup_time": per_lot @ np.where(uses_resource, setup_time[k], 0.0),
            }
        return resources

    def _build_assignment_mask(self) -> BoolArray:
        """Return whether each item is assigned to each machine, as machines x items."""
        is_on: BoolArray = np.arange(self._original.plant.machines)[:, None] == self._machine
        return is_on

    def to_original_plan(self, plan: Plan) -> Plan:
        """Convert a plan of the surrogate into a plan of the original instance, without a cost."""
        production = self._build_assignment_mask()[:, :, None] * (
            self._requirements @ plan.production
        )
        sequences = None
        if has_changeovers(self._original):
            sequences = [self._build_sequences(m, lots > 0) for m, lots in enumerate(production)]
        return build_machine_plan(production, sequences)

    def _build_sequences(self, machine: int, needed: BoolArray) -> list[list[int]]:
        """Return a low-cost sequence for each period's items. `needed` is items x periods.

        A sequence starts with the item that the machine is set up for. Where it can, it ends with
        an item that the next period needs, which saves a changeover.
        """
        plant = self._original.plant
        items_by_period = [np.flatnonzero(period).tolist() for period in needed.T]
        _, changeover_cost = plant.changeovers
        cost = np.nan_to_num(changeover_cost[machine])

        def compute_path_cost(path: list[int]) -> float:
            return float(cost[path[:-1], path[1:]].sum())

        # The initial setup is for the first lot, or for any eligible item if there is no lot.
        any_item = int(plant.uses[machine].argmax())
        set_up_for = next(chain(*items_by_period), any_item)
        sequences = []
        for period_items, next_items in pairwise([*items_by_period, []]):
            unsequenced = [item for item in period_items if item != set_up_for]
            ends = [item for item in unsequenced if item in next_items] or unsequenced
            paths = [
                _build_insertion_path(cost, set_up_for, unsequenced, end)
                for end in ends[:_MAX_END_CANDIDATES]
            ]
            sequence = min(paths, key=compute_path_cost, default=[set_up_for])
            sequences.append(sequence)
            set_up_for = sequence[-1]
        return sequences


def _compute_total_requirements(instance: Instance) -> csr_array:
    """Return the units of each item (row) per unit of each item (column), through all levels.

    An item counts as needing one unit of itself.
    """
    total = next_level = eye_array(instance.items, format="csr")
    if bill := instance.bill_of_materials:
        direct = csr_array((bill.quantity, (bill.component, bill.parent)), total.shape)
        for _ in range(bill.level.max()):
            next_level = direct @ next_level
            total = total + next_level
    return total


def _build_insertion_path(cost: FloatArray, first: int, items: list[int], last: int) -> list[int]:
    """Return a short path from `first` through `items` to `last`, by cheapest insertion.

    `cost[i, j]` is the cost from i to j. Each pass reinserts every item at its cheapest position.
    """
    path = [first, last]
    between = [item for item in items if item != last]
    for item in between * _INSERTION_PASSES:
        path = [other for other in path if other != item]
        before = path[:-1]
        after = path[1:]
        added = cost[before, item] + cost[item, after] - cost[before, after]
        path.insert(int(added.argmin()) + 1, item)
    return path


def _assign_machines(instance: Instance) -> IntArray:
    """Assign each item to a machine, greedily balancing the machines' loads.

    Items with the fewest eligible machines, then with the most work, go first. Each is assigned to
    the machine with the lowest resulting utilisation.
    """
    plant = instance.plant
    is_eligible = plant.uses[: plant.machines]
    demand = _compute_total_requirements(instance) @ instance.demand
    work = (plant.unit_time[: plant.machines] * demand).sum(axis=2) + _MIN_TIME
    capacity = plant.capacity[: plant.machines].sum(axis=1, keepdims=True)
    utilization = np.where(is_eligible, work / capacity.clip(_MIN_TIME, _MAX_TIME), np.inf)

    machine = np.zeros(instance.items, dtype=np.int64)
    load = np.zeros(plant.machines)
    machine_counts = is_eligible.sum(axis=0)
    min_utilization = utilization.min(axis=0)
    for item in np.lexsort((-min_utilization, machine_counts)).tolist():
        chosen = (load + utilization[:, item]).argmin()
        machine[item] = chosen
        load[chosen] += utilization[chosen, item]
    return machine
