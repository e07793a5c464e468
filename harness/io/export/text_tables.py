"""Tables as aligned text, CSV, JSON, Markdown and LaTeX, with users' text escaped."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any, TextIO

from harness.base.formatting import format_value, to_jsonable
from harness.io.export.latex_table import format_latex_row, format_tabular
from harness.io.export.latex_text import escape_latex

Rows = Iterable[Sequence[Any]]

_NUMERIC_TEXT = re.compile(r"[\d.,%e+-]*")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_WIDTH_SAMPLE_ROWS = 1000
_MAX_COLUMN_WIDTH = 60  # characters; a longer value shifts its row and is not truncated


def escape_csv_cell(value: Any) -> Any:
    """Return a value for a CSV cell, with an apostrophe before text that looks like a formula."""
    value = to_jsonable(value)
    if isinstance(value, str):  # prevents formula injection
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return format_value(value) if isinstance(value, dict | list | bool) else value


def write_csv(header: Sequence[str], rows: Rows, out: TextIO) -> None:
    """Write a table as CSV that is safe to open in a spreadsheet."""
    writer = csv.writer(out, lineterminator="\n")
    for row in chain([header], rows):
        writer.writerow(map(escape_csv_cell, row))


def write_json(header: Sequence[str], rows: Rows, out: TextIO) -> None:
    """Write a table as a JSON list of objects. A repeated column's name gets its position added."""
    names = []
    for position, name in enumerate(header):
        is_repeated = name in header[:position]
        names.append(f"{name}_{position}" if is_repeated else name)

    out.write("[")
    for index, row in enumerate(rows):
        record = dict(zip(names, map(to_jsonable, row), strict=True))
        out.write(",\n" if index else "\n")
        out.write(json.dumps(record, ensure_ascii=False))
    out.write("\n]\n")


def write_aligned(header: Sequence[str], rows: Rows, out: TextIO) -> None:
    """Write a table in aligned columns, with numbers right-aligned and text left-aligned.

    The first rows determine the widths, so that the remaining rows can be streamed.
    """
    rows = iter(rows)
    first_rows = list(islice(rows, _WIDTH_SAMPLE_ROWS))
    widths = []
    aligners = []
    for column in zip(header, *first_rows, strict=True):
        longest = max(len(format_value(value)) for value in column)
        widths.append(min(longest, _MAX_COLUMN_WIDTH))
        aligners.append(str.rjust if any(map(_is_number, column)) else str.ljust)

    rule = ["-" * width for width in widths]
    for row in chain([header, rule], first_rows, rows):
        cells = []
        for value, width, align in zip(row, widths, aligners, strict=True):
            printable = re.sub(r"[\x00-\x1f\x7f]", " ", format_value(value))
            cells.append(align(printable, width))
        out.write("  ".join(cells).rstrip() + "\n")


def escape_markdown(value: Any) -> str:
    """Return a value as one line of text, with Markdown's inline markup escaped."""
    on_one_line = re.sub(r"[\r\n]", " ", format_value(value))
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", on_one_line)


def format_markdown(header: Sequence[str], rows: Rows, note: str = "") -> str:
    """Return a Markdown table, with any `note` as a paragraph below it."""

    def format_row(values: Iterable[Any]) -> str:
        return f"| {' | '.join(map(escape_markdown, values))} |\n"

    rule = ["---"] * len(header)
    table = "".join(map(format_row, chain([header, rule], rows)))
    return f"{table}\n{escape_markdown(note)}\n" if note else table


def format_latex(header: Sequence[str], rows: Rows, note: str = "") -> str:
    """Return a booktabs tabular, with any `note` as a comment for the caption."""

    def format_row(texts: Iterable[str]) -> str:
        return format_latex_row(map(escape_latex, texts))

    body = [[format_value(value) for value in row] for row in rows]
    columns = zip(header, *body, strict=True)
    numeric = [all(map(_NUMERIC_TEXT.fullmatch, cells)) for _, *cells in columns]
    return format_tabular(numeric, [format_row(header)], [format_row(row) for row in body], note)


def _is_number(value: Any) -> bool:
    return type(to_jsonable(value)) in (int, float)
