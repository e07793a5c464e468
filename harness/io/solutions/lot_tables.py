"""A table of lots: a row for each lot, or items by periods in either orientation."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError, join_names
from harness.io.solutions.plan_table import LabelIndex, PeriodIndex, PlanTable
from harness.io.tabular.aliases import get_alias_key, is_total
from harness.io.tabular.names import normalize_header
from harness.io.tabular.sheet import Sheet
from harness.io.tabular.units import AMOUNT_DIMENSIONS, is_plain_unit, parse_unit
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.plans.listed_lots import ListedLot, Listing

_QUANTITY_ALIASES = (
    "production, quantity, qty, lot, lot size, amount, made, make, units, order quantity, "
    "order qty, lot quantity, production quantity, planned order release, menge, losgröße, "
    "cantidad, quantité, quantidade"
)
_EXPORT_KEYS = (
    *("item_name", "period_name", "setup", "carried", "position"),
    *("lost_sales", "machine_lots", "family_setups"),
)
_KEYS = {normalize_header(alias): "quantity" for alias in _QUANTITY_ALIASES.split(", ")}
_KEYS |= {normalize_header(key): key for key in _EXPORT_KEYS}
# The columns of an export that follow from the lots, and so are skipped without a message.
_DERIVED_HEADERS = {"demand", "stock", "receipt", "setuptime", "runtime"}
_RECORD_FIELDS = {
    "family_setups": {"machine", "family"},
    "machine_lots": {"machine", "quantity", "setup", "carried", "position"},
}
_LAYOUTS = "Give the columns item, period and quantity, or a row per item and a column per period."


class LotReader:
    """Reads tables of lots for one instance."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        items, periods = instance.names.fill_with_numbers(instance.items, instance.periods)
        self.items = LabelIndex("item", items)
        self.periods = PeriodIndex("period", periods)
        self.machines = LabelIndex("machine", instance.plant.names[: instance.plant.machines])
        self.families = LabelIndex("family", [family.name for family in instance.families or ()])

    def find_table(self, sheet: Sheet) -> PlanTable:
        """Return the table of lots on a sheet, below any titles."""

        def is_header(texts: list[str]) -> bool:
            keys = list(map(_get_column_key, texts))
            has_labels = any(self.periods.find_all(texts).values()) and (
                keys[0] in ("item", "machine") or len(texts) >= min(3, self.instance.periods)
            )
            has_items = "period" in keys and any(map(self.items.find, texts))
            return "quantity" in keys or has_labels or has_items or sum(map(bool, keys)) > 1

        table = PlanTable.find(sheet, is_header) or PlanTable.find(sheet, lambda row: len(row) > 1)
        if table is None:
            raise InputError(f"{sheet.location} is not a table of lots. {_LAYOUTS}")
        return table

    def read_listing(self, table: PlanTable) -> Listing:
        """Return the lots of a table in any layout."""
        columns = _find_columns(table)
        if "quantity" in columns and columns.keys() & {"period", "period_name"}:
            return self._read_rows(table, columns)
        if "period" in columns:
            return self._read_items_across(table, columns["period"])
        if columns.keys() == {"quantity"} and len(table.rows) == self.instance.periods:
            self._validate_single_item(table, 1)
            return Listing.from_quantities(table.read_quantities([columns["quantity"]]))
        return self._read_periods_across(table, columns)

    def read_production(self, table: PlanTable) -> FloatArray:
        """Return a table's quantities as items x periods."""
        return self.sum_lots(self.read_listing(table).lots)

    def sum_lots(self, lots: list[ListedLot]) -> FloatArray:
        """Return the total quantities of `lots`, as items x periods."""
        production = np.zeros(self.instance.demand.shape)
        for lot in lots:
            production[lot.item, lot.period] += lot.quantity
        return production

    def _validate_single_item(self, table: PlanTable, series_count: int) -> None:
        if self.instance.items > 1 or series_count > 1:
            raise InputError(f"{table.sheet.location}: no column names the items. {_LAYOUTS}")

    def _read_rows(self, table: PlanTable, columns: dict[str, int]) -> Listing:
        """Return the lots of a table that has a row for each."""
        messages = table.drop_totals(min(table.headers), self.items)
        items = self._read_labels(table, columns, self.items)
        periods = self._read_labels(table, columns, self.periods)
        numeric = [key for key in ("quantity", "lost_sales", "position") if key in columns]
        values = table.read_quantities([columns[key] for key in numeric]).tolist()
        numbers = dict(zip(numeric, values, strict=True))

        unstated: list[Any] = [None] * len(table.rows)
        setups = table.read_flags(columns["setup"]) if "setup" in columns else unstated
        carried = table.read_flags(columns["carried"]) if "carried" in columns else unstated
        if "setup" in columns and "carried" not in columns:
            carried = [False] * len(table.rows)  # a plan that lists its setups has no others
        positions = unstated
        if "position" in columns:
            cells = zip(table.get_texts(columns["position"]), numbers["position"], strict=True)
            positions = [number if text else None for text, number in cells]

        listing = Listing([], is_in_order=True, remarks=messages)
        fields = (items, periods, numbers["quantity"], unstated, setups, carried, positions)
        for row, lot in zip(table.rows.tolist(), map(ListedLot, *fields, strict=True), strict=True):
            listing.lots += self._assign_machines(table, columns, row, lot)
            for record in self._read_records(table, columns, row, "family_setups"):
                listing.family_setups.append((record["family"], record["machine"], lot.period))
        if any(numbers.get("lost_sales", ())):
            listing.lost_sales = np.zeros(self.instance.demand.shape)
            np.add.at(listing.lost_sales, (items, periods), numbers["lost_sales"])

        unused = [
            name
            for column, name in table.names.items()
            if column not in columns.values()
            and table.get_codes(column).any()
            and normalize_header(name) not in _DERIVED_HEADERS
        ]
        if unused:
            listing.remarks.append(f"These columns are not used: {join_names(unused)}.")
        return listing

    def _read_labels(
        self, table: PlanTable, columns: dict[str, int], labels: LabelIndex
    ) -> list[int]:
        """Return each row's item or period. An export has both its number and its name."""
        found = [columns[key] for key in (labels.kind, f"{labels.kind}_name") if key in columns]
        if not found and len(labels.names) > 1:
            raise InputError(
                f"{table.sheet.location}: no column names the {labels.kind}s. {_LAYOUTS}"
            )
        if len(found) < 2:
            return table.read_indices(found[0], labels) if found else [0] * len(table.rows)

        indices = []
        for row, number, name in zip(
            table.rows.tolist(), *map(table.get_texts, found), strict=True
        ):
            position = labels.find_position(number)
            if position and name and position[0] not in labels.find_all([name])[name]:
                message = f"{name!r} is not {labels.kind} {number}. Make them agree, or empty one."
                raise table.make_error(row, found[1], message)
            indices += position or table.find_indices([(row, found[bool(name)])], labels)
        return indices

    def _assign_machines(
        self, table: PlanTable, columns: dict[str, int], row: int, lot: ListedLot
    ) -> Iterator[ListedLot]:
        """Yield a row's lot on its machine, or the several lots that an export has for it."""
        if records := self._read_records(table, columns, row, "machine_lots"):
            if not np.isclose(sum(record["quantity"] for record in records), lot.quantity):
                message = "these quantities do not add up to the production. Correct them."
                raise table.make_error(row, columns["machine_lots"], message)
            yield from (lot._replace(**record) for record in records)
        elif "machine" in columns and table.sheet.is_filled[row, columns["machine"]]:
            yield lot._replace(
                machine=table.find_indices([(row, columns["machine"])], self.machines)[0]
            )
        else:
            yield lot

    def _read_records(
        self, table: PlanTable, columns: dict[str, int], row: int, key: str
    ) -> list[dict[str, Any]]:
        """Return the JSON records in an export's column `key`, with indices in place of names."""
        if key not in columns or not (text := table.sheet.get_text(row, columns[key])):
            return []
        fields = _RECORD_FIELDS[key]
        try:
            records: list[dict[str, Any]] = json.loads(text)
            is_valid = all(r.keys() == fields and r.get("quantity", 0) >= 0 for r in records)
        except ValueError, TypeError, AttributeError:
            is_valid = False
        if not is_valid:
            message = f"this needs a JSON list of records with {join_names(sorted(fields))}."
            raise table.make_error(row, columns[key], message)

        for record in records:
            for labels in (one for one in (self.machines, self.families) if one.kind in record):
                found = labels.find(str(record[labels.kind]))
                if len(found) != 1:
                    message = f"the instance has no {labels.kind} {record[labels.kind]!r}."
                    raise table.make_error(row, columns[key], message)
                record[labels.kind] = found[0]
        return records

    def _read_periods_across(self, table: PlanTable, columns: dict[str, int]) -> Listing:
        matches = self.periods.find_all(list(table.headers.values()))
        first = min(table.headers)
        item_column = columns.get("item", None if matches[table.headers[first]] else first)
        across, messages = _find_quantity_columns(
            table, {item_column, columns.get("machine")}, self.periods
        )
        if not any(matches[table.headers[column]] for column in across):
            raise InputError(f"{table.sheet.location} is not a table of lots. {_LAYOUTS}")

        periods = list(range(len(across)))
        if [table.headers[column] for column in across] != self.periods.names:
            periods = table.find_indices([(table.top, column) for column in across], self.periods)
        if item_column is None or self.instance.items == len(table.rows) == 1:
            self._validate_single_item(table, len(table.rows))
            items = [0] * len(table.rows)
        else:
            messages += table.drop_totals(item_column, self.items)
            items = table.read_indices(item_column, self.items)
        machines: list[Any] = [None] * len(items)
        if "machine" in columns:
            machines = table.read_indices(columns["machine"], self.machines)

        lots = []
        for period, quantities in zip(periods, table.read_quantities(across).tolist(), strict=True):
            rows = zip(items, quantities, machines, strict=True)
            lots += [ListedLot(i, period, quantity, m) for i, quantity, m in rows if quantity]
        return Listing(lots, remarks=messages)

    def _read_items_across(self, table: PlanTable, period_column: int) -> Listing:
        across, messages = _find_quantity_columns(table, {period_column}, self.items)
        items = table.find_indices([(table.top, column) for column in across], self.items)
        messages += table.drop_totals(period_column, self.periods)
        periods = table.read_indices(period_column, self.periods)
        lots = []
        for item, quantities in zip(items, table.read_quantities(across).tolist(), strict=True):
            rows = zip(periods, quantities, strict=True)
            lots += [ListedLot(item, period, quantity) for period, quantity in rows if quantity]
        return Listing(lots, remarks=messages)


