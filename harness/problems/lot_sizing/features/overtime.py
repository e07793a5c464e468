"""Capacity may be exceeded, at a cost per unit of time."""

import numpy as np

from harness.base.errors import InputError
from harness.mip.builder import Terms
from harness.mip.tolerances import RELATIVE_NOISE
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class Overtime(Feature):
    """For each limited resource k with an overtime cost, and each period t:

        load[k, t] - overtime[k, t] <= capacity[k, t]

    The overtime has no upper bound, and costs overtime_cost[k, t] a unit.
    """

    fields = [
        Quantity(
            "overtime_cost",
            "Per period, allows capacity to be exceeded at this cost per unit of time.",
            per="period",
        )
    ]
    breaks = frozenset({Property.FIXED_CAPACITY})
    example = {"capacity": 4, "overtime_cost": 2}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def validate(instance: InstanceData) -> None:
        if not len(instance.plant.limited):
            raise InputError("overtime_cost needs a capacity to exceed. Give one.", "overtime_cost")

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        plant = model.instance.plant
        periods = np.arange(model.instance.periods)
        for k in plant.limited:
            if np.isinf(plant.overtime_cost[k, 0]):
                continue
            overtime = model.builder.add_columns(
                plant.overtime_cost[k],
                unit=model.load.unit[k],
                name="overtime",
                subscripts=(k, periods),
            )
            model.load.overtime.append(Terms(model.resource_cells[k], overtime, -1.0))

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return len(instance.plant.limited) * instance.periods, 0

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        plant = instance.plant
        allowed = np.isfinite(plant.overtime_cost)
        overtime = evaluation.compute_overload(RELATIVE_NOISE)
        return float(plant.overtime_cost[allowed] @ overtime[allowed])
