"""The grids of the report tests, and functions that draw them and inspect their figures.

In the grid `lots`, a lot covers `step` periods, with a demand of 1 and a setup cost of 10:

    step        1    2   3      4         5
    6 periods   60   33  fails  27        30
    12 periods  120  66  fails  no plan   51
"""

from contextlib import contextmanager

import pytest
from matplotlib.colors import to_hex

from harness.base import shipped
from harness.reports.config.plots import Plot
from harness.reports.figures import GridFigures
from harness.reports.results import GridResults
from harness.reports.style import apply_style
from harness.store.queries.database import Database

USER_CODE = """
def lots(instance, step=1):
    periods = instance.periods
    if step == 3:
        raise ValueError("three")
    if step == 4 and periods == 12:
        return None
    return [min(step, periods - t) * (t % step == 0) for t in range(periods)]

def noisy(instance, random_seed=0):
    return lots(instance, [1, 2, 6][random_seed])
"""
RANDOM = {"generator": "random", "periods": 10, "setup_cost": [200, 800], "seed": [1, 2, 3]}
CONSTANT = {"periods": 6, "demand": 1, "setup_cost": 10}
GRIDS = {
    "lots": {
        "instance": {**CONSTANT, "periods": [6, 12]},
        "method": {"name": "own.py:lots", "step": [1, 2, 3, 4, 5]},
    },
    "seeds": {
        "instance": RANDOM,
        "method": [{"window_length": [1, 2]}, {"name": "silver-meal"}],
        "plots": [{"name": "all", "x": "setup_cost", "hue": "setting"}],
    },
    "replicates": {
        "instance": {**CONSTANT, "periods": [6, 12]},
        "method": [{"name": "own.py:noisy", "random_seed": [0, 1, 2]}, {"name": "lot-for-lot"}],
    },
    "many": {
        "instance": {**CONSTANT, "periods": 14},
        "method": {"window_length": {"from": 1, "to": 14}},
    },
    "named": {
        "instance": CONSTANT,
        "method": {"name": ["eoq", "silver-meal"]},
        "short_names": {"LFL": "lot-for-lot", "SM": "silver-meal"},
        "style": {"width": 3.3, "font_size": 8},
    },
    "invalid": {
        "vars": {"low": [1, 2], "runs": 1},
        "instance": CONSTANT,
        "plots": [
            {"x": "start.overlap"},
            {"x": "low", "filter": "periods = 'many'"},
            {"x": "low", "y": "cost", "hue": "runs", "spread": "range"},
        ],
        "tables": [{"rows": "mean_size"}, {"name": "valid"}],
    },
    "fig7": {**shipped.read_grid("fig7"), "where": "window_length < 9"},
}


@contextmanager
def open_results(directory, grid, plots=(), tables=(), missing=None, changes=()):
    """Yield a grid's results without the runs that match `missing`.

    Each of `changes` is a condition, a column, and the value that the matching runs get there.
    """
    with Database(directory, [grid]) as database, apply_style():
        results = GridResults(database, grid, plots, tables)
        frame = results.frame
        for condition, column, value in changes:
            values = frame[column].astype(object if isinstance(value, str) else float)
            frame[column] = values.mask(frame.eval(condition), value)
        if missing:
            results.frame = frame[~frame.eval(missing)].reset_index(drop=True)
        results._codes_by_column.clear()
        results.settings.indices = results.frame["setting index"].to_numpy()
        yield results


def draw_plot(directory, grid="lots", missing=None, changes=(), **keys):
    plot = Plot(**keys)
    with open_results(directory, grid, [plot], missing=missing, changes=changes) as results:
        return GridFigures(results).specify_plot(plot, 1).draw()


def get_lines(drawing, gid=None):
    """Return the first panel's lines with this id, without seaborn's empty ones for the legend."""
    lines = drawing.figure.axes[0].lines
    return [line for line in lines if line.get_gid() == gid and len(line.get_xdata())]


def get_marks(drawing, gid):
    return [tuple(xy) for line in get_lines(drawing, gid) for xy in line.get_xydata().tolist()]


def get_heading(drawing):
    return " ".join(drawing.figure.get_suptitle().split())


def get_legend(drawing):
    """Return each label's colour and marker."""
    (legend,) = drawing.figure.legends
    entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): (to_hex(h.get_color()), h.get_marker()) for text, h in entries}


def approx(values):
    return pytest.approx(list(values), nan_ok=True)


def read_cells(path):
    """Return the cells below the header of a Markdown table."""
    lines = [line for line in path.read_text().splitlines() if line.startswith("|")]
    return [line[2:-2].split(" | ") for line in lines[2:]]