def _get_column_key(header: str) -> str | None:
    """Return the key of a header in a table of lots, if it has one."""
    name, unit = re.fullmatch(r"(.*?)(?:[(\[](.*)[)\]])?", header).groups("")  # type: ignore[union-attr]
    if (key := _KEYS.get(normalize_header(name))) and is_plain_unit(
        parse_unit(unit), *AMOUNT_DIMENSIONS
    ):
        return key
    key = get_alias_key(header)
    return key if key in ("item", "period", "machine") else None


def _find_columns(table: PlanTable) -> dict[str, int]:
    """Return the column of each key that a table's headers name."""
    columns: dict[str, int] = {}
    for column, header in table.headers.items():
        key = _get_column_key(header)
        if key and columns.setdefault(key, column) != column:
            message = f"this is a second {key} column, beside {table.headers[columns[key]]}."
            raise table.make_error(table.top, column, f"{message} Remove or rename one.")
    return columns


def _find_quantity_columns(
    table: PlanTable, label_columns: set[int | None], labels: LabelIndex
) -> tuple[list[int], list[str]]:
    """Return the columns whose headers must be `labels`, and a message about the others."""
    columns = [column for column in table.headers if column not in label_columns]
    unused = [
        column
        for column in columns
        if (is_total(header := table.headers[column]) or not table.has_numbers(column))
        and not labels.find_all([header])[header]
    ]
    names = [table.names[column] for column in unused]
    messages = [f"These columns are not used: {join_names(names)}."] if names else []
    return [column for column in columns if column not in unused], messages
