"""The quality of each setting's incumbent over time."""

from typing import Any

import numpy as np
import pandas as pd

from harness.base.arrays import FloatArray
from harness.reports import aggregation, captions, layout, measures
from harness.reports.aggregation import INSTANCE_INDEX, SETTING_INDEX, VALUE
from harness.reports.comparison.summary import Summary
from harness.reports.data import TRACE
from harness.reports.layout import PANEL, Drawing
from harness.reports.measures import IncumbentTrace
from harness.reports.plots import marks
from harness.reports.plots.marks import SERIES
from harness.reports.results import BEST_COST
from harness.reports.style import COLORS, format_axis, get_series_style

PRIMAL_INTEGRAL_TEXT = (
    "The primal integral, in seconds, is the mean area under the primal gap, up to the longest "
    "time or time limit on each instance."
)
_MAX_STEPS = 400  # on one line; more would not show, and would only make the files larger
_LINEAR_THRESHOLD = 1e-4  # the gap below which the axis is linear, so that it can show 0
_INCUMBENTS = "incumbent trace"
_HORIZON = "horizon seconds"


class AnytimeRuns:
    """The runs of those settings of a summary that have a trace.

    Attributes:
        runs_by_cpu: The runs under "", or under " on MODEL" for each CPU model. It is empty if no
            run has a trace.
    """

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self.runs_by_cpu: dict[str, pd.DataFrame] = {}
        runs = summary.runs
        if TRACE not in runs or runs[TRACE].isna().all():
            return
        runs = runs[runs[SETTING_INDEX].isin(runs[SETTING_INDEX][runs[TRACE].notna()])]
        traces = [
            _read_trace(*run) for run in runs[["method", "cost", "seconds", TRACE]].to_numpy()
        ]
        durations = runs[["seconds", "time_limit"]].astype(float).max(axis=1).fillna(0)
        horizons = durations.groupby(runs[INSTANCE_INDEX]).transform("max")
        runs = runs.assign(**{_INCUMBENTS: pd.Series(traces, runs.index), _HORIZON: horizons})
        self.runs_by_cpu = dict(aggregation.split_by_cpu_model(runs, "seconds"))

    def compute_integrals(self) -> pd.DataFrame:
        """Return each setting's mean primal integral, with a column for each CPU model."""
        columns = {}
        for suffix, runs in self.runs_by_cpu.items():
            arguments = runs[[_INCUMBENTS, BEST_COST, _HORIZON]].itertuples(index=False)
            integrals = [measures.compute_primal_integral(*each) for each in arguments]
            observations = aggregation.average_replicates(runs, pd.Series(integrals, runs.index))
            means = aggregation.aggregate(aggregation.mark_common(observations), [SETTING_INDEX])
            columns[f"primal_integral{suffix}"] = means.set_index(SETTING_INDEX)[VALUE]
        return pd.DataFrame(columns)

    def draw(self) -> Drawing:
        """Draw the best cost over time for a single run each, and else the mean primal gap."""
        summary = self._summary
        all_runs = pd.concat(self.runs_by_cpu.values())
        traced = summary.table.index[summary.table.index.isin(all_runs[SETTING_INDEX])]
        front_first = sorted(traced, key=lambda setting: not summary.on_front[setting])
        rows = summary.table.loc[sorted(front_first[: len(COLORS)])]
        is_single = len(all_runs) == len(traced)
        measure = "best_cost" if is_single else "mean_primal_gap"

        lines = []
        for panel, runs in enumerate(self.runs_by_cpu.values()):
            for setting, series in runs[runs[SETTING_INDEX].isin(rows.index)].groupby(
                SETTING_INDEX
            ):
                seconds, values = _compute_line(series, is_single)
                line = pd.DataFrame({"seconds": seconds, measure: values, PANEL: panel})
                lines.append(line.assign(**{SERIES: list(rows.index).index(setting)}))
        steps = pd.concat(lines, ignore_index=True)

        styles = [get_series_style(summary.results.settings.style_indices[i]) for i in rows.index]
        titles = [suffix.removeprefix(" on ") for suffix in self.runs_by_cpu]
        grid = layout.create_facets(steps, titles)
        for axes, data in layout.iter_panels(grid):
            marks.draw_lines(axes, data, "seconds", measure, styles, drawstyle="steps-post")
        format_axis(axes.xaxis, log=True)
        if not is_single:
            axes.set_yscale("symlog", linthresh=_LINEAR_THRESHOLD, linscale=0.5)
            axes.set_ylim(-_LINEAR_THRESHOLD / 10, 1.2)
        format_axis(axes.yaxis, percent=not is_single)
        grid.set_axis_labels("time (s)", "best cost" if is_single else "mean primal gap")
        labels = map(captions.append_unsolved, rows["setting"], rows["unsolved"], strict=True)
        layout.add_legend(grid.figure, list(labels))
        marks.add_warnings(grid.figure, [summary.results.describe_missing_runs()])

        table = rows[["setting", "unsolved"]].iloc[steps[SERIES]].reset_index(drop=True)
        table = table.join(steps[["seconds", measure]])
        if len(titles) > 1:
            table["cpu"] = np.array(titles)[steps[PANEL]]
        sentences = [
            "The cost of the incumbent."
            if is_single
            else f"The mean over {all_runs[INSTANCE_INDEX].nunique():,} instance(s) of the "
            "distance from the incumbent to the optimum or the best plan found, as a fraction of "
            "the larger of the two. A run without an incumbent counts as 100%.",
            f"Drawn are {len(rows)} of the {len(traced)} settings with a trace.",
            *summary.describe_scope(),
        ]
        caption = captions.join_sentences(sentences)
        return Drawing("Best cost over time", grid.figure, table, caption)


def _compute_line(runs: pd.DataFrame, is_single: bool) -> tuple[FloatArray, FloatArray]:
    """Return times, and at each the cost of a single run or the mean primal gap of several."""
    traces = runs[_INCUMBENTS]
    seconds = np.unique(
        np.concatenate([*(each.seconds for each in traces), [runs[_HORIZON].max()]])
    )
    seconds = np.append(seconds[: -1 : len(seconds) // _MAX_STEPS + 1], seconds[-1])
    costs = [trace.get_costs(seconds) for trace in traces]
    if is_single:
        return seconds, costs[0]
    gaps = pd.DataFrame(
        list(map(measures.compute_primal_gaps, costs, runs[BEST_COST], strict=True))
    )
    return seconds, gaps.groupby(runs[INSTANCE_INDEX].to_numpy()).mean().mean().to_numpy()


def _read_trace(method: str, cost: float, seconds: float, trace: Any) -> IncumbentTrace:
    """Return a run's incumbents. Without a trace, its only plan counts from its end."""
    if pd.isna(cost):
        return IncumbentTrace(np.empty(0), np.empty(0))
    if trace is None or method == "relax-and-fix":  # whose trace has windows, and no plans
        return IncumbentTrace(np.array([seconds]), np.array([cost]))
    durations, costs = np.stack(trace).T
    return IncumbentTrace(durations.cumsum(), costs)
