"""Every component of a user model is read, rejected by name, or reported in a warning."""

import pulp
import pyomo.environ as pyo
import pytest

import harness
from tests.io.models.writers import add_pulp_variable
from tests.support import DATA, SOLVERS, needs_gurobi

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

CASES = DATA / "cases" / "models"
BASE_MPS = (CASES / "up2.mps").read_text().replace(" UP B y 3\n", "")


def solve_cost(source, engine="highs", **keys):
    return harness.solve(source, name="mip", engine=engine, exact=False, **keys).cost


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize(
    ("name", "optimum", "warning"),
    [
        ("up2.mps", -5.25, "a second bound on one side is used for y (line 14)"),
        ("dollar2.mps", -4.25, "with no bound, and so binary as in Gurobi and HiGHS: y"),
        ("objsen.mps", 0, "OBJSEN is read as OBJSENSE"),
        ("pulp4-max.mps", 13, "PuLP 4 wrote the objective negated"),
    ],
)
def test_read_mps_warns_where_readers_differ(name, optimum, warning, engine, capsys):
    assert solve_cost(CASES / name, engine) == optimum
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize(("sense", "optimum"), [("max", 13), ("min", -13)])
def test_sense_key_is_consistent_on_a_negated_objective(sense, optimum):
    assert solve_cost(CASES / "pulp4-max.mps", sense=sense) == optimum


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("ENDATA", " UP B z 4\nENDATA", "(misspelt?): z"),
        ("ENDATA", "ENDATA\n\nnotes", "what follows ENDATA, from line 16, is not used"),
        (" L c1", " L c1\n N other", "the objective is obj, and not the N row(s) other"),
        ("UP B y 5", "BV B y\n UP B y 5\n LI B y 0", "a second bound"),
        ("UP B y 5", "UP B y 4.9999999", "nearly integral bounds are rounded for y"),
        (" L c1", " L c1 $ the $5 row\n $ no more rows", "2 variables"),
        ("c1 1\nRHS", "c1 1 $comment\nRHS", "2 variables"),
        (" y ", " $y ", "2 variables"),
        ("c1", "$c1", "2 variables"),
    ],
)
def test_read_mps_handles_extra_content(write, old, new, warning, capsys):
    optimum = -4.25 if "BV" in new else -6.25
    assert solve_cost(write("m.mps", BASE_MPS.replace(old, new))) == optimum
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((CASES / "sos.mps").read_text(), "line 9: the marker SOSORG"),
        (
            BASE_MPS.replace("ROWS", "OBJECTIVE\n MAX\nROWS"),
            "line 2: 'OBJECTIVE' is not a supported section",
        ),
        (BASE_MPS.replace("ROWS", " MAX\nROWS"), "line 2: 'MAX' has no meaning here"),
        (BASE_MPS + "NAME t\nQMATRIX\n y y 2\nENDATA", "line 16: the section QMATRIX"),
        (
            (CASES / "pulp4-max.mps").read_text().replace("1.500000000000e0", "1.500000000000e+00"),
            "line 1: .*negated objective in PuLP 4 but not in PuLP 3",
        ),
    ],
)
def test_read_mps_rejects_unknown_sections(write, text, message):
    with pytest.raises(harness.InputError, match=message):
        harness.read(write("m.mps", text))


def build_gurobi_model():
    import gurobipy as gp

    model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    y, x = model.addVar(vtype="I", ub=5, name="y"), model.addVar(ub=3, name="x")
    model.addConstr(x + y >= 1.5)
    model.setObjective(y - x)
    return gp, model, x, y


def add_scenario(gp, model, x, y):
    model.NumScenarios = 1
    model.Params.ScenarioNumber = 0
    y.ScenNLB = 3


@needs_gurobi
@pytest.mark.parametrize(
    ("change", "part"),
    [
        (lambda gp, m, x, y: m.addConstr(x * x * x <= 1), "nonlinear|NLCONS"),
        (lambda gp, m, x, y: m.setObjective(y + gp.nlfunc.exp(x)), "nonlinear|NLOBJ"),
        (lambda gp, m, x, y: m.setObjectiveN(2 * y + x, 0, weight=-1), "weight|objectives"),
        (add_scenario, "(?i)scenario"),
        (lambda gp, m, x, y: m.setObjective(x * x), "quadratic|QUADOBJ"),
        (lambda gp, m, x, y: m.addConstr(x * x <= 1), "quadratic|QCMATRIX"),
        (lambda gp, m, x, y: m.addSOS(1, [x, y]), "SOS|logical"),
        (lambda gp, m, x, y: m.addConstr(y == gp.abs_(x)), "general|GENCONS|logical"),
        (lambda gp, m, x, y: m.setPWLObj(x, [0, 1, 3], [0, 2, 3]), "piecewise|PWLOBJ"),
        (lambda gp, m, x, y: m.addVar(1, 2, 1, "S", "s"), "semi-continuous|SC"),
    ],
)
def test_nonlinear_gurobi_components_are_rejected_by_name(change, part):
    gp, model, x, y = build_gurobi_model()
    change(gp, model, x, y)
    for name in ("m.lp", "m.mps"):
        model.write(name)
    for source in (model, "m.lp", "m.mps"):
        with pytest.raises(harness.InputError, match=part):
            solve_cost(source)


