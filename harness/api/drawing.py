"""Rendering of a report: its sections, the table of the paper's claims, and the HTML page."""

import logging
from collections.abc import Sequence
from dataclasses import astuple
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import HarnessError, InputError
from harness.base.identity import hash_bytes
from harness.io.export import text_tables
from harness.mip.solvers.registry import FREE_SOLVER
from harness.paper.grids import GRIDS
from harness.paper.verdict import HEADER, Verdict, to_rows
from harness.reports.config.presentation import read_presentation
from harness.reports.config.tables import Table
from harness.reports.page.build import Report
from harness.reports.page.cache import CacheEntry, compute_cache_key
from harness.reports.saving import save_text
from harness.store.launches.record import Launch
from harness.store.parquet.layout import ResultsDirectory
from harness.store.queries.database import Database
lazy from harness.experiment.solver_choice import SolverChoice
lazy from harness.paper.claim_checks import check_claims
lazy from harness.paper.figures import specify_paper_figure
lazy from harness.reports.page.section import CustomFigure
lazy from harness.studies.grid.expansion import Grid
lazy from harness.studies.grid.grid_file import read_grid_file
lazy from harness.studies.grid.preflight import MAX_CHECKED_RUNS

logger = logging.getLogger(__name__)

_REPORT_SCOPE = "The report shows the launched runs."


class BuiltReport(NamedTuple):
    """What `build_report` has written.

    Attributes:
        verdicts: The verdicts on the paper's claims.
        messages: A sentence for each grid that lacks some runs.
        files: The page, and all figures and tables.
        reads_published: Whether a table depends on a file outside the results directory.
    """

    page: Path
    verdicts: list[Verdict]
    messages: list[str]
    files: list[Path]
    reads_published: bool


def build_report(
    names: Sequence[str | Path], results: str | Path, output: str | Path | None = None
) -> BuiltReport:
    """Render the report. The arguments are those of `report`."""
    with Database(results) as database:
        if not database.grids:
            raise InputError(
                f"{results} holds no results yet. Run a grid, such as `harness run fig7`."
            )
        report_directory = database.directory.report if output is None else Path(output)
        if database.directory.is_protected(report_directory):
            raise InputError(f"{output} is among the stored results. Choose another directory.")
        selected_grids = [
            resolve_stored_grid(database, name, persist=output is None) for name in names
        ]
        selected_grids = selected_grids or database.grids

        reload_published(database, persist=output is None)
        cache_keys = {grid: compute_cache_key(database, grid) for grid in database.grids}
        report = Report(database, cache_keys, report_directory)
        report.draw(_get_figure_function)

        paper_cache_keys = [cache_keys.get(grid) for grid in sorted(GRIDS)]
        claims = _update_claims(
            database, report_directory, hash_bytes(repr(paper_cache_keys).encode())
        )
        verdicts = [Verdict(*fields) for fields in claims.content]
        page = report.write_page(selected_grids, [HEADER, *to_rows(verdicts)])
        files = [page, *report.list_files(), *claims.files]
        tables = [table for launch in database.launches.values() for table in launch.tables]
        reads_published = any(table.get("path") for table in tables)
        return BuiltReport(page, verdicts, report.describe_missing_runs(), files, reads_published)


def _get_figure_function(grid: str) -> CustomFigure | None:
    """Return the function that draws the paper's figure, if the grid is one of the paper's."""
    return specify_paper_figure if grid in GRIDS else None


def _update_claims(database: Database, directory: Path, cache_key: str) -> CacheEntry:
    """Return the cache entry of the verdicts on the paper's claims, renewed if it was stale."""
    cache = CacheEntry(directory, directory / ".claims.json", cache_key)
    if cache.content is None:
        verdicts = check_claims(database)
        files = _save_claims(verdicts, directory)
        cache.replace([astuple(verdict) for verdict in verdicts], files)
    return cache


