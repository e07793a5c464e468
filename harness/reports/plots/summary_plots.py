"""Figures of a summary: a row for each setting, gap against time, and critical differences."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
lazy import scikit_posthocs

from harness.reports import captions, layout
from harness.reports.aggregation import (
    INSTANCE_INDEX,
    IS_COMMON,
    SETTING_INDEX,
    VALUE,
    pivot_settings,
)
from harness.reports.comparison.summary import SECONDS, Summary
from harness.reports.layout import PANEL, Drawing
from harness.reports.plots import marks
from harness.reports.plots.grid_plots import ZERO_GAP_LIMITS
from harness.reports.plots.marks import SERIES
from harness.reports.statistics import ALPHA, compare_ranks
from harness.reports.style import (
    COLORS,
    SeriesStyle,
    format_axis,
    get_column_title,
    get_line_height,
    get_series_style,
    wrap_text,
)

_MAX_ROWS = 30  # settings, in a figure that gives each a row
_MAX_DOTS = 60  # in a row; more would merge into its line
_MIN_RANKED_INSTANCES = 5  # on fewer, hardly any difference of ranks can be significant


def _get_styles(summary: Summary, settings: Any) -> list[SeriesStyle]:
    return [get_series_style(summary.results.settings.style_indices[index]) for index in settings]


def _get_labels(table: pd.DataFrame) -> list[str]:
    return list(map(captions.append_unsolved, table["setting"], table["unsolved"], strict=True))


def _add_scope(summary: Summary, drawing: Drawing, drawn_count: int) -> Drawing:
    """Add the summary's scope to a drawing's caption, and any warning to its figure."""
    marks.add_warnings(drawing.figure, [summary.results.describe_missing_runs()])
    sentences = [drawing.caption, *summary.describe_means(), *summary.describe_scope(drawn_count)]
    drawing.caption = captions.join_sentences(sentences)
    return drawing


def draw_by_setting(summary: Summary) -> Drawing:
    """Draw a row for each setting, with its gaps on the left and its times on the right."""
    gap = summary.results.gap_column
    rows = summary.table[summary.table.index.isin(summary.choose_settings(_MAX_ROWS))]
    styles = _get_styles(summary, rows.index)
    measures = {gap: summary.gaps} | {f"seconds{cpu}": each for cpu, each in summary.times.items()}

    figure = layout.create_figure(height=1.4)
    panels = figure.subplots(1, len(measures), sharey=True)
    table = rows[["setting", "instances", "unsolved"]].copy()
    for axes, (name, observations) in zip(panels, measures.items(), strict=True):
        values = observations[
            observations[IS_COMMON] & observations[SETTING_INDEX].isin(rows.index)
        ]
        values = values.assign(**{SERIES: rows.index.get_indexer(pd.Index(values[SETTING_INDEX]))})
        ranges = values.groupby(SERIES)[VALUE].agg(least="min", mean="mean", greatest="max")
        ranges = ranges.reindex(range(len(rows)))
        colors = [style.color for style in styles]
        axes.hlines(ranges.index, ranges["least"], ranges["greatest"], colors, alpha=0.5)
        if 0 < len(values) <= _MAX_DOTS * len(rows):
            marks.draw_points(axes, values, VALUE, SERIES, styles, s=16, alpha=0.6)
        sns.scatterplot(x=ranges["mean"], y=ranges.index, marker="|", s=90, c="k", lw=1.5, ax=axes)
        for row in ranges.index[ranges["mean"].isna()]:
            position = {"transform": axes.get_yaxis_transform(), "ha": "center", "va": "center"}
            axes.text(0.5, row, "no value", **position)

        axes.set(xlabel=wrap_text(get_column_title(name).replace("seconds", "time (s)")), ylabel="")
        format_axis(axes.xaxis, name == gap, log=name != gap and ranges["least"].min() > 0)
        table = table.join(ranges.set_axis(rows.index).add_suffix(f"_{name}"))

    if not table[f"greatest_{gap}"].any():
        panels[0].set_xlim(*ZERO_GAP_LIMITS)
    layout.label_y_categories(panels, _get_labels(rows))
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    layout.add_legend(figure, [])
    caption = "A bar is a setting's mean, a line its range, and any dot one instance."
    drawing = Drawing("Gap and time by setting", figure, table, caption)
    return _add_scope(summary, drawing, len(rows))


def draw_gap_against_time(summary: Summary) -> Drawing:
    """Draw a point for each setting at its time and its mean gap, and join the Pareto front."""
    gap = f"mean_{summary.results.gap_column}"
    rows = summary.table.assign(on_front=summary.on_front).loc[summary.choose_settings(len(COLORS))]
    styles = _get_styles(summary, rows.index)
    times = {SECONDS + suffix: panel for panel, suffix in enumerate(summary.times)}
    points = rows.assign(**{SERIES: np.arange(len(rows))})
    points = points.melt([SERIES, gap, "unsolved", "on_front"], list(times), PANEL, VALUE)
    points[PANEL] = points[PANEL].map(times)

    grid = layout.create_facets(points, [suffix.removeprefix(" on ") for suffix in summary.times])
    for axes, panel in layout.iter_panels(grid):
        front = panel[panel["on_front"]].sort_values(VALUE)
        axes.step(front[VALUE], front[gap].cummin(), where="post", color="0.6", lw=0.8, zorder=1)
        marks.draw_points(axes, panel, VALUE, gap, styles, s=40)
        marks.mark_unsolved(axes, panel[panel[gap].notna()], VALUE, gap, "unsolved", styles)
    if not points[gap].any():
        axes.set_ylim(*ZERO_GAP_LIMITS)
    format_axis(axes.xaxis, log=points[VALUE].min() > 0)
    format_axis(axes.yaxis, percent=True)
    gap_title = get_column_title(summary.results.gap_column)
    grid.set_axis_labels("time (s), shifted geometric mean", f"mean {gap_title}")
    layout.add_legend(grid.figure, _get_labels(rows))

    caption = "Each point is a setting, and the grey line joins the Pareto front."
    drawing = Drawing("Gap against time", grid.figure, rows, caption)
    return _add_scope(summary, drawing, len(rows))


def can_rank(summary: Summary) -> bool:
    """Return whether three or more settings have solved enough instances for Friedman's test."""
    gaps = summary.gaps[summary.gaps[IS_COMMON]]
    instance_count = gaps[INSTANCE_INDEX].nunique()
    return gaps[SETTING_INDEX].nunique() >= 3 and instance_count >= _MIN_RANKED_INSTANCES


