"""A table whose columns come in groups, as LaTeX, Markdown and CSV. The page renders it too."""

import io
import textwrap
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness.base.errors import InputError
from harness.base.formatting import format_value
from harness.io.export.latex_table import format_latex_row, format_tabular
from harness.io.export.latex_text import escape_latex
from harness.io.export.text_tables import escape_markdown, write_csv
from harness.reports.results import GAP_REFERENCES

NO_VALUE = "\N{EN DASH}"
_MAX_CELLS = 200_000  # a larger table is of no use to a reader, and is refused
_MIN_DECIMALS = 2
_MAX_DECIMALS = 8
# Widths in LaTeX, in characters.
_LINE_WIDTH = 116  # shrinks to a text width of 6.5 inches at no less than 8 points
_COLUMN_SEPARATION = 2.4
_HEADER_WIDTH = 7
_LABEL_WIDTH = 36


class Cell(NamedTuple):
    """A table's entry, both as it is shown and as an unrounded value."""

    text: str
    value: Any = None
    is_best: bool = False


class Column(NamedTuple):
    """A table's column.

    Attributes:
        name: Its name in the CSV file, as in "gap_to_optimum".
        header: Its header for a reader, as in "gap to optimum (%)".
        group: What it stands under, such as a setting. Columns that describe a row have none.
        group_note: Text after the group's name for a reader.
    """

    name: str
    header: str
    group: str = ""
    is_numeric: bool = True
    group_note: str = ""


@dataclass
class GroupedTable:
    """A finished table, in which the columns of each group stand next to each other.

    Attributes:
        name: The stem of its files' names.
        warning: A part of the note that LaTeX prints, where the rest is only a comment.
        footer_count: How many of the last rows aggregate all instances.
    """

    name: str
    title: str
    columns: list[Column]
    rows: list[list[Cell]]
    note: str
    warning: str = ""
    footer_count: int = 0

    @property
    def body(self) -> list[list[Cell]]:
        """The rows above the footer."""
        return self.rows[: len(self.rows) - self.footer_count]

    @property
    def footer(self) -> list[list[Cell]]:
        """The rows that aggregate all instances."""
        return self.rows[len(self.rows) - self.footer_count :]

    @property
    def groups(self) -> list[tuple[str, list[int]]]:
        """Each group's heading and the indices of its columns, from left to right."""
        headings = [column.group + column.group_note for column in self.columns]
        runs = groupby(range(len(headings)), headings.__getitem__)
        return [(heading, list(indices)) for heading, indices in runs]

    def to_csv(self) -> str:
        """Return the unrounded values."""
        text = io.StringIO()
        header = [_prefix_group(column.group, column.name) for column in self.columns]
        write_csv(header, ([cell.value for cell in row] for row in self.rows), text)
        return text.getvalue()

    def to_markdown(self) -> str:
        """Return the table and its note. Each header repeats its group, since none can span."""
        headers = [_prefix_group(c.group + c.group_note, c.header) for c in self.columns]
        alignments = ["---:" if column.is_numeric else "---" for column in self.columns]
        lines = [list(map(escape_markdown, headers)), alignments]
        lines += [list(map(_format_markdown, row)) for row in self.rows]
        table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
        return f"{table}\n{escape_markdown(self.note)}\n"

    def to_latex(self) -> str:
        """Return booktabs tabulars: one, or several below each other if one would be too wide."""
        groups = self.groups
        keys = groups.pop(0)[1] if not groups[0][0] else []
        widths = self._measure_columns()
        wraps_labels = not groups and sum(widths) > _LINE_WIDTH

        blocks = [[("", keys)]]
        for group in groups:
            width = sum(widths[index] for _, span in (*blocks[-1], group) for index in span)
            if width > _LINE_WIDTH and len(blocks[-1]) > 1:
                blocks.append([("", keys)])
            blocks[-1].append(group)
        tabulars = [
            self._format_tabular(spans, widths, wraps_labels, is_last=spans is blocks[-1])
            for spans in blocks
        ]
        return "\\par\\medskip\n".join(tabulars)

    def _measure_columns(self) -> list[float]:
        """Estimate each column's width in LaTeX, in characters."""
        widths = []
        for column, *cells in zip(self.columns, *self.rows, strict=True):
            header_lines = textwrap.wrap(column.header, _HEADER_WIDTH, break_long_words=False)
            length = max(map(len, [*header_lines, *(cell.text for cell in cells)]))
            widths.append(length * (1 if column.is_numeric else 0.9) + _COLUMN_SEPARATION)
        return widths

    def _format_tabular(
        self,
        spans: list[tuple[str, list[int]]],
        widths: list[float],
        wraps_labels: bool,
        is_last: bool,
    ) -> str:
        """Return one tabular with the columns of `spans`. The last has the note and the warning."""
        headings, rules, indices = [], [], list[int]()
        for heading, span in spans:
            text = _stack_lines(heading, int(sum(widths[index] for index in span)), "c")
            headings.append(rf"\multicolumn{{{len(span)}}}{{c}}{{{text}}}")
            if heading:
                rules.append(rf"\cmidrule(lr){{{len(indices) + 1}-{len(indices) + len(span)}}}")
            indices += span

        columns = [self.columns[index] for index in indices]
        head = [format_latex_row(headings), " ".join(rules)] if rules else []
        alignments = ["r" if column.is_numeric else "l" for column in columns]
        headers = zip(columns, alignments, strict=True)
        head.append(
            format_latex_row(_stack_lines(c.header, _HEADER_WIDTH, side) for c, side in headers)
        )

        lines = [
            format_latex_row(_format_latex(row[index], wraps_labels) for index in indices)
            for row in self.rows
        ]
        if self.footer_count:
            lines.insert(len(self.body), r"\midrule")
        warning = (
            rf"\multicolumn{{{len(indices)}}}{{l}}{{\footnotesize {escape_latex(self.warning)}}}"
        )
        foot = [format_latex_row([warning])] if self.warning and is_last else []
        is_numeric = [column.is_numeric for column in columns]
        return format_tabular(is_numeric, head, lines, self.note if is_last else "", foot)


