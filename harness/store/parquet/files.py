"""Writing, reading and verifying one data file."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from harness.base.atomic import open_atomic, translate_write_errors
from harness.base.errors import StorageError
from harness.base.identity import hash_bytes
from harness.experiment.columns import FORMAT_VERSION, VERSION_KEY
from harness.store.parquet.layout import GROWING_SUFFIX, format_timestamp_after, get_checksum
from harness.store.parquet.retry import translate_read_errors
from harness.store.parquet.schema import SCHEMAS, is_subtype

# An extract of a stored file keeps its format version, and must not pass for an earlier format.
_MIN_COLUMN_COUNTS = {"runs": 55, "held": 55, "errors": 39, "exact": 6}


class CorruptFileError(StorageError):
    """A file fails its checksum, or is not a file of the table in whose directory it lies."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(f"{path} {reason}.")
        self.reason = reason


class FileInfo(NamedTuple):
    """What the verification of a file has found.

    Attributes:
        grid: The grid that its rows name, or None if they name none.
        row_count: The number of its rows.
        size: Its size in bytes.
        is_current_format: Whether it is in the current format, with its checksum in its name.
    """

    grid: str | None
    row_count: int
    size: int
    is_current_format: bool


def write_file(
    directory: Path, rows: pa.Table, replaces: Iterable[Path] = (), *, is_growing: bool = False
) -> Path:
    """Write a new file atomically, then delete the files that it `replaces`. Returns its path.

    Its name sorts after theirs, which the choice between copies of a row relies on. A kill between
    the two steps leaves duplicate rows, and loses none.
    """
    replaces = list(replaces)
    stream = pa.BufferOutputStream()
    pq.write_table(rows, stream, compression="zstd", write_page_checksum=True)
    content = stream.getvalue()

    timestamp = format_timestamp_after(path.name for path in replaces)
    suffix = GROWING_SUFFIX if is_growing else ".parquet"
    path = directory / f"{timestamp}-{hash_bytes(content)}{suffix}"
    with open_atomic(path) as file:
        file.write(content)
    delete_files(replaces)
    return path


def delete_files(paths: Iterable[Path]) -> None:
    """Delete files, any of which another process may have deleted already."""
    for path in paths:
        with translate_write_errors(path):
            path.unlink(missing_ok=True)


def read_file(path: Path, table: str, columns: list[str] | None = None) -> pa.Table:
    """Return some or all columns of a file, in the format in which it is stored.

    Raises:
        CorruptFileError: If it fails its checksum, or is not a file of this table.
        StorageError: If it cannot be opened, or is of a later format.
    """
    with _open_file(path, table) as parquet:
        return parquet.read(columns)


def verify_file(path: Path, table: str) -> FileInfo:
    """Verify all of a file's content. It raises as `read_file` does."""
    has_checksum = get_checksum(path) is not None
    with _open_file(path, table) as parquet:
        rows = parquet.read(["grid"] if has_checksum else None)  # each page has a checksum too
        row_count = parquet.metadata.num_rows
        is_current_format = has_checksum and parquet.schema_arrow.equals(SCHEMAS[table])
    with translate_read_errors(path):
        size = path.stat().st_size
    if "grid" not in rows.column_names or not row_count:
        return FileInfo(None, row_count, size, is_current_format)
    grid, *other_grids = rows["grid"].unique().to_pylist()
    if grid is None or other_grids:
        raise CorruptFileError(path, "does not hold the rows of exactly one grid")
    return FileInfo(grid, row_count, size, is_current_format)


@contextmanager
def _open_file(path: Path, table: str) -> Iterator[pq.ParquetFile]:
    # Arrow's threads may outlive the read. Holding a Python object, they would abort the exit.
    with translate_read_errors(path), pa.OSFile(os.fsencode(path)) as file:
        content = file.read_buffer()
    if get_checksum(path) not in (None, hash_bytes(content)):
        raise CorruptFileError(path, "is corrupt: it fails its checksum")
    try:
        parquet = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        _validate_schema(path, parquet.schema_arrow, table)
        yield parquet
    except OSError, pa.ArrowException, ValueError:
        raise CorruptFileError(path, "is corrupt, or is not Parquet") from None


def _validate_schema(path: Path, schema: pa.Schema, table: str) -> None:
    version = (schema.metadata or {}).get(VERSION_KEY.encode(), b"")
    if version.isdigit() and int(version) > FORMAT_VERSION:
        raise StorageError(
            f"{path} is in format {int(version)}, and this harness reads up to {FORMAT_VERSION}. "
            "Upgrade the harness."
        )
    is_complete = len(schema) >= _MIN_COLUMN_COUNTS.get(table, len(SCHEMAS[table]))
    is_compatible = is_subtype(pa.struct(schema), pa.struct(SCHEMAS[table]))
    if not (version.isdigit() and is_complete and is_compatible):
        raise CorruptFileError(path, "was not written by the harness")
