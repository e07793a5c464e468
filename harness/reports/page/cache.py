"""The report's cache, by which only the sections whose results have changed are drawn again."""

import json
import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.base.atomic import translate_write_errors
from harness.base.fingerprint import FINGERPRINT
from harness.base.identity import hash_bytes
from harness.experiment.columns import COLUMNS
from harness.store.parquet.layout import ResultsDirectory, to_file_name
lazy from harness.reports.saving import save_text
lazy from harness.store.migrations import is_redo_mark
lazy from harness.store.queries.database import Database

PAGE_NAME = "index.html"

# The fields of a launch that may change without changing a figure.
_IGNORED_FIELDS = {
    *("id", "replaces", "shares", "started_at", "host", "cluster", "versions", "notes", "run_ids")
}


def get_section_directory(report_directory: Path, grid: str) -> Path:
    """Return the directory that holds a grid's figures and tables."""
    return report_directory / to_file_name(grid).replace(".", "+")  # so that none is index.html


def compute_cache_key(database: Database, grid: str) -> str:
    """Return a digest that changes whenever a grid's section has to be drawn again.

    It covers this package's source, the grid's launch, and its stored files. Their change times
    cannot be set, so the cached HTML of a directory that came from elsewhere is never trusted.
    """
    directory = database.directory
    state: list[Any] = [FINGERPRINT]
    if not (directory.list_files("runs", grid) or directory.list_files("errors", grid)):
        state.append(_get_change_time(directory.get_grid(grid).launches))
    for table in ("runs", "errors", "problems", "tombstones"):
        state += [(path.name, _get_change_time(path)) for path in directory.list_files(table, grid)]
    state += [
        path.name for path in directory.archive.list_files("runs", grid) if is_redo_mark(path)
    ]

    launch = database.launches.get(grid)
    if launch:
        state.append(launch.model_dump_json(exclude=_IGNORED_FIELDS))
        with suppress(FileNotFoundError):
            state.append(hash_bytes(launch.get_run_ids_path(directory).read_bytes()))
    return hash_bytes(repr(state).encode())


def load_page_entry(directory: ResultsDirectory, report_directory: Path) -> CacheEntry:
    """Return the entry of the whole report, which is valid while no stored file has changed.

    Its key needs only the files' change times, so an unchanged report opens no database.
    """
    paths = [path for part in (*COLUMNS, "launches") for path in directory.list_files(part)]
    paths += directory.archive.list_files("runs")
    state = [FINGERPRINT, *((path.parts[-3:], _get_change_time(path)) for path in paths)]
    key = hash_bytes(repr(state).encode())
    return CacheEntry(report_directory, report_directory / ".page.json", key)


class CacheEntry:
    """The record of one part of a report: its content, its cache key, and its files.

    Args:
        report_directory: The directory that the files' names are relative to.
        path: The JSON file that holds the record. It need not exist.
        key: A digest of all that the part depends on now.

    Attributes:
        content: What was last given to `save`. It is None if the part has to be drawn again,
            since the record is missing or another user's, its key differs, or a file has changed.
    """

    def __init__(self, report_directory: Path, path: Path, key: str) -> None:
        self._report_directory = report_directory
        self._path = path
        self._key = key
        self._stamp_by_file: dict[str, list[int] | None] = {}
        self.content: Any = None

        with suppress(OSError, ValueError, KeyError):
            if os.name != "posix" or path.lstat().st_uid == os.getuid():
                record = json.loads(path.read_bytes())
                self._stamp_by_file = record["files"]
                if self._has_intact_files() and record["key"] == key:
                    self.content = record["content"]

    @property
    def files(self) -> list[Path]:
        """The files that were last given to `save`."""
        return [self._report_directory / name for name in self._stamp_by_file]

    def save(self, content: Any, files: Iterable[Path]) -> None:
        """Record the part's new content, which must suit JSON, and the files of the part."""
        self.content = content
        self._stamp_by_file = {
            path.relative_to(self._report_directory).as_posix(): _get_stamp(path) for path in files
        }
        record = {"key": self._key, "files": self._stamp_by_file, "content": content}
        save_text(self._path, json.dumps(record))

    def replace(self, content: Any, files: Collection[Path]) -> None:
        """Like `save`, but delete the files of the earlier record that are not among `files`.

        An old figure then cannot pass for a current one. Files that a user has put there stay.
        """
        for path in set(self.files) - set(files):
            self._delete_file(path)
        self.save(content, files)

    def _has_intact_files(self) -> bool:
        stamps = self._stamp_by_file.items()
        return all(_get_stamp(self._report_directory / name) == stamp for name, stamp in stamps)

    def _delete_file(self, path: Path) -> None:
        """Delete a file, unless the record's name for it leads out of the report's directory."""
        if path.resolve().is_relative_to(self._report_directory.resolve()):
            with translate_write_errors(path):
                path.unlink(missing_ok=True)


def _get_change_time(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return path.stat().st_ctime_ns
    return None


def _get_stamp(path: Path) -> list[int] | None:
    """Return a file's size and modification time, or None if it is missing."""
    with suppress(FileNotFoundError):
        status = path.stat()
        return [status.st_size, status.st_mtime_ns]
    return None
