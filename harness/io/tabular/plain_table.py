"""A sheet that holds one table with known headers, as a plan or a list of published values does."""

from collections.abc import Callable, Sequence
from typing import Self

from harness.base.arrays import FloatArray, IntArray
from harness.base.errors import InputError
from harness.io.tabular.sheet import Sheet
from harness.io.tabular.table import Table, find_filled_rows, is_comment
from harness.io.tabular.units import is_plain_unit, parse_unit

_HEADER_SEARCH_ROWS = 100


class PlainTable(Table):
    """The rows of a sheet below its header, without comments, units and repeated headers."""

    @classmethod
    def find(cls, sheet: Sheet, is_header: Callable[[list[str]], bool]) -> Self | None:
        """Return the table below the first row whose texts satisfy `is_header`, if there is one."""
        columns = range(sheet.codes.shape[1])
        rows = find_filled_rows(sheet, 0, len(sheet.codes), columns)
        is_commented = sheet.match_texts(
            Table(sheet, 0, columns, rows).get_first_codes(), is_comment
        )
        rows = rows[~is_commented]
        for index, top in enumerate(rows[:_HEADER_SEARCH_ROWS].tolist()):
            if is_header(list(sheet.get_row(top).values())):
                below = rows[index + 1 :]
                is_repeat = (sheet.codes[below] == sheet.codes[top]).all(axis=1)
                is_repeat &= not sheet.is_number[top].any()  # or else a row of data may equal it
                below = below[~is_repeat]
                has_units = len(below) > 1 and _is_row_of_units(sheet.get_row(below[0]))
                return cls(sheet, top, columns, below[1:] if has_units else below)
        return None

    def read_numbers(
        self, rows: IntArray, columns: Sequence[int], decimal: str | None = None
    ) -> tuple[FloatArray, str]:
        """Return rows x columns of numbers with NaN for an empty cell, and their decimal mark.

        Raises:
            InputError: If a cell holds text, or the decimal mark is ambiguous.
        """
        codes = self.sheet.codes[rows[:, None], list(columns)].ravel()

        def make_error(index: int, message: str) -> InputError:
            row, position = divmod(index, len(columns))
            return self.make_error(rows[row], columns[position], message)

        self.sheet.validate_numbers(codes, make_error)
        mark = self.sheet.find_decimal_mark([(codes, make_error)], decimal)
        values = self.sheet.get_values(codes, mark)
        return values.reshape(len(rows), len(columns)), mark


def _is_row_of_units(cells: dict[int, str]) -> bool:
    """Return whether a row holds only units that need no conversion, and no label."""
    units = map(parse_unit, cells.values())
    return 0 not in cells and all(is_plain_unit(unit, "currency", "count") for unit in units)
