"""The figures of a worst-case search and of a tuning."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from harness.reports import captions, layout, study_text
from harness.reports.data import is_numeric
from harness.reports.grouping import get_levels
from harness.reports.layout import Drawing
from harness.reports.plots import marks
from harness.reports.plots.grid_plots import ZERO_GAP_LIMITS
from harness.reports.plots.marks import SERIES
from harness.reports.style import (
    COLORS,
    format_axis,
    format_cost,
    get_column_title,
    get_series_style,
    wrap_text,
)
from harness.store.launches.study_results import Tuning, WorstCase
from harness.store.queries.database import Database
from harness.store.queries.stored_plans import read_stored_plan

_MAX_PLANS = 3  # the worst cases whose plans get a figure each
_MAX_PANELS = 3  # that fit side by side
_MAX_TICKS = 12  # with more values than this, an axis chooses its own ticks
_PRODUCTION_COLOR = "#8fd3bf"
_SETUP_MARK_HEIGHT = 0.96  # of the panel, which is above the highest bar
_FAILURES = "failure count"


def draw_worst_cases(
    database: Database, grid: str, cases: list[WorstCase]
) -> Iterator[tuple[str, Drawing]]:
    """Yield, by name, a search's ratios, the plans of its worst few cases, and its progress.

    A case without a ratio is a cross in the first figure. If no case has a ratio, nothing is drawn.
    """
    worst_first = sorted(cases, key=lambda case: -(case.ratio or 0))
    with_ratio = [case for case in worst_first if case.ratio]
    if not with_ratio:
        return
    yield "worst-ratio", _draw_ratios(worst_first)
    for case in with_ratio[:_MAX_PLANS]:
        yield f"plans-{cases.index(case) + 1}", _draw_plans(database, grid, case)
    yield "progress", _draw_progress(worst_first)


def _describe_failures(cases: list[WorstCase]) -> Iterator[str]:
    """Say on how many instances the searches could not measure a ratio, and why."""
    if unsolved := sum(case.unsolved for case in cases):
        yield f"On {unsolved:,} instance(s) no plan was found, which is worse than any ratio."
    if failed := sum(case.failed for case in cases):
        yield f"{failed:,} instance(s) ended in an error."
    if unfinished := sum(case.unfinished for case in cases):
        yield f"{unfinished:,} part(s) of the search failed, and are missing."


def _draw_ratios(cases: list[WorstCase]) -> Drawing:
    """Draw a panel for each numeric axis, with a line for each combination of the other axes."""
    table = pd.DataFrame([{"periods": case.horizon, **case.axes} for case in cases])
    table = table.map(lambda value: str(value) if isinstance(value, list | dict) else value)
    varying = [key for key in table.columns if table[key].nunique(dropna=False) > 1]
    x_keys = [key for key in varying if is_numeric(table[key])][:_MAX_PANELS] or ["periods"]
    table["worst"] = np.array([case.ratio for case in cases], float)
    table["paper"] = np.array([case.paper_ratio for case in cases], float)
    table["left out"] = [case.unsolved + case.failed for case in cases]
    table["missing parts"] = [case.unfinished for case in cases]

    figure = layout.create_figure()
    (panels,) = figure.subplots(1, len(x_keys), sharey=True, squeeze=False)
    for axes, x in zip(panels, x_keys, strict=True):
        _draw_ratio_panel(axes, table, x, others=[key for key in varying if key != x])
    marks.reserve_cross_strip(list(panels))
    panels[0].set_ylabel(f"cost / {"other setting's cost" if cases[0].against else 'optimum'}")

    paper = Line2D([], [], color="grey", marker="o", ls=":", mfc="white")
    handles = {
        "worst found": Line2D([], [], color="grey", marker="o"),
        "the paper's instance: d = h = 1, f = T": paper,
    }
    layout.add_legend(figure, [], extra=handles)
    failures = list(_describe_failures(cases))
    marks.add_warnings(figure, failures)
    title = f"The worst ratio by {' and '.join(map(get_column_title, x_keys))}"
    return Drawing(title, figure, table, captions.join_sentences([study_text.NO_PROOF, *failures]))


def _draw_ratio_panel(axes: Axes, table: pd.DataFrame, x: str, others: list[str]) -> None:
    """Draw the worst ratio and the paper's along `x`, for each combination of the `others`."""
    data = table.sort_values(x, kind="stable")
    data[SERIES], levels = get_levels(data, others)
    data[_FAILURES] = data["left out"] + data["missing parts"]
    styles = [get_series_style(index)._replace(dashes="") for index in range(len(levels))]
    marks.draw_lines(axes, data, x, "worst", styles, legend=False)
    if data["paper"].notna().any():
        dotted = [style._replace(dashes=(1, 1.5)) for style in styles]
        options: Any = {"legend": False, "markerfacecolor": "white", "markeredgewidth": 0.8}
        marks.draw_lines(axes, data, x, "paper", dotted, **options)
    marks.mark_unsolved(axes, data, x, "worst", _FAILURES, styles)

    axes.set(xlabel=get_column_title(x), ylabel="")
    if data[x].nunique() <= _MAX_TICKS:
        axes.set_xticks(data[x].dropna().unique())
    if others and len(levels) <= len(COLORS):
        handles = [Line2D([], [], color=style.color, marker=style.marker) for style in styles]
        labels = [study_text.format_keys(dict(zip(others, each, strict=True))) for each in levels]
        axes.add_artist(Legend(axes, handles, list(map(wrap_text, labels))))