def validate_cell_count(row_count: int, column_count: int) -> None:
    """Raise InputError if a table would be too large."""
    if row_count * column_count > _MAX_CELLS:
        raise InputError(
            f"it would have {row_count:,} rows of {column_count:,} values; the limit is "
            f"{_MAX_CELLS:,} values. Group its `rows`, or add a filter."
        )


def get_header(measure: str) -> str:
    """Return the header of a stored column, which for a gap names its reference."""
    if measure in GAP_REFERENCES:
        return f"gap to {GAP_REFERENCES[measure][0]} (%)"
    return "time (s)" if measure == "seconds" else measure.replace("_", " ")


def choose_decimals(values: Any, is_gap: bool = False) -> int:
    """Return enough decimals to show two digits of a typical value. Integers need none.

    The `values` of a gap are fractions, which are shown as percentages.
    """
    sizes = np.abs(np.asarray(values, float).ravel()) * (100 if is_gap else 1)
    sizes = sizes[np.isfinite(sizes)]
    if not is_gap and np.allclose(sizes, sizes.round(), rtol=1e-12, atol=0):
        return 0
    average: Any = np.mean if is_gap else np.median  # many gaps are mere rounding
    typical = average(sizes[sizes > 0]) if sizes.any() else 1.0
    return int(np.clip(1 - np.floor(np.log10(typical)), _MIN_DECIMALS, _MAX_DECIMALS))


def create_number_cell(value: Any, decimals: int, is_gap: bool = False, sign: str = "") -> Cell:
    """Return the cell of a number, or a dash for NaN. The `sign` "+" marks positive values."""
    if pd.isna(value):
        return Cell(NO_VALUE)
    shown = 100 * value if is_gap else value
    text = f"{shown:{sign if value > 0 else ''},.{decimals}f}"
    return Cell(text, value if isinstance(value, int | np.integer) else float(value))


def create_key_cell(value: Any) -> Cell:
    """Return the cell of a value that describes its row."""
    return Cell("(none)") if pd.isna(value) else Cell(format_value(value), value)


def _prefix_group(group: str, name: str) -> str:
    return ": ".join(part for part in (group, name) if part)


def _stack_lines(text: str, width: int, alignment: str) -> str:
    lines = textwrap.wrap(text, max(width, _HEADER_WIDTH), break_long_words=False)
    stack = r"\\{}".join(map(escape_latex, lines))
    if len(lines) < 2:
        return stack
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{stack}\end{{tabular}}"


def _format_markdown(cell: Cell) -> str:
    text = escape_markdown(cell.text)
    return f"**{text}**" if cell.is_best else text


def _format_latex(cell: Cell, wraps_labels: bool) -> str:
    text = escape_latex(cell.text)
    if isinstance(cell.value, float) and cell.text.startswith("-"):
        text = f"$-${escape_latex(cell.text[1:])}"  # a minus sign in place of the hyphen
    if wraps_labels and len(cell.text) > _LABEL_WIDTH:
        text = rf"\parbox[t]{{{_LABEL_WIDTH / 2:g}em}}{{\raggedright {text}\strut}}"
    return rf"\textbf{{{text}}}" if cell.is_best else text
