"""Limits on the stock at the end of a period: of each item, and of all items together."""

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, find_true_indices
from harness.mip.builder import Terms, choose_row_units
from harness.mip.tolerances import LIMIT_TOLERANCE, SHORT_SUM_ERROR
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import NON_BINDING_FACTOR, LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class StockLimits(Feature):
    """For each period t:

        I[i, t] <= max_stock[i, t]     for each item i
        the sum over i of I[i, t] <= storage_capacity[t]

    The excess stock, which is not in the model, is subtracted from the right-hand sides. A
    non-binding limit has no row.
    """

    fields = [
        Quantity(
            "max_stock",
            "The upper bound on an item's stock at the end of a period.",
            also="maximum stock, max inventory, maximum inventory",
        ),
        Quantity(
            "storage_capacity",
            "Per period, the upper bound on the total stock of all items.",
            per="period",
            also="warehouse capacity, lagerkapazität",
        ),
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS, Property.UNCONSTRAINED_STOCK}
    )
    example = {"max_stock": [[4], [9]], "storage_capacity": 10}

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        if instance.max_stock is not None:
            bounds.stock_limit = instance.max_stock.min(axis=1)
        if instance.storage_capacity is not None:
            bounds.shared_stock_limit = float(instance.storage_capacity.min())

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        instance = model.instance
        non_binding = NON_BINDING_FACTOR * model.compute_max_stock()

        if instance.max_stock is not None:
            residual_capacity = instance.max_stock - model.excess_stock[:, None]
            binds = residual_capacity <= non_binding[:, None]
            unit = np.broadcast_to(model.unit, residual_capacity.shape)
            _add_limits(model, Terms(model.cells, model.stock), residual_capacity, binds, unit)

        if instance.storage_capacity is not None:
            residual_capacity = instance.storage_capacity - model.excess_stock.sum()
            binds = residual_capacity <= non_binding.sum()
            sizes = np.where(residual_capacity > 0, residual_capacity, model.unit.min())
            unit = choose_row_units(np.where(binds, sizes, np.inf), residual_capacity)
            _add_limits(model, Terms(model.cells[0], model.stock), residual_capacity, binds, unit)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        return 0, instance.size + instance.periods

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        assert plan.stock is not None
        stock = np.maximum(plan.stock, 0)
        # Only flows carry solver noise, so the tolerance is relative to them, not to the stock.
        total_flow = np.maximum(evaluation.inflow, evaluation.typical_outflow).sum(
            axis=1, keepdims=True
        )
        tolerance = LIMIT_TOLERANCE * total_flow + SHORT_SUM_ERROR * stock
        min_stock = stock - tolerance

        if (max_stock := instance.max_stock) is not None:
            for i, t in find_true_indices(min_stock > max_stock):
                excess = stock[i, t] - max_stock[i, t]
                message = "the stock is above max_stock"
                evaluation.add_violation("max_stock", message, item=i, period=t, amount=excess)

        if (capacity := instance.storage_capacity) is not None:
            for (t,) in find_true_indices(min_stock.sum(axis=0) > capacity):
                excess = stock[:, t].sum() - capacity[t]
                message = "the stock is above storage_capacity"
                evaluation.add_violation("storage_capacity", message, period=t, amount=excess)
        return 0.0


def _add_limits(
    model: PartialFormulation,
    stock: Terms,
    residual_capacity: FloatArray,
    binds: BoolArray,
    unit: FloatArray,
) -> None:
    """Add stock <= residual_capacity where `binds` is set. Each array has an entry per row."""
    # Any negative side is infeasible, so it is clipped to keep the row well scaled.
    side = np.maximum(residual_capacity, -unit)
    model.builder.add_rows([stock.select_rows(binds)], side[binds], unit=unit[binds])