def draw_critical_difference(summary: Summary) -> Drawing:
    """Draw the mean ranks of the settings' costs as in Demšar (2006), with Friedman's test."""
    settings = summary.choose_settings(_MAX_ROWS)
    gaps = summary.gaps[summary.gaps[IS_COMMON] & summary.gaps[SETTING_INDEX].isin(settings)]
    matrix = pivot_settings(gaps)
    comparison = compare_ranks(matrix)
    ranks = comparison.mean_ranks.sort_values(kind="stable")
    rows = summary.table.loc[ranks.index, ["setting", "instances", "unsolved"]]
    # A post-hoc test counts only if Friedman's test has found some difference.
    p_values = comparison.pair_p_values.clip(lower=0 if comparison.p_value < ALPHA else 1)

    figure = layout.create_figure(height=1.2)
    axes = figure.subplots()
    artists = scikit_posthocs.critical_difference_diagram(
        ranks,
        p_values,
        alpha=ALPHA,
        ax=axes,
        left_only=True,
        text_h_margin=ranks.iloc[0] - 0.7,
        elbow_props={"color": "0.4", "linewidth": 0.7},
        marker_props={"s": 12, "clip_on": False},
        crossbar_props={"linewidth": 2.2},
    )
    # The labels become tick labels, for which the layout makes room.
    heights = [text.get_position()[1] for text in artists["labels"]]
    for text in artists["labels"]:
        text.remove()
    labels = [f"{label}: {rank:.2f}" for label, rank in zip(_get_labels(rows), ranks, strict=True)]
    layout.label_y_categories([axes], labels[::-1], start=heights[-1])
    figure.set_figheight(figure.get_figheight() * (0.5 - heights[-1]) / len(labels) - 0.3)
    layout.extend_figure(figure, 2 * get_line_height())
    axes.set(xlim=(0.7, len(ranks) + 0.3), ylim=(heights[-1] - 0.5, 0))
    axes.set_xticks(np.arange(1, len(ranks) + 1))
    axes.set_xlabel(f"mean rank (CD = {comparison.critical_difference:.2f})")
    axes.xaxis.set_label_position("top")
    axes.yaxis.set_visible(True)
    axes.tick_params(axis="y", length=0)
    axes.spines["top"].set_visible(True)
    axes.grid(False)

    table = rows.assign(
        mean_rank=ranks,
        friedman_p=comparison.p_value,
        critical_difference=comparison.critical_difference,
    )
    caption = (
        f"Mean ranks by cost, where 1 is best. Friedman's test gives p = {comparison.p_value:.2g}. "
        f"A bar joins settings that do not differ at the {ALPHA:.0%} level, by that test or by "
        "Nemenyi's, whose critical difference is CD."
    )
    drawing = Drawing("Critical-difference diagram", figure, table, caption)
    return _add_scope(summary, drawing, len(settings))
