"""Programs that follow the released docs keep working."""

import hashlib
import json
import shutil

import numpy as np
import pytest

import harness
from harness.base import shipped
from harness.experiment.solver_choice import SolverChoice
from harness.methods.mip_method import WindowedMethod
from harness.studies.grid.expansion import Grid
from harness.user_code.references import is_code_reference
from tests.support import DATA, needs_gurobi

RELEASED_IDS = json.loads((DATA / "released-run-ids.json").read_text())


def get_fields(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


@pytest.mark.parametrize("name", RELEASED_IDS)
def test_shipped_grids_keep_their_run_ids(name, monkeypatch):
    # Light solves raise the version of windowed methods on HiGHS, and change no other id.
    monkeypatch.setattr(WindowedMethod, "allows_light_solves", False)
    grid = Grid(shipped.list_grids()[name])
    grid.solver_choice = SolverChoice("highs")
    # Released runs of users' methods have no record of their dependencies, so their ids differ.
    runs = (run for run in grid.iter_runs() if not is_code_reference(run.setting.method.name))
    ids = " ".join(sorted({run.id for run in runs}))
    assert hashlib.sha256(ids.encode()).hexdigest()[:16] == RELEASED_IDS[name]


def test_released_solve_program_still_works(write):
    instance = harness.Instance(
        demand=[[4, 0, 7], [1, 2, 3]],
        setup_cost=10,
        holding_cost=1,
        unit_cost=[0, 0, 1],
        initial_stock=[1, 0],
        capacity=9,
        setup_time=1,
        unit_time=1,
        backlog_cost=5,
        lost_sales_cost=50,
        overtime_cost=3,
        periods=3,
        items=2,
    )
    assert (instance.demand.shape, instance.capacity.shape) == ((2, 3), (3,))
    assert not instance.setup_cost.flags.writeable
    result = harness.solve(instance, name="mip", engine="highs", exact={"time_limit": 60})
    assert get_fields(result, "status message cost optimum best_known bound gap gap_to_bound") == {
        "status": "ok",
        "message": None,
        **dict.fromkeys(["cost", "optimum", "best_known", "bound"], 45),
        **dict.fromkeys(["gap", "gap_to_bound"], 0),
    }
    assert get_fields(result, "setups iterations trace instance") == {
        "setups": None,
        "iterations": 1,
        "trace": None,
        "instance": instance,
    }
    assert min(result.seconds, result.exact_seconds) > 0
    assert result.plan.stock.shape == result.optimal_plan.production.shape == (2, 3)
    assert result.settings["formulation"] == "aggregated"

    plan = harness.Plan(np.ones((1, 2)), np.ones((1, 2), bool), 7, None)
    assert (plan.cost, plan.lost_sales, plan.stock) == (7, None, None)
    traced = harness.solve(periods=4, demand=1, setup_cost=3, method="relax-and-fix", trace=True)
    window, fixed, objective, seconds, delta_c = traced.trace[1]
    assert (window, fixed, delta_c) == ([2], [2], pytest.approx(1))
    assert min(objective, seconds) > 0
    table = write("sales.csv", "period,demand\n1,2\n2,3\n")
    assert harness.solve(table, setup_cost=[10, 1], exact=False).setups == [1, 2]
    grid = {"instance": {"file": str(table), "setup_cost": 9}, "method": {"time_limit": 5}}
    assert "time_limit" not in harness.solve(grid, time_limit=None).settings
    with pytest.raises(harness.InputError) as refusal:
        harness.solve(instance, windw_length=2)
    assert isinstance(refusal.value, harness.HarnessError)


@needs_gurobi
def test_released_gurobipy_program_still_works():
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        y = model.addVars(2, vtype="B", obj=[2, 3], name="y")
        model.addConstr(y.sum() >= 1)
        result = harness.solve(model, stages=2)
    assert (result.cost, result.plan.values.tolist()) == (2, [1, 0])
    assert (list(result.instance.model.names), result.instance.stage.tolist()) == (
        ["y[0]", "y[1]"],
        [0, 1],
    )


@pytest.mark.slow
def test_released_sweep_program_still_works():
    assert "cluster.yaml" in [path.name for path in harness.init(".")]
    grid = {"name": "a", "instance": {"periods": 24, "demand": 1, "setup_cost": 7}}
    common = {"results": "out", "cluster": "local", "cluster_file": "cluster.yaml", "workers": 1}
    (summary,) = harness.run(grid, overrides={"window_length": 2}, fail_fast=True, **common)
    assert get_fields(summary, "grid total stored computed failed missing errors statuses") == {
        "grid": "a",
        "total": 1,
        "stored": 0,
        "computed": 1,
        "failed": 0,
        "missing": 0,
        "errors": {},
        "statuses": {"ok": 1},
    }
    harness.run({**grid, "name": "b"}, overrides=["window_length=3"], quiet=True, **common)
    status = get_fields(harness.status("out")[1], "grid total done missing errors running")
    assert list(status.values()) == ["b", 1, 1, 0, {}, None]
    runs = harness.load("out", columns=["run_id", "cost"], where="gap > 0", latest=True, grid="b")
    assert runs["cost"].tolist() == [80]
    plan = harness.load_plan(runs["run_id"][0], "out")
    assert {"item", "period", "demand", "setup", "production", "lost_sales", "stock"} <= set(plan)
    assert (plan["period"].tolist(), plan["production"].sum()) == ([*range(1, 25)], 24)
    assert harness.query("SELECT count(*) AS n FROM runs", "out")["n"][0] == 2
    assert harness.report("a", results="out").is_file()
    found = harness.compare("a", "b", "out")
    assert get_fields(
        found, "better equal worse unfinished differing surroundings time_interval"
    ) == {
        "better": 0,
        "equal": 0,
        "worse": 1,
        "unfinished": 0,
        "differing": {"window_length": (["2"], ["3"])},
        "surroundings": {},
        "time_interval": None,
    }
    assert (len(found.pairs), len(found.unpaired), found.cost_p_value) == (1, 0, 1)
    assert min(found.time_ratio, found.time_p_value) > 0


@pytest.mark.long
@pytest.mark.xdist_group("paper")
def test_released_reproduce_program_still_works(reproduced):
    shutil.copytree(reproduced, "out")
    options = {"cluster": None, "cluster_file": None, "workers": 1, "quiet": True}
    done = harness.reproduce("auto", results="out", **options)
    assert (done.ok, done.page.name, done.summaries[0].grid) == (True, "index.html", "fig3")
    claim = next(claim for claim in done.claims if claim.paper == "78 and 80")
    assert list(get_fields(claim, "section ours verdict failed").values()) == [
        "4.3",
        "78 and 80",
        "holds",
        False,
    ]
    assert "window 2 beats window 3" in claim.claim
