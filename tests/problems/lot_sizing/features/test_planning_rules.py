"""Safety stocks, receipts and lot size rules, on instances with known optima."""

import random

import numpy as np
import pytest

import harness
from tests.support import DATA, parametrize_seeds

CASES = DATA / "cases" / "planners"
PLANNING_KEYS = ("safety_stock", "safety_stock_cost", "receipts", "min_lot", "lot_multiple")


def compute_optimum(formulation="aggregated", **keys):
    instance = harness.Instance(**keys)
    return harness.solve(
        instance, name="mip", engine="highs", formulation=formulation, exact=False
    ).cost


def test_receipts_reduce_production():
    assert harness.solve(CASES / "scheduled_receipts.csv", setup_cost=50).optimum == 105


def test_lot_multiple_of_one_gives_integer_lots():
    result = harness.solve(CASES / "fractional_bikes.yaml", lot_multiple=1)
    assert not (result.plan.machine_production % 1).any()


def test_zero_safety_stock_allows_backlog():
    keys = {"demand": [[5, 0], [0, 0]], "setup_cost": [[90, 1], [0, 0]], "backlog_cost": 1}
    assert compute_optimum(**keys, safety_stock=[[0], [2]]) == 1 + 5 + 4


def test_min_lot_applies_to_campaign():
    keys = {"demand": [4, 4, 0], "setup_cost": 10, "min_lot": 8, "capacity": 9}
    assert compute_optimum(**keys) == 10 + 4
    assert compute_optimum(**keys, carry_over=True) == 10


def test_lot_multiples_on_two_levels_allow_lot_far_above_demand():
    keys = {"demand": [[1], [0]], "setup_cost": 0, "bill_of_materials": {1: {2: 1}}}
    assert compute_optimum(**keys, lot_multiple=[[7], [11]], max_stock=[[99], [0]]) == 76


def test_receipts_of_costly_component_are_consumed():
    keys = {"demand": np.zeros((4, 2)), "holding_cost": [[0], [9], [9], [0]]}
    # Item 4 is then made once, for both lots of item 1.
    keys["setup_cost"] = [[0], [0], [0], [1]]
    bill = {1: {2: 1, 3: 1, 4: 1}}
    assert (
        compute_optimum(**keys, bill_of_materials=bill, receipts=[[0, 0], [5, 0], [0, 5], [0, 0]])
        == 1
    )


def generate_netted_keys(seed, items):
    rng = np.random.default_rng(seed)
    shape = (items, 8)
    return {
        "demand": rng.integers(0, 9, shape) * rng.choice([1, 0.1]),
        "setup_cost": rng.integers(5, 40, shape),
        "holding_cost": rng.integers(1, 4, shape),
        "unit_cost": rng.integers(0, 3, shape),
        "initial_stock": rng.choice([0, 3, 20], items),
        "safety_stock": rng.choice([0, 2, 6], shape),
        "receipts": rng.choice([0, 0, 0, 11], shape),
        "capacity": random.Random(seed).choice([None, 12 * items]),
    }


@pytest.mark.parametrize("seed", parametrize_seeds(12, 200))
def test_dp_matches_solver_with_safety_stock_and_receipts(seed):
    instance = harness.Instance(**generate_netted_keys(seed, 1))
    on_dp, on_highs = (
        harness.solve(
            instance,
            window_length=2,
            ties="early",
            engine=engine,
            exact={"engine": engine, "formulation": "aggregated"},
        )
        for engine in ("dp", "highs")
    )
    assert (on_dp.cost, on_dp.optimum) == pytest.approx((on_highs.cost, on_highs.optimum))


@pytest.mark.parametrize("seed", parametrize_seeds(8, 200))
def test_price_and_fix_reaches_optimum_with_valid_bound(seed):
    keys = generate_netted_keys(seed, 3)
    keys["min_lot"] = np.random.default_rng(seed).choice([0, 7, 11], [(3, 1), (3, 8)][seed % 2])
    expected = compute_optimum(**keys)
    result = harness.solve(
        harness.Instance(**keys), name="price-and-fix", engine="highs", exact="bound"
    )
    assert result.cost == (expected and pytest.approx(expected))
    assert expected is None or result.bound <= expected + 1e-6


@pytest.mark.parametrize("name", ["silver-meal", "wagner-whitin"])
def test_classical_rule_accepts_netted_features_and_refuses_others(name):
    instance = harness.Instance(
        demand=[10, 20, 30], setup_cost=50, receipts=[0, 25, 0], safety_stock=2
    )
    assert harness.solve(instance, name=name).cost == 105 + 3 * 2
    with pytest.raises(harness.InputError, match="other feature"):
        harness.solve(harness.Instance(demand=[10, 20], setup_cost=50, min_lot=5), name=name)


@pytest.mark.parametrize("key", PLANNING_KEYS)
def test_grid_var_named_like_feature_key_activates_no_feature(key):
    grid = {"vars": {key: 4}, "instance": {"periods": 2, "demand": f"2 * {key}", "setup_cost": 99}}
    result = harness.solve(grid)
    assert (result.cost, result.instance.features) == (107, ())
