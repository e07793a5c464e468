"""Simulated annealing gives feasible plans, which are near-optimal on small instances."""

import numpy as np
import pytest

import harness
from harness.methods.annealing.reinsertion import plan_by_reinsertion, supports_reinsertion
from harness.methods.annealing.sourcing_search import SourcingSearch
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from harness.problems.problem import ModelChoice
from tests.methods.lagrangian.test_lagrangian import generate_instance
from tests.problems.lot_sizing.features.test_against_enumeration import (
    generate_case,
    generate_planning_case,
)
from tests.problems.user_model import random_models
from tests.problems.user_model.random_models import solve_with_scipy


def run_reinsertion(instance):
    return plan_by_reinsertion(instance, Deadline(), np.random.default_rng(0))


@pytest.mark.long
def test_reinsertion_plans_are_feasible():
    instances = [
        harness.Instance(**draw(seed))
        for draw in (generate_case, generate_planning_case)
        for seed in range(400)
    ]
    plans = [
        (instance, run_reinsertion(instance))
        for instance in instances
        if supports_reinsertion(instance)
    ]
    costs = [create_problem(instance).check_plan(plan) for instance, plan in plans if plan]
    assert len(costs) >= 10


@pytest.mark.long
def test_reinsertion_reaches_the_uncapacitated_optimum_with_slack_capacity():
    keys = {"items": 30, "periods": 10, "time_between_orders": 3, "utilization": 0.5}
    instance = generate_instance(**keys, machine_count=4)
    uncapacitated = {
        key: getattr(instance, key) for key in ("demand", "setup_cost", "holding_cost")
    }
    optimum = harness.solve(harness.Instance(**uncapacitated), name="auto", exact=False).cost
    assert create_problem(instance).check_plan(run_reinsertion(instance)) == pytest.approx(
        optimum, rel=2e-3
    )


def test_reinsertion_finds_the_optimal_sequence():
    positions = np.random.default_rng(0).permutation(12)
    distance = np.abs(positions[:, None] - positions)
    instance = harness.Instance(demand=[[1]] * 12, changeover_cost=distance)
    # The optimal sequence runs from one end of the line to the other.
    assert create_problem(instance).check_plan(run_reinsertion(instance)) == 11


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_sourcing_search_is_near_optimal(seed):
    instance = random_models.generate_multi_site(seed, items=4, sites=2, periods=3)
    model = instance.model
    sourcing = (
        create_problem(instance)
        .build_formulation(ModelChoice(), strengthen=True)
        .structure.build_sourcing()
    )
    setups = SourcingSearch(sourcing, np.random.default_rng(0)).anneal(Deadline())
    cost, _ = solve_with_scipy(model, np.isin(np.flatnonzero(model.integer), setups))
    assert cost <= 1.1 * solve_with_scipy(model)[0]


def test_build_sourcing_rejects_other_integer_variables():
    assert (
        create_problem(random_models.generate_changeovers(0))
        .build_formulation(ModelChoice(), strengthen=True)
        .structure.build_sourcing()
        is None
    )
