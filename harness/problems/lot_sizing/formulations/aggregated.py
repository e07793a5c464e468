"""The paper's formulation (1)-(5): production x, stock I and setups y."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.builder import Terms
from harness.mip.formulation import Cuts
from harness.problems.lot_sizing.feature import Property
from harness.problems.lot_sizing.formulations.base import LotSizingFormulation
from harness.problems.lot_sizing.formulations.echelon_inequalities import EchelonInequalities
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import Support


class Aggregated(LotSizingFormulation):
    """For each item, with x summed over its machines, and with the features' terms and rows:

        minimise    the sum over t of f[t] y[t] + c[t] x[t] + h[t] I[t]
        subject to  I[t-1] + x[t] - I[t] = d[t]
                    x[t] <= M[t] y[t]

    The initial stock stands for I[t-1] in the first period.
    """

    # The tight big-M, and fixing columns with prohibitive times, assume hard capacities.
    support = Support(
        relies_on=frozenset({Property.FIXED_CAPACITY}),
        handles=frozenset({"overtime_cost"}),
        accepts_extra_rows=True,
    )
    implies_big_m = False

    def add_flows(self) -> Terms:
        instance = self.instance
        plant = instance.plant
        item = plant.route_item

        upper: ArrayLike = np.inf
        if _is_capacity_a_bound(instance):
            upper = self.round_tiny_limits_to_zero(plant.production_limit)
        self.x = self.add_lot_columns(
            "x", plant.to_route_array(plant.unit_cost), upper, self.unit[item]
        )
        self.stock = self.builder.add_columns(instance.holding_cost, unit=self.unit, name="stock")
        self.offset = float(self.excess_stock @ instance.holding_cost.sum(axis=1))

        self.balance += [
            Terms(self.cells[:, 1:], self.stock[:, :-1]),
            Terms(self.cells[item], self.x),
            Terms(self.cells, self.stock, -1.0),
        ]
        return Terms(self.lots, self.x)

    def add_balance(self) -> None:
        """Add I[t-1] + x[t] - I[t] = d[t], with the terms that the features have added to it."""
        demand = self.instance.demand - self.supply
        demand[:, 0] -= self.usable_stock
        self.balance_rows = self.builder.add_rows(self.balance, demand, equal=True, unit=self.unit)

    def add_capacity(self) -> None:
        if not _is_capacity_a_bound(self.instance):
            super().add_capacity()

    @cached_property
    def inequalities(self) -> EchelonInequalities:
        """The model's (l,S) inequalities, which are valid if their `support` allows."""
        return EchelonInequalities(self)

    def separate_window(self, columns: FloatArray, is_integer: BoolArray) -> Cuts | None:
        return self.inequalities.separate_window(columns, is_integer)

    @classmethod
    def estimate_base_size(cls, instance: Instance) -> tuple[int, int]:
        plant = instance.plant
        cells = instance.size
        lots = len(plant.route_item) * instance.periods
        columns = 2 * lots + cells  # x, y and I
        rows = lots + cells  # x <= M y, and the balance
        if not _is_capacity_a_bound(instance):
            rows += len(plant.limited) * instance.periods
        return columns, rows


def _is_capacity_a_bound(instance: Instance) -> bool:
    """Return whether each period's load is a single lot, so that a bound can replace its row."""
    simple = {"capacity", "backlog_cost", "lost_sales_cost"}.issuperset(instance.features)
    return instance.items == 1 and instance.get_constant("setup_time") == 0 and simple
