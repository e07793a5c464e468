"""The unit of each cell: its own, or that of its row, its column, its header or the reading."""

import numpy as np

from harness.base.arrays import BoolArray
from harness.io.tabular import keys
from harness.io.tabular.aliases import find_header_unit
from harness.io.tabular.cell_groups import CellGroup
from harness.io.tabular.names import normalize_header
from harness.io.tabular.reading import Meaning
from harness.io.tabular.resolved_table import ResolvedTable
from harness.io.tabular.sheet import factorize
from harness.io.tabular.units import AMOUNT_DIMENSIONS, NO_UNIT, Unit, parse_unit


def get_stated_unit(meaning: Meaning, name: str) -> Unit:
    """Return the reading's unit, or else the header's. `unit: none` overrides the header."""
    in_header = find_header_unit(name, meaning.means)
    if meaning.unit is None:
        return in_header
    if meaning.unit == NO_UNIT:
        return NO_UNIT
    is_amount = in_header.dimension in (*AMOUNT_DIMENSIONS, "currency")
    measure = in_header.measure if is_amount else None
    return meaning.unit.fill_from(Unit(measure=measure, per_measure=in_header.per_measure))


def apply_table_units(group: CellGroup, resolved: ResolvedTable) -> None:
    """Apply the units that a row below the header, and a column of units, give the cells.

    A column of units that names no column with `of` applies wherever its unit is valid.
    """
    for column, unit in resolved.column_units.items():
        _override_unit(group, group.columns == column, unit)

    sheet = group.table.sheet
    own_column = resolved.unit_columns.get(int(group.columns[0]))
    is_own = own_column is not None or "quantity" in resolved.label_columns
    columns = resolved.label_columns.get("unit", []) if own_column is None else [own_column]
    for column in columns if is_own or not group.units[0].measure else ():
        codes = sheet.codes[group.rows, column]
        for index in factorize(codes)[1].tolist():
            text = sheet.texts[codes[index]]
            unit = _parse_unit_cell(text)
            measures_item = group.key in keys.TIME_KEYS and unit.dimension != "duration"
            if keys.is_valid_unit(group.key, unit) and (is_own or not measures_item):
                _override_unit(group, codes == codes[index], unit)
            elif is_own:
                message = f"{text!r} is not a unit of {group.key}. Correct or remove it."
                raise group.table.make_error(group.rows[index], column, message)


def apply_cell_units(group: CellGroup) -> None:
    """Apply the units that the cells state themselves, as in "30 min"."""
    sheet = group.table.sheet
    for number_format, mask in sheet.get_formats(group.codes) if sheet.has_units else ():
        if number_format.unit != NO_UNIT:
            _override_unit(group, mask, number_format.unit)


def find_item_measures(resolved: ResolvedTable) -> dict[str, str]:
    """Return the measure that a table's column of units gives each item, by the item's name."""
    table, columns = resolved.table, resolved.label_columns
    measures: dict[str, str] = {}
    if "unit" in columns and "item" in columns and "quantity" not in columns:
        items, units = (table.get_codes(columns[key][0]) for key in ("item", "unit"))
        for index in factorize(items, units)[1].tolist():
            unit = _parse_unit_cell(table.sheet.texts[units[index]])
            if unit.measure and unit.dimension in AMOUNT_DIMENSIONS:
                measures.setdefault(table.sheet.texts[items[index]], unit.measure)
    return measures


def _parse_unit_cell(text: str) -> Unit:
    """Return the unit in a column of units. An unknown word, such as "box", is its own measure."""
    return parse_unit(text) or Unit(measure=normalize_header(text))


def _override_unit(group: CellGroup, mask: BoolArray, unit: Unit) -> None:
    """Give the cells of `mask` the parts of a unit that `unit` states."""
    for index in np.unique(group.unit_indices[mask]).tolist():
        merged = unit.fill_from(group.units[index])
        if merged not in group.units:
            group.units.append(merged)
        group.unit_indices[mask & (group.unit_indices == index)] = group.units.index(merged)
