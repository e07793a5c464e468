"""Limits of 1e12, penalties of 1e9 and demands of 0.003 do not change any optimum."""

import random
from copy import deepcopy

import pytest

import harness
from harness.base.errors import CheckError
from harness.methods.outcome import UNVERIFIED_MESSAGE
from harness.problems.kinds import create_problem
from tests import extreme_plants, extreme_solves
from tests.extreme_plants import HUGE, fill_table, get_shape
from tests.extreme_solves import (
    CORRECT,
    WRONG,
    classify_bound,
    classify_result,
    iter_exact_settings,
)
from tests.plant_brute_force import BruteForceSolver
from tests.support import DATA, ENGINES, SOLVERS, needs_scip, parametrize_seeds

CASES = DATA / "cases" / "numbers"


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize(
    ("file", "optimum"),
    [
        ("storage_wrong_optimum.yaml", 2),
        ("storage_infeasible.yaml", 26),
        ("penalty.yaml", 240),
        ("penalty.mps", 8.39),
        ("lost_sales_decimal.yaml", 99.9866),
        ("small_demand.yaml", 129),  # lose it all; a setup saves less than its 24
        ("grow_level.yaml", 97),
    ],
)
def test_solve_finds_known_optimum_of_case_file(file, optimum, engine):
    name = {"name": "mip"} if file.endswith(".mps") else {}
    result = harness.solve(CASES / file, engine=engine, exact={"engine": engine}, **name)
    assert result.status == "ok"
    assert (result.cost, result.optimum) == pytest.approx((optimum, optimum), rel=1e-12)


@pytest.mark.parametrize("engine", SOLVERS)
def test_huge_initial_stock_is_trimmed_in_model(engine):
    huge_stock = harness.solve(CASES / "ample_stock_stall.yaml", engine=engine, time_limit=60)
    normal_stock = harness.solve(
        CASES / "ample_stock_stall.yaml",
        engine=engine,
        time_limit=60,
        initial_stock={"per_item": [1, 9, 1000]},
    )
    assert (huge_stock.status, huge_stock.cost) == ("ok", normal_stock.cost)
    choice = create_problem(huge_stock.instance).traits.resolve_choice(
        huge_stock._method.model_choice
    )
    assert (
        abs(create_problem(huge_stock.instance).build_formulation(choice).model.matrix).max() < 1000
    )


def add_non_binding_limits(keys, huge):
    items, periods = get_shape(keys)
    limits = {"capacity": huge, "max_stock": huge, "storage_capacity": [huge] * periods}
    return {**limits, **keys} if items > 1 else {"capacity": huge, **keys}


def add_prohibitive_penalties(keys, huge):
    """Add huge costs for shortage and overtime, which only an infeasible instance would incur."""
    allowed = {"backlog_cost": huge, "lost_sales_cost": huge}
    return allowed | ({"overtime_cost": huge} if "capacity" in keys else {}) | keys


def add_unused_stock(keys, huge):
    """Add a component with a huge initial stock and no holding cost."""
    items, periods = get_shape(keys)
    if keys.keys() & {"storage_capacity", "machines", "changeover_cost", "resources"}:
        return keys
    extended = deepcopy(keys)
    tables = extreme_plants.DIMENSIONS.keys() - {*extreme_plants.PER_PERIOD, "initial_stock"}
    for key in tables & keys.keys():
        last = huge if key == "max_stock" else 0
        extended[key] = [*fill_table(keys[key], items, periods), [last] * periods]
    extended["initial_stock"] = [*keys.get("initial_stock", [0] * items), huge]
    extended["lead_time"] = [*keys.get("lead_time", [0] * items), 0]
    extended.setdefault("bill_of_materials", {}).setdefault(1, {})[items + 1] = 2
    return extended


@pytest.mark.long
@pytest.mark.parametrize("seed", parametrize_seeds(16, 48))
def test_optimum_is_invariant_under_equivalent_instances(seed):
    keys, rng = extreme_plants.generate_ordinary(seed), random.Random(seed)
    optimum = BruteForceSolver(keys).compute_optimum()
    quantity, time, money = (rng.randint(-6, 6) for _ in range(3))
    equivalents = [
        (add_non_binding_limits(keys, rng.choice(HUGE)), optimum),
        (add_unused_stock(keys, rng.choice(HUGE)), optimum),
        (extreme_plants.reverse_items(keys), optimum),
        (
            extreme_plants.convert_units(keys, quantity, time, money),
            optimum and optimum * 10.0**money,
        ),
    ]
    if optimum is not None:
        equivalents.append((add_prohibitive_penalties(keys, rng.choice(HUGE)), optimum))
    for changed, expected in equivalents:
        instance = harness.Instance(**changed)
        for settings in iter_exact_settings(instance, seed):
            assert classify_result(instance, settings, expected) == CORRECT, (changed, settings)


# Seeds that have exposed a wrong or missing result.
REGRESSION_SEEDS = [13, 39, 48, 57] + [
    pytest.param(seed, marks=pytest.mark.long)
    for seed in (87, 105, 123, 124, 204, 222, 225, 279, 319, 394, 416, 1863)
]


