"""The paths in a results directory.

A data file is immutable, and its name holds the hash of its content. Results directories can
therefore be copied over each other without losing a row.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from harness.base.errors import StorageError
from harness.base.identity import hash_bytes
from harness.experiment.columns import COLUMNS
from harness.store.parquet.retry import retry_stale_reads, translate_read_errors

TIMESTAMP_FORMAT = "%Y%m%d-%H%M%S%f"
# The suffix of a file that a running launch will replace by one with more rows.
GROWING_SUFFIX = ".growing.parquet"

_TIMESTAMP = r"\d{8}-\d{12}"
_DATA_FILE_NAME = re.compile(_TIMESTAMP + r"-(?P<checksum>[0-9a-f]{32})(\.growing)?\.parquet")
_MAX_NAME_LENGTH = 50


def to_file_name(text: str) -> str:
    """Return a file name that is safe for any text, and different for different texts."""
    # Readers skip a leading "." or "_", and take "=" in a path for a partition.
    safe = re.sub(r"[^\w.-]+", "-", text).strip("._-")[:_MAX_NAME_LENGTH]
    if safe and safe == text:
        return safe
    return f"{safe or 'unnamed'}-{hash_bytes(text.encode())[:8]}"


def format_timestamp_after(names: Iterable[str]) -> str:
    """Return the current time as the prefix of a name, advanced to sort after all `names`.

    It has to be advanced if one of them comes from a machine whose clock is ahead.
    """
    timestamp = datetime.now(UTC)
    prefixes = [match[0] for name in names if (match := re.match(_TIMESTAMP, name))]
    if prefixes:
        last = datetime.strptime(max(prefixes), TIMESTAMP_FORMAT).replace(tzinfo=UTC)
        timestamp = max(timestamp, last + timedelta(microseconds=1))
    return f"{timestamp:{TIMESTAMP_FORMAT}}"


def get_checksum(path: Path) -> str | None:
    """Return the hash in a data file's name. Names from before format 3 have none."""
    match = _DATA_FILE_NAME.fullmatch(path.name)
    return match["checksum"] if match else None


def is_generated_name(name: str) -> bool:
    """Return whether any release could have given a data file this name."""
    return bool(re.search(_TIMESTAMP + "-[0-9a-f]{8}", name))


@dataclass(frozen=True)
class ResultsDirectory:
    """A results directory. A `table` is a key of `COLUMNS`, such as "runs"."""

    root: Path

    def get_grid(self, grid: str) -> GridDirectory:
        """Return the part that belongs to the grid of this name."""
        return GridDirectory(self, to_file_name(grid))

    def list_grids(self) -> list[GridDirectory]:
        """Return the part of each grid that has stored anything, in the order of their names."""
        names = set[str]()
        for part in (*COLUMNS, "launches"):
            names.update(
                path.name for path in _list_entries(self.root / part) if not path.is_file()
            )
        return [GridDirectory(self, name) for name in sorted(names)]

    def list_files(self, table: str, grid: str | None = None) -> list[Path]:
        """Return every file that a Parquet reader would try to read, of one grid or of all."""
        return (
            list_files_under(self.root / table)
            if grid is None
            else self.get_grid(grid).list_files(table)
        )

    def is_protected(self, path: Path) -> bool:
        """Return whether a path is among the stored results, where no output may be written."""
        parts = [self.root / part for part in (*COLUMNS, "launches", "set-aside")]
        links = [entry for part in parts for entry in _list_entries(part) if entry.is_symlink()]
        return any(path.resolve().is_relative_to(each.resolve()) for each in parts + links)

    @property
    def has_results(self) -> bool:
        return any((self.root / part).is_dir() for part in ("runs", "launches"))

    @property
    def report(self) -> Path:
        return self.root / "report"

    @property
    def worst_cases(self) -> Path:
        return self.root / "worst-cases"

    @property
    def archive(self) -> ResultsDirectory:
        """The directory of replaced rows and corrupt files, which has the same layout."""
        return ResultsDirectory(self.root / "set-aside")


@dataclass(frozen=True)
class GridDirectory:
    """One grid's subdirectories of a results directory, which are all called `name`."""

    results: ResultsDirectory
    name: str

    def get_path(self, table: str) -> Path:
        """Return the directory of the grid's files of a table."""
        return self.results.root / table / self.name

    def list_files(self, table: str) -> list[Path]:
        """Return the grid's files of a table, in the order of their names."""
        _validate_link(self.results.root / table)
        return list_files_under(self.get_path(table))

    @property
    def launches(self) -> Path:
        """The directory of the grid's launch records and of its lock."""
        path = self.get_path("launches")
        _validate_link(path)
        return path


@retry_stale_reads
def list_files_under(directory: Path) -> list[Path]:
    """Return the sorted files at any depth, except hidden ones. Links are followed."""
    return sorted(_iter_files(directory, {}), key=str)


def get_signature(path: Path) -> str:
    """Return a text that changes whenever a file is written to, replaced or copied."""
    with translate_read_errors(path):
        status = path.stat()
    return f"{path.name} {status.st_ino} {status.st_size} {status.st_ctime_ns}"


def require_no_link(path: Path) -> Path:
    """Return the path of a file in launches/, or raise StorageError if it is a symbolic link.

    A link in someone else's results could name any file of the user's.
    """
    if path.is_symlink():
        raise StorageError(
            f"{path} is a symbolic link, which only a directory of the results may be. "
            "Remove it, or replace it by the file."
        )
    return path


def _iter_files(directory: Path, visited: dict[Path, Path]) -> Iterator[Path]:
    entries = _list_entries(directory)
    first_path = visited.setdefault(directory.resolve(), directory)
    if first_path != directory:
        raise StorageError(
            f"{first_path} and {directory} are the same directory, so its rows would count twice. "
            "Remove the link, or give each grid a directory of its own."
        )
    for path in entries:
        if path.is_dir():
            yield from _iter_files(path, visited)
        else:
            _validate_link(path)
            yield path


def _list_entries(directory: Path) -> list[Path]:
    """Return a directory's entries, without the names that Parquet readers skip."""
    _validate_link(directory)
    with translate_read_errors(directory), suppress(FileNotFoundError, NotADirectoryError):
        # A single listing can miss both a file and the one that is replacing it.
        names = {*os.listdir(directory), *os.listdir(directory)}  # noqa: PTH208
        return [directory / name for name in names if name[0] not in "._"]
    return []


def _validate_link(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise StorageError(
            f"{path} is a link to {path.readlink()}, which does not exist. Mount its file system, "
            "or copy the results with their links followed (rsync -aL), or remove the link."
        )
