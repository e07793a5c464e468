"""Backward scheduling and the annealing of its decisions, against the plan check and a MIP."""

import numpy as np
import pytest

import harness
from harness.methods.annealing import backward_kernels as kernels
from harness.methods.annealing import backward_search
from harness.methods.annealing.backward_moves import move_setups
from harness.methods.annealing.backward_schedule import BackwardScheduler
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from tests.methods.auto.test_steps import generate_instance
from tests.support import parametrize_seeds

BASE = {"items": 5, "periods": 7, "time_between_orders": 3, "overtime_cost": 2}
FEATURE_SETS = [
    {"levels": 3, "resource_count": 2},
    {"levels": 2, "lead_time": 1, "initial_stock": 150},
    {"levels": 2, "carry_over": True, "initial_stock": 70},
    {"safety_stock": 30, "carry_over": True},
]


@pytest.mark.parametrize("keys", FEATURE_SETS)
@pytest.mark.parametrize("seed", parametrize_seeds(1, 20))
def test_moves_keep_the_schedule_and_its_cost_equal_to_the_plan_check(keys, seed):
    instance = generate_instance(**BASE | keys, seed=seed)
    scheduler = BackwardScheduler(instance)
    data = backward_search._apply_penalty(scheduler.data, 1e6, 1.0)
    dependencies = backward_search._find_dependencies(instance, scheduler)
    decisions = scheduler.create_decisions()
    schedule = scheduler.decode(decisions, data)

    costs = []
    for round_seed in range(5):
        move_setups(data, dependencies, decisions, schedule, 300.0, 5_000, round_seed)
        assert schedule == pytest.approx(scheduler.decode(decisions, data), abs=1e-4)
        checked_cost = create_problem(instance).check_plan(scheduler.build_plan(decisions))
        costs.append((checked_cost, schedule[..., kernels.COST].sum()))
    checked, scheduled = np.transpose(costs)
    assert np.ptp(checked) > 1
    assert np.ptp(checked - scheduled) < 1e-4  # they differ by a constant


@pytest.mark.parametrize("keys", FEATURE_SETS[::2])
@pytest.mark.parametrize("seed", parametrize_seeds(1, 4))
def test_anneal_setups_comes_near_the_optimum(keys, seed):
    instance = generate_instance(
        **BASE | keys | {"items": 4, "periods": 5}, utilization=0.5, seed=seed
    )
    plan = backward_search.anneal_setups(instance, None, Deadline(), np.random.default_rng(0))
    optimum = harness.solve(instance, name="mip", engine="highs", exact=False).cost
    assert create_problem(instance).check_plan(plan) <= 1.03 * optimum


def test_create_decisions_reproduces_a_plan_with_carry_overs():
    instance = generate_instance(**BASE, carry_over=True, utilization=0.3)
    plan = backward_search.anneal_setups(instance, None, Deadline(), np.random.default_rng(0))
    scheduler = BackwardScheduler(instance)
    rebuilt = scheduler.build_plan(scheduler.create_decisions(plan))
    assert (plan.carried >= 0).any()
    assert rebuilt.carried.tolist() == plan.carried.tolist()
    assert rebuilt.production == pytest.approx(plan.production)
