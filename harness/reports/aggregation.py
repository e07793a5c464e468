"""The aggregation under every plot, table and comparison. Its unit is the instance.

    runs --average_replicates--> observations --mark_common--> --aggregate--> points

An observation is the result of one setting on one instance. All three are tidy data frames. The
names of the columns that this module adds have spaces, so that no var can take them.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
lazy from scipy.special import stdtrit

from harness.base.arrays import IntArray
from harness.base.errors import InputError
from harness.reports.grouping import combine_codes, encode_column, find_first_rows, number_groups

INSTANCE_INDEX = "instance index"
SETTING_INDEX = "setting index"
VALUE = "measured value"  # NaN if the setting has not solved the instance
IS_COMMON = "is common"
LOW = "spread low"
HIGH = "spread high"
INSTANCES = "instance count"  # behind a value
UNSOLVED = "unsolved count"  # instances on which a setting has no value
RUNS = "run count"  # behind a value
LEFT_OUT = "left out count"  # the other runs
FAILED_RUNS = "failed count"  # runs without a value
TIMED_OUT = "timed out count"  # runs that a time limit stopped with a plan


def _get_first_rows(frame: pd.DataFrame, groups: IntArray) -> pd.DataFrame:
    rows = find_first_rows(groups)
    return (frame if len(rows) == len(frame) else frame.iloc[rows]).reset_index(drop=True)


def get_valid_values(runs: pd.DataFrame, measure: str) -> pd.Series[float]:
    """Return a measure, with NaN for each run that has neither a plan nor a proof of none."""
    is_solved = runs["cost"].notna() | (runs["status"] == "infeasible")
    return runs[measure].astype(float).where(is_solved)


def average_replicates(
    runs: pd.DataFrame,
    values: pd.Series[float],
    keys: Sequence[str] = (),
    averaged: Sequence[str] = (),
    function: str = "mean",
) -> pd.DataFrame:
    """Return an observation for each instance, setting and value of `keys`.

    Args:
        runs: The runs, with `INSTANCE_INDEX`, `SETTING_INDEX` and `status`.
        values: The measure of each run, or NaN. `VALUE` is the mean of those that are not NaN.
        keys: Further columns that separate observations.
        averaged: Further columns to average over the runs that have a value.
        function: "min", "max" or "std", to take that of `values` in place of the mean.
    """
    keys = list(dict.fromkeys([INSTANCE_INDEX, SETTING_INDEX, *keys]))
    groups = number_groups(runs, keys)
    has_value = values.notna()
    observations = _get_first_rows(runs[keys], groups)
    observations[VALUE] = values.groupby(groups).agg(function)
    for column in averaged:
        observations[column] = runs[column].astype(float).where(has_value).groupby(groups).mean()
    counted = {RUNS: has_value, FAILED_RUNS: ~has_value, TIMED_OUT: runs["status"] == "time_limit"}
    for name, mask in counted.items():
        observations[name] = np.bincount(groups[mask.to_numpy()], minlength=len(observations))
    return observations


def mark_common(observations: pd.DataFrame, class_keys: Sequence[str] = ()) -> pd.DataFrame:
    """Add `IS_COMMON`, which marks the instances that all settings of a class have solved.

    A class is a set of observations that agree in `class_keys`. A setting that has solved none of
    its class excludes no instance. If by design no instance of a class has a run of every setting,
    an instance needs only to be solved by those that ran on it.
    """
    classes = number_groups(observations, class_keys)
    settings = number_groups(observations, [*class_keys, SETTING_INDEX])
    instances = number_groups(observations, [*class_keys, INSTANCE_INDEX])
    setting_codes = encode_column(observations[SETTING_INDEX])
    is_solved = observations[VALUE].notna().to_numpy()
    is_compared = (np.bincount(settings, is_solved) > 0)[settings]

    def count_settings(groups: IntArray) -> Any:
        """Count the distinct compared settings in each row's group."""
        rows = find_first_rows(combine_codes([groups, setting_codes], len(groups)))
        return np.bincount(groups[rows], is_compared[rows])[groups]

    is_complete = count_settings(instances) == count_settings(classes)
    has_complete = (np.bincount(classes, is_complete) > 0)[classes]
    has_failure = (np.bincount(instances, is_compared & ~is_solved) > 0)[instances]
    is_common = is_solved & ~has_failure & (is_complete | ~has_complete)
    return observations.assign(**{IS_COMMON: is_common})


