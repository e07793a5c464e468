"""Several settings on the same instances: their gaps, times, wins and failures."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from harness.reports import aggregation, captions, measures
from harness.reports.aggregation import (
    INSTANCE_INDEX,
    INSTANCES,
    IS_COMMON,
    SETTING_INDEX,
    TIMED_OUT,
    VALUE,
    pivot_settings,
)
from harness.reports.results import GridResults

SECONDS = "shifted_geomean_seconds"
_NOISY_SECONDS = 0.01  # times below this are largely noise


class Summary:
    """Compares the settings of some runs on the feasible instances that all of them have run on.

    Args:
        results: The grid's results.
        runs: The rows of `results.frame` to compare.
        cpu_text: " on MODEL" if those are only the runs of one CPU model.

    Attributes:
        runs: Those of the runs that are on such instances.
        excluded_count: How many instances are infeasible, or lack the run of some setting.
    """

    def __init__(self, results: GridResults, runs: pd.DataFrame, cpu_text: str = "") -> None:
        self.results = results
        self._cpu_text = cpu_text
        self.runs = _select_compared_runs(runs)
        self.excluded_count = runs[INSTANCE_INDEX].nunique() - self.runs[INSTANCE_INDEX].nunique()

    def observe(self, measure: str, runs: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return a measure by instance and setting, with the instances that all solved marked."""
        runs = self.runs if runs is None else runs
        values = aggregation.get_valid_values(runs, measure)
        return aggregation.mark_common(aggregation.average_replicates(runs, values))

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """The report's gap by instance and setting."""
        return self.observe(self.results.gap_column)

    @cached_property
    def times(self) -> dict[str, pd.DataFrame]:
        """The seconds by instance and setting, under "" or " on MODEL" for each CPU model."""
        parts = aggregation.split_by_cpu_model(self.runs, "seconds")
        return {suffix: self.observe("seconds", runs) for suffix, runs in parts}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per setting, indexed by `SETTING_INDEX`, and sorted by failures and mean gap."""
        gap = self.results.gap_column
        mean, worst = (
            aggregation.aggregate(self.gaps, [SETTING_INDEX], function).set_index(SETTING_INDEX)
            for function in ("mean", "max")
        )
        table = pd.DataFrame({"instances": mean[INSTANCES]}).sort_index()
        table.insert(0, "setting", [self.results.settings.labels[index] for index in table.index])
        table[f"mean_{gap}"] = mean[VALUE]
        table[f"worst_{gap}"] = worst[VALUE]
        for suffix, times in self.times.items():
            seconds = times[VALUE].where(times[IS_COMMON]).groupby(times[SETTING_INDEX])
            table[SECONDS + suffix] = seconds.agg(
                lambda values: measures.compute_shifted_geomean(values.to_numpy())
            )

        observations = aggregation.average_replicates(self.runs, get_signed_costs(self.runs))
        costs = pivot_settings(observations)
        table["wins"] = (measures.compute_performance_ratios(costs.to_numpy()) == 1).sum(axis=0)
        table["unsolved"] = costs.isna().sum()
        without_gap = pivot_settings(self.gaps).isna().sum() - table["unsolved"]
        if without_gap.any():
            table["without_gap"] = without_gap
        if mean[TIMED_OUT].any():
            table["cut_short"] = mean[TIMED_OUT]
        order = ("unsolved", "without_gap", f"mean_{gap}")
        return table.sort_values([column for column in order if column in table], kind="stable")

    @cached_property
    def on_front(self) -> pd.Series[bool]:
        """Marks the settings that no other beats in failures, gap and time (on some CPU model)."""
        table = self.table
        on_front = np.zeros(len(table), bool)
        for suffix in self.times:
            objectives = table[["unsolved", f"mean_{self.results.gap_column}", SECONDS + suffix]]
            on_front |= measures.find_pareto_front(objectives.to_numpy(float))
        return pd.Series(on_front, table.index, bool)

    def choose_settings(self, count: int, max_count: int = 30) -> list[int]:
        """Return the settings on the Pareto front, and the table's first others up to `count`.

        Of a front of more than `max_count` settings, that many are taken evenly along it.
        """
        front = self.table.index[self.on_front]
        if len(front) > max_count:
            front = front[np.linspace(0, len(front) - 1, max_count).round().astype(int)]
        others = self.table.index[~self.on_front][: max(count - len(front), 0)]
        return sorted([*front, *others])

    def describe_scope(self, drawn_count: int | None = None) -> Iterator[str]:
        """Yield sentences on the settings, instances and runs that a figure or table lacks."""
        if self._cpu_text:
            yield f"These are the runs{self._cpu_text}."
        if drawn_count is not None and drawn_count < len(self.table):
            yield (
                f"Drawn are {drawn_count} of {len(self.table):,} settings: the Pareto front of gap "
                "and time, and then those with the least gaps."
            )
        if self.excluded_count:
            yield (
                f"{self.excluded_count:,} instance(s) are left out: they are infeasible, or not "
                "every setting has run on them."
            )
        yield captions.describe_timed_out(int(self.gaps[TIMED_OUT].sum()), len(self.runs))
        yield self.results.describe_missing_runs()

    def describe_means(self) -> Iterator[str]:
        """Yield sentences on the instances behind the mean gaps and times."""
        common_count = self.gaps[INSTANCE_INDEX][self.gaps[IS_COMMON]].nunique()
        total = self.gaps[INSTANCE_INDEX].nunique()
        if common_count < total:
            yield f"Means are over the {common_count:,} of {total:,} instances that all solved."
        else:
            yield f"Means are over {total:,} instance(s)."
        if (self.table["unsolved"] == total).any():
            yield "A setting that solved none has no mean, and excludes no instance."
        yield captions.describe_gap(self.results.gap_column)
        if "without_gap" in self.table:
            count = self.table["without_gap"].sum()
            yield f"{count:,} result(s) missed a reference of 0, and so have no gap."
        if self.runs["seconds"].median() < _NOISY_SECONDS:
            yield "Most runs took under 10 ms, where differences in time are largely noise."


def _select_compared_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs on the feasible instances on which every setting among `runs` has run."""
    instances = runs[INSTANCE_INDEX]
    setting_counts = runs[SETTING_INDEX].groupby(instances).transform("nunique")
    is_infeasible = instances.isin(instances[runs["status"] == "infeasible"])
    is_compared = (setting_counts == runs[SETTING_INDEX].nunique()) & ~is_infeasible
    return runs if is_compared.all() else runs[is_compared]


def get_signed_costs(runs: pd.DataFrame) -> pd.Series[float]:
    """Return each run's cost with profits negated, so that less is always better."""
    return runs["cost"].astype(float) * np.where(runs["sense"] == "max", -1.0, 1.0)
