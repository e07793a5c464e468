"""Splitting a sheet into tables, at empty columns and at headers that follow an empty row."""

from collections import Counter
from itertools import pairwise

import numpy as np

from harness.base.arrays import IntArray
from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap
from harness.io.tabular.period_labels import YEAR_LENGTHS, is_period_label, parse_period_label
from harness.io.tabular.sheet import Sheet
from harness.io.tabular.table import (
    PARAMETER_CELLS,
    Table,
    find_filled_rows,
    follows_empty_row,
    is_comment,
    select_cells,
    split_parameter,
)

_HEADER_SEARCH_ROWS = 100  # at the start of a section


def find_period_columns(headers: dict[int, str]) -> list[int]:
    """Return the columns whose headers are periods of the most common kind."""
    kinds = {
        c: parse_period_label(text).kind for c, text in headers.items() if is_period_label(text)
    }
    ((common, _),) = Counter(kinds.values()).most_common(1) or [("", 0)]
    return [column for column, kind in kinds.items() if kind == common]


class Segmenter:
    """Finds the tables of one sheet. What lies outside them is titles and parameters."""

    def __init__(self, sheet: Sheet, column_map: ColumnMap) -> None:
        self._sheet = sheet
        self._column_map = column_map

    def find_tables(self) -> list[Table]:
        """Return the tables from the top down. A sheet with no header may be one table."""
        sheet = self._sheet
        row_count, column_count = sheet.codes.shape
        tables = self._split(range(row_count), range(column_count))
        if tables:
            return sorted(tables, key=lambda table: (table.top, table.columns.start))

        columns = range(column_count)
        rows = find_filled_rows(sheet, 0, row_count, columns)
        rows = rows[sheet.is_number[rows].any(axis=1).argmax() :]
        first = sheet.get_row(rows[0])
        label = first[min(first)]
        is_series = len(first) > 2 and self._get_key(label) == "demand"
        if is_series or sheet.is_number[rows[0], min(first)] or is_period_label(label):
            return [Table(sheet, int(rows[0]), columns, rows, has_header=False)]
        return []

    def _get_key(self, text: str) -> str | None:
        key = self._column_map.resolve_key(self._sheet, text)
        return None if key == keys.IGNORE else key

    def _split(self, row_range: range, columns: range) -> list[Table]:
        """Return the tables in a rectangle."""
        rows = find_filled_rows(self._sheet, row_range.start, row_range.stop, columns)
        if sides := self._find_sides(rows, columns):
            return [table for side in sides for table in self._split(row_range, side)]

        tables: list[Table] = []
        current: Table | None = None  # the table that the next section may continue
        starts = self._find_section_starts(rows, columns)
        for start, stop in pairwise([*starts, len(rows)]):
            section = rows[start:stop]
            if len(starts) > 1 and self._find_sides(section, columns):
                tables += self._split(range(section[0], section[-1] + 1), columns)
                current = None
                continue
            candidates = range(start, min(stop, start + _HEADER_SEARCH_ROWS))
            header = next((i for i in candidates if self._is_header(rows, i, columns)), None)
            if current and not len(current.rows) and header == start:  # such as a row of units
                header = start if self._has_known_headers(rows[start], columns) else None
            if header is None:
                if current and self._continues_table(current, section):
                    current.rows = np.append(current.rows, section)
                elif self._sheet.is_number[section, columns.start : columns.stop].any():
                    current = None
            elif current and header == start and self._repeats_header(current, rows[header]):
                current.rows = np.append(current.rows, section)
            else:
                current = Table(self._sheet, int(rows[header]), columns, rows[header + 1 : stop])
                tables.append(current)
        return list(map(self._trim, tables))

    def _find_sides(self, rows: IntArray, columns: range) -> tuple[range, range] | None:
        """Return the two sides of the first empty column that a table or a parameter follows."""
        sheet = self._sheet
        is_filled = select_cells(sheet.is_filled, rows, columns).any(axis=0)
        filled = (columns.start + np.flatnonzero(is_filled)).tolist()
        for count, (before, after) in enumerate(pairwise(filled), start=1):
            if after == before + 1:
                continue
            for row in rows[sheet.is_filled[rows, after]][:_HEADER_SEARCH_ROWS].tolist():
                key = self._get_key(sheet.get_text(row, after))
                starts_table = key in (*keys.AXES, "quantity") and after < filled[-1] and count > 1
                if starts_table or self._is_parameter(row, range(after, columns.stop)):
                    return range(columns.start, before + 1), range(after, columns.stop)
        return None

    def _find_section_starts(self, rows: IntArray, columns: range) -> list[int]:
        """Return the indices of the rows that follow an empty row and are not plainly more data."""
        sheet = self._sheet
        starts = np.flatnonzero(follows_empty_row(rows))
        span = slice(columns.start, columns.stop)
        first, previous = rows[starts], rows[starts - 1]
        is_data = sheet.is_number[first, span].any(axis=1) & (starts > 0)
        for cells in (sheet.is_filled, sheet.is_number):
            is_data &= (cells[first, span] == cells[previous, span]).all(axis=1)
        for labelled_rows in (first, rows[np.minimum(starts + 1, len(rows) - 1)]):
            codes = Table(sheet, 0, columns, labelled_rows).get_first_codes()
            is_data &= ~sheet.match_texts(codes, self._get_key)
        return [int(start) for start in starts[~is_data]]

    def _is_header(self, rows: IntArray, index: int, columns: range) -> bool:
        """Return whether `rows[index]` is a header, which may depend on the row below it."""
        sheet = self._sheet
        row = int(rows[index])
        cells = sheet.get_row(row, columns)
        if is_comment(cells[min(cells)]) or self._is_parameter(row, columns):
            return False
        if index + 1 == len(rows):
            return self._has_known_headers(row, columns)

        next_row = int(rows[index + 1])
        below = sheet.get_row(next_row, columns)
        if self._has_known_headers(next_row, columns):
            return self._has_known_headers(row, columns) and next_row > row + 1
        if self._has_known_headers(row, columns):
            return True
        has_numbers = sheet.is_number[row, list(cells)].any()
        if self._has_periods(row, columns):  # after a corner that is not a known label
            is_record = self._get_key(below[min(below)]) == "demand"
            counts_from_one = list(cells.values())[1:] == list(map(str, range(1, len(cells))))
            is_quantity = self._get_key(cells[min(cells)]) in keys.NUMBER_KEYS
            is_numbered = not is_quantity and (is_record or (index == 0 and counts_from_one))
            return is_numbered or not has_numbers

        if has_numbers:
            return False
        if len(cells) == 1:
            return below.keys() == cells.keys() and bool(sheet.is_number[next_row, min(below)])
        has_number_below = sheet.is_number[next_row, list(cells)].any()
        return bool(has_number_below) and not self._is_parameter(next_row, columns)

    def _has_known_headers(self, row: int, columns: range) -> bool:
        """Return whether a row has two known headers, or periods after an empty or known corner."""
        sheet = self._sheet
        cells = sheet.get_row(row, columns)
        has_numbers = sheet.is_number[row, list(cells)].any()
        if not has_numbers and sum(self._get_key(text) is not None for text in cells.values()) > 1:
            return True
        corner = self._get_key(cells[min(cells)])
        has_empty_corner = min(cells) > columns.start and bool(
            sheet.is_filled[row + 1 : row + 3, columns.start : min(cells)].any()
        )
        is_labelled = corner in keys.ROW_LABEL_KEYS or has_empty_corner
        return is_labelled and self._has_periods(row, columns)

    def _has_periods(self, row: int, columns: range) -> bool:
        """Return whether a row's cells include two or more periods, and no other number."""
        sheet = self._sheet
        cells = sheet.get_row(row, columns)
        periods = find_period_columns(cells)
        numbers = [column for column in cells if sheet.is_number[row, column]]
        if len(periods) < 2 or not set(numbers) <= set(periods) or numbers[:1] == [columns.start]:
            return False
        labels = [parse_period_label(cells[column]).numbers for column in numbers]
        return all(
            not a or a < b or (b == (1,) and a[0] in YEAR_LENGTHS) for a, b in pairwise(labels)
        )

    def _is_parameter(self, row: int, columns: range) -> bool:
        """Return whether a row starts with a parameter's label and its value."""
        sheet = self._sheet
        cells = sheet.get_row(row, columns)
        (_, text), *others = cells.items()
        label, value = split_parameter(text)
        header = self._column_map.resolve_parameter(sheet, label)
        if header is None or header.key in (keys.IGNORE, "demand"):
            return False
        if header.key in keys.SWITCH_KEYS or value:
            return True
        is_number = [bool(sheet.is_number[row, column]) for column, _ in others[:2]]
        return is_number in ([True], [True, False])

    def _repeats_header(self, table: Table, row: int) -> bool:
        header = self._sheet.get_row(table.top, table.columns)
        return self._sheet.get_row(row, table.columns) == header

    def _continues_table(self, table: Table, section: IntArray) -> bool:
        """Return whether the rows of `section`, which has no header, belong to `table`."""
        sheet = self._sheet
        header = sheet.get_row(table.top, table.columns)
        if not len(table.rows):
            return True
        if self._is_parameter(section[0], table.columns):
            return self._get_key(header[min(header)]) == "quantity"
        is_filled = table.select(sheet.is_filled, section)
        if is_filled.sum(axis=1).max() == 1:
            return len(header) == 1 and bool(table.select(sheet.is_number, section).any())
        # Rows of a label and one value are parameters, unless the table's rows are as short.
        has_one_value = table.select(sheet.is_number, section).sum(axis=1).max() <= 1
        last_rows = table.rows[-_HEADER_SEARCH_ROWS:]
        shortest = table.select(sheet.is_filled, last_rows).sum(axis=1).min()
        longest = is_filled.sum(axis=1).max()
        return not (has_one_value and longest <= PARAMETER_CELLS and longest < shortest)

    def _trim(self, table: Table) -> Table:
        """Return a table without its empty columns on the left and the parameters at its end."""
        rows = table.rows
        header = self._sheet.get_row(table.top, table.columns)
        has_labelled_rows = self._has_periods(table.top, table.columns) or any(
            self._get_key(text) == "quantity" for text in header.values()
        )
        has_items_across = table.columns.start not in header
        while len(rows) > 1 and not (has_labelled_rows or has_items_across):
            if not self._is_parameter(rows[-1], table.columns):
                break
            rows = rows[:-1]
        is_filled = table.select(self._sheet.is_filled, np.append(table.top, rows)).any(axis=0)
        columns = range(table.columns.start + int(is_filled.argmax()), table.columns.stop)
        return Table(self._sheet, table.top, columns, rows)
