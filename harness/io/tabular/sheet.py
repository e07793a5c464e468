"""A rectangle of cells: a CSV file, a worksheet, or an entry of a data file."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import compress, count
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
lazy import pyarrow as pa

from harness.base import limits
from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.errors import InputError
from harness.base.identity import canonicalize
from harness.base.text import get_stem
from harness.io.tabular.numbers import TO_SHAPE, NumberFormat, get_number_format
from harness.io.tabular.units import NO_UNIT

EMPTY = 0  # the code of an empty cell
UNCALCULATED = "#UNCALCULATED!"  # the text of a formula that was saved without its value
_ESCAPED_FORMULAS = ("'=", "'+", "'-", "'@")  # how a CSV export keeps text from being evaluated
_ERROR_VALUE = re.compile(r"#(N/A|NV|[A-Z/0_]+[!?])|Err:\d+")
_DEFAULT_DECIMAL_MARKS = {",": ".", ";": ","}  # by delimiter


type ErrorFactory = Callable[[int, str], InputError]  # from a cell's index and a message


class TypedNumber(NamedTuple):
    """A number that a file stores as such, with the unit of its cell format."""

    value: float
    unit: str = ""


class Sheet:
    """Dictionary-encoded cells, so that each distinct text is classified and parsed once.

    Rows and columns are indexed from 0.

    Args:
        path: The file.
        name: The name of the worksheet or the entry, or None for a CSV file.
        texts: The distinct texts, as an Arrow array.
        codes: Rows x columns of indices into `texts`.
        typed_codes: The indices of the texts that the file stores as numbers.

    Attributes:
        delimiter: The delimiter of a CSV file.
        is_hidden: Whether it is a hidden worksheet.
        is_entry: Whether it is an entry of a data file, which has no cell addresses.
        item_names: For an entry's column of positions, their names if they are the items.
        merged_cells: The row and column of each cell that repeats the merged cell above it.
    """

    def __init__(
        self,
        path: Path,
        name: str | None,
        texts: Any,
        codes: IntArray,
        typed_codes: Sequence[int] = (),
    ) -> None:
        self.path = path
        self.name = name
        self.delimiter: str | None = None
        self.is_hidden = False
        self.is_entry = False
        self.item_names: dict[int, list[str]] = {}
        self.merged_cells: list[tuple[int, int]] = []
        self.texts: list[str] = ["", *texts.to_pylist()]
        self._is_typed = np.zeros(len(self.texts), dtype=bool)
        self._is_typed[np.asarray(typed_codes, dtype=np.int64) + 1] = True
        self._values: dict[str, FloatArray] = {}

        shape_ids, shapes = _encode_shapes(texts)
        clean_shapes = [_clean_text(shape or "") for shape in shapes]
        needs_cleaning = np.array([a != b for a, b in zip(shapes, clean_shapes, strict=True)])
        for code in (np.flatnonzero(needs_cleaning[shape_ids]) + 1).tolist():
            self.texts[code] = _clean_text(self.texts[code] or "")
        is_filled = np.array(list(map(bool, clean_shapes)))[shape_ids]
        self.codes: IntArray = (np.arange(1, len(self.texts)) * is_filled)[codes]

        format_ids, formats = encode([None, *map(get_number_format, clean_shapes)])
        self._format_ids = np.append(0, format_ids[1:][shape_ids])
        self._formats: list[NumberFormat | None] = formats

    @classmethod
    def from_rows(cls, path: Path, name: str | None, rows: Sequence[Sequence[Any]]) -> Self:
        """Return the sheet of rows of Python values, where None is an empty cell."""
        lengths = np.array(list(map(len, rows)), dtype=np.int64)
        width = int(lengths.max(initial=0))
        validate_extent(path, len(rows), width)
        # The type is part of the key because True == 1.
        ids, cells = encode([(None, None), *((type(cell), cell) for row in rows for cell in row)])
        codes = np.zeros((len(rows), width), dtype=np.int64)
        codes[np.arange(width) < lengths[:, None]] = ids[1:]
        is_typed = [kind in (int, float, timedelta, TypedNumber) for kind, _ in cells]
        encoded = [_format_cell(cell).encode(errors="replace") for _, cell in cells]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = map(pa.py_buffer, (offsets, b"".join(encoded)))  # pa.array would import pandas
        texts = pa.StringArray.from_buffers(len(encoded), *buffers)
        return cls(path, name, texts, codes, np.flatnonzero(is_typed).tolist())

    @cached_property
    def is_filled(self) -> BoolArray:
        """Rows x columns: whether the cell is not empty."""
        return np.asarray(self.codes != EMPTY)

    @cached_property
    def is_number(self) -> BoolArray:
        """Rows x columns: whether the cell holds a number, with or without a unit."""
        return np.asarray((self._format_ids != 0)[self.codes])

    @property
    def has_units(self) -> bool:
        """Whether any of its numbers is written with a unit."""
        return any(form and form.unit != NO_UNIT for form in self._formats)

    @property
    def identifier(self) -> str:
        """The name by which `columns` refers to the sheet."""
        return self.name or get_stem(self.path)

    @property
    def location(self) -> str:
        """The file and the sheet, as an error message starts."""
        kind = "entry" if self.is_entry else "sheet"
        return f"{self.path}, {kind} {self.name!r}" if self.name else str(self.path)

    def get_text(self, row: int, column: int) -> str:
        """Return a cell's text, which is "" for an empty cell."""
        return self.texts[int(self.codes[row, column])]

    def is_typed(self, row: int, column: int) -> bool:
        """Return whether the file stores a cell as a number. Its text then has a decimal point."""
        return bool(self._is_typed[self.codes[row, column]])

    def set_text(self, row: int, column: int, text: str) -> None:
        """Replace the text of a filled cell."""
        number_format = get_number_format(text)
        if number_format not in self._formats:
            self._formats.append(number_format)
        self.is_number[row, column] = number_format is not None
        self.codes[row, column] = len(self.texts)
        self.texts.append(text)
        self._format_ids = np.append(self._format_ids, self._formats.index(number_format))
        self._is_typed = np.append(self._is_typed, False)
        self._values.clear()

    def get_row(self, row: int, columns: range | None = None) -> dict[int, str]:
        """Return the text of each filled cell of a row, by column."""
        columns = range(self.codes.shape[1]) if columns is None else columns
        codes = self.codes[row, columns.start : columns.stop].tolist()
        return {c: self.texts[code] for c, code in enumerate(codes, columns.start) if code}

    def get_texts(self, codes: IntArray) -> list[str]:
        """Return the text of each of `codes`."""
        return list(map(self.texts.__getitem__, codes.tolist()))

    def get_distinct_texts(self, codes: IntArray, max_count: int | None = None) -> list[str]:
        """Return the first `max_count` distinct texts of the filled cells among `codes`."""
        distinct = codes[factorize(codes)[1]]
        return list(dict.fromkeys(self.get_texts(distinct[distinct != EMPTY][:max_count])))

    def match_texts(
        self, codes: IntArray, predicate: Callable[[str], Any], skip_numbers: bool = False
    ) -> BoolArray:
        """Return which of `codes` are filled and satisfy `predicate`, which is called once each."""
        distinct = (
            np.flatnonzero(np.bincount(codes.ravel("K"))) if _is_dense(codes) else np.unique(codes)
        )
        distinct = distinct[self._format_ids[distinct] == 0] if skip_numbers else distinct
        matching = [code for code in distinct.tolist() if code and predicate(self.texts[code])]
        return np.isin(codes, matching) if matching else np.zeros_like(codes, dtype=bool)

    def get_formats(self, codes: IntArray) -> list[tuple[NumberFormat, BoolArray]]:
        """Return each number format among `codes`, with the mask of the cells that have it."""
        format_ids = self._format_ids[codes]
        present = np.flatnonzero(np.bincount(format_ids)).tolist()
        return [(form, format_ids == at) for at in present if (form := self._formats[at])]

    def find_decimal_mark(
        self, cells: Iterable[tuple[IntArray, ErrorFactory]], given: str | None
    ) -> str:
        """Return the decimal mark that is valid for all numbers among some groups of `cells`.

        Raises:
            InputError: If the numbers contradict each other or `given`, or are ambiguous.
        """
        examples = []  # the first cell of each format in each group
        text_formats = np.where(self._is_typed, 0, self._format_ids)
        for codes, make_error in cells:
            format_ids = text_formats[codes]
            present = np.flatnonzero(np.bincount(format_ids))
            for index in sorted(int((format_ids == one).argmax()) for one in present):
                if form := self._formats[format_ids[index]]:
                    examples.append((form, self.texts[codes[index]], partial(make_error, index)))

        mark, source = given, "`decimal`"
        for form, text, make_error_here in examples:
            if mark and mark not in form.decimal_marks:
                raise make_error_here(
                    f"{text!r} has another decimal mark than {source}. Use only one."
                )
            if not mark and len(form.decimal_marks) == 1:
                mark, source = form.decimal_marks, repr(text)

        default = _DEFAULT_DECIMAL_MARKS.get(self.delimiter or "")
        for form, text, make_error_here in () if mark else examples:
            if form.is_ambiguous and not (default and default in text):
                low, high = sorted(form.parse([text], either)[0] for either in ".,")
                hint = "Write it without a thousands mark, or set `decimal` to '.' or ','."
                raise make_error_here(f"{text!r} may be {low:g} or {high:g}. {hint}")
        return mark or default or "."

    def get_values(self, codes: IntArray, decimal_mark: str) -> FloatArray:
        """Return the number in each cell, without its unit, or NaN if it holds none."""
        if decimal_mark not in self._values:
            values = np.full(len(self.texts), np.nan)
            for form, mask in self.get_formats(np.arange(len(values))):
                for mark, part in ((".", self._is_typed), (decimal_mark, ~self._is_typed)):
                    if (selected := mask & part).any():
                        texts = compress(self.texts, selected.tobytes())
                        values[selected] = form.parse(texts, mark)
            self._values[decimal_mark] = values
        return self._values[decimal_mark][codes]

    def validate_numbers(self, codes: IntArray, make_error: ErrorFactory) -> None:
        """Raise an InputError if one of the cells with these `codes` holds text."""
        is_text = (self._format_ids[codes] == 0) & (codes != EMPTY)
        if is_text.any():
            text = self.texts[codes[is_text.argmax()]]
            message = f"{text!r} is not a number with a known unit. Write the number alone."
            if text == UNCALCULATED:
                message = "the formula was never calculated. Open the workbook and save it again."
            raise make_error(int(is_text.argmax()), message)

    def name_cell(self, row: int, column: int) -> str:
        """Return the name by which `columns` refers to a cell."""
        return f"{self.name + '!' if self.name else ''}cell {format_address(row, column)}"

    def locate(self, row: Any, column: Any) -> str:
        """Return a cell's location, as an error message starts."""
        address = format_address(row, column)
        return self.location if self.is_entry else f"{self.location}, cell {address}"

    def make_error(self, row: Any, column: Any, message: str) -> InputError:
        """Return an error at a cell."""
        return InputError(f"{self.locate(row, column)}: {message}")


