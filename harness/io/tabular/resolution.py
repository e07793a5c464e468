"""Matching a reading with sheets, so that all unknown headers are reported in one error."""

from collections.abc import Sequence

import numpy as np

from harness.base.errors import InputError, join_names
from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap
from harness.io.tabular.cell_tracker import CellTracker
from harness.io.tabular.locating import find_item_lines, find_sheet, locate_tables
from harness.io.tabular.names import fold_case
from harness.io.tabular.parameters import Parameter, ParameterFinder
from harness.io.tabular.reading import Reading, TableReading, to_meaning
from harness.io.tabular.resolved_table import ResolvedTable
from harness.io.tabular.sheet import Sheet
from harness.io.tabular.table import Table

_MAX_ROW_LENGTHS = 3  # the distinct lengths of the rows of a table with titles or parameters


def resolve_sheets(
    sheets: Sequence[Sheet],
    reading: Reading,
    column_map: ColumnMap,
    tracker: CellTracker,
    is_given: bool,
) -> tuple[list[ResolvedTable], list[Parameter]]:
    """Return the tables and parameters of all sheets. `is_given` says that the user listed them.

    Raises:
        InputError: If a number would be dropped, or the reading or `columns` does not fit.
    """
    finder = ParameterFinder(reading, column_map, tracker, use_aliases=not is_given)
    tables: list[ResolvedTable] = []
    parameters: list[Parameter] = []
    for sheet, readings in _get_readings_by_sheet(sheets, reading, column_map, tracker).items():
        for table, table_reading in locate_tables(sheet, readings):
            if is_given:
                _apply_column_map(table, table_reading, column_map)
            if table_reading.kind in (keys.IGNORE, keys.ASK):
                _skip_table(table, table_reading, tracker)
            else:
                tables.append(ResolvedTable(table, table_reading, reading, column_map, tracker))

        item_lines = find_item_lines(sheet, readings)
        tracker.close_cells(sheet, list(item_lines), range(min(2, sheet.codes.shape[1])))
        items = {one.labels["item"] for one in readings if "item" in one.labels}
        blocks = {0: items.pop()} if len(items) == 1 else item_lines
        found = list(finder.find_parameters(sheet, blocks))
        if len(blocks) > 1 and tables:
            _validate_last_block(found, tables[-1].table)
        parameters += found

    if unmatched := column_map.get_unmatched_names(include_ignored=False):
        headers = dict.fromkeys(name for one in tables for name in one.table.names.values())
        hint = f"Its headers are {join_names(headers, 20)}." if headers else "Give a `reading`."
        raise InputError(
            f"{sheets[0].path} has no header {join_names(map(repr, unmatched))}, which `columns` "
            f"names. {hint}",
            "columns",
        )
    has_demand = any(one.reading.has("demand") for one in tables)
    if not has_demand and not parameters:
        _validate_is_table(sheets[0], tables)
    tracker.validate(has_demand)
    return tables, parameters


def _get_readings_by_sheet(
    sheets: Sequence[Sheet], reading: Reading, column_map: ColumnMap, tracker: CellTracker
) -> dict[Sheet, list[TableReading]]:
    """Return the tables of each sheet that is read, and account for the other sheets."""
    by_sheet: dict[Sheet, list[TableReading]] = {sheet: [] for sheet in sheets}
    for table in reading.tables or ():
        if sheet := find_sheet(table, sheets):
            by_sheet[sheet].append(table)

    for sheet, tables in list(by_sheet.items()):
        is_ignored = any(table.kind == keys.IGNORE and table.at is None for table in tables)
        if is_ignored or column_map.ignores_sheet(sheet):
            tracker.add_unused(sheet.identifier)
            del by_sheet[sheet]
        elif sheet.is_hidden and not tables:
            for row, column in np.argwhere(sheet.is_number)[:1]:
                tracker.report_unlisted(sheet.identifier, sheet, row, column, "a hidden sheet")
            del by_sheet[sheet]
    return by_sheet


def _apply_column_map(table: Table, reading: TableReading, column_map: ColumnMap) -> None:
    """Let `columns` override a reading that the user gave."""
    sheet = table.sheet
    for title in (f"table {table.address}", *table.titles):
        if column_map.get_key(sheet, title) == keys.IGNORE:
            reading.kind = keys.IGNORE
        elif column_map.get_key(sheet, title) and (header := column_map.resolve(sheet, title)):
            reading.numbers = to_meaning(header)

    quantity_names = [name for name, one in reading.columns.items() if one.means == "quantity"]
    label_columns = [c for c in map(table.find_column, quantity_names) if c is not None]
    row_labels = [label for column in label_columns for label in table.get_distinct_texts(column)]
    for meanings, names in ((reading.columns, table.names.values()), (reading.rows, row_labels)):
        spellings = {fold_case(name): name for name in meanings}
        for name in names:
            if column_map.get_key(sheet, name) and (header := column_map.resolve(sheet, name)):
                spelling = spellings.get(fold_case(name), name)
                if spelling not in meanings or meanings[spelling].means != header.key:
                    meanings[spelling] = to_meaning(header)


def _validate_last_block(parameters: list[Parameter], last_table: Table) -> None:
    """Raise an InputError for a parameter that only follows the last of several items' blocks."""
    labels_above = {one.label for one in parameters if one.table.rows[0] < last_table.top}
    for label, meaning, table, _, item in parameters:
        is_by_item = meaning.means in keys.QUANTITIES and "item" in keys.get_key_axes(meaning.means)
        if is_by_item and label not in labels_above:
            message = f"this may be for {item}, or for all items. Move it above one block, or all."
            raise table.make_error(table.rows[0], table.columns.start, message)


def _skip_table(table: Table, reading: TableReading, tracker: CellTracker) -> None:
    sheet = table.sheet
    tracker.close_cells(sheet, np.append(table.rows, table.top), table.columns)
    if reading.kind == keys.ASK:
        tracker.report_unknown(table.name, sheet, table.top, table.columns.start, "`kind` is `ask`")
    else:
        tracker.add_unused(table.name)


def _validate_is_table(sheet: Sheet, tables: list[ResolvedTable]) -> None:
    """Raise an InputError if a text file has no known header, and no rectangle of cells either."""
    has_known_header = any(one.label_columns or one.value_columns for one in tables)
    if sheet.name or sheet.is_entry or has_known_header:
        return
    lengths = set(sheet.is_filled.sum(axis=1).tolist()) - {0}
    has_header = any(one.table.has_header and len(one.table.headers) > 1 for one in tables)
    if not tables or len(lengths) > (_MAX_ROW_LENGTHS if has_header else 1):
        raise InputError(
            f"{sheet.path} is not a table with a header, nor in a known benchmark format. "
            "Read it with a `builder`, or say where its numbers are with a `reading`."
        )
