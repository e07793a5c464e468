"""The kinds of plot that compare settings in one measure: `profile`, `ecdf` and `versus`."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns

from harness.base.errors import InputError
from harness.reports import aggregation, captions, layout, measures
from harness.reports.aggregation import INSTANCE_INDEX, SETTING_INDEX, VALUE, pivot_settings
from harness.reports.comparison.summary import Summary, get_signed_costs
from harness.reports.grouping import number_groups
from harness.reports.layout import Drawing
from harness.reports.plots import marks
from harness.reports.plots.grid_plots import MAX_SCATTER_POINTS, NothingToDrawError
from harness.reports.plots.marks import SERIES
from harness.reports.plots.plot_data import PlotData, validate_size
from harness.reports.style import (
    COLORS,
    FRACTION_COLUMNS,
    format_axis,
    get_column_title,
    get_series_style,
    wrap_text,
)

_MAX_STEPS = 500  # of one curve; more would not show
_MARKERS_PER_CURVE = 8
_MAX_LINEAR_FACTOR = 5  # the largest factor that a profile shows on a linear axis
_MIN_SECONDS = 1e-9  # a time of 0 would make every other time's ratio infinite
_X = "step position"
_FRACTION = "fraction of instances"
_FIRST, _SECOND = "first value", "second value"


class ComparisonPlot:
    """One measure of several settings, on the feasible instances that all of them have run on.

    Args:
        data: The plot and its runs.
        summary: The comparison of those runs, if it has been computed already.
    """

    def __init__(self, data: PlotData, summary: Summary | None = None) -> None:
        self.data = data
        self.plot = plot = data.plot
        results = data.results
        self.summary = summary or Summary(results, results.frame.loc[data.runs.index])
        runs = data.runs.loc[self.summary.runs.index]
        values = aggregation.get_valid_values(runs, plot.measure)
        if values.isna().all():
            raise NothingToDrawError("No instance has runs of all settings, and a value.")
        if plot.kind == "profile" and plot.measure == "cost":
            values = get_signed_costs(runs)
        elif plot.kind == "profile" and plot.measure.endswith("seconds"):
            values = values.clip(lower=_MIN_SECONDS)
        self.observations = aggregation.average_replicates(runs, values, data.keys)

        self.settings = data.chosen_settings or self.summary.choose_settings(len(COLORS))
        if plot.kind == "versus" and not data.chosen_settings:
            self.settings = list(self.summary.table.index[:2].sort_values())
        for setting in self.settings:
            if setting not in self.summary.table.index:
                label = results.settings.labels[setting]
                raise InputError(f"the filter selects no run of {label}. Loosen it.")
        validate_size(colours=len(self.settings))
        self.labels = [results.settings.labels[setting] for setting in self.settings]
        self.is_percent = plot.measure in FRACTION_COLUMNS and plot.kind != "profile"

    def draw(self) -> Drawing:
        """Draw the plot, or raise NothingToDrawError."""
        plot = self.plot
        draw_kind = self._draw_versus if plot.kind == "versus" else self._draw_curves
        grid, table, title, sentences = draw_kind()
        is_default = not self.data.chosen_settings and plot.kind != "versus"
        sentences.append(captions.describe_gap(plot.measure))
        sentences += self.summary.describe_scope(len(self.settings) if is_default else None)
        sentences.append(self.data.describe_selection())
        marks.add_warnings(grid.figure, [self.data.results.describe_missing_runs()], plot.title)
        caption = captions.join_sentences(sentences)
        return Drawing(plot.title or title, grid.figure, table, caption)

    def _label_axes(self, grid: sns.FacetGrid, xlabel: str, ylabel: str) -> None:
        labels = (self.plot.xlabel or xlabel, self.plot.ylabel or ylabel)
        grid.set_axis_labels(*map(wrap_text, labels))

    def _compute_steps(self) -> pd.DataFrame:
        """Return the steps of each panel's and setting's curve, with its counts of instances."""
        keys = self.data.panel_keys
        panels = number_groups(self.observations, keys)
        curves = []
        for _, panel in self.observations.groupby(panels):
            setting_counts = panel[SETTING_INDEX].groupby(panel[INSTANCE_INDEX]).transform("size")
            matrix = pivot_settings(panel[setting_counts == setting_counts.max()])
            values = matrix.to_numpy()
            if self.plot.kind == "profile":
                values = measures.compute_performance_ratios(values)
            for index, setting in enumerate(self.settings):
                if setting not in matrix:
                    continue
                column = values[:, matrix.columns.get_loc(setting)]
                x, fractions = measures.compute_ecdf(column)
                indices = np.unique(np.linspace(0, len(x) - 1, min(len(x), _MAX_STEPS)).astype(int))
                curve = pd.DataFrame({_X: x[indices], _FRACTION: fractions[indices]})
                if curve.empty:  # the setting still gets a row
                    curve = pd.DataFrame({_X: [np.nan], _FRACTION: [0.0]})
                unsolved_count = int(matrix[setting].isna().sum())
                constants = {
                    **{key: panel[key].iloc[0] for key in keys},
                    SERIES: index,
                    "instances": len(matrix),
                    "unsolved": unsolved_count,
                    "without_factor": int((~np.isfinite(column)).sum()) - unsolved_count,
                }
                curves.append(curve.assign(**constants))
        return pd.concat(curves, ignore_index=True)

    def _draw_curves(self) -> tuple[sns.FacetGrid, pd.DataFrame, str, list[str]]:
        plot = self.plot
        is_profile = plot.kind == "profile"
        steps = self._compute_steps()
        low, high = steps[_X].min(), steps[_X].max()
        is_log = bool(plot.logx or (is_profile and high > _MAX_LINEAR_FACTOR))
        if is_log and not low > 0:
            raise InputError(f"{plot.measure} reaches 0, which a log axis lacks. Remove logx.")
        # Each curve goes on a little, so that its last step shows.
        end = high * (high / low) ** 0.06 if is_log else high + 0.06 * (high - low or 0.1)

        settings = self.data.results.settings
        styles = [get_series_style(settings.style_indices[index]) for index in self.settings]
        grid = self.data.create_facets(steps)
        for axes, panel in layout.iter_panels(grid):
            curves = panel.fillna({_X: low}).groupby(SERIES)
            starts = curves.head(1).assign(**{_FRACTION: 0.0})
            lines = pd.concat([starts, curves.head(_MAX_STEPS), curves.tail(1).assign(**{_X: end})])
            markers = slice(1, -1, int(curves.size().max()) // _MARKERS_PER_CURVE + 1)
            options: Any = {"drawstyle": "steps-post", "markevery": markers}
            marks.draw_lines(axes, lines, _X, _FRACTION, styles, **options)
        axes.set_ylim(-0.03, 1.03)
        format_axis(axes.xaxis, self.is_percent, is_log)
        format_axis(axes.yaxis, percent=True)

        measure = get_column_title(plot.measure)
        counts = (
            steps.drop_duplicates([layout.PANEL, SERIES]).groupby(SERIES).sum(numeric_only=True)
        )
        unsolved_counts = counts["unsolved"].reindex(range(len(styles)), fill_value=0)
        labels = map(captions.append_unsolved, self.labels, unsolved_counts, strict=True)
        layout.add_legend(grid.figure, list(labels))

        table = steps[self.data.panel_keys].assign(setting=np.array(self.labels)[steps[SERIES]])
        table["factor" if is_profile else plot.measure] = steps[_X]
        table = table.assign(share=steps[_FRACTION]).join(steps[["instances", "unsolved"]])
        scope = f"The fraction of {counts['instances'].max():,} instance(s) on which a setting"
        if not is_profile:
            self._label_axes(grid, measure, _FRACTION)
            return grid, table, f"Distribution of {measure}", [f"{scope} is at or below a value."]

        measure = measure.removesuffix(" (s)")
        self._label_axes(grid, f"factor of the best {measure}", _FRACTION)
        table["without_factor"] = steps["without_factor"]
        sentences = [f"{scope} is within a factor of the best {measure} of all compared settings."]
        if count := counts["without_factor"].sum():
            sentences.append(
                f"{count:,} result(s) have no factor, since they or the best are 0, or the two "
                "differ in sign."
            )
        return grid, table, f"Performance profile for {measure}", sentences

    def _draw_versus(self) -> tuple[sns.FacetGrid, pd.DataFrame, str, list[str]]:
        plot, data = self.plot, self.data
        if len(self.settings) != 2 or any(map(data.results.is_setting_key, data.keys)):
            raise InputError("versus needs two settings, and only parameters of instances as keys.")
        first, second = (
            self.observations[self.observations[SETTING_INDEX] == setting].rename(
                columns={VALUE: name}
            )[[INSTANCE_INDEX, *data.keys, name]]
            for setting, name in zip(self.settings, (_FIRST, _SECOND), strict=True)
        )
        pairs = first.merge(second).sort_values(INSTANCE_INDEX, ignore_index=True)
        instance_count = len(pairs)
        pairs = pairs.sample(min(len(pairs), MAX_SCATTER_POINTS), random_state=0).sort_index()
        values = pairs[[_FIRST, _SECOND]]
        is_log = plot.logx or plot.logy
        low, high = values.min().min(), values.max().max()
        if is_log and not low > 0:
            raise InputError(f"{plot.measure} reaches 0, which a log axis lacks. Remove logx.")
        edge = high * (high / low) ** 0.08 if is_log else high + 0.08 * (high - low or 0.1)

        pairs[SERIES], labels, styles = data.assign_series(pairs)
        grid = data.create_facets(pairs)
        for axes, panel in layout.iter_panels(grid):
            axes.plot([low, edge], [low, edge], color="0.5", linewidth=0.8, zorder=1)
            marks.draw_points(axes, panel, _FIRST, _SECOND, styles, alpha=0.75)
            unsolved = panel[panel[[_FIRST, _SECOND]].isna().any(axis=1)][values.columns].fillna(
                edge
            )
            marks.draw_crosses(axes, unsolved[_FIRST], unsolved[_SECOND], "black")
        for axis in (axes.xaxis, axes.yaxis):
            format_axis(axis, self.is_percent, is_log)
        measure = get_column_title(plot.measure)
        self._label_axes(grid, *(f"{label}: {measure}" for label in self.labels))
        title = ", ".join(map(get_column_title, data.series_keys))
        layout.add_legend(grid.figure, labels if data.series_keys else [], title)

        names = data.results.select_runs(["instance"]).drop_duplicates(INSTANCE_INDEX)
        table = pairs[data.keys].copy()
        table["instance"] = pairs[INSTANCE_INDEX].map(names.set_index(INSTANCE_INDEX)["instance"])
        for label, column in zip(self.labels, values, strict=True):
            table[f"{label}: {plot.measure}"] = values[column]
        sentences = [f"Each point is one of {instance_count:,} instance(s)."]
        if values.isna().any(axis=None):
            sentences.append("A cross at the end of an axis is one that its setting did not solve.")
        return grid, table, " against ".join(reversed(self.labels)), sentences
