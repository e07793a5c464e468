"""Demand may go unmet, at a cost per unit."""

import numpy as np

from harness.base.errors import CheckError
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation

# A special case, in which it can be optimal to lose an early sale, and keep the stock for a later
# one.
STOCK_AND_VARYING_LOSS = "initial_stock together with a lost_sales_cost that varies over time"


class LostSales(Feature):
    """For each item, lost[t] is the demand that goes unmet, at lost_sales_cost[t] a unit:

        I[t-1] + x[t] + lost[t] - I[t] = d[t]
        0 <= lost[t] <= d[t]

    `lost` is items x periods.
    """

    fields = [
        Quantity(
            "lost_sales_cost",
            "Allows demand to go unmet, at this cost per unit.",
            also="lost sale cost, lost sales penalty",
        )
    ]
    breaks = frozenset({Property.NO_OTHER_INFLOW})
    example = {"lost_sales_cost": 5}
    special_case_names = (STOCK_AND_VARYING_LOSS,)
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def find_special_cases(instance: InstanceData) -> tuple[str, ...]:
        varies = np.ptp(instance.get_array("lost_sales_cost"), axis=1).any()
        return (STOCK_AND_VARYING_LOSS,) if varies and instance.initial_stock.any() else ()

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        cost = model.instance.get_array("lost_sales_cost")
        demand = model.instance.demand
        lost = model.builder.add_columns(cost, upper=demand, unit=model.unit, name="lost")
        model.lost_sales = Terms(model.cells, lost)
        model.balance.append(model.lost_sales)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return instance.size, 0

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        lost = plan.lost_sales
        demand = instance.demand
        if lost is None or not lost.any():
            return
        if lost.shape != demand.shape or not np.all((lost >= 0) & (lost <= demand)):
            raise CheckError("lost sales must lie between 0 and the demand of each item and period")
        evaluation.outflow = evaluation.outflow - lost

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        if plan.lost_sales is None or not plan.lost_sales.any():
            return 0.0
        return float((instance.get_array("lost_sales_cost") * plan.lost_sales).sum())
