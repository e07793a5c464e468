"""A table's columns and rows, classified by its reading. Unknown ones go to the tracker."""

import numpy as np

from harness.base.arrays import BoolArray
from harness.base.errors import InputError, join_names
from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap, is_total, mentions_total
from harness.io.tabular.cell_tracker import CellTracker
from harness.io.tabular.names import fold_case
from harness.io.tabular.period_labels import is_period_label
from harness.io.tabular.reading import IGNORED, UNKNOWN, Meaning, Reading, TableReading
from harness.io.tabular.sheet import EMPTY, factorize
from harness.io.tabular.table import (
    PARAMETER_CELLS,
    SAMPLE_LABELS,
    Table,
    is_comment,
    select_cells,
    split_parameter,
)
from harness.io.tabular.totals import check_total_column, drop_total_rows
from harness.io.tabular.units import Unit, parse_unit

EMPTY_LABEL = "(empty)"  # the name of the rows that have no label
_NO_ORIENTATION = (
    "the table has no header, so each column of demand is taken for an item. If the rows are the "
    "items, give it `across: period, down: item, numbers: demand` in a reading"
)
_NO_HEADER = "it has no header. If a number such as 1,5 was split, quote it"


class ResolvedTable:
    """A table with its reading applied. Its `table.rows` are reduced to the rows of data.

    Attributes:
        label_columns: The columns of each key of labels. Several together make one label.
        value_columns: The meaning of each column of values, with the label that its header gives.
        unit_columns: For a column of values, the column that holds their units.
        unused_columns: The columns that are ignored, or hold only text.
        column_units: The units that a row below the header states.
        row_groups: For values whose rows give their key: each mask of rows, its meaning, and its
            label, which is "" for the table's `numbers`.
    """

    def __init__(
        self,
        table: Table,
        reading: TableReading,
        settings: Reading,
        column_map: ColumnMap,
        tracker: CellTracker,
    ) -> None:
        self.table = table
        self.reading = reading
        self._settings = settings
        self._column_map = column_map
        self._tracker = tracker
        self.label_columns: dict[str, list[int]] = {}
        self.value_columns: dict[int, Meaning] = {}
        self.unit_columns: dict[int, int] = {}
        self.unused_columns: list[int] = []
        self.column_units: dict[int, Unit] = {}
        self.row_groups: list[tuple[BoolArray, Meaning, str]] = []
        self._own_columns = table.columns

        other_columns = self._classify_columns()
        self._drop_rows_without_data()
        tracker.close_cells(table.sheet, np.append(table.rows, table.top), self._own_columns)
        self._drop_ignored_rows()
        if self.value_columns:
            values, labels = list(self.value_columns), self.row_label_columns
            item_columns = self.label_columns.get("item", [])
            drop_total_rows(table, labels, item_columns, values, reading, tracker)
        self._classify_rows()
        self._account_for_columns(other_columns)

    @property
    def row_label_columns(self) -> list[int]:
        """The columns whose labels identify a row."""
        return sorted(c for key in keys.ROW_LABEL_KEYS for c in self.label_columns.get(key, ()))

    def _require_column(self, name: str) -> int:
        table = self.table
        column = table.find_column(name)
        if column is None:
            raise InputError(
                f"{table.sheet.location}: the reading names a column {name!r}, but the table at "
                f"{table.address} has {join_names(table.names.values(), 20)}. Correct the reading.",
                "reading",
            )
        return column

    def _classify_columns(self) -> dict[int, Meaning | None]:
        """Find the columns of labels and of values. Return the others, with any meaning."""
        table, reading = self.table, self.reading
        meanings = {
            self._require_column(name): meaning
            for name, meaning in reading.columns.items()
            if meaning not in (IGNORED, UNKNOWN) or table.find_column(name) is not None
        }
        others: dict[int, Meaning | None] = {}
        for column in table.headers:
            meaning = meanings.get(column)
            if meaning and meaning.means == "unit" and meaning.of is not None:
                self.unit_columns[self._require_column(meaning.of)] = column
            elif meaning and meaning.means in keys.LABEL_KEYS:
                self.label_columns.setdefault(meaning.means, []).append(column)
            elif meaning and meaning.has_values:
                self.value_columns[column] = meaning
            else:
                others[column] = meaning

        across = [column for column in others if reading.across and others[column] is None]
        if table.has_header:
            across = [c for c in across if table.headers[c] and not is_total(table.headers[c])]
            if reading.across == "period":
                across = [c for c in across if is_period_label(table.headers[c])] or across
        for number, column in enumerate(across, start=1):
            labels = {str(reading.across): table.headers[column] or str(number)}
            self.value_columns[column] = Meaning(keys.VALUE, labels)
            del others[column]
        self.value_columns = dict(sorted(self.value_columns.items()))

        # Parameters may stand to the right, in columns that the reading lists as ignored.
        last_used = max(table.headers.keys() - others.keys(), default=table.columns.stop)
        for column in [column for column in others if column > last_used]:
            texts = [table.headers[column], *table.get_distinct_texts(column, SAMPLE_LABELS)]
            if any(map(self._is_parameter_label, texts)):
                others = {c: meaning for c, meaning in others.items() if c < column}
                self._own_columns = range(table.columns.start, column)
                return others
        return others

    def _is_parameter_label(self, text: str) -> bool:
        label = fold_case(split_parameter(text)[0])
        parameters = self._settings.parameters.items()
        return any(fold_case(name) == label and one.has_values for name, one in parameters)

    def _drop_rows_without_data(self) -> None:
        """Drop comments, notes, parameters, repeated headers and the row of units."""
        table, sheet = self.table, self.table.sheet
        values = list(self.value_columns)
        is_filled = select_cells(sheet.is_filled, table.rows, self._own_columns)
        has_number = select_cells(sheet.is_number, table.rows, self._own_columns).any(axis=1)
        keep = np.asarray(is_filled.any(axis=1))

        if self._settings.parameters and "quantity" not in self.label_columns:
            is_short = is_filled.sum(axis=1) <= PARAMETER_CELLS
            named = set(map(fold_case, self.reading.rows))
            keep[is_short] &= ~sheet.match_texts(
                table.get_first_codes()[is_short],
                lambda text: self._is_parameter_label(text) and fold_case(text) not in named,
            )

        header = sheet.get_row(table.top, table.columns) if table.has_header else {}
        is_header_number = sheet.is_number[table.top, list(header)]
        may_repeat_header = ~has_number
        if is_header_number.any() and not is_header_number.all():
            is_same = table.select(sheet.codes) == table.select(sheet.codes, np.array([table.top]))
            may_repeat_header |= is_same.all(axis=1)
        is_apart = np.diff(table.rows, prepend=table.top) > 1
        for index in np.flatnonzero(may_repeat_header & keep).tolist():
            cells = sheet.get_row(table.rows[index], table.columns)
            first, *others = cells.values()
            is_note = not others and len(table.headers) > 1 and (is_apart[index] or ":" in first)
            new = {c: text for c, text in cells.items() if text != header.get(c)}
            if not new or is_comment(first) or (is_note and not is_period_label(first)):
                keep[index] = False
                self._tracker.close_cells(sheet, table.rows[index], list(cells.keys() - new.keys()))
            elif not keep[:index].any() and index + 1 < len(keep):
                units = {c: parse_unit(new[c]) for c in values if c in new}
                if units and all(units.values()):
                    self.column_units = {c: unit for c, unit in units.items() if unit}
                    keep[index] = False
        table.rows = table.rows[keep]

    def _drop_ignored_rows(self) -> None:
        """Drop the rows that have an ignored label, or that `only` excludes."""
        table, sheet, reading = self.table, self.table.sheet, self.reading
        ignored = {fold_case(label) for label, one in reading.rows.items() if one == IGNORED}
        has_names = ignored or self._column_map.names_by_key.keys() & {keys.IGNORE, "item"}
        for column in self.row_label_columns if has_names else ():
            codes = table.get_codes(column)
            dropped = []
            for code in codes[factorize(codes)[1]].tolist():
                label = sheet.texts[code] or EMPTY_LABEL
                key = self._column_map.get_key(sheet, label)
                if key == keys.IGNORE or (key == "item" and mentions_total(label)):
                    reading.rows[label] = Meaning(key)
                is_ignored = key == keys.IGNORE or fold_case(label) in ignored
                is_quantity = column in self.label_columns.get("quantity", ())
                is_shared = code == EMPTY and "quantity" in self.label_columns and not is_quantity
                if is_ignored and not is_shared:
                    self._tracker.add_unused(label)
                    dropped.append(code)
            table.rows = table.rows[~np.isin(codes, dropped)]

        for name, values in reading.only.items():
            codes = table.get_codes(self._require_column(name))
            selected = set(map(fold_case, values))
            keep = np.isin(
                codes, [c for c in np.unique(codes) if fold_case(sheet.texts[c]) in selected]
            )
            if not keep.all():
                self._tracker.add_unused(f"{(~keep).sum():,} row(s) of another {name}")
            table.rows = table.rows[keep]

    def _classify_rows(self) -> None:
        """Group the rows by the key that their label gives their numbers."""
        table, sheet, reading = self.table, self.table.sheet, self.reading
        columns = [c for c, meaning in self.value_columns.items() if meaning.means == keys.VALUE]
        if not columns:
            return
        has_quantities = "quantity" in self.label_columns
        meanings = {fold_case(label): meaning for label, meaning in reading.rows.items()}
        is_open = np.ones(len(table.rows), dtype=bool)
        keep = is_open.copy()
        label_columns = self.label_columns.get("quantity") or self.label_columns.get("item", [])
        for column in label_columns[:1] if meanings or has_quantities else ():
            codes = table.get_codes(column)
            for index in factorize(codes)[1].tolist():
                label = sheet.texts[codes[index]] or EMPTY_LABEL
                meaning = meanings.get(fold_case(label))
                if not has_quantities and (meaning is None or meaning.means == "item"):
                    continue
                is_row = codes == codes[index]
                is_open &= ~is_row
                if meaning and meaning.has_values:
                    self.row_groups.append((is_row, meaning, label))
                    continue
                keep &= ~is_row
                if sheet.is_number[table.rows[is_row, None], columns].any():
                    self._tracker.report_unknown(
                        label, sheet, table.rows[index], column, "", reading.rows
                    )
                else:
                    self._tracker.add_unused(label)

        if is_open.any() and reading.numbers and reading.numbers != UNKNOWN:
            self.row_groups.insert(0, (is_open, reading.numbers, ""))
        elif is_open.any():
            reason = "no title says what its numbers are"
            self._tracker.report_unknown(table.name, sheet, table.top, table.columns.start, reason)
        table.rows = table.rows[keep]
        self.row_groups = [(mask[keep], meaning, label) for mask, meaning, label in self.row_groups]

    def _account_for_columns(self, others: dict[int, Meaning | None]) -> None:
        """List the columns that are not read, and report those that have numbers."""
        table, tracker = self.table, self._tracker
        across = [column for column, meaning in self.value_columns.items() if meaning.labels]
        last_header = max((c for c, header in table.headers.items() if header), default=-2)
        for column, meaning in others.items():
            name = table.names[column]
            cell = table.sheet, table.top, column
            is_overflow = table.sheet.delimiter == "," and column == last_header + 1
            reason = _NO_HEADER if is_overflow else ""
            if not table.has_header and column == table.columns.start and len(others) > 1:
                reason = _NO_ORIENTATION
            if meaning == UNKNOWN:
                tracker.report_unknown(name, *cell, reason, self.reading.columns)
            elif meaning == IGNORED or not table.has_numbers(column):
                self.unused_columns.append(column)
                if table.headers[column] or table.get_codes(column).any():
                    tracker.add_unused(name)
            elif not (across and mentions_total(name)):
                tracker.report_unknown(name, *cell, reason, self.reading.columns)
            else:
                check_total_column(table, column, across, tracker)
