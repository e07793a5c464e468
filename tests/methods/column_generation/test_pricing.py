"""The column generation bound, against brute force and the facility-location LP."""

import random
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import harness
from harness.methods.column_generation.pricing import PricingData
from harness.problems.kinds import create_problem
from harness.problems.problem import ModelChoice
from tests import plant_brute_force
from tests.problems.lot_sizing.features.test_against_enumeration import generate_case
from tests.support import parametrize_seeds


def draw_priceable_instance(seed):
    rng = np.random.default_rng(seed)
    items, periods = rng.integers(1, 8), rng.integers(2, 9)
    scale = rng.choice([1e-3, 1, 1e4])

    def draw_table(high):
        return rng.integers(0, high, (items, periods)) * 1.0

    demand = draw_table(20) * (draw_table(4) > 0) * scale
    capacity = demand.sum() / periods * rng.uniform(1.1, 2.2) + 6 * scale
    keys = {"demand": demand, "setup_cost": draw_table(90), "holding_cost": draw_table(4) / scale}
    keys |= {"unit_cost": draw_table(3) / scale, "initial_stock": draw_table(25)[:, :1] * scale}
    keys |= {"capacity": capacity, "setup_time": draw_table(5)[:, :1] * scale}
    if seed % 3 == 0:
        keys["overtime_cost"] = 4 / scale
    if seed % 4 == 0:
        keys["resources"] = {"oven": {"capacity": 0.7 * capacity, "unit_time": {1: 2}}}
    return harness.Instance(**keys)


def solve_with_bound(instance, **exact):
    return harness.solve(
        instance, name="lp-rounding", engine="highs", exact={"bound_only": True, **exact}
    )


@pytest.mark.parametrize("seed", range(40))
def test_bound_equals_the_facility_location_lp_bound(seed):
    instance = draw_priceable_instance(seed)
    model = (
        create_problem(instance)
        .build_formulation(ModelChoice("facility-location", "remaining"))
        .model
    )
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    relaxed = milp(model.cost, constraints=rows, bounds=Bounds(model.lower, model.upper))
    result = solve_with_bound(instance)
    assert (result.optimum, result.best_known, result.gap) == (None, None, None)
    if relaxed.fun is None:
        assert result.status == "infeasible"
    else:
        assert result.bound == pytest.approx(relaxed.fun + model.offset, rel=1e-7)
        assert solve_with_bound(instance, time_limit=1e-9).bound <= result.bound * (1 + 1e-9)


@pytest.mark.parametrize("seed", parametrize_seeds(8, 32))
def test_bound_never_exceeds_the_optimum(seed):
    features = {*random.Random(seed).sample(["resources", "overtime", "initial_stock"], 2)}
    keys = (
        generate_case(2000 + seed) if seed % 2 else plant_brute_force.generate_keys(seed, features)
    )
    optimum, result = (
        plant_brute_force.BruteForceSolver(keys).compute_optimum(),
        solve_with_bound(harness.Instance(**keys)),
    )
    if result.status == "infeasible":
        assert optimum is None
    else:
        assert 0 <= result.bound + 1e-7 <= (np.inf if optimum is None else optimum) + 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_setup_penalties_match_enumeration(seed):
    items = PricingData.from_instance(draw_priceable_instance(seed)).select(np.array([0]))
    d, f, h, c = (array[0] for array in items[:4])

    def compute_cost(setups):
        unit_costs = [
            min([c[s] + h[s:t].sum() for s in range(t + 1) if setups[s]], default=np.inf)
            for t in range(len(d))
        ]
        return f @ setups + sum(
            unit_cost * due for unit_cost, due in zip(unit_costs, d, strict=True) if due
        )

    costs = {setups: compute_cost(setups) for setups in product((0, 1), repeat=len(d))}
    for value, penalties in zip((1, 0), items.compute_penalties(0.0), strict=True):
        min_costs = [min(v for y, v in costs.items() if y[t] == value) for t in range(len(d))]
        assert penalties[0] + min(costs.values()) == pytest.approx(min_costs)


@pytest.mark.long
def test_bound_only_sweep_has_a_gap_to_bound_and_no_optimum():
    instance = {"generator": "multi-item", "items": 4, "periods": 6}
    harness.run(
        {"instance": instance, "method": {"name": "auto", "engine": "highs"}, "exact": "bound"}
    )
    (row,) = harness.load().itertuples()
    assert row.gap_to_bound == pytest.approx(row.cost / row.bound - 1)
    assert np.isnan([row.gap, row.optimum]).all()
    assert (row.time_limit, row.message[:13]) == (60, "price-and-fix")
