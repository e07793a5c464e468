"""The lot-sizing problem type."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from harness.base.limits import is_extreme
from harness.mip.formulation import Formulation
from harness.mip.subproblem import Deadline
from harness.problems.audit import Audit
from harness.problems.lot_sizing.data.plan import Plan, parse_plan
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.data.ratios import compute_ratios
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS, LotSizingTraits
from harness.problems.lot_sizing.formulations.largest_lots import validate_big_m
from harness.problems.lot_sizing.infeasibility.proofs import find_infeasibility_proof
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.overview import build_overview
from harness.problems.lot_sizing.plans.stored_plan import decode_plan, encode_plan, restore_plan
from harness.problems.lot_sizing.stock_levels import get_dp_unsupported_reason
from harness.problems.problem import Columns, ModelChoice, Problem, Traits
lazy from harness.problems.lot_sizing.infeasibility.explanation import (
    explain_infeasibility,
    is_feasible,
)
lazy from harness.problems.lot_sizing.plans.listed_lots import Listing, complete_plan
lazy from harness.problems.lot_sizing.plans.rounding_errors import optimize_plan, remove_noise
lazy from harness.problems.lot_sizing.validation import audit_plan, compute_checked_cost


class LotSizingProblem(Problem):
    """The operations on a lot-sizing `Instance`."""

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.items = instance.items
        self.periods = instance.periods
        self.size = instance.size
        self.names = instance.names

    @cached_property
    def traits(self) -> Traits:
        """The instance's traits. Its features include the special cases that they report."""
        instance = self.instance
        features = instance.features
        for feature in instance.active_features:
            features += feature.find_special_cases(instance)

        groupings = ["period", "item"]
        if instance.has("machines") or instance.has("resources"):
            groupings.append("resource")
        if instance.has("bill_of_materials"):
            groupings.append("level")

        return LotSizingTraits(
            items=self.items,
            periods=self.periods,
            features=features,
            groupings=tuple(groupings),
            binary=not instance.has("lot_multiple"),
            dp_unsupported_reason=get_dp_unsupported_reason(instance),
        )

    def summarize(self) -> dict[str, Any]:
        """Return the shape, the ratios, and each value as one number, or None where it varies."""
        instance = self.instance
        scalars = {key: _to_scalar(value) for key, value in instance.values.items()}
        if instance.features:
            for resource in (*(instance.machines or ()), *(instance.resources or ())):
                # Where a resource has a value of its own, no single number holds for the instance.
                scalars |= dict.fromkeys(resource.values.keys() & scalars.keys())
        shape = {"periods": self.periods, "items": self.items}
        return {**shape, "sense": "min", **scalars, **compute_ratios(instance)}

    def build_overview(self) -> list[Columns]:
        return build_overview(self.instance)

    def find_extreme_keys(self) -> set[str]:
        keys = {key for key, value in self.instance.values.items() if _has_extreme_number(value)}
        return keys - {"demand"}

    def estimate_model_size(self, choice: ModelChoice) -> tuple[int, int]:
        if isinstance(choice.big_m, float):
            validate_big_m(self.instance, choice.big_m)
        return FORMULATIONS[str(choice.formulation)].estimate_size(self.instance)

    def build_formulation(self, choice: ModelChoice, *, strengthen: bool = False) -> Formulation:
        return FORMULATIONS[str(choice.formulation)](self.instance, choice)

    def truncate(self, end: int) -> LotSizingProblem:
        return LotSizingProblem(self.instance.truncate(end))

    def compute_cumulative_lead_time(self) -> int:
        lead_times = get_lead_times(self.instance)
        cumulative = lead_times.copy()
        bill = self.instance.bill_of_materials
        for parent, component, _ in bill.list_links() if bill else []:
            cumulative[component] = max(
                cumulative[component], cumulative[parent] + lead_times[component]
            )
        return int(cumulative.max())

    def compute_trivial_bound(self) -> float:
        return 0.0  # no cost is negative

    def parse_plan(self, returned: Any) -> Plan:
        """Convert a `Plan`, or the lots alone, which are then completed at the least cost."""
        instance = self.instance
        plan = parse_plan(returned)
        remove_noise(instance, plan)
        if not isinstance(returned, Plan) and plan.production.shape == instance.demand.shape:
            if instance.has_setup_state or instance.has("lost_sales_cost"):
                return complete_plan(instance, Listing.from_quantities(plan.production))
            plan.setups = plan.production > 0
        return optimize_plan(instance, plan)

    def _compute_checked_cost(self, plan: Plan) -> tuple[float, float]:
        cost = compute_checked_cost(self.instance, plan)
        return cost, cost  # no term is negative, so none cancel

    def audit_plan(self, plan: Plan) -> Audit:
        return audit_plan(self.instance, plan)

    def find_infeasibility_proof(self) -> str | None:
        return find_infeasibility_proof(self.instance)

    def is_feasible(self, deadline: Deadline) -> bool | None:
        return is_feasible(self.instance, deadline)

    def explain_infeasibility(self, deadline: Deadline) -> str | None:
        return explain_infeasibility(self.instance, deadline)

    def encode_plan(self, plan: Plan) -> dict[str, Any]:
        return encode_plan(self.instance, plan)

    def restore_plan(self, row: Mapping[str, Any]) -> Plan:
        return restore_plan(self.instance, row)

    @staticmethod
    def decode_plan(row: Mapping[str, Any]) -> Columns | None:
        return None if row.get("items") is None else decode_plan(row)


def _to_scalar(value: Any) -> float | None:
    """Return a constant as it is, the count of machines, resources or families, or else None."""
    if isinstance(value, float | bool):
        return value
    return len(value) if type(value) is tuple else None


def _has_extreme_number(value: Any) -> bool:
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple):
        return any(map(_has_extreme_number, value))
    return isinstance(value, float | np.ndarray) and bool(np.any(is_extreme(value)))
