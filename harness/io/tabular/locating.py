"""Finding the tables of a reading on their sheets, also where they have moved."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harness.base.errors import InputError, join_names, suggest_choice
from harness.io.tabular.aliases import get_alias_key
from harness.io.tabular.keys import ASK, IGNORE
from harness.io.tabular.names import fold_case
from harness.io.tabular.period_labels import is_period_label
from harness.io.tabular.reading import TableReading
from harness.io.tabular.sheet import Sheet, parse_address
from harness.io.tabular.table import Table, find_filled_rows, find_title_rows, parse_item_line


class _Start(NamedTuple):
    """The top left cell of a table."""

    row: int
    column: int
    reading: TableReading
    item: str | None = None


def find_sheet(reading: TableReading, sheets: Sequence[Sheet]) -> Sheet | None:
    """Return the sheet of a table, or None for an ignored table whose sheet is absent."""
    file = reading.file or str(sheets[0].path)
    in_file = [sheet for sheet in sheets if file in (sheet.path.name, str(sheet.path))]
    matches = [sheet for sheet in in_file if sheet.name == reading.sheet]
    if reading.sheet is None and not matches:
        matches = [sheet for sheet in in_file if not sheet.is_hidden]
    if len(matches) == 1:
        return matches[0]
    if reading.kind == IGNORE:
        return None

    names = [sheet.name for sheet in in_file if sheet.name]
    if not in_file:
        message = f"the reading names the file {file}. Add it to extra_files."
    elif reading.sheet is None:
        message = f"a table of the reading has no `sheet`. Give one of {join_names(names)}."
    else:
        hint = suggest_choice(reading.sheet, names) if names else "Remove `sheet`."
        message = f"the reading names a sheet {reading.sheet!r}, which the file lacks. {hint}"
    raise InputError(f"{sheets[0].path}: {message}", "reading")


def find_item_lines(sheet: Sheet, readings: Iterable[TableReading]) -> dict[int, str]:
    """Return the item that each line such as "Item: A" names, by row."""
    labels = {fold_case(reading.title) for reading in readings if reading.each == "line"}
    if not labels:
        return {}
    is_candidate = sheet.match_texts(
        sheet.codes[:, 0], lambda text: fold_case(text.partition(":")[0]) in labels
    )
    lines = {row: parse_item_line(sheet, row) for row in np.flatnonzero(is_candidate).tolist()}
    return {row: line[1] for row, line in lines.items() if line and not get_alias_key(line[1])}


def locate_tables(
    sheet: Sheet, readings: Sequence[TableReading]
) -> Iterator[tuple[Table, TableReading]]:
    """Yield a sheet's tables from the top down.

    A table is at its `at` if its headers are there, and else in the first other row that has them.
    """
    item_lines = find_item_lines(sheet, readings)
    starts: dict[tuple[int, int], _Start] = {}
    moved = []
    for reading in readings:
        start = _Start(*parse_address(reading.at or "A1"), reading)
        if reading.each:
            for block in _find_blocks(sheet, start, item_lines):
                starts.setdefault(block[:2], block)
        elif _matches_header(sheet, start):
            starts[start[:2]] = start
        else:
            moved.append(start)
    for start in moved:
        if found := _find_moved_table(sheet, start, starts):
            starts[found[:2]] = found

    ordered = [starts[position] for position in sorted(starts)]
    stops = [*item_lines, len(sheet.codes)]
    for index, start in enumerate(ordered):
        stop = stops[bisect_right(stops, start.row)]
        yield _build_table(sheet, start, ordered[index + 1 :], stop), start.reading


def _get_required_headers(reading: TableReading) -> list[str]:
    """Return the headers that identify a table. Ignored ones count only if there is no other."""
    named = [name for name in reading.columns if not re.fullmatch(r"column \d+", name)]
    return [name for name in named if reading.columns[name].means != IGNORE] or named


def _matches_header(sheet: Sheet, start: _Start) -> bool:
    """Return whether the table of `start.reading` starts at this cell."""
    reading = start.reading
    if start.row >= len(sheet.codes) or start.column >= sheet.codes.shape[1]:
        return False
    if not reading.header:
        return True
    columns = _get_columns(sheet, start)
    cells = sheet.get_row(start.row, columns)
    required = set(map(fold_case, _get_required_headers(reading)))
    if not cells or not required <= set(map(fold_case, cells.values())):
        return False
    if not required and reading.each != "corner":
        has_empty_corner = f"column {start.column + 1}" in reading.columns
        if has_empty_corner and start.column in cells:
            return False
        if reading.across == "period" and not any(map(is_period_label, cells.values())):
            return False
    if reading.title is None or reading.each:
        return True
    titles = Table(sheet, start.row, columns, np.arange(0)).titles
    return fold_case(reading.title) in map(fold_case, titles)


def _find_moved_table(
    sheet: Sheet, start: _Start, taken: dict[tuple[int, int], _Start]
) -> _Start | None:
    """Return the new position of a table. One without values may be absent."""
    reading = start.reading
    required = _get_required_headers(reading)
    candidates = [[row, start.column] for row in range(len(sheet.codes))]
    if required:
        first_header = fold_case(required[0])
        is_first = sheet.match_texts(sheet.codes, lambda text: fold_case(text) == first_header)
        candidates = np.argwhere(is_first).tolist()
    for row, column in candidates:
        while 0 < column < sheet.codes.shape[1] and sheet.is_filled[row, column - 1]:
            column -= 1
        is_beside_another = any(one.reading.width and one.row <= row for one in taken.values())
        if not reading.width and not is_beside_another:
            column = min(column, start.column)
        candidate = _Start(row, column, reading)
        if (row, column) not in taken and _matches_header(sheet, candidate):
            return candidate

    if reading.kind in (IGNORE, ASK) or not any(m.has_values for m in reading.get_meanings()):
        return None
    title = f" below {reading.title!r}" if reading.title else ""
    raise InputError(
        f"{sheet.location}: the reading's table is not at {reading.at or 'A1'}, and no other row "
        f"has its headers {join_names(required, 20)}{title}. Correct the reading.",
        "reading",
    )


def _find_blocks(sheet: Sheet, start: _Start, item_lines: dict[int, str]) -> list[_Start]:
    """Return the start of the table in each item's block."""
    reading = start.reading
    blocks = []
    if reading.each == "line":
        for first, stop in pairwise([*item_lines, len(sheet.codes)]):
            starts = (
                start._replace(row=row, item=item_lines[first]) for row in range(first + 1, stop)
            )
            if block := next((one for one in starts if _matches_header(sheet, one)), None):
                blocks.append(block)
    elif start.column < sheet.codes.shape[1]:
        labels = set(map(fold_case, reading.rows))
        rows = find_filled_rows(sheet, 0, len(sheet.codes), range(start.column, start.column + 1))
        is_label = sheet.match_texts(
            sheet.codes[rows, start.column], lambda text: fold_case(text) in labels
        )
        for row in rows[:-1][~is_label[:-1] & is_label[1:]].tolist():
            corner, *headers = sheet.get_row(row, _get_columns(sheet, start)).values()
            is_first = row == 0 or sheet.is_filled[row - 1].sum() <= 1
            if is_first and any(map(is_period_label, headers)):
                blocks.append(start._replace(row=row, item=corner))
    if not blocks and reading.kind not in (IGNORE, ASK):
        message = f"no item has a block like the reading's table at {reading.at}. Correct it."
        raise InputError(f"{sheet.location}: {message}", "reading")
    return blocks