@needs_gurobi
def test_gurobi_starts_and_priorities_are_accepted(capsys):
    _, model, x, y = build_gurobi_model()
    model.setObjectiveN(2 * y + x + 1, 0)
    y.Start, y.BranchPriority, model.Params.LazyConstraints = 1, 3, 1
    assert solve_cost(model) == 2.5
    assert "rows that a callback adds are not read" in capsys.readouterr().err


def build_pyomo_model():
    model = pyo.ConcreteModel()
    model.y, model.x = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
    model.link = pyo.Constraint(expr=model.x <= 1000 * model.y)
    model.need = pyo.Constraint(expr=model.x >= 1000)
    model.cost = pyo.Objective(expr=7 * model.y + model.x)
    return model


@pytest.mark.parametrize("engine", SOLVERS)
def test_pyomo_binary_fixed_near_an_integer_is_rounded(engine, capsys):
    model = build_pyomo_model()
    model.y.fix(0.9999999, skip_validation=True)
    assert solve_cost(model, engine) == 1007
    assert "are rounded for y" in capsys.readouterr().err
    assert model.y.value == 0.9999999
    model.y.fix(0.5, skip_validation=True)
    with pytest.raises(harness.InputError, match=r"y is fixed at 0\.5"):
        solve_cost(model)


def test_pyomo_deactivated_block_keeps_only_used_variables():
    model = build_pyomo_model()
    model.off = pyo.Block()
    model.off.idle = pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))
    model.off.used = pyo.Var(bounds=(2, 3))
    model.off.rule = pyo.Constraint(expr=model.x**2 <= 1)
    model.off.deactivate()
    model.cost.expr += model.off.used
    result = harness.solve(model, name="mip")
    assert (result.cost, result.instance.model.names) == (1009, ["y", "x", "off.used"])


def add_sos_suffix(model):
    model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.sosno[model.x] = 1


@pytest.mark.parametrize(
    ("change", "part"),
    [
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.x * m.y <= 1)), "nonlinear row c"),
        (lambda m: m.add_component("b", pyo.BooleanVar()), "the BooleanVar b"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.x)), "objectives cost and o"),
        (lambda m: setattr(m.x, "domain", pyo.RangeSet(0, 4000, 2)), "the variable x in the set"),
        (add_sos_suffix, "SOS constraints, in the suffix sosno"),
        (lambda m: m.need.set_value(m.x >= build_pyomo_model().y), "uses y, which is not its own"),
    ],
)
def test_unsupported_pyomo_components_are_rejected_by_name(change, part):
    change(model := build_pyomo_model())
    with pytest.raises(harness.InputError, match=part):
        solve_cost(model)


def test_pulp_variables_are_sorted_and_sos_is_rejected():
    model = pulp.LpProblem("m", pulp.LpMaximize)
    y, _, x = (add_pulp_variable(model, name, 0, 5, "Integer") for name in ("y", "unused", "x"))
    model += 2 * y + x
    model += x + y <= 7
    result = harness.solve(model, name="mip")
    assert (result.cost, result.instance.model.names) == (12, ["x", "y"])
    if hasattr(model, "add_sos_group"):
        model.add_sos_group(pulp._rustcore.SosKind.Sos1, "s", {x: 1, y: 2})
    else:
        model.sos1["s"] = {x: 1, y: 2}
    with pytest.raises(harness.InputError, match="SOS constraints"):
        solve_cost(model)


@pytest.mark.parametrize(
    "options", [{"solve_relaxation": True}, {"infinite_bound": 1e15}, {"small_matrix_value": 0.5}]
)
def test_solver_option_that_changes_the_problem_is_rejected(options):
    with pytest.raises(harness.InputError, match="may change the problem"):
        solve_cost(CASES / "up2.mps", solver_options=options)
    assert solve_cost(CASES / "up2.mps", solver_options={"solve_relaxation": False}) == -5.25
