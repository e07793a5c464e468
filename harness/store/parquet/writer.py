"""Appending rows to a table during a launch."""

from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from harness.base.atomic import translate_write_errors
from harness.store.parquet.files import delete_files, write_file
from harness.store.parquet.layout import GROWING_SUFFIX, GridDirectory

MAX_FILE_ROWS = 30_000
_MAX_GROWING_BYTES = 4 * 2**20  # each save writes the whole file again
_MIN_ROWS_FOR_OWN_FILE = 10_000  # so many in one save are not written a second time


class TableWriter:
    """Appends rows to one of a grid's tables, for the holder of the grid's lock.

    Each save replaces the writer's last file by one that also has the new rows, until it is full.
    """

    def __init__(self, grid: GridDirectory, table: str) -> None:
        self._directory = grid.get_path(table)
        delete_files(self._directory.glob(".*.draft"))  # of a launcher that was killed
        self._unsaved: list[pa.Table] = []
        self._growing: dict[Path, pa.Table] = {}  # the last file and its rows, unless it is full

    def append(self, rows: pa.Table) -> None:
        """Buffer rows until the next `save`."""
        if rows.num_rows:
            self._unsaved.append(rows)

    def save(self) -> None:
        """Write the buffered rows."""
        if not self._unsaved:
            return
        has_own_file = sum(map(len, self._unsaved)) >= _MIN_ROWS_FOR_OWN_FILE
        if has_own_file:
            self.close()
        rows = pa.concat_tables([*self._growing.values(), *self._unsaved]).combine_chunks()
        path = write_file(self._directory, rows, self._growing, is_growing=True)
        self._growing = {path: rows}
        self._unsaved = []
        if has_own_file or len(rows) >= MAX_FILE_ROWS or path.stat().st_size >= _MAX_GROWING_BYTES:
            self.close()

    def close(self) -> None:
        """Give the growing file its final name. Rows that are saved later start a new file."""
        for path in self._growing:
            final_path = path.with_name(path.name.removesuffix(GROWING_SUFFIX) + ".parquet")
            # It is missing if a compaction has moved its rows to another file.
            with translate_write_errors(path), suppress(FileNotFoundError):
                path.rename(final_path)
        self._growing = {}
