"""The independent plan check. It uses only the instance's data, and no code of any engine."""

import re

import numpy as np

from harness.base.arrays import BoolArray, find_first_true, find_true_indices
from harness.base.compiled import (
    BoolArray2D,
    FloatArray1D,
    FloatArray2D,
    FloatArray2DOut,
    IntArray1D,
    kernel,
)
from harness.base.errors import CheckError
from harness.base.identity import round_float_error
from harness.mip.tolerances import FEASIBILITY_TOLERANCE, LONG_SUM_ERROR
from harness.problems.audit import Audit, Violation
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.features.machines import Machines
from harness.problems.lot_sizing.instance import Instance


def evaluate_plan(
    instance: Instance, plan: Plan, violations: list[Violation] | None = None
) -> PlanEvaluation:
    """Compute a plan's flows and times under the instance's features.

    A violation is appended to `violations`, or raises CheckError if that is None.
    """
    evaluation = PlanEvaluation(instance, plan, violations)
    for feature in instance.active_features:
        feature.record_flows(evaluation, instance, plan)
    return evaluation


def compute_checked_cost(instance: Instance, plan: Plan) -> float:
    """Check a plan, set its `stock`, and return its cost.

    The features first record their flows. Then each item's stock is computed, and finally the
    features check their constraints and add their costs.

    Raises:
        CheckError: At the first violation, which it names.
    """
    evaluation = _validate_and_evaluate(instance, plan, violations=None)
    cost = _check_basic_model(instance, plan, evaluation)
    for feature in instance.active_features:
        cost += feature.check_plan(evaluation, instance, plan)
    return cost


def audit_plan(instance: Instance, plan: Plan) -> Audit:
    """Check a plan as `compute_checked_cost` does, but collect all violations.

    A feature's part of the cost is listed under the feature's name in words, and is omitted if it
    is 0.
    """
    violations: list[Violation] = []
    evaluation = _validate_and_evaluate(instance, plan, violations)
    total = _check_basic_model(instance, plan, evaluation)
    assert plan.stock is not None
    costs: dict[str, float] = {
        "setup": (instance.plant.setup_cost * evaluation.setups).sum(),
        "production": (instance.plant.unit_cost * evaluation.production).sum(),
        "holding": (instance.holding_cost * np.maximum(plan.stock, 0)).sum(),
    }
    for feature in instance.active_features:
        cost = feature.check_plan(evaluation, instance, plan)
        total += cost
        if cost and feature is not Machines:  # whose costs are the setups and the production
            name_in_words = re.sub(r"\B([A-Z])", r" \1", feature.__name__).lower()
            costs[name_in_words] = cost
    costs["total"] = total
    return Audit({kind: round_float_error(float(cost)) for kind, cost in costs.items()}, violations)


def _validate_and_evaluate(
    instance: Instance, plan: Plan, violations: list[Violation] | None
) -> PlanEvaluation:
    shape = (instance.items, instance.periods)
    if plan.production.shape != shape or plan.setups.shape != shape:
        raise CheckError(f"the plan has shape {plan.production.shape}, and the instance {shape}")
    if plan.lost_sales is not None and plan.lost_sales.any() and instance.lost_sales_cost is None:
        raise CheckError("the plan loses sales, but the instance has no lost_sales_cost")
    if plan.machine_production is not None and not instance.machines:
        plan.machine_production = plan.machine_setups = None  # only `Machines` checks these
    return evaluate_plan(instance, plan, violations)


def _check_basic_model(instance: Instance, plan: Plan, evaluation: PlanEvaluation) -> float:
    """Set the plan's stock, check the constraints of the basic model, and return its costs."""
    ready = plan.setups if evaluation.carried_in is None else evaluation.ready.any(axis=0)
    plan.stock = np.empty(plan.production.shape)
    cost, has_violation = _compute_stock_and_cost(
        evaluation.inflow,
        evaluation.outflow,
        evaluation.typical_outflow,
        evaluation.setup_cost,
        instance.holding_cost,
        evaluation.unit_cost,
        instance.initial_stock,
        evaluation.backlog_periods,
        plan.setups,
        ready,
        plan.production,
        plan.stock,
    )
    if has_violation:
        _report_violations(plan, ready, evaluation)
    return cost


def _report_violations(plan: Plan, ready: BoolArray, evaluation: PlanEvaluation) -> None:
    """Add the violations of the basic model to `evaluation`, with their locations."""
    assert plan.stock is not None
    if position := find_first_true(~((plan.production >= 0) & (plan.production < np.inf))):
        location = "item {} in period {}".format(*(index + 1 for index in position))
        raise CheckError(f"production is negative or not a number for {location}")
    for i, t in find_true_indices((plan.production > 0) & ~ready):
        evaluation.add_violation("setup", "there is production without a setup", item=i, period=t)

    allows_backlog = np.arange(plan.stock.shape[1]) < evaluation.backlog_periods[:, None]
    for i, t in find_true_indices((plan.stock < 0) & ~allows_backlog):
        evaluation.add_violation(
            "demand", "demand is not met", item=i, period=t, amount=-plan.stock[i, t]
        )


@kernel
def _compute_stock_and_cost(
    inflow: FloatArray2D,
    outflow: FloatArray2D,
    demand: FloatArray2D,
    setup_cost: FloatArray2D,
    holding_cost: FloatArray2D,
    unit_cost: FloatArray2D,
    initial_stock: FloatArray1D,
    backlog_periods: IntArray1D,
    setups: BoolArray2D,
    ready: BoolArray2D,
    production: FloatArray2D,
    stock: FloatArray2DOut,
) -> tuple[float, bool]:
    """Compute each item's stock over the periods, and the cost of the basic model.

        I[t] = I[t-1] + inflow[t] - outflow[t]
        cost = sum of setup_cost[t] setups[t] + unit_cost[t] x[t] + holding_cost[t] max(I[t], 0)

    The matrices are items x periods, and `stock` is filled with I. `demand` only sets the tolerance
    within which a stock counts as 0. I[t] may be negative only while t < backlog_periods.

    Returns:
        The cost, and whether any lot or any stock violates a constraint.
    """
    items, periods = demand.shape
    cost = 0.0
    has_violation = False
    for i in range(items):
        smallest = np.inf
        for t in range(periods):
            if 0 < demand[i, t] < smallest:
                smallest = demand[i, t]
        # The tolerance is relative to the smallest demand, so that no demand can go unmet within
        # it.
        tolerance = FEASIBILITY_TOLERANCE * smallest if smallest < np.inf else 0.0

        level = initial_stock[i]
        for t in range(periods):
            quantity = production[i, t]
            if not 0 <= quantity < np.inf or (quantity > 0 and not ready[i, t]):
                has_violation = True
            tolerance += LONG_SUM_ERROR * demand[i, t]
            level += inflow[i, t] - outflow[i, t]
            if level < -tolerance and t >= backlog_periods[i]:
                has_violation = True
            stock[i, t] = 0.0 if abs(level) <= tolerance else level
            cost += setup_cost[i, t] * setups[i, t] + unit_cost[i, t] * quantity
            cost += holding_cost[i, t] * max(stock[i, t], 0.0)
    return cost, has_violation
