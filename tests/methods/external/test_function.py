"""User-defined methods, builders and models."""

import gzip

import pytest

import harness
from harness.base.errors import CheckError
from harness.studies.grid.expansion import Grid
from tests.support import PUBLIC, SOLVERS, needs_gurobi, needs_public_data

INSTANCE = harness.Instance(demand=[1, 2, 3, 4], setup_cost=5)
EVERY = """
    def every(instance, n=2):
        demand = instance.demand[0]
        return [demand[t : t + n].sum() if t % n == 0 else 0 for t in range(instance.periods)]
"""
# Window 1 sees n10 = 1.75 in the relaxation and takes n2 = 0, for 107. The optimum is 108.
KNAPSACK = """\
Maximize
 profit: 4 n2 + 7 n10 + 100
Subject To
 room: 3 n2 + 4 n10 <= 6
Bounds
 n2 <= 5
 n10 <= 5
General
 n2 n10
End
"""
KNAPSACK_MPS = """\
NAME knapsack
OBJSENSE
    MAX
ROWS
 N profit
 L room
COLUMNS
    M1 'MARKER' 'INTORG'
    n2 profit 4 room 3
    n10 profit 7 room 4
    M2 'MARKER' 'INTEND'
RHS
    rhs room 6 profit -100
BOUNDS
 UP b n2 5
 UP b n10 5
ENDATA
"""
BY_NUMBER = r"n(?P<stage>\d+)"


def get_run_ids(grid):
    return [run.id for run in Grid(grid).iter_runs()]


@pytest.mark.parametrize("reference", ["mine.py:every", "mine:every"])
def test_user_method_plan_is_costed(write, reference):
    write("mine.py", EVERY)
    assert harness.solve(INSTANCE, name=reference).cost == 5 + 2 + 5 + 4
    assert harness.solve(INSTANCE, name=reference, n=4).cost == 5 + 2 + 6 + 12


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("[1, 2, 3, 3]", "demand is not met"),
        ("harness.Plan([10, 0, 0, 0], [1, 0, 0, 0], cost=1)", "not the 1 claimed"),
        ("harness.Plan([1, 9, 0, 0], [1, 0, 0, 0])", "without a setup"),
        ("'soon'", "did not return a plan"),
    ],
)
def test_user_method_with_an_invalid_plan_raises(write, returned, message):
    write("mine.py", f"import harness\ndef wrong(instance): return {returned}")
    with pytest.raises(CheckError, match=message):
        harness.solve(INSTANCE, name="mine.py:wrong")


def test_run_id_depends_on_the_code_content(write):
    def make_grid(name):
        return {"instance": {"periods": 4, "demand": 1, "setup_cost": 1}, "method": {"name": name}}

    write("helper.py", "N = 2")
    write("mine.py", f"    import helper\n{EVERY}")
    write("moved.py", f"    import helper\n{EVERY}")
    before = get_run_ids(make_grid("mine.py:every"))
    assert before == get_run_ids(make_grid("moved.py:every"))
    write("helper.py", "N = 3")
    after_helper = get_run_ids(make_grid("mine.py:every"))
    write("mine.py", f"    import helper\n{EVERY}    # edited")
    assert len({*before, *after_helper, *get_run_ids(make_grid("mine.py:every"))}) == 3


@pytest.mark.parametrize(
    ("code", "method", "message"),
    [
        ("def f(:", {}, "not valid Python.*line 1"),
        ("x = 1\nx / 0", {}, "ZeroDivisionError at mine.py, line 2"),
        ("def ff(instance): pass", {}, "not a function. Did you mean 'ff'"),
        ("def f(instance, depth): pass", {}, "needs depth"),
        ("def f(instance, depth=1): pass", {"dept": 2}, "Did you mean 'depth'"),
    ],
)
def test_errors_in_user_code_are_reported_before_solving(write, code, method, message):
    write("mine.py", code)
    with pytest.raises(harness.InputError, match=message):
        harness.solve(None, periods=2, demand=1, setup_cost=1, name="mine.py:f", **method)


def test_user_parameters_distinguish_runs_and_stay_text(write):
    write("mine.py", "def f(instance, version, by): pass")
    method = {"name": "mine.py:f", "version": [1, 2], "by": "setup_cost"}
    grid = {"instance": {"periods": 4, "demand": 1, "setup_cost": 1}, "method": method}
    assert len(set(get_run_ids(grid))) == 2
    assert next(Grid(grid).iter_runs()).setting.method.parameters["by"] == "setup_cost"


