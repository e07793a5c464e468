"""Fragments of SQL, quoted so that users' text stays text."""

import glob
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

lazy import duckdb

from harness.base.errors import StorageError
from harness.base.identity import canonicalize
from harness.experiment.columns import COLUMNS, TEXT
from harness.store.parquet.retry import StaleFileError

_TEXT_COLUMNS = {name for name, kind, _ in COLUMNS["runs"] if kind == TEXT}


def quote_identifier(name: str) -> str:
    """Return a name as a quoted identifier."""
    return '"' + name.replace('"', '""') + '"'


def quote_literal(text: str) -> str:
    """Return a text as a string literal."""
    return "'" + text.replace("'", "''") + "'"


def quote_path(filename: str) -> str:
    """Return a literal that DuckDB takes for one file, even if it has a * or a [ in it."""
    return quote_literal(glob.escape(filename))


def select_parquet(filenames: Iterable[str], *, union_by_name: bool = False) -> str:
    """Return SQL for the rows of Parquet files, with `filename` and `file_row_number`."""
    paths = ", ".join(map(quote_path, filenames))
    return (
        f"(SELECT *, filename, file_row_number FROM read_parquet([{paths}], "
        f"hive_partitioning = false, union_by_name = {union_by_name}))"
    )


def select_no_rows(table: str) -> str:
    """Return SQL for no rows, with the columns that `select_parquet` gives for a table."""
    columns = [*COLUMNS[table], ("filename", TEXT, ""), ("file_row_number", "BIGINT", "")]
    nulls = (
        f"NULL::{format_sql_type(kind)} AS {quote_identifier(name)}" for name, kind, _ in columns
    )
    return f"(SELECT {', '.join(nulls)} LIMIT 0)"


def select_run_ids(paths: Iterable[Path]) -> str:
    """Return SQL for files with one run id on each line, as the columns `id` and `filename`."""
    filenames = ", ".join(quote_path(str(path.absolute())) for path in paths)
    return (
        f"read_csv([{filenames}], header = false, auto_detect = false, filename = true, "
        "hive_partitioning = false, columns = {'id': 'VARCHAR'})"
    )


@contextmanager
def translate_file_errors() -> Iterator[None]:
    """Within the block, raise DuckDB's errors about stored files as StorageError."""
    try:
        yield
    except (duckdb.Error, OSError) as error:
        raise get_file_error(str(error)) or error from None


def get_file_error(message: str) -> BaseException | None:
    """Return the error for a message of DuckDB's if the query is not its cause, or else None."""
    if "Query interrupted" in message:
        return KeyboardInterrupt()
    if re.search("No files found|No such file|Stale file handle", message):
        return StaleFileError(f"a stored file was replaced during a query: {message}\nTry again.")
    if re.search("Thrift|TProtocol|ZSTD|magic bytes|Cannot open file", message):
        return StorageError(
            f"a stored file cannot be read: {message}\nLaunch its grid, which sets it aside."
        )
    return None


def format_sql_type(kind: Any) -> str:
    """Return DuckDB's name for a type of `experiment.columns`."""
    if isinstance(kind, dict):
        fields = (
            f"{quote_identifier(name)} {format_sql_type(inner)}" for name, inner in kind.items()
        )
        return f"STRUCT({', '.join(fields)})"
    return f"{format_sql_type(kind[0])}[]" if isinstance(kind, list) else str(kind)


def format_match_condition(values_by_column: Mapping[str, Any]) -> str:
    """Return a condition that each column has its value, or one of its list of values."""
    conditions = ["true"]
    for column, values in values_by_column.items():
        tests = [_format_equality(column, value) for value in _to_list(values)]
        conditions.append(f"({' OR '.join(['false', *tests])})")
    return f"({' AND '.join(conditions)})"


def _to_list(values: Any) -> list[Any]:
    if hasattr(values, "tolist"):  # of numpy or pandas
        values = values.tolist()
    return list(values) if isinstance(values, list | tuple | set | range) else [values]


def _format_equality(column: str, value: Any) -> str:
    if value is None:
        return f"{quote_identifier(column)} IS NULL"
    text = quote_literal(str(canonicalize(value)))
    as_number = isinstance(value, float) and column not in _TEXT_COLUMNS  # or 2.5 would match 3
    return f"{quote_identifier(column)} = {text}{'::DOUBLE' if as_number else ''}"
