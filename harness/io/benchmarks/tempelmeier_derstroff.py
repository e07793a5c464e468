"""The instances of Tempelmeier and Derstroff (1996): NAME.TMP, and two companion files."""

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

_SIZES = re.compile(r"(?i)Periods\s+(\d+)\s+Products\s+(\d+)\s+Resources\s+(\d+)")
_SNIFFED_CHARACTERS = 500
_NAME_LENGTH = 8  # the name's characters identify the structure file and the demand file

# The columns of the structure file's list of items.
_SETUP_TIME_COLUMN = 1
_RESOURCE_COLUMN = 5
_UNIT_TIME_COLUMN = 7
_MIN_COLUMNS = 8  # some files have a further column


def is_tempelmeier_derstroff_format(path: Path, text: str) -> bool:
    """Return whether the text has 'Periods T Products N Resources K' near its start."""
    return bool(_SIZES.search(text[:_SNIFFED_CHARACTERS]))


def read_tempelmeier_derstroff(path: Path, text: str) -> FileContent:
    """Read a multi-level instance, given its file of costs and capacities.

    For ABCDEFGH.TMP, the product structure is in AB______.DAT and the demand in A_CDE___.DTH.
    """
    lines = NumberLineReader(path, text, "Tempelmeier and Derstroff's format")
    name = get_stem(path)
    sizes = _SIZES.search(lines.skip_text())
    if not sizes or len(name) != _NAME_LENGTH:
        raise lines.build_error(
            "it needs a line 'Periods T Products N Resources K', and a name of 8 characters"
        )
    periods, items, resources = map(int, sizes.groups())
    validate_shape(items, periods)

    setup_cost = lines.read_rows(items, resources, "the list of setup costs").sum(axis=1)
    lines.skip_text()
    holding_cost = lines.read_rows(items, 1, "the list of holding costs")
    lines.skip_text()
    capacity = lines.read_rows(resources, periods, "the list of capacities")

    structure = lines.open_companion(f"{name[:2]}______.DAT")
    if structure.read_rows(1, 1, "the number of items").item() != items:
        raise structure.build_error(
            f"{path.name} has {items} items, and this file has another number"
        )
    used_resources = _read_resources(structure, items, capacity)
    bill_of_materials = _read_bill_of_materials(structure)

    demand_lines = lines.open_companion(f"{name[0]}_{name[2:5]}___.DT{name[7]}")
    fields = {
        "demand": _read_demand(demand_lines, items, periods),
        "setup_cost": setup_cost[:, None],
        "holding_cost": holding_cost,
        "bill_of_materials": bill_of_materials,
        "resources": used_resources,
    }
    companions = f"with {structure.path.name} and {demand_lines.path.name}"
    return FileContent(fields, summary=[f"Tempelmeier and Derstroff's format, {companions}"])


def _read_resources(
    structure: NumberLineReader, items: int, capacity: FloatArray
) -> dict[str, dict[str, Any]]:
    """Read the list of items, and return each resource in use, with its items' times.

    `capacity` is resources x periods.
    """
    width = max(len(structure.next_words), _MIN_COLUMNS)
    rows = structure.read_rows(items, width, "the list of items")
    resource_of_item = rows[:, _RESOURCE_COLUMN]
    if not np.isin(resource_of_item, np.arange(len(capacity)) + 1).all():
        raise structure.build_error(f"an item's resource is not one of 1 to {len(capacity)}")

    resources = {}
    for number, resource_capacity in enumerate(capacity, start=1):
        resource_items = np.flatnonzero(resource_of_item == number).tolist()
        if resource_items:
            resources[f"R{number}"] = {
                "capacity": resource_capacity,
                "unit_time": {item + 1: rows[item, _UNIT_TIME_COLUMN] for item in resource_items},
                "setup_time": {item + 1: rows[item, _SETUP_TIME_COLUMN] for item in resource_items},
            }
    return resources


def _read_bill_of_materials(structure: NumberLineReader) -> dict[int, dict[int, float]]:
    """Read the bill of materials, as quantities by parent and then by component."""
    links = defaultdict[int, dict[int, float]](dict)
    for parent, component, quantity, _ in structure.read_remaining_rows(4, "a link").tolist():
        links[int(parent)][int(component)] = quantity
    # The closing 0 shows that the file is complete.
    structure.read_rows(1, 1, "the list of links")
    return links


def _read_demand(demand_lines: NumberLineReader, items: int, periods: int) -> FloatArray:
    """Return items x periods. The file has a row per period, for the end items, which are first."""
    end_items = min(len(demand_lines.next_words), items)
    demand_lines.read_rows(1, end_items, "the row of means")
    rows = demand_lines.read_rows(periods, end_items + 1, "the demand")

    demand = np.zeros((items, periods))
    demand[:end_items] = rows[:, 1:].T  # the first column is not demand
    return demand
