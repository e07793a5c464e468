"""Writing xlsx workbooks, in which users' text is never interpreted as a formula."""

import io
import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

lazy from openpyxl import Workbook
lazy from openpyxl.cell import WriteOnlyCell
lazy from openpyxl.styles import Font
lazy from openpyxl.utils import get_column_letter

from harness.base.errors import InputError
from harness.base.formatting import format_value, to_jsonable
from harness.io.export.text_tables import Rows

# The limits of the xlsx format.
MAX_SHEET_ROWS = 1_048_576
_MAX_SHEET_COLUMNS = 16_384
_MAX_CELL_CHARACTERS = 32_767  # in a cell, counted in UTF-16 units of two bytes

_WIDTH_SAMPLE_ROWS = 100
_MAX_COLUMN_WIDTH = 40  # characters
_COLUMN_MARGIN = 3  # characters

# Characters that XML forbids, and an underscore that would be parsed as the start of an escape.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


class Sheet(NamedTuple):
    """A table to be written. Its rows may be an iterator, which can be read only once."""

    header: Sequence[str]
    rows: Rows

    @classmethod
    def from_columns(cls, columns: Mapping[str, Sequence[Any]]) -> Sheet:
        """Create a sheet from columns of equal length, keyed by header."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)))


def write_workbook(sheets: Mapping[str, Sheet], out: BinaryIO) -> None:
    """Write an xlsx workbook of `sheets`, which are keyed by title.

    Raises:
        InputError: A sheet or a cell is larger than the format allows.
    """

    def create_cell(worksheet: Any, value: Any, row: int, column: str) -> Any:
        value = to_jsonable(value)
        if not isinstance(value, str | list | dict):
            return value
        escaped = _escape_xml(format_value(value))
        if len(escaped.encode("utf-16-le")) > 2 * _MAX_CELL_CHARACTERS:
            raise InputError(
                f"a cell holds {_MAX_CELL_CHARACTERS:,} characters, and {column} in row {row} of "
                f"{worksheet.title} has more. Leave that column out, or write a .csv file instead."
            )
        text = WriteOnlyCell(worksheet, escaped)
        text.data_type = "s"  # otherwise text that starts with = is a formula
        if row == 1:
            text.font = Font(bold=True)
        return text

    workbook = Workbook(write_only=True)
    for title, sheet in sheets.items():
        header = sheet.header
        rows = _collect_rows(title, sheet)
        worksheet = workbook.create_sheet(title)
        # Keep the header and the first column in view.
        worksheet.freeze_panes = "B2" if len(header) > 1 else "A2"
        _set_widths(worksheet, header, rows)
        try:
            for number, row in enumerate([header, *rows], start=1):
                named = zip(row, header, strict=True)
                worksheet.append(
                    [create_cell(worksheet, value, number, name) for value, name in named]
                )
        except InputError:
            worksheet.close()  # otherwise its unfinished temporary file raises an error at exit
            raise

    content = io.BytesIO()
    workbook.save(content)
    out.write(content.getvalue())


def _collect_rows(title: str, sheet: Sheet) -> list[Sequence[Any]]:
    """Return all rows of a sheet, or raise InputError if it exceeds the xlsx limits."""
    rows = list(islice(sheet.rows, MAX_SHEET_ROWS))
    if len(rows) == MAX_SHEET_ROWS or len(sheet.header) > _MAX_SHEET_COLUMNS:
        raise InputError(
            f"a sheet holds {MAX_SHEET_ROWS:,} rows and {_MAX_SHEET_COLUMNS:,} columns, "
            f"and {title} has more. Write a .csv file instead."
        )
    return rows


def _set_widths(worksheet: Any, header: Sequence[str], rows: list[Sequence[Any]]) -> None:
    """Make each column of an openpyxl sheet as wide as its header and its first values."""
    columns = zip(header, *rows[:_WIDTH_SAMPLE_ROWS], strict=True)
    for number, column in enumerate(columns, start=1):
        longest = max(len(format_value(value)) for value in column)
        max_width = _MAX_COLUMN_WIDTH if len(header) > 1 else longest
        width = min(longest, max_width) + _COLUMN_MARGIN
        worksheet.column_dimensions[get_column_letter(number)].width = width


def _escape_xml(text: str) -> str:
    """Escape the characters that XML forbids as _xHHHH_, which spreadsheets decode."""
    return _NEEDS_ESCAPE.sub(lambda char: f"_x{ord(char[0]):04X}_", text)
