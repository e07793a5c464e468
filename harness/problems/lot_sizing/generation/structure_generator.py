"""Random bills of materials, families, changeovers, resources and machines for `multi-item`."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS

# These determine the instance of each seed, so they must never change.
_TWO_PARENTS_PROBABILITY = 0.3
_TWO_UNITS_PROBABILITY = 0.25  # of a component in its parent
_SECOND_RESOURCE_PROBABILITY = 1 / 3
_ELIGIBILITY_PROBABILITY = 0.6
_MIN_UNIT_TIME = 0.75  # on a machine
_UNIT_TIME_RANGE = 0.5
# A changeover is a multiple of a setup. In a unit square, the mean distance of 2/3 makes it 1.
_MIN_CHANGEOVER = 0.5
_CHANGEOVER_PER_DISTANCE = 0.75


class StructureGenerator:
    """Adds levels, families, changeovers, resources and machines to an instance's keys, in place.

    Args:
        keys: The drawn keys. `demand` is items x periods, and the setup costs and times are items x
            1.
        uniform: Takes a shape, and draws numbers in [0, 1).
    """

    def __init__(self, keys: dict[str, Any], uniform: Callable[..., FloatArray]) -> None:
        self._keys = keys
        self._uniform = uniform
        self._items = len(keys["demand"])

    def add_levels(self, count: int, lead_time: int) -> None:
        """Put the items on `count` levels, in blocks. Only those on the first keep their demand."""
        keys = self._keys
        level = np.arange(self._items) * count // self._items
        keys["demand"][level > 0] = 0
        if lead_time:  # no demand is due before the first lots can have come through all levels
            keys["lead_time"] = lead_time
            keys["demand"][:, : count * lead_time + 1] = 0
        if count > 1:
            self._add_bill(level)

    def _add_bill(self, level: IntArray) -> None:
        """Give each component one or two parents one level up, and add its holding cost."""
        bill = defaultdict[int, dict[int, int]](dict)
        holding_cost = np.full(self._items, float(self._keys["holding_cost"]))
        deepest_first = np.flatnonzero(level)[::-1].tolist()
        for component in deepest_first:
            above = np.flatnonzero(level == level[component] - 1)
            *parent_draws, second_parent, second_unit = self._uniform(4)
            parent_count = 2 if second_parent < _TWO_PARENTS_PROBABILITY else 1
            quantity = 2 if second_unit < _TWO_UNITS_PROBABILITY else 1
            parents = {int(above[int(draw * len(above))]) for draw in parent_draws[:parent_count]}
            for parent in parents:
                bill[parent + 1][component + 1] = quantity
                holding_cost[parent] += quantity * holding_cost[component]
        self._keys["bill_of_materials"] = bill
        self._keys["holding_cost"] = holding_cost[:, None]

    def add_families(self, count: int) -> None:
        """Assign the items round-robin to `count` families, each with its first item's setup."""
        if not count:
            return
        cost = self._keys["setup_cost"][:count, 0].tolist()
        time = self._keys["setup_time"][:count, 0].tolist()
        self._keys["families"] = {
            f"F{f + 1}": {
                "items": range(f + 1, self._items + 1, count),
                "setup_cost": cost[f],
                "setup_time": time[f],
            }
            for f in range(count)
        }

    def add_changeovers(self, enabled: bool) -> None:
        """Replace the setups by changeovers, which grow with the distance between two items.

        Each item is a random point in the unit square, and distances are rectilinear.
        """
        if not enabled:
            return
        points = self._uniform(self._items, 2)
        distance = np.abs(points[:, None] - points).sum(axis=2)
        multiple = _MIN_CHANGEOVER + distance * _CHANGEOVER_PER_DISTANCE
        for setup_key, key in zip(("setup_time", "setup_cost"), CHANGEOVER_KEYS, strict=True):
            self._keys[key] = (multiple * self._keys[setup_key].T).round(1)
            self._keys[setup_key] = 0.0

    def add_resources(self, count: int) -> None:
        """Assign the items round-robin to `count` resources. Some also need the next resource."""
        if not count:
            return
        first = np.arange(self._items) % count
        second = (first + 1) % count
        needs_second = self._uniform(self._items) < _SECOND_RESOURCE_PROBABILITY

        resources = {}
        for k in range(count):
            served = (first == k) | (needs_second & (second == k))
            resources[f"R{k + 1}"] = {"items": np.flatnonzero(served) + 1}
        self._keys["resources"] = resources
        self._keys.setdefault("machines", 1)  # which keeps the instance's own capacity too

    def add_machines(self, count: int) -> None:
        """Add `count` machines, each of which makes some of the items, at its own speeds."""
        if not count:
            return
        is_eligible = self._uniform(count, self._items) < _ELIGIBILITY_PROBABILITY
        times = _MIN_UNIT_TIME + self._uniform(count, self._items) * _UNIT_TIME_RANGE
        # A round-robin pairing gives every item a machine, and every machine an item.
        indices = np.arange(max(self._items, count))
        is_eligible[indices % count, indices % self._items] = True

        machines = {}
        for m in range(count):
            unit_time = {
                i + 1: round(times[m, i], 2) for i in np.flatnonzero(is_eligible[m]).tolist()
            }
            machines[f"M{m + 1}"] = {"unit_time": unit_time}
        self._keys["machines"] = machines
