"""Models that differ only in their stages are one problem, in sweeps, reports and tunings."""

import shutil

import pandas as pd
import pytest

import harness
from harness.studies.grid.expansion import Grid
from tests.support import ROOT, read_stored_rows

pytest.importorskip("pulp")

BUILDER = """
import numpy as np
import pulp


def knapsacks(seed=0, order="name", parts=2):
    random = np.random.default_rng(seed)
    model = pulp.LpProblem("knapsacks", pulp.LpMaximize)
    on = [model.add_variable(f"on_{j:02}", cat="Binary") for j in range(12)]
    model += pulp.lpDot(random.uniform(5, 30, 12), on)
    for _ in range(3):
        model += pulp.lpDot(random.uniform(1, 9, 12), on) <= 24
    count = 6 if parts == "half" else parts
    places = np.array_split(range(12)[:: 1 if order == "name" else -1], count)
    return model, [[on[j] for j in part] for part in places]
"""


@pytest.fixture
def grid(write):
    write("own.py", BUILDER)
    instance = {"builder": "own.py:knapsacks", "order": ["name", "back"], "parts": [1, 12]}
    return {
        "name": "partitions",
        "instance": instance | {"seed": [0, 1]},
        "method": {"engine": "highs"},
        "exact": {"engine": "highs"},
        "tables": [{"name": "t", "columns": ["cost", "gap"]}],
    }


def read_report_table(name, results="results"):
    harness.report(results=results)
    return pd.read_csv(f"{results}/report/partitions/{name}.csv")


@pytest.mark.long
def test_partitions_share_an_exact_solve_and_a_table_row(grid, tmp_path):
    harness.run(grid, quiet=True)
    assert len(read_stored_rows(tmp_path, "exact")) == 2
    runs = harness.load()
    side_by_side = read_report_table("t")
    assert len(side_by_side) == 3
    gaps = runs.query("order == 'back' and parts == 12").sort_values("seed")["gap"].tolist()
    assert side_by_side["order back, parts 12: gap_to_optimum"][:2].tolist() == pytest.approx(gaps)
    assert max(gaps) > 0

    harness.merge("results", results="merged", quiet=True)
    assert read_report_table("t", "merged").equals(side_by_side)

    shutil.rmtree("results/problems")  # as release 0.1.0 left its directories
    assert harness.run(grid, quiet=True)[0].computed == 0
    assert read_report_table("t").equals(side_by_side)


@pytest.mark.long
def test_compare_pairs_grids_with_different_partitions(grid):
    for parts in (1, 12):
        harness.run(
            grid | {"name": f"p{parts}"},
            overrides={"instance.parts": parts, "instance.order": "back"},
        )
    comparison = harness.compare("p1", "p12")
    assert (len(comparison.pairs), comparison.better) == (2, 0)


@pytest.mark.long
def test_tune_selects_a_builders_partition(grid):
    tuning = harness.tune(
        grid, 40, overrides={"seed": list(range(10)), "instance.order": "back"}, quiet=True
    )
    assert tuning.best["instance.parts"] == 1
    assert tuning.yaml.endswith("instance:\n  parts: 1")


@pytest.mark.long
def test_tune_selects_order_and_parts_of_a_user_model(grid):
    grid["instance"] = {"builder": "own.py:knapsacks", "seed": list(range(10))}
    grid["method"] |= {"order": ["cost", ["stage", "-cost"]], "parts": [2, 12]}
    tuning = harness.tune(grid, 60, quiet=True)
    assert (tuning.candidates, tuning.best["parts"]) == (4, 2)
    columns = harness.load()[["builder.order", "builder.parts"]].drop_duplicates()
    assert columns.to_numpy().tolist() == [["name", 2]]


def test_builder_parameters_order_and_parts_are_not_method_keys(grid):
    grid["instance"] = {"builder": "own.py:knapsacks", "parts": "half"}
    with pytest.raises(harness.InputError, match="order is a built-in key"):
        Grid(grid, ["order=back"])
    for overrides in (["instance.order=back"], {"instance.order": "back"}):
        (run,) = Grid(grid, overrides).iter_runs()
        assert (run.named_instance.options["order"], run.named_instance.problem.periods) == (
            "back",
            6,
        )
        assert run.setting.method.order is None
    (run,) = Grid(grid, ["method.order=cost"]).iter_runs()
    assert str(run.setting.method.order) == "cost"


def test_run_id_is_unchanged_by_an_explicit_default_freeze():
    grid = {"instance": {"periods": 4, "demand": 1, "setup_cost": 3}}
    (plain,) = Grid(grid).iter_runs()
    (written,) = Grid(grid, ["freeze=setups"]).iter_runs()
    assert (written.id, written.setting.method.get_settings()["freeze"]) == (plain.id, "setups")


@pytest.mark.long
def test_plants_example_is_compared_with_its_published_costs():
    harness.run(ROOT / "grids/studies/plants.yaml", overrides={"engine": "highs"}, quiet=True)
    harness.report()
    costs = harness.load(window_length=1).set_index("instance")["cost"].sort_index()
    planner = pd.Series({"A": 11240, "C": 9305, "D": 10980})
    gaps = pd.read_csv("results/report/plants/study-signed-gaps.csv")
    gaps = gaps[gaps["setting"] == "window_length 1, overlap 0"].set_index("instance")
    expected = (costs / planner - 1).dropna()
    assert gaps["planner: signed gap"].dropna().to_dict() == pytest.approx(
        {**expected, "mean": expected.mean()}
    )
    assert gaps["best known: signed gap"]["A"] == 0  # 10,361.8909 was printed as 10361.89

    head_to_head = pd.read_csv("results/report/plants/study-head-to-head.csv")
    head_to_head = head_to_head[head_to_head["setting"] == "window_length 1, overlap 0"].set_index(
        "against"
    )
    counts = ["instances", "wins", "ties", "losses", "baseline unsolved"]
    assert head_to_head.loc["planner", counts].tolist() == [3, 2, 0, 1, 1]
    assert head_to_head.loc["best known", counts].tolist() == [4, 0, 3, 1, 0]
    assert head_to_head.loc["planner", "p"] == 0.5
