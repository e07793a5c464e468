"""The figures of a grid's report, each under the name that its files have."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from harness.base.errors import InputError
from harness.reports import aggregation
from harness.reports.comparison.summary import Summary
from harness.reports.config.plots import SETTING, Plot, Style
from harness.reports.layout import Drawing, lay_out
from harness.reports.plots import summary_plots
from harness.reports.plots.anytime import AnytimeRuns
from harness.reports.plots.comparison_plots import ComparisonPlot
from harness.reports.plots.default_plots import choose_default_plots, has_unlike_settings
from harness.reports.plots.grid_plots import GridPlot, NothingToDrawError
from harness.reports.plots.plot_data import PlotData
from harness.reports.results import GridResults
from harness.reports.style import apply_style


class FigureSpec(NamedTuple):
    """A figure that is not drawn yet.

    Attributes:
        name: The stem of its files' names.
        draw: Draws it, within `apply_style(style)`. It may raise InputError or NothingToDrawError.
    """

    name: str
    style: Style
    draw: Callable[[], Drawing]


def draw_figure(spec: FigureSpec) -> Figure:
    """Draw a figure for a caller, whose `savefig` keeps the style, and so embeds TrueType fonts."""
    with apply_style(spec.style):
        try:
            figure = spec.draw().figure
        except NothingToDrawError as reason:
            raise InputError(f"{spec.name}: nothing to draw. {reason}") from None
        lay_out(figure, spec.style.height)
    vars(figure)["savefig"] = partial(_save_with_style, figure, spec.style)
    return figure


def _save_with_style(figure: Figure, style: Style, *arguments: Any, **options: Any) -> None:
    with apply_style(style):
        Figure.savefig(figure, *arguments, **options)


class GridFigures:
    """Lists the figures of a grid."""

    def __init__(self, results: GridResults) -> None:
        self._results = results

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """The comparison of the settings, by the suffix of its files' names.

        There is one for each CPU model if time-limited runs come from several, and none if no
        feasible instance has runs of all settings.
        """
        results = self._results
        parts = list(aggregation.split_by_cpu_model(results.frame, "cost"))
        summaries = {
            f"-cpu{number}" if cpu else "": Summary(results, runs, cpu)
            for number, (cpu, runs) in enumerate(parts, 1)
        }
        return {suffix: summary for suffix, summary in summaries.items() if len(summary.runs)}

    def specify_plot(self, plot: Plot, number: int, summary: Summary | None = None) -> FigureSpec:
        """Return the figure of a plot, which is the grid's `number`-th, counted from 1."""
        results = self._results

        def draw() -> Drawing:
            data = PlotData(results, plot.rename_columns(results.column_aliases))
            return (ComparisonPlot(data, summary) if plot.is_comparison else GridPlot(data)).draw()

        return FigureSpec(plot.get_name(number), results.style.merge(plot.style), draw)

    def specify_by_setting(self, suffix: str) -> FigureSpec:
        """Return the figure with a row for each setting of one of the `summaries`."""
        draw = partial(summary_plots.draw_by_setting, self.summaries[suffix])
        return FigureSpec(f"by-setting{suffix}", self._results.style, draw)

    def specify_defaults(self) -> Iterator[FigureSpec]:
        """Yield the figures of a grid without `plots`."""
        results = self._results
        plots = choose_default_plots(results)
        if has_unlike_settings(results) and self.summaries:
            yield from map(self.specify_by_setting, self.summaries)
        elif not plots:
            plots = [Plot(kind="box", x=SETTING, y="cost")]
        for number, plot in enumerate(plots, 1):
            yield self.specify_plot(plot, number)

    def specify_comparisons(self) -> Iterator[FigureSpec]:
        """Yield the figures that go with the summaries."""
        style = self._results.style
        for suffix, summary in self.summaries.items():
            if summary.runs["cost"].isna().all():
                continue
            if len(summary.table) > 1:
                for name, measure in (("cost", "cost"), ("time", "seconds")):
                    plot = Plot(kind="profile", value=measure, name=f"profile-{name}{suffix}")
                    yield self.specify_plot(plot, 0, summary)
                draw = partial(summary_plots.draw_gap_against_time, summary)
                yield FigureSpec(f"gap-against-time{suffix}", style, draw)
            if summary_plots.can_rank(summary):
                draw = partial(summary_plots.draw_critical_difference, summary)
                yield FigureSpec(f"critical-difference{suffix}", style, draw)
            if (anytime := AnytimeRuns(summary)).runs_by_cpu:
                yield FigureSpec(f"best-over-time{suffix}", style, anytime.draw)
