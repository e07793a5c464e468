"""The steps of `auto` for a lot-sizing instance. Each step decides whether it applies."""

from contextlib import suppress
from typing import cast

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.methods.annealing.backward_search import supports_setup_annealing
from harness.methods.annealing.reinsertion import plan_by_reinsertion, supports_reinsertion
from harness.methods.auto import constants
from harness.methods.auto.general_steps import (
    cut_and_round,
    run_branch_and_bound,
    run_lns,
    run_relax_and_fix,
)
from harness.methods.auto.lot_rule_repair import repair_lot_sizes
from harness.methods.auto.search_state import SearchState
from harness.methods.auto.setup_moves import descend_by_setup_moves
from harness.methods.auto.setup_steps import find_annealed_plan
from harness.methods.column_generation.price_and_fix import run_price_and_fix
from harness.methods.column_generation.surrogate import SurrogateInstance
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.lagrangian import has_lagrangian_bound
from harness.methods.lagrangian.ascent import DualAscent, run_lagrangian_dive
from harness.mip.subproblem import AnyPlan, Deadline
from harness.mip.tolerances import STRICT_INTEGRALITY_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.problem import LotSizingProblem
from harness.problems.lot_sizing.support import LOT_RULE_KEYS


def solve_surrogate(state: SearchState) -> None:
    """Find an initial plan by price-and-fix on the surrogate instance, if there is one."""
    instance: Instance = state.problem.instance
    if _prefers_annealing(state) or not SurrogateInstance.is_supported(instance):
        return
    with suppress(InputError):  # the aggregated times or costs exceed the limit of 1e15
        surrogate = SurrogateInstance(instance)
        is_only_warm_start = instance.bill_of_materials or supports_reinsertion(instance)
        time_fraction = (
            constants.QUICK_SURROGATE_FRACTION
            if is_only_warm_start
            else constants.SURROGATE_FRACTION
        )
        is_urgent = is_relaxation_slow(state)
        first_solution_fraction = (
            constants.SURROGATE_FIRST_SOLUTION_FRACTION
            if is_urgent
            else constants.SURROGATE_FRACTION
        )
        seconds = state.deadline.seconds_left
        deadline = Deadline(time_fraction * seconds, Deadline(first_solution_fraction * seconds))
        outcome = run_price_and_fix(
            LotSizingProblem(surrogate.instance), state.method, deadline, IncumbentTrace()
        )
        if outcome.plan is None:
            return
        plan = surrogate.to_original_plan(cast(Plan, outcome.plan))
        origin = "price-and-fix on a surrogate instance"
        if LOT_RULE_KEYS.isdisjoint(instance.features):
            state.submit_plan(plan, origin)
        else:
            state.submit_plan(
                _repair_lot_rules(state, instance, plan), f"{origin}, then lot repair"
            )


def choose_machines_and_sequences(state: SearchState) -> None:
    """Find a plan by item reinsertion, if the instance has parallel machines or changeovers."""
    instance: Instance = state.problem.instance
    if not supports_reinsertion(instance):
        return
    time_fraction = (
        constants.SEQUENCING_FRACTION
        if has_changeovers(instance)
        else constants.MACHINE_ASSIGNMENT_FRACTION
    )
    plan = plan_by_reinsertion(instance, state.deadline.take_fraction(time_fraction), state.rng)
    state.submit_plan(plan, "reinserting items")


def solve_lagrangian_dual(state: SearchState) -> None:
    """Compute a Lagrangian bound. Unless the incumbent is near it, run a Lagrangian dive."""
    instance: Instance = state.problem.instance
    if not has_lagrangian_bound(state.problem.traits):
        return
    if _has_slow_dual_ascent(instance) and not is_relaxation_slow(state):
        return
    is_sequenced = has_changeovers(instance)
    ascent = DualAscent(instance)
    deadline = state.deadline.take_fraction(_get_lagrangian_fraction(state, is_sequenced))
    is_large = len(ascent.formulation.model.cost) > constants.MAX_COLUMNS_FOR_COARSE_ASCENT
    state.update_bound(ascent.improve_bound(deadline, thorough=is_large))
    if ascent.columns is None or not ascent.bound:  # the multipliers carry no information
        return
    state.lp_values = ascent.columns[ascent.formulation.model.integer]
    is_near_bound = state.is_within_gap(constants.MIN_GAP_FOR_LAGRANGIAN_DIVE)
    if not (is_sequenced or is_near_bound or _prefers_annealing(state)):
        state.submit_plan(_build_plan_by_dive(state, ascent), "a Lagrangian dive")


def anneal_incumbent(state: SearchState) -> None:
    """Anneal the setups, from the incumbent if there is one, unless that is near the bound."""
    is_good = state.is_within_gap(constants.MIN_GAP_FOR_SETUP_ANNEALING)
    if is_good or not supports_setup_annealing(state.problem.instance):
        return
    start = cast(Plan | None, state.plan)
    origin = f"{state.outcome.message}, then annealing" if start else "annealing the setups"
    state.submit_plan(find_annealed_plan(state, start, constants.SETUP_ANNEALING_FRACTION), origin)


