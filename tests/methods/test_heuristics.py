"""The heuristics of Pochet and Van Vyve, Relax-and-Fix variants, traces and time limits."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog

import harness
from tests.problems.lot_sizing.features.test_against_enumeration import generate_case
from tests.support import SOLVERS, parametrize_seeds, run_cli

SMALL = {"generator": "multi-item", "items": 4, "periods": 8, "time_between_orders": 3}
solve = partial(harness.solve, engine="highs")
HEURISTICS = [
    {"name": "probabilistic-fixing", "draws": 20},
    {"name": "probabilistic-fixing", "successive": True},
    {"name": "production-estimate"},
    {"fix": "ones", "backtrack": True},
    {"decomposition": "fractional", "window_length": 2, "overlap": 1, "backtrack": True},
]


@pytest.mark.parametrize("seed", parametrize_seeds(3, 16))
def test_heuristics_give_valid_plans_on_random_instances(seed):
    """`solve` itself raises if a plan fails the check, or beats the optimum."""
    for method in HEURISTICS:
        result = solve(harness.Instance(**generate_case(4000 + seed)), **method)
        possible = ("ok",) if "backtrack" in method else ("ok", "dead_end")
        assert result.status in (possible if result.optimum is not None else ("infeasible",))


@pytest.mark.parametrize("method", HEURISTICS[:2])
def test_probabilistic_fixing_follows_the_seed_and_keeps_integral_values(method):
    keys = {"periods": 12, "demand": 1, "setup_cost": 9, **method}
    costs = [solve(**keys, random_seed=seed).cost for seed in (0, 1, 2, 3, 0)]
    assert costs[0] == costs[-1]
    assert len(set(costs)) > 1
    assert solve(**keys, formulation="facility-location").gap == 0


@pytest.mark.parametrize("smoothing", [0.3, 1])
@pytest.mark.parametrize("seed", range(6))
def test_production_estimate_matches_a_reference_loop(seed, smoothing):
    rng = np.random.default_rng(seed)
    d, f = rng.uniform(1, 9, 10), rng.uniform(10, 60, 10)
    estimate = d[::-1].cumsum()[::-1]

    def solve_lots():
        """An estimate also caps its lot, so this is a transportation problem."""
        s, t = np.triu_indices(10)
        rows = [np.eye(10)[:, s], estimate, np.eye(10)[:, t], d]
        return np.bincount(s, linprog(f[s] / estimate[s] + t - s, *rows).x)

    while (moving := ((x := solve_lots()) > 1e-9) & (x < estimate * (1 - 1e-4))).any():
        estimate[moving] += smoothing * (x - estimate)[moving]
    result = solve(
        harness.Instance(demand=d, setup_cost=f), name="production-estimate", smoothing=smoothing
    )
    assert result.setups == (np.flatnonzero(x > 1e-9) + 1).tolist()


@pytest.mark.long
@pytest.mark.parametrize("engine", ["dp", *SOLVERS])
def test_fix_ones_lets_a_later_window_add_a_setup(engine):
    settings = {"periods": 24, "demand": 1, "setup_cost": 12, "ties": "early", "engine": engine}
    ones, every = (harness.solve(**settings, fix=fix) for fix in ("ones", "all"))
    assert every.cost == harness.solve(**settings).cost
    assert ones.cost < every.cost


def test_fractional_windows_start_from_the_relaxation():
    settings = SMALL | {"decomposition": "fractional", "trace": True}
    assert solve(**settings, window_length=8).gap == pytest.approx(0, abs=1e-9)
    relaxation, first, *_ = solve(**settings).trace
    assert (relaxation.window, len(first.window) > 1) == ([], True)


def test_window_without_time_takes_its_first_solution():
    result = solve(**SMALL, window_length=4, backtrack=True, window_time_limit=1e-9)
    assert result.status == "time_limit"
    assert harness.check(result.instance, result.plan).feasible


@pytest.mark.long
@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize(
    "name",
    [
        "mip",
        "fix-and-optimize",
        "lp-rounding",
        "probabilistic-fixing",
        "production-estimate",
        "price-and-fix",
        "auto",
    ],
)
def test_trace_lists_strictly_improving_incumbents(name, engine):
    result = harness.solve(**SMALL, overtime_cost=5, name=name, engine=engine, trace=True)
    costs = [step.objective for step in result.trace]
    assert costs == sorted(set(costs), reverse=True)
    assert costs[-1] == pytest.approx(result.cost)
    assert len(costs) > 1 or name in ("lp-rounding", "production-estimate") or engine != "highs"
    assert sum(step.seconds for step in result.trace) <= result.seconds


@pytest.mark.parametrize("name", ["relax-and-fix", "mip", "lp-rounding", "price-and-fix"])
def test_start_continues_past_its_time_limit_until_feasible(name):
    start = {"name": name, "time_limit": 1e-9}
    result = solve(**SMALL, overtime_cost=5, name="fix-and-optimize", start=start, time_limit=100)
    assert harness.check(result.instance, result.plan).feasible


@pytest.mark.long
def test_solve_prints_the_result_before_the_exact_solve_ends():
    keys = SMALL | {"items": 25, "periods": 30, "engine": "highs", "name": "auto", "time_limit": 1}
    keys |= {"exact.engine": "highs", "exact.time_limit": 4, "utilization": 0.85}
    done = run_cli("solve", *(f"--set={key}={value}" for key, value in keys.items()), cwd=".")
    names = [line.split()[0] for line in done.stdout.splitlines()[-13:] if line]
    assert names.index("seconds") < names.index("best_known")
    assert names.count("cost") == 1
    assert "exact=false" in done.stderr
    assert "exact solve: 3 s" in done.stderr