def test_user_method_cannot_modify_the_checked_instance(write):
    write("mine.py", "def f(instance):\n    instance.model.cost[:] = 0\n    return [2, 0]")
    assert harness.solve(write("m.lp", KNAPSACK), name="mine.py:f", exact=False).cost == 108


def test_user_file_imports_from_its_own_directory(write):
    code = """
        from pathlib import Path
        def f(instance):
            from helper import EXTRA
            return [10 + EXTRA + int(Path(__file__).with_name("more").read_text()), 0, 0, 0]
    """
    for directory, extra in (("a", 0), ("b", 1)):
        write(f"{directory}/mine.py", code)
        write(f"{directory}/helper.py", f"EXTRA = {extra}")
        write(f"{directory}/more", str(extra))
    totals = [harness.solve(INSTANCE, name=f"{f}/mine.py:f").plan.production.sum() for f in "aba"]
    assert totals == [10, 12, 10]


def test_user_start_receives_its_time_budget(write):
    write("mine.py", "def f(instance, time_limit=None):\n    assert time_limit == 30")
    result = harness.solve(INSTANCE, name="fix-and-optimize", start="mine.py:f", time_limit=60)
    assert result.status == "no_solution"


def test_builder_parameters_are_axes(write):
    write(
        "mine.py",
        """
        import harness
        def ramp(periods, slope=1, seed=0):
            return harness.Instance(demand=[slope * t + seed for t in range(periods)], setup_cost=3)
    """,
    )
    grid = {"instance": {"builder": "mine.py:ramp", "periods": 3, "slope": [1, 2], "seed": 5}}
    instances = [run.named_instance for run in Grid(grid).iter_runs()]
    assert [s.problem.instance.demand.tolist() for s in instances] == [[[5, 6, 7]], [[5, 7, 9]]]
    assert [(s.seed, s.options["slope"]) for s in instances] == [(5, 1), (5, 2)]


@needs_gurobi
@pytest.mark.parametrize("stages", ["{a: 2, b: 10}", "[[a], [b]]", repr(BY_NUMBER), "2"])
def test_builder_may_return_a_gurobi_model(write, stages):
    write(
        "mine.py",
        f"""
        import gurobipy as gp
        def knapsack():
            model = gp.Model()
            a, b = (model.addVar(ub=5, vtype="I", name=name) for name in ("n2", "n10"))
            model.addConstr(3 * a + 4 * b <= 6)
            model.setObjective(4 * a + 7 * b + 100, gp.GRB.MAXIMIZE)
            return model, {stages}
    """,
    )
    result = harness.solve(None, builder="mine.py:knapsack", engine="highs")
    assert (result.cost, result.optimum) == (107, 108)