def round_strong_relaxation(state: SearchState) -> None:
    """Round the LP relaxation with cuts, unless it is slow and there is an incumbent."""
    if state.plan is None or not is_relaxation_slow(state):
        # The bound is None after a timeout, since Relax-and-Fix would then be slow too.
        state.lp_bound = cut_and_round(state)


def move_single_setups(state: SearchState) -> None:
    """Drop or shift one setup at a time, unless the incumbent is near the LP bound."""
    instance: Instance = state.problem.instance
    is_good = state.lp_gap is not None and state.lp_gap <= constants.MIN_GAP_FOR_SETUP_MOVES
    if is_good or is_relaxation_slow(state):
        return
    setup_count = len(instance.plant.route_item) * instance.periods
    if state.formulation.model.integer.sum() != setup_count:
        return  # there are other integer variables too

    deadline = state.deadline.take_fraction(constants.SETUP_MOVES_FRACTION)
    with state.method.load_formulation(state.smallest_formulation) as subproblem:
        if state.plan is not None:
            setups = subproblem.get_integer_values(state.plan)
            origin = state.outcome.message
        else:
            setups = _round_all_up(state.lp_values, setup_count)
            origin = "rounding all setups up"
        by_route = setups.reshape(-1, instance.periods)
        solution = descend_by_setup_moves(subproblem, by_route, deadline, state.rng)
        if solution:
            state.submit_plan(subproblem.build_plan(solution), f"{origin}, then moving setups")
    state.lp_bound = None  # any remaining gap is the integrality gap


def improve_incumbent(state: SearchState) -> None:
    """Spend the remaining time on large neighbourhood search."""
    if is_relaxation_slow(state):
        run_lns(state, constants.SUBMODEL_TIME_LIMIT)
    else:
        run_lns(state, constants.STRONG_SUBMODEL_TIME_LIMIT)


# Quick construction heuristics come first. Slower ones run only if those give poor plans.
LOT_SIZING_STEPS = [
    solve_surrogate,
    choose_machines_and_sequences,
    solve_lagrangian_dual,
    anneal_incumbent,
    round_strong_relaxation,
    move_single_setups,
    run_relax_and_fix,
    run_branch_and_bound,
    improve_incumbent,
]


def is_relaxation_slow(state: SearchState) -> bool:
    """Return whether the LP relaxation alone would take most of the time limit.

    It would with changeovers, and in a model too large for cuts, for which `auto` has chosen the
    aggregated formulation.
    """
    return has_changeovers(state.problem.instance) or state.method.formulation == "aggregated"


def _prefers_annealing(state: SearchState) -> bool:
    """Return whether annealing from scratch is likely to beat the other construction steps."""
    instance: Instance = state.problem.instance
    has_wide_gap = bool(instance.bill_of_materials) or instance.items < constants.MIN_ITEMS_FOR_DIVE
    return has_wide_gap and not is_relaxation_slow(state) and supports_setup_annealing(instance)


def _has_slow_dual_ascent(instance: Instance) -> bool:
    """Return whether parents may have shortages, so that dependent demand is unknown."""
    may_fall_short = instance.has("backlog_cost") or instance.has("lost_sales_cost")
    return may_fall_short and bool(instance.bill_of_materials)


def _get_lagrangian_fraction(state: SearchState, is_sequenced: bool) -> float:
    if is_sequenced:
        return constants.CHANGEOVER_LAGRANGIAN_FRACTION
    return (
        constants.LAGRANGIAN_FRACTION
        if is_relaxation_slow(state)
        else constants.SECONDARY_LAGRANGIAN_FRACTION
    )


def _build_plan_by_dive(state: SearchState, ascent: DualAscent) -> AnyPlan | None:
    is_set_up = run_lagrangian_dive(
        ascent, state.deadline.take_fraction(constants.LAGRANGIAN_DIVE_FRACTION)
    )
    formulation = ascent.formulation
    integer = np.flatnonzero(formulation.model.integer)
    y = np.searchsorted(integer, formulation.y)
    with state.method.load_formulation(formulation) as subproblem:
        subproblem.make_integer(np.arange(len(integer)))
        subproblem.fix(y.ravel(), is_set_up.ravel().astype(np.float64))
        result = subproblem.solve(state.deadline.take_fraction(constants.COMPLETION_FRACTION))
        if result.termination_status == "infeasible" and state.plan is None:
            # The setup times may cause the infeasibility, so unfix those setups.
            subproblem.make_integer(y[is_set_up])
            result = subproblem.solve(state.deadline.take_fraction(constants.COMPLETION_FRACTION))
        return subproblem.build_plan(result.solution) if result.solution else None


def _repair_lot_rules(state: SearchState, instance: Instance, plan: Plan) -> AnyPlan | None:
    deadline = state.deadline.take_fraction(constants.LOT_REPAIR_FRACTION)
    with state.method.load_formulation(state.formulation_without_cuts) as subproblem:
        return repair_lot_sizes(instance, plan, subproblem, deadline)


def _round_all_up(lp_values: FloatArray | None, setup_count: int) -> FloatArray:
    """Return the LP setup values rounded up, or all ones if the LP is unsolved."""
    if lp_values is None:
        return np.ones(setup_count)
    return (lp_values > STRICT_INTEGRALITY_TOLERANCE).astype(np.float64)
