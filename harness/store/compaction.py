"""Rewriting files so that they hold only the rows that count, as plain pandas needs them.

A compaction takes no lock, and a kill loses nothing: a file is deleted only after each of its rows
has been written to a later file or to set-aside/.
"""

import logging
import shutil
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from harness.base.atomic import copy_file, translate_write_errors
from harness.base.errors import StorageError
from harness.experiment.columns import COLUMNS, FORMAT_VERSION
from harness.store.launches.lock import find_lock_holder
from harness.store.parquet.files import CorruptFileError, delete_files, verify_file, write_file
from harness.store.parquet.layout import GROWING_SUFFIX, GridDirectory, ResultsDirectory
from harness.store.parquet.retry import StaleFileError, retry_stale_reads
from harness.store.parquet.writer import MAX_FILE_ROWS
from harness.store.row_states import TERMS
from harness.store.snapshot import Snapshot
from harness.store.verified_files import StoredFile, flatten_files

logger = logging.getLogger(__name__)

# Up to here small files are left alone, so that copying a directory again repeats no row.
_MAX_SMALL_FILES = 4
_SMALL_FILE_ROWS = 5_000
_SMALL_FILE_BYTES = 2**19
_MAX_BUFFERED_BYTES = 2**25

type StateCounts = dict[str, Counter[str]]  # by a grid's directory name, and by `row_states`


@retry_stale_reads
def compact_store(results: ResultsDirectory, locked: Collection[GridDirectory]) -> None:
    """Compact the grids that the caller has `locked`, and all that no other process is running."""
    with Snapshot(results) as snapshot:
        for directory, counts in compact_snapshot(snapshot, locked).items():
            _log_removed_rows(GridDirectory(results, directory), counts)


@retry_stale_reads
def compact_grid(results: ResultsDirectory, grid: str) -> None:
    """Compact one grid at the end of its launch, which has already logged what it replaced."""
    with Snapshot(results, [grid]) as snapshot:
        compact_snapshot(snapshot, [results.get_grid(grid)])


def compact_snapshot(snapshot: Snapshot, locked: Collection[GridDirectory]) -> StateCounts:
    """Like `compact_store`, and it also stores the rows that count in the snapshot's sources.

    Returns:
        The number of runs' rows that did not count, for the grids that were compacted.
    """
    results = snapshot.results
    directories = {name for table in TERMS for name in snapshot.list_files(table)}
    for table in TERMS:
        snapshot.find_obsolete_rows(table)  # before any file is replaced
    for path, reason in snapshot.corrupt_files.items():
        if any(path.is_relative_to(results.root / table) for table in TERMS):  # not of a source
            _quarantine_file(results, path, reason)

    counts = _count_states(snapshot)
    archivable = {table: _find_rows_to_archive(snapshot, table) for table in TERMS}
    own_directories = {grid.name for grid in locked}
    for directory in sorted(directories):
        grid = GridDirectory(results, directory)
        if directory not in own_directories and find_lock_holder(grid):
            counts.pop(directory, None)
            continue
        try:
            for table in TERMS:
                _compact_table(snapshot, grid, table, archivable[table])
        except StorageError as error:
            if directory in own_directories:
                raise
            counts.pop(directory, None)
            logger.info("%s was not compacted: %s", directory, error)
    return counts


@retry_stale_reads
def quarantine_corrupt_files(grid: GridDirectory, tables: Iterable[str] = COLUMNS) -> bool:
    """Verify a grid's files again, move corrupt ones to set-aside/, and return whether any was."""
    has_found_any = False
    for table in tables:
        for path in grid.list_files(table):
            try:
                verify_file(path, table)
            except CorruptFileError as error:
                _quarantine_file(grid.results, path, error.reason)
                has_found_any = True
    return has_found_any


def _quarantine_file(results: ResultsDirectory, path: Path, reason: str) -> None:
    target = results.archive.root / path.relative_to(results.root)
    if target.exists():
        target = target.with_name(f"{time.time_ns()}-{target.name}")
    with translate_write_errors(target), suppress(FileNotFoundError):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)  # a linked directory may be on another file system
    logger.warning(
        "%s %s. It was set aside as %s, and any runs in it will be computed again.",
        *(path, reason, target),
    )


def _count_states(snapshot: Snapshot) -> StateCounts:
    counts: StateCounts = defaultdict(Counter)
    if obsolete := snapshot.find_obsolete_rows("runs"):
        query = f"SELECT directory, state, count(*) FROM {obsolete} GROUP BY ALL"
        for directory, state, count in snapshot.fetch_all(query):
            counts[directory][state] = count
    return counts


