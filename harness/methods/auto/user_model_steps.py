"""The steps of `auto` for a user model, which exploit the structure detected in it."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from harness.base.arrays import FloatArray
from harness.methods.annealing.sourcing_search import SourcingSearch
from harness.methods.auto import constants
from harness.methods.auto.general_steps import (
    cut_and_round,
    round_relaxation,
    run_branch_and_bound,
    run_lns,
    run_relax_and_fix,
    solve_relaxation,
)
from harness.methods.auto.search_state import SearchState
from harness.mip.clock import get_current_clock
from harness.mip.subproblem import AnyPlan, Deadline
from harness.mip.tolerances import COST_TOLERANCE
from harness.problems.user_model.formulations import StrengthenedFormulation


def anneal_sourcing(state: SearchState) -> None:
    """Find a quick plan and then better ones, if each item is a facility location problem."""
    formulation = _get_formulation(state)
    sourcing = formulation.structure.build_sourcing()
    if sourcing is None:
        return
    search = SourcingSearch(sourcing, state.rng)
    integer = np.flatnonzero(formulation.model.integer)
    for time_fraction in constants.ANNEALING_FRACTIONS:
        seconds = time_fraction * state.deadline.seconds_left
        setups = search.anneal(Deadline(seconds, first_solution_deadline=state.deadline))
        values = np.isin(integer, setups).astype(np.float64)
        state.submit_plan(_complete_plan(state, formulation, values), "annealing the setups")


def build_fallback_plan(state: SearchState) -> None:
    """Find a trivial plan with one LP, by making every setup and no changeover."""
    formulation = _get_formulation(state)
    if state.plan is None:
        plan = _complete_plan(state, formulation, formulation.structure.build_trivial_values())
        state.submit_plan(plan, "the fallback solution")
        state.fallback_plan = plan


def solve_and_round_relaxation(state: SearchState) -> None:
    """Compute the LP bound. Add cuts if the LP is quick, or else round it if a plan is needed."""
    formulation = _get_formulation(state)
    needs_plan = not state.has_nontrivial_plan
    clock = get_current_clock()
    started = clock.get_time()
    with state.method.load_formulation(formulation.build_light_formulation()) as subproblem:
        fraction = (
            constants.FIRST_RELAXATION_FRACTION if needs_plan else constants.RELAXATION_FRACTION
        )
        relaxed = solve_relaxation(state, subproblem, fraction)
        if relaxed is None:
            return
        is_quick = (
            clock.get_time() - started
            <= constants.MAX_LP_FRACTION_FOR_CUTS * state.deadline.seconds_left
        )
        adds_cuts = is_quick and bool(formulation.cut_rounds)
        if needs_plan and not adds_cuts:
            round_relaxation(state, subproblem, relaxed, state.deadline.take_fraction(fraction))

    if adds_cuts and not state.is_within_gap(COST_TOLERANCE):
        cut_and_round(state)


USER_MODEL_STEPS: list[Callable[[SearchState], None]] = [
    anneal_sourcing,
    build_fallback_plan,
    solve_and_round_relaxation,
    run_relax_and_fix,
    run_branch_and_bound,
    partial(run_lns, time_limit=constants.USER_SUBMODEL_TIME_LIMIT),
]


def _get_formulation(state: SearchState) -> StrengthenedFormulation:
    return cast(StrengthenedFormulation, state.formulation)


def _complete_plan(
    state: SearchState, formulation: StrengthenedFormulation, values: FloatArray
) -> AnyPlan | None:
    """Return the best plan with the integer variables fixed at `values`, or None."""
    with state.method.load_formulation(formulation.build_light_formulation()) as subproblem:
        subproblem.fix(np.arange(len(values)), values)
        solution = subproblem.solve(state.deadline).solution
        return subproblem.build_plan(solution) if solution else None
