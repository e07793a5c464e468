"""Figures that fit a given width: their panels, legends, headings and tick labels."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import matplotlib as mpl
import pandas as pd
import seaborn as sns
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from harness.reports.style import get_line_height, measure_text, wrap_text

PANEL = "panel index"  # the column that assigns rows to the panels of `create_facets`
_MAX_CATEGORY_LABELS = 60
_MAX_PANEL_COLUMNS = 4
# In inches.
_MIN_PANEL_WIDTH = 1.4
_Y_AXIS_WIDTH = 0.7  # with its label and tick labels


@dataclass
class Drawing:
    """A figure, with all that is saved beside it.

    Attributes:
        data: The values that are plotted, which are saved as CSV.
    """

    title: str
    figure: Figure
    data: pd.DataFrame
    caption: str


class _FacetGrid(sns.FacetGrid):  # type: ignore[misc]
    """A FacetGrid that leaves its layout to `lay_out`, and so is not rendered at every step."""

    def tight_layout(self, *_: Any, **__: Any) -> Self:
        return self


def create_figure(height: float | None = None, width: float | None = None) -> Figure:
    """Return an empty figure. The sizes are in inches, and default to those of the style."""
    default_width, default_height = mpl.rcParams["figure.figsize"]
    figure = Figure((width or default_width, height or default_height), layout="constrained")
    FigureCanvasAgg(figure)  # which keeps one renderer for all measurements
    return figure


def create_facets(
    data: pd.DataFrame, titles: Sequence[str], column_count: int | None = None
) -> sns.FacetGrid:
    """Return a grid with a panel for each title, whose index is in the column `PANEL` of `data`.

    A row has `column_count` panels if the width allows, and else as many as fit.
    """
    width, height = mpl.rcParams["figure.figsize"]
    max_count = max(int(width / _MIN_PANEL_WIDTH), 1)
    if not column_count or column_count > max_count:
        row_count = math.ceil(len(titles) / min(max_count, _MAX_PANEL_COLUMNS))
        column_count = math.ceil(len(titles) / row_count)
    row_count = math.ceil(len(titles) / column_count)
    if len(titles) > 1:
        height = row_count * (min(width / column_count, 0.65 * height) + 0.1) + 0.4

    with pyplot.ioff():
        grid = _FacetGrid(data, col=PANEL, col_order=range(len(titles)), col_wrap=column_count)
        pyplot.close(grid.figure)  # so that pyplot neither shows it nor keeps it
    FigureCanvasAgg(grid.figure)
    grid.figure.set(size_inches=(width, height), layout_engine="constrained")
    for axes, title in zip(grid.axes.flat, titles, strict=True):
        axes.set_title(wrap_text(title))
        is_lowest, is_leftmost = axes.xaxis.label.get_visible(), axes.yaxis.label.get_visible()
        axes.tick_params(labelbottom=is_lowest, labelleft=is_leftmost)
    return grid


def iter_panels(grid: sns.FacetGrid) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yield each panel of `create_facets` that has rows, with those rows."""
    for index, rows in grid.data.groupby(PANEL):
        yield grid.axes.flat[index], rows


def measure_y_axis(axes: Axes) -> float:
    """Return the width in inches that the y axis of a panel takes, with its labels."""
    widths = [measure_text(label.get_text()) + 0.4 for label in axes.get_yticklabels()]
    return max([_Y_AXIS_WIDTH, *widths])


def extend_figure(figure: Any, inches: float) -> None:
    """Make a figure taller."""
    figure.set_figheight(figure.get_figheight() + inches)


def add_legend(
    figure: Figure, labels: Sequence[str], title: str = "", extra: Mapping[str, Any] | None = None
) -> None:
    """Replace seaborn's legends in the panels by one below them, and extend the figure to hold it.

    Args:
        figure: A figure whose series were drawn with their indices as seaborn's `hue`.
        labels: The label of each series.
        title: The legend's title.
        extra: Further handles, by their labels.
    """
    handle_by_index: dict[str, Any] = {}
    for axes in figure.axes:
        if legend := axes.get_legend():
            indices = [text.get_text() for text in legend.texts]
            handle_by_index.update(zip(indices, legend.legend_handles, strict=True))
            legend.remove()
    handles = [handle_by_index[str(index)] for index in range(len(labels))]
    handles += (extra or {}).values()
    if not handles:
        return

    line_height = get_line_height()
    width = figure.get_figwidth() - line_height
    handle_width = 3.2 * line_height  # with the space around it
    texts = [wrap_text(label, width - handle_width) for label in (*labels, *(extra or ()))]
    widths = [measure_text(text) + handle_width for text in texts]
    max_columns = len(texts) if sum(widths) <= width else max(int(width / max(widths)), 1)
    row_count = math.ceil(len(texts) / max_columns)
    legend = figure.legend(
        handles,
        texts,
        title=wrap_text(title, width) or None,
        loc="outside lower center",
        ncols=math.ceil(len(texts) / row_count),
        columnspacing=1,
        labelspacing=0.3,
    )
    extend_figure(figure, legend.get_window_extent().height / figure.dpi)