def _draw_plans(database: Database, grid: str, case: WorstCase) -> Drawing:
    """Draw the setting's plan for its worst instance, beside the plan it is measured against."""
    sides = ("the setting", "the other setting" if case.against else "the optimum")
    costs = (case.cost, case.reference_cost)

    figure = layout.create_figure(height=2.8)
    panels = figure.subplots(1, 2, sharey=True)
    tables = []
    for axes, run_id, side, cost in zip(panels, case.run_ids, sides, costs, strict=True):
        plan = pd.DataFrame(read_stored_plan(database, run_id, grid))
        handles = _draw_plan(axes, plan, title=f"{side}: cost {format_cost(cost)}")
        tables.append(plan.assign(plan=side))

    panels[0].set_ylabel("quantity")
    layout.add_legend(figure, [], extra=handles)
    marks.add_warnings(figure, _describe_failures([case]))
    title = study_text.format_case_title(case)
    caption = f"The worst instance found for {title}, with the ratio {case.ratio:.4f}."
    return Drawing("The two plans", figure, pd.concat(tables), caption)


def _draw_plan(axes: Axes, plan: pd.DataFrame, title: str) -> dict[str, Any]:
    """Draw production, demand and setups, summed over the items, and return their handles."""
    totals = plan.groupby("period")[["demand", "production", "setup"]].sum()
    axes.bar(totals.index, totals["production"], color=_PRODUCTION_COLOR, linewidth=0)
    (demand,) = axes.plot(totals.index, totals["demand"], "o", color="black", markersize=3)

    periods = totals.index[totals["setup"] > 0]
    heights = np.full(len(periods), _SETUP_MARK_HEIGHT)
    (setups,) = axes.plot(periods, heights, "vC1", ms=5, transform=axes.get_xaxis_transform())
    axes.set(title=title, xlabel="period", ymargin=0.15)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return {"production": Patch(color=_PRODUCTION_COLOR), "demand": demand, "setup": setups}


def _draw_progress(cases: list[WorstCase]) -> Drawing:
    """Draw the worst ratio so far against the evaluations, for as many cases as have a colour."""
    drawn = [case for case in cases if case.ratio][: len(COLORS)]
    labels, lines = [], []
    for index, case in enumerate(drawn):
        points = [*case.progress, (case.evaluations, case.progress[-1][1])]
        label = study_text.format_case_title(case)
        if len(cases) > 1 and case.axes:
            label = study_text.format_keys(case.axes)
        labels.append(captions.append_unsolved(label, case.unsolved + case.failed))
        line = pd.DataFrame(points, columns=["evaluations", "ratio"])
        lines.append(line.assign(setting=label, **{SERIES: index}))
    table = pd.concat(lines, ignore_index=True)

    figure = layout.create_figure()
    axes = figure.subplots()
    styles = list(map(get_series_style, range(len(drawn))))
    marks.draw_lines(axes, table, "evaluations", "ratio", styles, drawstyle="steps-post")
    axes.set_ylabel("worst ratio so far")
    format_axis(axes.xaxis, log=True)
    layout.add_legend(figure, labels)

    warnings = list(_describe_failures(cases))
    if len(drawn) < len(cases):
        warnings.append(f"Drawn are the worst {len(drawn)} of {len(cases):,} searches.")
    marks.add_warnings(figure, warnings)
    advice = "A line that still rises near its end suggests that a longer search would find more."
    caption = captions.join_sentences([advice, *warnings])
    table = table[["setting", "evaluations", "ratio"]]
    return Drawing("The progress of the search", figure, table, caption)


def draw_tuning(tuning: Tuning) -> Iterator[tuple[str, Drawing]]:
    """Yield, by name, the finalists' mean gap against their mean time, if any has a gap."""
    finalists = tuning.finalists
    if all(finalist.mean_gap is None for finalist in finalists):
        return
    fields = ["seconds", "mean_gap", "unsolved", "on_front", *study_text.get_rare_counts(tuning)]
    rows = [
        {"setting": f"{finalist.role}: {label}", **{key: getattr(finalist, key) for key in fields}}
        for finalist, label in zip(finalists, study_text.format_finalists(tuning), strict=True)
    ]
    table = pd.DataFrame(rows).astype({"seconds": float, "mean_gap": float})
    failure_counts = [finalist.unsolved + finalist.without_gap for finalist in finalists]
    data = table.assign(**{SERIES: np.arange(len(table)), _FAILURES: np.array(failure_counts)})

    figure = layout.create_figure()
    axes = figure.subplots()
    styles = list(map(get_series_style, range(len(table))))
    front = data[data["on_front"]]
    sns.lineplot(front, x="seconds", y="mean_gap", drawstyle="steps-post", color="0.6", ax=axes)
    marks.draw_points(axes, data, "seconds", "mean_gap", styles, s=45, zorder=3)
    marks.mark_unsolved(axes, data, "seconds", "mean_gap", _FAILURES, styles)
    axes.set(xlabel="mean time (s)", ylabel="mean gap")
    if not table["mean_gap"].any():
        axes.set_ylim(*ZERO_GAP_LIMITS)
    format_axis(axes.xaxis, log=True)
    format_axis(axes.yaxis, percent=True)
    marks.reserve_cross_strip([axes])
    labels = map(captions.append_unsolved, table["setting"], failure_counts, strict=True)
    layout.add_legend(figure, list(labels))

    run_count = len(finalists) * tuning.held_out
    failures = captions.describe_failed(sum(failure_counts), run_count)
    marks.add_warnings(figure, [failures])
    sentences = [
        f"The finalists on the {tuning.held_out:,} instances that were held out. The grey line "
        "joins those that no other beats in both gap and time.",
        failures,
        captions.describe_timed_out(sum(finalist.cut_short for finalist in finalists), run_count),
    ]
    caption = captions.join_sentences(sentences)
    yield "front", Drawing("The front of gap against time", figure, table, caption)
