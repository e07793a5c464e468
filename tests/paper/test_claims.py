"""Each claim holds on the true table, and fails on a table made to contradict it."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import harness
from harness.paper.claim_checks import build_verdict
from harness.paper.claims import CLAIMS
from harness.paper.grids import TIE_RULE_BY_GRID
from harness.studies.grid.expansion import Grid
from tests.support import DATA

pytestmark = pytest.mark.xdist_group("claims")


@cache
def compute_true_table(grid):
    if grid == "fig5":
        return pd.read_csv(DATA / "figures" / "fig5.csv").set_axis(["period", "delta_c"], axis=1)
    rows = []
    for run in Grid(grid, {"ties": TIE_RULE_BY_GRID[grid]}).iter_runs():
        instance, method = run.named_instance.problem.instance, run.setting.method
        keys = {key: getattr(method, key) for key in ("window_length", "overlap", "big_m", "ties")}
        result = harness.solve(instance, **keys)
        objective_values = {"cost": result.cost, "optimum": result.optimum, "gap": result.gap}
        second = {"second_setup": [*result.setups, np.nan][1]}
        rows.append(
            run.named_instance.problem.summarize()
            | keys
            | json.loads(run.vars)
            | objective_values
            | second
        )
    return pd.DataFrame(rows).astype({"big_m": str})


def replace_figure_3_curve(power, curve):
    def transform(runs):
        length = runs["window_length"].astype(float)
        return runs.assign(gap=runs["gap"].mask(runs["power"] == power, curve(length)))

    return transform


def replace_second_setups(curve):
    return lambda runs: runs.assign(second_setup=curve(runs["setup_cost"]))


def replace_saving(curve):
    """Return a transform under which window 2 saves the fraction curve(f/T) of window 1's cost."""
    return lambda runs: runs.assign(
        cost=1 - (runs["window_length"] - 1) * curve(runs["setup_ratio"])
    )


def transform_column(column, transform):
    return lambda runs: runs.assign(**{column: transform(runs[column])})


LEVELS_OFF = [lambda runs: runs.assign(gap=3 - 64 / runs["periods"])]
EARLY = [transform_column("second_setup", lambda period: period * 0.6)]
CONTRADICTIONS = {
    "_check_freeland_colley": [transform_column("second_setup", lambda period: period + 1)],
    "_check_proposition_5": LEVELS_OFF,
    "_check_proposition_6": LEVELS_OFF,
    "_check_proposition_7": LEVELS_OFF,
    "_check_proposition_8": LEVELS_OFF,
    "_check_proposition_8_with_overlap": LEVELS_OFF,
    "_check_closed_form": [transform_column("delta_c", lambda delta: delta + 0.001)],
    "_check_late_setup_window_1": EARLY,
    "_check_late_setup_window_2": EARLY,
    "_check_second_setup_window_4": EARLY,
    "_check_eoq_optimum": [lambda runs: runs.assign(optimum=runs["periods"] ** 2 / 12)],
    "_check_cube_root_growth": [
        replace_figure_3_curve(3, curve)
        for curve in (np.sqrt, np.square, np.log, lambda n: n**1.5, lambda n: -n, lambda n: 0 * n)
    ],
    "_check_fourth_root_is_steeper": [replace_figure_3_curve(4, lambda n: 9 + n / 100)],
    "_check_fourth_root_growth": [
        replace_figure_3_curve(4, np.sqrt),
        replace_figure_3_curve(4, lambda n: n),
    ],
    "_check_second_setup_rises": [
        replace_second_setups(lambda f, p=p: f.clip(upper=41) ** p) for p in (0.5, 2)
    ],
    "_check_plateau_start": [replace_second_setups(lambda f: f.clip(upper=42))],
    "_check_plateau_end": [replace_second_setups(lambda f: f.clip(upper=41) - (f > 59))],
    "_check_second_setup_falls": [
        replace_second_setups(lambda f: f.clip(upper=41)),
        replace_second_setups(lambda f: -abs(f - 58)),
    ],
    "_check_first_negative_delta": [transform_column("delta_c", lambda delta: delta - 5)],
    "_check_delta_u_shape": [lambda steps: steps.assign(delta_c=-steps["period"])],
    "_check_window_2_dominates": [replace_saving(lambda ratio: 0.1 - 0.2 * (ratio == 1))],
    "_check_counterexample": [transform_column("cost", lambda cost: 158 - cost)],
    "_check_saving_starts_small": [replace_saving(lambda ratio: 0.05 + 0 * ratio)],
    "_check_saving_plateau": [
        replace_saving(lambda ratio: 0.2 + 0 * ratio),
        replace_saving(lambda ratio: ratio - 0.4),
    ],
    "_check_saving_decreases": [
        replace_saving(lambda ratio: 0.25 + 0 * ratio),
        replace_saving(lambda ratio: ratio / 10),
    ],
    "_check_overlap_1_is_best": [lambda runs: runs.assign(cost=500 - runs["overlap"])],
    "_check_no_overlap_dominates": [lambda runs: runs.assign(cost=500 + runs["overlap"])],
    "_check_gap_falls_with_utilization": [lambda runs: runs.assign(gap=runs["utilization"])],
    "_check_zero_gap_at_half": [transform_column("gap", lambda gap: gap + 0.001)],
    "_check_max_gap": [transform_column("gap", lambda gap, n=n: gap * n) for n in (0.9, 1.1)],
}


def check_claim(claim, table):
    return build_verdict(claim, {TIE_RULE_BY_GRID[claim.grid]: claim.check(table)})


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.check.__name__)
def test_claim_holds_on_true_data_and_fails_on_contradicting_data(claim):
    table = compute_true_table(claim.grid)
    truth = check_claim(claim, table)
    assert not truth.failed
    assert truth.verdict.startswith("differs") == bool(claim.known_difference)
    for contradiction in CONTRADICTIONS[claim.check.__name__]:
        verdict = check_claim(claim, contradiction(table))
        assert (verdict.failed, verdict.verdict) == (True, "differs: unexpectedly")


def test_claim_with_known_difference_holds_on_the_papers_value():
    tables = {
        "_check_fourth_root_growth": replace_figure_3_curve(4, np.square),
        "_check_plateau_start": replace_second_setups(lambda f: f.clip(upper=40)),
    }
    for claim in (claim for claim in CLAIMS if claim.known_difference):
        table = tables[claim.check.__name__](compute_true_table(claim.grid))
        assert check_claim(claim, table).verdict == "holds"
