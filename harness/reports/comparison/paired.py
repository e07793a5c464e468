"""`compare`: two grids, two settings or two results directories, instance by instance."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness.base.errors import InputError
from harness.base.formatting import format_value
from harness.base.statistics import compute_confidence_interval
from harness.experiment.gap_formula import compute_relative_gap
from harness.reports import aggregation
from harness.reports.aggregation import FAILED_RUNS, INSTANCE_INDEX, RUNS, SETTING_INDEX, VALUE
from harness.reports.config.plots import is_replicate_key
from harness.reports.data import METHOD_COLUMNS
from harness.reports.grouping import number_groups
from harness.reports.results import GridResults
from harness.reports.settings import format_label
from harness.reports.statistics import compute_relative_differences, compute_signed_rank_p_value
from harness.store.queries.database import Database

_ENVIRONMENT = ("cpu", "host", "threads", "solver_version", "harness_version")
# The columns that describe a result, and are no parameters to pair results on.
_RESULT_COLUMNS = (
    *("instance_id", "instance", "run_id", "status", "sense", "cost", "seconds"),
    *("solved fraction", "is limited", *_ENVIRONMENT),
)
# For each column, the distinct values that it has in A and in B, as sorted text.
_ValuesBySide = dict[str, tuple[list[str], list[str]]]


@dataclass(frozen=True)
class Comparison:
    """B against A. Replicates are averaged first, and each test has one value per instance.

    Attributes:
        pairs: A row per instance and pair of settings. Its `change` is B's cost over A's, less 1,
            signed so that a value above 0 is worse.
        unpaired: The results that have no partner.
        differing: The parameters that A and B do not share, each with its values on both sides.
        surroundings: Likewise for hardware and versions.
        better: The number of pairs in which B costs less.
        equal: The number in which both cost the same.
        worse: The number in which B costs more, or has a plan in fewer of its runs than A.
        unfinished: The runs of B that have been neither stored nor tried.
        time_ratio: The geometric mean of B's time over A's.
        time_interval: Its 95% confidence interval, by Student's t on the logarithms.
        cost_p_value: Of Wilcoxon's two-sided signed-rank test on the relative differences of cost.
        time_p_value: Of the same test on the logarithms of the time ratios.
        instances: The number of instances behind the statistics of cost.
        cost_change: The mean of `change` over those instances.
        cost_interval: Its 95% confidence interval, by Student's t.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> harness.compare("section43", "section43").worse
        0
    """

    pairs: pd.DataFrame
    unpaired: pd.DataFrame
    differing: dict[str, tuple[list[str], list[str]]]
    surroundings: dict[str, tuple[list[str], list[str]]]
    better: int
    equal: int
    worse: int
    unfinished: int
    time_ratio: float | None
    time_interval: tuple[float, float] | None
    cost_p_value: float | None
    time_p_value: float | None
    instances: int
    cost_change: float | None
    cost_interval: tuple[float, float] | None


class Side(NamedTuple):
    """One side of a comparison.

    Attributes:
        name: The side as the user gave it.
        directory: The results directory.
        grid: A grid in it, or None for all.
        setting: One setting of that grid, as `GridSettings.find_setting` takes it, or None for all.
    """

    name: str
    directory: Path
    grid: str | None
    setting: str | None = None


def compare_sides(a: Side, b: Side) -> Comparison:
    """Pair the results of `b` with those of the baseline `a`, and compare their costs and times.

    Results pair by their instance, and by each parameter for which the sides share a value.

    Raises:
        InputError: If a grid or setting is unknown, a directory holds no results, or nothing pairs.
    """
    results_a, _ = _load_side(a)
    results_b, unfinished = _load_side(b)
    columns = dict.fromkeys([*results_a, *results_b])
    parameters = [column for column in columns if column not in _RESULT_COLUMNS]
    results_a = _format_parameters(results_a, parameters)
    results_b = _format_parameters(results_b, parameters)

    values = {key: (sorted(set(results_a[key])), sorted(set(results_b[key]))) for key in parameters}
    differing = {name: sides for name, sides in values.items() if _share_no_value(*sides)}
    shared = [name for name in parameters if name not in differing]
    pairs = _pair_results(results_a, results_b, ["instance_id", *shared])
    if pairs.empty:
        raise InputError(
            f"no run of {a.name} pairs with one of {b.name}. They need the same instances, and "
            "for each parameter either common values, or a single value on one side."
        )

    # Rows are labelled by the parameters that vary within a side.
    varying = [name for name in parameters if name != "grid" and max(map(len, values[name])) > 1]
    table = _build_pair_table(pairs, {key: _get_pair_column(key, differing) for key in varying})
    sides = {"a": results_a, "b": results_b}
    unpaired = [_list_unpaired(results, pairs, side, varying) for side, results in sides.items()]

    instances = _average_by_instance(pairs)
    changes, differences, log_ratios = (instances[key].dropna().to_numpy() for key in instances)
    log_interval = compute_confidence_interval(log_ratios)
    return Comparison(
        pairs=table,
        unpaired=pd.concat(unpaired),
        differing={name: sides for name, sides in differing.items() if name != "grid"},
        surroundings=_compare_environments(pairs),
        better=int((table["change"] < 0).sum()),
        equal=int((table["change"] == 0).sum()),
        worse=int((table["change"] > 0).sum()),
        unfinished=unfinished,
        time_ratio=math.exp(log_ratios.mean()) if len(log_ratios) else None,
        time_interval=log_interval and (math.exp(log_interval[0]), math.exp(log_interval[1])),
        cost_p_value=compute_signed_rank_p_value(differences),
        time_p_value=compute_signed_rank_p_value(log_ratios),
        instances=len(differences),
        cost_change=float(changes.mean()) if len(changes) else None,
        cost_interval=compute_confidence_interval(changes),
    )


def _load_side(side: Side) -> tuple[pd.DataFrame, int]:
    """Return a side's results by grid, instance and setting, and how many runs it still lacks."""
    with Database(side.directory, None if side.grid is None else [side.grid]) as database:
        if side.grid is not None:
            database.validate_grid(side.grid)
        grids = database.grids if side.grid is None else [side.grid]
        if not grids:
            raise InputError(f"{side.name} holds no results yet. Run a grid into it.")
        frames = []
        missing_count = 0
        for grid in grids:
            results = GridResults(database, grid, columns=("run_id", *_ENVIRONMENT))
            frames.append(_average_results(results, side.setting).assign(grid=grid))
            missing_count += results.missing_count
    return pd.concat(frames, ignore_index=True), missing_count


