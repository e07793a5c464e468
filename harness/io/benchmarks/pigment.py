"""The pigment sequencing instances of Pochet and Wolsey (2006), as CSPLib's problem 58 has them."""

import re
from pathlib import Path

from harness.io.benchmarks.number_lines import NumberLineReader
from harness.io.content import FileContent
from harness.problems.lot_sizing.data.fields import validate_shape

# Two lines of one integer each, and then a row of zeros and ones.
_START = re.compile(r"(\s*\d+[ \t]*\n){2}\s*[01]([ \t]+[01]){2}")
_SNIFFED_CHARACTERS = 2000


def is_pigment_format(path: Path, text: str) -> bool:
    """Return whether the file name contains .psp, or the text starts like a pigment file."""
    return ".psp" in path.name.lower() or bool(_START.match(text[:_SNIFFED_CHARACTERS]))


def read_pigment(path: Path, text: str) -> FileContent:
    """Read an instance in which one machine makes at most one unit a period, with changeovers."""
    lines = NumberLineReader(path, text, "the pigment format")
    periods, items = lines.read_rows(2, 1, "the size").ravel().tolist()
    items, periods = validate_shape(items, periods)
    demand = lines.read_rows(items, periods, "the demand")
    holding_cost = lines.read_rows(1, 1, "the stocking cost").item()

    summary = ["the pigment format"]
    width = max(len(lines.next_words), items)  # a file may have costs for more items than it uses
    changeover_costs = lines.read_rows(items, width, "the list of changeover costs")
    if width > items:
        summary.append(f"of {width} x {width} changeover costs, the first {items} x {items}")

    fields = {
        "demand": demand,
        "setup_cost": 0.0,
        "holding_cost": holding_cost,
        "capacity": 1.0,
        "changeover_cost": changeover_costs[:, :items],
        "small_buckets": True,
    }
    return FileContent(fields, summary=summary)
