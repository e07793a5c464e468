"""Safety stocks: a lower bound on the end-of-period stock, either hard or with a penalty."""

import numpy as np

from harness.base.arrays import FloatArray, find_true_indices
from harness.mip.builder import Terms
from harness.mip.tolerances import FEASIBILITY_TOLERANCE, LONG_SUM_ERROR
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import allows_shortage
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation

# A special case, in which the safety stock cannot be netted out of the demand.
SAFETY_STOCK_AND_SHORTAGE = "safety_stock together with backlog or lost sales"


class SafetyStock(Feature):
    """For each item and period with a safety stock s[t] above 0:

        I[t] - B[t] + short[t] >= s[t]

    `short` costs safety_stock_cost[t] a unit, and is there only if that is given.
    """

    fields = [
        Quantity(
            "safety_stock",
            "The lower bound on the stock at the end of a period, net of backlog. 0 sets none.",
            off=0.0,
            also="safety stock level, safety inventory, buffer stock, minimum stock, min stock, "
            "minimum inventory, min inventory, sicherheitsbestand, mindestbestand, stock de "
            "sécurité, stock de seguridad, inventario de seguridad, estoque de segurança, "
            "veiligheidsvoorraad",
        ),
        Quantity(
            "safety_stock_cost",
            "Allows a shortfall below safety_stock, at this cost per unit and period.",
            also="safety stock penalty, safety stock shortfall cost",
        ),
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.NO_SURPLUS, Property.UNCONSTRAINED_STOCK}
    )
    example = {"safety_stock": [[2, 0, 1], [1, 1, 1]]}
    special_case_names = (SAFETY_STOCK_AND_SHORTAGE,)

    @staticmethod
    def find_special_cases(instance: InstanceData) -> tuple[str, ...]:
        return (SAFETY_STOCK_AND_SHORTAGE,) if allows_shortage(instance) else ()

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        safety_stock = _get_safety_stock(instance)
        bounds.surplus += np.maximum.accumulate(safety_stock[:, ::-1], axis=1)[:, ::-1]
        # A decrease in the safety stock releases stock, which can then be consumed.
        bounds.other_supply += (safety_stock[:, :-1] - safety_stock[:, 1:]).clip(min=0).sum(axis=1)

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        instance = model.instance
        safety_stock = _get_safety_stock(instance)
        has_safety_stock = safety_stock > 0
        terms = [Terms(model.cells, model.stock, -1.0)]
        if model.backlog is not None:
            terms.append(model.backlog)
        if instance.safety_stock_cost is not None:
            short = model.builder.add_columns(
                instance.safety_stock_cost, unit=model.unit, name="shortfall"
            )
            terms.append(Terms(model.cells, short, -1.0))

        # The usable stock always covers the safety stock, so the excess stock is irrelevant here.
        unit = np.broadcast_to(model.unit, safety_stock.shape)[has_safety_stock]
        terms = [block.select_rows(has_safety_stock) for block in terms]
        model.builder.add_rows(terms, -safety_stock[has_safety_stock], unit=unit)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return instance.size * instance.has("safety_stock_cost"), instance.size

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        assert plan.stock is not None
        if instance.safety_stock is None:
            return 0.0
        safety_stock = instance.safety_stock
        shortfall = safety_stock - plan.stock
        # The tolerance is relative to the smallest demand or safety stock, so neither can be
        # missed.
        outflow = np.where(evaluation.typical_outflow > 0, evaluation.typical_outflow, np.inf)
        smallest = np.minimum(outflow.min(axis=1, keepdims=True), safety_stock)
        tolerance = FEASIBILITY_TOLERANCE * smallest + LONG_SUM_ERROR * (
            safety_stock + evaluation.typical_outflow.cumsum(axis=1)
        )
        is_short = (safety_stock > 0) & (shortfall > tolerance)
        if instance.safety_stock_cost is not None:
            return float(instance.safety_stock_cost[is_short] @ shortfall[is_short])

        for i, t in find_true_indices(is_short):
            message = "the stock is below safety_stock"
            evaluation.add_violation(
                "safety_stock", message, item=i, period=t, amount=shortfall[i, t]
            )
        return 0.0


def _get_safety_stock(instance: InstanceData) -> FloatArray:
    """Return the safety stock, or zeros if only `safety_stock_cost` is set, as in a sweep."""
    safety_stock = instance.safety_stock
    return np.zeros(instance.demand.shape) if safety_stock is None else safety_stock
