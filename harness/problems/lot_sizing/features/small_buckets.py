"""A machine makes at most one item in a period. Any setup comes at the period's start."""

import numpy as np

from harness.base.arrays import find_true_indices
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.fields import Structure, parse_boolean
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class SmallBuckets(Feature):
    """For each machine and period t, the sum over the machine's routes r of y[r, t] <= 1."""

    fields = [
        Structure(
            "small_buckets",
            "Whether a machine makes at most one item in a period.",
            parse=parse_boolean,
        )
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS, Property.INDEPENDENT_SETUPS}
    )
    example = {"small_buckets": True}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        plant = model.instance.plant
        machine_of_lot = model.resource_cells[plant.route_machine]
        ones = np.ones((plant.machines, model.instance.periods))
        model.builder.add_rows([Terms(machine_of_lot, model.y)], ones)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return 0, instance.plant.machines * instance.periods

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        for m, t in find_true_indices(evaluation.ready.sum(axis=1) > 1):
            evaluation.add_violation(
                "small_buckets", "several items are set up", resource=m, period=t
            )
        return 0.0
