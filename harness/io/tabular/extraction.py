"""From resolved tables and parameters to groups of cells with their labels, units and values."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harness.base import limits
from harness.base.arrays import BoolArray, IntArray
from harness.io.tabular import keys
from harness.io.tabular.cell_groups import NO_LABEL, CellGroup, Extraction
from harness.io.tabular.cell_labels import CellLabels
from harness.io.tabular.cell_units import (
    apply_cell_units,
    apply_table_units,
    find_item_measures,
    get_stated_unit,
)
from harness.io.tabular.names import BOOLEANS, normalize_header
from harness.io.tabular.parameters import Parameter
from harness.io.tabular.reading import Meaning
from harness.io.tabular.resolved_table import ResolvedTable
from harness.io.tabular.sheet import EMPTY, Sheet
from harness.io.tabular.table import Table

_SCALE = re.compile(r"(?i)\b(thousands|millions|1?[,.]?000'?s|in 1[,.]?000|tausend|tsd)\b")
_NO_PAIR = re.compile(r"(?i)--?|\u2013|\u2014|n/?a|nan|null|none|x")  # in a matrix


def extract_cells(
    tables: Sequence[ResolvedTable], parameters: Sequence[Parameter], extraction: Extraction
) -> None:
    """Add the values and labels of all tables and parameters to `extraction`.

    Raises:
        InputError: If a label is missing, or a value is not a valid number.
    """
    # The order of extraction is that of the items: the demand's first, then those on its sheets.
    demands = [one for one in tables if one.reading.has("demand")]
    sheets = {one.table.sheet for one in demands}
    others = [one for one in tables if not one.reading.has("demand")]
    for resolved in (*demands, *sorted(others, key=lambda one: one.table.sheet not in sheets)):
        _extract_table(resolved, extraction)
    for parameter in parameters:
        _extract_parameter(parameter, extraction)
    _parse_values(extraction)
    _report_unapplied_scales(extraction)


def _extract_table(resolved: ResolvedTable, extraction: Extraction) -> None:
    table, reading = resolved.table, resolved.reading
    extraction.item_measures = find_item_measures(resolved) | extraction.item_measures
    if not len(table.rows) and reading.has("demand"):
        raise table.make_error(table.top, table.columns.start, "the table has no rows. Add some.")
    is_bill = reading.has("component") and reading.has("parent", "level")
    has_pairs = reading.has(*keys.OWNER_AXES, "shown_as") and reading.has("item", "period")
    has_values = any(meaning.has_values for meaning in reading.get_meanings())
    if not len(table.rows) or not (has_values or is_bill or has_pairs):
        extraction.tracker.add_unused(table.name)
        return

    labels = CellLabels(resolved, extraction)
    if is_bill and not reading.has("quantity_per"):
        extraction.tracker.add_to_summary("one of each component")
        indices = np.flatnonzero(labels.is_link)
        columns = resolved.label_columns["component"][:1]
        group = _build_group(table, reading.kind, Meaning("quantity_per"), "", indices, columns)
        group.labels = labels.select(indices, [0])
        group.values[:] = 1
        extraction.add_group(group)

    kind = "demand" if reading.has("demand") else reading.kind
    all_columns = list(resolved.value_columns)
    for is_row, positions, meaning, name in _get_blocks(resolved):
        is_of_link = meaning.means in keys.BILL_KEYS
        indices = np.flatnonzero(is_row & labels.is_link if is_of_link else is_row)
        if not len(indices):
            continue
        columns = [all_columns[position] for position in positions]
        group = _build_group(table, kind, meaning, name, indices, columns)
        group.labels = labels.select(indices, positions)
        if not is_of_link and "component" in group.labels:  # such as the component's lead time
            group.labels.setdefault("item", group.labels["component"])
        apply_table_units(group, resolved)
        if labels.is_matrix:
            is_no_pair = table.sheet.match_texts(group.codes, _NO_PAIR.fullmatch)
            group = group.select((group.codes != EMPTY) & ~is_no_pair)
        elif len(columns) > 1 and reading.across == "period":
            group = _spread_lone_values(group, len(columns))
        _add_group(group, meaning, extraction)


def _get_blocks(resolved: ResolvedTable) -> Iterator[tuple[BoolArray, list[int], Meaning, str]]:
    """Yield the rows, and the positions among the columns of values, that share a meaning."""
    columns = list(resolved.value_columns)
    positions = defaultdict[tuple[object, ...], list[int]](list)
    for position, (column, meaning) in enumerate(resolved.value_columns.items()):
        is_across = meaning.means == keys.VALUE and column not in resolved.unit_columns
        positions[(meaning.unit, meaning.repeats) if is_across else (column,)].append(position)

    for found in positions.values():
        meaning = resolved.value_columns[columns[found[0]]]
        if meaning.means != keys.VALUE:
            all_rows = np.ones(len(resolved.table.rows), dtype=bool)
            yield all_rows, found, meaning, resolved.table.names[columns[found[0]]]
            continue
        for is_row, of_row, label in resolved.row_groups:
            if of_row.has_values:
                unit, repeats = meaning.unit or of_row.unit, meaning.repeats or of_row.repeats
                yield is_row, found, replace(of_row, unit=unit, repeats=repeats), label


def _build_group(
    table: Table, kind: str, meaning: Meaning, name: str, indices: IntArray, columns: list[int]
) -> CellGroup:
    """Return the group of some rows and columns, row by row, as yet without labels or values."""
    rows = np.repeat(table.rows[indices], len(columns))
    cell_columns = np.tile(np.array(columns, dtype=np.int64), len(indices))
    return CellGroup(
        table=table,
        kind=kind,
        key=meaning.means,
        name=name,
        adds_repeats=meaning.repeats is not None,
        rows=rows,
        columns=cell_columns,
        codes=table.sheet.codes[rows, cell_columns],
        labels={},
        units=[get_stated_unit(meaning, name)],
        unit_indices=np.zeros(len(rows), dtype=np.int64),
        values=np.full(len(rows), np.nan),
    )


def _spread_lone_values(group: CellGroup, width: int) -> CellGroup:
    """Where periods run across, let a row with only its first cell have that value in all."""
    if group.key in ("demand", "receipts"):
        return group
    is_filled = group.codes != EMPTY
    by_row = is_filled.reshape(-1, width)
    is_constant = np.repeat(by_row[:, 0] & (by_row.sum(axis=1) == 1), width)
    group.labels["period"] = np.where(is_constant, NO_LABEL, group.labels["period"])
    return group.select(is_filled | ~is_constant)


def _extract_parameter(parameter: Parameter, extraction: Extraction) -> None:
    label, meaning, table, unit, item = parameter
    group = _build_group(table, "parameter", meaning, label, np.array([0]), list(table.columns))
    group.units = [unit.fill_from(group.units[0])]
    labels = {"item": item} if item and "item" in keys.get_key_axes(group.key) else {}
    labels |= {"period": "1"} if group.key == "demand" else {}
    _add_group(group, replace(meaning, labels=labels | dict(meaning.labels)), extraction)


def _add_group(group: CellGroup, meaning: Meaning, extraction: Extraction) -> None:
    """Add a group, with the labels that `meaning` gives all its cells and their own units."""
    table = group.table
    for axis in meaning.labels.keys() - group.labels.keys():
        origin = table, group.rows[:1], group.columns[:1]
        index = extraction.add_labels(axis, [meaning.labels[axis]], *origin)
        group.labels[axis] = np.repeat(index, len(group.rows))
    apply_cell_units(group)

    if group.key not in ("demand", "quantity_per") and not group.codes.any():
        extraction.tracker.add_unused(f"{group.name or group.key} (empty)")
        return
    is_renamed = normalize_header(group.name) not in ("", normalize_header(group.key))
    if is_renamed and group.key not in keys.SIZE_KEYS and not meaning.labels:
        extraction.tracker.aliases[group.name] = group.key
    extraction.add_group(group)


def _parse_values(extraction: Extraction) -> None:
    """Read the values of all groups. The numbers of one sheet share a decimal mark."""
    by_sheet = defaultdict[Sheet, list[CellGroup]](list)
    for group in extraction.groups:
        if group.key in keys.SWITCH_KEYS:
            _parse_switch(group)
        elif np.isnan(group.values).all():
            group.table.sheet.validate_numbers(group.codes, group.make_error)
            by_sheet[group.table.sheet].append(group)

    for sheet, groups in by_sheet.items():
        cells = [(group.codes, group.make_error) for group in groups]
        mark = sheet.find_decimal_mark(cells, extraction.reading.decimal)
        for group in groups:
            group.values = sheet.get_values(group.codes, mark)
            if (is_invalid := (group.values < 0) | (group.values > limits.MAX_MAGNITUDE)).any():
                value = group.values[is_invalid.argmax()]
                message = (
                    f"{group.key} is {value:g}. Give a number from 0 to {limits.MAX_MAGNITUDE:g}."
                )
                raise group.make_error(is_invalid, message)


def _parse_switch(group: CellGroup) -> None:
    for index, (row, column) in enumerate(zip(group.rows, group.columns, strict=True)):
        text = group.table.sheet.get_text(row, column)
        if text and text.casefold() not in BOOLEANS:
            raise group.make_error(index, f"{group.key} is {text!r}. Write yes or no.")
        group.values[index] = BOOLEANS.get(text.casefold(), np.nan)


def _report_unapplied_scales(extraction: Extraction) -> None:
    """Report each title or note such as "in thousands" on a sheet whose values have no scale."""
    groups = extraction.groups
    scaled = {group.table.sheet for group in groups if any(unit.scale for unit in group.units)}
    reason = "a scale that no header states. Add it to those it is for, as in 'demand (thousands)'"
    for sheet in dict.fromkeys(group.table.sheet for group in groups):
        is_open = extraction.tracker.get_open_cells(sheet)
        if sheet in scaled or not is_open.any():
            continue
        cells = np.argwhere(is_open & ~sheet.is_number.any(axis=1, keepdims=True))
        states_scale = sheet.match_texts(sheet.codes[*cells.T], _SCALE.search)
        for row, column in cells[states_scale].tolist():
            name = sheet.name_cell(row, column)
            extraction.tracker.report_unlisted(name, sheet, row, column, reason)
