"""MULTILSB, by Akartunali and Miller (2009): SET/NN/demand.txt, and the set's two files."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.text import get_stem
from harness.io.benchmarks.number_lines import NumberLineReader
from harness.io.content import FileContent
from harness.problems.lot_sizing.data.fields import validate_shape
from harness.problems.lot_sizing.data.quantities import compute_gross_requirements
from harness.problems.lot_sizing.instance import Instance

_Rows = list[tuple[Any, ...]]  # one of the data file's lists


def is_multilsb_format(path: Path, text: str) -> bool:
    """Return whether the file is named demand, and starts with semicolon-separated numbers."""
    numbers = re.match(r"\s*[\d.eE+]+(; *[\d.eE+-]+)+;?\s", text)
    return get_stem(path).lower() == "demand" and bool(numbers)


def read_multilsb(path: Path, text: str) -> FileContent:
    """Read a multi-level instance with families and backlog, given its file of demand.

    periods.txt and multilsb_data.txt, which a set's instances share, are in the parent directory.
    """
    demand_lines = NumberLineReader(path, text, "MULTILSB's format", ";")
    directory = path.resolve().parent
    horizon = demand_lines.open_companion("periods.txt", directory.parent)
    data = demand_lines.open_companion("multilsb_data.txt", directory.parent, ";")

    (periods,) = _read_parameters(horizon, "NT")
    utilization, capacity_rule, backlog_factor = _read_parameters(data, "RU", "RUT", "BC")
    if capacity_rule not in (1, 2) or not utilization:
        raise data.build_error("RUT must be 1 or 2, and RU above 0")
    unit_times = _read_list(data, "unit times", 3)  # item, machine, time
    members = _read_list(data, "families", 3)  # item, family, and a number that is not used
    setup_times = _read_list(data, "setup times", 3)  # family, machine, time
    parents = _read_list(data, "parents", 2)  # item, parent
    echelon_costs = _read_list(data, "holding costs", 2)  # item, cost

    items = max((row[0] for row in (*unit_times, *parents, *echelon_costs)), default=1)
    items_with_a_cost = {item for item, _ in echelon_costs} - {0}
    if len(echelon_costs) != items or len(items_with_a_cost) != items:
        raise data.build_error("the last list needs a holding cost for each of the items 1, 2, ...")
    items, periods = validate_shape(items, periods)
    demand = _read_demand(demand_lines, items, periods)

    links = defaultdict[int, dict[int, float]](dict)
    for item, parent in parents:
        links[int(parent)][item] = 1
    structure = Instance(demand=demand, setup_cost=0, bill_of_materials=links)
    holding_cost = np.array([cost for _, cost in sorted(echelon_costs)])
    if links:  # the file's holding costs are echelon costs, which add up toward the end items
        for parent, component, _ in reversed(structure.values["bill_of_materials"].list_links()):
            holding_cost[parent] += holding_cost[component]
    mean_demand = compute_gross_requirements(structure).mean(axis=1)

    fields = {
        "demand": demand,
        "setup_cost": 0.0,
        "holding_cost": holding_cost[:, None],
        "backlog_cost": backlog_factor * holding_cost[:, None],
        "final_backlog": True,
        "bill_of_materials": links,
        "resources": _build_resources(
            unit_times, setup_times, mean_demand, utilization, capacity_rule
        ),
        "families": _build_families(members, setup_times),
    }
    label = f"{directory.parent.name}/{directory.name}"
    return FileContent(fields, summary=["MULTILSB's format"], label=label)


def _read_demand(demand_lines: NumberLineReader, items: int, periods: int) -> FloatArray:
    """Return items x periods. The file has a row per period, for the end items, which are first."""
    demand = np.zeros((items, periods))
    end_items = min(len(demand_lines.next_words), items)
    demand[:end_items] = demand_lines.read_rows(periods, end_items, "the demand").T
    if demand_lines.is_at_numbers:
        raise demand_lines.build_error(
            f"there is more demand than the {periods} periods of periods.txt"
        )
    return demand


def _build_resources(
    unit_times: _Rows, setup_times: _Rows, mean_demand: FloatArray, utilization: float, rule: float
) -> dict[str, dict[str, Any]]:
    """Return each machine's unit times, and its capacity, which the files give only by a rule.

    With load = the sum over items of unit time x mean demand, and setups = the sum of the
    machine's setup times:

        rule 1:  capacity = (load + setups) / utilization
        rule 2:  capacity = load + setups / utilization
    """
    items = len(mean_demand)
    resources = {}
    for machine in sorted({machine for _, machine, _ in unit_times}):
        time_of_item = {
            item: time
            for item, row_machine, time in unit_times
            if row_machine == machine and item <= items
        }
        load = sum(time * mean_demand[item - 1] for item, time in time_of_item.items())
        setups = sum(time for _, row_machine, time in setup_times if row_machine == machine)
        capacity = (load + setups) / utilization if rule == 1 else load + setups / utilization
        resources[f"M{machine:g}"] = {
            "capacity": float(f"{capacity:.12g}"),  # without the noise of the sums
            "unit_time": time_of_item,
        }
    return resources


def _build_families(members: _Rows, setup_times: _Rows) -> dict[str, dict[str, Any]]:
    """Return each family's items, and its setup time on each machine."""
    families = {}
    for family in sorted({family for _, family, _ in members}):
        items = [item for item, row_family, _ in members if row_family == family]
        time_on_machine = {
            f"M{machine:g}": time
            for row_family, machine, time in setup_times
            if row_family == family
        }
        families[f"F{family:g}"] = {"items": items, "setup_time": time_on_machine}
    return families


def _read_list(data: NumberLineReader, description: str, width: int) -> _Rows:
    """Read the data file's next list. Each row starts with the number of an item or a family."""
    rows = data.read_remaining_rows(width, f"the list of {description}").tolist()
    data.skip_text()
    return [(int(number), *rest) for number, *rest in rows]


def _read_parameters(lines: NumberLineReader, *names: str) -> list[float]:
    """Read the header lines, such as 'RU: 1.05', and return the values of `names`."""
    values = dict(re.findall(r"(\w+)\s*:\s*(\d+\.?\d*)", lines.skip_text()))
    if missing := [name for name in names if name not in values]:
        raise lines.build_error(f"it needs a line such as '{missing[0]}: 2' at its top")
    return [float(values[name]) for name in names]
