"""One grid's part of the report: its files, and its section of the page."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.errors import InputError
from harness.reports import study_text
from harness.reports.config.plots import Plot, Style
from harness.reports.config.tables import Table
from harness.reports.figures import FigureSpec, GridFigures
from harness.reports.layout import Drawing
from harness.reports.page.cache import get_section_directory
from harness.reports.page.rendering import render
from harness.reports.plots import study_plots
from harness.reports.plots.anytime import AnytimeRuns
from harness.reports.plots.grid_plots import NothingToDrawError
from harness.reports.results import GridResults
from harness.reports.saving import FigureSaver, save_text
from harness.reports.style import apply_style
from harness.reports.tables.grouped_table import GroupedTable
from harness.reports.tables.paired_tables import build_paired_tables
from harness.reports.tables.results_table import ResultsTable
from harness.reports.tables.summary_table import build_summary_table
from harness.reports.tables.table_data import TableData
from harness.store.launches.record import Launch
from harness.store.parquet.layout import to_file_name
from harness.store.queries.database import Database

_MAX_ROWS = 500  # of a table on the page; its files have them all
_MAX_ERRORS = 50  # kinds of error on the page, the most frequent first
# Returns a figure that is made for one grid, or None if the runs do not suit it.
CustomFigure = Callable[[GridResults], FigureSpec | None]


class SavedFigure(NamedTuple):
    """A figure as the page shows it. `stem` is its files' path in the report, without a suffix."""

    title: str
    caption: str
    stem: str


