"""Warnings, before a sweep starts, about plots and tables that its report cannot draw."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

lazy import duckdb
lazy import pyarrow as pa

from harness.base.errors import suggest_choice
from harness.experiment.columns import COLUMNS, INSTANCE, NAMES, SETTINGS, TEXT
from harness.experiment.rows import Row, build_leading_columns
from harness.experiment.run import Run
from harness.reports.config.plots import (
    DERIVED_COLUMNS,
    DRAWABLE_COLUMNS,
    SETTING,
    Filter,
    Plot,
    describe_excess,
    is_replicate_key,
    map_keys_to_columns,
    rename_filter,
)
from harness.reports.config.tables import Table
from harness.store.launches.presentation import Presentation
from harness.store.sql import format_match_condition

# The columns that are known before a run is done, each with its index in a row.
_COLUMN_INDEX = {name: index for index, (name, _, _) in enumerate(NAMES + INSTANCE + SETTINGS)}
_TEXT_COLUMNS = {name for name, kind, _ in COLUMNS["runs"] if kind == TEXT}


class PlotWarnings:
    """Validates a grid's plots and tables against the parameters of its runs.

    Anything that depends on results, such as a filter on `gap`, is unknown and gets no warning.

    Args:
        grid: The grid's name.
        presentation: Its plots and tables.
    """

    def __init__(self, grid: str, presentation: Presentation) -> None:
        self._grid = grid
        self._presentation = presentation
        self._rows: dict[str, Row] = {}  # by run id

    def record_runs(self, runs: Iterable[Run]) -> Iterator[Run]:
        """Yield the runs, and record their parameters if the grid has plots or tables."""
        is_needed = bool(self._presentation.plots or self._presentation.tables)
        for run in runs:
            if is_needed:
                self._rows[run.id] = build_leading_columns(self._grid, run)
            yield run

    def iter_warnings(self) -> Iterator[str]:
        """Yield a warning for each plot or table that cannot be drawn from the recorded runs."""
        column_of_key = map_keys_to_columns(self._parameters)
        errors = {}
        for number, keys in enumerate(self._presentation.plots, 1):
            errors[f"plot {number}"] = self._check_plot(Plot(**keys).rename_columns(column_of_key))
        for number, keys in enumerate(self._presentation.tables, 1):
            table = Table(**keys).rename_columns(column_of_key)
            errors[f"table {number}"] = self._check_columns(
                [*table.rows, *table.columns], table.filter
            )

        for name, error_message in errors.items():
            if error_message:
                yield f"Warning: {self._grid}, {name} will not be drawn: {error_message}"

    def _check_plot(self, plot: Plot) -> str | None:
        if error_message := self._check_columns([*plot.keys, plot.measure], plot.filter):
            return error_message
        if not plot.is_count and self._is_text(plot.measure):
            return f"{plot.measure} is not a number. Plot another."

        error_message = self._check_size(plot, range(len(self._rows)))
        condition = rename_filter(plot.filter, map_keys_to_columns(self._parameters))
        if error_message and condition:  # the query is needed only in this case
            return self._check_size(plot, self._select_runs(condition))
        return error_message

    def _check_columns(self, columns: list[str], condition: Filter) -> str | None:
        """Return an error message if `columns` or `condition` names a column that no run has."""
        known = {*DRAWABLE_COLUMNS, *self._parameters}
        measured = [column for column in columns if column.startswith("metrics.")]
        unknown = [name for name in columns if name not in (*known, *DERIVED_COLUMNS, *measured)]
        condition = rename_filter(condition, map_keys_to_columns(self._parameters))
        if isinstance(condition, dict):
            stored = {*known, *(name for name, _, _ in COLUMNS["runs"])}
            unknown += [column for column in condition if column not in stored]
        if not unknown:
            return None
        return f"there is no column {unknown[0]!r}. {suggest_choice(unknown[0], known)}"

    def _is_text(self, column: str) -> bool:
        if column in self._parameters:
            return any(isinstance(value, str) for value in self._get_column(column))
        return column in _TEXT_COLUMNS or column == SETTING

    def _check_size(self, plot: Plot, selected: Iterable[int]) -> str | None:
        """Return an error message if a plot of the `selected` runs exceeds a size limit."""
        indices = list(selected)

        def count_distinct(*keys: str | None) -> int:
            columns = [self._get_column(key) for key in keys if key]
            return len({tuple(column[index] for column in columns) for index in indices})

        return describe_excess(
            panels=count_distinct(plot.row) * count_distinct(plot.col),
            colours=1 if plot.kind == "heatmap" else count_distinct(plot.hue),
            boxes=count_distinct(*plot.keys) if plot.kind == "box" else 0,
        )

    def _select_runs(self, condition: str | dict[str, Any]) -> list[int]:
        """Return the indices of the runs that a filter selects, or [] if it needs results."""
        sql = condition if isinstance(condition, str) else format_match_condition(condition)
        named = {*re.findall(r"\w+", sql), *re.findall(r'"([^"]+)"', sql)}
        names = named & {*_COLUMN_INDEX, *self._parameters}
        if len({name.lower() for name in names}) < len(names):  # SQL cannot tell C from c
            return []

        columns = {name: _coerce_column(self._get_column(name)) for name in names}
        table = pa.table({"run index": range(len(self._rows)), **columns})
        try:
            with duckdb.connect() as connection:
                rows = connection.from_arrow(table).filter(sql).select('"run index"').fetchall()
        except duckdb.Error:  # as for a column of results
            return []
        return [index for (index,) in rows]

    def _get_column(self, column: str) -> list[Any]:
        """Return each run's value in a column. A column of results has None for every run."""
        if column in _COLUMN_INDEX:
            return [row[_COLUMN_INDEX[column]] for row in self._rows.values()]
        if column in self._parameters:
            origin = self._parameters[column]
            by_text = {
                text: _to_hashable(keys.get(column)) for text, keys in self._parsed_json.items()
            }
            return [by_text[text] for text in self._get_column(origin)]
        if column == SETTING:
            return self._get_settings()
        return [None] * len(self._rows)

    def _get_settings(self) -> list[Any]:
        """Return for each run the method's parameters that differ between runs on one instance."""
        instances = self._get_column("instance_id")
        instance_count = len(set(instances))
        options = [name for name, origin in self._parameters.items() if origin == "options"]

        options = [name for name in options if not is_replicate_key(name)]

        differing = []
        for column in (*(name for name, _, _ in SETTINGS), *options):
            values = self._get_column(column)
            if len(set(zip(instances, values, strict=True))) > instance_count:
                differing.append(values)
        return list(zip(*differing, strict=True)) or [None] * len(instances)

    @cached_property
    def _parsed_json(self) -> dict[str, dict[str, Any]]:
        """The keys and values of each distinct JSON text in the columns `vars` and `options`."""
        return {
            text: json.loads(text)
            for text in {*self._get_column("vars"), *self._get_column("options")}
        }

    @cached_property
    def _parameters(self) -> dict[str, str]:
        """For each var or option that some run gives a value, the column that holds it."""
        origins = {}
        for origin in ("options", "vars"):  # a var comes before an option of the same name
            for text in set(self._get_column(origin)):
                given = [key for key, value in self._parsed_json[text].items() if value is not None]
                origins.update(dict.fromkeys(given, origin))
        return origins


def _to_hashable(value: Any) -> Any:
    """Convert a list or a mapping to JSON, as queries show it."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def _coerce_column(values: list[Any]) -> list[Any]:
    """Coerce a column to one type: Boolean, integer, float, or else string."""
    types = {type(value) for value in values if value is not None}
    if types == {bool} or types == {int}:
        return values
    convert = float if all(issubclass(kind, int | float) for kind in types) else str
    return [None if value is None else convert(value) for value in values]
