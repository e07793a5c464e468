"""Lot multiples: each lot is an integer multiple of a given quantity."""

import math
from fractions import Fraction
from functools import reduce

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray, find_true_indices
from harness.mip.builder import Terms
from harness.mip.tolerances import (
    COMPARISON_ERROR,
    FEASIBILITY_TOLERANCE,
    QUANTITY_SNAP_RELATIVE,
    RELATIVE_NOISE,
)
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation

_MAX_DENOMINATOR = 1000  # up to which 0.333... is read as 1/3


class LotMultiple(Feature):
    """For each lot with a multiple q above 0, an integer n >= 0 with x = q n."""

    fields = [
        Quantity(
            "lot_multiple",
            "A lot is an integer multiple of this. 1 means integer lots, and 0 sets no rule.",
            off=0.0,
            also="order multiple, batch multiple, lot size multiple, multiple lot size, rounding "
            "value, rounding quantity, rundungswert, múltiplo de lote, lote múltiplo",
        )
    ]
    breaks = frozenset({Property.ZERO_INVENTORY_ORDERING, Property.NO_SURPLUS})
    example = {"lot_multiple": [[3], [4]]}

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        bounds.round_lots_up_by(
            _compute_common_steps(instance), instance.plant.machines, instance.has_setup_state
        )

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        instance = model.instance
        plant = instance.plant
        multiple_of_lot = instance.get_array("lot_multiple")[plant.route_item]
        has_rule = multiple_of_lot > 0
        multiple = multiple_of_lot[has_rule]
        route, period = np.nonzero(has_rule)

        def count_multiples(evaluation: PlanEvaluation) -> FloatArray:
            production: FloatArray = plant.to_route_array(evaluation.production)
            return np.round(production[has_rule] / multiple)

        largest = np.minimum(model.largest_lot, plant.production_limit)[has_rule]
        max_count = np.floor(largest / multiple * (1 + RELATIVE_NOISE))
        count = model.add_integer_columns(
            np.zeros(len(route)), route, period, count_multiples, upper=max_count, name="multiples"
        )
        rows = np.arange(len(route))
        terms = [model.production.select_rows(has_rule), Terms(rows, count, -multiple)]
        unit = model.unit[plant.route_item[route], 0]
        model.builder.add_rows(terms, np.zeros(len(rows)), equal=True, unit=unit)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        lots = len(instance.plant.route_item) * instance.periods
        return lots, lots

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        multiple = instance.get_array("lot_multiple")
        production = evaluation.production
        count = np.divide(production, multiple, out=np.zeros(production.shape), where=multiple > 0)
        is_violated = (
            np.abs(count - np.round(count)) > FEASIBILITY_TOLERANCE + QUANTITY_SNAP_RELATIVE * count
        )
        for m, i, t in find_true_indices(is_violated):
            message = f"a lot of {production[m, i, t]:.12g} is no multiple of {multiple[i, t]:.12g}"
            evaluation.add_violation("lot_multiple", message, item=i, resource=m, period=t)
        return 0.0


def _compute_common_steps(instance: InstanceData) -> FloatArray:
    """Return for each item a step by which a lot and its components can shrink feasibly.

    With multiples of 7 for a parent and 11 for its component, the parent's step is 77:

        step[j] = the least common multiple of j's own multiples, and of step[i] / a[i, j]
                  for its components i
    """
    steps = [
        reduce(_compute_lcm, map(_to_fraction, np.unique(row).tolist()))
        for row in instance.get_array("lot_multiple")
    ]
    bill = instance.bill_of_materials
    for parent, component, quantity in reversed(bill.list_links() if bill else []):
        steps[parent] = _compute_lcm(steps[parent], steps[component] / _to_fraction(quantity))
    return np.array([float(min(step, Fraction(limits.MAX_MAGNITUDE))) for step in steps])


def _to_fraction(number: float) -> Fraction:
    """Return the simple fraction that `number` approximates, or else its first 12 digits."""
    simple = Fraction(number).limit_denominator(_MAX_DENOMINATOR)
    return (
        simple
        if math.isclose(simple, number, rel_tol=COMPARISON_ERROR)
        else Fraction(f"{number:.12g}")
    )


def _compute_lcm(first: Fraction, second: Fraction) -> Fraction:
    """Return the least common multiple of two fractions, ignoring a 0, which means no rule."""
    if not (first and second):
        return first or second
    numerator = math.lcm(first.numerator, second.numerator)
    return Fraction(numerator, math.gcd(first.denominator, second.denominator))