def _average_results(results: GridResults, setting: str | None) -> pd.DataFrame:
    """Return a row for each instance and setting, with its replicates averaged.

    The columns are `_RESULT_COLUMNS`, and the parameters that do not differ between replicates.
    """
    groups = results.get_groups([INSTANCE_INDEX, SETTING_INDEX])
    extras = [name for name in results.extras if not name.startswith(("exact.", "metrics."))]
    parameters = [
        name
        for name in (*METHOD_COLUMNS, *extras)
        if not is_replicate_key(name) and not results.varies(name, groups)
    ]
    described = ["instance_id", "instance", "run_id", "status", "sense", *_ENVIRONMENT]
    runs = results.select_runs([*parameters, *described, "seconds"])
    if setting is not None:
        runs = runs[runs[SETTING_INDEX] == results.settings.find_setting(setting)]

    runs = runs.sort_values(["cost", "run_id"], ignore_index=True)  # a run with a plan comes first
    costs = aggregation.average_replicates(runs, runs["cost"].astype(float), averaged=["seconds"])
    by_result = runs.groupby(number_groups(runs, [INSTANCE_INDEX, SETTING_INDEX]))
    first_runs = by_result.head(1).reset_index(drop=True)
    table = first_runs[[*parameters, *described]].astype(object)
    table["cpu"] = table["cpu"].mask(by_result["cpu"].nunique() > 1)
    table["cost"] = costs[VALUE]
    table["seconds"] = costs["seconds"].fillna(first_runs["seconds"])
    table["solved fraction"] = costs[RUNS] / (costs[RUNS] + costs[FAILED_RUNS])
    table["is limited"] = first_runs["time_limit"].notna()
    return table


