"""Repair of a plan that violates minimum lot sizes or lot multiples."""

import numpy as np

from harness.base.arrays import BoolArray
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.subproblem import EVERY_GROUP, AnyPlan, Deadline
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import LOT_RULE_KEYS

# The radii, in periods around an undersized lot, within which successive attempts unfix setups.
_RADII = (1, 2, 4)
_ATTEMPT_TIME_FRACTION = 0.3  # an attempt without a solution by then continues until it has one


def repair_lot_sizes(
    instance: Instance, plan: Plan, subproblem: MipSubproblem, deadline: Deadline
) -> AnyPlan | None:
    """Fix the plan's setups, except around undersized lots, and re-optimise the rest.

    Returns:
        A plan that satisfies the lot rules, or None if the neighbourhood yields none.
    """
    values = subproblem.get_integer_values(plan)
    variables = np.arange(len(values))
    item = subproblem.groups["item"]
    period = subproblem.groups["period"]
    is_general_integer = subproblem.model.upper[subproblem.model.integer] > 1

    for radius in _RADII:
        is_near = _mark_near_small_lots(instance, plan, radius)
        is_shared_in_period = (item == EVERY_GROUP) & is_near[:, period].any(axis=0)
        is_free = (
            is_general_integer
            | is_shared_in_period
            | ((item != EVERY_GROUP) & is_near[item, period])
        )
        subproblem.make_integer(variables)
        subproblem.fix(variables[~is_free], values[~is_free])
        result = subproblem.solve(
            deadline.take_fraction(_ATTEMPT_TIME_FRACTION), first_solution_deadline=deadline
        )
        if result.solution:
            return subproblem.build_plan(result.solution)
        if result.termination_status != "infeasible":
            break
    return None


def _mark_near_small_lots(instance: Instance, plan: Plan, radius: int) -> BoolArray:
    """Return, as items x periods, whether an undersized lot is within `radius` periods."""
    min_size = np.zeros(plan.production.shape)
    for key in LOT_RULE_KEYS.intersection(instance.features):
        min_size = np.maximum(min_size, instance.get_array(key))
    is_small = (plan.production > 0) & (plan.production < min_size)

    is_near: BoolArray = is_small.copy()
    for shift in range(1, radius + 1):
        is_near[:, shift:] |= is_small[:, :-shift]
        is_near[:, :-shift] |= is_small[:, shift:]
    return is_near
