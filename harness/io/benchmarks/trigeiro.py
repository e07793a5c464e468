"""The format of Trigeiro, Thomas and McClain (1989); docs/files.md describes it."""

import re
from pathlib import Path

import numpy as np

from harness.io.benchmarks.number_lines import NumberLineReader
from harness.io.content import FileContent
from harness.problems.lot_sizing.data.fields import validate_shape

# A line of two integers, and then two lines of one number each.
_START = re.compile(r"\s*\d+[ \t]+\d+[ \t]*\n\s*[\d.]+[ \t]*\n\s*[\d.]+[ \t]*\n")
_SNIFFED_CHARACTERS = 2000
_BLOCK_WIDTH = 15  # items per block of demand, unless a row has all items


def is_trigeiro_format(path: Path, text: str) -> bool:
    """Return whether the text starts with the three header lines of Trigeiro's format."""
    return bool(_START.match(text[:_SNIFFED_CHARACTERS]))


def read_trigeiro(path: Path, text: str) -> FileContent:
    """Read an instance of several items that share one capacity, with setup times."""
    lines = NumberLineReader(path, text, "Trigeiro's format")
    items, periods = lines.read_rows(1, 2, "the size").ravel().tolist()
    items, periods = validate_shape(items, periods)
    lines.read_rows(1, 1, "the second line")  # not a cost: the published optima leave it out
    capacity = lines.read_rows(1, 1, "the capacity")
    item_rows = lines.read_rows(items, 4, "the list of items")
    unit_time, holding_cost, setup_time, setup_cost = item_rows.T[..., None]  # each is items x 1

    block_width = items if len(lines.next_words) == items else _BLOCK_WIDTH
    demand_blocks = []  # each has a row per period, and a column for each of its items
    for first_item in range(0, items, block_width):
        width = min(block_width, items - first_item)
        demand_blocks.append(lines.read_rows(periods, width, "the demand"))
    if lines.is_at_numbers:
        raise lines.build_error(
            f"there is more demand than {items} items and {periods} periods need"
        )

    fields = {
        "demand": np.hstack(demand_blocks).T,
        "setup_cost": setup_cost,
        "holding_cost": holding_cost,
        "capacity": capacity,
        "setup_time": setup_time,
        "unit_time": unit_time,
    }
    return FileContent(fields, summary=["Trigeiro's format"])
