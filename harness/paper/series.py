"""The numbers behind the paper's figures and claims, from stored runs."""

import pandas as pd

from harness.methods.engines import DP
from harness.paper.grids import TIE_RULES
from harness.reports.data import GridData
from harness.store.queries.database import Database

# What may vary in each grid. Runs that differ in any other key would be pooled silently.
_AXES = {
    "fig3": ["power", "window_length"],
    "fig4": ["setup_cost"],
    "fig5": [],
    "fig6": ["setup_cost", "window_length"],
    "fig7": ["window_length", "overlap"],
    "fig8": ["big_m", "capacity", "demand", "window_length"],
    "propositions": ["periods", "big_m", "window_length", "overlap"],
    "section43": ["window_length"],
}


class ExperimentMismatchError(Exception):
    """The stored runs are incomplete, or differ from the paper's experiment."""


def select_paper_runs(data: GridData) -> pd.DataFrame:
    """Return one Relax-and-Fix run for each point and tie rule of one of the paper's grids.

    Where a solver and dp both have the run, the solver's is taken.

    Raises:
        ExperimentMismatchError: If no run has a gap, or the runs' axes are not the paper's.
    """
    keys = [*_AXES[data.grid], "ties"]
    frame = data.frame
    runs = frame[frame["gap"].notna() & (frame["method"] == "relax-and-fix")]
    if runs.empty or not set(keys) <= set(runs):
        raise ExperimentMismatchError
    if runs[[*keys, "setup_ratio"]].isna().any(axis=None):
        raise ExperimentMismatchError

    runs = runs.astype({"ties": str, "big_m": str, "engine": str})
    runs = runs.assign(on_dp=runs["engine"] == DP).sort_values("on_dp")
    if runs.duplicated([*keys, "on_dp"]).any():
        raise ExperimentMismatchError
    return runs.drop_duplicates(keys).sort_values(keys, ignore_index=True)


def pivot_by_tie_rule(runs: pd.DataFrame, keys: list[str], value: str) -> pd.DataFrame:
    """Return a table with a row for each point in `keys`, and a column of `value` per tie rule."""
    table = runs.pivot(index=keys, columns="ties", values=value)
    rules = [rule for rule in (*TIE_RULES, "solver") if rule in table]
    return table[rules].rename_axis(columns=None).reset_index()


def compute_window_saving(runs: pd.DataFrame) -> pd.DataFrame:
    """Return what window 2 saves over window 1, by setup_ratio, with a column per tie rule.

        saving = (cost with l = 1 - cost with l = 2) / cost with l = 1

    If the rules best and worst were run, the columns least and greatest give its range over all
    ties. ExperimentMismatchError is raised unless the window lengths are 1 and 2.
    """
    costs = pivot_by_tie_rule(runs, ["window_length", "setup_ratio"], "cost").set_index(
        "setup_ratio"
    )
    with_one = costs[costs["window_length"] == 1].drop(columns="window_length")
    with_two = costs[costs["window_length"] == 2].drop(columns="window_length")
    has_other_lengths = len(with_one) + len(with_two) < len(costs)
    if with_one.empty or with_two.empty or has_other_lengths:
        raise ExperimentMismatchError

    saving = (with_one - with_two) / with_one
    if {"best", "worst"} <= set(saving):
        saving["least"] = (with_one["best"] - with_two["worst"]) / with_one["best"]
        saving["greatest"] = (with_one["worst"] - with_two["best"]) / with_one["worst"]
    return saving.reset_index()


def compute_max_gaps(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the largest gap for each big_m and utilization, with a column per tie rule."""
    keys = ["big_m", "utilization"]
    largest = runs.groupby([*keys, "ties"], as_index=False)[["gap"]].max()
    return pivot_by_tie_rule(largest, keys, "gap")


def load_delta_c(database: Database, grid: str, rule: str) -> pd.DataFrame:
    """Return the columns period and delta_c, from the trace of a grid's run under a tie rule.

    A solver's run takes precedence over dp's.

    Raises:
        ExperimentMismatchError: If the trace has no delta_c.
    """
    with database.translate_errors():
        one_trace = (
            f"SELECT trace FROM runs WHERE {database.select_latest(grid)} AND ties = ? "
            "ORDER BY engine = 'dp' LIMIT 1"
        )
        its_steps = f"SELECT unnest(trace) AS step FROM ({one_trace})"
        query = (
            f'SELECT step."window"[1] AS period, step.delta_c FROM ({its_steps}) '
            "WHERE step.delta_c IS NOT NULL ORDER BY period"
        )
        steps: pd.DataFrame = database.sql(query, [rule]).df()
    if steps.empty:
        raise ExperimentMismatchError
    return steps
