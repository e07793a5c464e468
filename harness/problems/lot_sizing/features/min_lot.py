"""Minimum lot sizes: each lot is either 0 or at least a given quantity.

Where setups carry over, this applies to each campaign: the production from one setup
until the machine changes to another item. The minimum is that of the period in which the campaign
starts.
"""

import numpy as np

from harness.base.arrays import find_true_indices
from harness.mip.builder import Terms
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.features.campaigns import CampaignRows, find_campaigns
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class MinLot(Feature):
    """For each lot, x >= min_lot y. With a setup state, the rows are those of `CampaignRows`."""

    fields = [
        Quantity(
            "min_lot",
            "The minimum size of a nonzero lot on a machine. Where setups carry over, it applies "
            "to a whole campaign.",
            off=0.0,
            also="minimum lot, min lot size, minimum lot size, lot size min, min batch, minimum "
            "batch, min batch size, minimum batch size, moq, min order, minimum order, min "
            "order quantity, minimum order quantity, mindestlosgröße, mindestbestellmenge, "
            "lote mínimo, lot minimum",
        )
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.NO_SURPLUS, Property.INDEPENDENT_SETUPS}
    )
    example = {"min_lot": [[5], [3]]}

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        largest = instance.get_array("min_lot").max(axis=1)
        bounds.round_lots_up_by(largest, instance.plant.machines, instance.has_setup_state)

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        if model.instance.has_setup_state:
            CampaignRows(model)
            return
        item = model.instance.plant.route_item
        min_lot = model.instance.get_array("min_lot")[item]
        terms = [Terms(model.lots, model.y, min_lot), model.production.negate()]
        model.builder.add_rows(terms, np.zeros(min_lot.shape), unit=model.unit[item])

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        lots = len(instance.plant.route_item) * instance.periods
        return (4 * lots, 12 * lots) if instance.has_setup_state else (0, lots)

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        min_lot = instance.get_array("min_lot")
        if not instance.has_setup_state:
            production = evaluation.production
            for m, i, t in find_true_indices(
                (production > 0) & (production < min_lot * (1 - FEASIBILITY_TOLERANCE))
            ):
                deficit = min_lot[i, t] - production[m, i, t]
                message = "a lot is below min_lot"
                evaluation.add_violation(
                    "min_lot", message, item=i, resource=m, period=t, amount=deficit
                )
            return 0.0

        plant = instance.plant
        for m, i in zip(plant.route_machine.tolist(), plant.route_item.tolist(), strict=True):
            for campaign in find_campaigns(evaluation, m, i, min_lot[i]):
                if campaign.deficit:
                    message = "a campaign is below min_lot"
                    evaluation.add_violation(
                        "min_lot",
                        message,
                        item=i,
                        resource=m,
                        period=campaign.start,
                        amount=campaign.deficit,
                    )
        return 0.0