def validate_extent(path: Path, row_count: int, column_count: int) -> None:
    """Raise an InputError if a sheet of this size exceeds the limit on cells."""
    if row_count * column_count > limits.MAX_TABLE_CELLS:
        raise InputError(
            f"{path} spans {row_count:,} rows and {column_count:,} columns; the limit is "
            f"{limits.MAX_TABLE_CELLS:,} cells. Remove the cells that lie far from the tables."
        )


def format_address(row: int, column: int) -> str:
    """Return a cell's address in A1 notation."""
    letters = ""
    number = column + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def parse_address(address: str) -> tuple[int, int]:
    """Return the row and column of an address in A1 notation, or raise a ValueError."""
    match = re.fullmatch(r"([A-Z]{1,3})([1-9]\d{0,8})", address.upper())
    if not match:
        raise ValueError(f"{address!r} is not a cell address such as A7.")
    number = 0
    for letter in match[1]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, number - 1


def is_error_value(text: str) -> bool:
    """Return whether `text` is a spreadsheet's error value, such as #REF!."""
    return bool(_ERROR_VALUE.fullmatch(text))


def encode[T](values: Iterable[T]) -> tuple[IntArray, list[T]]:
    """Return each value's index among the distinct values, and those in order of appearance."""
    indices = defaultdict[T, int](count().__next__)
    return np.fromiter(map(indices.__getitem__, values), np.int64), list(indices)