@pytest.mark.parametrize("engine", SOLVERS)
class TestUserModels:
    @pytest.mark.parametrize(
        "content",
        [KNAPSACK.encode(), KNAPSACK_MPS.encode(), gzip.compress(KNAPSACK_MPS.encode())],
        ids=["lp", "mps", "gzip"],
    )
    def test_maximization_with_general_integers_and_a_constant(self, write, engine, content):
        path = write("model", content)
        result = harness.solve(path, stages=BY_NUMBER, engine=engine, exact={"engine": engine})
        assert (result.cost, result.optimum, result.plan.values.tolist()) == (107, 108, [0, 1])
        assert result.gap == pytest.approx(1 / 108)

    def test_gap_of_a_negative_objective_is_positive(self, write, engine):
        path = write(
            "m.lp",
            KNAPSACK.replace("Maximize", "Minimize").replace("4 n2 + 7 n10 + 100", "-4 n2 - 7 n10"),
        )
        result = harness.solve(path, stages=2, engine=engine)
        assert (result.cost, result.optimum, result.gap) == (-7, -8, 0.125)

    @pytest.mark.parametrize(
        ("method", "cost"),
        [
            ({"name": "mip"}, 108),
            ({"name": "lp-rounding"}, 107),
            ({"name": "fix-and-optimize"}, 107),
            ({"name": "fix-and-optimize", "window_length": 2, "start": "lp-rounding"}, 108),
            ({"decomposition": "backward"}, 107),
        ],
    )
    def test_other_methods_solve_user_models(self, write, engine, method, cost):
        assert (
            harness.solve(write("m.lp", KNAPSACK), stages=2, engine=engine, **method).cost == cost
        )

    def test_names_with_brackets_are_preserved(self, write, engine):
        path = write("m.lp", KNAPSACK.replace("n2", "n[a,2]").replace("n10", "n[b-c,10]"))
        result = harness.solve(path, stages=r",(?P<stage>\d+)]", engine=engine)
        assert (result.cost, result.instance.model.names) == (107, ["n[a,2]", "n[b-c,10]"])

    @pytest.mark.parametrize("method", [{"ties": "early", "trace": True}, {"name": "lp-rounding"}])
    def test_variable_bounds_are_respected(self, write, engine, method):
        text = KNAPSACK.replace("n2 <= 5", "n2 <= 0.5").replace("n10 <= 5", "n10 <= 1")
        assert harness.solve(write("m.lp", text), stages=2, engine=engine, **method).cost == 107

    def test_ranged_rows_are_read(self, write, engine):
        text = KNAPSACK_MPS.replace("MAX", "MIN").replace("BOUNDS", "RANGES\n    r room 2\nBOUNDS")
        assert harness.solve(write("m.mps", text), name="mip", engine=engine).cost == 107

    def test_unbounded_model_raises(self, write, engine):
        path = write("m.lp", KNAPSACK.replace("+ 100", "+ z"))
        with pytest.raises(harness.HarnessError, match="unbounded"):
            harness.solve(path, stages=1, engine=engine, exact=False)

    @needs_public_data
    @pytest.mark.parametrize(("name", "optimum"), [("pp08a", 7350), ("set1ch", 54537.75)])
    def test_public_models_solve_by_period(self, engine, name, optimum):
        path = PUBLIC / "mps" / f"{name}.mps"
        result = harness.solve(path, stages=r"Y\d\d(?P<stage>\d\d)", engine=engine, exact=False)
        assert result.status == "ok"
        assert optimum <= result.cost < 1.5 * optimum
        assert result.instance.periods == {"pp08a": 8, "set1ch": 12}[name]


@pytest.mark.long
@needs_public_data
def test_pp08a_solves_to_its_optimum():
    result = harness.solve(
        PUBLIC / "mps" / "pp08a.mps", name="lp-rounding", exact={"engine": "highs"}
    )
    assert result.optimum == pytest.approx(7350)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("{'n2': 1, 'n10': 1}", "row room is violated by 1"),
        ("[0.5, 0]", "n2 = 0.5 is not whole"),
        ("[-1, 0]", "outside its bounds"),
        ("{'n3': 1}", "no variable 'n3'"),
    ],
)
def test_plans_are_checked_against_the_model_rows(write, values, message):
    write("mine.py", f"def guess(instance): return {values}")
    with pytest.raises(CheckError, match=message):
        harness.solve(write("m.lp", KNAPSACK), name="mine.py:guess")


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (KNAPSACK, {"stages": r"n(?P<stage>1\d)"}, "1 integer variable.* no stage, such as n2"),
        (KNAPSACK, {"stages": "n."}, "group named stage.*n2, n10"),
        (KNAPSACK, {"stages": "(?P<stage>"}, "not a valid pattern"),
        (KNAPSACK, {"stages": 3}, "from 1 to 2"),
        (KNAPSACK, {}, "needs the model's stages"),
        (KNAPSACK, {"stages": 2, "ties": "early"}, "needs binary variables"),
        (KNAPSACK, {"stages": 2, "formulation": "shortest-path"}, "solved as it is"),
        (KNAPSACK.replace("4 n10 <= 6", "4 n10 + 1 <= 7"), {}, "constant on the left-hand side"),
        (KNAPSACK.replace("End\n", ""), {}, "may be truncated"),
        (KNAPSACK.replace("General\n n2 n10\n", ""), {}, "no integer variables"),
        (KNAPSACK.replace("+ 100", "+ [ 2 n2 ^ 2 ] / 2"), {}, "quadratic"),
        (KNAPSACK_MPS.replace("room 3", "room 3,5"), {}, "line 9: '3,5' is not a number"),
        (KNAPSACK_MPS.replace("room 3", "rom 3"), {}, "line 9: there is no row 'rom'"),
    ],
)
def test_invalid_model_is_rejected(write, text, settings, message):
    with pytest.raises(harness.InputError, match=message):
        harness.solve(write("model.txt", text), **settings)
