"""The meaning of one table's columns and rows, from its headers and its title."""

import re
from collections import defaultdict
from dataclasses import replace

from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap, Header, find_nearest_keys, mentions_total
from harness.io.tabular.names import fold_case, split_words
from harness.io.tabular.period_labels import is_period_label
from harness.io.tabular.reading import IGNORED, UNKNOWN, Meaning, TableReading, to_meaning
from harness.io.tabular.segmentation import find_period_columns
from harness.io.tabular.table import SAMPLE_LABELS, Table
from harness.io.tabular.units import NO_UNIT, parse_unit


class TableLayout:
    """Matches a table against the documented layouts. What matches none is marked `ask`.

    Args:
        table: The table.
        column_map: The user's `columns`.
        sheet_name: The name of its sheet or file, which serves as its title.
        is_alone: Whether its sheet has no other table.

    Attributes:
        reading: Its reading, which `finish` completes.
        meanings: The meaning of each column, except for those of `reading.across`.
        names: The name under which the reading lists each column.
        operation_columns: The columns that number the operations of a routing.
        has_named_corner: Whether its rows are quantities and its corner is unknown, as in the MRP
            record of an item.
        is_named_by_user: Whether `columns` gives its title a key.
    """

    def __init__(
        self, table: Table, column_map: ColumnMap, sheet_name: str | None, is_alone: bool
    ) -> None:
        self.table = table
        self.names = dict(table.names)
        self.meanings: dict[int, Meaning] = {}
        self.operation_columns: list[int] = []
        self.has_named_corner = self.is_named_by_user = False
        self.reading = TableReading(at=table.address, header=table.has_header)
        if table.columns.stop < table.sheet.codes.shape[1]:
            self.reading.width = len(table.columns)
        self._column_map = column_map
        self._user_columns: set[int] = set()

        titles = [
            *table.titles,
            *([sheet_name] if sheet_name and (is_alone or not table.titles) else []),
        ]
        self._title, self._title_header = self._resolve_title(titles)
        if self._title_header and self._title_header.key == keys.IGNORE:
            self.reading.kind = keys.IGNORE
            self.meanings = dict.fromkeys(table.headers, IGNORED)
            return

        self._resolve_headers()
        self._resolve_bill()
        self._drop_misplaced_aliases()
        if not self._resolve_changeover_matrix():
            self._resolve_across()
        self._label_demand_columns()
        self._resolve_rows()
        for column in () if self.reading.across else table.headers.keys() - self.meanings.keys():
            self.meanings[column] = self._get_remaining_meaning(column)
        is_listed = sheet_name in column_map.names_by_key.get("demand", ())
        if sheet_name and is_listed and len(column_map.names_by_key["demand"]) > 1:
            column_map.get_key(table.sheet, sheet_name)
            self.is_named_by_user = True
            self.reading.labels |= {} if self.has("item") else {"item": sheet_name}

    def has(self, *names: str) -> bool:
        """Return whether the table has one of these keys, as values or as labels."""
        return replace(self.reading, columns=self._get_named_meanings()).has(*names)

    def find_columns(self, *names: str) -> list[int]:
        """Return the columns that have one of these keys."""
        return [column for column, meaning in self.meanings.items() if meaning.means in names]

    @property
    def may_be_demand(self) -> bool:
        """Whether it has periods across, and nothing says what its numbers are."""
        is_unnamed = self.reading.across == "period" and self.reading.numbers is None
        return is_unnamed and not self.has(*keys.OWNER_AXES, "component", "quantity")

    def assume_demand(self) -> None:
        """Let its numbers be demand, in the unit that a title gives in brackets."""
        texts = [text for title in self.table.titles for text in re.findall(r"\((.*?)\)", title)]
        unit = next(filter(None, map(parse_unit, texts)), NO_UNIT)
        self.reading.numbers = to_meaning(Header("demand", unit))

    def finish(self) -> TableReading:
        """Return the complete reading."""
        reading = self.reading
        reading.columns = self._get_named_meanings()
        if reading.has("demand"):
            reading.kind = "demand"
        elif reading.has("component"):
            reading.kind = "bill"
        elif reading.has("from_item"):
            reading.kind = "changeovers"
        elif reading.has("item") and reading.has("machine", "resource"):
            reading.kind = "routing"
        return reading

    def _get_named_meanings(self) -> dict[str, Meaning]:
        return {self.names[column]: meaning for column, meaning in sorted(self.meanings.items())}

    def _resolve_title(self, titles: list[str]) -> tuple[str | None, Header | None]:
        """Return the first title that the user maps, or else the first that is an alias."""
        sheet = self.table.sheet
        names = (f"table {self.table.address}", *titles)
        mapped = [name for name in names if self._column_map.get_key(sheet, name)]
        for title in (*mapped, *titles):
            header = self._column_map.resolve(sheet, title)
            if header and header.key in (*keys.NUMBER_KEYS, keys.IGNORE):
                self.is_named_by_user = title in mapped
                return title, header
        return None, None

    def _resolve_headers(self) -> None:
        """Give each header its key. Of several with one key, only those of the user count."""
        table = self.table
        title = None if self.is_named_by_user else self._title_header  # it may state a unit
        by_key = defaultdict[str, set[int]](set)
        for column, name in table.names.items():
            if self._column_map.get_key(table.sheet, name):
                self._user_columns.add(column)
            text = name if column in self._user_columns else table.headers[column]
            header = self._column_map.resolve(table.sheet, text)
            if header and header.key == "operation":
                self.operation_columns.append(column)
            elif header and header.key != "site":
                if title and title.key == header.key:
                    header = header._replace(unit=header.unit.fill_from(title.unit))
                self.meanings[column] = to_meaning(header)
                by_key[header.key].add(column)

        for key, columns in by_key.items():
            if columns & self._user_columns:
                self._drop(key)
            elif len(columns) > 1:
                self.meanings |= dict.fromkeys(columns, UNKNOWN)

    def _drop(self, *names: str) -> None:
        """Forget the aliases with these keys. The user's own mappings stay."""
        for column in set(self.find_columns(*names)) - self._user_columns:
            del self.meanings[column]

    def _resolve_bill(self) -> None:
        """Let the item be the end of a link that a bill has no column for."""
        if not self.has("quantity_per"):
            return
        if self.has("parent") or self.has("level"):
            missing_end = "component"
        elif self.has("component"):
            missing_end = "parent"
            # Other values could belong to either end.
            self.meanings |= dict.fromkeys(self.find_columns(*keys.QUANTITIES), UNKNOWN)
        else:
            return
        if not self.has(missing_end):
            self.meanings |= dict.fromkeys(self.find_columns("item"), Meaning(missing_end))

    def _drop_misplaced_aliases(self) -> None:
        """Forget the aliases that mean nothing in this kind of table."""
        if self.has("parent"):
            self._drop("level")
        if any(
            self.table.sheet.is_number[self.table.rows, c].all() for c in self.find_columns("unit")
        ):
            self._drop("unit")  # as in a column "units" that holds amounts
        if not (self.has("component") and self.has("parent", "level")):
            self._drop("parent", "component", "level", *keys.BILL_KEYS)
        if not (self.has("from_item") and self.has("to_item")):
            self._drop("from_item", "to_item", *keys.CHANGEOVER_KEYS)
        if not self.has("quantity") and not (self._title_header and self.has(*keys.AXES)):
            self._drop(keys.VALUE)
        if self.has("item") and not self.has("demand", "period", "machine", "resource"):
            self._drop("capacity")  # which may be shared, or be each item's own

    def _resolve_changeover_matrix(self) -> bool:
        """Return whether the table is a matrix of items under the title of a changeover key."""
        is_titled = self._title_header and self._title_header.key in keys.CHANGEOVER_KEYS
        if not is_titled or self.has(*keys.CHANGEOVER_KEYS, keys.VALUE):
            return False
        first = min(self.table.headers)
        is_transposed = split_words(self.table.headers[first])[:1] == ["to"]
        self.meanings = {first: Meaning("to_item" if is_transposed else "from_item")}
        self.reading.across = "from_item" if is_transposed else "to_item"
        return True

    def _resolve_across(self) -> None:
        """Recognise periods or items across the header, and what the first column labels."""
        table = self.table
        first = min(table.headers)
        corner = self.meanings.get(first)
        is_open = corner is None or corner.means == "period"
        labels = table.get_distinct_texts(first, SAMPLE_LABELS) if is_open else []
        keys_of_rows = {self._column_map.resolve_key(table.sheet, label) for label in labels}
        are_periods = bool(labels) and all(map(is_period_label, labels))
        if not keys_of_rows.isdisjoint(keys.NUMBER_KEYS):
            self.has_named_corner = corner is None and bool(table.headers[first])
            self.meanings = {c: one for c, one in self.meanings.items() if one.means != "demand"}
            self.meanings[first] = Meaning("quantity")
        else:
            is_unnamed = are_periods and not table.headers[first] and not self.has("period")
            if is_unnamed and not table.sheet.is_number[table.rows, first].any():
                self.meanings[first] = Meaning("period")
            if not table.has_header:
                return

        others = {c: header for c, header in table.headers.items() if c not in self.meanings}
        across = find_period_columns(others) if table.has_header else list(others)
        has_period_rows = any(c != first or are_periods for c in self.find_columns("period"))
        if across and not has_period_rows and not self.has("demand", keys.VALUE):
            self.reading.across = "period"
            is_unnamed = not corner and not table.headers[first] and not table.has_numbers(first)
            is_header_of_periods = self.meanings.get(first) == Meaning("period")
            if (is_unnamed or is_header_of_periods) and not self.has("item", "quantity"):
                self.meanings[first] = Meaning("item")
        elif self.has("quantity") and not self.has("item", keys.VALUE, *keys.NUMBER_KEYS):
            self.has_named_corner = False
            across = [c for c, header in others.items() if header and table.has_numbers(c)]
            self.reading.across = "item" if len(across) > 1 else None
        for column in others.keys() - {*across, *self.meanings} if self.reading.across else ():
            if not (mentions_total(others[column]) and table.has_numbers(column)):
                self.meanings[column] = self._get_remaining_meaning(column)

    def _label_demand_columns(self) -> None:
        """Let several columns of demand be items, or periods if the rows are the items."""
        columns = self.find_columns("demand")
        axis = "period" if self.has("item") else "item"
        for column in columns if len(columns) > 1 else ():
            labels = {axis: self.names[column]}
            self.meanings[column] = replace(self.meanings[column], labels=labels)

    def _resolve_rows(self) -> None:
        """Say what the numbers are that no header names: by their row's label, or by the title."""
        table, reading = self.table, self.reading
        if not reading.across and not self.has(keys.VALUE):
            self._drop("quantity")
            return

        quantity_columns = self.find_columns("quantity")
        aliases = defaultdict[str, list[str]](list)
        for column in (quantity_columns or self.find_columns("item"))[:1]:
            for label in table.get_distinct_texts(column):
                header = self._column_map.resolve(table.sheet, label)
                if quantity_columns and not reading.across:
                    header = self._column_map.resolve_parameter(table.sheet, label) or header
                is_mapped = self._column_map.get_key(table.sheet, label) is not None
                allowed = keys.VALUE_KEYS if is_mapped else keys.PARAMETER_KEYS
                if header and header.key in allowed:
                    reading.rows[label] = to_meaning(header)
                    aliases[header.key] += [] if is_mapped else [label]
        for labels in aliases.values():
            if len(set(map(fold_case, labels))) > 1:
                reading.rows |= dict.fromkeys(labels, UNKNOWN)

        if self._title_header and not quantity_columns:
            reading.numbers = to_meaning(self._title_header)
            reading.title = self._title if self._title in table.titles else None

    def _get_remaining_meaning(self, column: int) -> Meaning:
        """Return `ask` for a column that has numbers or may identify the rows, or else `ignore`."""
        table = self.table
        if column in self.operation_columns and self.has("machine", "resource"):
            return IGNORED
        if table.has_numbers(column):
            return UNKNOWN
        label_count = len(table.get_distinct_texts(column))
        missing_axes = {axis for axis in ("item", "period") if not self.has(axis)}
        resembled_axes = missing_axes.intersection(find_nearest_keys(table.names[column]))
        if not (self.reading.across or self.has(keys.VALUE, *keys.NUMBER_KEYS)):
            # The user may yet map a column to the demand, so one error lists this one too.
            may_be_demand = any(
                map(table.has_numbers, table.headers.keys() - self._get_known_columns())
            )
            return UNKNOWN if may_be_demand and resembled_axes and label_count > 1 else IGNORED
        if not self.find_columns(*keys.ROW_LABEL_KEYS):
            return UNKNOWN if label_count else IGNORED
        items = self.find_columns("item")
        has_one_row_per_item = any(
            len(table.get_distinct_texts(c)) == len(table.rows) for c in items
        )
        may_be_period = "period" in missing_axes and not has_one_row_per_item
        may_identify_rows = self.has("demand") and ("item" in resembled_axes or may_be_period)
        return UNKNOWN if may_identify_rows and label_count > 1 else IGNORED

    def _get_known_columns(self) -> set[int]:
        return {column for column, meaning in self.meanings.items() if meaning != UNKNOWN}
