"""Each step of `auto`, on an instance where it determines the result. No test uses the clock."""

from contextlib import closing

import pytest

import harness
from harness.methods.auto import general_steps, lot_sizing_steps, user_model_steps
from harness.methods.auto.lot_sizing_steps import LOT_SIZING_STEPS
from harness.methods.auto.search_state import SearchState
from harness.methods.auto.strategy import Auto
from harness.methods.auto.user_model_steps import USER_MODEL_STEPS
from harness.methods.column_generation.column_generation import ColumnGeneration
from harness.methods.column_generation.price_and_fix import run_price_and_fix
from harness.methods.column_generation.reduced_cost_lns import ReducedCostLns
from harness.methods.incumbent_trace import IncumbentTrace
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from harness.studies.grid.expansion import Grid
from tests.support import ROOT

SMALL = {"items": 4, "periods": 6, "time_between_orders": 3, "seed": 1}
TIGHT = {"max_stock": 500, "carry_over": True, "setup_time": 60, "utilization": 0.75}


def generate_instance(**keys):
    return next(Grid({"instance": {"generator": "multi-item", **keys}}).iter_instances())


def create_auto(instance, **settings):
    return Auto(name="auto", engine="highs", **settings).resolve_defaults(
        create_problem(instance).traits, lambda: "highs"
    )


def run_steps(last_step, instance, skipped=(), **settings):
    """Run the steps of `auto` up to `last_step`, except those `skipped`, and return the state."""
    problem = create_problem(instance)
    steps = USER_MODEL_STEPS if problem.is_user_model else LOT_SIZING_STEPS
    state = SearchState(problem, create_auto(instance, **settings), Deadline(), IncumbentTrace())
    for step in steps[: steps.index(last_step) + 1]:
        if step not in skipped:
            step(state)
    return state


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        (lot_sizing_steps.solve_surrogate, {"backlog_cost": 3}, "on a surrogate instance"),
        (
            lot_sizing_steps.choose_machines_and_sequences,
            {"changeovers": True, "utilization": 0.4},
            "reinserting items",
        ),
        (
            lot_sizing_steps.solve_lagrangian_dual,
            {"carry_over": True, "items": 50},
            "a Lagrangian dive",
        ),
        (lot_sizing_steps.anneal_incumbent, {"levels": 2}, "annealing the setups"),
        (lot_sizing_steps.move_single_setups, {"max_stock": 400}, "then moving setups"),
        (
            lot_sizing_steps.move_single_setups,
            {"levels": 2, "utilization": 0.5, "backlog_cost": 100},
            "then moving setups",
        ),
        (
            lot_sizing_steps.improve_incumbent,
            {"changeovers": True, "utilization": 0.5},
            "large neighbourhood search",
        ),
    ],
)
def test_step_improves_on_the_preceding_steps(step, keys, message):
    instance = generate_instance(**SMALL | keys)
    assert_step_improves(step, instance, message)


@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        (lot_sizing_steps.round_strong_relaxation, {"max_stock": 400}, "rounding the relaxation"),
        (general_steps.run_relax_and_fix, TIGHT | {"seed": 0}, "Relax-and-Fix"),  # rounding is poor
        (
            general_steps.run_relax_and_fix,
            TIGHT | {"seed": 6},
            "Relax-and-Fix",
        ),  # rounding has no plan
    ],
)
def test_step_improves_without_the_lagrangian_dive(step, keys, message):
    assert_step_improves(
        step,
        generate_instance(**SMALL | keys),
        message,
        skipped=[lot_sizing_steps.solve_lagrangian_dual],
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "study", "message"),
    [
        (user_model_steps.anneal_sourcing, "plants", "annealing the setups"),
        (user_model_steps.build_fallback_plan, "lines", "the fallback solution"),
        (user_model_steps.solve_and_round_relaxation, "lines", "rounding the relaxation"),
    ],
)
def test_step_improves_on_a_user_model(step, study, message):
    instance = next(Grid(ROOT / "grids" / "studies" / f"{study}.yaml").iter_instances())
    assert_step_improves(step, instance, message)


def test_branch_and_bound_finds_a_plan_when_other_steps_are_skipped():
    before = LOT_SIZING_STEPS[: LOT_SIZING_STEPS.index(general_steps.run_branch_and_bound)]
    instance = generate_instance(**SMALL | TIGHT)
    assert_step_improves(
        general_steps.run_branch_and_bound, instance, "branch and bound", skipped=before
    )


def assert_step_improves(step, instance, message, skipped=()):
    with_step = run_steps(step, instance, skipped)
    without_step = run_steps(step, instance, [*skipped, step])
    assert with_step.outcome.message.endswith(message)
    assert without_step.plan is None or with_step.plan.cost < 0.999 * without_step.plan.cost


@pytest.fixture(scope="module")
def many_items():
    return generate_instance(
        items=60, periods=16, time_between_orders=3, setup_time=20, utilization=0.85, seed=2
    )


def run_lns(instance, fixes_setups, iteration_count):
    with closing(ColumnGeneration(instance, Deadline())) as relaxation:
        if fixes_setups:
            relaxation.fix_setups(Deadline())
    search = ReducedCostLns(relaxation, create_auto(instance))
    for iteration in range(iteration_count):
        search.improve(search.neighbourhoods[iteration % 2], 60, Deadline())
    return search.cost / relaxation.bound - 1, search.is_feasible


def test_fix_setups_gives_a_feasible_plan_near_the_bound(many_items):
    gap, is_feasible = run_lns(many_items, fixes_setups=True, iteration_count=0)
    assert is_feasible
    assert gap < 0.005
    assert not run_lns(many_items, fixes_setups=False, iteration_count=0)[1]


@pytest.mark.long
def test_reduced_cost_lns_closes_most_of_the_gap(many_items):
    before, _ = run_lns(many_items, fixes_setups=True, iteration_count=0)
    gap, is_feasible = run_lns(many_items, fixes_setups=True, iteration_count=6)
    assert is_feasible
    assert gap < before / 3


@pytest.mark.long
def test_reduced_cost_lns_repairs_an_overloaded_plan(many_items):
    assert run_lns(many_items, fixes_setups=False, iteration_count=6)[1]


@pytest.mark.long
def test_price_and_fix_runs_each_of_its_steps(many_items, monkeypatch):
    def run_six_iterations(search, deadline, on_improvement):
        for iteration in range(6):
            search.improve(search.neighbourhoods[iteration % 2], 60, Deadline())

    monkeypatch.setattr(ReducedCostLns, "run", run_six_iterations)
    outcome = run_price_and_fix(
        create_problem(many_items), create_auto(many_items), Deadline(), IncumbentTrace()
    )
    expected, _ = run_lns(many_items, fixes_setups=True, iteration_count=6)
    assert create_problem(many_items).check_plan(outcome.plan) / outcome.bound - 1 == pytest.approx(
        expected
    )


def test_price_and_fix_warns_about_an_ignored_formulation(capsys):
    harness.solve(
        generate_instance(**SMALL), name="price-and-fix", formulation="aggregated", exact=False
    )
    assert "does not use the given formulation" in capsys.readouterr().err