def _format_parameters(results: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """Turn the parameters into text, so that they compare whatever their types on the two sides.

    A missing value, or a missing column, becomes empty text.
    """
    texts = {
        name: results[name].map(format_value).astype(str) if name in results else ""
        for name in parameters
    }
    return results.assign(**texts)


def _share_no_value(values_a: list[str], values_b: list[str]) -> bool:
    """Return whether the two sides have no value of a parameter in common.

    Both may have a method that lacks the parameter. That alone is no common value, if each side
    also has a method that takes the parameter.
    """
    common = set(values_a) & set(values_b)
    if common == {""}:
        return len(values_a) > 1 and len(values_b) > 1
    return not common


def _pair_results(a: pd.DataFrame, b: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Join the results that agree in `keys`. The columns `row_a` and `row_b` hold their indices.

    A result may pair with several, as a baseline does. Several against several are not paired.
    """
    pairs = a.assign(row=a.index).merge(b.assign(row=b.index), on=keys, suffixes=("_a", "_b"))
    is_ambiguous = pairs.duplicated("row_a", keep=False) & pairs.duplicated("row_b", keep=False)
    return pairs[~is_ambiguous].reset_index(drop=True)


def _get_pair_column(parameter: str, differing: _ValuesBySide) -> str:
    """Return a parameter's column among the pairs: if the sides differ, that of one that varies."""
    if parameter not in differing:
        return parameter
    values_a, _ = differing[parameter]
    return f"{parameter}_a" if len(values_a) > 1 else f"{parameter}_b"


def _get_signed_costs(pairs: pd.DataFrame) -> tuple[Any, Any]:
    """Return the costs of B and of A, with profits negated."""
    sign = np.where(pairs["sense_a"] == "max", -1, 1)
    return sign * pairs["cost_b"], sign * pairs["cost_a"]


def _build_pair_table(pairs: pd.DataFrame, varying: dict[str, str]) -> pd.DataFrame:
    """Return the table of `Comparison.pairs`.

    The change is infinite if B has a plan in fewer of its runs, and minus infinite if in more.
    `varying` maps the parameters that label a row to their columns in `pairs`.
    """
    change = pd.Series(compute_relative_gap(*_get_signed_costs(pairs)), pairs.index).fillna(0.0)
    change[pairs["solved fraction_b"] < pairs["solved fraction_a"]] = np.inf
    change[pairs["solved fraction_b"] > pairs["solved fraction_a"]] = -np.inf
    names = ("run_id", "status", "cost", "seconds")
    columns = pairs[[f"{name}_{side}" for name in names for side in "ab"]]
    return _label_rows(pairs, "instance_a", varying).join(columns).assign(change=change)


def _label_rows(rows: pd.DataFrame, instance_column: str, varying: dict[str, str]) -> pd.DataFrame:
    """Label each row's instance and setting. `varying` maps a label's keys to their columns."""
    settings = rows[list(varying.values())].replace("", None).set_axis(list(varying), axis=1)
    labels = list(map(format_label, settings.to_dict("records"))) if varying else ""
    return pd.DataFrame({"instance": rows[instance_column], "setting": labels})


def _list_unpaired(
    results: pd.DataFrame, pairs: pd.DataFrame, side: str, varying: list[str]
) -> pd.DataFrame:
    """List the results of side "a" or "b" that are in no pair."""
    unpaired = results[~results.index.isin(pairs[f"row_{side}"])]
    labels = _label_rows(unpaired, "instance", {name: name for name in varying})
    return labels.assign(side=side.upper(), run_id=unpaired["run_id"])


def _compare_environments(pairs: pd.DataFrame) -> _ValuesBySide:
    """Return the hardware and the versions in which the sides' paired results differ."""
    differing = {}
    for column in _ENVIRONMENT:
        values_a, values_b = (
            sorted(map(format_value, pairs[f"{column}_{side}"].dropna().unique())) for side in "ab"
        )
        if values_a != values_b:
            differing[column] = (values_a, values_b)
    return differing


def _average_by_instance(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return each instance's mean change, relative difference of cost, and log ratio of times.

    Only pairs in which both have a plan count. If a side mixes CPU models, times and time-limited
    costs count only where both are from the same model.
    """
    is_solved = pairs["cost_a"].notna() & pairs["cost_b"].notna()
    cpus = pairs.loc[is_solved, ["cpu_a", "cpu_b"]]
    is_uniform = len(cpus.drop_duplicates()) == 1 and bool(cpus.notna().all(axis=None))
    same_hardware = (pairs["cpu_a"] == pairs["cpu_b"]) | is_uniform
    has_costs = is_solved & (same_hardware | ~(pairs["is limited_a"] | pairs["is limited_b"]))
    has_times = is_solved & same_hardware & (pairs["seconds_a"] > 0) & (pairs["seconds_b"] > 0)

    costs = _get_signed_costs(pairs)
    values = pd.DataFrame(
        {"change": compute_relative_gap(*costs), "difference": compute_relative_differences(*costs)}
    )
    values = values.where(has_costs).replace([np.inf, -np.inf], np.nan)
    values["log_ratio"] = np.log((pairs["seconds_b"] / pairs["seconds_a"]).where(has_times))
    return values.groupby(pairs["instance_id"]).mean()
