"""`report` and `plot`: figures and tables from the stored runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

lazy from matplotlib.figure import Figure

from harness.base.errors import InputError, suggest_choice
from harness.reports.page.cache import PAGE_NAME, load_page_entry
from harness.store.parquet.layout import ResultsDirectory
lazy from harness.api.drawing import build_report, reload_published, resolve_stored_grid
lazy from harness.base.validation import parse_settings
lazy from harness.paper.figures import specify_paper_figure
lazy from harness.reports.config.plots import Plot, Style
lazy from harness.reports.config.tables import Table
lazy from harness.reports.figures import FigureSpec, GridFigures, draw_figure
lazy from harness.reports.results import GridResults
lazy from harness.store.queries.database import Database


def report(
    *names: str | Path, results: str | Path = "results", output: str | Path | None = None
) -> Path:
    """Draw the figures and tables of each grid that has changed. Nothing is solved.

    Args:
        *names: The grids for which an invalid plot or table raises; none for all. A name may be a
            grid file, whose `plots`, `tables`, `style` and `short_names` then replace those that
            the grid was launched with. If its runs are no longer the launched ones, stderr says so.
        results: The results directory.
        output: The output directory, instead of report/ in the results directory. Nothing is then
            written to the results directory, which may be read-only.

    Returns:
        The path of the page, beside which each figure is stored as PNG, PDF, SVG and CSV.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> harness.report("section43").as_posix()
        'results/report/index.html'
    """
    page, _ = update_report(names, results, output)
    return page


def update_report(
    names: Sequence[str | Path], results: str | Path, output: str | Path | None
) -> tuple[Path, list[str]]:
    """Do what `report` does. Return the page's path, and a sentence on each unfinished grid."""
    directory = ResultsDirectory(Path(results))
    report_directory = directory.report if output is None else Path(output)
    entry = load_page_entry(directory, report_directory)
    if entry.content is not None and not names:
        return report_directory / PAGE_NAME, entry.content

    built = build_report(names, results, output)
    if not (names or built.reads_published):
        entry.save(built.messages, built.files)
    return built.page, built.messages


def plot(
    grid: str | Path, name: str | None = None, *, results: str | Path = "results", **plot_keys: Any
) -> Figure:
    """Return one plot of a grid as a matplotlib figure, to change or save. Nothing is written.

    Args:
        grid: The grid, by name or file.
        name: The name of one of the report's figures, as its files have it, or None for a new plot.
        results: The results directory.
        **plot_keys: Keys of a plot, which replace those of the named one. A figure that is not
            among the grid's `plots` takes only `style`.

    Returns:
        The figure, which no window shows.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> figure = harness.plot("section43", x="window_length", y="cost", style={"width": 3.3})
        >>> figure.axes[0].get_ylabel()
        'mean cost'
    """
    with Database(results) as database:
        grid = resolve_stored_grid(database, grid, persist=False)
        reload_published(database, persist=False)
        launch = database.launches.get(grid)

    with Database(results, [grid]) as database:
        database.launches = {grid: launch} if launch else {}
        keys_by_name = {
            Plot(**keys).get_name(number): keys
            for number, keys in enumerate(launch.plots if launch else (), 1)
        }
        tables = [Table(**keys) for keys in launch.tables] if launch else []  # for the best costs
        if name is None or name in keys_by_name:
            entry = parse_settings(Plot, keys_by_name.get(name or "", {}) | plot_keys)
            figures = GridFigures(GridResults(database, grid, [entry], tables))
            return draw_figure(figures.specify_plot(entry, 1))

        spec = _find_built_in_figure(GridResults(database, grid, (), tables), name, [*keys_by_name])
        style = parse_settings(Style, plot_keys.pop("style", {}))
        if plot_keys:
            raise InputError(f"{name} takes only style. For {min(plot_keys)}, give no name.")
        return draw_figure(spec._replace(style=spec.style.merge(style)))


def _find_built_in_figure(results: GridResults, name: str, plot_names: list[str]) -> FigureSpec:
    """Return a figure that the report draws unasked, or raise InputError with a suggestion."""
    figures = GridFigures(results)
    specs = [specify_paper_figure(results), *figures.specify_defaults()]
    by_name = {spec.name: spec for spec in (*specs, *figures.specify_comparisons()) if spec}
    if name not in by_name:
        hint = suggest_choice(name, [*plot_names, *by_name])
        raise InputError(f"{results.grid} has no figure {name!r}. {hint}")
    return by_name[name]
