"""Capping of prohibitive costs, such as 1e15, for the dynamic programs.

The recursions subtract running sums of costs, in which such a cost would round away all later ones.
Capping gives a relaxation, so a plan that pays no capped cost is equally good under the original
costs.
"""

import math
from typing import NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.tolerances import RELATIVE_NOISE

# The ratio of a ceiling to the relevant costs. It leaves them 10 of 16 significant digits.
HEADROOM = 2.0**20


class Costs(NamedTuple):
    """The costs of one item or of several, with the periods along the last axis."""

    setup: FloatArray
    holding: FloatArray
    unit: FloatArray

    def clip_to(self, ceiling: float, demand: FloatArray) -> Costs:
        """Return the costs capped at `ceiling`.

        A per-unit cost is capped so that it amounts to `ceiling` on the smallest demand.
        """
        if ceiling == math.inf:
            return self
        per_unit = ceiling / _get_smallest_demand(demand)
        return Costs(
            np.minimum(self.setup, ceiling),
            np.minimum(self.holding, per_unit),
            np.minimum(self.unit, per_unit),
        )

    def is_costlier_than(
        self, capped: Costs, demand: FloatArray, production: FloatArray, setups: BoolArray
    ) -> bool:
        """Return whether a plan costs more under these costs than under the `capped` ones."""
        stock = (production - demand).cumsum(axis=-1)
        holds_stock = stock > RELATIVE_NOISE * _get_smallest_demand(demand)
        return bool(
            (self.setup > capped.setup)[setups].any()
            or (self.holding > capped.holding)[holds_stock].any()
            or (self.unit > capped.unit)[production > 0].any()
        )

    def compute_initial_ceiling(self, demand: FloatArray) -> float:
        """Return the lowest ceiling to try, or infinity if it would cap no cost.

        It is `HEADROOM` times the smallest positive cost. Per-unit costs are multiplied by the
        smallest demand.
        """
        amount = _get_smallest_demand(demand)
        magnitudes = np.concatenate(
            (self.setup, self.holding * amount, self.unit * amount), axis=None
        )
        ceiling = HEADROOM * magnitudes.min(initial=math.inf, where=magnitudes > 0)
        return float(ceiling) if ceiling < magnitudes.max() else math.inf


def _get_smallest_demand(demand: FloatArray) -> FloatArray:
    """Return each item's smallest positive demand, or 1 if it has none, on an axis of length 1."""
    smallest: FloatArray = demand.min(axis=-1, keepdims=True, initial=math.inf, where=demand > 0)
    return np.nan_to_num(smallest, posinf=1.0)