def get_instance_values(
    observations: pd.DataFrame, keys: Sequence[str], function: str = "mean"
) -> pd.DataFrame:
    """Return a row for each point and instance, in which `function` reduces any pooled settings.

    `VALUE` is NaN unless the instance is common. A point is a distinct value of `keys`.
    """
    keys = list(dict.fromkeys([*keys, INSTANCE_INDEX]))
    groups = number_groups(observations, keys)
    is_common = observations[IS_COMMON]
    rows = _get_first_rows(observations[keys], groups)
    rows[VALUE] = reduce_groups(observations[VALUE].where(is_common), groups, function)

    used_runs = observations[RUNS] * is_common
    counts = {
        RUNS: used_runs,
        LEFT_OUT: observations[RUNS] + observations[FAILED_RUNS] - used_runs,
        FAILED_RUNS: observations[FAILED_RUNS],
        TIMED_OUT: observations[TIMED_OUT],
        UNSOLVED: observations[VALUE].isna(),
    }
    for name, count in counts.items():
        rows[name] = np.bincount(groups, count).astype(np.int32)
    rows[UNSOLVED] = rows[UNSOLVED].clip(upper=1)
    return rows


def aggregate(
    observations: pd.DataFrame,
    keys: Sequence[str],
    function: str = "mean",
    spread: str | None = None,
) -> pd.DataFrame:
    """Reduce the common instances to a row for each distinct value of `keys`.

    Args:
        observations: The result of `mark_common`.
        keys: The columns that tell the points apart.
        function: "mean", "geomean", "median", "min", "max", "sum" or "count".
        spread: "sd", "ci" or "range", to add the columns `LOW` and `HIGH`. With s for the sample
            standard deviation of n instances, sd is mean +- s, and ci is mean +- t s / sqrt(n).

    Returns:
        The columns `keys`, `VALUE`, and the counts `INSTANCES`, `UNSOLVED`, `RUNS`, `LEFT_OUT`,
        `FAILED_RUNS` and `TIMED_OUT`.
    """
    rows = get_instance_values(observations, keys, "mean" if function == "count" else function)
    groups = number_groups(rows, keys)
    by_point = rows[VALUE].groupby(groups)
    points = _get_first_rows(rows[list(keys)], groups)
    points[VALUE] = reduce_groups(rows[VALUE], groups, function)
    points[INSTANCES] = counts = by_point.count()

    if spread == "range":
        points[LOW], points[HIGH] = by_point.min(), by_point.max()
    elif spread:
        factor = stdtrit(counts - 1, 0.975) / counts**0.5 if spread == "ci" else 1.0
        margin = factor * by_point.std()
        points[LOW], points[HIGH] = points[VALUE] - margin, points[VALUE] + margin

    for name in (UNSOLVED, RUNS, LEFT_OUT, FAILED_RUNS, TIMED_OUT):
        points[name] = np.bincount(groups, rows[name]).astype(np.int32)
    return points


def reduce_groups(values: pd.Series[float], groups: Any, function: str) -> pd.Series[Any]:
    """Apply an aggregate function to each group. A group without values gives NaN, or counts 0."""
    if function == "sum":
        return values.groupby(groups).sum(min_count=1)
    if function != "geomean":
        return values.groupby(groups).agg(function)
    if (values < 0).any():
        raise InputError("geomean is undefined for negative values. Set aggregate: mean.")
    logarithms = pd.Series(np.log(values.where(values > 0)))
    means = pd.Series(np.exp(logarithms.groupby(groups).mean()))
    return means.mask((values == 0).groupby(groups).any(), 0.0)


def pivot_settings(observations: pd.DataFrame) -> pd.DataFrame:
    """Return the observations' `VALUE` as a matrix of instances x settings."""
    rows, instances = pd.factorize(observations[INSTANCE_INDEX], sort=True)
    columns, settings = pd.factorize(observations[SETTING_INDEX], sort=True)
    cells = rows * len(settings) + columns
    assert np.bincount(cells).max(initial=0) <= 1, "an instance has two observations of a setting"
    matrix = np.full((len(instances), len(settings)), np.nan)
    matrix.flat[cells] = observations[VALUE].to_numpy()
    return pd.DataFrame(matrix, instances.rename(INSTANCE_INDEX), settings.rename(SETTING_INDEX))


def mixes_cpu_models(runs: pd.DataFrame, measure: str) -> bool:
    """Return whether values of a measure that depend on the hardware come from several CPU models.

    Those are all times, and every result of a run with a time limit.
    """
    if measure.endswith("seconds"):
        return runs["cpu"].nunique() > 1
    is_limited = runs["time_limit"].notna() | (runs["status"] == "time_limit")
    return runs["cpu"][is_limited].nunique() > 1


def split_by_cpu_model(runs: pd.DataFrame, measure: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield " on MODEL" and the runs of each CPU model if they are mixed, or else "" and all."""
    if not mixes_cpu_models(runs, measure):
        yield "", runs
        return
    for cpu, part in runs.groupby("cpu"):
        yield f" on {cpu}", part
