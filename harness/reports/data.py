"""A grid's runs as one compact data frame, and which of its parameters vary."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from harness.base.arrays import IntArray
from harness.base.errors import InputError
from harness.experiment.columns import INSTANCE, RESULT, SETTINGS
from harness.reports.config.filters import validate_filter
from harness.reports.config.plots import (
    DRAWABLE_COLUMNS,
    is_replicate_key,
    map_keys_to_columns,
    rename_filter,
)
from harness.reports.grouping import combine_codes, encode_column
from harness.store.problem_ids import read_problem_ids
from harness.store.queries.database import Database
from harness.store.queries.grid_status import get_grid_status
from harness.store.sql import format_match_condition, quote_identifier, quote_literal

METHOD_COLUMNS = tuple(name for name, _, _ in SETTINGS if name != "engine_reason")
RESULT_COLUMNS = frozenset(name for name, _, _ in RESULT)
_INSTANCE_COLUMNS = (
    "instance",
    *(name for name, _, _ in INSTANCE if name not in ("instance_id", "sense")),
    "seed",
)
_OUTCOME_COLUMNS = (
    *("status", "sense", "cost", "optimum", "best_known", "bound", "gap", "gap_to_bound"),
    *("seconds", "second_setup", "cpu", "host"),
)
# The names of derived columns have spaces, so that no var can take them.
METHOD_BOUND = "method bound"
TRACE = "seconds and costs"
_DERIVED_SQL = {
    METHOD_BOUND: "plan.bound",
    TRACE: "list_transform(trace, lambda step: [step.seconds, step.objective])",
}
FAILED = "error"  # the status, here, of a run whose last attempt is in `errors`
# A fixed order makes every sum, and so every file, the same in each copy of the results.
_MAX_SORTED_ROWS = 200_000  # more would take too much memory to sort
_BATCH_ROWS = 50_000  # the rows that are in memory at once before they are made compact


def get_attempts_sql(database: Database, grid: str) -> str:
    """Return an SQL subquery for a grid's stored runs together with its open errors."""
    return (
        f"(FROM runs WHERE {database.select_latest(grid)} UNION ALL BY NAME "
        f"SELECT *, '{FAILED}' AS status FROM {database.select_open_errors(grid)})"
    )


