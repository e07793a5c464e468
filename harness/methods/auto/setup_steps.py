"""The steps of `auto` that choose all setups first, and then the lot sizes."""

from contextlib import suppress
from typing import cast

import numpy as np

from harness.base.errors import CheckError
from harness.methods.annealing.backward_schedule import (
    BackwardScheduler,
    supports_backward_scheduling,
)
from harness.methods.annealing.backward_search import anneal_setups, supports_setup_annealing
from harness.methods.auto import constants
from harness.methods.auto.search_state import SearchState
from harness.methods.column_generation.price_and_fix import finish_search, start_search
from harness.methods.outcome import Outcome
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan, build_machine_plan
from harness.problems.lot_sizing.data.quantities import (
    allows_shortage,
    compute_net_demand,
    get_lead_times,
)
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import Instance


def open_all_setups(state: SearchState) -> Plan | None:
    """Return a checked plan that may use every setup, or None if the LP for that has no plan.

    Backward scheduling is tried first, since the LP of a large instance takes seconds.
    """
    instance: Instance = state.problem.instance
    if supports_backward_scheduling(instance):
        scheduler = BackwardScheduler(instance)
        scheduled = scheduler.build_plan(scheduler.create_decisions())
        with suppress(CheckError):
            scheduled.cost = state.problem.check_plan(scheduled)
            return scheduled
    if has_changeovers(instance) or instance.has("lot_multiple"):
        return None  # the setups leave integer decisions open
    if _is_overloaded_by_all_setups(instance):
        return None

    arrives = np.arange(instance.periods) + get_lead_times(instance)[:, None] < instance.periods
    is_set_up = instance.plant.uses[: instance.plant.machines, :, None] & arrives
    plan = _optimize_lot_sizes(state, build_machine_plan(is_set_up.astype(np.float64), None))
    if plan:
        state.problem.check_plan(plan)
    return plan


def _is_overloaded_by_all_setups(instance: Instance) -> bool:
    """Return whether setups and net demand surely exceed a cumulative capacity without overtime.

    The machines are pooled, and each unit takes the item's least time on any of them.
    """
    plant = instance.plant
    is_hard = np.isinf(plant.overtime_cost)
    available = np.where(is_hard, plant.capacity - plant.setup_time.sum(axis=1), np.inf)
    unit_time = plant.unit_time.min(axis=2)
    machines = slice(plant.machines)
    pooled_time = unit_time[machines].min(axis=0, initial=np.inf, where=plant.uses[machines])
    unit_time = np.vstack([pooled_time, unit_time[plant.machines :]])
    available = np.vstack([available[machines].sum(axis=0), available[plant.machines :]])
    work = 0.0 if allows_shortage(instance) else unit_time @ compute_net_demand(instance)
    return bool(((available - work * (1 - FEASIBILITY_TOLERANCE)).cumsum(axis=1) < 0).any())


def find_annealed_plan(state: SearchState, start: Plan | None, time_fraction: float) -> Plan | None:
    """Anneal the setups, and return their plan with optimal lot sizes, or None if there is none."""
    deadline = state.deadline.take_fraction(time_fraction)
    return _optimize_lot_sizes(
        state, anneal_setups(state.problem.instance, start, deadline, state.rng)
    )


def _optimize_lot_sizes(state: SearchState, plan: Plan) -> Plan | None:
    """Return the best plan with the setups of `plan`, by one LP, or None if there is none."""
    with state.method.load_formulation(state.smallest_formulation) as subproblem:
        values = subproblem.get_integer_values(plan)
        subproblem.fix(np.arange(len(values)), values)
        solution = subproblem.solve(state.deadline.first_solution_deadline).solution
        return cast(Plan, subproblem.build_plan(solution)) if solution else None


def price_and_anneal(state: SearchState) -> Outcome:
    """Run price-and-fix. If a small instance's plan stays poor, continue from an annealed one."""
    instance: Instance = state.problem.instance
    search = start_search(state.problem, state.method, state.deadline)
    is_small = instance.size <= constants.MAX_CELLS_FOR_CUTS
    if search and is_small and supports_setup_annealing(instance):
        search.run_and_record(
            state.deadline.take_fraction(constants.PRICING_TRIAL_FRACTION), state.incumbents
        )
        is_good = search.cost <= search.bound * (1 + constants.MIN_GAP_FOR_RESTART)
        if not (search.has_ended or (search.is_feasible and is_good)):
            plan = find_annealed_plan(state, None, constants.RESTART_ANNEALING_FRACTION)
            if plan and (not search.is_feasible or cast(float, plan.cost) < search.cost):
                search.replace_lots(np.arange(instance.items), plan.production)
    return finish_search(search, state.deadline, state.incumbents)
