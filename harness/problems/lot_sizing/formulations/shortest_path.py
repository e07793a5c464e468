"""The shortest path formulation (Eppen and Martin, 1987).

w[s, t] is the fraction of the demands of periods s..t that is produced in period s.
"""

import numpy as np

from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.quantities import compute_leftover_cost, compute_net_demand
from harness.problems.lot_sizing.feature import BASIC_FLOW_PROPERTIES
from harness.problems.lot_sizing.features.receipts import Receipts
from harness.problems.lot_sizing.features.safety_stock import SafetyStock
from harness.problems.lot_sizing.formulations.base import LotSizingFormulation
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import NETTED_KEYS, Support


class ShortestPath(LotSizingFormulation):
    """For each item, with D(s..t) for its net demand of those periods:

        minimise    the sum of f[s] y[s] + (c[s] D(s..t) + its holding cost) w[s, t]
        subject to  the sum over t of w[1, t] = 1
                    the sum over t of w[s, t] = the sum over r of w[r, s - 1]     for s > 1
                    the sum over t with D(s..t) > 0 of w[s, t] <= y[s]

    An arc is a pair s <= t, and w is items x arcs. The lot of period s is the sum of
    D(s..t) w[s, t].
    """

    support = Support(
        BASIC_FLOW_PROPERTIES, NETTED_KEYS | {"capacity", "overtime_cost"}, accepts_extra_rows=False
    )
    built_in = (SafetyStock, Receipts)

    def add_flows(self) -> Terms:
        instance = self.instance
        builder = self.builder
        cells = self.cells
        demand = compute_net_demand(instance)
        self.offset = compute_leftover_cost(instance)
        s, t = np.triu_indices(instance.periods)

        # Items x s x t: the demand of t if s can serve it, and the cost of holding a unit until t.
        served = np.triu(np.broadcast_to(demand[:, None, :], (*demand.shape, instance.periods)))
        holding_cost = np.triu(np.broadcast_to(instance.holding_cost[:, None, :], served.shape))
        unit_holding = np.pad(holding_cost.cumsum(axis=2)[:, :, :-1], ((0, 0), (0, 0), (1, 0)))

        # Items x arcs.
        lot = served.cumsum(axis=2)[:, s, t]
        holding = (served * unit_holding).cumsum(axis=2)[:, s, t]
        cost = instance.unit_cost[:, s] * lot + holding
        items = np.arange(instance.items)[:, None]
        w = builder.add_columns(cost, upper=1.0, name="w", subscripts=(items, t, s))

        # One unit of flow leaves period 1, and what enters a later period leaves it.
        inner = t + 1 < instance.periods
        flow = [Terms(cells[:, s], w), Terms(cells[:, t[inner] + 1], w[:, inner], -1.0)]
        is_first_period = cells % instance.periods == 0
        builder.add_rows(flow, is_first_period.astype(float), equal=True)

        # The lots that start in s need its setup, unless they are empty.
        lots = [Terms(cells[:, s], w, (lot > 0).astype(float)), Terms(cells, self.y, -1.0)]
        builder.add_rows(lots, np.zeros(cells.shape))
        return Terms(cells[:, s], w, lot)

    @classmethod
    def estimate_base_size(cls, instance: Instance) -> tuple[int, int]:
        periods = instance.periods
        cells = instance.size
        columns = cells * (periods + 1) // 2 + cells  # w and y
        rows = 3 * cells + periods  # the flow, the setups, x <= M y, and the capacity
        return columns, rows
