"""The Lagrangian bound is valid, and as strong as the LP bound of the strong formulations."""

import numpy as np
import pytest

import harness
from harness.methods.lagrangian import has_lagrangian_bound
from harness.methods.lagrangian.ascent import DualAscent
from harness.methods.lagrangian.dual_function import DualFunction
from harness.methods.lagrangian.dualized_rows import LagrangianFormulation
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from harness.studies.grid.expansion import Grid
from tests.plant_brute_force import BruteForceSolver
from tests.problems.lot_sizing.features.test_against_enumeration import (
    generate_case,
    generate_planning_case,
)
from tests.support import parametrize_seeds


def generate_instance(**keys):
    keys = {"generator": "multi-item", "items": 8, "periods": 8, "seed": 3, **keys}
    return next(Grid({"instance": keys}).iter_instances())


def create_dual_function(instance):
    return DualFunction(LagrangianFormulation(instance))


def draw_multipliers(dual, seed, size):
    rows = dual.rows
    multipliers = np.random.default_rng(seed).normal(size=len(rows.rhs)) * size
    is_signed = rows.min_multiplier < 0  # the others stay off 0, where the function may have a kink
    return np.where(is_signed, multipliers, np.abs(multipliers)).clip(
        rows.min_multiplier, rows.max_multiplier
    )


@pytest.mark.parametrize("draw_keys", [generate_case, generate_planning_case])
@pytest.mark.parametrize("seed", parametrize_seeds(4, 160))
def test_dual_function_never_exceeds_the_optimum(seed, draw_keys):
    keys = draw_keys(seed)
    instance = harness.Instance(**keys)
    assert has_lagrangian_bound(create_problem(instance).traits)
    optimum = BruteForceSolver(keys).compute_optimum()
    if optimum is not None and np.isfinite(optimum):
        dual = create_dual_function(instance)
        bounds = [
            dual.compute_bound(draw_multipliers(dual, seed, size)) for size in (0, 0.1, 1, 30)
        ]
        bounds.append(DualAscent(instance).improve_bound(Deadline(), thorough=False))
        assert max(bounds) <= optimum * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("draw_keys", [generate_case, generate_planning_case])
@pytest.mark.parametrize("seed", parametrize_seeds(16, 60))
def test_dual_function_gradient_matches_finite_differences(seed, draw_keys):
    assert_gradient(create_dual_function(harness.Instance(**draw_keys(seed))), seed)


def assert_gradient(dual, seed):
    multipliers = draw_multipliers(dual, seed, 0.5)
    direction = np.random.default_rng(seed + 1).normal(size=len(multipliers)) * 1e-6
    value, columns = dual(multipliers, 2.0)
    if np.isfinite(value):
        change = dual(multipliers + direction, 2.0)[0] - dual(multipliers - direction, 2.0)[0]
        excess = dual.rows.matrix @ columns - dual.rows.rhs
        assert change / 2 == pytest.approx(excess @ direction, rel=1e-3, abs=1e-10)


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "formulation"),
    [
        ({"backlog_cost": 2, "utilization": 0.95}, "facility-location"),
        ({"lost_sales_cost": 4, "utilization": 0.95}, "facility-location"),
        ({"machine_count": 3}, "facility-location"),
        ({"carry_over": True}, "facility-location"),
        ({"family_count": 2, "utilization": 0.6}, "facility-location"),
        ({"levels": 3, "resource_count": 2, "utilization": 0.5}, "echelon"),
        ({"levels": 2, "backlog_cost": 20, "utilization": 0.7}, "echelon"),
        ({"levels": 2, "lead_time": 1, "utilization": 0.4}, "echelon"),
    ],
)
def test_dual_ascent_reaches_the_strong_lp_bound(keys, formulation):
    instance = generate_instance(**keys)
    exact = {"bound_only": True, "formulation": formulation, "big_m": "remaining"}
    relaxed = harness.solve(instance, name=lambda instance: None, exact=exact).bound
    assert DualAscent(instance).improve_bound(Deadline()) >= relaxed * 0.999


@pytest.mark.parametrize("keys", [{"backlog_cost": 2}, {"machine_count": 2}, {"levels": 2}])
def test_auto_has_a_valid_bound_under_any_limit(keys):
    instance = generate_instance(items=4, periods=5, utilization=0.5, **keys)
    optimum = harness.solve(instance, name="mip", engine="highs", exact=False).cost
    settings = {"name": "auto", "engine": "highs", "exact": False}
    interrupted = harness.solve(instance, time_limit=1e-6, **settings)
    assert interrupted.bound == 0
    assert (
        optimum / 2 < harness.solve(instance, work_limit=0.01, **settings).bound <= optimum + 1e-6
    )
    finished = harness.solve(instance, **settings)
    assert (finished.bound, finished.gap_to_bound) == pytest.approx((optimum, 0), abs=1e-4)


@pytest.mark.parametrize("seed", parametrize_seeds(4, 60))
def test_carry_over_paths_give_a_valid_bound_and_gradient(seed):
    rng = np.random.default_rng(seed)
    keys = {
        "demand": rng.integers(0, 6, (2, 4)).tolist(),
        "setup_cost": rng.integers(0, 20, (2, 4)).tolist(),
        "setup_time": 2,
        "capacity": int(rng.integers(12, 20)),
        "carry_over": True,
    }
    instance = harness.Instance(**keys)
    optimum = harness.solve(instance, name="mip", engine="highs", exact=False).cost or np.inf
    assert DualAscent(instance).improve_bound(Deadline(), thorough=False) <= optimum + 1e-9
    assert_gradient(create_dual_function(instance), seed)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys", [{"utilization": 0.8}, {"carry_over": True}, {"changeovers": True, "utilization": 0.5}]
)
def test_bound_only_matches_the_bound_of_auto(keys):
    instance = generate_instance(items=3, periods=5, time_between_orders=3, setup_time=20, **keys)
    auto_bound = harness.solve(instance, name="auto", engine="highs", exact=False).bound
    exact = {"bound_only": True, "time_limit": 60}
    bound_only = harness.solve(instance, name=lambda instance: None, exact=exact).bound
    assert bound_only == pytest.approx(auto_bound)


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"backlog_cost": 2}])
def test_loose_mip_gap_does_not_invalidate_the_bound(keys):
    instance = generate_instance(items=4, periods=6, time_between_orders=3, utilization=0.9, **keys)
    settings = {"engine": "highs", "exact": False}
    optimum = harness.solve(instance, name="mip", **settings).cost
    loose = harness.solve(instance, name="auto", solver_options={"mip_rel_gap": 0.5}, **settings)
    assert loose.bound <= optimum * (1 + 1e-9)
