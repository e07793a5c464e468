"""The instance keys for the bill of materials, machines, resources, families and changeovers."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from harness.base.errors import InputError, join_names
from harness.base.identity import round_float_error
from harness.io.tabular import keys
from harness.io.tabular.arrays import ArrayBuilder, combine_repeats
from harness.io.tabular.cell_groups import CellGroup, Extraction
from harness.io.tabular.sheet import factorize
from harness.problems.lot_sizing.data.plant import MACHINE_KEYS, RESOURCE_KEYS

type Bill = dict[tuple[int, int], float]  # the quantity, by the indices of parent and component

_PLURALS = {"machine": "machines", "resource": "resources", "family": "families"}
_OWNED_KEYS = {
    "machine": set(MACHINE_KEYS) & set(keys.QUANTITIES),
    "resource": set(RESOURCE_KEYS) & set(keys.QUANTITIES),
    "family": {"setup_cost", "setup_time"},
}
_BOUGHT = "bought"  # the name of the machine of the items that have no routing


def get_owner_axis(group: CellGroup) -> str | None:
    """Return the axis whose labels own the values, or None if they are the instance's."""
    axes = [axis for axis in keys.OWNER_AXES if axis in group.labels]
    if "item" in group.labels:
        axes = [axis for axis in axes if axis != "family"]
        if len(axes) > 1 and group.key in _OWNED_KEYS["machine"]:
            message = "the row has both a machine and a resource. Give each a table of its own."
            raise group.make_error(0, message)
    return axes[-1] if axes and group.key in _OWNED_KEYS[axes[-1]] else None


def build_bill(extraction: Extraction) -> Bill:
    """Return the bill, with its quantities for one unit of the parent and including scrap."""
    bill: Bill = {}
    for group in extraction.get_groups("quantity_per"):
        if "parent" not in group.labels and "component" in group.labels:
            _report_values(
                group,
                (group.values > 0) & (group.values != 1),
                extraction,
                "a quantity without a parent",
            )
            continue
        factors = _get_link_factors(group, extraction)
        links = combine_repeats(replace(group, values=group.values * factors), extraction)
        is_computed = len(links.rows) < len(group.rows) or (factors != 1).any()
        for index, quantity, parent, component in _iterate_pairs(links, "parent", "component"):
            quantity = round_float_error(quantity) if is_computed else quantity
            if bill.setdefault((parent, component), quantity) != quantity:
                message = "this link has another quantity for another period, site or table."
                raise links.make_error(index, f"{message} Make them agree, or use `only`.")
    return bill


def _get_link_factors(links: CellGroup, extraction: Extraction) -> Any:
    """Return what the batch and the scrap in each link's row multiply its quantity by."""
    factors = np.ones(len(links.table.sheet.codes))
    for group in extraction.get_groups("batch", "scrap"):
        if group.table is links.table and "parent" in group.labels:
            if group.key == "scrap":
                if (group.values >= 1).any():
                    message = "scrap must be a fraction below 1. For a percentage, add the unit %."
                    raise group.make_error(group.values >= 1, message)
                factors[group.rows] *= 1 + np.nan_to_num(group.values)
            elif (group.values > 0).all():
                factors[group.rows] /= group.values
            else:
                raise group.make_error(
                    ~(group.values > 0), "a batch must be above 0. Give its size."
                )
    return factors[links.rows]


def _iterate_pairs(group: CellGroup, *axes: str) -> Iterator[tuple[Any, ...]]:
    """Yield each cell's index, its value, and its labels on two axes."""
    for axis in axes:
        if axis not in group.labels:
            raise group.make_error(0, f"{group.key} needs a column that means {axis}. Name one.")
    if (is_empty := np.isnan(group.values)).any():
        raise group.make_error(is_empty, "the cell is empty. Fill it in.")
    labels = (group.labels[axis].tolist() for axis in axes)
    return zip(range(len(group.rows)), group.values.tolist(), *labels, strict=True)


def _report_values(group: CellGroup, mask: Any, extraction: Extraction, reason: str) -> None:
    """Report the cells of `mask`, whose values cannot affect the instance."""
    sheet = group.table.sheet
    for row, column in zip(group.rows[mask].tolist(), group.columns[mask].tolist(), strict=True):
        extraction.tracker.report_unlisted(sheet.name_cell(row, column), sheet, row, column, reason)