def factorize(*columns: IntArray) -> tuple[IntArray, IntArray]:
    """Number the distinct rows of some integer columns in order of appearance.

    Returns:
        Each row's number, and each number's first row.
    """
    keys = columns[0]
    for column in columns[1:]:
        shifted = column - column.min(initial=0)
        keys = keys if _is_dense(keys) else factorize(keys)[0]
        keys = keys * (shifted.max(initial=0) + 1) + shifted
    if (keys[1:] > keys[:-1]).all():  # as in a sorted table without repeats
        return np.arange(len(keys)), np.arange(len(keys))
    if not _is_dense(keys):
        keys = np.unique(keys, return_inverse=True)[1]
    first = np.full(keys.max(initial=0) + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    first = np.sort(first[first < len(keys)])
    numbers = np.empty(keys.max(initial=0) + 1, dtype=np.int64)
    numbers[keys[first]] = np.arange(len(first))
    return numbers[keys], first


def _is_dense(keys: IntArray) -> bool:
    """Return whether a lookup table for `keys` is no larger than a few times their number."""
    return bool(keys.min(initial=0) >= 0 and keys.max(initial=0) <= 4 * keys.size)


def _encode_shapes(texts: Any) -> tuple[IntArray, list[str | None]]:
    """Return the index of each text's shape, and the distinct shapes."""
    validity, offsets, data = texts.buffers()
    shaped = pa.py_buffer(data.to_pybytes().translate(TO_SHAPE))
    shapes = pa.StringArray.from_buffers(len(texts), offsets, shaped, validity)
    indices, distinct = encode_arrow(shapes)
    return indices, distinct.to_pylist()


def encode_arrow(values: Any) -> tuple[IntArray, Any]:
    """Return each index of an Arrow array among its distinct values, and the array of those."""
    encoded = values.dictionary_encode(null_encoding="encode")
    indices: Any = np.from_dlpack(encoded.indices)  # to_numpy would import pandas
    return indices, encoded.dictionary


def _clean_text(text: str) -> str:
    """Return `text` in NFC, with single spaces and without a spreadsheet's escapes."""
    text = unicodedata.normalize("NFC", " ".join(text.strip("\u200b\ufeff").split()))
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith(_ESCAPED_FORMULAS) else text


def _format_cell(cell: Any) -> str:
    """Return the text of a Python value."""
    if isinstance(cell, timedelta):
        cell = TypedNumber(cell.total_seconds(), "s")
    if isinstance(cell, TypedNumber):
        return f"{canonicalize(cell.value)} {cell.unit}"
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(canonicalize(cell))
