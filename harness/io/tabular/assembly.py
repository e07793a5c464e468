"""From the extracted groups of cells to the arguments of `Instance`."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError, join_names
from harness.io.content import FileContent
from harness.io.tabular import keys
from harness.io.tabular.arrays import ArrayBuilder
from harness.io.tabular.cell_groups import CellGroup, Extraction
from harness.io.tabular.conversion import UnitConverter
from harness.io.tabular.horizon import Horizon, PeriodError, build_horizon
from harness.io.tabular.plant import Bill, PlantBuilder, build_bill, get_owner_axis
from harness.io.tabular.sheet import factorize

OUTSIDE_HORIZON = "(outside the horizon)"  # the name under which such values are ignored


def assemble_content(extraction: Extraction) -> FileContent:
    """Return what a file holds.

    Raises:
        InputError: If the values are incomplete, contradict each other, or cannot be converted.
    """
    tracker = extraction.tracker
    horizon = _build_horizon(extraction)
    _move_into_horizon(extraction, horizon)
    UnitConverter(extraction, extraction.reading.period or horizon.span).convert()

    item_names = list(extraction.items.names)
    period_names = horizon.names
    for (axis, index), name in extraction.display_names.items():
        if axis == "item":
            item_names[index] = name
        elif 0 <= horizon.indices[index] < len(period_names):
            period_names[horizon.indices[index]] = name

    arrays = ArrayBuilder(extraction, period_names)
    bill = build_bill(extraction)
    fields = _build_quantities(extraction, arrays, bill)
    fields |= _build_scalars(extraction, arrays.shape)
    for (parent, component), quantity in bill.items():
        links = fields.setdefault("bill_of_materials", {}).setdefault(item_names[parent], {})
        links[item_names[component]] = quantity
    _list_unreached_links(bill, fields["demand"], extraction)
    switched_off = {key for key, value in fields.items() if value is False}
    plant = PlantBuilder(extraction, arrays, item_names, fields.keys() - switched_off)
    fields |= plant.build()
    tracker.validate()

    fields |= {"item_names": item_names or None, "period_names": period_names}
    unit = f"{horizon.span or 'period'}s"
    return FileContent(fields, unit, tracker.get_summary())


def _build_horizon(extraction: Extraction) -> Horizon:
    """Return the horizon of the demand, with the period of every label."""
    labels = extraction.get_period_labels()
    is_of_demand = np.zeros(len(labels), dtype=bool)
    for group in extraction.get_groups("demand"):
        if "period" not in group.labels:
            raise group.make_error(0, "this demand has no period. Move it into a column of one.")
        is_of_demand[group.labels["period"]] = True
    order = np.argsort(~is_of_demand, kind="stable")
    ordered = labels if is_of_demand.all() else [labels[index] for index in order.tolist()]
    try:
        horizon = build_horizon(
            ordered, int(is_of_demand.sum()), extraction.period_header, extraction.reading
        )
    except PeriodError as error:
        label = ordered[error.index]
        raise _locate_period_error(extraction, label, f"period {label!r} {error}") from None
    return horizon._replace(indices=horizon.indices[np.argsort(order)])


def _locate_period_error(extraction: Extraction, label: str, message: str) -> InputError:
    """Return an error at the first cell that holds a period's label."""
    index = extraction.get_period_labels().index(label)
    for group in extraction.groups:
        for cell in np.flatnonzero(group.labels.get("period") == index)[:1]:
            table, row, column = group.table, int(group.rows[cell]), int(group.columns[cell])
            if table.headers[column] == label:
                return table.make_error(table.top, column, message)
            cells = table.sheet.get_row(row, table.columns)
            column = next((c for c in cells if cells[c] == label), column)
            return table.make_error(row, column, message)
    return extraction.groups[0].make_error(0, message)


def _move_into_horizon(extraction: Extraction, horizon: Horizon) -> None:
    """Replace the labels of periods by indices of the horizon, and report the values outside it.

    Receipts that were due before the horizon arrive in its first period.
    """
    inside = []
    overdue = []
    for group in extraction.groups:
        if "period" not in group.labels:
            inside.append(group)
            continue
        labels = group.labels["period"]
        periods = group.labels["period"] = horizon.indices[labels]
        _validate_summed_rows(group, labels, extraction)
        is_inside = (periods >= 0) & (periods < len(horizon.names))
        if is_inside.all() or "period" not in keys.get_key_axes(group.key):
            inside.append(group)
            continue

        inside.append(group.select(is_inside))
        is_lost = ~is_inside & ~np.isnan(group.values)
        if group.key == "receipts" and (is_overdue := is_lost & (periods < 0)).any():
            extraction.tracker.add_to_summary("overdue receipts in the first period")
            overdue.append(replace(group.select(is_overdue), adds_repeats=True))
            overdue[-1].labels["period"][:] = 0
            is_lost &= ~is_overdue
        for index in np.flatnonzero(is_lost)[:1]:
            cell = group.table.sheet, group.rows[index], group.columns[index]
            reason = f"{group.key} for a period that the demand does not have"
            extraction.tracker.report_unlisted(OUTSIDE_HORIZON, *cell, reason)
    extraction.groups = [group for group in (*inside, *overdue) if len(group.rows)]


