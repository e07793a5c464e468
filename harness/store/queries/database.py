"""DuckDB over a results directory, with the views `runs`, `latest`, `errors` and `launches`."""

import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import duckdb

from harness.base.errors import InputError, join_names, suggest_choice
from harness.experiment.columns import SUPERSEDED, get_column_names
from harness.store.latest import LastLaunches
from harness.store.parquet.layout import ResultsDirectory, to_file_name
from harness.store.parquet.retry import StaleFileError
from harness.store.queries.explanations import translate_query_error
from harness.store.queries.launch_view import LAUNCH_COLUMNS, select_launches
from harness.store.queries.letter_case import iter_names, may_hide_a_parameter
from harness.store.queries.parameters import Parameters
from harness.store.snapshot import Snapshot
from harness.store.sql import quote_identifier, quote_literal
from harness.store.verified_files import flatten_files
lazy from harness.store.launches.history import read_last_launches
lazy from harness.store.launches.record import Launch

logger = logging.getLogger(__name__)

STORED_VIEWS = ("runs", "errors")
VIEWS = (*STORED_VIEWS, "latest", "launches")
_FETCH_ROWS = 2048


class RowCounts:
    """The counts of one grid's rows.

    Attributes:
        latest: Its runs in `latest`.
        outdated: Its other runs.
        superseded: Those of the others that its last launch names, by `run.superseded`.
        errors: The runs of its last launch that are missing after a failed attempt, by cause.
    """

    def __init__(self) -> None:
        self.latest = 0
        self.outdated = 0
        self.superseded = Counter[str]()
        self.errors = Counter[str]()


