"""From groups of cells to arrays of items x periods, in which each element gets one value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray, find_first_true
from harness.base.errors import InputError, join_names
from harness.io.tabular import keys
from harness.io.tabular.cell_groups import CellGroup, Extraction
from harness.io.tabular.names import normalize_header
from harness.io.tabular.reading import format_inline
from harness.io.tabular.sheet import factorize
from harness.problems.lot_sizing.data.fields import validate_shape

_STOCK_KEYS = ("initial_stock", "safety_stock", "max_stock", "item_capacity")
_SHARED_CAPACITY_KEYS = ("capacity", "storage_capacity")
_ADD_REPEATS = "If such rows add up, add `repeats: sum`."
_NO_DEMAND = "If there is no demand where the file has none, add `missing: 0`."


def combine_repeats(group: CellGroup, extraction: Extraction) -> CellGroup:
    """Return the group with the amounts that have the same labels added up.

    Other values are left as they are, and must agree when they go into their array.

    Raises:
        InputError: If amounts repeat and `repeats` does not allow it.
    """
    if not (group.adds_repeats or _is_additive(group)) or len(group.rows) < 2:
        return group
    group = _drop_merged_copies(group)
    indices, first = factorize(np.zeros(len(group.rows), dtype=np.int64), *group.labels.values())
    if len(first) == len(indices):
        return group
    if not (group.adds_repeats or extraction.reading.repeats):
        repeat = int((first[indices] != np.arange(len(indices))).argmax())
        raise _make_repeat_error(group, int(first[indices[repeat]]), repeat)

    count = len(indices) - len(first)
    extraction.tracker.add_to_summary(f"{count:,} repeated row(s) of {group.key} added up")
    sums = np.bincount(indices, np.nan_to_num(group.values))
    is_empty = np.bincount(indices, ~np.isnan(group.values)) == 0
    return replace(group.select(first), values=np.where(is_empty, np.nan, sums))


def _is_additive(group: CellGroup) -> bool:
    """Return whether two of these cells with the same labels are two amounts, and never one."""
    if group.key in ("demand", "quantity_per"):
        return True
    if group.key == "receipts":
        return "period" in group.labels
    if group.kind == "routing":
        return group.key in ("unit_time", "setup_time") and "period" not in group.labels
    is_shared = group.key in _SHARED_CAPACITY_KEYS and "item" not in group.labels
    return group.kind == "data" and (is_shared or group.key in _STOCK_KEYS)


def _drop_merged_copies(group: CellGroup) -> CellGroup:
    """Return the group without the cells that repeat a merged amount."""
    merged = set(group.table.sheet.merged_cells)
    if not merged:
        return group
    cells = list(zip(group.rows.tolist(), group.columns.tolist(), strict=True))
    label_ids = factorize(np.zeros(len(cells), dtype=np.int64), *group.labels.values())[0]
    labels = dict(zip(cells, label_ids.tolist(), strict=True))
    for index, (row, column) in enumerate(cells):
        is_spread = (row, column) in merged and labels.get((row - 1, column)) != labels[row, column]
        if is_spread and group.key in ("demand", "receipts"):
            message = "the cell is merged with the one above. Give each row its own number."
            raise group.make_error(index, message)
    is_copy = [(r, c) in merged and labels.get((r - 1, c)) == labels[r, c] for r, c in cells]
    return group.select(~np.array(is_copy))


def _make_repeat_error(group: CellGroup, first: int, repeat: int) -> InputError:
    """Return the error for two cells with the same labels, which names what distinguishes them."""
    table = group.table
    rows = [table.sheet.get_row(group.rows[index], table.columns) for index in (first, repeat)]
    differing = [
        name
        for column, name in table.names.items()
        if rows[0].get(column) != rows[1].get(column) and not table.has_numbers(column)
    ]
    message = f"row {group.rows[first] + 1} already has a {group.key} for the same labels"
    if table.sheet.is_entry:
        message = f"{group.key} is given twice for the same labels"
    message += f", with another {join_names(differing)}." if differing else "."
    if differing and group.key == "demand" and "item" not in group.labels:
        message += (
            f" If that names the items, add `columns: {format_inline({'item': differing[0]})}`."
        )
    return group.make_error(repeat, f"{message} {_ADD_REPEATS}")


class ArrayBuilder:
    """Builds the arrays of one instance, from groups whose periods are indices of the horizon."""

    def __init__(self, extraction: Extraction, period_names: list[str]) -> None:
        self._extraction = extraction
        self._items = extraction.items
        self._period_names = period_names
        self._missing = extraction.reading.missing
        self.shape = validate_shape(max(len(self._items.names), 1), len(period_names))

    def build_demand(self, groups: Sequence[CellGroup], is_component: BoolArray) -> FloatArray:
        """Return the demand. A component of a bill needs no row of its own."""
        for group in groups:
            if self._missing is None and (is_empty := np.isnan(group.values)).any():
                raise group.make_error(is_empty, f"the cell is empty. {_NO_DEMAND}")
            if self.shape[0] > 1 and "item" not in group.labels:
                message = (
                    f"the demand names no item, but other tables have {self.shape[0]:,}. Name its "
                    "column of items, as in `columns: {item: HEADER}`."
                )
                raise group.make_error(0, message)

        array, has_cell = self._scatter_values(groups, self.shape)
        array[is_component & ~has_cell.any(axis=1)] = 0.0
        is_missing = np.isnan(array)
        if position := find_first_true(is_missing):
            if self._missing is None:
                raise self._make_no_row_error(groups[0], has_cell, *position)
            array[is_missing] = self._missing
            phrase = f"{is_missing.sum():,} missing demand(s) as {self._missing:g}"
            self._extraction.tracker.add_to_summary(phrase)
        return array

    def build(self, groups: Sequence[CellGroup]) -> FloatArray:
        """Return a quantity in its smallest shape, with NaN for an item that has no value."""
        key = groups[0].key
        item_count, period_count = (
            size if axis in keys.get_key_axes(key) and any(axis in g.labels for g in groups) else 1
            for axis, size in zip(("item", "period"), self.shape, strict=True)
        )
        array, has_cell = self._scatter_values(groups, (item_count, period_count))
        if key == "receipts":
            self._validate_receipts(groups)
            return np.nan_to_num(array)
        if self._missing is not None:  # a value is carried into an added period if it never varies
            low = np.fmin.reduce(array, axis=1, keepdims=True)
            is_constant = low == np.fmax.reduce(array, axis=1, keepdims=True)
            array = np.where(~has_cell & is_constant, low, array)

        is_missing = np.isnan(array)
        if item_count > 1:
            is_missing &= ~is_missing.all(axis=1, keepdims=True)
        if position := find_first_true(is_missing):
            raise self.make_missing_error(groups, array.shape, *position)
        return array

    def make_missing_error(
        self, groups: Sequence[CellGroup], shape: tuple[int, ...], item: int, period: int
    ) -> InputError:
        """Return the error for an element of an array of this shape that has no value."""
        key = groups[0].key
        for group in groups:
            is_there = np.isnan(group.values)
            for axis, size, index in zip(("item", "period"), shape, (item, period), strict=True):
                is_there &= group.labels.get(axis, index) == index if size > 1 else True
            if is_there.any():
                return group.make_error(is_there, f"the cell is empty. Give its {key}, if only 0.")
        subject = f"item {self._items.names[item]!r}" if shape[0] > 1 else "the table"
        when = f" for period {self._period_names[period]!r}" if shape[1] > 1 else ""
        location = groups[0].table.sheet.location
        return InputError(f"{location}: {subject} has no {key}{when}. Add it.")

    def _validate_receipts(self, groups: Sequence[CellGroup]) -> None:
        """An amount in transit arrives once. Only the key itself can mean "in every period"."""
        for group in groups:
            is_undated = "period" not in group.labels and normalize_header(group.name) != "receipt"
            if is_undated and self.shape[1] > 1 and (group.values > 0).any():
                message = "receipts need a period. Give them a table with a column of periods."
                raise group.make_error(group.values > 0, message)

    def _scatter_values(
        self, groups: Sequence[CellGroup], shape: tuple[int, int]
    ) -> tuple[FloatArray, BoolArray]:
        """Return the array of the groups' values, and the mask of the elements that have a cell."""
        array = np.full(shape[0] * shape[1], np.nan)
        has_cell = np.zeros(len(array), dtype=bool)
        for group in groups:
            group = combine_repeats(group, self._extraction)
            index = _get_index(group, shape)
            has_cell[index] = True
            if (is_empty := np.isnan(group.values)).any():
                group, index = group.select(~is_empty), index[~is_empty]
            values, earlier = group.values[:, None], array[index]
            is_repeat = ~np.isnan(earlier)
            if group.key in ("demand", "receipts") and is_repeat.any():
                if not (group.adds_repeats or self._extraction.reading.repeats):
                    message = f"another table or row has a {group.key} for this item and period."
                    raise group.make_error(is_repeat.any(axis=1), f"{message} {_ADD_REPEATS}")
                self._extraction.tracker.add_to_summary(f"{group.key} of several tables added up")
                array[index] = np.nan_to_num(earlier) + values
                continue
            array[index] = np.where(is_repeat, earlier, values)
            if (differs := array[index] != values).any():
                raise _make_conflict_error(group, differs.any(axis=1))
        return array.reshape(shape), has_cell.reshape(shape)

    def _make_no_row_error(
        self, demand: CellGroup, has_cell: BoolArray, item: int, period: int
    ) -> InputError:
        subject = f"item {self._items.names[item]!r}" if self._items.names else "the table"
        if has_cell[item].any():
            message = f"{subject} has no row for period {self._period_names[period]!r}."
            return InputError(f"{demand.table.sheet.location}: {message} {_NO_DEMAND}")
        message = f"{subject} has no row of demand. Check its spelling. {_NO_DEMAND}"
        return self._items.make_error(item, message)


def _get_index(group: CellGroup, shape: tuple[int, int]) -> IntArray:
    """Return a row for each cell, with the flat indices of the elements that it goes to.

    A cell without a label on an axis goes to all elements along it.
    """
    starts = np.zeros(len(group.rows), dtype=np.int64)
    offsets = np.zeros(1, dtype=np.int64)
    for axis, size, stride in zip(("item", "period"), shape, (shape[1], 1), strict=True):
        if size > 1 and axis in group.labels:
            starts += stride * group.labels[axis]
        else:
            offsets = np.add.outer(offsets, stride * np.arange(size)).ravel()
    return np.add.outer(starts, offsets)


def _make_conflict_error(group: CellGroup, differs: BoolArray) -> InputError:
    """Return the error for the first cell that differs from another one for its element."""
    scope = " and ".join(keys.get_key_axes(group.key))
    message = f"another cell has a different {group.key} for this {scope}. Make them agree."
    own_key = {"capacity": "item_capacity", "storage_capacity": "max_stock"}.get(group.key)
    if own_key and "item" in group.labels:
        message += (
            f" If each item has its own, add `columns: {format_inline({own_key: group.name})}`."
        )
    return group.make_error(differs, message)
