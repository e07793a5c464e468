"""Line, scatter and box plots and heat maps of a grid, with their captions and CSV tables."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.ticker import MaxNLocator

from harness.reports import aggregation, captions, layout
from harness.reports.aggregation import (
    FAILED_RUNS,
    HIGH,
    INSTANCE_INDEX,
    INSTANCES,
    IS_COMMON,
    LEFT_OUT,
    LOW,
    RUNS,
    TIMED_OUT,
    UNSOLVED,
    VALUE,
)
from harness.reports.data import is_numeric
from harness.reports.grouping import get_levels, number_groups
from harness.reports.layout import PANEL, Drawing
from harness.reports.plots import charts, marks
from harness.reports.plots.charts import DODGE_WIDTH, X, Y
from harness.reports.plots.grid_captions import describe_points
from harness.reports.plots.marks import SERIES
from harness.reports.plots.plot_data import PlotData, validate_size
from harness.reports.results import GAP_REFERENCES
from harness.reports.style import (
    FRACTION_COLUMNS,
    format_axis,
    format_level,
    get_column_title,
    wrap_text,
)

MAX_SCATTER_POINTS = 20_000  # a scatter plot of more shows a sample
ZERO_GAP_LIMITS = (-0.0005, 0.01)  # of an axis on which every gap is 0
_MAX_TICKED_VALUES = 10
_QUANTILES = {"least": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "greatest": 1.0}
_CSV_NAMES = {
    LOW: "low",
    HIGH: "high",
    INSTANCES: "instances",
    UNSOLVED: "unsolved",
    RUNS: "runs",
    LEFT_OUT: "left out",
    TIMED_OUT: "cut short",
}


class NothingToDrawError(Exception):
    """No selected run has a value that the plot can show. The message says why."""


class GridPlot:
    """One plot of a measure over a grid's parameters.

    Attributes:
        observations: The results by instance and setting that the plot rests on.
        points: A row for each point, box or cell that has a run, even if it has no value.
    """

    def __init__(self, data: PlotData) -> None:
        self.data = data
        self.plot = plot = data.plot
        self.has_categories = plot.kind in ("box", "heatmap") or not is_numeric(data.runs[plot.x])
        self.is_percent = plot.measure in FRACTION_COLUMNS and not plot.is_count

        runs = data.runs
        if not self.has_categories and not data.x_is_measure:
            runs = runs[runs[plot.x].notna()]
        self.runs = runs
        if plot.is_count:
            values = runs[plot.measure].notna().astype(float).replace(0.0, np.nan)
        else:
            values = aggregation.get_valid_values(runs, plot.measure)
        averaged = [plot.x] if data.x_is_measure else []
        observations = aggregation.average_replicates(runs, values, data.keys, averaged)

        if plot.kind == "scatter" or plot.is_count:  # nothing is averaged over instances
            self.observations = observations.assign(**{IS_COMMON: observations[VALUE].notna()})
        else:
            class_keys = [key for key in data.keys if not data.results.is_setting_key(key)]
            self.observations = aggregation.mark_common(observations, class_keys)
        order = list(dict.fromkeys([plot.x, *data.keys]))
        self.points = self._aggregate().sort_values(order, kind="stable", ignore_index=True)

    def _aggregate(self) -> pd.DataFrame:
        plot, keys, observations = self.plot, self.data.keys, self.observations
        if plot.kind == "scatter":
            points = observations.assign(**{UNSOLVED: observations[VALUE].isna().astype(int)})
            return points.sample(min(len(points), MAX_SCATTER_POINTS), random_state=0).sort_index()
        if plot.kind != "box":
            return aggregation.aggregate(observations, keys, plot.aggregate, plot.spread)

        points = aggregation.aggregate(observations, keys)
        validate_size(boxes=len(points))
        values = aggregation.get_instance_values(observations, keys)
        boxes = values[VALUE].groupby(number_groups(values, keys))
        for name, fraction in _QUANTILES.items():
            points[f"{name} of {plot.measure}"] = boxes.quantile(fraction)
        return points.assign(**{VALUE: boxes.median()})

    def draw(self) -> Drawing:
        """Draw the plot, or raise NothingToDrawError."""
        plot, points = self.plot, self.points
        caption = list(describe_points(self.data, self.observations, points, self.has_categories))
        table = self._get_csv_table()
        off_scale_count = self._set_coordinates()
        if points[Y].isna().all() or points[VALUE].isna().all():
            reason = ["A log axis cannot show 0. Remove it."] if off_scale_count else caption
            raise NothingToDrawError(captions.join_sentences(reason))

        grid = self._draw_heat_map() if plot.kind == "heatmap" else self._draw_series()
        ylabel = get_column_title(plot.y) if plot.kind == "heatmap" else self._get_measure_title()
        labels = (plot.xlabel or get_column_title(plot.x), plot.ylabel or ylabel)
        grid.set_axis_labels(*map(wrap_text, labels))

        failed_count = int(self.observations[FAILED_RUNS].sum())
        warnings = [captions.describe_failed(failed_count, len(self.runs))]
        if off_scale_count:
            warnings.append(f"{off_scale_count:,} value(s) of 0 or less are off the log axis.")
            caption.append(warnings[-1])
        warnings.append(self.data.results.describe_missing_runs())
        marks.add_warnings(grid.figure, warnings, plot.title)
        return Drawing(self.title, grid.figure, table, captions.join_sentences(caption))

    @property
    def title(self) -> str:
        """The plot's own title, or else one that names its measure and its keys."""
        keys = ", ".join(map(get_column_title, dict.fromkeys([self.plot.x, *self.data.keys])))
        measure = get_column_title(self.plot.measure)
        return self.plot.title or f"{measure[0].upper()}{measure[1:]} by {keys}"

    def _set_coordinates(self) -> int:
        """Add `X` and `Y` to the points, and return how many of them a log axis cannot show."""
        plot, points = self.plot, self.points
        self._x_levels: list[Any] = []
        if self.has_categories:
            points[X], self._x_levels = get_levels(points, [plot.x])
        else:
            points[X] = points[plot.x].astype(float)
        points[Y] = points[VALUE]

        is_off_scale = pd.Series(False, points.index)
        if plot.logx and not self.has_categories:
            is_off_scale |= points[X] <= 0
        if plot.logy:
            is_off_scale |= points[Y] <= 0
        points[Y] = points[Y].mask(is_off_scale)
        return int(is_off_scale.sum())

    def _draw_series(self) -> sns.FacetGrid:
        plot, points = self.plot, self.points
        points[SERIES], labels, styles = self.data.assign_series(points)
        dodge = self.has_categories and points.groupby(X)[SERIES].nunique().max() > 1
        categories = points[X]
        if dodge:
            points[X] = categories + DODGE_WIDTH * ((points[SERIES] + 0.5) / len(styles) - 0.5)

        grid = self.data.create_facets(points)
        is_parameter = not self.has_categories and plot.x in self.data.results.axes
        may_lack_points = is_parameter and self.data.results.missing_count > 0
        if plot.kind == "box":
            values = aggregation.get_instance_values(self.observations, self.data.keys)
            positions = points[[*self.data.keys, SERIES, PANEL]].assign(**{X: categories})
            values = values.merge(positions).dropna(subset=VALUE)
        for axes, panel in layout.iter_panels(grid):
            if plot.kind == "box":
                boxes = values[values[PANEL] == panel[PANEL].iloc[0]]
                charts.draw_box_panel(axes, boxes, styles, len(self._x_levels), dodge)
            elif plot.kind == "scatter":
                marks.draw_points(axes, panel, X, Y, styles, alpha=0.75)
            else:
                lines = marks.insert_breaks(panel, X) if may_lack_points else panel
                charts.draw_line_panel(axes, lines, styles, is_joined=not self.has_categories)
            if not plot.is_count:
                on_scale = panel[panel[Y].notna() | panel[VALUE].isna()]
                marks.mark_unsolved(axes, on_scale, X, Y, FAILED_RUNS, styles)

        self._format_axes(list(grid.axes.flat))
        labels = list(map(captions.append_unsolved, labels, self._count_unsolved(), strict=False))
        title = ", ".join(get_column_title(key) for key in self.data.series_keys)
        layout.add_legend(grid.figure, labels if self.data.series_keys else [], title)
        return grid

    def _count_unsolved(self) -> list[int]:
        """Return the number of instances that a setting of each series has not solved."""
        series, levels = get_levels(self.observations, self.data.series_keys)
        is_unsolved = self.observations[VALUE].isna().to_numpy()
        counts = self.observations[INSTANCE_INDEX][is_unsolved].groupby(series[is_unsolved])
        return counts.nunique().reindex(range(len(levels)), fill_value=0).tolist()

    def _format_axes(self, panels: list[Any]) -> None:
        """Set the scales, the limits and the ticks, which all panels share."""
        plot, points = self.plot, self.points
        axes = panels[0]
        if plot.measure in GAP_REFERENCES and max(each.dataLim.y1 for each in panels) <= 0:
            axes.set_ylim(*ZERO_GAP_LIMITS)
        format_axis(axes.yaxis, self.is_percent, plot.logy)
        marks.reserve_cross_strip(panels)

        if self.has_categories:
            labels = [format_level(plot.x, value) for (value,) in self._x_levels]
            layout.label_x_categories(panels, labels)
            axes.set_xlim(-0.6, len(labels) - 0.4)
            return
        format_axis(axes.xaxis, plot.x in FRACTION_COLUMNS, plot.logx)
        values = np.unique(points[X][points[X] > 0 if plot.logx else points[X].notna()])
        positions = np.log(values) if plot.logx else values
        is_sparse = plot.kind == "line" and 1 < len(values) <= _MAX_TICKED_VALUES
        if is_sparse and np.diff(positions).min() * _MAX_TICKED_VALUES >= np.ptp(positions):
            axes.set_xticks(values)
        elif not plot.logx and (values % 1 == 0).all():
            locator = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
            axes.xaxis.set_major_locator(locator)

    def _draw_heat_map(self) -> sns.FacetGrid:
        plot, points = self.plot, self.points
        points[Y], y_levels = get_levels(points, [plot.y])
        grid = self.data.create_facets(points)
        figure, panels = grid.figure, list(grid.axes.flat)
        x_labels = [format_level(plot.x, value) for (value,) in self._x_levels]
        y_labels = [format_level(plot.y, value) for (value,) in y_levels]

        layout.label_y_categories(panels, y_labels, start=0.5)
        spec = panels[0].get_gridspec()
        width = figure.get_figwidth() - layout.measure_y_axis(panels[0])
        cell_width = width / spec.ncols / len(x_labels)
        cell_height = (figure.get_figheight() - 0.6) / spec.nrows / len(y_labels)
        texts = [label.get_text() for label in panels[0].get_yticklabels()]
        ticks = panels[0].get_yticks()

        size = (cell_width, cell_height)
        number_format = charts.choose_number_format(points[VALUE], self.is_percent, size)
        limits = (points[VALUE].min(), points[VALUE].max())
        for axes, panel in layout.iter_panels(grid):
            shape = (len(y_labels), len(x_labels))
            charts.draw_heat_map_panel(axes, panel, shape, limits, number_format)
        panels[0].set_yticks(ticks, texts)
        layout.label_x_categories(panels, x_labels, start=0.5)

        mesh = next(axes.collections[0] for axes in panels if axes.collections)
        label = self._get_measure_title()
        layout.extend_figure(figure, 0.6)
        inch = 1 / figure.get_figheight()
        geometry = {"location": "top", "aspect": 20, "fraction": 0.15 * inch, "pad": 0.08 * inch}
        colorbar = figure.colorbar(mesh, ax=panels, label=label, **geometry)
        format_axis(colorbar.ax.xaxis, self.is_percent)
        return grid

    def _get_measure_title(self) -> str:
        plot = self.plot
        title = get_column_title(plot.measure)
        if plot.is_count:
            return f"instances with {title}"
        is_aggregated = plot.kind in ("line", "heatmap") and self.points[RUNS].max() > 1
        return f"{plot.aggregate} {title}" if is_aggregated else title

    def _get_csv_table(self) -> pd.DataFrame:
        """Return the points under their public names, which give way to a var of the same name."""
        plot, points = self.plot, self.points
        keys = list(dict.fromkeys([plot.x, *self.data.keys]))
        if plot.kind == "box":
            names = {f"{name} of {plot.measure}": name for name in _QUANTILES}
            if plot.measure in GAP_REFERENCES:
                names = {name: name for name in names}
        else:
            is_taken = plot.measure in keys
            names = {VALUE: f"{plot.aggregate} {plot.measure}" if is_taken else plot.measure}
        names |= {column: name for column, name in _CSV_NAMES.items() if column in points}
        names = {
            column: f"{name} of {plot.measure}" if name in keys else name
            for column, name in names.items()
        }
        return points[[*keys, *names]].rename(columns=names)
