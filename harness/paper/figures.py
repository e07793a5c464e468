"""Figures 3 to 8. Each line shows one tie rule, and each band the range over all tie-breaking."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from harness.base.formatting import format_value
from harness.paper.grids import TIE_RULE_BY_GRID
from harness.paper.series import (
    ExperimentMismatchError,
    compute_max_gaps,
    compute_window_saving,
    load_delta_c,
    pivot_by_tie_rule,
    select_paper_runs,
)
from harness.reports import captions, layout
from harness.reports.config.plots import Style
from harness.reports.data import GridData
from harness.reports.figures import FigureSpec
from harness.reports.grouping import get_levels
from harness.reports.layout import Drawing
from harness.reports.plots import marks
from harness.reports.plots.marks import SERIES
from harness.reports.results import GridResults
from harness.reports.style import format_axis, get_series_style

_LEFT_OUT = "left out"  # the column that counts a point's runs without a gap
_MAX_MARKED_POINTS = 100  # of a line without breaks
_WINDOW_LABEL = r"Time window length $\ell$"
_BIG_M_LABELS = {
    "remaining": "$M_t$ = remaining demand",
    "tight": "$M_t$ = min(remaining demand, $C$)",
}
# A caption gives each of these that is the same in all runs, by the paper's symbol.
_SYMBOLS = {
    "periods": "T",
    "setup_cost": "f",
    "demand": "d",
    "holding_cost": "h",
    "window_length": "l",
}


@dataclass
class _Curves:
    """The content of a figure.

    Attributes:
        table: The numbers that the figure shows, which are saved as CSV.
        x, y: Its columns for the two axes.
        series: Its column with a value for each line, or None for a single line.
        format_label: Returns the legend's text for such a value, or None for no legend.
        band: Its columns, if it has them, between whose least and greatest value the band runs.
        percent_axes: The axes that show percentages: "y", "xy" or "".
    """

    table: pd.DataFrame
    x: str
    y: str
    xlabel: str
    ylabel: str
    series: str | None = None
    format_label: Callable[[Any], str] | None = None
    band: tuple[str, ...] = ("best", "worst")
    percent_axes: str = "y"


def _add_omitted_counts(table: pd.DataFrame, data: GridData, keys: list[str]) -> pd.DataFrame:
    """Add a column that counts each point's runs without a gap, and a row for any new point.

    `keys` are the columns that identify a point. If every run has a gap, nothing is added.
    """
    frame = data.frame
    omitted = frame[frame["gap"].isna() & (frame["method"] == "relax-and-fix")]
    if omitted.empty:
        return table

    points = omitted.astype({"big_m": str})[keys]
    counts = points.value_counts().rename(_LEFT_OUT).reset_index()
    table = table.merge(counts, "outer", keys).sort_values(keys, ignore_index=True)
    return table.fillna({_LEFT_OUT: 0}).astype({_LEFT_OUT: int})


def _get_figure_3(runs: pd.DataFrame, rule: str, data: GridData) -> _Curves:
    """Return the gap by window length l, with a line for each power in T = l^power."""

    def format_label(power: int) -> str:
        root = "" if power == 2 else f"[{format_value(power)}]"
        return rf"$\ell = \sqrt{root}{{T}}$"

    keys = ["power", "window_length", "periods"]
    table = _add_omitted_counts(pivot_by_tie_rule(runs, keys, "gap"), data, keys)
    labels = (_WINDOW_LABEL, "Optimality gap")
    return _Curves(table, "window_length", rule, *labels, "power", format_label)


def _get_figure_4(runs: pd.DataFrame, rule: str, data: GridData) -> _Curves:
    """Return the period of the second setup by the setup cost, as fractions of the horizon."""
    runs = runs.assign(when=runs["second_setup"] / runs["periods"])
    keys = ["setup_ratio", "setup_cost"]
    table = pivot_by_tie_rule(runs, keys, "when")
    return _Curves(
        _add_omitted_counts(table, data, keys),
        "setup_ratio",
        rule,
        "Setup cost $f/T$",
        "Second setup period $t/T$",
        format_label=lambda _: f"ties: {rule}",
        band=tuple(table.columns.drop(keys)),  # from the earliest period under any rule
        percent_axes="xy",
    )


def _get_figure_5(runs: pd.DataFrame, rule: str, data: GridData) -> _Curves:
    """Return delta C(k) by iteration k."""
    table = load_delta_c(data.database, data.grid, rule)
    ylabel = r"$\Delta C(k) = C_{LP}^1(k) - C_{LP}^0(k)$"
    return _Curves(table, "period", "delta_c", "Iteration $k$", ylabel, percent_axes="")


def _get_figure_6(runs: pd.DataFrame, rule: str, data: GridData) -> _Curves:
    """Return what window 2 saves over window 1, by the setup cost."""
    return _Curves(
        _add_omitted_counts(compute_window_saving(runs), data, ["setup_ratio"]),
        "setup_ratio",
        rule,
        "Setup cost $f/T$",
        r"Gap between windows, $(C_{\ell=1} - C_{\ell=2})\,/\,C_{\ell=1}$",
        format_label=lambda _: f"ties: {rule}",
        band=("least", "greatest"),  # over all ties, not the savings under rules best and worst
        percent_axes="xy",
    )


def _get_figure_7(runs: pd.DataFrame, rule: str, data: GridData) -> _Curves:
    """Return the gap by window length, with a line for each overlap."""
    keys = ["overlap", "window_length"]
    table = _add_omitted_counts(pivot_by_tie_rule(runs, keys, "gap"), data, keys)
    labels = (_WINDOW_LABEL, "Optimality gap")
    return _Curves(table, "window_length", rule, *labels, "overlap", "OL = {:g}".format)


def _get_figure_8(runs: pd.DataFrame, rule: str, data: GridData) -> _Curves:
    """Return the largest gap by capacity utilization, with a line for each choice of M."""
    return _Curves(
        _add_omitted_counts(compute_max_gaps(runs), data, ["big_m", "utilization"]),
        "utilization",
        rule,
        "Capacity utilization $d/C$",
        "Maximum optimality gap",
        "big_m",
        lambda big_m: _BIG_M_LABELS.get(big_m, f"$M$ = {big_m}"),
        percent_axes="xy",
    )


# By grid: the title, the caption's sentence on what a point is, and the function for its content.
_FIGURES: dict[str, tuple[str, str, Callable[[pd.DataFrame, str, GridData], _Curves]]] = {
    "fig3": (
        "Optimality gap by time window length",
        "Each point is one run, with f = T.",
        _get_figure_3,
    ),
    "fig4": ("Timing of the second setup", "Each point is one run.", _get_figure_4),
    "fig5": (
        "The cost of a setup in period k, less that of none",
        "It is one run.",
        _get_figure_5,
    ),
    "fig6": ("Gap between windows of 2 and of 1", "Each point compares two runs.", _get_figure_6),
    "fig7": ("Overlap in time windows", "Each point is one run.", _get_figure_7),
    "fig8": (
        "Impact of capacity constraints",
        "Each point is the maximum over window_length, and over capacity and demand in that ratio.",
        _get_figure_8,
    ),
}


def specify_paper_figure(results: GridResults) -> FigureSpec | None:
    """Return a grid's figure as the paper has it, or None unless it has its name and its axes."""
    if results.grid not in _FIGURES:
        return None
    title, points, get_curves = _FIGURES[results.grid]
    try:
        runs = select_paper_runs(results)
        rule = TIE_RULE_BY_GRID[results.grid]
        if not (runs["ties"] == rule).any():
            rule = runs["ties"].iloc[0]
        curves = get_curves(runs, rule, results)
    except ExperimentMismatchError:
        return None

    def draw() -> Drawing:
        frame = results.frame
        figure = _draw_curves(curves, results.missing_count > 0)
        failed = captions.describe_failed(int(frame["gap"].isna().sum()), len(frame))
        marks.add_warnings(figure, [failed, results.describe_missing_runs()])
        sentences = [
            _build_caption(results, runs, rule, points),
            captions.describe_timed_out(int((frame["status"] == "time_limit").sum()), len(frame)),
            results.describe_missing_runs(),
        ]
        heading = f"Figure {results.grid.removeprefix('fig')}: {title}"
        return Drawing(heading, figure, curves.table, captions.join_sentences(sentences))

    return FigureSpec(results.grid, results.style.merge(Style(mathtext=True)), draw)