SOLVER_SETS = [
    pytest.param(extreme_solves.SOLVERS, id="default"),
    pytest.param(["scip"], id="scip", marks=[needs_scip, pytest.mark.long]),
]


@pytest.mark.parametrize("solvers", SOLVER_SETS)
@pytest.mark.parametrize("seed", [*REGRESSION_SEEDS, *parametrize_seeds(0, 12)])
def test_results_on_extreme_instance_are_never_wrong(seed, solvers):
    keys = extreme_plants.generate_extreme(seed)
    optimum, instance = BruteForceSolver(keys).compute_optimum(), harness.Instance(**keys)
    for settings in iter_exact_settings(instance, seed, solvers):
        if settings.get("name") == "mip":
            assert classify_result(instance, settings, optimum) == CORRECT, settings
        else:
            assert classify_result(instance, settings | {"time_limit": 2}, optimum) != WRONG, (
                settings
            )
    assert classify_bound(instance, optimum) != WRONG


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize("big_m", [1e6, 1e9, 1e12])
def test_large_big_m_keeps_optimum_of_user_model(engine, big_m):
    demand = [[7, 3, 0, 12, 5, 9, 1, 8] * 3, [1, 9, 4, 0, 6, 2, 12, 3] * 3]
    keys = {"demand": demand, "setup_cost": 20, "holding_cost": 1, "unit_cost": 0}
    optimum = sum(harness.solve(demand=[row], setup_cost=20).optimum for row in demand)
    model = harness.read(extreme_solves.write_lp_file(keys, big_m, "m.lp"))
    settings = {"name": "mip", "engine": engine, "time_limit": 60}
    assert classify_result(model, settings, optimum) == CORRECT


@pytest.mark.long
@pytest.mark.parametrize("solvers", SOLVER_SETS)
@pytest.mark.parametrize("seed", [48, 123, 347, 564, 873, 900, 2247, 101401])
def test_results_on_extreme_user_model_are_never_wrong(seed, solvers):
    keys = extreme_plants.generate_extreme(seed)
    model = harness.read(extreme_solves.write_lp_file(keys, 1e6, "m.lp"))
    for engine in solvers:
        assert (
            classify_result(
                model, {"name": "mip", "engine": engine}, BruteForceSolver(keys).compute_optimum()
            )
            != WRONG
        )


@pytest.mark.parametrize("engine", SOLVERS)
def test_unverified_result_is_not_reported_optimal(engine):
    """Return the optimum turns a stock of 1e15 into parents, in a lot far above their demand."""
    instance = harness.Instance(
        demand=[[3, 1], [0, 0]],
        setup_cost=8,
        holding_cost=[[0], [1]],
        bill_of_materials={1: {2: 1}},
        initial_stock=[0, 1e15],
    )
    result = harness.solve(instance, name="mip", engine=engine, exact={"engine": engine})
    assert result.status in ("time_limit", "no_solution")
    assert (result.message, result.optimum, result.bound) == (UNVERIFIED_MESSAGE, None, None)


@pytest.mark.long
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("capacity", [None, 14])
@pytest.mark.parametrize("key", ["setup_cost", "holding_cost", "unit_cost"])
def test_relax_and_fix_is_invariant_to_size_of_prohibitive_cost(engine, capacity, key):
    keys = {"demand": [3.5, 1, 2, 12, 1, 3.5, 2], "setup_cost": 14.3, "holding_cost": 0.3}
    results = []
    for prohibitive_cost in (1e5, 1e9, 1e15):
        costs = [keys.get(key, 0)] * 7
        costs[1] = prohibitive_cost
        instance = harness.Instance(**{**keys, key: costs}, capacity=capacity)
        result = harness.solve(instance, engine=engine, window_length=2, overlap=1, ties="early")
        results.append((result.setups, pytest.approx(result.cost), pytest.approx(result.optimum)))
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("engine", SOLVERS)
def test_small_costs_are_optimised_beside_incurred_penalty(engine):
    keys = {"demand": [5, 1, 4, 1], "setup_cost": 9, "capacity": [4, 9, 9, 9]}
    result = harness.solve(harness.Instance(**keys, lost_sales_cost=1e9), name="mip", engine=engine)
    assert result.cost == 1e9 + 9 + 9 + 5 + 1


def test_check_detects_overload_beside_huge_setup_time():
    instance = harness.Instance(demand=[5], setup_cost=1, capacity=1e9, setup_time=1e9)
    with pytest.raises(CheckError, match="capacity"):
        harness.solve(instance, name=lambda instance: [5], exact=False)


def test_check_detects_excess_stock_beside_huge_initial_stock():
    limits = {"initial_stock": [1e9, 0], "storage_capacity": 1e9 + 1}
    instance = harness.Instance(demand=[[0, 0], [0, 5]], setup_cost=1, **limits)
    with pytest.raises(CheckError, match="storage_capacity"):
        harness.solve(instance, name=lambda instance: [[0, 0], [5, 0]], exact=False)