class GridData:
    """The runs of a grid as it was last launched.

    Args:
        database: A database that holds the grid.
        grid: The grid's name.
        columns: Stored columns to load beside the parameters and the main results. Unknown names
            are skipped.
        filters: The filters that `get_mask` will be asked for.

    Attributes:
        frame: A row per run. A run that failed has the status `FAILED`, and no results. Models
            that differ only in their stages have the same `instance_id` here, and library
            instances with equal data have different ones.
        launch: The record of the grid's last launch, or None if there is no record.
        extras: For each parameter without a stored column, whether it is in "vars" or "options".
        column_by_key: The column of each grid key that is stored under another name.
    """

    def __init__(
        self,
        database: Database,
        grid: str,
        columns: Iterable[str] = (),
        filters: Iterable[str | dict[str, Any]] = (),
    ) -> None:
        self.database = database
        self.grid = grid
        self.launch = database.launches.get(grid)
        self.grid_status = get_grid_status(database, grid)
        self.extras = database.parameter_origins
        self.column_by_key = map_keys_to_columns(self.extras)
        self._codes_by_column: dict[str, Any] = {}

        names = [*METHOD_COLUMNS, *_INSTANCE_COLUMNS, *self.extras, *_OUTCOME_COLUMNS]
        names += [name for name in columns if name in DRAWABLE_COLUMNS or name == METHOD_BOUND]
        if self.count_runs("trace IS NOT NULL AND method != 'relax-and-fix'"):
            names.append(TRACE)
        expressions = {name: _DERIVED_SQL.get(name) for name in (*names, "instance_id")}

        self._filter_errors: dict[str, str] = {}
        for condition in filters:
            try:
                expressions[_get_mask_column(condition)] = self._compile_filter(condition)
            except InputError as error:
                self._filter_errors[_get_mask_column(condition)] = str(error)
        self.frame = self._fetch_runs(expressions)
        self.frame["instance_id"] = map_to_problem_ids(self.frame["instance_id"], database)
        if "class" in self.frame and self.frame["class"].notna().any():
            self.frame["instance_id"] = _qualify_library_ids(self.frame)

    @property
    def missing_count(self) -> int:
        """How many of the grid's runs have been neither stored nor tried, and so have no row."""
        return max(self.grid_status.total - len(self.frame), 0)

    def describe_missing_runs(self) -> str:
        """Return a sentence that counts the missing runs, or "" if there are none."""
        if not self.missing_count:
            return ""
        about = "about " if self.grid_status.estimated else ""
        fraction = f"{about}{self.missing_count:,} of {self.grid_status.total:,}"
        return f"The sweep is unfinished: {fraction} runs are still missing."

    def get_mask(self, condition: str | dict[str, Any]) -> pd.Series[bool]:
        """Return which runs one of the `filters` selects, or raise InputError if it is invalid."""
        column = _get_mask_column(condition)
        if column in self._filter_errors:
            raise InputError(f"in its filter, {self._filter_errors[column]}")
        return self.frame[column]

    def count_runs(self, condition: str) -> int:
        """Count the grid's stored runs that meet an SQL condition."""
        with self.database.translate_errors():
            if not self._count_in_any_launch(condition):  # this is quick, and mostly 0
                return 0
            last_launched = self.database.select_latest(self.grid)
            return self._count_in_any_launch(f"({condition}) AND {last_launched}")

    def _count_in_any_launch(self, condition: str) -> int:
        sql = f"SELECT count(*) FROM runs WHERE grid = {quote_literal(self.grid)} AND ({condition})"
        ((count,),) = self.database.sql(sql).fetchall()
        return int(count)

    def _compile_filter(self, condition: str | dict[str, Any]) -> str:
        """Return a filter as an SQL expression that is never NULL, or raise InputError.

        A failed run has no results to test, so a filter on results selects it. The run is then
        still counted as unsolved.
        """
        renamed = rename_filter(condition, self.column_by_key)
        sql = format_match_condition(renamed) if isinstance(renamed, dict) else f"({renamed}\n)"
        tests_results = not RESULT_COLUMNS.isdisjoint(re.findall(r"\w+", sql))
        if_null = f"status = {quote_literal(FAILED)}" if tests_results else "false"
        sql = self.database.resolve_names(f"coalesce({sql}, {if_null})")
        validate_filter(sql)
        with self.database.translate_errors():  # alone, so that its error spoils no other plot
            attempts = get_attempts_sql(self.database, self.grid)
            self.database.sql(f"SELECT count(*) FROM {attempts} WHERE {sql}").fetchall()
        return sql

    def _fetch_runs(self, expressions: dict[str, str | None]) -> pd.DataFrame:
        """Query the runs, and make each batch compact before reading the next.

        `expressions` has the SQL of each derived column, and None for each stored one.
        """
        select_list = ", ".join(
            f"{sql} AS {quote_identifier(name)}" if sql else quote_identifier(name)
            for name, sql in expressions.items()
        )
        with self.database.translate_errors():
            attempts = get_attempts_sql(self.database, self.grid)
            order = "ORDER BY run_id" if self.grid_status.total <= _MAX_SORTED_ROWS else ""
            relation = self.database.sql(f"SELECT {select_list} FROM {attempts} {order}")
            reader = relation.to_arrow_reader(_BATCH_ROWS)
            batches = [_compact_columns(batch) for batch in reader]
            if not batches:
                batches = [_compact_columns(pa.RecordBatch.from_pylist([], reader.schema))]

        columns = {}
        for name in reader.schema.names:
            # Popping frees the parts of a column as soon as they are joined.
            parts = [batch.pop(name) for batch in batches]
            columns[self.database.get_parameter_name(name)] = _concatenate_column(parts)
        pa.default_memory_pool().release_unused()
        return pd.DataFrame(columns, copy=False)

    def _get_codes(self, column: str) -> Any:
        """Return `encode_column` in few bytes, or None if the column is constant."""
        if column not in self._codes_by_column:
            codes = encode_column(self.frame[column])
            narrow_codes = codes.astype(np.min_scalar_type(codes.max(initial=0)))
            self._codes_by_column[column] = narrow_codes if (codes != codes[:1]).any() else None
        return self._codes_by_column[column]

    def get_groups(self, columns: Iterable[str]) -> IntArray:
        """Number the rows from 0, giving the same number to rows that agree in all `columns`."""
        varying = (codes for codes in map(self._get_codes, columns) if codes is not None)
        return combine_codes(varying, len(self.frame))

    def varies(self, column: str, groups: IntArray | None = None, rows: Any = slice(None)) -> bool:
        """Return whether a column takes several values. A missing value counts as a value.

        Args:
            column: A column of `frame`.
            groups: Each row's group, as from `get_groups`. If given, only a difference between two
                rows of the same group counts.
            rows: The indices of the rows to look at.
        """
        codes = self._get_codes(column)
        if codes is None:
            return False
        codes = codes[rows]
        if not len(codes):
            return False
        if groups is None:
            return bool((codes != codes[0]).any())

        # Keep any one value of each group, and look for a row that differs from its group's.
        groups = groups[rows]
        samples = np.empty(groups.max() + 1, dtype=codes.dtype)
        samples[groups] = codes
        return bool((samples[groups] != codes).any())

    def select_distinguishing(self, candidates: Iterable[str], given: Sequence[str]) -> list[str]:
        """Select, in order, each candidate column that tells more rows apart.

        A candidate is selected if it differs between rows that agree in the `given` columns and in
        the candidates selected before it.
        """
        selected: list[str] = []
        groups = self.get_groups(given)
        for column in candidates:
            if self.varies(column, groups):
                selected.append(column)
                groups = self.get_groups([*given, *selected])
        return selected

    @cached_property
    def axes(self) -> list[str]:
        """The parameters that vary, by the grid's own names for them where it has some."""
        parameters = [name for name in self.extras if not name.startswith("metrics.")]
        candidates = (*METHOD_COLUMNS, *_INSTANCE_COLUMNS, *parameters, "instance_id")
        named = self.launch.axes if self.launch else []
        varying = [column for column in named if column in self.frame and self.varies(column)]
        return varying + self.select_distinguishing(candidates, varying)

    @cached_property
    def instance_axes(self) -> list[str]:
        """The `axes` whose value follows from the instance."""
        instances = self.get_groups(["instance_id"])
        return [axis for axis in self.axes if not self.varies(axis, instances)]

    @property
    def option_columns(self) -> list[str]:
        """The parameters that are stored in `options`, except those that number replicates."""
        options = [name for name, origin in self.extras.items() if origin == "options"]
        return [name for name in options if not is_replicate_key(name)]

    @cached_property
    def setting_columns(self) -> list[str]:
        """The parameters that tell the methods apart, and the settings on one instance."""
        candidates = [*METHOD_COLUMNS, *self.option_columns]
        axes_first = sorted(candidates, key=lambda column: column not in self.axes)
        selected = self.select_distinguishing(["method"], [])
        selected += self.select_distinguishing(axes_first, ["instance_id", *selected])
        return sorted(selected, key=candidates.index)


