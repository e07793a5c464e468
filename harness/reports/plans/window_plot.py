"""The windows of Relax-and-Fix, iteration by iteration, as in the paper's Figure 1."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from harness.experiment.result import Result
from harness.methods.outcome import Step
from harness.problems.kinds import create_problem
from harness.reports.style import COLORS, format_cost

_STATE_COLOURS: dict[str, Any] = {
    "relaxed": "#eeeeee",
    "optimised": "#a6d4f2",
    "optimised, then fixed": COLORS[0],
    "fixed earlier": "#8a8a8a",
}
_RELAXED, _OPTIMISED, _JUST_FIXED, _FIXED_EARLIER = range(len(_STATE_COLOURS))
_MAX_ITERATIONS = 400  # that are drawn. More would be thinner than a pixel.
_MAX_MARKED_PERIODS = 200  # with more, the setups' marks would hide the windows
_SETUP_MARK: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "white", "mec": "black", "ms": 4}


def draw_windows(axes: Axes, result: Result, trace: list[Step]) -> dict[str, Any]:
    """Draw a row per iteration, with each period's state, and return the legend's entries.

    If the method decomposes by item, the columns are items. `trace` has only steps with a window.
    """
    by_item = result.settings.get("decomposition") == "item"
    columns = result.instance.items if by_item else result.instance.periods
    axes.imshow(
        _compute_states(trace, columns),
        ListedColormap(list(_STATE_COLOURS.values())),
        vmin=_RELAXED,
        vmax=_FIXED_EARLIER,
        aspect="auto",
        extent=(0.5, columns + 0.5, len(trace) + 0.5, 0.5),
        interpolation="nearest",
    )

    period_word = "stage" if create_problem(result.instance).is_user_model else "period"
    xlabel = "item" if by_item else period_word
    outcome = result.status if result.cost is None else f"objective {format_cost(result.cost)}"
    axes.set(title=f"windows: {outcome}", xlabel=xlabel, ylabel="iteration")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))

    legend: dict[str, Any] = {name: Patch(color=colour) for name, colour in _STATE_COLOURS.items()}
    if result.setups and not by_item and columns <= _MAX_MARKED_PERIODS:
        legend["setup"] = _mark_setups(axes, result.setups, trace)
    return legend


def _mark_setups(axes: Axes, setups: list[int], trace: list[Step]) -> Line2D:
    """Mark each period with a setup, in the row of the last iteration that fixed the period."""
    fixed_in = {}
    for iteration, step in enumerate(trace, start=1):
        for period in step.fixed:
            fixed_in[period] = iteration

    periods = [period for period in setups if period in fixed_in]
    iterations = [fixed_in[period] for period in periods]
    (marks,) = axes.plot(periods, iterations, **_SETUP_MARK)
    return marks


def _compute_states(trace: list[Step], columns: int) -> list[Any]:
    """Return the state of each period or item after each iteration, skipping evenly if many."""
    state = np.full(columns, _RELAXED, dtype=np.int8)
    stride = math.ceil(len(trace) / _MAX_ITERATIONS)
    rows = []
    for iteration, step in enumerate(trace):
        state[state == _JUST_FIXED] = _FIXED_EARLIER
        state[np.array(step.window, dtype=int) - 1] = _OPTIMISED
        state[np.array(step.fixed, dtype=int) - 1] = _JUST_FIXED
        if iteration % stride == 0:
            rows.append(state.copy())
    return rows
