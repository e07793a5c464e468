"""Demand may be met late, at a cost per unit and period.

Only end items may be late, since a parent cannot be made from backlogged components.
No backlog remains after the last period, unless `final_backlog` allows it.
"""

import numpy as np

from harness.base.errors import InputError
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.fields import Quantity, Structure, parse_boolean
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class Backlog(Feature):
    """For each end item, B[t] >= 0 is the backlog after period t, at backlog_cost[t] a unit:

        I[t-1] - B[t-1] + x[t] - I[t] + B[t] = d[t]

    B is end items x periods, and has no column for the last period unless `final_backlog` is set.
    """

    fields = [
        Quantity(
            "backlog_cost",
            "Allows late delivery, at this cost per unit and period.",
            also="backorder cost, backordering cost, backlogging cost",
        ),
        Structure(
            "final_backlog",
            "Whether backlog may remain after the last period.",
            parse=parse_boolean,
        ),
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.NO_OTHER_INFLOW, Property.NO_OTHER_OUTFLOW}
    )
    example = {"backlog_cost": 2}

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        bounds.allows_backlog = True

    @staticmethod
    def validate(instance: InstanceData) -> None:
        if instance.backlog_cost is None:
            raise InputError("final_backlog needs a backlog_cost. Give one.", "final_backlog")

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        instance = model.instance
        end_items = np.flatnonzero(model.level == 0)
        cells = model.cells[end_items]
        backlog_periods = instance.periods if instance.final_backlog else instance.periods - 1
        cost = instance.get_array("backlog_cost")[end_items, :backlog_periods]
        subscripts = (end_items[:, None], np.arange(backlog_periods))
        backlog = model.builder.add_columns(
            cost, unit=model.unit[end_items], name="backlog", subscripts=subscripts
        )

        model.backlog = Terms(cells[:, :backlog_periods], backlog)
        previous_backlog = Terms(cells[:, 1:], backlog[:, : instance.periods - 1])
        model.balance += [model.backlog, previous_backlog.negate()]

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return instance.size, 0

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        periods = instance.periods
        evaluation.backlog_periods[:] = periods if instance.final_backlog else periods - 1
        if instance.bill_of_materials:
            evaluation.backlog_periods[instance.bill_of_materials.component] = 0

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        assert plan.stock is not None
        backlog = np.maximum(-plan.stock, 0)
        return float((instance.get_array("backlog_cost") * backlog).sum())