def _draw_curves(curves: _Curves, is_unfinished: bool) -> Figure:
    """Draw the lines, their bands, and the marks for runs without a gap."""
    x, y = curves.x, curves.y
    points = curves.table.assign(**{_LEFT_OUT: curves.table.get(_LEFT_OUT, 0)})
    points[SERIES], levels = get_levels(points, [curves.series] if curves.series else [])
    styles = list(map(get_series_style, range(len(levels))))
    lines = marks.insert_breaks(points, x) if is_unfinished else points

    figure = layout.create_figure()
    axes = figure.subplots()
    has_markers = lines[x].nunique() <= _MAX_MARKED_POINTS or lines[y].isna().any()
    marks.draw_lines(axes, lines, x, y, styles, **({} if has_markers else {"markers": False}))
    marks.mark_unsolved(axes, points, x, y, _LEFT_OUT, styles)
    band = list(curves.band)
    has_band = len(band) > 1 and set(band) <= set(lines)
    for style, (_, line) in zip(styles, lines.groupby(SERIES), strict=True) if has_band else ():
        ends = line[band].min(axis=1, skipna=False), line[band].max(axis=1, skipna=False)
        axes.fill_between(line[x], *ends, color=style.color, alpha=0.2, linewidth=0)
    if y == "delta_c":
        _mark_first_setup(axes, points)

    axes.set(xlabel=curves.xlabel, ylabel=curves.ylabel)
    format_axis(axes.yaxis, "y" in curves.percent_axes)
    format_axis(axes.xaxis, "x" in curves.percent_axes)
    marks.reserve_cross_strip([axes])
    if "x" not in curves.percent_axes:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    format_label = curves.format_label
    labels = [format_label(next(iter(level), None)) for level in levels] if format_label else []
    patch = Patch(color="grey", alpha=0.3, linewidth=0)
    layout.add_legend(figure, labels, extra={"range that ties allow": patch} if has_band else None)
    return figure


def _mark_first_setup(axes: Axes, points: pd.DataFrame) -> None:
    """Draw the line delta C = 0, and label the first period in which delta C is not positive."""
    axes.axhline(0, color="black", linewidth=0.6)
    for period, value in points[points["delta_c"] <= 0][["period", "delta_c"]][:1].to_numpy():
        text = f"setup in period {period:g}"
        axes.annotate(text, (period, value), (-8, -2), textcoords="offset points", ha="right")


def _build_caption(data: GridData, runs: pd.DataFrame, rule: str, points: str) -> str:
    """Return a caption: the constants, `points`, the tie rule, and the runs without a value."""
    constants = []
    for column, symbol in _SYMBOLS.items():
        if runs[column].nunique() == 1:
            constants.append(f"{symbol} = {format_value(runs[column].iloc[0])}")
    engines = " and ".join(sorted(set(runs["engine"][runs["ties"] == rule])))
    total = data.grid_status.total
    omitted = total - int(data.frame["gap"].notna().sum())
    return (
        f"{', '.join(constants)}. {points} Lines: ties {rule}, on {engines}. "
        f"{omitted:,} of {total:,} runs had no value."
    )