def add_heading(figure: Figure, lines: Iterable[str | None]) -> None:
    """Write the lines that are not empty above a figure, and extend the figure to hold them."""
    text = "\n".join(wrap_text(line, 0.95 * figure.get_figwidth()) for line in lines if line)
    if text:
        figure.suptitle(text)
        extend_figure(figure, get_line_height() * (text.count("\n") + 1))


def label_x_categories(panels: Sequence[Axes], labels: Sequence[str], start: float = 0) -> None:
    """Label the positions `start`, `start` + 1, ... of the x axis that the panels share.

    The labels are wrapped if their words fit side by side, and else turned upright.
    """
    figure: Any = panels[0].figure
    spec: Any = panels[0].get_subplotspec()
    margin = measure_y_axis(panels[0])
    stride = math.ceil(len(labels) / _MAX_CATEGORY_LABELS)
    slot = (figure.get_figwidth() - margin) / spec.get_gridspec().ncols / len(labels) * stride

    texts = [wrap_text(label, 0.9 * slot) for label in labels[::stride]]
    is_upright = any(measure_text(text) > 0.9 * slot or text.count("\n") > 3 for text in texts)
    if is_upright:
        line_count = max(int(slot / get_line_height() - 0.5), 1)
        length = max(measure_text(wrap_text(label)) for label in labels[::stride])
        length = length if line_count == 1 else max(1.3 * length / line_count, 1.0)
        texts = [wrap_text(label, length) for label in labels[::stride]]
        extend_figure(figure, max(map(measure_text, texts)))
    else:
        extend_figure(figure, get_line_height() * max(text.count("\n") for text in texts))

    positions = [start + index for index in range(0, len(labels), stride)]
    for axes in panels:
        axes.set_xticks(positions, texts)
        axes.tick_params(axis="x", labelrotation=90 if is_upright else 0)
        axes.xaxis.grid(False)


def label_y_categories(panels: Sequence[Axes], labels: Sequence[str], start: float = 0) -> None:
    """Label the positions `start`, `start` + 1, ... of the y axis, and make room for each."""
    figure: Any = panels[0].figure
    spec: Any = panels[0].get_subplotspec()
    stride = math.ceil(len(labels) / _MAX_CATEGORY_LABELS)
    texts = [wrap_text(label, 0.55 * figure.get_figwidth()) for label in labels[::stride]]
    row_height = get_line_height() * (max(text.count("\n") for text in texts) + 1.35)
    height = spec.get_gridspec().nrows * (row_height * len(texts) + 0.3) + 0.6
    figure.set_figheight(max(figure.get_figheight(), height))
    for axes in panels:
        axes.set_yticks([start + index for index in range(0, len(labels), stride)], texts)
        axes.tick_params(axis="y", labelrotation=0)


def lay_out(figure: Figure, height: float | None = None) -> None:
    """Position a finished figure's parts, wrap long labels, and thin overlapping tick labels.

    `height`, in inches, replaces the height that the figure's parts have asked for.
    """
    if height:
        figure.set_figheight(height)
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)

    is_changed = False
    for axes in figure.axes:
        box = axes.bbox
        sizes = {axes.title: box.width, axes.xaxis.label: box.width, axes.yaxis.label: box.height}
        for text, size in sizes.items():
            wrapped = wrap_text(text.get_text(), max(size / figure.dpi, 0.8))
            is_changed |= wrapped != text.get_text()
            text.set_text(wrapped)
    if is_changed:
        engine.execute(figure)

    axis_list = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    if sum(map(_thin_ticks, axis_list)):
        engine.execute(figure)


def _thin_ticks(axis: Axis) -> bool:
    """Keep every n-th tick, for the least n at which no labels overlap. Return whether n > 1."""
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    boxes = {
        position: label.get_window_extent().padded(2)
        for position, label in ticks
        if low <= position <= high and label.get_text()
    }
    positions = list(boxes)
    stride = 1
    while any(boxes[a].overlaps(boxes[b]) for a, b in pairwise(positions[::stride])):
        stride += 1
    if stride > 1:
        axis.set_ticks(positions[::stride])
    return stride > 1
