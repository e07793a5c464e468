"""A table on a sheet: its header, its rows, and the titles above it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harness.base.arrays import BoolArray, IntArray
from harness.base.errors import InputError
from harness.io.tabular.names import fold_case
from harness.io.tabular.sheet import Sheet, format_address

PARAMETER_CELLS = 3  # a label, a value and a unit
SAMPLE_LABELS = 100  # which are enough to tell what a column of labels holds
_MAX_TITLE_ROWS = 3
_NUMBER_LIKE = re.compile(
    r"\d+([-/.]\d+){2}([ T].*)?"  # a date
    r"|-?[A-Z]{0,3}[$\u00a2-\u00a5\u20a0-\u20c0] ?-?\d[\d.,' ]*"  # money, as in R$ 7,88
    r"|-?\d[\d.,]* [^\W\d_]+\.?"  # an amount, as in 3 boxes
)


@dataclass(eq=False)
class Table:
    """A header and the rows below it.

    Attributes:
        top: The row of the header, or the first row if `has_header` is false.
        columns: The columns of the sheet that it spans.
        rows: Its non-empty rows, without the header.
        item: The item that a line above it, or its corner, names.
    """

    sheet: Sheet
    top: int
    columns: range
    rows: IntArray
    has_header: bool = True
    item: str | None = None

    @cached_property
    def headers(self) -> dict[int, str]:
        """The header of each column that is not entirely empty. It may be ""."""
        texts = self.sheet.get_row(self.top, self.columns) if self.has_header else {}
        is_filled = self.select(self.sheet.is_filled).any(axis=0).tolist()
        return {
            column: texts.get(column, "")
            for column, filled in zip(self.columns, is_filled, strict=True)
            if filled or column in texts
        }

    @cached_property
    def names(self) -> dict[int, str]:
        """Each column's unique name: its header, or else one such as "column 3"."""
        names = {}
        seen = {""}
        for column, header in self.headers.items():
            names[column] = f"column {column + 1}" if fold_case(header) in seen else header
            seen.add(fold_case(header))
        return names

    @cached_property
    def _columns_by_name(self) -> dict[str, int]:
        by_position = {f"column {column + 1}": column for column in self.names}
        return by_position | {fold_case(name): column for column, name in self.names.items()}

    @cached_property
    def titles(self) -> list[str]:
        """The lines of text above it, the nearest first."""
        rows = find_title_rows(self.sheet, self.top, self.columns)
        return [text for row in rows for text in self.sheet.get_row(row, self.columns).values()]

    @property
    def address(self) -> str:
        """The address of its top left cell."""
        return format_address(self.top, self.columns.start)

    @property
    def name(self) -> str:
        """The name by which `columns` refers to it."""
        return f"{self.sheet.name + '!' if self.sheet.name else ''}table {self.address}"

    def find_column(self, name: str) -> int | None:
        """Return the column with this name, if there is one."""
        return self._columns_by_name.get(fold_case(name))

    def select(self, cells: Any, rows: IntArray | None = None) -> Any:
        """Return the table's part of an array of the sheet's shape."""
        return select_cells(cells, self.rows if rows is None else rows, self.columns)

    def get_codes(self, column: int) -> IntArray:
        """Return the codes of a column's cells."""
        return np.asarray(
            select_cells(self.sheet.codes, self.rows, range(column, column + 1))[:, 0]
        )

    def get_texts(self, column: int) -> list[str]:
        """Return the text of each of a column's cells."""
        return self.sheet.get_texts(self.get_codes(column))

    def get_distinct_texts(self, column: int, max_count: int | None = None) -> list[str]:
        """Return a column's first `max_count` distinct texts, in order of appearance."""
        return self.sheet.get_distinct_texts(self.get_codes(column), max_count)

    def get_first_codes(self) -> IntArray:
        """Return the code of each row's first filled cell."""
        offsets = self.select(self.sheet.is_filled).argmax(axis=1)
        return np.asarray(self.sheet.codes[self.rows, self.columns.start + offsets])

    def has_numbers(self, column: int) -> bool:
        """Return whether a column holds a number, if only in an unknown unit, or a date."""
        if self.sheet.is_number[:, column][self.rows].any():
            return True
        return bool(self.sheet.match_texts(self.get_codes(column), _NUMBER_LIKE.fullmatch).any())

    def make_error(self, row: Any, column: Any, message: str) -> InputError:
        """Return an error at a cell, which names the cell's header."""
        header = self.headers.get(column) if row != self.top else None
        suffix = f" ({header})" if header else ""
        return InputError(f"{self.sheet.locate(row, column)}{suffix}: {message}")


def select_cells(cells: Any, rows: IntArray, columns: range) -> Any:
    """Return some ascending rows and a range of columns of an array, as a view if possible."""
    is_contiguous = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    return cells[
        slice(rows[0], rows[-1] + 1) if is_contiguous else rows, columns.start : columns.stop
    ]


def find_filled_rows(sheet: Sheet, start: int, stop: int, columns: range) -> IntArray:
    """Return the rows from `start` to before `stop` that have a filled cell in `columns`."""
    is_filled = sheet.is_filled[start:stop, columns.start : columns.stop]
    return start + np.flatnonzero(is_filled.any(axis=1))


def follows_empty_row(rows: IntArray) -> BoolArray:
    """Return which of some ascending rows start a run of consecutive ones."""
    return np.diff(rows, prepend=-2) > 1


def find_title_rows(sheet: Sheet, top: int, columns: range) -> list[int]:
    """Return the rows of single texts above the row `top`, the nearest first.

    They extend up to an empty row. Without one, only the adjacent row is a title.
    """
    above = find_filled_rows(sheet, max(top - 4 * _MAX_TITLE_ROWS, 0), top, columns)
    found: list[int] = []
    for row, is_first in zip(above[::-1].tolist(), follows_empty_row(above)[::-1], strict=True):
        first, *others = sheet.get_row(row, columns)
        if others or sheet.is_number[row, first] or len(found) == _MAX_TITLE_ROWS:
            break
        found.append(row)
        if is_first:
            return found
    return found[:1] if found[:1] == [top - 1] else []


def parse_item_line(sheet: Sheet, row: int) -> tuple[str, str] | None:
    """Return the label and the name of a line such as "Item: A", or "Item" beside "A"."""
    cells = sheet.get_row(row, range(3))
    label, _, name = map(str.strip, cells.get(0, "").partition(":"))
    if label and name:
        return (label, name) if 1 not in cells else None
    return (label, cells[1]) if label and cells.keys() == {0, 1} else None


def split_parameter(text: str) -> tuple[str, str]:
    """Return the label and the value of a cell such as "Setup cost: 50". The value may be ""."""
    label, *value = re.split("[:=]", text, maxsplit=1)
    return label.strip(), "".join(value).strip()


def is_comment(text: str) -> bool:
    """Return whether a row that starts with `text` is a comment or Markdown syntax."""
    return text.startswith(("# ", "```", "---", ":--"))
