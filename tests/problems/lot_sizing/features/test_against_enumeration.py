"""Tiny instances with random combinations of features, compared with a brute force."""

import random
from functools import partial
from itertools import product

import pytest

import harness
from harness.mip.solvers.registry import get_unavailable_reason
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS
from tests import plant_brute_force
from tests.plant_brute_force import FEATURES, PLANNING_FEATURES
from tests.support import SOLVERS, parametrize_seeds

ENGINES = ["highs"] if get_unavailable_reason("gurobi") else ["highs", "gurobi"]


def generate_case(seed):
    """Generate keys with the feature that `seed` selects, and up to four random others."""
    rng = random.Random(seed)
    features = {FEATURES[seed % len(FEATURES)], *rng.sample(FEATURES, rng.randint(0, 4))}
    return plant_brute_force.generate_keys(seed // len(FEATURES), features)


def generate_planning_case(seed):
    """Generate keys with one to three planning features, and up to four others."""
    rng = random.Random(seed)
    features = {PLANNING_FEATURES[seed % len(PLANNING_FEATURES)]}
    features |= {*rng.sample(PLANNING_FEATURES, rng.randint(0, 2))}
    features |= {*rng.sample(FEATURES, rng.randint(0, 4))}
    return plant_brute_force.generate_keys(seed // len(PLANNING_FEATURES), features)


@pytest.mark.parametrize("seed", parametrize_seeds(10, 240))
def test_formulations_match_brute_force(seed):
    assert_matches_brute_force(generate_case(seed))


@pytest.mark.parametrize("seed", parametrize_seeds(8, 2000))
def test_formulations_match_brute_force_with_planning_features(seed):
    assert_matches_brute_force(generate_planning_case(seed))


def test_highs_presolve_keeps_optimum_with_general_integers():
    assert_matches_brute_force(generate_planning_case(164))


def assert_matches_brute_force(keys):
    optimum, instance = (
        plant_brute_force.BruteForceSolver(keys).compute_optimum(),
        harness.Instance(**keys),
    )
    supported = [
        name
        for name, formulation_class in FORMULATIONS.items()
        if not formulation_class.support.find_unsupported(create_problem(instance).traits.features)
    ]
    assert {"aggregated", "echelon"} <= set(supported)
    for formulation, (engine, big_m) in product(
        supported, zip(ENGINES, ("tight", "remaining"), strict=False)
    ):
        cost = harness.solve(
            instance, name="mip", formulation=formulation, engine=engine, big_m=big_m, exact=False
        ).cost
        assert cost == (None if optimum is None else pytest.approx(optimum)), (formulation, engine)


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize("seed", parametrize_seeds(2, 96))
@pytest.mark.parametrize("drawn", [generate_case, generate_planning_case])
def test_methods_return_checked_plans(drawn, seed, engine):
    """`solve` itself raises if a plan fails the check, or beats the optimum."""
    instance = harness.Instance(**drawn(1000 + seed))
    solve = partial(harness.solve, instance, engine=engine, exact={"engine": engine})
    feasible = solve(name="mip").cost is not None
    assert solve(name="auto").gap == (pytest.approx(0, abs=1e-6) if feasible else None)
    assert solve(name="lp-rounding").status in (("ok", "dead_end") if feasible else ("infeasible",))
    for grouping in create_problem(instance).traits.groupings:
        forward = {"period": "forward"}.get(grouping, grouping)
        start = {"decomposition": forward, "backtrack": True}
        first = solve(**start, formulation="echelon" if seed % 2 else None)
        improved = solve(
            name="fix-and-optimize",
            decomposition=grouping,
            start=start,
            formulation="echelon" if seed % 2 else None,
        )
        assert (first.status, improved.status) == (
            ("ok", "ok") if feasible else ("infeasible",) * 2
        )
        assert not feasible or improved.cost <= first.cost
    assert solve(
        name="fix-and-optimize", decomposition="all", grow=True, start={"backtrack": True}
    ).gap in (0, None)