class GridSection:
    """Draws one grid's figures and tables, saves them, and renders its section of the page.

    Args:
        database: A database that holds the grid.
        grid: The grid's name.
        custom_figure: Returns a figure that is made for this grid. That figure replaces the
            default plots and the figures that compare settings.
        saver: Writes the figures' files.
        report_directory: The directory of the whole report.

    Attributes:
        errors: The mistakes found in the grid's plots and tables. `render_html` adds to them.
        files: The files that `render_html` has written, or has passed to the saver.
    """

    def __init__(
        self,
        database: Database,
        grid: str,
        custom_figure: CustomFigure | None,
        saver: FigureSaver,
        report_directory: Path,
    ) -> None:
        self._custom_figure = custom_figure
        self._saver = saver
        self._report_directory = report_directory
        self._directory = get_section_directory(report_directory, grid)
        self._warnings: list[str] = []
        self.errors: list[str] = []
        self.files: list[Path] = []

        launch = database.launches.get(grid)
        self._study = launch if launch and launch.study != "grid" else None
        self._plots: list[Plot] = []
        self._tables: list[Table] = []
        if launch and not self._study:
            self._plots = [Plot(**keys) for keys in launch.plots]
            self._tables = [Table(**keys) for keys in launch.tables]
        self.results = GridResults(database, grid, self._plots, self._tables)
        self._licence_warning = self._get_licence_warning()

    def render_html(self) -> str:
        """Draw and save the grid's figures and tables, and return the section's HTML."""
        grid_status = self.results.grid_status
        parts: dict[str, Any] = dict.fromkeys(("figures", "comparisons", "tables", "summaries"), ())
        if not grid_status.done:
            reason = "Every attempt failed" if grid_status.errors else "None has finished yet"
            self._warnings.append(f"There are no runs to draw. {reason}.")
        elif self._study:
            parts["figures"] = self._save_study(self._study)
        else:
            parts |= self._save_grid()

        statuses = self.results.frame["status"].value_counts()
        return render(
            "section.html",
            grid_status=grid_status,
            statuses={status: count for status, count in statuses.items() if count},
            warnings=list(filter(None, [*self.errors, *self._warnings, self._licence_warning])),
            study=self._study,
            study_text=study_text,
            errors=self._query_errors(),
            max_rows=_MAX_ROWS,
            **parts,
        )

    def query_machines(self) -> list[Any]:
        """Count the runs by host, CPU, threads, solver version and harness version."""
        condition = self.results.database.select_latest(self.results.grid)
        return self._query(
            "SELECT host, cpu, threads, solver_version, harness_version, count(*) FROM runs "
            f"WHERE {condition} GROUP BY ALL ORDER BY ALL LIMIT {_MAX_ROWS}"
        )

    def _save_study(self, launch: Launch) -> list[SavedFigure]:
        """Save the figures of a worst-case search or a tuning."""
        if not (launch.tuning or launch.worst_cases):
            self._warnings.append("This study has not finished. Launch it again to do the rest.")
        if launch.tuning:
            drawings = study_plots.draw_tuning(launch.tuning)
        else:
            database = self.results.database
            drawings = study_plots.draw_worst_cases(database, launch.grid, launch.worst_cases)
        style = self.results.style
        with apply_style(style):
            return [
                self._save_drawing(each, name, style, self._directory) for name, each in drawings
            ]

    def _save_grid(self) -> dict[str, Any]:
        """Save a plain grid's figures and tables, and return the template's values for them."""
        results = self.results
        for name in results.settings.unmatched_names:
            self._warnings.append(f"The short name {name} fits no setting that has no earlier one.")

        figures = GridFigures(results)
        custom = self._custom_figure(results) if self._custom_figure else None
        saved = self._save_figures([custom], self._report_directory) if custom else []
        specs = [figures.specify_plot(plot, number) for number, plot in enumerate(self._plots, 1)]
        saved += self._save_figures(specs if specs or custom else figures.specify_defaults())

        summaries = list(self._save_summaries(figures))
        comparisons = []
        if not self._custom_figure:
            comparisons = self._save_figures(figures.specify_comparisons())
            if results.setting_columns and not figures.summaries:
                self._warnings.append(
                    "The settings are not compared, since no feasible instance has runs of all."
                )
        tables = list(self._save_tables())
        return {
            "figures": saved,
            "comparisons": comparisons,
            "tables": tables,
            "summaries": summaries,
        }

    def _save_figures(
        self, specs: Iterable[FigureSpec], directory: Path | None = None
    ) -> list[SavedFigure]:
        """Draw and save figures. One that cannot be drawn leaves an error or a warning."""
        saved = []
        for number, (name, style, draw) in enumerate(specs, 1):
            try:
                with apply_style(style):
                    drawing = draw()
            except InputError as error:
                self.errors.append(f"{self.results.grid}, plot {number} ({name}): {error}")
            except NothingToDrawError as reason:
                self._warnings.append(f"{name}: nothing to draw. {reason}")
            else:
                saved.append(self._save_drawing(drawing, name, style, directory or self._directory))
        return saved

    def _save_drawing(
        self, drawing: Drawing, name: str, style: Style, directory: Path
    ) -> SavedFigure:
        stem = self._find_free_stem(name, directory)
        self.files += self._saver.save(drawing, style, stem)
        path = stem.relative_to(self._report_directory).as_posix()
        return SavedFigure(drawing.title, drawing.caption, path)

    def _save_summaries(self, figures: GridFigures) -> Iterator[tuple[GroupedTable, str]]:
        for suffix, summary in figures.summaries.items():
            integrals = AnytimeRuns(summary).compute_integrals()
            if len(self.results.settings.labels) > 1 or not integrals.empty:
                table = build_summary_table(summary, integrals, f"summary{suffix}")
                yield table, self._save_table(table, self._directory / table.name)

    def _save_tables(self) -> Iterator[tuple[GroupedTable, str]]:
        """Save each table that the grid asks for, and yield it with the stem of its files."""
        results = self.results
        for number, keys in enumerate(self._tables, 1):
            name = keys.name or f"table-{number}"
            try:
                data = TableData(results, keys.rename_columns(results.column_aliases))
                tables = chain([ResultsTable(data).build(name)], build_paired_tables(data, name))
                for table in tables:
                    stem = self._find_free_stem(table.name, self._directory)
                    yield table, self._save_table(table, stem)
            except InputError as error:
                self.errors.append(f"{results.grid}, table {number}: {error}")

    def _save_table(self, table: GroupedTable, stem: Path) -> str:
        """Write a table's files, and return their stem within the report's directory."""
        table.note = f"{table.note} {self._licence_warning}".strip()
        texts = {"csv": table.to_csv(), "md": table.to_markdown(), "tex": table.to_latex()}
        for suffix, text in texts.items():
            self.files.append(save_text(stem.with_name(f"{stem.name}.{suffix}"), text))
        return stem.relative_to(self._report_directory).as_posix()

    def _find_free_stem(self, name: str, directory: Path) -> Path:
        """Return a path, without a suffix, that no other figure or table of the section has."""
        stem = directory / to_file_name(name)
        while stem.name == "summary" or stem.with_name(f"{stem.name}.csv") in self.files:
            stem = stem.with_name(f"{stem.name}-again")
        return stem

    def _get_licence_warning(self) -> str:
        """Return a warning about publishing Gurobi's timings, or "" if no run used Gurobi."""
        count = self.results.count_runs("'gurobi' IN (engine, exact_engine)")
        if not count:
            return ""
        return (
            f"{count:,} run(s) used Gurobi. Under the licence that comes with pip, their timings "
            "may not be published. Check the terms of any other licence before you do."
        )

    def _query_errors(self) -> list[Any]:
        """Return a row for each kind of open error, with its count and an example."""
        source = self.results.database.select_open_errors(self.results.grid)
        return self._query(
            "SELECT cause, count(*), stage, method, min(instance), min(run_id)[:8], message "
            f"FROM {source} GROUP BY cause, stage, method, message "
            f"ORDER BY 2 DESC, 1, 7 LIMIT {_MAX_ERRORS}"
        )

    def _query(self, sql: str) -> list[Any]:
        with self.results.database.translate_errors():
            return self.results.database.sql(sql).fetchall()
