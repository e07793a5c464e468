"""SQL for the rows in a results directory's verified files."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

lazy import duckdb
lazy import numpy as np
lazy import pyarrow as pa

from harness.store import row_states
from harness.store.parquet.layout import (
    GridDirectory,
    ResultsDirectory,
)
from harness.store.sql import (
    quote_literal,
    select_no_rows,
    select_parquet,
    translate_file_errors,
)
from harness.store.verified_files import (
    MARKED_TABLES,
    FilesByGrid,
    StoredFile,
    VerifiedFiles,
    flatten_files,
)
lazy from harness.store import migrations
lazy from harness.store.parquet.files import read_file
lazy from harness.store.parquet.schema import SCHEMAS

_POSITION = "filename, file_row_number"


class Snapshot(VerifiedFiles):
    """Verified files, with a DuckDB connection that tells which of their rows count."""

    def __init__(
        self,
        results: ResultsDirectory,
        grids: Collection[str] | None = None,
        sources: Sequence[ResultsDirectory] = (),
    ) -> None:
        super().__init__(results, grids, sources)
        self._obsolete_rows: dict[str, str | None] = {}
        self._obsolete_filenames: set[str] = set()

    def __exit__(self, *_: object) -> None:
        if "connection" in vars(self):
            self.connection.close()
        super().__exit__()

    @cached_property
    def connection(self) -> duckdb.DuckDBPyConnection:
        """An in-memory database, which is opened on first use."""
        connection = duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "enable_external_file_cache": False,  # it would only hold memory
                "python_enable_replacements": False,
                "temp_directory": str(self.temporary_path),
            }
        )
        # The bar would go to stdout. `SET` refuses in a notebook that lacks ipywidgets.
        with suppress(duckdb.InvalidInputException):
            connection.execute("SET enable_progress_bar = false")
        return connection

    def fetch_all(self, query: str) -> list[tuple[Any, ...]]:
        """Return the rows of a query."""
        with translate_file_errors():
            return self.connection.execute(query).fetchall()

    def fetch_table(self, query: str) -> pa.Table:
        """Return the rows of a query as an Arrow table."""
        with translate_file_errors():
            return self.connection.sql(query).to_arrow_table()

    def select_rows(self, table: str, files: Collection[StoredFile]) -> str:
        """Return SQL for all rows of `files` in the current format, each with its position.

        The position is the two columns `filename` and `file_row_number`.
        """
        current = [file.filename for file in files if file.is_current_format]
        earlier = [file for file in files if not file.is_current_format]
        parts = [select_parquet(current)] if current else []
        if earlier:
            stored = select_parquet([file.filename for file in earlier], union_by_name=True)
            rows = f"({select_no_rows(table)} UNION ALL BY NAME {stored})"
            if table in ("runs", "held"):
                grids = {GridDirectory(f.results, f.directory): f.grid for f in earlier if f.grid}
                rows = migrations.mark_superseded_rows(rows, grids)
            parts.append(rows)
        return f"({' UNION ALL BY NAME '.join(parts or [select_no_rows(table)])})"

    def select_terms(self, table: str, files: Collection[StoredFile]) -> str:
        """Return SQL for the terms by which `row_states` compares the rows of `files`."""
        # Sources rank below the results directory, so that a repeated merge changes nothing.
        ranked = sorted(
            files, key=lambda f: (f.results == self.results, f.is_current_format, f.path.name)
        )
        values = ["(NULL::VARCHAR, NULL::VARCHAR, NULL)"] + [
            f"({quote_literal(file.filename)}, {quote_literal(file.directory)}, {rank})"
            for rank, file in enumerate(ranked)
        ]
        listing = f"(VALUES {', '.join(values)}) AS files(filename, directory, rank)"
        return row_states.select_terms(table, self.select_rows(table, files), listing)

    def select_tombstones(self, table: str) -> str:
        """Return SQL for the tombstones of a table's rows, with those of format 2."""
        tombstones = marks = []
        if table in MARKED_TABLES:
            tombstones = flatten_files(self.list_files("tombstones"))
            marks = flatten_files(self._list_redo_marks(MARKED_TABLES[table]))
        return f"""(
            SELECT directory, key, launch_id, NULL AS computation
            FROM {self.select_terms("tombstones", tombstones)}
            UNION ALL
            SELECT directory, key, NULL, computation FROM {self.select_terms(table, marks)}
        )"""

    def find_obsolete_rows(self, table: str) -> str | None:
        """Return the name of a table of the rows that do not count, or None if all rows count.

        Only grids that are not known to be compact are read. `row_states` states its columns.
        """
        if table not in self._obsolete_rows:
            unchecked = {
                directory: files
                for directory, files in self.list_files(table).items()
                if not self._is_known_compact(table, directory)
            }
            self._obsolete_rows[table] = self._classify_rows(table, unchecked)
        return self._obsolete_rows[table]

    def select_current_rows(self, table: str, files: Collection[StoredFile] | None = None) -> str:
        """Return SQL for the rows that count in `files`, which are by default all of a table's."""
        if files is None:
            files = flatten_files(self.list_files(table))
        obsolete = self.find_obsolete_rows(table)
        affected = {file for file in files if self.has_obsolete_rows(table, file)}
        rows = self.select_rows(table, [file for file in files if file not in affected])
        if not affected:
            return rows
        remaining = f"{self.select_rows(table, affected)} ANTI JOIN {obsolete} USING ({_POSITION})"
        return f"({rows} UNION ALL BY NAME FROM {remaining})"

    def read_rows(self, table: str, file: StoredFile) -> pa.Table:
        """Verify a file again, and return all its rows in the current format."""
        rows = read_file(Path(file.filename), table)
        if file.is_current_format:
            return rows
        migrated = self.select_rows(table, [file])
        query = f"SELECT * EXCLUDE ({_POSITION}) FROM {migrated} ORDER BY file_row_number"
        return self.fetch_table(query).cast(SCHEMAS[table])

    def drop_obsolete_rows(self, table: str, file: StoredFile, rows: pa.Table) -> pa.Table:
        """Return those that count of the `rows` that `read_rows` has returned for `file`."""
        if not self.has_obsolete_rows(table, file):
            return rows
        is_current = np.ones(len(rows), dtype=bool)
        is_current[self.find_row_numbers(f"obsolete_{table}", file)] = False
        return rows.filter(is_current)

    def find_row_numbers(self, rows: str, file: StoredFile) -> Any:
        """Return the array of `file_row_number` for those of the SQL `rows` that are in `file`."""
        query = (
            f"SELECT file_row_number FROM {rows} WHERE filename = {quote_literal(file.filename)}"
        )
        return self.fetch_table(query)["file_row_number"].to_numpy()

    def has_obsolete_rows(self, table: str, file: StoredFile) -> bool:
        """Return whether any row of a file does not count."""
        return bool(self.find_obsolete_rows(table)) and file.filename in self._obsolete_filenames

    def _is_known_compact(self, table: str, directory: str) -> bool:
        signatures = self.get_signatures(table, directory)
        if len(signatures) == 1 and self.list_files(table)[directory][0].is_current_format:
            return True  # no writer repeats a row within a file
        return bool(self.cache.get_value(self.results.root / table / directory, signatures))

    def _classify_rows(self, table: str, files: FilesByGrid) -> str | None:
        if not files:
            return None
        name = f"obsolete_{table}"
        terms = self.select_terms(table, flatten_files(files))
        query = row_states.select_obsolete_rows(table, terms, self.select_tombstones(table))
        self.fetch_all(f"CREATE TEMPORARY TABLE {name} AS {query}")
        affected = dict(self.fetch_all(f"SELECT DISTINCT filename, directory FROM {name}"))
        self._obsolete_filenames.update(affected)
        for directory in files.keys() - affected.values():
            path = self.results.root / table / directory
            self.cache.set_value(path, self.get_signatures(table, directory), True)
        return name if affected else None
