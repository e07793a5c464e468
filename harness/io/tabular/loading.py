"""From a file's bytes to its sheets."""

import re
from pathlib import Path

import numpy as np
lazy import clevercsv
lazy import pyarrow as pa
lazy from pyarrow import csv as arrow_csv

from harness.base.errors import InputError
from harness.base.text import decode
from harness.io.tabular.data_files.formats import read_data_file
from harness.io.tabular.sheet import Sheet, encode_arrow, validate_extent
from harness.io.tabular.workbooks import WORKBOOK_SIGNATURES, read_workbook

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 100_000


def load_sheets(path: Path, content: bytes, file_format: str | None = None) -> list[Sheet]:
    """Return the sheets of a file that are not empty.

    Args:
        path: The file, for error messages.
        content: Its bytes, decompressed.
        file_format: The name of a data file's format, "table", or None to go by the content.

    Raises:
        InputError: If the file is empty, or is not a table.
    """
    if content.startswith(WORKBOOK_SIGNATURES):
        sheets = read_workbook(path, content)
    else:
        text = decode(content, path)
        if re.match(r"\s*<[?!a-zA-Z][^>]*>", text):
            raise InputError(f"{path} is XML or HTML, not a table. Save it as CSV or .xlsx.")
        sheets = read_data_file(path, text, file_format) or [_read_csv(path, text)]
    sheets = [sheet for sheet in sheets if sheet.is_filled.any()]
    if not sheets:
        raise InputError(f"{path} is empty. Give a file that holds a table.")
    return sheets


def _read_csv(path: Path, text: str) -> Sheet:
    delimiter = _find_delimiter(text)
    if delimiter == " ":  # A comment line is one cell. In aligned columns, so is "a b".
        text = re.sub(r"(?m)^ +| +$", "", text)
        is_aligned = "  " in text and not re.search(r"\d \d", text)
        gap = "  +" if is_aligned else " +"
        text, delimiter = re.sub(rf"(?m)^(#+ .*)|{gap}", lambda m: m[1] or "\t", text), "\t"
    content = text.replace(f'{delimiter} "', f'{delimiter}"').encode() + b"\n\n"

    # Without all other bytes, each line's length is its number of delimiters.
    others = bytes(set(range(256)) - {ord("\n"), ord(delimiter)})
    line_ends = np.flatnonzero(
        np.frombuffer(content.translate(None, others), np.uint8) == ord("\n")
    )
    width = int(np.diff(line_ends, prepend=-1).max())
    validate_extent(path, len(line_ends) - 1, width)

    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(content) + 1
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                pad_short_rows=True,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"{path} is not valid CSV: {error}. Check its quotes.") from None

    cells = pa.concat_arrays([chunk for column in table.columns for chunk in column.chunks])
    codes, texts = encode_arrow(cells)
    sheet = Sheet(path, None, texts, codes.reshape(width, -1).T)
    sheet.delimiter = delimiter if width > 1 else None
    if last_row := sheet.get_row(-1):  # the appended empty line has been taken into a cell
        raise sheet.make_error(
            len(sheet.codes) - 1, max(last_row), "a quote is never closed. Close it."
        )
    return sheet


def _find_delimiter(text: str) -> str:
    """Return the delimiter of CSV text. A space is one only if no other delimiter occurs."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    sample = "\n".join(line for line in lines if not line.startswith("# "))
    candidates = [delimiter for delimiter in _DELIMITERS if delimiter in sample]
    if len(candidates) > 1:
        dialect = clevercsv.Detector().detect(sample, delimiters=candidates)
        return (dialect and dialect.delimiter) or candidates[0]
    if candidates:
        return candidates[0]
    return " " if re.search(r"(?m)^[^:=\n]*\S +[\d.]+ *$", sample) else ","
