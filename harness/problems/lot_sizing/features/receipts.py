"""Scheduled receipts: open orders that arrive at the start of a period, at no cost."""

from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import allows_shortage
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation

# A special case, in which the receipts cannot be netted out of the demand.
RECEIPTS_AND_SHORTAGE = "receipts together with backlog or lost sales"


class Receipts(Feature):
    """For each item, with r[t] for its receipts:

        I[t-1] + x[t] + r[t] - I[t] = d[t]

    This changes only the right-hand sides of the stock balance.
    """

    fields = [
        Quantity(
            "receipts",
            "Scheduled receipts, which arrive at the start of a period at no cost.",
            off=0.0,
            also="scheduled receipt, expected receipt, open receipt, firm receipt, open purchase "
            "order, open po, purchase orders due, in transit, incoming, zugang, zugänge, "
            "offene bestellungen, recepciones programadas, recebimentos programados, "
            "réceptions prévues",
        )
    ]
    breaks = frozenset({Property.ZERO_INVENTORY_ORDERING, Property.NO_OTHER_INFLOW})
    example = {"receipts": [[0, 2, 0], [0, 4, 0]]}
    special_case_names = (RECEIPTS_AND_SHORTAGE,)

    @staticmethod
    def find_special_cases(instance: InstanceData) -> tuple[str, ...]:
        return (RECEIPTS_AND_SHORTAGE,) if allows_shortage(instance) else ()

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        bounds.other_supply += instance.get_array("receipts").sum(axis=1)

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        model.supply += model.instance.get_array("receipts")

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        evaluation.inflow = evaluation.inflow + instance.get_array("receipts")
