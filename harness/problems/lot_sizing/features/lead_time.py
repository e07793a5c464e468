"""Lead times: a lot enters the stock some periods after production, with no holding cost before."""

import numpy as np

from harness.base.arrays import find_true_indices
from harness.base.errors import InputError
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class LeadTime(Feature):
    """For each item with the lead time L, over T periods:

        I[t-1] + x[t-L] - I[t] = d[t]
        x[t] <= 0     wherever t + L > T

    So no lot may arrive after the last period.
    """

    fields = [
        Quantity(
            "lead_time",
            "Per item, the integer number of periods from producing a lot until it is in stock.",
            per="item",
            off=0.0,
            also="vorlaufzeit",
        )
    ]
    breaks = frozenset({Property.NO_OTHER_INFLOW, Property.NO_OTHER_OUTFLOW})
    example = {"lead_time": [1, 0]}

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        bounds.lead_time = get_lead_times(instance)

    @staticmethod
    def validate(instance: InstanceData) -> None:
        if (instance.get_array("lead_time") % 1).any():
            raise InputError("lead_time counts whole periods. Round it.", "lead_time")

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        instance = model.instance
        item = instance.plant.route_item
        arrival = np.arange(instance.periods) + get_lead_times(instance)[item, None]  # of each lot

        # The balance has x[t] already, so each lot is taken out again and put in where it arrives.
        route, period = np.nonzero(arrival < instance.periods)
        arrival_cells = model.cells[item[route], arrival[route, period]]
        model.balance += [
            Terms(model.cells[item], model.x, -1.0),
            Terms(arrival_cells, model.x[route, period]),
        ]

        too_late = model.x[arrival >= instance.periods]
        rows = np.arange(len(too_late))
        model.builder.add_rows([Terms(rows, too_late)], np.zeros(len(rows)))

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return 0, int(get_lead_times(instance)[instance.plant.route_item].sum())

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        evaluation.inflow = np.zeros(plan.production.shape)
        for item, lead_time in enumerate(instance.get_array("lead_time").tolist()):
            in_time = max(instance.periods - int(lead_time), 0)  # periods whose lots still arrive
            for (late,) in find_true_indices(plan.production[item, in_time:] != 0):
                message = "a lot would arrive after the last period"
                evaluation.add_violation("lead_time", message, item=item, period=in_time + late)
            evaluation.inflow[item, instance.periods - in_time :] = plan.production[item, :in_time]
