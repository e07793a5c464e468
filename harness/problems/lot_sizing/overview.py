"""An instance as the tables that `harness inspect` prints."""

from collections.abc import Iterator
from itertools import chain, groupby
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.formatting import format_value
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import QUANTITIES, Instance
from harness.problems.problem import Columns

Record = dict[str, Any]  # a row of a table, by its headers


def build_overview(instance: Instance) -> list[Columns]:
    """Return a table of the data by item and period, and one for each structure that is set."""
    return [_tabulate_quantities(instance), *_iter_structure_tables(instance)]


def _tabulate_quantities(instance: Instance) -> Columns:
    """Return a row per item and period, with the demand and every non-constant quantity."""
    item, period = np.indices((instance.items, instance.periods)).reshape(2, -1)
    item_names, period_names = instance.names.fill_with_numbers(instance.items, instance.periods)
    columns: Columns = {
        "item": [item_names[i] for i in item],
        "period": [period_names[t] for t in period],
    }
    for key, field in QUANTITIES.items():
        varies = instance.has(key) and instance.get_constant(key) is None
        if varies or key == "demand":
            index = {"item": item, "period": period}.get(field.per, (item, period))
            columns[key] = instance.get_array(key)[index].tolist()
    return columns


def _iter_structure_tables(instance: Instance) -> Iterator[Columns]:
    """Yield the nonempty tables of the bill, capacities, routings, families and changeovers."""
    item_names, _ = instance.names.fill_with_numbers(instance.items, instance.periods)
    for iter_records in (
        _iter_bill_records,
        _iter_capacity_records,
        _iter_routing_records,
        _iter_family_records,
        _iter_changeover_records,
    ):
        records = iter_records(instance, list(item_names))
        # Machines and resources each get their own table.
        for _, group in groupby(records, key=lambda record: next(iter(record))):
            yield _as_columns(list(group))


def _as_columns(records: list[Record]) -> Columns:
    """Convert records to columns, with None where a record lacks a header."""
    columns: Columns = {}
    for header in dict.fromkeys(chain.from_iterable(records)):
        columns[header] = [record.get(header) for record in records]
    return columns


def _iter_bill_records(instance: Instance, names: list[str]) -> Iterator[Record]:
    bill = instance.bill_of_materials
    if bill is None:
        return
    for parent, component, quantity in bill.list_links():
        yield {"parent": names[parent], "component": names[component], "quantity": quantity}


def _iter_declared_resources(instance: Instance) -> Iterator[tuple[int, Record]]:
    """Yield the index and the first cell of each machine and resource that the user declared."""
    plant = instance.plant
    if plant.is_single_resource:
        return
    for k, name in enumerate(plant.names):
        if instance.machines and k < plant.machines:
            yield k, {"machine": name}
        elif instance.machines or name != "capacity":
            yield k, {"resource": name}


def _iter_capacity_records(instance: Instance, names: list[str]) -> Iterator[Record]:
    plant = instance.plant
    for k, record in _iter_declared_resources(instance):
        series = {"capacity": plant.capacity[k], "overtime_cost": plant.overtime_cost[k]}
        yield record | {key: _format_series(values) for key, values in series.items()}


def _iter_routing_records(instance: Instance, names: list[str]) -> Iterator[Record]:
    plant = instance.plant
    for k, record in _iter_declared_resources(instance):
        keys = ["unit_time", "setup_time"]
        if "machine" in record:
            keys += ["setup_cost", "unit_cost"]
        for item in np.flatnonzero(plant.uses[k]).tolist():
            values = {key: _format_series(getattr(plant, key)[k, item]) for key in keys}
            yield record | {"item": names[item]} | values


def _iter_family_records(instance: Instance, names: list[str]) -> Iterator[Record]:
    for family in instance.families or ():
        times = [
            f"{resource} {_format_series(time)}".strip()
            for resource, time in family.setup_time.items()
        ]
        yield {
            "family": family.name,
            "setup_cost": _format_series(family.setup_cost),
            "setup_time": "; ".join(times),
            "items": ", ".join(names[item] for item in np.flatnonzero(family.members)),
        }


def _iter_changeover_records(instance: Instance, names: list[str]) -> Iterator[Record]:
    if not has_changeovers(instance):
        return
    plant = instance.plant
    times, costs = plant.changeovers
    for m, before, after in np.argwhere(plant.get_changeover_mask()).tolist():
        record: Record = {} if plant.is_single_resource else {"machine": plant.names[m]}
        yield record | {
            "from": names[before],
            "to": names[after],
            "changeover_time": times[m, before, after],
            "changeover_cost": costs[m, before, after],
        }


def _format_series(series: FloatArray) -> Any:
    """Format a series for one cell: "none" if infinite, a number if constant, or else text."""
    if np.isinf(series).all():
        return "none"
    if (series == series[0]).all():
        return float(series[0])
    return " ".join(map(format_value, series.tolist()))
