"""The sheets of a workbook: xlsx, xlsm, xls, xlsb or ods.

Calamine reads the values of all formats. It does not expose cell formats or formulas, nor the
merged cells of ods, so those are read separately as annotations.
"""

import io
import re
import warnings
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile
lazy from xml.etree import ElementTree

lazy import openpyxl
lazy import python_calamine as calamine

from harness.base import limits
from harness.base.errors import InputError
from harness.base.identity import round_float_error
from harness.io.tabular.sheet import UNCALCULATED, Sheet, TypedNumber, validate_extent
from harness.io.tabular.units import NO_UNIT, parse_unit

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip, and xls

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"

type _Cell = tuple[int, int]  # row and column, from 0


@dataclass
class _Annotations:
    """What calamine does not report of one sheet.

    Attributes:
        values: Values that replace calamine's: numbers with the unit of their format, and errors.
        formula_formats: The number format of each cell that holds a formula.
        merged_ranges: The first and last cell of each merged range.
    """

    values: dict[_Cell, Any] = field(default_factory=dict)
    formula_formats: dict[_Cell, str] = field(default_factory=dict)
    merged_ranges: list[tuple[_Cell, _Cell]] = field(default_factory=list)


def read_workbook(path: Path, content: bytes) -> list[Sheet]:
    """Return the worksheets of a workbook.

    Raises:
        InputError: If the workbook is corrupt, encrypted or too large.
    """
    try:
        return _read_sheets(path, content)
    except InputError, KeyboardInterrupt:
        raise
    except BaseException:  # the libraries raise whatever their parsers do, a Rust panic included
        raise InputError(
            f"{path} is not a readable workbook: it is corrupt, or locked by a password. "
            "Save it as plain .xlsx or CSV."
        ) from None


def _read_sheets(path: Path, content: bytes) -> list[Sheet]:
    annotations: dict[str, _Annotations] = {}
    is_ods = requests_calculation = False
    if is_zipfile(io.BytesIO(content)):
        archive = ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_FILE_BYTES:
            limit = limits.MAX_FILE_BYTES // 2**20
            raise InputError(f"{path} unpacks to over the limit of {limit} MB. Save it as CSV.")
        if is_ods := "content.xml" in archive.namelist():
            annotations = _annotate_ods(archive)
        elif "xl/workbook.xml" in archive.namelist():
            annotations = _annotate_xlsx(path, content)
            settings = archive.read("xl/workbook.xml")
            requests_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))

    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    rows_by_sheet = {}
    for metadata in book.sheets_metadata:
        if metadata.typ == calamine.SheetTypeEnum.WorkSheet:
            source = book.get_sheet_by_name(metadata.name, load_merged_cells=not is_ods)
            notes = annotations.setdefault(metadata.name, _Annotations())
            notes.merged_ranges += [] if is_ods else source.merged_cell_ranges
            rows = source.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
            rows_by_sheet[metadata.name] = rows

    # A writer that cannot calculate saves 0 for every formula, and requests a calculation.
    has_placeholders = requests_calculation and not any(
        _get_cell(rows, cell)
        for name, rows in rows_by_sheet.items()
        for cell in annotations[name].formula_formats
    )
    sheets = []
    for metadata in book.sheets_metadata:
        if (name := metadata.name) in rows_by_sheet:
            sheet = _build_sheet(
                path, name, rows_by_sheet[name], annotations[name], has_placeholders
            )
            sheet.is_hidden = metadata.visible != calamine.SheetVisibleEnum.Visible
            sheets.append(sheet)
    return sheets