class Database:
    """A context manager for queries over the files that existed when it was created.

    The vars are found, and the launch records are read, on first use.

    Args:
        results: The results directory.
        only: The names of the grids to read, or None for all. The vars of other grids then have
            no effect on the columns' types.
    """

    def __init__(self, results: str | Path, only: Sequence[str] | None = None) -> None:
        self.directory = ResultsDirectory(Path(results))
        if not self.directory.root.is_dir():
            raise InputError(
                f"there is no results directory {results}. Run a grid, or set --results."
            )
        with ExitStack() as stack:
            self._snapshot = snapshot = stack.enter_context(Snapshot(self.directory, only))
            self._connection = snapshot.connection
            self._last_launches = LastLaunches(snapshot)
            self._rows = {
                view: "(SELECT * EXCLUDE (filename, file_row_number) "
                f"FROM {snapshot.select_current_rows(view)})"
                for view in STORED_VIEWS
            }
            with self.translate_errors():
                for view, rows in self._rows.items():
                    self._define_view(view, f"FROM {rows}")
            self._stack = stack.pop_all()
        for path, reason in snapshot.corrupt_files.items():
            logger.warning("%s %s. Its rows are left out. A launch sets it aside.", path, reason)

    def limit_memory(self, megabytes: int) -> None:
        """Make DuckDB spill to disk beyond this size, as for the ids of ten million runs."""
        self._connection.execute(f"SET memory_limit = '{megabytes}MB'")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    # The grids and their launches

    @cached_property
    def launches(self) -> dict[str, Launch]:
        """The last launch of each grid, by the grid's name."""
        return read_last_launches(self.directory)

    @cached_property
    def grids(self) -> list[str]:
        """The names of the grids that have rows or a launch record, in order."""
        return sorted({*self.launches, *self._list_stored_grids(STORED_VIEWS)})

    def validate_grid(self, grid: str) -> None:
        """Raise InputError if the results directory has no grid of this name."""
        if grid not in self.grids:
            hint = suggest_choice(grid, self.grids) if self.grids else "Run it first."
            raise InputError(f"{self.directory.root} holds no grid {grid!r}. {hint}")

    def select_latest(self, grid: str) -> str:
        """Return an SQL condition on `runs` for a grid's rows in `latest`."""
        return self._last_launches.select_latest(grid)

    def select_open_errors(self, grid: str) -> str:
        """Return SQL for the last failed attempt at each missing run of a grid's last launch."""
        return self._select_open_errors([grid])

    @cached_property
    def row_counts(self) -> dict[str, RowCounts]:
        """The counts of each grid's rows, by the grid's name."""
        counts: dict[str, RowCounts] = defaultdict(RowCounts)
        fetch_all = self._snapshot.fetch_all
        outdated = self._last_launches.outdated_counts
        for grid, count in fetch_all("SELECT grid, count(*) FROM runs GROUP BY grid"):
            counts[grid].outdated = outdated.get(grid, 0)
            counts[grid].latest = count - counts[grid].outdated

        superseded = quote_identifier(SUPERSEDED)
        any_superseded = f"SELECT DISTINCT grid FROM runs WHERE {superseded} IS NOT NULL"
        if grids := [grid for (grid,) in fetch_all(any_superseded)]:
            for grid, reason, count in fetch_all(f"""
                SELECT grid, {superseded}, count(*) FROM runs
                WHERE {superseded} IS NOT NULL AND {self._last_launches.select_listed(grids)}
                GROUP BY ALL ORDER BY ALL
            """):
                counts[grid].superseded[reason] = count

        if grids := self._list_stored_grids(["errors"]):
            errors = self._select_open_errors(grids)
            query = f"SELECT grid, cause, count(*) FROM {errors} GROUP BY ALL ORDER BY ALL"
            for grid, cause, count in fetch_all(query):
                counts[grid].errors[cause] = count
        return counts

    def _list_stored_grids(self, tables: Iterable[str]) -> list[str]:
        files = (file for each in tables for file in flatten_files(self._snapshot.list_files(each)))
        return sorted({file.grid for file in files if file.grid})

    def _select_open_errors(self, grids: list[str]) -> str:
        files = self._snapshot.list_files("errors")
        failed_grids = [grid for grid in grids if to_file_name(grid) in files]
        is_chosen = f"grid IN ({', '.join(map(quote_literal, grids))})"
        return f"""(
            FROM (
                FROM errors WHERE {is_chosen} AND {self._last_launches.select_listed(failed_grids)}
            ) ANTI JOIN (
                SELECT grid, run_id FROM runs
                WHERE {is_chosen} AND {quote_identifier(SUPERSEDED)} IS NULL
            ) USING (grid, run_id)
            QUALIFY row_number() OVER (PARTITION BY grid, run_id ORDER BY finished_at DESC) = 1
        )"""

    # Vars and options

    @cached_property
    def _parameters(self) -> Parameters:
        with self.translate_errors():
            parameters = Parameters(self._connection, self._rows)
            for view, rows in self._rows.items():
                self._define_view(view, parameters.select_with_columns(view, rows))
        return parameters

    @cached_property
    def parameter_origins(self) -> dict[str, str]:
        """The names of the vars, options and metrics, each with the JSON column that holds it."""
        return {name: each.origins[0] for name, each in self._parameters.by_name.items()}

    def get_parameter_name(self, column: str) -> str:
        """Return the parameter that a column holds. They differ if two names differ in case."""
        if column.endswith("_"):
            for name, parameter_column in self._parameters.spellings.column_by_name.items():
                if parameter_column == column:
                    return name
        return column

    def resolve_names(self, condition: str) -> str:
        """Rewrite a user's SQL so that its unquoted names are case-sensitive too."""
        return self._parameters.spellings.resolve_names(condition, bare_names_too=True)

    # Queries

    def sql(self, text: str, values: list[Any] | None = None) -> duckdb.DuckDBPyRelation:
        """Bind a read-only query, with `values` for its question marks.

        A name in double quotes is case-sensitive. Fetch the result within `translate_errors()`.
        """
        return self._bind(text, values)[0]

    def run_user_query(self, text: str) -> duckdb.DuckDBPyRelation:
        """Like `sql`, but it rejects a name that could mean two columns."""
        return self._bind(text, None, is_from_user=True)[0]

    def warn_of_outdated_rows(self, query: str) -> None:
        """Log a warning if a query reads `runs`, and that has rows which `latest` does not."""
        if "runs" not in self._find_views(query):
            return
        with suppress(StaleFileError):  # a list of run ids is missing, which `runs` can do without
            if counts := self._last_launches.outdated_counts:
                logger.warning(
                    "`runs` also holds rows that are superseded, or that their grid's last launch "
                    "does not have: %s. The view `latest` leaves them out.",
                    join_names(f"{count:,} of {grid}" for grid, count in counts.items()),
                )

    def stream(self, text: str) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
        """Return the columns of a user's query, and an iterator over its rows."""
        relation, resolved = self._bind(text, None, is_from_user=True)
        cursor = self._connection.execute(resolved)

        def iter_rows() -> Iterator[tuple[Any, ...]]:
            while batch := cursor.fetchmany(_FETCH_ROWS):
                yield from batch

        return relation.columns, iter_rows()

    @contextmanager
    def translate_errors(self, query: str = "") -> Iterator[None]:
        """Within the block, raise DuckDB's errors as InputError or StorageError."""
        try:
            yield
        except BrokenPipeError:
            raise
        except (duckdb.Error, OSError) as error:
            raise translate_query_error(str(error), query, self._list_columns, VIEWS) from None

    def _bind(
        self, text: str, values: list[Any] | None, is_from_user: bool = False
    ) -> tuple[duckdb.DuckDBPyRelation, str]:
        """Return a query's relation, and its text with the names resolved."""
        with self.translate_errors(text):
            self._validate_read_only(text)
            # Finding the vars takes a scan, which a query that names only columns can do without.
            has_parameters = "_parameters" in vars(self)
            if (
                not has_parameters
                and _has_explicit_columns(text)
                and not may_hide_a_parameter(text)
            ):
                self._define_views_named_in(text)
                with suppress(duckdb.BinderException):
                    return self._connection.sql(text, params=values), text

            spellings = self._parameters.spellings
            if is_from_user:
                spellings.validate_unambiguous(text)
            self._warn_of_mixed_types(text)
            self._define_views_named_in(text)
            resolved = spellings.resolve_names(text)
            return self._connection.sql(resolved, params=values), resolved

    def _define_views_named_in(self, text: str) -> None:
        words = {name.lower() for name in iter_names(text)}
        if not words.isdisjoint({"latest", "show"}):
            self._define_view("latest", f"FROM runs WHERE {self._last_launches.select_latest()}")
        if not words.isdisjoint({"launches", "show"}):
            launches = select_launches(self.directory, self._snapshot.temporary_path)
            self._define_view("launches", f"FROM {launches}")

    def _define_view(self, view: str, query: str) -> None:
        self._connection.execute(f"CREATE OR REPLACE VIEW {view} AS {query}")

    def _warn_of_mixed_types(self, text: str) -> None:
        for name in dict.fromkeys(iter_names(text)):
            parameter = self._parameters.by_name.get(name)
            if parameter and parameter.mixes_numbers_and_text:
                logger.warning(
                    f"{name} holds both numbers and text, so it sorts and compares as text. "
                    f"TRY_CAST({name} AS DOUBLE) gives numbers."
                )

    def _find_views(self, query: str) -> set[str]:
        """Return the views that a query reads, in lower case. An alias `AS runs` is none."""
        words = {name.lower() for name in iter_names(query)}
        if words.isdisjoint(VIEWS):
            return set()
        parse = "SELECT json_serialize_sql(?::VARCHAR)"
        ((tree,),) = self._connection.execute(parse, [query]).fetchall()
        if json.loads(tree)["error"]:  # a PIVOT has no such tree
            return words
        return {name.lower() for name in re.findall(r'"table_name":"(\w+)"', tree)}

    def _validate_read_only(self, text: str) -> None:
        kinds = [statement.type.name for statement in self._connection.extract_statements(text)]
        # DuckDB turns a lone PIVOT into several statements, the first of which makes a type.
        is_pivot = kinds == ["MULTI"] and re.match(r"[\s(]*(pivot|select|from)\b", text, re.I)
        if kinds != ["SELECT"] and not is_pivot:
            raise InputError("a query only reads. Give one SELECT, and use --output to save it.")

    def _list_columns(self) -> set[str]:
        launch_columns = (name for name, _, _ in LAUNCH_COLUMNS)
        return {
            *get_column_names("runs"),
            *get_column_names("errors"),
            *launch_columns,
            *self.parameter_origins,
        }


def _has_explicit_columns(text: str) -> bool:
    """Return whether a query lists its columns, so that the vars cannot add to them."""
    has_wildcard = re.search(r"[^(]\*|columns\s*\(", text, re.I)
    return bool(re.match(r"\s*select\b", text, re.I)) and not has_wildcard
