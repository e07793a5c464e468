"""The labelled text layout of Tempelmeier and Buschkuehl's multi-level instances."""

from pathlib import Path

import numpy as np

from harness.base.arrays import FloatArray
from harness.io.benchmarks.number_lines import NumberLineReader
from harness.io.benchmarks.resource_fields import build_resource_fields
from harness.io.content import FileContent
from harness.problems.lot_sizing.data.fields import validate_shape

_FORMAT_NAME = "Tempelmeier and Buschkuehl's format"
_SIZES_HEADING = "NumberOfPeriods,Items,Resources"
_SNIFFED_CHARACTERS = 500


def is_tempelmeier_buschkuehl_format(path: Path, text: str) -> bool:
    """Return whether the text has the heading of the sizes near its start."""
    return _SIZES_HEADING.lower() in text[:_SNIFFED_CHARACTERS].lower()


def read_tempelmeier_buschkuehl(path: Path, text: str) -> FileContent:
    """Read a multi-level instance with lead times, initial stocks and overtime."""
    lines = NumberLineReader(path, text, _FORMAT_NAME)

    def read_block(heading: str, rows: int, width: int) -> FloatArray:
        lines.read_heading(heading)
        return lines.read_rows(rows, width, f"the block {heading}")

    lines.read_heading("Modelname")
    lines.skip_line()  # the name, which may be a number
    periods, items, resource_count = map(int, read_block(_SIZES_HEADING, 1, 3)[0])
    validate_shape(items, periods)

    lines.read_heading("SetupCost,HoldingCost,LeadTime,InitialInventory,NameOfItem")
    item_data, names = lines.read_named_rows(items, 4, "the list of items")
    quantities = read_block("BOM", items, items)  # components x parents
    demand = read_block("ExternalDemand", items, periods)
    capacity = read_block("CapacityLimits", resource_count, periods)
    unit_time = read_block("CapacityNeedsForProduction", resource_count, items)
    setup_time = read_block("CapacityNeedsForSetup", resource_count, items)
    (overtime_cost,) = read_block("OverTimeCosts", 1, resource_count)
    if lines.next_words:
        raise lines.build_error("the file goes on after the overtime costs")

    resources = {}
    for index in range(resource_count):
        served = np.flatnonzero(unit_time[index] + setup_time[index]).tolist()
        resources[f"R{index + 1}"] = {
            "capacity": capacity[index],
            "overtime_cost": overtime_cost[index],
            "unit_time": {item + 1: [unit_time[index, item]] for item in served},
            "setup_time": {item + 1: [setup_time[index, item]] for item in served},
        }
    links: dict[int, dict[int, float]] = {}
    for component, parent in np.argwhere(quantities).tolist():
        links.setdefault(parent + 1, {})[component + 1] = quantities[component, parent]

    keys = ("setup_cost", "holding_cost", "lead_time", "initial_stock")
    fields = {
        "demand": demand,
        **{key: item_data[:, [index]] for index, key in enumerate(keys)},
        "item_names": names,
        "bill_of_materials": links or None,
        **build_resource_fields(resources, items),
    }
    return FileContent(fields, summary=[_FORMAT_NAME])
