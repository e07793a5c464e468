"""The files of a results directory at one time, each verified against its checksum."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from harness.store.cache import Cache
from harness.store.parquet.layout import (
    GROWING_SUFFIX,
    ResultsDirectory,
    get_signature,
    list_files_under,
    to_file_name,
)
from harness.store.parquet.retry import retry_stale_reads, translate_read_errors
lazy from harness.store import migrations
lazy from harness.store.parquet.files import CorruptFileError, verify_file

# The tables whose rows a tombstone can cover, each with the archive that has its redo marks.
MARKED_TABLES = {"runs": "runs", "held": "runs", "exact": "exact"}


class StoredFile(NamedTuple):
    """A data file that has passed verification.

    Attributes:
        path: Where it was listed.
        filename: The absolute path to read, which for a growing file is that of a private copy.
        signature: See `get_signature`.
        results: The directory that holds it.
        directory: The directory name of the grid that its rows belong to.
        grid: That grid's name, if the rows state it.
        row_count: The number of its rows.
        size: Its size in bytes.
        is_current_format: Whether it can be read without a migration.
    """

    path: Path
    filename: str
    signature: str
    results: ResultsDirectory
    directory: str
    grid: str | None
    row_count: int
    size: int
    is_current_format: bool


type FilesByGrid = dict[str, list[StoredFile]]  # by `StoredFile.directory`


class VerifiedFiles:
    """A context manager that lists a results directory while launches may be writing to it.

    It lists a table on first use, and changes no file.

    Args:
        results: The results directory.
        grids: The names of the grids to read, or None for all.
        sources: Further results directories, whose files are listed as if they were merged in.

    Attributes:
        corrupt_files: The files that were left out so far, each with the reason.
    """

    def __init__(
        self,
        results: ResultsDirectory,
        grids: Collection[str] | None = None,
        sources: Sequence[ResultsDirectory] = (),
    ) -> None:
        self.results = results
        self.cache = Cache(results.root)
        self.corrupt_files: dict[Path, str] = {}
        self._grids: Collection[str | None] = [None] if grids is None else set(grids)
        self._roots = [*sources, results]
        self._temporary_directory = tempfile.TemporaryDirectory()
        self.temporary_path = Path(self._temporary_directory.name)
        self._files: dict[tuple[str, bool], FilesByGrid] = {}
        self._redo_marks: dict[str, FilesByGrid] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._temporary_directory.cleanup()
        self.cache.save()

    def list_files(self, table: str, *, is_archive: bool = False) -> FilesByGrid:
        """Return the verified files of a table, or of its archive in set-aside/."""
        if (table, is_archive) not in self._files:
            roots = [root.archive for root in self._roots] if is_archive else self._roots
            self._files[table, is_archive] = self._load_files(table, roots)
        return self._files[table, is_archive]

    def get_signatures(self, table: str, directory: str) -> list[str]:
        """Return the signatures of all files that decide which of a grid's rows count."""
        files = self.list_files(table).get(directory, [])
        return [file.signature for file in files + self._list_tombstone_files(table, directory)]

    @retry_stale_reads
    def _load_files(
        self, table: str, roots: Sequence[ResultsDirectory], *, only_redo_marks: bool = False
    ) -> FilesByGrid:
        files = defaultdict(list)
        for results in roots:
            paths = [path for grid in self._grids for path in results.list_files(table, grid)]
            if only_redo_marks:
                paths = [path for path in paths if migrations.is_redo_mark(path)]
            growing_in = {path.parent for path in paths if path.name.endswith(GROWING_SUFFIX)}
            entries = [
                (path, path.absolute(), get_signature(path))
                for path in paths
                if path.parent not in growing_in
            ]
            for directory in growing_in:
                entries += self._copy_growing_files(directory)
            for entry in entries:
                if file := self._verify_file(table, results, *entry):
                    files[file.directory].append(file)
        return dict(files)

    @retry_stale_reads
    def _copy_growing_files(self, directory: Path) -> list[tuple[Path, Path, str]]:
        """List a directory in which a launch replaces a file several times a second.

        Returns:
            For each file: its path, a path that will keep its content, and its signature.
        """
        entries = []
        for path in reversed(list_files_under(directory)):
            signature = get_signature(path)
            readable_path = path.absolute()
            if path.name.endswith(GROWING_SUFFIX):
                copy_directory = tempfile.mkdtemp(dir=self.temporary_path)
                with translate_read_errors(path):
                    readable_path = Path(shutil.copy(path, copy_directory))
            if path.parent == directory:
                entries.append((path, readable_path, signature))
        return entries[::-1]

    def _verify_file(
        self, table: str, results: ResultsDirectory, path: Path, readable_path: Path, signature: str
    ) -> StoredFile | None:
        info = self.cache.get_value(path, [signature])
        if info is None:
            try:
                info = verify_file(readable_path, table)
            except CorruptFileError as error:
                if results in self._roots:  # an archive holds the corrupt files of the past
                    self.corrupt_files[path] = error.reason
                return None
            self.cache.set_value(path, [signature], info)
        grid = info[0]
        directory = to_file_name(grid) if grid else path.parts[len(results.root.parts) + 1]
        return StoredFile(path, str(readable_path), signature, results, directory, *info)

    def _list_redo_marks(self, table: str) -> FilesByGrid:
        if table not in self._redo_marks:
            archives = [root.archive for root in self._roots]
            self._redo_marks[table] = self._load_files(table, archives, only_redo_marks=True)
        return self._redo_marks[table]

    def _list_tombstone_files(self, table: str, directory: str) -> list[StoredFile]:
        """Return the files of tombstones and redo marks that can cover a grid's rows."""
        if table not in MARKED_TABLES:
            return []
        groups = self.list_files("tombstones"), self._list_redo_marks(MARKED_TABLES[table])
        if table == "exact":
            return [file for group in groups for file in flatten_files(group)]
        return [file for group in groups for file in group.get(directory, [])]


def flatten_files(files: FilesByGrid) -> list[StoredFile]:
    """Return the files of all grids as one list."""
    return [file for files_of_grid in files.values() for file in files_of_grid]
