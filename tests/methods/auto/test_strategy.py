"""`auto` and `price-and-fix`, which prove optimality on small instances."""

from contextlib import closing
from functools import partial
from itertools import product

import numpy as np
import pytest

import harness
from harness.methods.auto.setup_moves import descend_by_setup_moves
from harness.methods.column_generation.surrogate import SurrogateInstance
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from harness.problems.problem import ModelChoice
from tests.methods.column_generation.test_pricing import draw_priceable_instance
from tests.problems.lot_sizing.features.test_against_enumeration import (
    generate_case,
    parametrize_seeds,
)
from tests.support import SOLVERS

GENERATED = {"generator": "multi-item", "items": 5, "periods": 10, "time_between_orders": 3}
FEATURE_SETS = [
    {"backlog_cost": 3},
    {"levels": 3, "utilization": 0.5, "machine_count": 2},
    {"machine_count": 2, "carry_over": True},
    {"machines": 2, "changeovers": True, "utilization": 0.4},
    {"resource_count": 2, "overtime_cost": 9, "lost_sales_cost": 20},
]


def assert_optimal(result):
    assert (result.status, result.gap or 0) == (
        "ok" if result.optimum is not None else "infeasible",
        pytest.approx(0, abs=1e-7),
    )


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize("seed", parametrize_seeds(4, 60))
def test_price_and_fix_proves_the_optimum(seed, engine):
    assert_optimal(
        harness.solve(draw_priceable_instance(seed), name="price-and-fix", engine=engine)
    )


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize("seed", parametrize_seeds(5, 80))
def test_auto_proves_the_optimum_on_random_instances(seed, engine):
    assert_optimal(
        harness.solve(harness.Instance(**generate_case(3000 + seed)), name="auto", engine=engine)
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"periods": 30, "demand": 1, "setup_cost": 7}, "dynamic programming"),
        (GENERATED, "price-and-fix from a bound"),
        (GENERATED | {"levels": 2, "utilization": 0.5}, "then large neighbourhood search"),
    ],
)
def test_auto_message_names_the_algorithm(keys, message):
    result = harness.solve(**keys, name="auto", engine="highs" if "items" in keys else "auto")
    assert_optimal(result)
    assert message in result.message


@pytest.mark.parametrize("stages", [{}, {"stages": 3}])
def test_auto_solves_a_maximization_model(write, stages):
    names = [f"x{j}" for j in range(60)]
    profit, weight = (
        " + ".join(f"{a + j * b % 23} {x}" for j, x in enumerate(names))
        for a, b in ((9, 7), (5, 11))
    )
    write(
        "m.lp",
        f"Maximize\n {profit} + 4\nSubject To\n c: {weight} <= 200\nBinary\n "
        f"{' '.join(names)}\nEnd\n",
    )
    result = harness.solve("m.lp", name="auto", engine="highs", **stages, trace=True)
    assert_optimal(result)
    assert result.trace[-1].objective == pytest.approx(result.cost)


@pytest.mark.parametrize("keys", FEATURE_SETS)
def test_surrogate_plan_is_feasible_for_the_original_instance(keys):
    solve = partial(harness.solve, name="auto", engine="highs", exact=False)
    instance = solve(**GENERATED | keys, time_limit=1e-3).instance
    surrogate = SurrogateInstance(instance)
    plan = solve(surrogate.instance, work_limit=0.1).plan
    assert create_problem(instance).check_plan(surrogate.to_original_plan(plan)) <= 1.5 * plan.cost


def test_price_and_fix_rejects_unsupported_features():
    with pytest.raises(harness.InputError, match="cannot price backlog_cost"):
        harness.solve(**GENERATED, backlog_cost=2, name="price-and-fix")


@pytest.mark.parametrize("seed", range(3))
def test_setup_moves_end_at_a_local_optimum(seed):
    keys = GENERATED | {"levels": 2, "utilization": 0.5, "periods": 6, "seed": seed}
    instance = harness.solve(**keys, name="lp-rounding", engine="highs", exact=False).instance
    formulation = create_problem(instance).build_formulation(
        create_problem(instance).traits.resolve_choice(ModelChoice("aggregated"))
    )

    def compute_cost(setups):
        with closing(MipSubproblem(formulation, "highs", {})) as problem:
            problem.fix(np.arange(setups.size), setups.ravel())
            solution = problem.solve(Deadline()).solution
            return problem.build_plan(solution).cost if solution else np.inf

    start = np.ones((instance.items, instance.periods))
    with closing(MipSubproblem(formulation, "highs", {})) as problem:
        plan = problem.build_plan(
            descend_by_setup_moves(problem, start, Deadline(), np.random.default_rng(0))
        )
    assert create_problem(instance).check_plan(plan) < compute_cost(start)
    for (item, period), step in product(np.argwhere(plan.setups), (-1, 0, 1)):
        other = plan.setups * 1.0
        other[item, np.clip(period + step, 0, instance.periods - 1)] = 1
        other[item, period] = 0
        assert compute_cost(other) >= plan.cost - 1e-6