def _build_sheet(
    path: Path, name: str, rows: list[Any], notes: _Annotations, has_placeholders: bool
) -> Sheet:
    """Return the sheet of calamine's `rows`, corrected by its annotations."""
    rows = [[c.value if isinstance(c, calamine.CellError) else c for c in row] for row in rows]
    for cell, value in notes.values.items():
        _set_cell(rows, cell, value)
    for cell, number_format in notes.formula_formats.items():
        value = _get_cell(rows, cell)
        is_missing = value is None or (has_placeholders and value == 0)
        _set_cell(rows, cell, UNCALCULATED if is_missing else _apply_format(value, number_format))

    merged_cells = []
    for (top, column), (bottom, _) in notes.merged_ranges:
        value = _get_cell(rows, (top, column))
        for row in range(top + 1, min(bottom + 1, len(rows))) if value is not None else ():
            _set_cell(rows, (row, column), value)
            merged_cells.append((row, column))
    sheet = Sheet.from_rows(path, name, rows)
    sheet.merged_cells = merged_cells
    return sheet


def _get_cell(rows: list[Any], cell: _Cell) -> Any:
    row, column = cell
    return rows[row][column] if row < len(rows) and column < len(rows[row]) else None


def _set_cell(rows: list[Any], cell: _Cell, value: Any) -> None:
    """Set a cell, and extend `rows` to reach it."""
    row, column = cell
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [None] * (column + 1 - len(rows[row]))
    rows[row][column] = value


def _apply_format(value: Any, number_format: str) -> Any:
    """Return a number with the unit that its format displays. Other values are unchanged."""
    if type(value) not in (int, float) or number_format == "General":
        return value
    positive_format = re.sub(r"[_*].|\[(?!\$).*?\]|-\w+\]", "", number_format.partition(";")[0])
    if "%" in re.sub(r'"[^"]*"|\\.', "", positive_format):
        return TypedNumber(round_float_error(100.0 * value), "%")
    literal = re.sub(r'\[\$|General|[\d#?.,"\\\]]', "", positive_format).strip()
    return value if parse_unit(literal) in (None, NO_UNIT) else TypedNumber(value, literal)


def _annotate_xlsx(path: Path, content: bytes) -> dict[str, _Annotations]:
    """Return each sheet's annotations. Its extent is validated before calamine allocates it."""
    annotations = {}
    with warnings.catch_warnings(action="ignore"):  # about unsupported styles and extensions
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets:
            notes = annotations[sheet.title] = _Annotations()
            sheet.reset_dimensions()
            row_count = column_count = 0
            for cell in (cell for row in sheet.rows for cell in row if cell.value is not None):
                row_count, column_count = cell.row, max(column_count, cell.column)
                position = cell.row - 1, cell.column - 1
                if cell.data_type == "f":
                    notes.formula_formats[position] = cell.number_format
                elif (value := _apply_format(cell.value, cell.number_format)) is not cell.value:
                    notes.values[position] = value
            validate_extent(path, row_count, column_count)
    return annotations


def _annotate_ods(archive: ZipFile) -> dict[str, _Annotations]:
    """Return each sheet's percentages, errors and merged ranges."""

    def get_count(element: Any, attribute: str) -> int:
        return int(element.get(f"{_TABLE}number-{attribute}", 1))

    annotations = {}
    for table in ElementTree.parse(archive.open("content.xml")).iter(f"{_TABLE}table"):
        notes = annotations[table.get(f"{_TABLE}name", "")] = _Annotations()
        rows = range(0)
        for row in table.iter(f"{_TABLE}table-row"):
            rows = range(rows.stop, rows.stop + get_count(row, "rows-repeated"))
            columns = range(0)
            for cell in row:
                columns = range(columns.stop, columns.stop + get_count(cell, "columns-repeated"))
                if (height := get_count(cell, "rows-spanned")) > 1:
                    first, last = (rows[0], columns[0]), (rows[0] + height - 1, columns[0])
                    notes.merged_ranges.append((first, last))
                if cell.get(f"{_CALC}value-type") == "error":
                    notes.values |= dict.fromkeys(product(rows, columns), "#VALUE!")
                elif cell.get(f"{_OFFICE}value-type") == "percentage":
                    value = _apply_format(float(cell.attrib[f"{_OFFICE}value"]), "0%")
                    notes.values |= dict.fromkeys(product(rows, columns), value)
    return annotations
