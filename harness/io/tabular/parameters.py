"""The cells outside the tables: parameters such as "Setup cost, 50", and unlabelled numbers."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap, find_nearest_keys
from harness.io.tabular.cell_tracker import CellTracker
from harness.io.tabular.names import fold_case
from harness.io.tabular.numbers import get_number_format
from harness.io.tabular.reading import IGNORED, Meaning, Reading, to_meaning
from harness.io.tabular.sheet import Sheet, is_error_value
from harness.io.tabular.table import Table, is_comment, split_parameter
from harness.io.tabular.units import NO_UNIT, Unit, is_unit_like, parse_unit

_MAX_UNLABELLED_CELLS = 20  # from more on, the sheet is reported as a whole


class Parameter(NamedTuple):
    """A label and its value.

    Attributes:
        table: A table of the value's cell alone.
        unit: The unit in the cell after the value.
        item: The item of the block that it stands in.
    """

    label: str
    meaning: Meaning
    table: Table
    unit: Unit
    item: str | None


class ParameterFinder:
    """Accounts for the cells of a sheet that no table holds.

    Args:
        use_aliases: Whether an alias is a parameter even if the reading does not list it.
    """

    def __init__(
        self, reading: Reading, column_map: ColumnMap, tracker: CellTracker, use_aliases: bool
    ) -> None:
        self._reading = reading
        self._column_map = column_map
        self._tracker = tracker
        self._use_aliases = use_aliases
        self._meanings = {fold_case(label): one for label, one in reading.parameters.items()}

    def find_parameters(self, sheet: Sheet, item_lines: dict[int, str]) -> Iterator[Parameter]:
        """Yield a sheet's parameters. `item_lines` has the item of the block from each row on."""
        is_open = self._tracker.get_open_cells(sheet)
        block_starts = list(item_lines)
        for row in np.flatnonzero((is_open & ~sheet.is_number).any(axis=1)).tolist():
            block = bisect_right(block_starts, row)
            item = item_lines[block_starts[block - 1]] if block else None
            columns = np.flatnonzero(is_open[row]).tolist()
            for index, column in enumerate(columns):
                is_label = is_open[row, column] and not sheet.is_number[row, column]
                if is_label and (parameter := self._read_label(sheet, row, columns[index:], item)):
                    yield parameter
        self._report_unlabelled_numbers(sheet)

    def _get_meaning(self, sheet: Sheet, label: str) -> Meaning | None:
        meaning = self._meanings.get(fold_case(label))
        use_aliases = self._use_aliases and not is_comment(label)
        if self._column_map.get_key(sheet, label) or (use_aliases and not meaning):
            header = self._column_map.resolve_parameter(sheet, label)
            return to_meaning(header) if header else meaning
        return meaning

    def _read_label(
        self, sheet: Sheet, row: int, columns: list[int], item: str | None
    ) -> Parameter | None:
        """Account for the label in `columns[0]` and for the value to its right, if it has one."""
        column, *following = columns
        label = sheet.get_text(row, column)
        numbers = following[: [*sheet.is_number[row, following], False].index(False)]
        is_inline = not numbers and all(split_parameter(label))
        if is_inline:
            (label, value), value_columns = split_parameter(label), [column]
        elif following:
            value, value_columns = sheet.get_text(row, following[0]), numbers or following[:1]
        else:
            return None

        meaning = self._get_meaning(sheet, label)
        number_format = get_number_format(value)
        is_number = number_format is not None and not (is_inline and number_format.is_clock)
        if meaning is None or not meaning.has_values:
            if is_number:
                self._tracker.close_cells(sheet, row, value_columns)
                self._report_label(label, meaning, sheet, row, column)
            return None
        # A text with a digit, such as "approx. 3", is taken as the value, and rejected as such.
        is_text_value = meaning.means != "demand" and re.search(r"\d", value)
        is_number_like = is_text_value or re.match(r"\W{0,2}\d", value) or is_error_value(value)
        if meaning.means not in keys.SWITCH_KEYS and not (is_number or is_number_like):
            return None
        if len(value_columns) > 1:
            message = f"{label} has several numbers beside it. Give one, or a table with a header."
            raise sheet.make_error(row, column, message)

        if is_inline:
            sheet.set_text(row, column, value)
        self._tracker.close_cells(sheet, row, value_columns)
        self._reading.parameters[label] = meaning
        table = Table(sheet, -1, range(value_columns[0], value_columns[0] + 1), np.array([row]))
        table.headers = {value_columns[0]: label}
        unit = _read_unit(sheet, row, [c for c in following if c > value_columns[0]])
        return Parameter(label, meaning, table, unit, item)

    def _report_label(
        self, label: str, meaning: Meaning | None, sheet: Sheet, row: int, column: int
    ) -> None:
        """Report the numbers of a label that is ignored or unknown."""
        if meaning == IGNORED:
            self._reading.parameters[label] = IGNORED
            self._tracker.add_unused(label)
        elif meaning or self._reading.strict or _resembles_quantity(label):
            self._tracker.report_unknown(label, sheet, row, column, "", self._reading.parameters)
        else:
            self._tracker.add_unused(label)

    def _report_unlabelled_numbers(self, sheet: Sheet) -> None:
        """Report the numbers that have no label to their left."""
        is_open = self._tracker.get_open_cells(sheet)
        is_unlabelled = is_open & sheet.is_number
        reason = "a number outside the tables, with no label to its left"
        if not is_unlabelled.any():
            return
        is_below_text = is_unlabelled[1:] & (is_open & ~sheet.is_number)[:-1]
        for row, column in () if self._reading.strict else np.argwhere(is_below_text).tolist():
            if _resembles_quantity(header := sheet.get_text(row, column)):
                self._tracker.report_unknown(header, sheet, row, column)

        cells = np.argwhere(is_unlabelled)
        if len(cells) > _MAX_UNLABELLED_CELLS:
            reason = f"{len(cells):,} numbers outside the tables"
            self._tracker.report_unlisted(
                "(outside the tables)", sheet, cells[0, 0], cells[0, 1], reason
            )
            return
        for row, column in cells.tolist():
            self._tracker.report_unlisted(sheet.name_cell(row, column), sheet, row, column, reason)


def _resembles_quantity(label: str) -> bool:
    return any(key in keys.NUMBER_KEYS for key in find_nearest_keys(label))


def _read_unit(sheet: Sheet, row: int, columns: list[int]) -> Unit:
    """Return the unit in the first of the `columns` after a value. Other text is a comment."""
    is_next_label = len(columns) > 1 and sheet.is_number[row, columns[1]]
    if not columns or is_next_label:
        return NO_UNIT
    text = sheet.get_text(row, columns[0])
    unit = parse_unit(text)
    if unit is None and is_unit_like(text):
        message = f"{text!r} is not a known unit. Give the value per unit and period."
        raise sheet.make_error(row, columns[0], message)
    return unit or NO_UNIT
