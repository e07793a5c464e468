"""The panels of line, scatter and box plots and of heat maps."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from harness.reports.aggregation import FAILED_RUNS, HIGH, LOW, VALUE
from harness.reports.plots import marks
from harness.reports.plots.marks import SERIES
from harness.reports.style import SeriesStyle, get_line_height, measure_text

# The columns with a row's coordinates. On an axis of categories, that is the category's index.
X = "x position"
Y = "y position"
DODGE_WIDTH = 0.8  # the part of a category over which its series are spread

Styles = Sequence[SeriesStyle]


def draw_line_panel(axes: Axes, points: pd.DataFrame, styles: Styles, is_joined: bool) -> None:
    """Draw points at `X` and `Y`, joined by lines if `is_joined`, with any spread around them.

    The spread is a band along a line, and a bar at a point without a neighbour.
    """
    (marks.draw_lines if is_joined else marks.draw_points)(axes, points, X, Y, styles)
    for index, series in points.groupby(SERIES) if LOW in points else ():
        color = styles[index].color  # type: ignore[index]
        has_spread = series[LOW].notna()
        if is_joined:
            axes.fill_between(series[X], series[LOW], series[HIGH], color=color, alpha=0.18, lw=0)
            has_spread &= series[LOW].shift(1).isna() & series[LOW].shift(-1).isna()
        if len(bars := series[has_spread]):
            axes.vlines(bars[X], bars[LOW], bars[HIGH], color=color, linewidth=1.2)


def draw_box_panel(
    axes: Axes, values: pd.DataFrame, styles: Styles, category_count: int, dodge: bool
) -> None:
    """Draw a box of the `VALUE`s of each category `X` and series. Its whiskers span them all."""
    # A box has no marker, so its series shows in print in grey only by the lightness of its fill.
    is_gray = mpl.rcParams["image.cmap"] == "gray_r"
    whiteness = np.linspace(0.8, 0.1, len(styles)) if len(styles) > 1 else [0.5]
    fills = []
    for style, fraction in zip(styles, whiteness, strict=True):
        to_white = sns.blend_palette(["0.35" if is_gray else style.color, "white"], as_cmap=True)
        fills.append(style._replace(color=to_white(float(fraction))))
    sns.boxplot(
        values,
        x=X,
        y=VALUE,
        order=range(category_count),
        whis=(0, 100),
        width=DODGE_WIDTH,
        gap=0.15,
        dodge=dodge,
        linecolor="0.15",
        linewidth=0.8,
        ax=axes,
        saturation=1,
        **marks.get_hue_mapping(fills),
    )


def draw_heat_map_panel(
    axes: Axes, cells: pd.DataFrame, shape: tuple[int, int], limits: Any, number_format: str | None
) -> None:
    """Draw the `VALUE` of each cell `Y`, `X`. It is blank without a run, and crossed without value.

    Args:
        axes: The panel.
        cells: Its rows of the table of points.
        shape: The numbers of rows and of columns, which all panels share.
        limits: The ends of the colour scale.
        number_format: The format in which each cell shows its value, or None for no numbers.
    """
    matrix = np.full(shape, np.nan)
    matrix[cells[Y], cells[X]] = cells[VALUE]
    sns.heatmap(
        matrix,
        vmin=limits[0],
        vmax=limits[1],
        cmap=mpl.rcParams["image.cmap"],
        cbar=False,
        xticklabels=False,
        yticklabels=False,
        annot=number_format is not None,
        fmt=number_format,
        rasterized=matrix.size > marks.MAX_VECTOR_MARKS,
        ax=axes,
    )
    axes.set(xlim=(0, shape[1]), ylim=(0, shape[0]))
    axes.grid(False)

    has_value = cells[VALUE].notna()
    partial = cells[has_value & (cells[FAILED_RUNS] > 0)]
    offset = 0.85 if number_format else 0.5  # clear of the cell's number
    outline = [withStroke(linewidth=2.6, foreground="black")]  # which shows on any colour
    x, y = partial[X] + offset, partial[Y] + offset
    marks.draw_rings(axes, x, y, "white", size=5, path_effects=outline)
    marks.draw_crosses(axes, cells[X][~has_value] + 0.5, cells[Y][~has_value] + 0.5, "black")


def choose_number_format(
    values: pd.Series[float], is_percent: bool, cell_size: tuple[float, float]
) -> str | None:
    """Return the format of a heat map's numbers, or None if cells of that size cannot hold them."""
    number_format = ".1%" if is_percent else ",.0f" if values.abs().max() >= 100 else ".3g"
    width, height = cell_size
    if height < get_line_height():
        return None
    longest = max((format(value, number_format) for value in values.dropna().unique()), key=len)
    return number_format if 1.15 * measure_text(longest) <= width else None
