"""One solve as a picture: its plan beside the optimum, item by item, and the load on capacity."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from harness.base.arrays import FloatArray
from harness.base.atomic import open_output
from harness.experiment.result import Result
from harness.io.export.plan_sheets import build_plan_sheets
from harness.io.export.workbook_writer import Sheet
from harness.problems.kinds import create_problem
from harness.reports.layout import add_legend, create_figure
from harness.reports.plans.gantt import draw_gantt, get_item_names, get_records
from harness.reports.plans.window_plot import draw_windows
from harness.reports.style import COLORS, apply_style, format_cost, wrap_text

_MAX_PANELS = 12  # more items than this share one heat map, and more resources are left out
_MAX_BARS = 200  # more periods are drawn as lines, since a bar might fall between two pixels
_MAX_PERIOD_TICKS = 12
_MAX_ITEM_TICKS = 40
_TICK_LABEL_CHARACTERS = 24  # a longer name would squeeze the plot
_CHARACTERS_PER_TICK = 4  # the room for a horizontal label, on an axis with all its ticks
_ROW_LABEL_CHARACTERS = 14  # on one line

# In inches.
_WIDTH = 8.5
_MARGIN = 0.7
_FULL_ROW_HEIGHT = 2.4  # for the windows, and for an item that is the only one
_ITEM_ROW_HEIGHT = 1.05

_GREEN = "#8fd3bf"
_VIOLET = "#c9bfe3"
_ORANGE = COLORS[1]
Sheets = Mapping[str, Sheet]  # a plan's tables by their titles, as from `build_plan_sheets`


class _Row(NamedTuple):
    """A row of the picture, which has a panel for each plan."""

    height: float  # inches
    label: str
    draw: Callable[[Axes, Sheets], Mapping[str, Any]]  # returns its entries of the legend


def plot_solve(result: Result, path: Path) -> bool:
    """Draw a result's plan beside the best plan known, and below them any windows of its trace.

    The path's suffix decides the format. Returns False, and writes nothing, if there is neither a
    lot-sizing plan nor a window.
    """
    plans = _get_titled_plans(result)
    rows = []
    if plans:
        _, sheets = plans[0]
        rows = [*_get_item_rows(sheets), *_get_load_rows(sheets), *_get_sequence_rows(sheets)]
    heights = [row.height for row in rows]

    windows = [step for step in result.trace or () if step.window]
    if windows:
        heights.append(_FULL_ROW_HEIGHT)
    if not heights:
        return False

    with apply_style():
        figure = create_figure(sum(heights) + _MARGIN, _WIDTH)
        grid_spec = figure.add_gridspec(len(heights), max(len(plans), 1), height_ratios=heights)
        legend = _draw_plans(figure, grid_spec, rows, plans)
        if windows:
            legend |= draw_windows(figure.add_subplot(grid_spec[-1, :]), result, windows)
        add_legend(figure, [], extra=legend)
        with open_output(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=200)
    return True


def _get_titled_plans(result: Result) -> list[tuple[str, Sheets]]:
    """Return a title and the sheets for the method's plan and the exact solve's, if drawable."""
    problem = create_problem(result.instance)
    exact_name = "optimal" if result.optimum is not None else "best known"
    plans: list[tuple[str, Sheets]] = []
    for name, plan in ((result.settings["name"], result.plan), (exact_name, result.optimal_plan)):
        if not plan:
            continue
        sheets = build_plan_sheets(problem, plan)
        if "production" in sheets:  # which the plan of a user's own model lacks
            plans.append((f"{name}: cost {format_cost(plan.cost)}", sheets))
    return plans


def _draw_plans(
    figure: Figure, grid_spec: Any, rows: list[_Row], plans: Sequence[tuple[str, Sheets]]
) -> dict[str, Any]:
    """Draw a column of panels for each plan, and return the legend's entries."""
    legend: dict[str, Any] = {}
    for down, row in enumerate(rows):
        leftmost = None
        for across, (title, sheets) in enumerate(plans):
            axes = figure.add_subplot(grid_spec[down, across], sharey=leftmost)
            legend |= row.draw(axes, sheets)

            periods = sheets["production"].header[1:]
            _label_ticks(axes.xaxis, periods, _MAX_PERIOD_TICKS)
            axes.set(xlim=(0.4, len(periods) + 0.6), title=title if down == 0 else "")
            axes.tick_params(labelbottom=down == len(rows) - 1, labelleft=across == 0)
            if across == 0:
                leftmost = axes
                # The label is horizontal, since a long name would run into the next row's.
                label = textwrap.fill(wrap_text(row.label), _ROW_LABEL_CHARACTERS, max_lines=3)
                axes.set_ylabel(label, rotation=0, ha="right", va="center")
    return legend


def _label_ticks(axis: Axis, names: Sequence[str], max_count: int) -> None:
    """Label the positions 1, 2, ... of an axis, skipping evenly to show at most `max_count`."""
    indices = range(0, len(names), math.ceil(len(names) / max_count))
    limit = _TICK_LABEL_CHARACTERS
    labels = [wrap_text(names[index]) for index in indices]
    labels = [label if len(label) <= limit else f"{label[: limit - 1]}…" for label in labels]

    is_crowded = sum(len(label) + 1 for label in labels) > _CHARACTERS_PER_TICK * max_count
    slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    options = slant if is_crowded and axis is axis.axes.xaxis else {}
    axis.set_ticks([index + 1 for index in indices], labels, **options)


