"""A cache of parsed instance files, which is filled in parallel.

It lies in the user's cache directory, and may be deleted at any time. Each file has one entry: a
line with the signature of the file and of the harness, and then the pickled content.
"""

import math
import os
import pickle
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path
lazy import joblib

from harness.base.atomic import open_atomic
from harness.base.errors import InputError, StorageError
from harness.base.fingerprint import FINGERPRINT
from harness.base.identity import hash_bytes
from harness.io.content import FileContent
lazy from harness.io.instance_file import ModelContent, read_instance_file

_MIN_FILES_PER_PROCESS = 50  # fewer are parsed sooner than a process starts
_IDLE_TIMEOUT_SECONDS = 10  # after which the processes exit, and free their memory for the sweep


class ParseCache:
    """Reads files of the format `file_format`, and parses each only if it has changed."""

    def __init__(self, file_format: str) -> None:
        self._file_format = file_format
        self._directory = user_cache_path("harness") / file_format

    def read_content(self, path: Path) -> FileContent | ModelContent:
        """Return what `read_instance_file` does, from the cache if the file is unchanged."""
        signature = _compute_signature(path)  # first, in case the file changes while it is parsed
        entry_path = self._get_entry_path(path)
        with suppress(OSError, EOFError, pickle.UnpicklingError), entry_path.open("rb") as entry:
            if entry.readline() == signature:
                cached: FileContent | ModelContent = pickle.load(entry)
                return cached

        content = read_instance_file(path, self._file_format)
        with suppress(StorageError), open_atomic(entry_path) as entry:
            entry.write(signature + pickle.dumps(content))
        return content

    def find_missing(self, paths: Iterable[Path]) -> list[Path]:
        """Return the files that have no entry, or have changed since it was written."""
        return [path for path in paths if not self._has_entry(path)]

    def parse_files(self, paths: list[Path]) -> None:
        """Parse files into the cache on all cores. `read_content` reports any invalid one."""
        process_count = min(joblib.cpu_count(), math.ceil(len(paths) / _MIN_FILES_PER_PROCESS))
        parallel = joblib.Parallel(process_count, idle_worker_timeout=_IDLE_TIMEOUT_SECONDS)
        parallel(map(joblib.delayed(self._add_entry), paths))

    def _add_entry(self, path: Path) -> None:
        with suppress(InputError):
            self.read_content(path)

    def _has_entry(self, path: Path) -> bool:
        with suppress(OSError), self._get_entry_path(path).open("rb") as entry:
            return entry.readline() == _compute_signature(path)
        return False

    def _get_entry_path(self, path: Path) -> Path:
        return self._directory / hash_bytes(os.fsencode(path.resolve()))


def _compute_signature(path: Path) -> bytes:
    """Return a line that changes with the file or the harness. It is blank for a missing file."""
    try:
        status = path.stat()
    except OSError:
        return b"\n"
    return f"{FINGERPRINT} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}\n".encode()
