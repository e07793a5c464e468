"""A grid's runs with what its whole report shares: settings, instance labels and one gap."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness.base.arrays import FloatArray
from harness.base.errors import InputError, suggest_choice
from harness.base.formatting import format_value
from harness.base.ordering import get_natural_sort_key
from harness.experiment.gap_formula import compute_relative_gap
from harness.reports.aggregation import INSTANCE_INDEX, SETTING_INDEX
from harness.reports.config.plots import (
    DERIVED_COLUMNS,
    DRAWABLE_COLUMNS,
    GAP_TO_BEST,
    SETTING,
    Filter,
    Plot,
    Style,
)
from harness.reports.config.tables import Table
from harness.reports.data import METHOD_BOUND, GridData
from harness.reports.grouping import find_first_rows
from harness.reports.published import match_published
from harness.reports.settings import GridSettings, format_label
from harness.store.queries.database import Database

GAP_TO_OPTIMUM = "gap_to_optimum"
GAP_TO_BOUND = "gap_to_bound"
# What each gap is measured to, in brief for headers, and in full for captions.
GAP_REFERENCES = {
    GAP_TO_OPTIMUM: ("optimum", "the optimum"),
    GAP_TO_BOUND: ("bound", "the bound of the exact solve"),
    GAP_TO_BEST: ("best found", "the best cost of any run, exact solve or published result"),
}
REFERENCE = "reference cost"  # the column with the cost that a run's gap is measured to
BEST_COST = "best cost"
_RUN_COLUMNS = (INSTANCE_INDEX, SETTING_INDEX, "status", "cost", "sense", "time_limit", "cpu")


class GridResults(GridData):
    """The runs of a grid, prepared for the given plots and tables, and with further `columns`.

    `frame` also has the columns `INSTANCE_INDEX`, `SETTING_INDEX`, `setting`, `REFERENCE`,
    `BEST_COST`, `gap_to_best`, and the one that `gap_column` names.

    Attributes:
        settings: The grid's settings.
        style: The grid's section `style`.
        gap_column: The name of the gap that `gap` stands for everywhere in the report. It is to the
            optimum if every solved instance has one, or else to the bound, or to the best found.
    """

    def __init__(
        self,
        database: Database,
        grid: str,
        plots: Sequence[Plot] = (),
        tables: Sequence[Table] = (),
        columns: Iterable[str] = (),
    ) -> None:
        columns = [*columns, *(name for plot in plots for name in (*plot.keys, plot.measure))]
        columns += [name for table in tables for name in (*table.rows, *table.columns)]
        if any("bound" in table.columns for table in tables):
            columns.append(METHOD_BOUND)
        entries: list[Plot | Table] = [*plots, *tables]
        super().__init__(database, grid, columns, [each.filter for each in entries if each.filter])

        frame = self.frame
        self.style = Style(**self.launch.style) if self.launch else Style()
        self.settings = GridSettings(self)
        frame[INSTANCE_INDEX] = self.get_groups(["instance_id"])
        frame[SETTING_INDEX] = self.settings.indices
        if SETTING not in frame:  # a user's var of that name comes first
            labels = pd.Index(self.settings.labels)
            frame[SETTING] = pd.Categorical.from_codes(self.settings.indices, labels, ordered=True)
        self._fill_cpu_models()
        self.gap_column = self._add_gaps(tables)

    @property
    def column_aliases(self) -> dict[str, str]:
        """The column behind each name that stands for another in a plot or table."""
        gaps = ["gap"] if self.gap_column == GAP_TO_BEST else ["gap", GAP_TO_BOUND]
        return self.column_by_key | dict.fromkeys(gaps, self.gap_column)

    def select_runs(self, columns: Iterable[str], condition: Filter = None) -> pd.DataFrame:
        """Return the runs that a filter selects, with `columns` and those that aggregation needs.

        In the column `instance`, an instance without a name has a label of its parameters.

        Raises:
            InputError: If a column is unknown, or the filter is invalid.
        """
        columns = list(dict.fromkeys([*columns, *_RUN_COLUMNS]))
        for name in columns:
            if name not in self.frame:
                hint = suggest_choice(name, {*DRAWABLE_COLUMNS, *DERIVED_COLUMNS, *self.extras})
                raise InputError(f"there is no column {name!r}. {hint}")
        runs: pd.DataFrame = self.frame[columns]
        if "instance" in columns:
            runs = runs.assign(instance=self._instance_labels)
        return runs[self.get_mask(condition)] if condition else runs

    def validate_numeric(self, column: str) -> None:
        """Raise InputError unless a column of `frame` holds numbers or booleans."""
        if not pd.api.types.is_numeric_dtype(self.frame[column]):
            raise InputError(f"{column} is not a number. Choose another column.")

    def is_setting_key(self, column: str) -> bool:
        """Return whether a column's value follows from the setting, and not from the instance."""
        instances = self.frame[INSTANCE_INDEX].to_numpy()
        is_compared = column in (SETTING, "method") or self.varies(column, instances)
        return is_compared and not self.varies(column, self.settings.indices)

    def get_instance_names(self, rows: Any = slice(None)) -> pd.DataFrame:
        """Return the distinct pairs of `instance_id` and stored `instance` among some rows."""
        names: pd.DataFrame = self.frame.loc[rows, ["instance_id", "instance"]]
        return names.drop_duplicates()

    @cached_property
    def naming_columns(self) -> list[str]:
        """The columns that tell the instances apart: the name, then the axes, then the id."""
        candidates = ["instance", *self.instance_axes, "instance_id"]
        return self.select_distinguishing(candidates, []) or ["instance"]

    @cached_property
    def _instance_labels(self) -> pd.Series[Any]:
        names = self.frame["instance"]
        if names.notna().all():
            return names
        keys = [key for key in self.naming_columns if key != "instance"] or ["instance_id"]
        groups = self.get_groups(["instance", *keys])
        records = self.frame[["instance", *keys]].iloc[find_first_rows(groups)].to_dict("records")
        labels = np.array([format_instance_label(record) for record in records], object)
        ordered = pd.CategoricalDtype(sorted(set(labels), key=get_natural_sort_key), ordered=True)
        return pd.Series(labels[groups], self.frame.index, ordered)

    def _fill_cpu_models(self) -> None:
        """Give each failed run, which stores no CPU model, its host's or else the commonest."""
        cpus = self.frame["cpu"]
        if cpus.isna().any() and cpus.notna().any():
            by_host = cpus.groupby(self.frame["host"], dropna=False).transform("first")
            self.frame["cpu"] = cpus.fillna(by_host).fillna(cpus.mode()[0])

    def _add_gaps(self, tables: Sequence[Table]) -> str:
        """Add the gaps and their references to `frame`, and return the name of the report's gap."""
        frame = self.frame
        sign = np.where(frame["sense"] == "max", -1.0, 1.0)
        instances = frame[INSTANCE_INDEX].to_numpy()

        def reduce(function: np.ufunc, *columns: Any) -> FloatArray:
            """Reduce signed columns over each instance, and return the result for each run."""
            by_instance = np.full(instances.max(initial=0) + 1, np.nan)
            for column in columns:
                function.at(by_instance, instances, sign * np.asarray(column, float))
            return by_instance[instances]

        optimum = reduce(np.fmin, frame["optimum"])
        best = reduce(np.fmin, frame["cost"], frame["best_known"], *self._get_published(tables))
        best = np.where(np.isnan(optimum), best, optimum)
        bound = reduce(np.fmax, frame["bound"])
        bound[bound == 0] = np.nan  # no gap can be a fraction of it
        bound = np.where(np.isnan(optimum), bound, optimum)

        is_solved = frame["cost"].notna().to_numpy()
        references = {GAP_TO_OPTIMUM: optimum, GAP_TO_BOUND: bound, GAP_TO_BEST: best}
        name = next(key for key, cost in references.items() if not np.isnan(cost[is_solved]).any())
        for column in {name, GAP_TO_BEST}:
            gaps = compute_relative_gap(sign * frame["cost"].to_numpy(float), references[column])
            # A stored gap of 0 allows for the digits that a given optimum lacks.
            gaps = np.where(frame["gap"] == 0, 0.0, np.maximum(gaps, 0.0))
            frame[column] = np.where(np.isinf(gaps), np.nan, gaps)
        frame[REFERENCE] = sign * references[name]
        frame[BEST_COST] = sign * best
        return name

    def _get_published(self, tables: Sequence[Table]) -> list[pd.Series[Any]]:
        """Return each published cost for each run. An invalid table is reported when drawn."""
        costs = []
        for table in [table for table in tables if table.values or table.catalogue_values]:
            with suppress(InputError):
                rows = self.get_mask(table.filter) if table.filter else slice(None)
                for series in match_published(table, self.get_instance_names(rows)):
                    if series.measure == "cost":
                        costs.append(self.frame["instance_id"].astype(object).map(series.values))
        return costs


def format_instance_label(record: dict[Any, Any]) -> str:
    """Return an instance's name, or else a label of the other values in `record`."""
    if not pd.isna(name := record.get("instance")):
        return format_value(name)
    values = {key: value for key, value in record.items() if key != "instance_id"}
    id_prefix = record.get("instance_id", "")[:8]
    return ", ".join(filter(None, (format_label(values), id_prefix)))
