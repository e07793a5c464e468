"""The runs that a table selects, their classes of instances, and the published results."""

import re
from typing import Any

import pandas as pd

from harness.base.errors import InputError, join_names
from harness.reports.aggregation import INSTANCE_INDEX
from harness.reports.config.tables import Table
from harness.reports.data import METHOD_BOUND
from harness.reports.grouping import get_levels
from harness.reports.published import match_published
from harness.reports.results import REFERENCE, GridResults
from harness.reports.tables.grouped_table import Cell, Column, create_key_cell

CLASS = "class index"
_PATTERN_KEY = "pattern match"


class TableData:
    """What a table and its companions are computed from.

    Attributes:
        runs: The selected runs, with the index of their class in the column `CLASS`.
        key_columns: The columns that describe a class.
        key_cells: Their cells for each class, and last those for all instances together.
        has_setting_rows: Whether the table's `rows` names the setting or one of its parameters.
        instances: The distinct values of `CLASS`, `INSTANCE_INDEX`, `instance_id` and `REFERENCE`.
        names: The distinct values of `instance_id` and `instance`, as stored.
        published: The columns of the file of published results.
        sign: 1 if the runs minimise, and -1 if they maximise.

    Raises:
        InputError: If a column or the filter is invalid, no run is selected, the runs mix costs
            and profits, the pattern misses a name, or a published name fits several instances.
    """

    def __init__(self, results: GridResults, table: Table) -> None:
        self.results = results
        self.table = table
        keys = table.rows if table.rows or table.pattern else results.naming_columns
        columns = [*keys, *table.columns, "instance_id", REFERENCE]
        columns += [METHOD_BOUND] * ("bound" in table.columns) + ["instance"] * bool(table.pattern)
        runs = results.select_runs(columns, table.filter)
        if runs.empty:
            raise InputError("it selects no runs. Loosen its filter.")
        for column in table.columns:
            results.validate_numeric(column)
        if runs["sense"].nunique() > 1:
            raise InputError("it mixes costs and profits. Filter on `sense`.")
        self.sign = -1 if (runs["sense"] == "max").any() else 1

        self.has_setting_rows = any(map(results.is_setting_key, keys))
        keys = [key for key in keys if not results.is_setting_key(key)]
        if table.pattern:
            runs = runs.assign(**{_PATTERN_KEY: _match_pattern(table.pattern, runs["instance"])})
            keys.insert(0, _PATTERN_KEY)
        classes, levels = get_levels(runs, keys)
        self.runs = runs.assign(**{CLASS: classes})

        headers = ["class" if key == _PATTERN_KEY else key for key in keys]
        self.key_columns = [Column(name, name, is_numeric=False) for name in headers]
        self.key_cells = [list(map(_create_cell, keys, values, strict=True)) for values in levels]
        total = [Cell(table.aggregate, table.aggregate), *[Cell("")] * len(keys)]
        self.key_cells.append(total[: len(keys)])

        instances = self.runs[[CLASS, INSTANCE_INDEX, "instance_id", REFERENCE]]
        self.instances = instances.drop_duplicates([CLASS, INSTANCE_INDEX], ignore_index=True)
        self.names = results.get_instance_names(runs.index)
        self.published = [
            series._replace(source=f"{series.source} (published)")
            if series.source in results.settings.labels
            else series
            for series in match_published(table, self.names)
        ]

    @property
    def class_count(self) -> int:
        """The number of classes, which is also the index that stands for all instances."""
        return len(self.key_cells) - 1

    def append_total(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a frame, followed by a copy in the class of all instances."""
        return pd.concat([frame, frame.assign(**{CLASS: self.class_count})], ignore_index=True)

    def look_up(self, values: pd.Series[float]) -> pd.Series[float]:
        """Return, for each row of `instances`, its entry in a series indexed by `instance_id`."""
        return self.instances["instance_id"].astype(object).map(values).astype(float)


def _create_cell(key: str, value: Any) -> Cell:
    return create_key_cell(value[:8] if key == "instance_id" else value)


def _match_pattern(pattern: str, names: pd.Series[Any]) -> pd.Series[Any]:
    """Return what the pattern's groups match in each name, or else the whole match."""
    matches = {name: re.search(pattern, name) for name in names.unique()}
    if unmatched := [name for name, match in matches.items() if not match]:
        raise InputError(
            f"the pattern {pattern} is not in the name of {join_names(unmatched)}. Widen it, or "
            "leave those instances out with a filter."
        )
    classes = {
        name: " ".join(filter(None, match.groups())) or match[0]
        for name, match in matches.items()
        if match
    }
    return names.astype(object).map(classes)