def _validate_summed_rows(group: CellGroup, labels: Any, extraction: Extraction) -> None:
    """Raise an InputError for a stock or a capacity in rows whose demand is added up.

    The file does not say whether it is repeated in those rows, or adds up too.
    """
    is_stock = group.key == "initial_stock"
    if not extraction.reading.repeats or group.kind != "demand" or group.adds_repeats:
        return
    if is_stock or group.key in ("capacity", "item_capacity"):
        is_positive = group.values > 0
        axes = group.labels if is_stock else {"period": group.labels["period"]}
        cell_count = is_positive.sum() if is_stock else len(np.unique(labels[is_positive]))
        if len(factorize(*(x[is_positive] for x in axes.values()))[1]) < cell_count:
            message = f"{group.key} is in rows that are added up. Give it a table of its own."
            raise group.make_error(is_positive, message)


def _build_quantities(extraction: Extraction, arrays: ArrayBuilder, bill: Bill) -> dict[str, Any]:
    """Return the instance's own quantities, with NaN for the items that have no value."""
    by_key = defaultdict[str, list[CellGroup]](list)
    for group in extraction.groups:
        if group.key in keys.QUANTITIES and get_owner_axis(group) is None:
            by_key[group.key].append(_drop_owner_labels(group))

    is_component = np.zeros(arrays.shape[0], dtype=bool)
    is_component[[component for _, component in bill]] = True
    found = {"demand": arrays.build_demand(by_key["demand"], is_component)}
    found |= {
        key: arrays.build(by_key[key])
        for key in keys.QUANTITIES
        if key in by_key and key not in found
    }

    for key, array in found.items():
        bases = {unit.of for group in by_key[key] for unit, _ in group.split_by_unit()}
        if any(bases):
            if None in bases or "unit_cost" not in found:
                message = (
                    "a percentage of unit_cost needs that cost in the file, and no other unit."
                )
                raise by_key[key][0].make_error(0, message)
            found[key] = array * found["unit_cost"]
    return found


def _drop_owner_labels(group: CellGroup) -> CellGroup:
    """Return a group of the instance's own values, labelled only by what they can vary by."""
    is_unowned = group.kind == "routing" and group.labels.keys().isdisjoint({"machine", "resource"})
    if is_unowned and group.key in keys.TIME_KEYS:
        raise group.make_error(~np.isnan(group.values), "the row names no machine. Fill it in.")
    labels = {axis: x for axis, x in group.labels.items() if axis in ("item", "period", "repeat")}
    return replace(group, labels=labels)


def _build_scalars(extraction: Extraction, shape: tuple[int, int]) -> dict[str, Any]:
    """Return the switches and the number of machines, and check the stated sizes."""
    scalars: dict[str, Any] = {}
    for group in extraction.get_groups(*keys.SCALAR_KEYS):
        for index, value in enumerate(group.values.tolist()):
            if group.key in keys.SIZE_KEYS:
                size = shape[keys.SIZE_KEYS.index(group.key)]
                if value != size:
                    cell = group.table.sheet, group.rows[index], group.columns[index]
                    reason = f"it is {value:g}, but the file has {size:,} {group.key}"
                    extraction.tracker.report_unlisted(group.name, *cell, reason)
            elif not value.is_integer():
                raise group.make_error(index, f"{group.key} is {value:g}. Give a whole number.")
            elif scalars.setdefault(group.key, int(value)) != value:
                raise group.make_error(index, f"{group.key} has another value above. Keep one.")
            if group.key == "machines" and len(extraction.axes["machine"].names) not in (0, value):
                raise group.make_error(index, "the tables name another number of machines.")
    return {key: bool(x) if key in keys.SWITCH_KEYS else x for key, x in scalars.items()}


def _list_unreached_links(bill: Bill, demand: FloatArray, extraction: Extraction) -> None:
    """List in the summary the parents that have no demand and go into no item that has."""
    components = defaultdict[int, list[int]](list)
    for parent, component in bill:
        components[parent].append(component)
    stack = np.flatnonzero(demand.any(axis=1)).tolist() if bill else []
    while stack:
        stack += components.pop(stack.pop(), ())
    if components:
        names = join_names((extraction.items.names[parent] for parent in components), 3)
        extraction.tracker.add_to_summary(f"no demand reaches the bill of {names}")