def _save_claims(verdicts: list[Verdict], directory: Path) -> list[Path]:
    """Write the table of claims as CSV, Markdown and LaTeX, and return the files."""
    rows = to_rows(verdicts)
    if not rows:
        return []

    csv = StringIO()
    text_tables.write_csv(HEADER, rows, csv)
    texts = {
        "csv": csv.getvalue(),
        "md": text_tables.format_markdown(HEADER, rows),
        "tex": text_tables.format_latex(HEADER, rows),
    }
    return [save_text(directory / f"claims.{suffix}", text) for suffix, text in texts.items()]


def reload_published(database: Database, persist: bool) -> None:
    """Give each launch the current values of its tables' published files, where they still exist.

    With `persist`, changed values are stored, so that a copy of the results has them too.
    """
    for launch in database.launches.values():
        tables = [Table(**keys) for keys in launch.tables]
        reloaded = [table.reload_published() for table in tables]
        if reloaded != tables:
            launch.tables = [table.model_dump(exclude_defaults=True) for table in reloaded]
            if persist:
                launch.save_presentation(database.directory)


def resolve_stored_grid(database: Database, name: str | Path, persist: bool) -> str:
    """Return the name of the stored grid that `name`, a grid's name or file, refers to.

    A file's plots, tables, style and short names replace those of the grid's launch. With
    `persist`, they do so in later reports too.
    """
    if str(name) in database.grids or not Path(name).is_file():
        database.validate_grid(str(name))
        return str(name)
    file = read_grid_file(name)
    tuning = f"{file.name}-tuning"
    if file.name not in database.grids and tuning in database.grids:
        return tuning
    database.validate_grid(file.name)

    known_keys = set(database.parameter_origins)
    for block in (file.vars, *file.instances, *file.methods):
        known_keys.update(block)
    launch = database.launches.get(file.name)
    if launch is None:
        raise InputError(f"{file.name} has no record of its launch. Run the grid again.")
    launch.set_presentation(
        read_presentation(file.top, known_keys, file.directory, launch.catalogue_values)
    )
    if persist:
        launch.save_presentation(database.directory)
    if message := describe_grid_changes(name, launch, database.directory):
        logger.warning(message)
    return file.name


def describe_grid_changes(
    file: str | Path, launch: Launch, directory: ResultsDirectory
) -> str | None:
    """Describe how the runs of `file` differ from those of `launch`, or return None if they match.

    A study, and a launch that stopped before it had listed all its run ids, cannot be compared.
    """
    run_ids_path = launch.get_run_ids_path(directory)
    if launch.study != "grid" or not launch.listed or not run_ids_path.exists():
        return None
    launched_ids = set(run_ids_path.read_text().split())
    try:
        difference = describe_difference(Grid(file, results=directory.root), launch, launched_ids)
        if difference and launch.overrides:
            overridden = describe_difference(
                Grid(file, launch.overrides, results=directory.root), launch, launched_ids
            )
            if not overridden:
                sets = " ".join(f"--set {override}" for override in launch.overrides)
                return f"{file} was launched with {sets}, which changed its runs. {_REPORT_SCOPE}"
    except HarnessError as error:  # as on a laptop that lacks the instances' files
        return (
            f"Whether {file} still has the launched runs cannot be told: {error}\n{_REPORT_SCOPE}"
        )
    if not difference:
        return None
    return (
        f"The runs of {file} are no longer the launched ones: {difference}. {_REPORT_SCOPE} "
        f"Run `harness run {file}` to bring them up to date."
    )


def describe_difference(grid: Grid, launch: Launch, launched_ids: set[str]) -> str | None:
    """Describe the added and removed runs. Only a large grid's first runs are compared."""
    grid.solver_choice = SolverChoice(launch.auto_solver or FREE_SOLVER)
    grid.threads = launch.threads
    first_ids = [run.id for run in islice(grid.iter_runs(), MAX_CHECKED_RUNS + 1)]
    is_complete = len(first_ids) <= MAX_CHECKED_RUNS
    at_least = "" if is_complete else "at least "

    differences = []
    if added := set(first_ids) - launched_ids:
        differences.append(f"it has {at_least}{len(added):,} that were not launched")
    if is_complete and (dropped := launched_ids - set(first_ids)):
        differences.append(f"it lacks {len(dropped):,} that were")
    return ", and ".join(differences) or None
