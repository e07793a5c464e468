"""The numbers that have been extracted from the tables, with their keys, units and labels."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Self

import numpy as np

from harness.base import limits
from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.errors import InputError
from harness.io.tabular import keys
from harness.io.tabular.cell_tracker import CellTracker
from harness.io.tabular.names import normalize_label
from harness.io.tabular.reading import Reading
from harness.io.tabular.table import Table
from harness.io.tabular.units import Unit

NO_LABEL = -1  # in place of a label's index, for an empty cell


@dataclass(eq=False)
class CellGroup:
    """Cells of one table that hold one quantity. Each array has an element per cell.

    Attributes:
        kind: The kind of their table, or "parameter".
        key: The key of the quantity.
        name: Their header or row label, for messages.
        adds_repeats: Whether the reading adds up the cells that have the same labels.
        codes: The codes of the cells on their sheet.
        labels: For each axis that they have, the index of each cell's label.
        units: The distinct units of the cells.
        unit_indices: Each cell's index into `units`.
        values: The numbers, with NaN for an empty cell.
    """

    table: Table
    kind: str
    key: str
    name: str
    adds_repeats: bool
    rows: IntArray
    columns: IntArray
    codes: IntArray
    labels: dict[str, IntArray]
    units: list[Unit]
    unit_indices: IntArray
    values: FloatArray

    def select(self, cells: BoolArray | IntArray) -> Self:
        """Return the group of some of the cells."""
        return replace(
            self,
            rows=self.rows[cells],
            columns=self.columns[cells],
            codes=self.codes[cells],
            labels={axis: indices[cells] for axis, indices in self.labels.items()},
            unit_indices=self.unit_indices[cells],
            values=self.values[cells],
        )

    def split_by_unit(self) -> Iterator[tuple[Unit, BoolArray]]:
        """Yield each unit of a filled cell, with the mask of the filled cells that have it."""
        is_filled = ~np.isnan(self.values)
        for index, unit in enumerate(self.units):
            if (mask := is_filled & (self.unit_indices == index)).any():
                yield unit, mask

    def make_error(self, cell: Any, message: str) -> InputError:
        """Return an error at the cell with this index, or at the first one of this mask."""
        index = cell.argmax() if isinstance(cell, np.ndarray) else cell
        return self.table.make_error(int(self.rows[index]), int(self.columns[index]), message)


class Axis:
    """The labels of an axis, indexed in order of appearance.

    Labels that differ only in letter case or leading zeros are one, under the first spelling.

    Args:
        max_count: The limit on their number, if it is to be checked as they are added.

    Attributes:
        names: The labels.
        origins: The table, row and column in which each one first occurs.
    """

    def __init__(self, tracker: CellTracker, max_count: int | None = None) -> None:
        self.names: list[str] = []
        self.origins: list[tuple[Table, int, int]] = []
        self._indices: dict[str, int] = {}
        self._max_count = max_count
        self._tracker = tracker

    def add(self, name: str, origin: tuple[Table, int, int]) -> int:
        """Return the index of `name`, which is added if it is new. "" gives NO_LABEL."""
        if not name:
            return NO_LABEL
        index = self._indices.setdefault(normalize_label(name), len(self.names))
        if index == len(self.names):
            self.names.append(name)
            self.origins.append(origin)
            if index == self._max_count:
                message = f"{name!r} is distinct label {index + 1:,}; the limit is {index:,}."
                raise self.make_error(index, f"{message} Split the instance.")
        elif name != self.names[index]:
            self._tracker.aliases[name] = self.names[index]
        return index

    def find(self, name: str) -> int | None:
        """Return the index of `name`, if it is on the axis."""
        return self._indices.get(normalize_label(name))

    def make_error(self, index: int, message: str) -> InputError:
        """Return an error at the first occurrence of a label."""
        table, row, column = self.origins[index]
        return table.make_error(row, column, message)


@dataclass
class Extraction:
    """All that has been extracted from the files of one instance.

    Attributes:
        axes: The axis of each key of labels but "period". All of ITEM_AXES share one.
        period_header: The header of the demand's periods.
        served_items: For each of OWNER_AXES, the items that share a row with each owner.
        item_measures: The measure that a column of units gives an item, by its name.
        display_names: What `shown_as` calls an item or a period's label, by axis and index.
    """

    reading: Reading
    tracker: CellTracker
    groups: list[CellGroup] = field(default_factory=list)
    period_header: str = ""
    item_measures: dict[str, str] = field(default_factory=dict)
    display_names: dict[tuple[str, int], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.items = Axis(self.tracker, limits.MAX_ITEMS)
        self.axes = dict.fromkeys(keys.ITEM_AXES, self.items)
        self.axes |= {axis: Axis(self.tracker) for axis in keys.OWNER_AXES}
        self.served_items: dict[str, dict[int, dict[int, None]]] = {
            axis: {} for axis in keys.OWNER_AXES
        }
        self._period_indices = defaultdict[str, int](count().__next__, {"": NO_LABEL})

    def get_period_labels(self) -> list[str]:
        """Return the distinct labels of periods, in the order of their indices."""
        return list(self._period_indices)[1:]

    def get_groups(self, *names: str) -> list[CellGroup]:
        """Return the groups that have one of these keys."""
        return [group for group in self.groups if group.key in names]

    def add_labels(
        self, axis: str, names: list[str], table: Table, rows: Any, columns: Any
    ) -> IntArray:
        """Return the indices of labels, which stand in the given rows and columns of `table`."""
        if axis == "period":
            return np.fromiter(map(self._period_indices.__getitem__, names), np.int64)
        rows, columns = (np.broadcast_to(x, len(names)).tolist() for x in (rows, columns))
        cells = zip(names, rows, columns, strict=True)
        indices = [self.axes[axis].add(name, (table, r, c)) for name, r, c in cells]
        return np.array(indices, dtype=np.int64)

    def add_served_items(self, axis: str, owners: IntArray, items: IntArray) -> None:
        """Record pairs of an owner and an item. Either may be NO_LABEL."""
        pairs = zip(*(x.ravel().tolist() for x in np.broadcast_arrays(owners, items)), strict=True)
        for owner, item in dict.fromkeys(pairs):
            if owner != NO_LABEL:
                served = self.served_items[axis].setdefault(owner, {})
                served |= {} if item == NO_LABEL else {item: None}

    def add_group(self, group: CellGroup) -> None:
        """Add a group, split so that each part has a label for all its cells or for none."""
        for axis, indices in group.labels.items():
            is_missing = indices == NO_LABEL
            if is_missing.any():
                unlabelled = group.select(is_missing)
                del unlabelled.labels[axis]
                if not is_missing.all():
                    self.add_group(group.select(~is_missing))
                if unlabelled.codes.any():
                    self.add_group(unlabelled)
                return
        self.groups.append(group)
