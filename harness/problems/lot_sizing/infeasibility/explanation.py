"""The message that explains an infeasible instance: its cause, and possible remedies."""

from typing import Any

import numpy as np

from harness.base import limits
from harness.mip.subproblem import Deadline
from harness.problems.lot_sizing.data.plant import Resource
from harness.problems.lot_sizing.infeasibility.proofs import find_infeasibility_proof
from harness.problems.lot_sizing.infeasibility.remedies import has_plan, iter_remedies
from harness.problems.lot_sizing.instance import Instance

_MAX_LOTS = 200_000  # beyond which even building a model would take too long
_CAUSE_TIME_FRACTION = 0.5  # of the time


def remove_costs(instance: Instance) -> Instance:
    """Return the instance with all costs 0, so that every feasible plan is optimal."""
    values = _set_costs_to_zero(instance.values)
    for key in values.keys() & {"machines", "resources"}:
        resources: tuple[Resource, ...] = values[key]
        values[key] = tuple(
            entry._replace(values=_set_costs_to_zero(entry.values)) for entry in resources
        )
    if families := instance.families:
        values["families"] = tuple(
            entry._replace(setup_cost=0 * entry.setup_cost) for entry in families
        )
    return instance.replace(values)


def _set_costs_to_zero(values: Any) -> dict[str, Any]:
    return {key: 0 * value if key.endswith("_cost") else value for key, value in values.items()}


def relax_after(instance: Instance, last: int) -> Instance:
    """Return the instance without demand, safety stock or stock limits after period `last`."""
    is_later = np.arange(instance.periods) > last
    later = {"demand": 0.0, "safety_stock": 0.0}
    later |= {"max_stock": limits.MAX_MAGNITUDE, "storage_capacity": limits.MAX_MAGNITUDE}
    return instance.replace(
        {
            key: np.atleast_2d(np.where(is_later, value, instance.get_array(key)))
            for key, value in later.items()
            if instance.has(key)
        }
    )


def is_feasible(instance: Instance, deadline: Deadline) -> bool | None:
    """Return whether the instance is feasible, or None if that is undecided at `deadline`."""
    if find_infeasibility_proof(instance):
        return False
    return None if _is_too_large(instance) else has_plan(remove_costs(instance), deadline)


def explain_infeasibility(instance: Instance, deadline: Deadline) -> str | None:
    """Return the earliest cause of infeasibility, and the changes that restore feasibility."""
    cause = find_infeasibility_proof(instance)
    if _is_too_large(instance):
        return cause
    costless = remove_costs(instance)
    cause = cause or _find_cause_by_bisection(
        costless, deadline.take_fraction(_CAUSE_TIME_FRACTION)
    )

    changes = [remedy.text for remedy in iter_remedies(costless, deadline)]
    if changes:
        which = "This gives" if len(changes) == 1 else "Any one of these gives"
        advice = "\n".join([f"{which} a plan:", *(f"- {change}" for change in changes)])
    elif deadline.seconds_left:
        advice = "Neither more capacity, more stock nor backlog gives a plan by itself."
    else:
        advice = "No change that gives a plan was found in time. A time_limit allows more."
    return f"{cause}. {advice}" if cause else advice


def _is_too_large(instance: Instance) -> bool:
    return len(instance.plant.route_item) * instance.periods > _MAX_LOTS


def _find_cause_by_bisection(costless: Instance, deadline: Deadline) -> str | None:
    """Find the first infeasible period by bisection, and describe what it lacks."""
    last_feasible = -1
    first_infeasible = costless.periods - 1
    while first_infeasible - last_feasible > 1:
        middle = (last_feasible + first_infeasible) // 2
        is_solvable = has_plan(relax_after(costless, middle), deadline)
        if is_solvable is None:
            return None
        if is_solvable:
            last_feasible = middle
        else:
            first_infeasible = middle

    cause = f"no plan gets through {costless.format_period(first_infeasible)}"
    remedy = next(iter_remedies(relax_after(costless, first_infeasible), deadline), None)
    return f"{cause} without {remedy.text}" if remedy and remedy.amounts is not None else cause
