"""The applicability of the `dp` engine, and its discrete stock levels under capacities."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray, IntArray
from harness.mip.tolerances import LONG_SUM_ERROR
from harness.problems.lot_sizing.data.quantities import compute_net_demand, compute_remaining_demand
from harness.problems.lot_sizing.feature import ALL_PROPERTIES
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import NETTED_KEYS, Support
from harness.problems.problem import SINGLE_ITEM_ONLY

_SUPPORT = Support(ALL_PROPERTIES, NETTED_KEYS | {"capacity"}, accepts_extra_rows=False)
_MAX_SUM = 2**62  # in units, so that the kernels' int64 cannot overflow
_MAX_EXACT_FLOAT = 2**53
# The limits of the search for a common unit of fractional quantities.
_MAX_DENOMINATOR = 100_000
_MAX_SUBDIVISIONS = 10**6  # of the smallest quantity


class StockLevels(NamedTuple):
    """A single item's quantities, as integer multiples of `unit`.

    Attributes:
        unit: A quantity that divides every demand and capacity.
        demand: Each period's net demand.
        capacity: Each period's production limit, capped at the remaining demand.
        max_stock: The maximum stock at the start of each period, and after the last.
    """

    unit: float
    demand: IntArray
    capacity: IntArray
    max_stock: IntArray


def get_dp_unsupported_reason(instance: Instance) -> str | None:
    """Return why `dp` cannot solve the instance, or None if it can."""
    if instance.items > 1:
        return SINGLE_ITEM_ONLY
    if not instance.features:
        return None
    if feature := _SUPPORT.find_unsupported(instance.features):
        return f"it does not model {feature}"
    if not instance.has("capacity"):
        return None
    if instance.get_constant("setup_time") != 0:
        return "it does not model setup_time"
    if is_capacity_binding(instance) and discretize_stock(instance) is None:
        limit = limits.MAX_INVENTORY_STATES
        return f"the capacities need more than {limit:,} whole-number stock states"
    return None


@lru_cache(maxsize=1)  # the engine calls it again
def is_capacity_binding(instance: Instance) -> bool:
    """Return whether any period's capacity is below the remaining net demand."""
    if not instance.has("capacity"):
        return False
    remaining = compute_remaining_demand(compute_net_demand(instance))
    return bool((instance.plant.production_limit < remaining).any())


@lru_cache(maxsize=1)
def discretize_stock(instance: Instance) -> StockLevels | None:
    """Return a single-item instance in integer units, or None if it has too many stock levels.

    Some optimal plan makes only multiples of any unit that divides demands and capacities.
    """
    net = compute_net_demand(instance)
    max_lots = np.minimum(instance.plant.production_limit, compute_remaining_demand(net))[0]
    unit = _find_common_unit(np.concatenate((net[0], max_lots)))
    if unit is None or net.sum() / unit * instance.periods > _MAX_SUM:
        return None
    demand = np.rint(net[0] / unit).astype(np.int64)
    capacity = np.rint(max_lots / unit).astype(np.int64)

    cumulative_slack = (capacity - demand).cumsum()
    future_demand = demand.sum() - demand.cumsum()
    max_stock = np.zeros(instance.periods + 1, dtype=np.int64)
    max_stock[1:] = np.minimum(cumulative_slack, future_demand).clip(min=0)
    states = (int(max_stock.max()) + 1) * len(max_stock)
    if states > limits.MAX_INVENTORY_STATES:
        return None
    return StockLevels(unit, demand, capacity, max_stock)


def _find_common_unit(quantities: FloatArray) -> float | None:
    """Return the largest unit of which all quantities are multiples, or None if none is found."""
    if quantities.max() < _MAX_EXACT_FLOAT and (quantities == np.rint(quantities)).all():
        return float(np.gcd.reduce(quantities.astype(np.int64)))

    smallest, *others = np.unique(quantities[quantities > 0]).tolist()
    subdivisions = 1  # of the smallest quantity
    for quantity in others:
        ratio = Fraction(quantity / smallest).limit_denominator(_MAX_DENOMINATOR)
        subdivisions = math.lcm(subdivisions, ratio.denominator)
        if subdivisions > _MAX_SUBDIVISIONS or not math.isclose(
            ratio, quantity / smallest, rel_tol=LONG_SUM_ERROR
        ):
            return None
    return float(smallest / subdivisions)
