"""The steps of `auto` that apply to any MIP."""

import math

import numpy as np

from harness.methods.auto import constants
from harness.methods.auto.search_state import SearchState
from harness.methods.lns.general_lns import GeneralLns
from harness.methods.lns.search import SubmodelTimeLimit
from harness.methods.outcome import UNVERIFIED_MESSAGE, Outcome
from harness.methods.relax_and_fix.loop import RelaxAndFixLoop
from harness.methods.relax_and_fix.sets import StaticSets, build_rolling_sets
from harness.methods.rounding.batched_dive import dive_in_batches
from harness.mip.big_m import solve_full_model
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.subproblem import Deadline, Solution


def solve_relaxation(
    state: SearchState, subproblem: MipSubproblem, time_fraction: float
) -> Solution | None:
    """Solve the LP relaxation in a fraction of the remaining time, and record its bound."""
    result = subproblem.solve(state.deadline.take_fraction(time_fraction))
    state.update_bound(subproblem.to_original_objective(result.bound))
    if result.solution:
        state.lp_values = result.solution.values
    return result.solution


def round_relaxation(
    state: SearchState, subproblem: MipSubproblem, relaxed: Solution, deadline: Deadline
) -> None:
    """Dive from the LP solution `relaxed`, and submit the resulting plan."""
    if solution := dive_in_batches(subproblem, relaxed, deadline):
        state.submit_plan(subproblem.build_plan(solution), "rounding the relaxation")


def cut_and_round(state: SearchState) -> float | None:
    """Solve the LP relaxation with cuts, keep the binding ones for later steps, and round it.

    Returns:
        The relaxation's objective, or None if the solve or the rounding ran out of time.
    """
    with state.method.load_formulation(state.formulation) as subproblem:
        relaxed = solve_relaxation(state, subproblem, constants.RELAXATION_FRACTION)
        if relaxed is None:
            return None
        state.model_with_cuts = subproblem.build_model_with_cuts()
        deadline = state.deadline.take_fraction(constants.ROUNDING_FRACTION)
        round_relaxation(state, subproblem, relaxed, deadline)
        return (
            subproblem.to_original_objective(relaxed.objective) if deadline.seconds_left else None
        )


def run_relax_and_fix(state: SearchState) -> None:
    """Run Relax-and-Fix with a few wide windows, if the incumbent is missing or poor."""
    has_plan = state.plan is not None
    is_poor = state.lp_gap is not None and state.lp_gap > constants.MIN_GAP_FOR_RELAX_AND_FIX
    is_too_slow = has_plan and state.lp_values is None  # even the relaxation took too long
    if is_too_slow or (state.has_nontrivial_plan and not is_poor):
        return

    seconds = constants.RELAX_AND_FIX_FRACTION * state.deadline.seconds_left
    first_solution_deadline = (
        None
        if has_plan
        else state.deadline.first_solution_deadline.take_fraction(
            constants.RELAX_AND_FIX_FIRST_SOLUTION_FRACTION
        )
    )
    deadline = Deadline(seconds, first_solution_deadline)
    with state.method.load_formulation(state.formulation_without_cuts) as subproblem:
        period_count = subproblem.groups["period"].max() + 1
        overlap = constants.WINDOW_OVERLAP
        length = math.ceil(period_count / constants.WINDOW_COUNT) + overlap
        windows = StaticSets(build_rolling_sets(subproblem, "period", length, overlap))
        outcome = RelaxAndFixLoop(subproblem, deadline, windows, backtrack=True).run()

    if not has_plan and outcome.plan is None:
        state.outcome = outcome  # its status and message say why there is no plan
    state.submit_plan(outcome.plan, "Relax-and-Fix")


def run_branch_and_bound(state: SearchState) -> None:
    """Solve the full model, as `mip` does, if no earlier step has found a plan."""
    if state.plan is not None or state.outcome.status == "infeasible":
        return
    with state.method.load_formulation(state.formulation_without_cuts) as subproblem:
        seconds = constants.BRANCH_AND_BOUND_FRACTION * state.deadline.seconds_left
        deadline = Deadline(seconds, state.deadline.first_solution_deadline)
        result = solve_full_model(subproblem, deadline)
        if result.termination_status == "infeasible":
            state.outcome = Outcome("infeasible")
        state.update_bound(subproblem.to_original_objective(result.bound))
        if result.solution:
            state.submit_plan(subproblem.build_plan(result.solution), "branch and bound")


def run_lns(state: SearchState, time_limit: SubmodelTimeLimit) -> None:
    """Improve the incumbent by large neighbourhood search for the remaining time."""
    if state.plan is None or not state.deadline.seconds_left:
        return
    formulation = state.formulation
    method = state.method
    with method.load_formulation(state.formulation_without_cuts) as subproblem:
        values = subproblem.get_integer_values(state.plan)
        subproblem.fix(np.arange(len(values)), values)
        start = subproblem.solve(state.deadline).solution
    if start is None:
        return

    model = state.model_with_cuts or formulation.model
    search = GeneralLns(
        formulation, model, start, state.lp_values, method, time_limit, state.problem.is_user_model
    )
    search.run(
        state.deadline, lambda: state.incumbents.record(model.to_original_objective(search.cost))
    )

    state.update_bound(model.to_original_objective(search.bound))
    message = f"{state.outcome.message}, then large neighbourhood search"
    state.outcome = Outcome(
        status="ok" if search.is_solved else "time_limit",
        plan=formulation.build_plan(search.columns, model.to_original_objective(search.cost)),
        iterations=search.solve_count,
        message=f"{message}; {UNVERIFIED_MESSAGE}" if search.is_unverified else message,
    )
