"""Reading and adding to the launch records of a grid."""

import logging
import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from harness.base.atomic import open_atomic, translate_write_errors
from harness.base.errors import StorageError
from harness.base.identity import hash_bytes
from harness.store.launches.record import CorruptRecordError, Launch
from harness.store.launches.record_names import RECORD_OF_RELEASE_0_1, find_record_files
from harness.store.parquet.layout import GridDirectory, ResultsDirectory, format_timestamp_after
from harness.store.parquet.retry import retry_stale_reads, translate_read_errors

logger = logging.getLogger(__name__)


@retry_stale_reads
def read_last_launch(grid: GridDirectory) -> Launch | None:
    """Return a grid's last launch with its current plots and tables, or None if it has none."""
    paths = _find_all_records(grid)
    if not paths:
        return None
    launch = _read_record(paths[max(paths)])
    launch.load_presentation(grid.results)
    return launch


def read_last_launches(results: ResultsDirectory) -> dict[str, Launch]:
    """Return the last launch of each grid, by the grid's name."""
    launches = filter(None, map(read_last_launch, results.list_grids()))
    return {launch.grid: launch for launch in launches}


@retry_stale_reads
def read_launches(grid: GridDirectory) -> dict[str, Launch]:
    """Return a grid's launches by id, the oldest first. A corrupt record is logged and left out."""
    launches = {}
    for launch_id, path in sorted(_find_all_records(grid).items()):
        try:
            launches[launch_id] = _read_record(path)
        except CorruptRecordError:
            logger.warning("%s cannot be read, so its launch is left out.", path)
    return launches


def find_launched_solver(results: ResultsDirectory, grid: str) -> str | None:
    """Return the solver that `engine: auto` took for a grid, if the grid has stored anything."""
    if results.list_files("runs", grid) or results.list_files("exact", grid):
        with suppress(StorageError):  # the launch writes a new record
            launch = read_last_launch(results.get_grid(grid))
            return launch.auto_solver if launch else None
    return None


def create_launch_id(results: ResultsDirectory) -> str:
    """Return an id that sorts after that of every launch in the results directory."""
    launch_ids = (each for grid in results.list_grids() for each in _find_all_records(grid))
    return f"{format_timestamp_after(launch_ids)}-{os.urandom(6).hex()}"


def select_unreplaced(launches: Collection[Launch]) -> list[Launch]:
    """Return the launches that no later one knew of. Diverged copies of a grid give several."""
    replaced = {earlier for launch in launches for earlier in launch.replaces}
    return [launch for launch in launches if launch.id not in replaced and not launch.shares]


def save_run_ids(grid: GridDirectory, content: bytes) -> str:
    """Store a complete list of run ids, and return its file's name. Equal lists share one file."""
    name = f"ids-{hash_bytes(content)}.txt"
    with open_atomic(grid.launches / name) as file:
        file.write(content)
    return name


def encode_run_ids(run_ids: Iterable[str]) -> bytes:
    """Return the content of a list of run ids."""
    return "\n".join([*run_ids, ""]).encode()


def save_as_last_launch(launch: Launch, results: ResultsDirectory) -> None:
    """Record a launch as replacing all earlier ones, whose lists of run ids are deleted.

    The caller holds the grid's lock, and has saved the launch's run ids.
    """
    grid = results.get_grid(launch.grid)
    rename_record_of_release_0_1(grid)
    others = [other for other in read_launches(grid).values() if other.id != launch.id]
    launch.replaces = launch.replaces or [other.id for other in select_unreplaced(others)]
    launch.save(results)
    with translate_write_errors(grid.launches):
        for pattern in ("ids-*.txt", "runs-*"):
            for path in grid.launches.glob(pattern):
                if path.name != launch.run_ids:
                    path.unlink()


def rename_record_of_release_0_1(grid: GridDirectory) -> None:
    """Give that release's one record a name which no copy of another directory overwrites."""
    path = grid.launches / RECORD_OF_RELEASE_0_1
    with suppress(StorageError):  # there is none, or it is corrupt
        launch = _read_record(path)
        if launch.id not in find_record_files(grid):
            launch.save(grid.results)
        with translate_write_errors(path):
            path.unlink()


def _find_all_records(grid: GridDirectory) -> dict[str, Path]:
    paths = find_record_files(grid)
    path = grid.launches / RECORD_OF_RELEASE_0_1
    if path.exists():
        try:
            paths.setdefault(_read_record(path).id, path)
        except StorageError:
            paths[""] = path  # its time is unknown, so any other launch comes after it
    return paths


def _read_record(path: Path) -> Launch:
    with translate_read_errors(path):
        content = path.read_bytes()
    try:
        return Launch.model_validate_json(content)
    except ValidationError:
        raise CorruptRecordError(path) from None