def _find_rows_to_archive(snapshot: Snapshot, table: str) -> str:
    """Return the name of a table of the obsolete rows of which no other copy would remain."""
    name = f"archivable_{table}"
    if obsolete := snapshot.find_obsolete_rows(table):
        archive = flatten_files(snapshot.list_files(table, is_archive=True))
        snapshot.fetch_all(f"""
            CREATE TEMPORARY TABLE {name} AS FROM {obsolete}
            ANTI JOIN {snapshot.select_terms(table, archive)} USING (directory, key, computation)
            WHERE NOT is_copy
        """)
    return name


def _compact_table(snapshot: Snapshot, grid: GridDirectory, table: str, archivable: str) -> None:
    """Bring one table of a grid to files in the current format that hold each row once."""
    files = snapshot.list_files(table).get(grid.name, [])
    directory = grid.get_path(table)
    with_obsolete_rows = {file for file in files if snapshot.has_obsolete_rows(table, file)}
    # The verification may be from the cache, and no row is to give way to a corrupt copy.
    if with_obsolete_rows and quarantine_corrupt_files(grid, [table]):
        raise StaleFileError(f"{directory} had a corrupt file. Try again.")

    to_rewrite = with_obsolete_rows | {
        file
        for file in files
        if not file.is_current_format
        or file.path.name.endswith(GROWING_SUFFIX)
        or file.path.parent != file.results.root / table / grid.name
    }
    small_files = {file for file in files if file not in to_rewrite and _is_small(file)}
    if len(small_files) + bool(to_rewrite) > _MAX_SMALL_FILES:
        to_rewrite |= small_files

    output = _Output(directory, grid.results.archive.root / table / grid.name)
    for file in files:  # those of the sources come first, so rows arrive before any is deleted
        is_own = file.results == grid.results
        if file in to_rewrite:
            rows = snapshot.read_rows(table, file)
            archived = rows.slice(length=0)
            if file in with_obsolete_rows:
                archived = rows.take(snapshot.find_row_numbers(archivable, file))
            current = snapshot.drop_obsolete_rows(table, file, rows)
            output.add(current, archived, file.path if is_own else None)
        elif not is_own:
            copy_file(file.path, directory / file.path.name)
    output.flush()
    if migrated_count := sum(not f.is_current_format and f.results == grid.results for f in files):
        logger.info(
            "Upgraded %d file(s) in %s to format %d.", migrated_count, directory, FORMAT_VERSION
        )


def _is_small(file: StoredFile) -> bool:
    return file.row_count < _SMALL_FILE_ROWS and file.size < _SMALL_FILE_BYTES


class _Output:
    """Combines the rows of the files that are rewritten into files of the usual size."""

    def __init__(self, directory: Path, archive: Path) -> None:
        self._directory = directory
        self._archive = archive
        self._current: list[pa.Table] = []
        self._archived: list[pa.Table] = []
        self._replaced: list[Path] = []
        self._row_count = 0
        self._byte_count = 0

    def add(self, current: pa.Table, archived: pa.Table, replaced: Path | None) -> None:
        """Take a file's rows for the table and for its archive, and its path if it is to go."""
        self._current.append(current)
        self._archived.append(archived)
        self._replaced += [replaced] if replaced else []
        self._row_count += len(current) + len(archived)
        self._byte_count += current.nbytes + archived.nbytes
        if self._row_count >= MAX_FILE_ROWS or self._byte_count >= _MAX_BUFFERED_BYTES:
            self.flush()

    def flush(self) -> None:
        """Write the rows, and then delete the files that they were in."""
        if any(map(len, self._archived)):
            write_file(self._archive, pa.concat_tables(self._archived))
        if any(map(len, self._current)):
            write_file(self._directory, pa.concat_tables(self._current), self._replaced)
        delete_files(self._replaced)
        self._current, self._archived, self._replaced = [], [], []
        self._row_count = self._byte_count = 0


def _log_removed_rows(grid: GridDirectory, counts: Counter[str]) -> None:
    archive = grid.results.archive.root / "runs" / grid.name
    if counts["repeated"]:
        logger.info("%s: %s repeated row(s) were removed.", grid.name, f"{counts['repeated']:,}")
    if counts["conflicting"]:
        logger.info(
            f"{grid.name}: {counts['conflicting']:,} row(s) were in conflict with another row of "
            f"their run. The row that finished last stays, and the other is in {archive}."
        )
    if counts["redone"]:
        logger.info(
            f"{grid.name}: {counts['redone']:,} row(s) of runs to redo were moved to {archive}."
        )
