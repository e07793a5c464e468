"""Series drawn by seaborn, and the marks for unsolved runs that go on top of them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from harness.reports.captions import join_sentences
from harness.reports.layout import add_heading
from harness.reports.style import SeriesStyle

SERIES = "series index"  # the column with the index of each row's style and legend entry
# The ids of the marks, by which they can also be found in an SVG file.
RING = "partly-unsolved"
CROSS = "no-value"
_MARK_KEYS = {
    RING: "\N{WHITE CIRCLE} some runs unsolved",
    CROSS: "\N{MULTIPLICATION SIGN} no value",
}

MAX_VECTOR_MARKS = 2000  # more are drawn as pixels
_MAX_MARKERS = 50  # on one line; more would run into each other
_SPARSE_MARKER_COUNT = 10  # on a line with more points
_MAX_LINE_POINTS = 10_000  # in a panel, above which its lines are thinned
_STRIP_COUNT = 600  # across a thinned line; each is about two pixels wide
_SEGMENT = "segment index"

# Crosses stand in rows above the data. These are fractions of the panel's height.
_TOP_ROW = 0.96
_ROW_HEIGHT = 0.045
_ROW_COUNT = 4


def get_hue_mapping(styles: Sequence[SeriesStyle]) -> dict[str, Any]:
    """Return the arguments that make a seaborn function colour the column `SERIES`."""
    palette = {index: style.color for index, style in enumerate(styles)}
    return {"hue": SERIES, "hue_order": list(palette), "palette": palette, "legend": "full"}


def _get_marker_mapping(styles: Sequence[SeriesStyle]) -> dict[str, Any]:
    markers = {index: style.marker for index, style in enumerate(styles)}
    mapping = {"style": SERIES, "style_order": list(markers), "markers": markers}
    return get_hue_mapping(styles) | mapping


def draw_lines(
    axes: Axes,
    data: pd.DataFrame,
    x: str,
    y: str,
    styles: Sequence[SeriesStyle],
    **options: Any,
) -> None:
    """Draw a line for each series of rows that are sorted by `x`. It breaks where `y` is NaN.

    A line of many points has markers only at intervals. `options` go to `seaborn.lineplot`.
    """
    segments = data[y].isna().groupby(data[SERIES]).cumsum()
    data = data[[x, y, SERIES]].assign(**{_SEGMENT: segments})
    if len(data) > _MAX_LINE_POINTS:
        data = _thin_lines(data.dropna(subset=y).reset_index(drop=True), x, y)
    dashes = {index: style.dashes for index, style in enumerate(styles)}
    defaults = {
        "dashes": dashes,
        "markersize": 4.5,
        "markeredgecolor": "auto",
        "markeredgewidth": 0,
    }
    options = _get_marker_mapping(styles) | defaults | options
    first_line = len(axes.lines)
    sns.lineplot(data, x=x, y=y, units=_SEGMENT, estimator=None, sort=False, ax=axes, **options)
    for line in axes.lines[first_line:]:
        if (point_count := np.size(line.get_xdata())) > _MAX_MARKERS:
            line.set_markevery(point_count // _SPARSE_MARKER_COUNT)


def _thin_lines(data: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """Keep the lowest and the highest point of each segment in each narrow strip of `x`."""
    low, high = data[x].min(), data[x].max()
    edges = [np.linspace(low, high, _STRIP_COUNT)]
    if low > 0:  # the axis may be logarithmic, and need narrower strips at its low end
        edges.append(np.geomspace(low, high, _STRIP_COUNT // 4))
    strips = pd.Series(np.digitize(data[x], np.sort(np.concatenate(edges))))
    heights = data[y].groupby([data[SERIES], data[_SEGMENT], strips])
    return data.iloc[np.union1d(heights.idxmin(), heights.idxmax())]


def insert_breaks(data: pd.DataFrame, x: str) -> pd.DataFrame:
    """Give each series a row without values at each `x` that only others have, sorted by `x`.

    While a sweep is unfinished, a line then does not pass over a point that is still missing.
    """
    positions = data[[SERIES]].drop_duplicates().merge(data[[x]].drop_duplicates(), "cross")
    return positions.merge(data, "left").sort_values(x, kind="stable", ignore_index=True)


def draw_points(
    axes: Axes, data: pd.DataFrame, x: str, y: str, styles: Sequence[SeriesStyle], **options: Any
) -> None:
    """Draw a marker for each row, in the style of its series."""
    is_dense = len(data) > MAX_VECTOR_MARKS
    options = {"s": 8 if is_dense else 30, "linewidth": 0, "rasterized": is_dense} | options
    sns.scatterplot(data, x=x, y=y, ax=axes, **_get_marker_mapping(styles), **options)


def draw_rings(axes: Axes, x: Any, y: Any, color: Any, size: float = 11, **options: Any) -> None:
    """Draw a ring around each point that has some unsolved runs."""
    options |= {"markersize": size, "markerfacecolor": "none", "markeredgewidth": 1.0}
    _draw_marks(axes, x, y, gid=RING, marker="o", color=color, **options)


def draw_crosses(axes: Axes, x: Any, y: Any, color: Any, **options: Any) -> None:
    """Draw a cross at each position that has runs, but no value."""
    _draw_marks(axes, x, y, gid=CROSS, marker="x", color=color, markeredgewidth=1.4, **options)


def mark_unsolved(
    axes: Axes, data: pd.DataFrame, x: str, y: str, unsolved: str, styles: Sequence[SeriesStyle]
) -> None:
    """Ring each point whose column `unsolved` is not 0, and put a cross above each x without `y`.

    Once the y axis is formatted, call `reserve_cross_strip`.
    """
    row = 0
    for index, series in data[(data[unsolved] > 0) | data[y].isna()].groupby(SERIES):
        color = styles[index].color  # type: ignore[index]
        has_value = series[y].notna()
        draw_rings(axes, series[x][has_value], series[y][has_value], color)
        if len(positions := series[x][~has_value].dropna().unique()):
            heights = np.full(len(positions), _TOP_ROW - _ROW_HEIGHT * (row % _ROW_COUNT))
            draw_crosses(axes, positions, heights, color, transform=axes.get_xaxis_transform())
            row += 1


def _draw_marks(axes: Axes, x: Any, y: Any, **options: Any) -> None:
    if len(x):
        axes.plot(x, y, linestyle="", zorder=4, rasterized=len(x) > MAX_VECTOR_MARKS, **options)


def reserve_cross_strip(panels: Sequence[Axes]) -> None:
    """Add a grey strip without ticks to the top of panels that share their y axis and have crosses.

    No cross can then be read as a value.
    """
    crosses = [line for axes in panels for line in axes.lines if line.get_gid() == CROSS]
    if not crosses:
        return

    data_fraction = min(np.asarray(line.get_ydata()).min() for line in crosses) - _ROW_HEIGHT
    axis = panels[0].yaxis
    bottom, top = panels[0].get_ylim()
    for minor in (False, True):
        ticks = axis.get_ticklocs(minor=minor)
        axis.set_ticks([tick for tick in ticks if bottom <= tick <= top], minor=minor)

    scale = axis.get_transform()
    low, high = scale.transform(np.array([bottom, top]))
    raised = low + (high - low) / data_fraction
    panels[0].set_ylim(*scale.inverted().transform(np.array([low, raised])))
    for axes in panels:
        box = ((0, data_fraction), 1, 1 - data_fraction)
        axes.add_artist(Rectangle(*box, transform=axes.transAxes, color="#f0f0f0"))


def add_warnings(figure: Figure, sentences: Iterable[str], title: str | None = None) -> None:
    """Write a title, the sentences, and a key to any rings and crosses above a finished figure."""
    drawn = {line.get_gid() for axes in figure.axes for line in axes.lines}
    key = "    ".join(text for mark, text in _MARK_KEYS.items() if mark in drawn)
    add_heading(figure, [title, join_sentences(sentences), key])