def _get_mask_column(condition: str | dict[str, Any]) -> str:
    return f"filter {repr(condition).encode().hex()}"


def _qualify_library_ids(frame: pd.DataFrame) -> pd.Series[Any]:
    """Append its name to each library instance's id, which an `override` may make equal."""
    names = frame["instance"].astype(object).where(frame["class"].notna()).fillna("")
    return (frame["instance_id"].astype(object) + names).astype("category")


def map_to_problem_ids(instance_ids: pd.Series[Any], database: Database) -> pd.Series[Any]:
    """Give one id to models that differ only in their stages. Any other instance keeps its id."""
    problem_by_instance = read_problem_ids(database.directory)
    if not problem_by_instance:
        return instance_ids
    mapped = instance_ids.map(lambda instance: problem_by_instance.get(instance, instance))
    return mapped.astype("category") if instance_ids.dtype == "category" else mapped


def _compact_columns(batch: pa.RecordBatch) -> dict[str, Any]:
    """Encode text by dictionary, and store a constant number once, to keep many rows small."""
    columns: dict[str, Any] = {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if pa.types.is_string(column.type):
            columns[name] = column.dictionary_encode()
        elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            columns[name] = _concatenate_numbers([column.to_numpy(zero_copy_only=False)])
        else:
            columns[name] = column
    return columns


def _concatenate_numbers(parts: list[Any]) -> Any:
    """Concatenate arrays. If all values are equal, return a read-only view of a single value."""
    first_value = parts[0][:1]

    def is_constant(part: Any) -> bool:
        return np.array_equal(part, np.broadcast_to(first_value, len(part)), equal_nan=True)

    if all(map(is_constant, parts)):
        return np.broadcast_to(first_value.copy(), sum(map(len, parts)))
    return np.concatenate(parts)


def _concatenate_column(parts: list[Any]) -> Any:
    """Join the batches of one column, and keep the column compact."""
    if isinstance(parts[0], np.ndarray):
        return _concatenate_numbers(parts)
    values = pa.chunked_array(parts).to_pandas()
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.set_categories(values.cat.categories.astype(str).sort_values())
    return values


def is_numeric(column: pd.Series[Any]) -> bool:
    """Return whether a column holds numbers. Booleans do not count as numbers."""
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
