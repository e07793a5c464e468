"""The syntax of a number in a cell: sign, digit groups, decimal mark, currency and unit."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
lazy import pyarrow as pa
lazy from pyarrow import csv as arrow_csv

from harness.base.arrays import FloatArray
from harness.io.tabular.units import NO_UNIT, Unit, parse_unit

# Texts that differ only in non-zero digits have one shape, so one match classifies them all.
# Zero is kept because it cannot start a grouped number.
TO_SHAPE = bytes.maketrans(b"23456789", b"11111111")

_GROUP_MARKS = {".": ", '\u2019", ",": ". '\u2019"}  # by decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[+\-\u2212]?((\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, groups in _GROUP_MARKS.items()
}
_CELL = re.compile(
    r"'?(?P<currency>[$€£¥]|EUR|USD|GBP|CHF)? ?(?P<digits>[+\-\u2212.,]{0,2}\d(.*\d)?[.,]?)"
    r" ?(?P<unit>([^\W\d_]|[%/$€£¥])\D*)?"
)
_CLOCK = re.compile(r"\d+:\d\d:\d\d")


class NumberFormat(NamedTuple):
    """How a number is written.

    Attributes:
        decimal_marks: The marks under which it is valid: ".", "," or both.
        is_ambiguous: Whether its value depends on the mark, as that of 1.200 does.
        unit: The unit that the cell states.
        prefix_length, suffix_length: The characters before and after its digits.
        is_clock: Whether it is a duration such as 1:30:00.
    """

    decimal_marks: str
    is_ambiguous: bool = False
    unit: Unit = NO_UNIT
    prefix_length: int = 0
    suffix_length: int = 0
    is_clock: bool = False

    def parse(self, texts: Iterable[str], decimal_mark: str) -> FloatArray:
        """Return the values of `texts`, which have this format. Its only valid mark overrides."""
        if self.is_clock:
            parts = np.array([text.split(":") for text in texts], dtype=float)
            return np.asarray(parts @ [3600, 60, 1])
        if self.prefix_length or self.suffix_length:
            digits = slice(self.prefix_length, -self.suffix_length or None)
            texts = (text[digits] for text in texts)
        mark = decimal_mark if decimal_mark in self.decimal_marks else self.decimal_marks
        lines = unicodedata.normalize("NFKC", "\n".join(texts))
        for group_mark in _GROUP_MARKS[mark]:
            lines = lines.replace(group_mark, "")
        return parse_floats(lines.replace(",", ".").replace("\u2212", "-"))


def parse_floats(lines: str) -> FloatArray:
    """Return the number on each line. Arrow parses them several times faster than numpy."""
    table = arrow_csv.read_csv(
        pa.py_buffer(f"value\n{lines}\n".encode()),
        arrow_csv.ReadOptions(use_threads=False),
        convert_options=arrow_csv.ConvertOptions(column_types={"value": pa.float64()}),
    )
    return np.concatenate([np.from_dlpack(chunk) for chunk in table["value"].chunks if len(chunk)])


def get_number_format(text: str) -> NumberFormat | None:
    """Return the format of `text`, or None if it is not a number."""
    if _CLOCK.fullmatch(text):
        return NumberFormat(".,", unit=Unit(measure="second"), is_clock=True)
    match = _CELL.fullmatch(text)
    if not match:
        return None
    digits = unicodedata.normalize("NFKC", match["digits"])
    marks = "".join(mark for mark, form in _NUMBER.items() if form.fullmatch(digits))
    unit = parse_unit(f"{match['currency'] or ''} {match['unit'] or ''}") if marks else None
    if unit is None:
        return None
    is_ambiguous = len(marks) == 2 and not set(marks).isdisjoint(digits)
    start, end = match.span("digits")
    return NumberFormat(marks, is_ambiguous, unit, start, len(text) - end)
