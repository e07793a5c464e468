"""Plans as solvers write them: with numerical noise, or rounded to a file's printed digits."""

from dataclasses import replace
from typing import cast

import numpy as np

from harness.base import limits
from harness.base.arrays import BoolArray, FloatArray
from harness.base.errors import CheckError
from harness.mip.tolerances import COST_TOLERANCE, FEASIBILITY_TOLERANCE, ZERO_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import compute_gross_requirements
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.validation import compute_checked_cost, evaluate_plan
from harness.problems.problem import ModelChoice
lazy from harness.mip.printed_digits import estimate_rounding_errors, solve_within_bounds
lazy from harness.problems.lot_sizing.formulations.aggregated import Aggregated


def compute_noise_levels(instance: Instance) -> FloatArray:
    """Return the magnitude up to which a quantity counts as 0, as items x 1.

    Like the check's tolerance on the stock, it is relative to the item's smallest requirement.
    """
    requirements = compute_gross_requirements(instance)
    smallest = requirements.min(axis=1, where=requirements > 0, initial=np.inf, keepdims=True)
    return np.where(smallest < np.inf, FEASIBILITY_TOLERANCE * smallest, ZERO_TOLERANCE)


def remove_noise(instance: Instance, plan: Plan) -> None:
    """Round each quantity to 0, and each lost sale to the demand, if it is within noise of that.

    An array of the wrong shape is left for the check to report.
    """
    noise = compute_noise_levels(instance)
    demand = instance.demand
    for quantities in (plan.production, plan.machine_production, plan.lost_sales):
        if quantities is not None and quantities.shape[-2:] == demand.shape:
            is_noise = (np.abs(quantities) <= noise) & (quantities != 0)
            if quantities is plan.machine_production and plan.production.shape == demand.shape:
                removed = np.where(is_noise, quantities, 0.0).reshape(-1, *demand.shape).sum(axis=0)
                plan.production -= np.where(plan.production != 0, removed, 0.0)
            quantities[is_noise] = 0.0
    if plan.lost_sales is not None and plan.lost_sales.shape == demand.shape:
        np.copyto(plan.lost_sales, demand, where=np.abs(plan.lost_sales - demand) <= noise)


def compute_cost(instance: Instance, plan: Plan) -> float:
    """Return the plan's cost, or infinity if it fails the check."""
    try:
        return compute_checked_cost(instance, plan)
    except CheckError:
        return np.inf


def optimize_plan(
    instance: Instance,
    plan: Plan,
    *,
    choose_lost_sales: bool = False,
    required_setups: BoolArray | None = None,
) -> Plan:
    """Return the cheapest feasible plan with the lots of `plan`, or `plan` if none is better.

    If no plan has exactly these quantities, each may change within its printed digits.

    Args:
        instance: The instance.
        plan: A complete plan, whose other decisions are kept.
        choose_lost_sales: Whether the lost sales may change. Those of `plan` must then be the
            latest that its lots cannot meet.
        required_setups: Machines x items x periods. If given, all other setups and the
            carry-overs may change.
    """
    cost = compute_cost(instance, plan)
    has_trade_off = choose_lost_sales and _has_lost_sales_trade_off(instance)
    has_choices = has_trade_off or required_setups is not None
    if cost < np.inf and not has_choices:
        return plan
    quantities = _stack_quantities(
        instance, replace(plan, lost_sales=None) if choose_lost_sales else plan
    )
    if quantities is None:
        return plan

    attempts = [np.zeros(quantities.shape)] if has_choices else []
    if cost == np.inf and (errors := estimate_rounding_errors(quantities) * (quantities > 0)).any():
        attempts.append(errors)
    for errors in attempts:
        bounds = (quantities - errors, quantities + errors)
        solved = _solve(instance, plan, bounds, choose_lost_sales, required_setups)
        if solved is not None and compute_cost(instance, solved) < cost * (1 - COST_TOLERANCE):
            solved.cost = plan.cost
            return solved
    return plan


def _has_lost_sales_trade_off(instance: Instance) -> bool:
    """Return whether it can be cheaper to lose other sales than the latest unmet demand."""
    if instance.lost_sales_cost is None:
        return False
    varies = bool(np.ptp(instance.lost_sales_cost, axis=1).any())
    return varies or any(map(instance.has, ("backlog_cost", "safety_stock", "bill_of_materials")))


def _stack_quantities(instance: Instance, plan: Plan) -> FloatArray | None:
    """Return the lots by route, and below them the lost sales by item.

    Returns None if the plan is malformed, or its setups or lots violate a feature's rule.
    """
    shape = instance.demand.shape
    lost = np.zeros(shape) if plan.lost_sales is None else plan.lost_sales
    if not plan.production.shape == plan.setups.shape == lost.shape == shape:
        return None
    try:
        evaluation = evaluate_plan(instance, replace(plan, lost_sales=None))
        quantities = np.vstack((instance.plant.to_route_array(evaluation.production), lost))
    except CheckError:
        return None
    return quantities if ((quantities >= 0) & (quantities <= limits.MAX_MAGNITUDE)).all() else None


def _solve(
    instance: Instance,
    plan: Plan,
    bounds: tuple[FloatArray, FloatArray],
    choose_lost_sales: bool,
    required_setups: BoolArray | None,
) -> Plan | None:
    """Solve the aggregated formulation, with `bounds` on the stacked quantities."""
    plant = instance.plant
    route_count = len(plant.route_item)
    min_lots = bounds[0][:route_count]
    max_lots = bounds[1][:route_count]
    max_production = plant.to_machine_array(max_lots).sum(axis=0)
    formulation = Aggregated(instance, ModelChoice(big_m="remaining"), max_production)

    unit = formulation.builder.unit
    lower = np.zeros(len(unit))
    upper = np.full(len(unit), np.inf)
    lower[formulation.x] = min_lots
    upper[formulation.x] = max_lots
    if formulation.lost_sales is not None and not choose_lost_sales:
        columns = np.asarray(formulation.lost_sales.column)
        lower[columns] = bounds[0][route_count:]
        upper[columns] = bounds[1][route_count:]
    if required_setups is None:
        integer = formulation.model.integer
        lower[integer] = upper[integer] = formulation.get_integer_values(
            replace(plan, lost_sales=None)
        )
    else:
        lower[formulation.y] = max_lots > 0
        lower[formulation.setups] = plant.to_route_array(required_setups)
    return cast("Plan | None", solve_within_bounds(formulation, lower / unit, upper / unit))
