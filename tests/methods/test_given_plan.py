"""`start` as a plan: a file, a stored run, a solver's solution or an object."""

from pathlib import Path

import highspy
import pytest

import harness
from harness.problems.kinds import create_problem
from tests.problems.lot_sizing.features.test_against_enumeration import (
    generate_case,
    generate_planning_case,
)
from tests.support import ROOT, needs_gurobi, parametrize_seeds

INSTANCE = {"demand": {"series": [10, 20, 30]}, "setup_cost": 50, "capacity": 60}
MODEL = ROOT / "grids" / "data" / "batches.lp"
STAGES = r"_(?P<stage>\d+)$"
USER_MODEL = """Minimize
 cost: 5 y_1 + 7 y_2 + x_1 + 3 x_2
Subject To
 need: x_1 + x_2 >= 3.3333333333
 first: x_1 - 4 y_1 <= 0
 second: x_2 - 4 y_2 <= 0
Binaries
 y_1 y_2
End
"""


def solve_from_start(start, source=None, **keys):
    keys = {"name": "fix-and-optimize", "trace": True, "engine": "highs", **keys}
    return harness.solve(source or {"instance": INSTANCE}, start=start, **keys)


def get_initial_cost(start, source=None, **keys):
    return solve_from_start(start, source, **keys).trace[0].objective


def test_start_accepts_a_file_a_plan_or_a_result(write):
    lot_for_lot = harness.solve(
        {"instance": INSTANCE}, name="relax-and-fix", big_m=1e6, ties="early"
    )
    path = write("plan.csv", "period,quantity\n1,10\n2,20\n3,30\n")
    assert (
        get_initial_cost(str(path))
        == get_initial_cost({"file": "plan.csv"})
        == get_initial_cost(path)
        == 150
    )
    assert get_initial_cost(lot_for_lot) == get_initial_cost(lot_for_lot.plan) == lot_for_lot.cost
    assert solve_from_start("plan.csv").cost == 120

    write("plan.csv", "period,quantity\n1,60\n")
    assert get_initial_cost("plan.csv", lot_for_lot.instance) == 130


def test_infeasible_start_is_repaired_or_rejected(write):
    write("short.csv", "period,quantity\n1,10\n3,30\n")
    result = solve_from_start("short.csv")
    assert result.trace[0].objective == 120
    assert "the start's quantities were planned again" in result.message

    write("late.csv", "period,quantity\n2,60\n")
    with pytest.raises(
        harness.InputError, match=r"late\.csv is not a feasible start: .*no other quantities"
    ):
        solve_from_start("late.csv")


@pytest.mark.long
def test_start_resolves_a_stored_run_and_a_file_next_to_the_grid(write):
    harness.run(
        {"name": "a", "instance": INSTANCE, "method": {"name": "mip"}}, results="r", quiet=True
    )
    run_id = harness.load(results="r")["run_id"][0]
    Path("study").mkdir()
    grid = write(
        "study/b.yaml",
        f"instance: {INSTANCE}\n"
        f"method: {{name: fix-and-optimize, trace: true, start: ['{run_id[:8]}', plan.csv]}}",
    )

    def count_computed(lots):
        write("study/plan.csv", f"period,quantity\n{lots}\n")
        return harness.run(grid, results="r", quiet=True)[0].computed

    assert [count_computed("1,60"), count_computed("1,60"), count_computed("1,10\n2,50")] == [
        2,
        0,
        1,
    ]
    rows = harness.load(results="r", grid="b", latest=True)
    initial_costs = {row.start: row.trace[0]["objective"] for row in rows.itertuples()}
    assert initial_costs == {f"run {run_id}": 120, "plan.csv": 130}
    assert get_initial_cost({"run": run_id, "results": "r"}) == 120


@pytest.mark.parametrize("draw_keys", [generate_case, generate_planning_case])
@pytest.mark.parametrize("seed", parametrize_seeds(10, 200))
def test_stored_plan_is_restored_at_its_cost(seed, draw_keys):
    instance = harness.Instance(**draw_keys(seed))
    result = harness.solve(instance, name="mip", engine="highs", exact=False)
    if result.plan is not None:
        row = {
            **create_problem(instance).summarize(),
            "plan": create_problem(instance).encode_plan(result.plan),
        }
        assert create_problem(instance).check_plan(
            create_problem(instance).restore_plan(row)
        ) == pytest.approx(result.cost)


SOLUTIONS = {
    "gurobi": "# Solution for model m\n# Objective value = 17\ny_1 -0\ny_2 1\nx_2 3.3333333333\n",
    "only integers": "y_2 1\r\n",
    "few digits": "=obj= 17\ny_2 0.9999999\nx_2 3.33\n",
    "scip": "solution status: optimal solution found\nobjective value:   17\n"
    "y_2      1 \t(obj:7)\nx_2      3.3333333333 \t(obj:3)\n",
    "cbc": "Stopped on time - objective value 17.0\n  1 y_2  1  7\n  3 x_2  3.3333333  0\n",
    "cbc with rows": "Optimal - objective value 17\n 0 need 3.3 3\n 1 first 0 0\n"
    " 0 y_1 0 5\n 1 y_2 1 7\n** 3 x_2 3.3333333333 0\n",
    "cplex": '<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>\n<CPLEXSolution><header/>'
    '<variables><variable name="y_2" index="1" value="1"/></variables></CPLEXSolution>',
}


@pytest.mark.parametrize("text", SOLUTIONS.values(), ids=SOLUTIONS)
def test_start_accepts_solver_solution_files(text, write):
    write("start.sol", text)
    result = solve_from_start(
        "start.sol", write("own.lp", USER_MODEL), stages=STAGES, window_length=2
    )
    assert [result.trace[0].objective, result.cost] == pytest.approx([17, 25 / 3])


@pytest.mark.parametrize("style", [0, 4])
def test_highs_solution_file_passes_the_check(style):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(MODEL))
    highs.run()
    highs.writeSolution("highs.sol", style)
    audit = harness.check(MODEL, "highs.sol")
    assert (audit.feasible, audit.cost) == (True, pytest.approx(highs.getObjectiveValue()))


@needs_gurobi
@pytest.mark.parametrize("file", ["gurobi.sol", "gurobi.mst", "gurobi.sol.gz"])
def test_start_accepts_gurobi_solution_files(file, write):
    import gurobipy

    path = write("own.lp", USER_MODEL)
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as model:
        model.optimize()
        model.write(file)
        assert get_initial_cost(file, path, stages=STAGES) == pytest.approx(model.ObjVal)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y_2 1\nC1 4\n", "line 2: the model has no variable 'C1'"),
        ("y_2 1\ny_2 0\n", "line 2: y_2 has another value above"),
        ("y_2 one\n", "line 1: 'one' is no value"),
        ("y_2 nan\n", "line 1: 'nan' is no value"),
        ("y_2\n", "line 1: this is not a variable's name and value"),
        ("solution status: infeasible\n", "gives no variable a value"),
        ("# Primal solution values\n# Columns 4\ny_2 1\n", "ends before its 4 columns"),
        ("<CPLEXSolutions><CPLEXSolution/><CPLEXSolution/></CPLEXSolutions>", "holds 2 solutions"),
        ("Infeasible - objective value 3\n 1 y_2 1 7\n", "CBC ended with 'Infeasible'"),
        ("y_2 0.5\n", "is not a feasible start"),
    ],
)
def test_invalid_solution_file_is_rejected(text, message, write):
    write("start.sol", text)
    with pytest.raises(harness.InputError, match=message):
        solve_from_start("start.sol", write("own.lp", USER_MODEL), stages=STAGES)
