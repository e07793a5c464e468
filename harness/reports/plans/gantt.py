"""A Gantt chart of the lots on each machine."""

from collections.abc import Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from harness.base.ordering import get_natural_sort_key
from harness.io.export.workbook_writer import Sheet

_BAR_HEIGHT = 0.8  # of a machine's row
_MAX_RULED_PERIODS = 60  # more lines would hide the bars
_MAX_ITEMS_IN_LEGEND = 30


def get_records(sheet: Sheet) -> list[dict[str, Any]]:
    """Return a sheet's rows as mappings from its header's names."""
    return [dict(zip(sheet.header, row, strict=True)) for row in sheet.rows]


def get_item_names(sheets: Mapping[str, Sheet]) -> list[str]:
    """Return the names of a plan's items, in the order of its sheets' rows."""
    return [row[0] for row in sheets["production"].rows]


def draw_gantt(axes: Axes, sheets: Mapping[str, Sheet]) -> dict[str, Any]:
    """Draw each machine's setups and lots in their sequence, and return the legend's entries.

    A period's width stands for its capacity, or for its load if that is more.
    """
    lots = get_records(sheets["lots"])
    items = get_item_names(sheets)
    machines = sorted({lot["machine"] for lot in lots}, key=get_natural_sort_key)
    colour_of = _assign_colours(items)
    capacities = _get_capacities(sheets)

    for (period, machine), period_lots in groupby(lots, itemgetter("period", "machine")):
        times = []
        colours = []
        for lot in period_lots:
            times += [lot["setup_time"], lot["run_time"]]
            colours += ["black", colour_of[lot["item"]]]

        capacity = capacities[machine][period - 1] if machine in capacities else 0.0
        period_length = max(capacity, sum(times)) or 1.0
        widths = np.array(times) / period_length
        starts = period - 0.5 + widths.cumsum() - widths
        edge = machines.index(machine) + 1 - _BAR_HEIGHT / 2
        bars = list(zip(starts, widths, strict=True))
        axes.broken_barh(bars, (edge, _BAR_HEIGHT), facecolors=colours, linewidth=0)

    _draw_frame(axes, machines, periods=len(sheets["production"].header) - 1)

    legend = {}
    for name in items[:_MAX_ITEMS_IN_LEGEND]:
        # The space keeps an item from taking the place of another entry of the same name.
        label = f"item {name}" if name.isdigit() else f"{name} "
        legend[label] = Patch(color=colour_of[name])
    return legend | {"setup time": Patch(color="black")}


def _get_capacities(sheets: Mapping[str, Sheet]) -> dict[str, list[float]]:
    """Return the capacity in each period, for each resource that has a limit."""
    capacities: dict[str, list[float]] = {}
    if "load" in sheets:
        for row in get_records(sheets["load"]):
            capacities.setdefault(row["resource"], []).append(row["capacity"])
    return capacities


def _assign_colours(items: list[str]) -> dict[str, Any]:
    if len(items) <= 10:
        palette = "tab10"
    elif len(items) <= 20:
        palette = "tab20"
    else:
        palette = "husl"
    return dict(zip(items, sns.color_palette(palette, len(items)), strict=True))


def _draw_frame(axes: Axes, machines: list[str], periods: int) -> None:
    """Rule off the periods, and name the machines from top to bottom."""
    bottom = len(machines) + 0.5
    if periods <= _MAX_RULED_PERIODS:
        axes.vlines(np.arange(periods + 1) + 0.5, 0.5, bottom, "#888888", linewidth=0.4)
    # The one machine of a plain plant is called "capacity".
    labels = ["" if name == "capacity" else name for name in machines]
    axes.set_yticks(range(1, len(machines) + 1), labels)
    axes.set_ylim(bottom, 0.5)
    axes.grid(False)