class PlantBuilder:
    """Builds the keys for machines, resources, families and changeovers.

    Args:
        item_names: The name of each item in the instance.
        other_keys: The other keys that the file gives.
    """

    def __init__(
        self,
        extraction: Extraction,
        arrays: ArrayBuilder,
        item_names: list[str],
        other_keys: Collection[str],
    ) -> None:
        self._extraction = extraction
        self._arrays = arrays
        self._item_names = item_names
        self._other_keys = other_keys

    def build(self) -> dict[str, Any]:
        """Return the keys that the tables give."""
        extraction = self._extraction
        has_shared_capacity = "capacity" in self._other_keys
        self._add_routes()
        owners = {axis: self._build_owners(axis) for axis in keys.OWNER_AXES}
        result = self._build_changeovers(owners["machine"])
        for axis, entries in owners.items():
            has_values = any(entries.values()) or (axis == "machine" and has_shared_capacity)
            if has_values or any(axis in g.labels for g in extraction.get_groups("serves")):
                self._add_items(axis, entries)
                names = extraction.axes[axis].names
                result |= (
                    {_PLURALS[axis]: {names[i]: x for i, x in entries.items()}} if entries else {}
                )
            elif entries:
                extraction.tracker.add_unused(f"the {_PLURALS[axis]}, which have no values")

        for name in result.get("machines", ()):
            if (index := extraction.axes["resource"].find(name)) is not None:
                message = f"{name} is a machine in one table and a resource in another. Choose one."
                raise extraction.axes["resource"].make_error(index, message)
        if "machines" in result:
            self._add_unrouted_items(result)
        if item_capacities := self._build_item_capacities():
            result["resources"] = result.get("resources", {}) | item_capacities
        return result

    def _add_routes(self) -> None:
        """Add the routes that have a positive value, and remove those for which `serves` is 0."""
        extraction = self._extraction
        routed = [
            (group, axis)
            for group in extraction.groups
            for axis in ("machine", "resource")
            if {axis, "item"} <= group.labels.keys()
        ]
        for group, axis in routed:
            mask = group.values > 0
            extraction.add_served_items(axis, group.labels[axis][mask], group.labels["item"][mask])
        for group, axis in (pair for pair in routed if pair[0].key == "serves"):
            for _, serves, owner, item in _iterate_pairs(group, axis, "item"):
                if not serves:
                    extraction.served_items[axis].setdefault(owner, {}).pop(item, None)

    def _build_owners(self, axis: str) -> dict[int, dict[str, Any]]:
        """Return each owner's values, by key."""
        extraction = self._extraction
        parts = defaultdict[tuple[int, str, str], list[CellGroup]](list)
        for group in (group for group in extraction.groups if get_owner_axis(group) == axis):
            owners = group.labels[axis]
            # A family's setup time may be given for each machine or resource.
            makers = [a for a in ("resource", "machine") if a in group.labels and axis == "family"]
            maker = makers[0] if makers and group.key == "setup_time" else None
            indices, first = factorize(owners, *([group.labels[maker]] if maker else []))
            order = np.argsort(indices, kind="stable")
            for cell, cells in zip(
                first, np.split(order, np.cumsum(np.bincount(indices))[:-1]), strict=True
            ):
                name = extraction.axes[maker].names[group.labels[maker][cell]] if maker else ""
                if not np.isnan(group.values[cells]).all():
                    parts[int(owners[cell]), group.key, name].append(group.select(cells))

        entries: dict[int, dict[str, Any]] = {owner: {} for owner in extraction.served_items[axis]}
        for (owner, key, name), groups in parts.items():
            entry = entries.setdefault(owner, {})
            value = self._build_value(axis, owner, groups)
            if axis == "family" and key == "setup_time":
                entry.setdefault(key, {})[name] = value
            else:
                entry[key] = value
        return dict(sorted(entries.items()))

    def _build_value(self, axis: str, owner: int, groups: list[CellGroup]) -> Any:
        """Return an owner's quantity as its entry takes it: a series, an array or a mapping."""
        array = self._arrays.build(groups)
        if axis == "family" or "item" not in keys.get_key_axes(groups[0].key):
            return array[0]
        is_missing = np.isnan(array[:, 0])
        if not is_missing.any():
            return array
        for group in groups:
            if (is_empty := is_missing[group.labels["item"]]).any():
                item = int(group.labels["item"][is_empty.argmax()])
                raise self._arrays.make_missing_error(groups, array.shape, item, 0)
        served = self._extraction.served_items[axis].get(owner, {})
        items = [item for item in np.flatnonzero(~is_missing).tolist() if item in served]
        return {self._item_names[item]: array[item] for item in items}

    def _add_items(self, axis: str, entries: dict[int, dict[str, Any]]) -> None:
        """List each owner's items, if any table has some. An owner without any is reported."""
        extraction = self._extraction
        served = extraction.served_items[axis]
        if not any(served.values()) and axis != "family":
            return
        for owner in list(entries):
            if served.get(owner):
                entries[owner]["items"] = [self._item_names[item] for item in served[owner]]
            else:
                del entries[owner]
                table, row, column = extraction.axes[axis].origins[owner]
                name = extraction.axes[axis].names[owner]
                reason = f"a {axis} that no item is assigned to"
                extraction.tracker.report_unlisted(name, table.sheet, row, column, reason)

    def _build_changeovers(self, machines: dict[int, dict[str, Any]]) -> dict[str, Any]:
        """Return the changeovers that all machines share, and add each machine's own to it."""
        shared: dict[str, Any] = {}
        for group in self._extraction.get_groups(*keys.CHANGEOVER_KEYS):
            key = group.key
            if "resource" in group.labels:
                raise group.make_error(0, "only a machine has changeovers, and this is a resource.")
            if len(group.rows) == 1 and not group.labels and key not in shared:
                shared[key] = float(group.values[0])
                continue
            owners = group.labels.get("machine")
            for index, value, source, target in _iterate_pairs(group, "from_item", "to_item"):
                entry = shared if owners is None else machines.setdefault(int(owners[index]), {})
                matrix = entry.setdefault(key, {})
                names = self._item_names[source], self._item_names[target]
                if not isinstance(matrix, dict) or names[1] in matrix.setdefault(names[0], {}):
                    message = f"{key} from {names[0]} to {names[1]} is given twice. Keep one."
                    raise group.make_error(index, message)
                matrix[names[0]][names[1]] = value
            is_diagonal = group.labels["from_item"] == group.labels["to_item"]
            reason = "a changeover from an item to itself"
            _report_values(group, is_diagonal & (group.values > 0), self._extraction, reason)
        return shared

    def _add_unrouted_items(self, result: dict[str, Any]) -> None:
        """Give the items without a routing a machine that takes no time, if they are bought."""
        extraction = self._extraction
        machines = result["machines"]
        routed = {
            name for entry in machines.values() for name in entry.get("items", self._item_names)
        }
        unrouted = [name for name in self._item_names if name not in routed]
        if not unrouted:
            return
        all_keys = set(result).union(self._other_keys, *machines.values())
        keeps_setups = not all_keys.isdisjoint(
            {"carry_over", "small_buckets", *keys.CHANGEOVER_KEYS}
        )
        if keeps_setups or not extraction.reading.unrouted:
            hint = "" if keeps_setups else " If it is bought, add `reading: {unrouted: bought}`."
            location = extraction.axes["machine"].origins[0][0].sheet.location
            message = f"{join_names(unrouted, 3)} has no machine. If it is made, add its routing."
            raise InputError(f"{location}: {message}{hint}")

        extraction.tracker.add_to_summary(f"{join_names(unrouted, 3)} bought, with no machine")
        bought = {"items": unrouted, "unit_time": 0, "setup_time": 0}
        if any("capacity" in entry for entry in machines.values()):
            bought["capacity"] = 1  # either all machines have one, or none
        machines[_BOUGHT if _BOUGHT not in machines else f"{_BOUGHT} parts"] = bought

    def _build_item_capacities(self) -> dict[str, Any]:
        """Return a resource for each item that has a capacity of its own."""
        groups = self._extraction.get_groups("item_capacity")
        if not groups:
            return {}
        array = self._arrays.build(groups)
        array = np.broadcast_to(array, (self._arrays.shape[0], array.shape[1]))
        is_time = any(unit.dimension == "duration" for unit in groups[0].units)
        names = self._item_names or ["1"]
        return {
            f"capacity of {names[item]}": {"capacity": array[item], "items": [names[item]]}
            | ({} if is_time else {"unit_time": 1})
            for item in np.flatnonzero(~np.isnan(array[:, 0])).tolist()
        }
