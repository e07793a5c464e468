"""Structure detection tightens a user's model, and never changes a plan's cost."""

from itertools import product

import numpy as np
import pytest

import harness
from harness.mip.implied_bounds import propagate_bounds
from harness.problems.kinds import create_problem
from harness.problems.problem import ModelChoice
from tests.problems.user_model import random_models
from tests.problems.user_model.random_models import solve_with_scipy
from tests.support import ROOT, parametrize_seeds, run_cli

GENERATORS = [random_models.generate_lot_sizing, random_models.generate_changeovers]


def build_model_with_cuts(instance, random_points=0):
    """Return the strengthened model, with cuts separated at LP optima and at random points."""
    formulation = create_problem(instance).build_formulation(ModelChoice(), strengthen=True)
    model = formulation.model
    rng = np.random.default_rng(0)
    for iteration in range(random_points + 10):
        if iteration < random_points:
            point = rng.random(len(model.cost)) ** 4 * np.where(model.integer, 0.3, 20)
        else:
            _, point = solve_with_scipy(model, relaxed=True)
        if point is not None and (cuts := formulation.separate(point)):
            model = model.copy_with_rows(cuts[0], np.full(len(cuts[1]), -np.inf), cuts[1])
    return model


@pytest.mark.parametrize("generate", GENERATORS)
@pytest.mark.parametrize("seed", parametrize_seeds(2, 400))
def test_strengthening_preserves_cost_of_every_integer_assignment(seed, generate):
    instance = generate(seed)
    strengthened = build_model_with_cuts(instance, random_points=10)
    for values in product([0, 1], repeat=6):
        expected, _ = solve_with_scipy(instance.model, values)
        assert solve_with_scipy(strengthened, values)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("generate", GENERATORS)
@pytest.mark.parametrize("seed", parametrize_seeds(2, 200))
def test_auto_proves_optimum_of_random_user_model(seed, generate):
    instance = generate(seed)
    min_cost = min(
        solve_with_scipy(instance.model, values)[0] for values in product([0, 1], repeat=6)
    )
    result = harness.solve(instance, name="auto", engine="highs", exact=False)
    if min_cost == np.inf:
        assert result.status == "infeasible"
    else:
        optimum = instance.model.to_original_objective(min_cost)
        assert result.status == "ok"
        assert (result.cost, result.bound) == pytest.approx((optimum, optimum), abs=1e-5)


@pytest.mark.parametrize("seed", parametrize_seeds(10, 100))
def test_propagated_bounds_hold_for_feasible_solutions(seed):
    model = random_models.generate_lot_sizing(seed).model
    lower, upper = propagate_bounds(model, rounds=30)
    for values in np.random.default_rng(seed).random((8, 6)) < 0.8:
        _, columns = solve_with_scipy(model, values)
        assert columns is None or (
            np.clip(columns, lower, upper) == pytest.approx(columns, abs=1e-7)
        )


def test_big_m_is_tightened_to_capacity_minus_setup_time():
    model = (
        create_problem(random_models.generate_multi_site(0, items=2, sites=2, periods=3))
        .build_formulation(ModelChoice(), strengthen=True)
        .model
    )
    assert model.matrix.min() == pytest.approx(-95)


def test_path_cuts_close_gap_of_uncapacitated_item():
    instance = random_models.generate_multi_site(1, items=1, sites=1, periods=8, initial_stock=0)
    model = instance.model
    model.row_upper[-8:] = 1e5  # no capacity
    optimum, _ = solve_with_scipy(model)
    assert solve_with_scipy(model, relaxed=True)[0] < optimum / 2
    assert solve_with_scipy(build_model_with_cuts(instance), relaxed=True)[0] == pytest.approx(
        optimum
    )


def test_path_cuts_reduce_gap_of_multi_site_model():
    instance = random_models.generate_multi_site(1, items=2, sites=2, periods=4)
    optimum, _ = solve_with_scipy(instance.model)
    without = create_problem(instance).build_formulation(ModelChoice(), strengthen=True).model
    gaps = [
        optimum - solve_with_scipy(model, relaxed=True)[0]
        for model in (without, build_model_with_cuts(instance))
    ]
    assert gaps[1] < 0.7 * gaps[0]


def test_changeover_flow_is_tighter_than_original_rows():
    builder = random_models.RandomModelBuilder(0)
    # Each slot is cheap for two items, so halves would need no change.
    cheap_items = [(0, 1), (2, 3)]
    on = [
        [builder.add_binary(0 if i in cheap_items[t] else 50, t) for i in range(4)]
        for t in range(2)
    ]
    for slot in on:
        builder.add_row([(column, 1) for column in slot], 1, 1)
    for i, j in product(range(4), repeat=2):
        if i != j:
            builder.add_row([(on[0][i], 1), (on[1][j], 1), (builder.add_column(7), -1)], upper=1)
    instance = builder.build_instance()
    assert solve_with_scipy(instance.model, relaxed=True)[0] == pytest.approx(0)
    assert solve_with_scipy(build_model_with_cuts(instance), relaxed=True)[0] == pytest.approx(7)


@pytest.mark.long
def test_inspect_lists_detected_rows(tmp_path):
    grid = ROOT / "grids" / "studies" / "plants.yaml"
    output = " ".join(run_cli("inspect", grid, cwd=tmp_path).stdout.split())
    assert "balance rows 36 adds (l,S) cuts for 3 item(s)" in output