def _get_columns(sheet: Sheet, start: _Start) -> range:
    """Return a table's columns. One with a `width` also takes the headers that directly follow."""
    width = sheet.codes.shape[1]
    stop = min(start.column + (start.reading.width or width), width)
    while start.reading.header and stop < width and sheet.is_filled[start.row, stop]:
        stop += 1
    return range(start.column, stop)


def _build_table(sheet: Sheet, start: _Start, later: list[_Start], stop: int) -> Table:
    """Return the table at `start`. It ends before row `stop`, or before one of the `later` ones."""
    reading = start.reading
    columns = _get_columns(sheet, start)
    for other in later:
        other_columns = _get_columns(sheet, other)
        overlaps = other_columns.start < columns.stop and columns.start < other_columns.stop
        if overlaps and other.row > start.row:
            titles = find_title_rows(sheet, other.row, other_columns)
            stop = min(stop, other.row, *(row for row in titles if row > start.row))
            break

    stop = min(stop, reading.last_line or stop)
    rows = find_filled_rows(sheet, start.row + reading.header, stop, columns)
    table = Table(sheet, start.row, columns, rows, reading.header, start.item)
    if reading.ends_before is not None:
        ending = fold_case(reading.ends_before)
        is_end = sheet.match_texts(table.get_first_codes(), lambda text: fold_case(text) == ending)
        table.rows = rows[: is_end.argmax()] if is_end.any() else rows
    return table