def _get_item_rows(sheets: Sheets) -> list[_Row]:
    """Return a row for each item, or one heat map for all if they are many."""
    items = get_item_names(sheets)
    if items == ["1"]:
        return [_Row(_FULL_ROW_HEIGHT, "quantity", partial(_draw_item, 0))]
    if len(items) > _MAX_PANELS:
        height = min(0.16 * len(items), 6) + 1
        return [_Row(height, "item", _draw_heat_map)]

    rows = []
    for index, name in enumerate(items):
        label = f"item {name}" if name.isdigit() else name
        rows.append(_Row(_ITEM_ROW_HEIGHT, label, partial(_draw_item, index)))
    return rows


def _get_load_rows(sheets: Sheets) -> list[_Row]:
    """Return a row for each resource that has a limit."""
    if "load" not in sheets:
        return []
    resources = list(dict.fromkeys(row[0] for row in sheets["load"].rows))
    height = 1.4 if len(resources) == 1 else 1.0

    rows = []
    for name in resources[:_MAX_PANELS]:
        label = "load" if name == "capacity" else f"load on {name}"
        rows.append(_Row(height, label, partial(_draw_load, name)))
    return rows


def _get_sequence_rows(sheets: Sheets) -> list[_Row]:
    """Return the row of the Gantt chart if some setup is carried over, and else no row."""
    lots = get_records(sheets["lots"]) if "lots" in sheets else []
    if not any(lot["carried"] for lot in lots):
        return []
    machines = {lot["machine"] for lot in lots}
    height = 0.55 * len(machines) + 0.5
    return [_Row(height, "sequence", draw_gantt)]


def _get_numbers(sheet: Sheet) -> FloatArray:
    """Return a sheet of items x periods as an array, without the items' names."""
    return np.array([row[1:] for row in sheet.rows], dtype=np.float64)


def _draw_bars(axes: Axes, heights: FloatArray, colour: Any) -> None:
    periods = np.arange(1, len(heights) + 1)
    if len(heights) <= _MAX_BARS:
        axes.bar(periods, heights, color=colour, linewidth=0)
    else:
        axes.vlines(periods[heights > 0], 0, heights[heights > 0], color=colour)


def _draw_steps(axes: Axes, values: FloatArray, colour: Any) -> Line2D:
    """Draw a line that is level within each period."""
    edges = np.arange(len(values) + 1) + 0.5
    (line,) = axes.plot(edges, [*values, values[-1]], drawstyle="steps-post", color=colour, lw=1)
    return line


def _draw_item(item: int, axes: Axes, sheets: Sheets) -> dict[str, Any]:
    """Draw one item's production, demand and stock, and any dependent demand or lost sales."""
    production = _get_numbers(sheets["production"])[item]
    demand = _get_numbers(sheets["demand"])[item]
    stock = _get_numbers(sheets["stock"])[item]
    periods = np.arange(1, len(demand) + 1)

    _draw_bars(axes, production, _GREEN)
    demand_line = _draw_steps(axes, demand, "black")
    (stock_line,) = axes.plot(periods, stock, color=_ORANGE, linestyle="--")
    legend = {"production": Patch(color=_GREEN), "demand": demand_line, "stock": stock_line}

    if "dependent demand" in sheets:
        dependent_demand = _get_numbers(sheets["dependent demand"])[item]
        if dependent_demand.any():
            line = _draw_steps(axes, demand + dependent_demand, "black")
            line.set_linestyle(":")
            legend["with dependent demand"] = line

    if "lost sales" in sheets:
        lost = _get_numbers(sheets["lost sales"])[item]
        (crosses,) = axes.plot(periods[lost > 0], lost[lost > 0], "x", color=COLORS[3])
        legend["lost sales"] = crosses
    return legend


def _draw_heat_map(axes: Axes, sheets: Sheets) -> dict[str, Any]:
    """Draw all items' lots, each shaded by its share of its item's largest lot."""
    production = _get_numbers(sheets["production"])
    items, periods = production.shape
    largest_lots = production.max(axis=1, keepdims=True)
    shares = production / np.maximum(largest_lots, 1e-300)  # an item may never be made

    extent = (0.5, periods + 0.5, items + 0.5, 0.5)
    axes.imshow(
        shares, "Greens", vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="nearest"
    )
    _label_ticks(axes.yaxis, get_item_names(sheets), _MAX_ITEM_TICKS)
    axes.grid(False)
    return {"lot (the larger, the darker)": Patch(color="#2f984f")}


def _draw_load(resource: str, axes: Axes, sheets: Sheets) -> dict[str, Any]:
    """Draw a resource's load as bars, and its capacity as a line."""
    periods = [row for row in get_records(sheets["load"]) if row["resource"] == resource]
    load = np.array([period["load"] for period in periods])
    capacity = np.array([period["capacity"] for period in periods])

    _draw_bars(axes, load, _VIOLET)
    capacity_line = _draw_steps(axes, capacity, COLORS[0])
    return {"load": Patch(color=_VIOLET), "capacity": capacity_line}
