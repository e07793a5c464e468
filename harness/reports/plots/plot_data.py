"""The runs that a plot selects, and their assignment to series and panels."""

from itertools import product
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns

from harness.base.arrays import IntArray
from harness.base.errors import InputError
from harness.base.formatting import format_value
from harness.reports.aggregation import SETTING_INDEX, mixes_cpu_models
from harness.reports.config.plots import Plot, describe_excess
from harness.reports.data import RESULT_COLUMNS
from harness.reports.grouping import get_levels, number_groups
from harness.reports.layout import PANEL, create_facets
from harness.reports.results import GAP_REFERENCES, GridResults
from harness.reports.style import (
    COLORS,
    SeriesStyle,
    format_level,
    get_column_title,
    get_series_style,
)


class PlotData:
    """A plot's runs, with the columns that separate its series and its panels.

    Runs of different methods never share a point, and neither do times or time-limited results
    from different CPU models. If the plot's own keys would pool them, `method` is added to
    `series_keys` and `cpu` to `panel_keys`.

    Attributes:
        runs: The selected runs.
        x_is_measure: Whether the x of a scatter plot is a result, and so is averaged like its y.

    Raises:
        InputError: If a column, the filter or an entry of `settings` is invalid.
    """

    def __init__(self, results: GridResults, plot: Plot) -> None:
        self.results = results
        self.plot = plot
        runs = results.select_runs([*plot.keys, plot.measure, "method"], plot.filter)
        if not plot.is_count:
            results.validate_numeric(plot.measure)
        self.chosen_settings = [results.settings.find_setting(text) for text in plot.settings]
        if self.chosen_settings:
            runs = runs[runs[SETTING_INDEX].isin(self.chosen_settings)]
        self.runs = runs

        is_result = plot.x in (*RESULT_COLUMNS, *GAP_REFERENCES) or plot.x.startswith("metrics.")
        self.x_is_measure = plot.kind == "scatter" and is_result and runs[plot.x].dtype.kind in "fi"
        self.series_keys = [plot.hue] if plot.hue and plot.kind != "heatmap" else []
        self.panel_keys = [key for key in (plot.row, plot.col) if key]

        measures = [plot.measure, plot.x] if self.x_is_measure else [plot.measure]
        if "cpu" not in plot.keys and any(mixes_cpu_models(runs, name) for name in measures):
            self.panel_keys.append("cpu")
        if not plot.is_comparison and self.is_pooled("method"):
            (self.panel_keys if plot.kind == "heatmap" else self.series_keys).insert(0, "method")

    @property
    def keys(self) -> list[str]:
        """The columns that tell the plot's points apart."""
        own_keys = [key for key in self.plot.keys if key != self.plot.x or not self.x_is_measure]
        return list(dict.fromkeys([*own_keys, *self.series_keys, *self.panel_keys]))

    def is_pooled(self, column: str) -> bool:
        """Return whether a column varies among the runs of one point."""
        results, rows = self.results, self.runs.index
        if column in self.keys or not results.varies(column):
            return False
        groups = np.zeros(len(results.frame), np.int64)
        groups[rows] = number_groups(self.runs, self.keys)
        return results.varies(column, groups, rows)

    def create_facets(self, table: pd.DataFrame) -> sns.FacetGrid:
        """Add the column `PANEL` to a table of the plot's points, and return its empty panels."""
        keys = self.panel_keys
        table[PANEL], levels = get_levels(table, keys)
        column_count = None
        if self.plot.row and len(keys) == 2:  # a full matrix, even if some panels stay empty
            (rows, row_levels), (columns, column_levels) = (get_levels(table, [k]) for k in keys)
            column_count = len(column_levels)
            table[PANEL] = rows * column_count + columns
            levels = [(*row, *column) for row, column in product(row_levels, column_levels)]
        elif self.plot.row and len(keys) == 1:
            column_count = 1
        validate_size(panels=len(levels))

        titles = []
        for values in levels:
            parts = map(_format_panel_key, keys, values, strict=True)
            titles.append("\n".join(parts))
        return create_facets(table, titles, column_count)

    def assign_series(self, table: pd.DataFrame) -> tuple[IntArray, list[str], list[SeriesStyle]]:
        """Return the series index of each row of a table, and each series' label and style."""
        keys = self.series_keys
        indices, levels = get_levels(table, keys)
        validate_size(colours=len(levels))
        labels = []
        for values in levels:
            pairs = zip(keys, values, strict=True)
            labels.append(", ".join(format_level(*pair) for pair in pairs))
        return indices, labels, self._get_styles(levels)

    def _get_styles(self, levels: list[tuple[Any, ...]]) -> list[SeriesStyle]:
        """Return the style of each level, which does not depend on the plot's filter if possible.

        A level that stands for one setting has that setting's style.
        """
        results = self.results
        settings = results.settings
        if len(self.series_keys) != 1 or self.series_keys == ["instance"]:
            return list(map(get_series_style, range(len(levels))))

        (key,) = self.series_keys
        row_levels, all_levels = get_levels(results.frame, [key])
        if len(all_levels) == len(settings.labels) and not results.varies(key, settings.indices):
            setting_by_level = np.empty(len(all_levels), int)
            setting_by_level[row_levels] = settings.indices
            indices = setting_by_level[[all_levels.index(level) for level in levels]]
            return [get_series_style(settings.style_indices[index]) for index in indices]
        if len(all_levels) <= len(COLORS):
            return [get_series_style(all_levels.index(level)) for level in levels]

        styles = list(map(get_series_style, range(len(levels))))
        if len(levels) > len(COLORS) and results.frame[key].dtype.kind in "fi":
            gradient = sns.color_palette(mpl.rcParams["image.cmap"], len(levels))
            styles = [style._replace(color=c) for style, c in zip(styles, gradient, strict=True)]
        return styles

    def describe_selection(self) -> str:
        """Say which runs the plot's filter selects, or return "" if it has none."""
        condition = self.plot.filter
        if isinstance(condition, dict):
            condition = ", ".join(f"{key} = {format_value(v)}" for key, v in condition.items())
        return f"Only runs with {condition} are selected." if condition else ""


def validate_size(panels: int = 1, colours: int = 1, boxes: int = 0) -> None:
    """Raise InputError if a figure would have too many parts to be read."""
    if message := describe_excess(panels, colours, boxes):
        raise InputError(message)


def _format_panel_key(key: str, value: Any) -> str:
    level = format_level(key, value)
    return level if key in ("method", "setting", "cpu") else f"{get_column_title(key)} = {level}"
