"""`export`: a replication package."""

import tempfile
from pathlib import Path

from harness.api.drawing import build_report, describe_difference, resolve_stored_grid
from harness.base.atomic import translate_write_errors
from harness.base.errors import InputError
from harness.reports.replication.inputs import copy_inputs, find_inputs
from harness.reports.replication.instructions import write_instructions
from harness.reports.replication.rows import copy_rows
from harness.reports.replication.software import copy_harness, list_requirements
from harness.reports.saving import save_text
from harness.store.launches.record import Launch
from harness.store.parquet.layout import ResultsDirectory, to_file_name
from harness.store.queries.database import Database
from harness.studies.grid.expansion import Grid
from harness.studies.grid.grid_file import resolve_grid_path


def export(*grids: str | Path, output: str | Path, results: str | Path = "results") -> Path:
    """Write a replication package, with which a reader can redraw or rerun some grids.

    It holds a README, the grids with the files that they name, their rows, figures and tables, this
    harness, the pinned versions of all packages, and a script. Nothing is solved.

    Args:
        *grids: The grids' files, which must still have the runs that were launched.
        output: The package's directory, which must be new or empty.
        results: The results directory.

    Returns:
        The path of the package.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> (harness.export("section43", output="package") / "replicate.py").exists()
        True
    """
    output = Path(output)
    if not grids:
        raise InputError("export needs at least one grid file.")
    if output.exists() and (output.is_file() or any(output.iterdir())):
        raise InputError(f"{output} exists already. Give a new or empty directory as the output.")

    with Database(results) as database, translate_write_errors(output):
        if database.directory.is_protected(output):
            raise InputError(f"{output} is among the stored results. Choose another directory.")
        paths = [resolve_grid_path(grid) for grid in grids]
        launches = {path: _get_current_launch(database, path) for path in paths}
        inputs = {path: _find_grid_inputs(database, path, launches[path]) for path in paths}

        # The package gets its name only once it is complete.
        output.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=output.parent) as temporary:
            package = Path(temporary, "package")
            copies = {}
            for path, launch in launches.items():
                target = package / "inputs" / to_file_name(launch.grid)
                copies[launch.grid] = copy_inputs(inputs[path], path, target)
                _validate_copy(database, copies[launch.grid], launch)
                copy_rows(database, launch, ResultsDirectory(package / "results"))
            _write_software(package)
            write_instructions(database, copies, package)
            build_report((), package / "results")
            package.rename(output)
    return output


def _get_current_launch(database: Database, path: Path) -> Launch:
    """Return the launch of a grid file, with the file's current text, plots and tables.

    Raises:
        InputError: If the grid is a study, or the file no longer has the runs that were launched.
    """
    launch = database.launches[resolve_stored_grid(database, path.absolute(), persist=False)]
    if launch.study != "grid" or not launch.listed:
        raise InputError(f"{path} has no complete launch by `harness run`. Run it first.")
    grid = Grid(path, launch.overrides, results=database.directory.root)
    if difference := _compare_runs(database, grid, launch):
        raise InputError(f"{path} would not rerun the stored runs: {difference}. Run it again.")
    return launch.model_copy(update={"source": grid.file.text})


def _find_grid_inputs(database: Database, path: Path, launch: Launch) -> set[Path]:
    grid = Grid(path, launch.overrides, results=database.directory.root)
    return find_inputs(path, launch.overrides, grid.instance_factory.library.entries)


def _validate_copy(database: Database, path: Path, launch: Launch) -> None:
    """Raise InputError unless the copy of a grid at `path` has the launched runs too."""
    try:
        grid = Grid(path, launch.overrides, results=database.directory.root)
        difference = _compare_runs(database, grid, launch)
    except InputError as error:
        difference = str(error)
    if difference:
        raise InputError(
            f"{launch.grid} needs a file that it does not name. Give it as `file`, or under "
            f"`dependencies`. In the package, {difference}"
        )


def _compare_runs(database: Database, grid: Grid, launch: Launch) -> str | None:
    launched_ids = set(launch.get_run_ids_path(database.directory).read_text().split())
    return describe_difference(grid, launch, launched_ids)


def _write_software(package: Path) -> None:
    copy_harness(package)
    requirements = list_requirements(package.rglob("*.py"))
    save_text(package / "requirements.txt", "".join(f"{line}\n" for line in requirements))
