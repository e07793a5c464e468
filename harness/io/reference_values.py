"""Tables of published values, with a row per instance: optima, or other authors' results."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness.base.errors import InputError
from harness.base.text import read_bytes
from harness.io.tabular.loading import load_sheets
from harness.io.tabular.names import normalize_header
from harness.io.tabular.plain_table import PlainTable
from harness.io.tabular.units import NO_UNIT, Unit, get_size, is_plain_unit, parse_unit

_NAME_HEADERS = ("instance", "file", "name", "label")  # in order of preference
# A run without a plan often has an infinite cost.
_NO_VALUE = re.compile(r"(?i)--?|\u2013|\u2014|n/?a|none|nan|[+-]?(inf|infinity|\u221e)")
_MEASURE_WORDS = {
    "cost": "cost, costs, objective, upper bound, ub",
    "bound": "bound, lower bound, lb",
    "gap": "gap",
    "seconds": "seconds, time, cpu, cpu time, cpu seconds, runtime, run time",
}
_MEASURES = {
    word: measure for measure, words in _MEASURE_WORDS.items() for word in words.split(", ")
}
_COST_SOURCES = ("optimum", "bestknown")  # these headers hold costs without saying so
_HEADER = re.compile(
    rf"(?i)(?P<source>.*?)[ _:]*(?<![a-z])(?P<word>{'|'.join(_MEASURES).replace(' ', '[ _]')})"
    r"[ _]*(?:[(\[](?P<unit>[^)\]]*)[)\]]|(?P<percent>%))?"
)


class PublishedValue(NamedTuple):
    """A published number, and half a unit of its last printed digit: 0.005 for 12.00."""

    value: float
    rounding: float


class PublishedColumn(NamedTuple):
    """One source's values of one measure.

    Attributes:
        measure: "cost", "bound", "gap" (in percent) or "seconds".
        values: The values by instance name.
    """

    source: str
    measure: str
    values: dict[str, PublishedValue]


def read_optima(path: Path, decimal: str | None = None) -> dict[str, PublishedValue | None]:
    """Return the column `optimum` of a table by instance name, with None where it has no value.

    `decimal` is the decimal mark, or None to tell it from the numbers.
    """
    table = _ValueTable(path, decimal, required_header="optimum")
    return table.read_column(table.columns["optimum"], "cost", NO_UNIT)


def read_published(path: Path, decimal: str | None) -> tuple[list[PublishedColumn], list[str]]:
    """Return the columns of a table of published results, and the headers of those of text.

    Raises:
        InputError: If a header of numbers names no measure, or two columns contradict each other.
    """
    source = _ValueTable(path, decimal)
    table = source.table
    columns: dict[tuple[str, str], PublishedColumn] = {}
    unused = []
    for column, header in table.headers.items():
        if column == source.name_column:
            continue
        if not table.sheet.is_number[table.rows, column].any():
            unused += [header] if header else []
            continue
        try:
            name, measure, unit = _parse_header(header)
        except ValueError as error:
            raise table.make_error(table.top, column, str(error)) from None
        values = {n: x for n, x in source.read_column(column, measure, unit).items() if x}
        if (
            columns.setdefault((name, measure), PublishedColumn(name, measure, values)).values
            != values
        ):
            message = (
                f"{header!r} is a second column of {measure} for {name}. Rename or remove one."
            )
            raise table.make_error(table.top, column, message)
    if not columns:
        raise InputError(f"{path} has no column of numbers. Add one for each source of results.")
    return list(columns.values()), unused


def _parse_header(header: str) -> tuple[str, str, Unit]:
    """Return the source, the measure and the unit that a header names, or raise a ValueError."""
    if normalize_header(header) in _COST_SOURCES:
        return header, "cost", NO_UNIT
    match = _HEADER.fullmatch(unicodedata.normalize("NFKC", header))
    unit = match and parse_unit(match["unit"] or match["percent"] or "")
    if not match or unit is None:
        raise ValueError(
            f"the header {header!r} names no measure. End it in cost, bound, gap or seconds, as in "
            f"'{header or 'Smith'} cost', or remove the column."
        )
    measure = _MEASURES[match["word"].lower().replace("_", " ")]
    return match["source"] or "published", measure, unit


def _get_factor(measure: str, unit: Unit) -> float | None:
    """Return the factor from `unit` to that of `measure`, or None if there is none."""
    dimension = {"seconds": "duration", "gap": "fraction"}.get(measure, "currency")
    if not is_plain_unit(unit, dimension):
        return None
    return get_size(unit.measure) if unit.measure and measure == "seconds" else 1.0


class _ValueTable:
    """The only table of a file that has a column of instance names and `required_header`."""

    def __init__(self, path: Path, decimal: str | None, required_header: str | None = None) -> None:
        def is_header(texts: list[str]) -> bool:
            headers = set(map(normalize_header, texts))
            has_required = required_header in (None, *headers) and len(texts) > 1
            return has_required and not headers.isdisjoint(_NAME_HEADERS)

        sheets = load_sheets(path, read_bytes(path))
        found = [PlainTable.find(sheet, is_header) for sheet in sheets if not sheet.is_hidden]
        tables = [table for table in found if table]
        if len(tables) != 1:
            expected = f"the columns instance and {required_header or 'one of values'}"
            raise InputError(f"{path} needs one table with {expected}, and has {len(tables)}.")
        self.table = tables[0]
        self._decimal = decimal
        self.columns = {normalize_header(h): c for c, h in reversed(self.table.headers.items())}
        self.name_column = next(
            self.columns[name] for name in _NAME_HEADERS if name in self.columns
        )
        for column, header in self.table.headers.items():
            if not header and column > max(self.table.sheet.get_row(self.table.top)):
                row = self.table.rows[self.table.get_codes(column).argmax()]
                raise self.table.make_error(row, column, "the header has no such column.")

    def read_column(
        self, column: int, measure: str, unit: Unit
    ) -> dict[str, PublishedValue | None]:
        """Return a column's values by instance name. `unit` is the one in its header."""
        table, sheet = self.table, self.table.sheet
        codes = table.get_codes(column)
        has_value = (codes != 0) & ~sheet.match_texts(codes, _NO_VALUE.fullmatch)
        rows = table.rows[has_value]
        numbers, mark = table.read_numbers(rows, [column], self._decimal)

        by_row = {}
        for number_format, mask in sheet.get_formats(codes[has_value]):
            stated = number_format.unit.fill_from(unit)
            factor = _get_factor(measure, stated)
            for row, number in zip(rows[mask].tolist(), numbers[mask, 0].tolist(), strict=True):
                if factor is None:
                    message = (
                        f"{measure} cannot be converted from '{stated}'. Convert it in the file."
                    )
                    raise table.make_error(row, column, message)
                own_mark = "." if sheet.is_typed(row, column) else mark
                rounding = _get_rounding(sheet.get_text(row, column), own_mark)
                by_row[row] = PublishedValue(factor * number, factor * rounding)

        by_name: dict[str, PublishedValue | None] = {}
        for row, name in zip(table.rows.tolist(), table.get_texts(self.name_column), strict=True):
            if not name:
                raise table.make_error(
                    row, self.name_column, "the cell is empty. Name the instance."
                )
            if by_name.setdefault(name, by_row.get(row)) != by_row.get(row):
                raise table.make_error(row, column, f"{name} has another value above. Keep one.")
        return by_name


def _get_rounding(text: str, decimal_mark: str) -> float:
    """Return half a unit of a number's last digit: 0.005 for 1.25, and 50 for 1.2e3."""
    fraction = re.search(rf"[{decimal_mark}](\d*)", text)
    exponent = re.search(r"\d[eE]([+-]?\d+)", text)
    power = (int(exponent[1]) if exponent else 0) - (len(fraction[1]) if fraction else 0)
    return float(0.5 * np.float64(10) ** power)
