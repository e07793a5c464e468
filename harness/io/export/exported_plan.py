"""Plans for export: rounded to short decimals, and tabulated so that they can be read back."""

import json
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from harness.base.errors import CheckError
from harness.base.noise import round_solver_noise
from harness.mip.tolerances import RESOLVE_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.plans.stored_plan import list_family_setups, list_lots
from harness.problems.problem import Columns, Problem
lazy from harness.problems.lot_sizing.instance import Instance
lazy from harness.problems.lot_sizing.validation import evaluate_plan


def round_plan(problem: Problem, plan: Any) -> Any:
    """Return a checked plan without solver noise, or unchanged if rounding would fail the check."""
    if problem.is_user_model:
        rounded = replace(plan, values=round_solver_noise(plan.values))
    else:
        rounded = _round_quantities(problem.instance, plan)
    try:
        cost = problem.check_plan(rounded)
    except CheckError:
        return plan
    is_same_cost = np.isclose(cost, plan.cost or 0.0, rtol=RESOLVE_TOLERANCE, atol=0)
    return rounded if is_same_cost or problem.is_user_model else plan


def _round_quantities(instance: Instance, plan: Plan) -> Plan:
    rounded = replace(plan, production=round_solver_noise(plan.production), cost=None)
    if plan.machine_production is not None:
        rounded.machine_production = round_solver_noise(plan.machine_production)
        rounded.production = round_solver_noise(rounded.machine_production.sum(axis=0))
    if plan.lost_sales is not None:
        rounded.lost_sales = np.minimum(round_solver_noise(plan.lost_sales), instance.demand)
    return rounded


def build_export_table(problem: Problem, plan: Any) -> Columns:
    """Return the plan's table, with details that one row per item and period cannot hold.

    Each detail column holds JSON, and is present only if the plan needs it.
    """
    columns = problem.tabulate_plan(plan)
    if problem.is_user_model:
        return columns
    instance: Instance = problem.instance
    flow = np.maximum(plan.production, instance.demand).max(axis=1).repeat(instance.periods)
    columns["stock"] = round_solver_noise(columns["stock"], flow).tolist()
    if instance.receipts is not None:
        columns["receipts"] = instance.receipts.ravel().tolist()

    details = {
        "machine_lots": _find_split_lots(instance, plan),
        "family_setups": _find_idle_family_setups(instance, plan),
    }
    for name, by_row in details.items():
        if by_row:
            rows = map(by_row.get, range(instance.size))
            columns[name] = [
                records and json.dumps(records, ensure_ascii=False) for records in rows
            ]
    return columns


def _find_split_lots(instance: Instance, plan: Plan) -> dict[int, list[dict[str, Any]]]:
    """Return, by table row, the lots of an item produced on several machines in one period."""
    by_row = defaultdict(list)
    for lot in (
        list_lots(instance, plan, evaluate_plan(instance, plan))
        if instance.plant.has_alternative_machines
        else ()
    ):
        row = (lot.item - 1) * instance.periods + lot.period - 1
        record = lot._asdict()
        del record["item"], record["period"]
        by_row[row].append(record)
    return {row: lots for row, lots in by_row.items() if len(lots) > 1}


def _find_idle_family_setups(instance: Instance, plan: Plan) -> dict[int, list[dict[str, Any]]]:
    """Return the family setups without a setup of any member, keyed by the first item's rows."""
    if not instance.families:
        return {}
    needed = replace(plan, family_setups=None)
    evaluate_plan(instance, needed)  # which fills in the setups that are needed
    assert plan.family_setups is not None
    assert needed.family_setups is not None
    idle = replace(plan, family_setups=plan.family_setups & ~needed.family_setups)
    by_row = defaultdict(list)
    for record in list_family_setups(instance, idle):
        by_row[record.pop("period") - 1].append(record)
    return by_row
