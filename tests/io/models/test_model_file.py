"""Instances written as MPS and LP files, solved by a solver that sees only the file."""

import highspy
import numpy as np
import pytest

import harness
from harness.io.models.model_file import ModelFile
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.features.registry import FEATURES
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS
from harness.problems.problem import ModelChoice
from tests.support import run_cli

BASE = {"demand": [[0, 3, 1], [0, 0, 2]], "setup_cost": [[9], [4]], "holding_cost": [[2], [0.5]]}
# The solver sees these quantities in other units, and the initial stock gives an offset.
LARGE = {
    "demand": [[2e6, 3e6, 1e6], [0.001, 0, 0.002]],
    "setup_cost": [[4e6], [0.003]],
    "initial_stock": [2.5e6, 0],
    "capacity": 4e6,
}


def solve_file(path, relax=False):
    """Solve a model file with HiGHS, write its .sol, and return the objective."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    highs.setOptionValue("solve_relaxation", relax)
    highs.resetGlobalScheduler(True)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    highs.writeSolution(str(path.with_suffix(".sol")), 0)
    return highs.getInfo().objective_function_value


def assert_round_trip(instance, path, formulation):
    optimum = harness.solve(instance, name="mip", engine="highs").cost
    harness.write(instance, path, formulation=formulation)

    assert solve_file(path) == pytest.approx(optimum)
    audit = harness.check(instance, path.with_suffix(".sol"))
    assert (audit.violations, audit.cost) == ([], pytest.approx(optimum))

    staged = harness.read(path, stages=r"^[a-z_]+(_\d+)*_(?P<stage>\d+)$")
    assert staged.column_stage.min() == 0
    assert staged.column_stage.max() == instance.periods - 1


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_write_keeps_optimum_in_every_formulation(tmp_path, formulation, suffix):
    assert_round_trip(harness.Instance(**LARGE), tmp_path / f"model{suffix}", formulation)


@pytest.mark.long
@pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.__name__)
def test_write_keeps_optimum_with_every_feature(tmp_path, feature):
    assert_round_trip(harness.Instance(**BASE | feature.example), tmp_path / "model.lp", None)


def test_write_uses_natural_units(tmp_path):
    model = harness.read(harness.write(harness.Instance(**LARGE), tmp_path / "m.mps")).model
    names = list(model.names)
    balance = model.row_lower == model.row_upper

    assert model.cost[names.index("stock_1_2")] == 1
    assert model.row_upper[balance].tolist() == [-0.5e6, 3e6, 1e6, 0.001, 0, 0.002]
    assert set(model.matrix[np.flatnonzero(balance)].data) == {-1, 1}


def test_write_includes_cuts_of_lp_relaxation(tmp_path):
    instance = harness.Instance(demand=[4, 9, 2, 7, 5], setup_cost=12)
    optimum = harness.solve(instance, name="wagner-whitin").cost
    weak = harness.write(instance, tmp_path / "weak.lp")
    strong = harness.write(instance, tmp_path / "strong.lp", formulation="aggregated-ls")

    assert solve_file(weak, relax=True) < optimum - 1
    assert solve_file(strong, relax=True) == pytest.approx(optimum)


@pytest.fixture
def user_model(tmp_path):
    path = tmp_path / "given.lp"
    path.write_text(
        "Maximize\n p: 3 n[1] + x + 7\nSubject To\n limit: 2 n[1] + x <= 9\n"
        "Bounds\n x <= 0.5\nGenerals\n n[1]\nEnd\n"
    )
    return harness.read(path)


def test_write_keeps_names_sense_and_offset_of_user_model(tmp_path, user_model):
    model_file = ModelFile(create_problem(user_model), ModelChoice())
    model_file.write(tmp_path / "copy.mps")

    assert solve_file(tmp_path / "copy.mps") == 19.5
    assert harness.read(tmp_path / "copy.mps").id == user_model.id
    plan = model_file.read_solution(tmp_path / "copy.sol")
    assert (plan.values.tolist(), plan.cost) == ([4, 0.5], None)


def test_write_rejects_names_that_lp_format_cannot_hold(tmp_path, user_model):
    with pytest.raises(harness.InputError, match="Use the format mps"):
        harness.write(user_model, tmp_path / "copy.lp")
    assert not (tmp_path / "copy.lp").exists()


@pytest.mark.parametrize(
    ("name", "formulation", "message"),
    [
        ("m.lp", "facility", "Did you mean 'facility-location'"),
        ("m.lp", "shortest-path", "cannot express backlog_cost"),
        ("m.csv", "aggregated", "has no formulation"),
    ],
)
def test_write_rejects_invalid_formulation(tmp_path, name, formulation, message):
    instance = harness.Instance(**BASE, backlog_cost=1)
    with pytest.raises(harness.InputError, match=message):
        harness.write(instance, tmp_path / name, formulation=formulation)


@pytest.mark.long
def test_template_command_writes_model_file(tmp_path):
    (tmp_path / "grid.yaml").write_text("instance: {periods: 4, demand: 10, setup_cost: 15}")
    arguments = ["--from", "grid.yaml", "--formulation", "shortest-path"]
    run_cli("template", "out.lp", *arguments, cwd=tmp_path)

    assert "w_1_4_3" in (tmp_path / "out.lp").read_text()
    assert solve_file(tmp_path / "out.lp") == 50
