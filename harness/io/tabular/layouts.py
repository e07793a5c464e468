"""The reading of a file whose tables follow the layouts of docs/files.md and docs/models.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.base.errors import InputError, join_names, suggest_choice
from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap, get_alias_key
from harness.io.tabular.data_files.entries import SCALARS_SHEET
from harness.io.tabular.entry_layouts import resolve_indices
from harness.io.tabular.names import fold_case
from harness.io.tabular.reading import IGNORED, Meaning, TableReading
from harness.io.tabular.segmentation import Segmenter
from harness.io.tabular.sheet import Sheet, factorize
from harness.io.tabular.table import Table, find_filled_rows, find_title_rows, parse_item_line
from harness.io.tabular.table_layout import TableLayout


def recognize_layouts(
    sheets: Sequence[Sheet], column_map: ColumnMap, demand_sheet: str | None
) -> list[TableReading]:
    """Return the tables of a reading. The first sheet is of the main file.

    Args:
        sheets: The sheets of all files.
        column_map: The user's `columns`.
        demand_sheet: The user's `sheet`. Other sheets with demand are then ignored.
    """
    has_several_files = len({sheet.path for sheet in sheets}) > 1
    ignored = [sheet for sheet in sheets if column_map.ignores_sheet(sheet)]
    layouts: list[TableLayout] = []
    for sheet in sheets:
        if sheet not in ignored and not sheet.is_hidden:
            tables = _find_tables(sheet, column_map)
            name = sheet.identifier if sheet.name or has_several_files else None
            on_sheet = [TableLayout(table, column_map, name, len(tables) == 1) for table in tables]
            _assign_blocks(on_sheet, column_map)
            _set_table_ends(on_sheet)
            layouts += on_sheet

    ignored += _select_demand(layouts, demand_sheet)
    layouts = [layout for layout in layouts if layout.table.sheet not in ignored]
    resolve_indices(layouts)
    _convert_operations(layouts)

    readings: list[TableReading] = []
    for sheet, reading in [
        *((layout.table.sheet, layout.finish()) for layout in layouts),
        *((sheet, TableReading(keys.IGNORE)) for sheet in ignored),
    ]:
        reading.sheet = sheet.name
        reading.file = sheet.path.name if sheet.path != sheets[0].path else None
        if not (reading.each and _merge_block(reading, readings)):
            readings.append(reading)
    return readings


def _find_tables(sheet: Sheet, column_map: ColumnMap) -> list[Table]:
    if not sheet.is_entry:
        return Segmenter(sheet, column_map).find_tables()
    row_count, column_count = sheet.codes.shape
    table = Table(sheet, 0, range(column_count), np.arange(1, row_count))
    return [] if sheet.name == SCALARS_SHEET else [table]


def _assign_blocks(layouts: list[TableLayout], column_map: ColumnMap) -> None:
    """Mark the tables of one sheet that belong to the item in a line above, or in their corner."""
    item_label = None
    previous_end = 0
    for layout in layouts:
        table, reading = layout.table, layout.reading
        for row in range(previous_end, table.top):
            line = parse_item_line(table.sheet, row)
            if line and column_map.resolve_key(table.sheet, line[0]) == "item":
                item_label = None if get_alias_key(line[1]) else line[0]
        previous_end = int(table.rows.max(initial=table.top)) + 1
        if item_label and not layout.has(*keys.ITEM_AXES, *keys.OWNER_AXES):
            reading.each, reading.title = "line", item_label

    records = [one for one in layouts if one.has_named_corner and not one.reading.each]
    for layout in records if len(records) > 1 else ():
        corner = layout.table.columns.start
        layout.reading.each = "corner"
        layout.names[corner] = f"column {corner + 1}"


def _set_table_ends(layouts: list[TableLayout]) -> None:
    """State where each table of one sheet ends, unless the next table or block ends it."""
    starts = {one.table.top for one in layouts}
    for table in (one.table for one in layouts):
        starts.update(find_title_rows(table.sheet, table.top, table.columns))

    for table, reading in ((one.table, one.reading) for one in layouts):
        sheet = table.sheet
        last_row = int(table.rows.max(initial=table.top))
        below = find_filled_rows(sheet, last_row + 1, last_row + 1000, table.columns)[:1].tolist()
        if not below or below[0] in starts:
            continue
        if reading.each and (parse_item_line(sheet, below[0]) or [""])[0] == reading.title:
            continue
        text = next(iter(sheet.get_row(below[0], table.columns).values()))
        first_cells = map(fold_case, sheet.get_distinct_texts(table.get_first_codes()))
        if fold_case(text) not in first_cells:
            reading.ends_before = text
        elif not reading.each:
            reading.last_line = last_row + 1


def _select_demand(layouts: list[TableLayout], demand_sheet: str | None) -> list[Sheet]:
    """Let the only untitled table of items by periods be the demand, if no header names it.

    Returns:
        The sheets that have demand but are not `demand_sheet`.
    """
    names = list(dict.fromkeys(one.table.sheet.name for one in layouts if one.table.sheet.name))
    if demand_sheet is not None and names and demand_sheet not in names:
        message = (
            f"{layouts[0].table.sheet.path} has no visible sheet {demand_sheet!r} with a table."
        )
        raise InputError(f"{message} {suggest_choice(demand_sheet, names)}", "sheet")

    eligible = [
        one for one in layouts if not demand_sheet or one.table.sheet.name in (None, demand_sheet)
    ]
    demands = [one for one in eligible if one.has("demand")]
    untitled = [one for one in eligible if one.may_be_demand]
    is_one_sheet = len({one.table.sheet for one in untitled}) == 1
    if (
        not demands
        and is_one_sheet
        and (len(untitled) == 1 or all(o.reading.each for o in untitled))
    ):
        demands = untitled
        for layout in untitled:
            layout.assume_demand()

    holders = dict.fromkeys(
        one.table.sheet.name
        for one in demands
        if one.table.sheet.name
        and not (one.table.sheet.is_entry or one.is_named_by_user or one.reading.each)
    )
    if len(holders) > 1:
        raise InputError(
            f"{demands[0].table.sheet.path}: the sheets {join_names(holders)} all have demand. "
            f"Choose one, as in `sheet: {next(iter(holders))}`.",
            "sheet",
        )
    others = [one for one in layouts if one not in eligible and one.has("demand")]
    return list(dict.fromkeys(one.table.sheet for one in others))


def _convert_operations(layouts: list[TableLayout]) -> None:
    """Make all machines resources if an item has several operations, since it needs each."""
    has_operations = False
    for layout in layouts:
        table = layout.table
        columns = [layout.find_columns("item"), layout.operation_columns]
        columns.append(layout.find_columns("machine", "resource"))
        if not all(columns):
            continue
        item, operation, machine = (table.get_codes(found[0]) for found in columns)
        counts = [len(factorize(*parts)[1]) for parts in ([item], [item, operation])]
        if counts[0] == counts[1]:
            continue
        if len(factorize(item, operation, machine)[1]) > counts[1]:
            message = (
                "an item has several operations, and alternative machines for one of them. The "
                "model can state only one of the two. Keep one machine for each operation."
            )
            raise table.make_error(table.top, columns[1][0], message)
        has_operations = True
        for column in layout.find_columns("unit_time", "setup_time", "setup_cost", "unit_cost"):
            is_time = layout.meanings[column].means in keys.TIME_KEYS
            if is_time or len(factorize(item, table.get_codes(column))[1]) > counts[0]:
                layout.meanings[column] = replace(layout.meanings[column], repeats="sum")

    for layout in layouts if has_operations else ():
        for column in () if layout.find_columns("resource") else layout.find_columns("machine"):
            layout.meanings[column] = Meaning("resource")


def _merge_block(block: TableReading, readings: list[TableReading]) -> bool:
    """Merge one item's table into the reading of an earlier item's, if there is one like it."""

    def get_layout(reading: TableReading) -> TableReading:
        columns = {name: one for name, one in reading.columns.items() if one != IGNORED}
        return replace(reading, at=None, ends_before=None, columns=columns, rows={})

    for earlier in readings:
        if earlier.each and get_layout(earlier) == get_layout(block):
            earlier.columns = block.columns | earlier.columns
            earlier.rows |= block.rows
            earlier.ends_before = earlier.ends_before or block.ends_before
            return True
    return False
