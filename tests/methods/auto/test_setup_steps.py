"""The plan with all setups open, and the restart of price-and-fix from an annealed plan."""

import numpy as np
import pytest

import harness
from harness.methods.auto import setup_steps
from harness.methods.auto.search_state import SearchState
from harness.methods.incumbent_trace import IncumbentTrace
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from tests.methods.auto.test_steps import create_auto, generate_instance
from tests.support import parametrize_seeds

TIGHT = {"items": 8, "periods": 50, "time_between_orders": 6, "setup_time": 0, "utilization": 0.93}


def create_state(instance):
    problem = create_problem(instance)
    return SearchState(problem, create_auto(instance), Deadline(), IncumbentTrace())


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"levels": 2, "resource_count": 2},
        {"machine_count": 2},
        {"lead_time": 1, "max_stock": 400, "machines": 2},
        {"min_lot": 30, "safety_stock": 10},
        {"family_count": 2, "backlog_cost": 3},
        {"max_stock": 400, "carry_over": True},
    ],
)
@pytest.mark.parametrize("seed", parametrize_seeds(2, 20))
def test_open_all_setups_has_a_plan_whenever_the_lp_has(keys, seed):
    utilization = 0.5 if seed == 0 else np.random.default_rng(seed).uniform(0.6, 0.95)
    keys = {"items": 4, "periods": 6, "seed": seed, "utilization": utilization, **keys}
    state = create_state(generate_instance(**keys))
    # With every setup made, none is carried over.
    formulation = create_state(
        generate_instance(**keys | {"carry_over": None})
    ).smallest_formulation
    setups = np.searchsorted(np.flatnonzero(formulation.model.integer), formulation.y.ravel())
    with state.method.load_formulation(formulation) as subproblem:
        subproblem.fix(setups, np.ones(len(setups)))
        has_lp_plan = subproblem.solve(Deadline()).solution is not None

    plan = setup_steps.open_all_setups(state)
    assert plan is not None or not has_lp_plan
    assert has_lp_plan or seed > 0
    assert plan is None or plan.cost == state.problem.check_plan(plan)


def test_open_all_setups_builds_no_lp_if_the_setups_exceed_the_capacity():
    state = create_state(generate_instance(items=4, periods=6, setup_time=60, utilization=0.9))
    assert setup_steps.open_all_setups(state) is None
    assert "smallest_formulation" not in vars(state)


def test_auto_returns_the_all_setups_plan_if_no_step_finds_one():
    settings = {"engine": "highs", "work_limit": 1e-6, "exact": False}
    instance = generate_instance(**TIGHT)
    assert harness.solve(instance, name="price-and-fix", **settings).status == "no_solution"
    result = harness.solve(instance, name="auto", **settings)
    assert (result.status, result.message) == ("time_limit", "all setups open")


@pytest.mark.long
def test_auto_beats_price_and_fix_under_tight_capacity():
    settings = {"engine": "highs", "work_limit": 1, "exact": False}
    instance = generate_instance(**TIGHT)
    baseline = harness.solve(instance, name="price-and-fix", **settings).cost or np.inf
    assert harness.solve(instance, name="auto", **settings).cost < 0.99 * baseline
