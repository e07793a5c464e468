"""The labels of a table's cells, whether a column, a header or the whole table gives them."""

import re
from collections import Counter, defaultdict

import numpy as np

from harness.base import limits
from harness.base.arrays import BoolArray, IntArray
from harness.base.errors import InputError
from harness.io.tabular import keys
from harness.io.tabular.aliases import get_alias_key
from harness.io.tabular.cell_groups import NO_LABEL, Extraction
from harness.io.tabular.period_labels import find_span, get_cycle_length, parse_period_label
from harness.io.tabular.resolved_table import ResolvedTable
from harness.io.tabular.sheet import EMPTY, encode, factorize, is_error_value


class CellLabels:
    """The labels of a table's rows and columns of values.

    Attributes:
        by_axis: Each label's index, in an array that broadcasts to rows x columns of values.
        is_link: For each row of a bill, whether it is a link that counts.
        is_matrix: Whether it pairs items with items or machines, so that an empty cell is no pair.
    """

    def __init__(self, resolved: ResolvedTable, extraction: Extraction) -> None:
        self._resolved = resolved
        self._extraction = extraction
        self._table = table = resolved.table
        self.by_axis: dict[str, IntArray] = {}
        self.is_link = np.ones(len(table.rows), dtype=bool)

        columns = resolved.label_columns
        if "parent" in columns and "component" in columns:
            self._add_items_link_by_link()
        for axis in keys.AXES:
            if axis != "period" and (indices := self._get_labels(axis)) is not None:
                self.by_axis[axis] = indices
        if (periods := self._get_periods()) is not None:
            self.by_axis["period"] = periods
        if "level" in columns and "component" in columns:
            self.by_axis["parent"] = self._get_parents_by_level()[:, None]

        header_axes = {axis for one in resolved.value_columns.values() for axis in one.labels}
        has_pairs = len(self.by_axis.keys() - {"period"}) > 1
        self.is_matrix = has_pairs and bool(header_axes - {"period"})
        self._add_associations()

        # A bill or a routing may be repeated for each site or period, and then counts once.
        repeat_keys = (
            ("period", "site") if resolved.reading.kind in ("bill", "routing") else ("period",)
        )
        repeats = [
            c for c in resolved.unused_columns if get_alias_key(table.headers[c]) in repeat_keys
        ]
        if repeats and not resolved.reading.has("demand"):
            self.by_axis["repeat"] = factorize(*map(table.get_codes, repeats))[0][:, None]

    def select(self, rows: IntArray, positions: list[int]) -> dict[str, IntArray]:
        """Return the labels of the cells in some rows and columns of values, row by row."""
        selected = {}
        for axis, labels in self.by_axis.items():
            labels = labels if labels.shape[1] == 1 else labels[:, positions]
            labels = labels if len(labels) in (1, len(rows)) else labels[rows]
            selected[axis] = np.broadcast_to(labels, (len(rows), len(positions))).flatten()
        return selected

    def _add_associations(self) -> None:
        """Record what the labels say by themselves: the items of each owner, and `shown_as`."""
        extraction, columns, table = self._extraction, self._resolved.label_columns, self._table
        items = self.by_axis.get("item")
        owner_axes = [a for a in keys.OWNER_AXES if a in self.by_axis and not self.is_matrix]
        for axis in owner_axes[-1:] if items is None else owner_axes:
            served = np.array([NO_LABEL]) if items is None else items
            extraction.add_served_items(axis, self.by_axis[axis], served)

        for column in columns.get("shown_as", ()):
            for axis in columns.keys() & {"item", "period"}:
                pairs = zip(self.by_axis[axis][:, 0].tolist(), table.get_codes(column), strict=True)
                extraction.display_names |= {(axis, i): table.sheet.texts[c] for i, c in pairs if c}

    def _read_names(
        self,
        columns: list[int],
        is_required: BoolArray | bool,
        is_skipped: BoolArray | bool = False,
    ) -> tuple[IntArray, list[str], IntArray]:
        """Return each row's index into the distinct labels in `columns`, those, and their rows."""
        table, sheet = self._table, self._table.sheet
        is_required = is_required & ~np.asarray(is_skipped)
        parts = []
        for column in columns:
            codes = np.where(is_skipped, EMPTY, table.get_codes(column))
            if self._extraction.reading.blank_labels:
                last_filled = np.maximum.accumulate(np.where(codes, np.arange(len(codes)), 0))
                codes = np.where(is_required, codes[last_filled], codes)
            if (is_missing := (codes == EMPTY) & is_required).any():
                message = (
                    "the cell is empty. Fill it in, or add `reading: {blank_labels: above}` if it "
                    "repeats the label above."
                )
                raise table.make_error(table.rows[is_missing.argmax()], column, message)
            parts.append(codes)

        indices, first = factorize(*parts)
        if columns == self._resolved.label_columns.get("period"):
            self._validate_period_count(len(first))
        for column, codes in zip(columns, parts, strict=True):
            is_error = sheet.match_texts(codes[first], is_error_value, skip_numbers=True)
            if is_error.any():
                row = table.rows[first[is_error.argmax()]]
                message = f"{sheet.get_text(row, column)} is an error value, not a label."
                raise table.make_error(row, column, f"{message} Correct the cell.")
        texts = [sheet.get_texts(codes[first]) for codes in parts]
        names = (
            texts[0] if len(texts) == 1 else [" ".join(x).strip() for x in zip(*texts, strict=True)]
        )
        return indices, names, table.rows[first]

    def _add_items_link_by_link(self) -> None:
        """Index a bill's new items row by row. The instance's id depends on their order."""
        table = self._table
        ends = [self._resolved.label_columns[axis] for axis in ("parent", "component")]
        labels = [self._read_names(columns, False) for columns in ends]
        for index, row in enumerate(table.rows.tolist()):
            for columns, (indices, names, _) in zip(ends, labels, strict=True):
                self._extraction.items.add(names[indices[index]], (table, row, columns[0]))

    def _get_labels(self, axis: str) -> IntArray | None:
        """Return the labels on an axis. A header's override a row's, and those the table's."""
        resolved, table, reading = self._resolved, self._table, self._resolved.reading
        add_labels = self._extraction.add_labels
        constant = reading.labels.get(axis) or (table.item if axis == "item" else None)
        labels = None
        if columns := resolved.label_columns.get(axis):
            indices, names, rows = self._read_names(columns, *self._get_requirement(axis))
            if axis == "item" and columns[0] in table.sheet.item_names:
                names = [table.sheet.item_names[columns[0]][int(name) - 1] for name in names]
            labels = add_labels(axis, names, table, rows, columns[0])[indices, None]
        elif axis == reading.down:
            names = [str(number + 1) for number in range(len(table.rows))]
            labels = add_labels(axis, names, table, table.rows, table.columns.start)[:, None]
        elif constant:
            labels = add_labels(axis, [constant], table, table.top, table.columns.start)[:, None]
        headers = [meaning.labels.get(axis, "") for meaning in resolved.value_columns.values()]
        if not any(headers):
            return labels
        of_columns = add_labels(axis, headers, table, table.top, list(resolved.value_columns))[None]
        return _fill_labels(of_columns, labels)

    def _get_requirement(self, axis: str) -> tuple[BoolArray | bool, BoolArray | bool]:
        """Return which rows need a label on `axis`, and in which that cell is a key instead."""
        resolved = self._resolved
        if axis != "item":
            is_optional = axis == "parent" or (
                axis in keys.OWNER_AXES and resolved.reading.has("item")
            )
            return not is_optional, False
        no_rows = np.zeros(len(self._table.rows), dtype=bool)
        if "quantity" not in resolved.label_columns:
            return True, np.any(
                [no_rows, *(m for m, _, label in resolved.row_groups if label)], axis=0
            )
        # A quantity that all items share, such as the capacity, needs no item.
        has_item = self._table.get_codes(resolved.label_columns["item"][0]) != EMPTY
        masks = [
            m for m, one, _ in resolved.row_groups if one.means == "demand" or has_item[m].any()
        ]
        return np.any([no_rows, *masks], axis=0), False

    def _get_periods(self) -> IntArray | None:
        """Return the labels of the periods. Rows of demand that have none are numbered."""
        resolved, table, extraction = self._resolved, self._table, self._extraction
        columns = resolved.label_columns
        has_demand = resolved.reading.has("demand")
        headers = [meaning.labels.get("period", "") for meaning in resolved.value_columns.values()]
        if has_demand and not extraction.period_header:
            extraction.period_header = table.headers[columns.get("period", list(table.headers))[0]]

        labels = None
        if "period" in columns:
            labels = self._read_period_column()[:, None]
        elif constant := resolved.reading.labels.get("period"):
            labels = self._add_periods([constant])[:, None]
        elif has_demand and not any(headers):
            labels = self._add_numbered_periods(self._number_rows_as_periods())[:, None]
        if not any(headers):
            return labels

        across = [header for header in headers if header]
        if "year" in columns and all(map(get_cycle_length, across)):
            indices, years, _ = self._read_names(columns["year"], True)
            names = [header and _join_year(header, year) for year in years for header in headers]
            of_columns = self._add_periods(names).reshape(len(years), -1)[indices]
        else:
            of_columns = np.full((1, len(headers)), NO_LABEL)
            indices, names = encode(across)
            numbered = self._number_cycles(names, indices, np.arange(len(across)))
            of_columns[0, list(map(bool, headers))] = (
                self._add_periods(across) if numbered is None else numbered
            )
        return _fill_labels(of_columns, labels)

    def _number_rows_as_periods(self) -> IntArray:
        """Return each row's period, from 0, in a table of demand that has no column of periods.

        Raises:
            InputError: If an unused text column, such as the customer, distinguishes the rows of
                every item, and `repeats` does not add them up.
        """
        table, extraction = self._table, self._extraction
        numbers = self._count_within_series()
        period_count = numbers.max() + 1
        may_have_other_axis = extraction.tracker.is_strict and 1 < period_count < len(numbers)
        for column in self._resolved.unused_columns if may_have_other_axis else ():
            codes = table.get_codes(column)
            label_count = len(factorize(codes)[1])
            is_axis = label_count < len(numbers) and not self._count_within_series(codes).any()
            if is_axis and not table.has_numbers(column):
                if extraction.reading.repeats:
                    return np.zeros_like(numbers)
                raise table.make_error(
                    table.top,
                    column,
                    "this column distinguishes the rows of each item. If it names the periods, add "
                    f"`columns: {{period: {table.names[column]}}}`. If the rows add up, add "
                    "`repeats: sum`.",
                )
        if period_count > 1:
            extraction.tracker.add_to_summary("rows as periods, in the file's order")
        return numbers

    def _add_periods(self, names: list[str]) -> IntArray:
        return self._extraction.add_labels("period", names, self._table, 0, 0)

    def _add_numbered_periods(self, positions: IntArray) -> IntArray:
        """Add the labels 1, 2, ..., and return the index of the one at each position from 0."""
        count = int(positions.max()) + 1
        self._validate_period_count(count)
        return self._add_periods(list(map(str, range(1, count + 1))))[positions]

    def _validate_period_count(self, count: int) -> None:
        if count > limits.MAX_PERIODS and not self._extraction.reading.bucket:
            raise InputError(
                f"{self._table.sheet.location} has {count:,} periods; the limit is "
                f"{limits.MAX_PERIODS:,}. Shorten the horizon, or group dates with `bucket`."
            )

    def _read_period_column(self) -> IntArray:
        """Return each row's period, from its label and from any year and day beside it."""
        resolved, table, reading = self._resolved, self._table, self._extraction.reading
        columns = resolved.label_columns
        indices, names, _ = self._read_names(columns["period"], True)
        if "year" in columns:
            parts = [(indices, names)]
            parts += [
                self._read_names(columns[key], True)[:2]
                for key in ("year", "day")
                if key in columns
            ]
            indices, first = factorize(*(part[0] for part in parts))
            rows = zip(*([texts[i] for i in ids[first]] for ids, texts in parts), strict=True)
            names = [_join_year(*labels) for labels in rows]
        elif len(names) <= 12 < len(indices) or len(names) < len(indices) <= 12:
            has_other_labels = any(
                len(table.get_distinct_texts(c)) > 1 for c in resolved.unused_columns
            )
            span = find_span(table.headers[columns["period"][0]])
            are_quarters = span == "quarter" and names == list("1234")
            cycle = [f"Q{name}" for name in names] if are_quarters else names
            if not reading.repeats and not has_other_labels and all(map(get_cycle_length, cycle)):
                numbered = self._number_cycles(cycle, indices, self._count_within_series())
                if numbered is not None:
                    return numbered
        return self._add_periods(names)[indices]

    def _count_within_series(self, *codes: IntArray) -> IntArray:
        """Return each row's position among the rows that have its other labels and `codes`."""
        row_count = len(self._table.rows)
        parts = [
            np.broadcast_to(x[:, 0], row_count) for x in self.by_axis.values() if x.shape[1] == 1
        ]
        parts += map(self._table.get_codes, self._resolved.label_columns.get("quantity", ()))
        series = factorize(np.zeros(row_count, dtype=np.int64), *parts, *codes)[0]
        order = np.argsort(series, kind="stable")
        positions = np.empty(row_count, dtype=np.int64)
        positions[order] = np.arange(row_count) - np.searchsorted(series[order], series[order])
        return positions

    def _number_cycles(
        self, names: list[str], indices: IntArray, positions: IntArray
    ) -> IntArray | None:
        """Number months, quarters or weekdays from 1 if they recur in a full cycle."""
        lengths = set(map(get_cycle_length, names))
        is_full_cycle = lengths == {len(names)} or (lengths, len(names)) == ({7}, 5)
        if (
            not is_full_cycle
            or positions.max() < len(names)
            or (indices != positions % len(names)).any()
        ):
            return None
        periods = self._add_numbered_periods(positions)
        for period, index in zip(periods.tolist(), indices.tolist(), strict=True):
            self._extraction.display_names["period", period] = names[index]
        return periods

    def _get_parents_by_level(self) -> IntArray:
        """Return each row's parent in an indented bill. A repeated explosion counts once."""
        table = self._table
        column = self._resolved.label_columns["level"][0]
        items = self.by_axis["component"][:, 0].tolist()
        indices, names, _ = self._read_names([column], True)
        is_outline = any(re.fullmatch(r"[1-9]\d*(\.\d+)+", name) for name in names)  # as in 1.3.1

        children = defaultdict[int, list[int]](list)  # the rows below each parent's row
        path: list[int] = []
        top_level = None
        for index, name in enumerate(names[at] for at in indices):
            match = re.fullmatch(r"(?:0?\.|\D)*(\d+)", name)  # as in 2 or ..2
            level = name.count(".") if is_outline else int(match[1]) if match else -1
            top_level = level if top_level is None else top_level
            depth = level - top_level
            if level < 0 or not 0 <= depth <= len(path):
                message = f"level {name!r} does not follow from the rows above. Write 0, 1, 2, ..."
                raise table.make_error(table.rows[index], column, message)
            path[depth:] = [index]
            if depth:
                children[path[depth - 1]].append(index)

        parents = np.full(len(items), NO_LABEL)
        cells = table.sheet.codes[table.rows[:, None], list(self._resolved.value_columns)].tolist()
        explosions: dict[int, Counter[tuple[int, ...]]] = {}
        for parent_row, rows in children.items():
            parents[rows] = items[parent_row]
            explosion = Counter((items[row], *cells[row]) for row in rows)
            first = explosions.setdefault(items[parent_row], explosion)
            if first != explosion:
                message = "this item has other components or quantities above. Make them agree."
                raise table.make_error(table.rows[parent_row], column, message)
            self.is_link[rows] = first is explosion
        return parents


def _fill_labels(of_columns: IntArray, of_rows: IntArray | None) -> IntArray:
    """Return the label of each cell's column, or that of its row if the column has none."""
    return of_columns if of_rows is None else np.where(of_columns == NO_LABEL, of_rows, of_columns)


def _join_year(label: str, year: str, day: str | None = None) -> str:
    """Return a period's label together with its year, and with any day."""
    parsed = parse_period_label(label)
    if day is not None:
        return f"{year}-{parsed.numbers[0] if parsed.numbers else label:0>2}-{day:0>2}"
    if parsed.kind in ("date", "year part"):
        return label
    return f"{label} {year}" if parsed.kind == "month" else f"{label} of {year}"
