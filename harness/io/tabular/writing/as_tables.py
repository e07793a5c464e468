"""An instance as the tables of a workbook, with keys as their headers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.identity import canonicalize
from harness.io.export.workbook_writer import Sheet
from harness.io.tabular.keys import SWITCH_KEYS
from harness.io.tabular.writing.as_keys import get_given_values
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS, Resource
from harness.problems.lot_sizing.instance import QUANTITIES, Instance

_MAX_PERIODS_ACROSS = 400
_Labels = tuple[Any, ...]


def build_tables(instance: Instance, by_number: bool = False) -> dict[str, Sheet]:
    """Return the tables by their titles.

    With `by_number`, items and periods are numbered, and two more tables give their names. That
    suits names which a reader would take for something else, or put in another order.
    """
    return _TableBuilder(instance, by_number).build()


class _TableBuilder:
    """Collects columns of values. Those with the same labels in each row share a table."""

    def __init__(self, instance: Instance, by_number: bool) -> None:
        self._instance = instance
        self._by_number = by_number
        items, periods = instance.names.fill_with_numbers(instance.items, instance.periods)
        numbered = [f"item {number}" for number in range(1, instance.items + 1)]
        self._items: Sequence[Any] = numbered if by_number or not instance.item_names else items
        has_names = instance.period_names and not by_number
        self._periods: Sequence[Any] = periods if has_names else range(1, instance.periods + 1)
        self._columns = defaultdict[tuple[str, _Labels, str], dict[_Labels, Any]](dict)

    def build(self) -> dict[str, Sheet]:
        instance = self._instance
        parameters = []
        for key, value in get_given_values(instance).items():
            if key in SWITCH_KEYS:
                parameters.append((_format_header(key), "yes"))
            elif key in QUANTITIES and key != "demand" and isinstance(value, float):
                parameters.append((_format_header(key), canonicalize(value)))
            elif key != "demand":
                self._add(key, value)
        if self._by_number:
            self._add_names("Item names", "item", self._items, instance.item_names)
            self._add_names("Period names", "period", self._periods, instance.period_names)

        sheets = {"Demand": self._build_demand()}
        for title, sheet in self._merge_columns():
            number = sum(other.startswith(title) for other in sheets) + 1
            sheets[title if title not in sheets else f"{title} {number}"] = sheet
        return sheets | (
            {"Parameters": Sheet(["parameter", "value"], parameters)} if parameters else {}
        )

    def _build_demand(self) -> Sheet:
        rows = zip(self._items, canonicalize(self._instance.demand.tolist()), strict=True)
        if 1 < len(self._periods) <= _MAX_PERIODS_ACROSS:
            return Sheet(["item", *map(str, self._periods)], [[item, *row] for item, row in rows])
        long = [
            [item, *cell] for item, row in rows for cell in zip(self._periods, row, strict=True)
        ]
        return Sheet(["item", "period", "demand"], long)

    def _add(self, key: str, value: Any) -> None:
        if key in QUANTITIES:
            self._add_array("Items" if len(value) > 1 else "Periods", {}, key, value)
        elif key == "bill_of_materials":
            column = self._columns["Bill of materials", ("parent", "component"), "quantity"]
            for parent, component, quantity in value.list_links():
                column[self._items[parent], self._items[component]] = quantity
        elif key in CHANGEOVER_KEYS:
            self._add_pairs({}, key, value)
        elif key == "families":
            self._add_families(value)
        else:
            self._add_resources({"machines": "machine", "resources": "resource"}[key], value)

    def _add_array(self, title: str, owner: dict[str, str], key: str, array: FloatArray) -> None:
        """Add an array of items x periods, without an axis along which it does not vary."""
        is_given = ~np.isnan(array[:, 0])
        by_item = not is_given.all() or np.ptp(array, axis=0).any()
        by_period = np.ptp(array[is_given], axis=1).any()
        axes = ("item",) * bool(by_item) + tuple(owner) + ("period",) * bool(by_period)
        column = self._columns[title if not (by_item and owner) else "Routings", axes, key]
        for item in np.flatnonzero(is_given).tolist() if by_item else [0]:
            for period, value in enumerate(array[item].tolist() if by_period else array[item, :1]):
                labels = {"item": self._items[item], "period": self._periods[period], **owner}
                column[tuple(labels[axis] for axis in axes)] = float(value)

    def _add_pairs(self, owner: dict[str, str], key: str, matrix: FloatArray) -> None:
        column = self._columns["Changeovers", (*owner, "from", "to"), key]
        pairs = np.argwhere(~np.isnan(matrix)).tolist()
        for before, after in [pair for pair in pairs if pair[0] != pair[1]] or pairs[:1]:
            column[(*owner.values(), self._items[before], self._items[after])] = matrix[
                before, after
            ]

    def _add_resources(self, axis: str, resources: Sequence[Resource]) -> None:
        title = f"{axis.capitalize()}s"
        serves = self._columns["Routes", ("item", axis), "serves"]
        is_implied = True
        for resource in resources:
            has_row = np.zeros(len(resource.serves), dtype=bool)
            for key, values in resource.values.items():
                if key in CHANGEOVER_KEYS:
                    self._add_pairs({axis: resource.name}, key, values)
                    continue
                self._add_array(title, {axis: resource.name}, key, np.atleast_2d(values))
                if values.ndim == 2 and (np.isnan(values).any() or np.ptp(values, axis=0).any()):
                    has_row |= ~np.isnan(values[:, 0])
            for item in np.flatnonzero(has_row | resource.serves).tolist():
                serves[self._items[item], resource.name] = int(resource.serves[item])
            is_implied &= np.array_equal(has_row, resource.serves)
        if is_implied and not self._by_number:  # the routings say it all
            serves.clear()

    def _add_families(self, families: Sequence[Any]) -> None:
        members = self._columns["Family members", ("item", "family"), ""]
        for family in families:
            items = np.flatnonzero(family.members).tolist()
            members.update(dict.fromkeys((self._items[item], family.name) for item in items))
            self._add_array(
                "Families", {"family": family.name}, "setup_cost", family.setup_cost[None]
            )
            machines = [machine.name for machine in self._instance.machines or ()]
            for name, times in family.setup_time.items():
                on = {"machine" if name in machines else "resource": name} if name else {}
                self._add_array(
                    "Families", {"family": family.name, **on}, "setup_time", times[None]
                )

    def _add_names(self, title: str, axis: str, labels: Sequence[Any], names: Any) -> None:
        pairs = zip(labels, names, strict=True) if names else ()
        self._columns[title, (axis,), "shown_as"].update(((label,), name) for label, name in pairs)

    def _merge_columns(self) -> Iterator[tuple[str, Sheet]]:
        tables = defaultdict[tuple[str, _Labels, _Labels], dict[str, list[Any]]](dict)
        for (title, axes, key), values in self._columns.items():
            if values:
                columns = tables[title, axes, tuple(values)]
                columns.update(
                    {_format_header(key): canonicalize(list(map(_to_cell, values.values())))}
                    if key
                    else {}
                )
        for (title, axes, labels), columns in tables.items():
            cells = zip(labels, *columns.values(), strict=True)
            yield title, Sheet([*axes, *columns], [[*row, *values] for row, *values in cells])


def _to_cell(value: Any) -> Any:
    return value if isinstance(value, str) else float(value)


def _format_header(key: str) -> str:
    return key.replace("_", " ")
