"""The caption of a plot over a grid's parameters: what a point is, and what it leaves out."""

from collections.abc import Iterator

import pandas as pd

from harness.base.errors import join_names
from harness.reports import captions
from harness.reports.aggregation import (
    FAILED_RUNS,
    INSTANCE_INDEX,
    INSTANCES,
    IS_COMMON,
    RUNS,
    SETTING_INDEX,
    TIMED_OUT,
    VALUE,
)
from harness.reports.data import FAILED
from harness.reports.plots.plot_data import PlotData

_SPREAD_TEXTS = {
    "sd": "one standard deviation either side of the mean",
    "ci": "the 95% confidence interval of the mean (Student's t)",
    "range": "the range",
}
_STATUS_TEXTS = {FAILED: "failed", "no_solution": "found no plan", "dead_end": "hit a dead end"}


def describe_points(
    data: PlotData, observations: pd.DataFrame, points: pd.DataFrame, has_categories: bool
) -> Iterator[str]:
    """Yield the sentences of a plot's caption, some of which may be empty.

    Args:
        data: The plot and its runs.
        observations: Their results by instance and setting.
        points: The rows that are drawn.
        has_categories: Whether the x axis has categories in place of a scale.
    """
    plot = data.plot
    if points[VALUE].notna().any():
        yield _describe_aggregation(data, observations, points)
    if plot.spread and points[INSTANCES].max() > 1:
        shapes = "Bars" if has_categories else "Bands"
        yield f"{shapes} show {_SPREAD_TEXTS[plot.spread]} over the instances."
    if (observations[RUNS] > 1).any():
        yield "Replicates are averaged within each instance."
    yield captions.describe_gap(plot.measure)

    is_excluded = observations[VALUE].notna() & ~observations[IS_COMMON]
    if count := observations[INSTANCE_INDEX][is_excluded].nunique():
        yield f"{count:,} instance(s) are left out, since not every setting solved them."
    run_count = int(observations[RUNS].sum() + observations[FAILED_RUNS].sum())
    if failed_count := int(observations[FAILED_RUNS].sum()):
        yield captions.describe_failed(failed_count, run_count)
        yield _describe_statuses(data.runs)
    yield captions.describe_timed_out(int(observations[TIMED_OUT].sum()), run_count)

    if absent := set(data.runs[SETTING_INDEX].unique()) - set(observations[SETTING_INDEX].unique()):
        labels = [f"({data.results.settings.labels[index]})" for index in sorted(absent)]
        yield f"Settings without {plot.x} are not drawn: {join_names(labels)}."
    elif count := len(data.runs) - run_count:
        yield f"{count:,} run(s) have no {plot.x}, and are not drawn."
    yield data.results.describe_missing_runs()
    yield data.describe_selection()


def _describe_aggregation(data: PlotData, observations: pd.DataFrame, points: pd.DataFrame) -> str:
    plot = data.plot
    if plot.kind == "scatter":
        is_sample = len(points) < len(observations)
        sample = f", a random {len(points):,} of {len(observations):,}" if is_sample else ""
        return f"Each point is one setting on one instance{sample}."

    counts = points[INSTANCES][points[INSTANCES] > 0]
    low, high = counts.min(), counts.max()
    instances = f"{high:,} instance(s)" if low == high else f"{low:,} to {high:,} instances"
    results = data.results
    axes = [*results.instance_axes, *results.setting_columns]
    pooled = [axis for axis in dict.fromkeys(axes) if data.is_pooled(axis)]
    over = f" over {', '.join(pooled)}" if pooled else ""
    if plot.kind == "box":
        return f"Each box shows the range, quartiles and median of {instances}{over}."

    mark = "cell" if plot.kind == "heatmap" else "point"
    if high == 1 and not pooled:
        return f"Each {mark} is one instance."
    return f"Each {mark} is the {plot.aggregate} of {instances}{over}."


def _describe_statuses(runs: pd.DataFrame) -> str:
    """Count the runs without a plan by their status, or return "" if all have a plan."""
    counts = runs["status"][runs["cost"].isna()].value_counts()
    parts = [
        f"{count:,} {_STATUS_TEXTS.get(str(status), f'ended as {status}')}"
        for status, count in counts.items()
        if count
    ]
    return f"Of the runs, {', '.join(parts)}." if parts else ""
