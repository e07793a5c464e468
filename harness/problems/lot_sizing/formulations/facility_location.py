"""The facility location formulation (Krarup and Bilde, 1977).

z[s, t] is the fraction of period t's demand that is produced in period s.
"""

import numpy as np

from harness.base.arrays import IntArray
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.quantities import (
    compute_carrying_costs,
    compute_holding_cost_to_end,
    compute_leftover_cost,
    compute_net_demand,
)
from harness.problems.lot_sizing.feature import BASIC_FLOW_PROPERTIES, Property
from harness.problems.lot_sizing.features.backlog import Backlog
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.features.lost_sales import LostSales
from harness.problems.lot_sizing.features.receipts import Receipts
from harness.problems.lot_sizing.features.safety_stock import SafetyStock
from harness.problems.lot_sizing.formulations.base import LotSizingFormulation
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import LOT_RULE_KEYS, NETTED_KEYS, Support


class FacilityLocation(LotSizingFormulation):
    """For each item, with d for its net demand:

        minimise    the sum of f[s] y[s] + d[t] (c[s] + carrying from s to t) z[s, t]
        subject to  the sum over s of z[s, t] + lost[t] = 1     wherever d[t] > 0
                    z[s, t] <= y[s]

    An arc is a route with a pair (s, t), and has one column z. It needs s <= t, unless there is
    backlog. `lost` is there only with lost sales. The lot of period s is the sum of d[t] z[s, t].
    With minimum lots or lot multiples it also has a surplus, which stays in stock to the end.
    """

    # It has no stock columns, and assigns each unit of a lot to a demand.
    support = Support(
        relies_on=BASIC_FLOW_PROPERTIES | {Property.FIXED_CAPACITY},
        handles=NETTED_KEYS | LOT_RULE_KEYS | {"overtime_cost", "backlog_cost", "lost_sales_cost"},
        accepts_extra_rows=True,
    )
    built_in = (Backlog, LostSales, SafetyStock, Receipts)

    def add_flows(self) -> Terms:
        instance = self.instance
        builder = self.builder
        plant = instance.plant
        demand = compute_net_demand(instance)
        self.offset = compute_leftover_cost(instance)

        # Each of these arrays has an entry for each arc.
        pairs = np.ones((instance.periods, instance.periods), dtype=bool)
        allowed = pairs if instance.backlog_cost is not None else np.triu(pairs)
        route, s, t = np.nonzero(allowed & (demand[plant.route_item, None, :] > 0))
        i = plant.route_item[route]
        unit_cost = plant.to_route_array(plant.unit_cost)[route, s]
        carrying = compute_carrying_costs(instance.holding_cost, i, s, t)
        if instance.backlog_cost is not None:
            carrying += compute_carrying_costs(instance.backlog_cost, i, t, s)
        cost = demand[i, t] * (unit_cost + carrying)
        z = builder.add_columns(
            cost, upper=1.0, name="z", subscripts=(*self.get_subscripts(route, t), s)
        )

        # Each demand is met in full, or lost.
        fractions = [Terms(self.cells[i, t], z)]
        if instance.lost_sales_cost is not None:
            lost = builder.add_columns(
                demand * instance.lost_sales_cost, upper=1.0, name="lost_fraction"
            )
            self.lost_sales = Terms(self.cells, lost, demand)
            fractions.append(Terms(self.cells, lost))
        builder.add_rows(fractions, (demand > 0).astype(float), equal=True)

        # z[s, t] <= y[s]
        if has_changeovers(instance):
            self._add_start_ups(z, route, s, t)
        else:
            arc = np.arange(len(z))
            builder.add_rows([Terms(arc, z), Terms(arc, self.y[route, s], -1.0)], np.zeros(len(z)))

        production = Terms(self.lots[route, s], z, demand[i, t])
        if LOT_RULE_KEYS.isdisjoint(instance.features):
            return production
        parts = zip(production.flatten(), self._add_surplus().flatten(), strict=True)
        return Terms(*map(np.concatenate, parts))

    def _add_surplus(self) -> Terms:
        """Add each lot's surplus, with surplus <= M y, and return its terms."""
        plant = self.instance.plant
        item = plant.route_item
        cost = (
            plant.to_route_array(plant.unit_cost)
            + compute_holding_cost_to_end(self.instance.holding_cost)[item]
        )
        surplus = Terms(self.lots, self.add_lot_columns("surplus", cost, unit=self.unit[item]))
        within_y = [surplus, Terms(self.lots, self.y, -self.lot_bounds.surplus[item])]
        self.builder.add_rows(within_y, np.zeros(cost.shape), unit=self.unit[item])
        return surplus

    def _add_start_ups(self, z: IntArray, route: IntArray, s: IntArray, t: IntArray) -> None:
        """Strengthen z <= y where machines keep their setups, as in Wolsey (1989).

        For each route, demand t and periods a..b,

            z[a, t] + ... + z[b, t] <= y[a] + setup[a + 1] + ... + setup[b].

        With slack[b, t] for their minimum slack over all a, O(T^2) rows imply all O(T^3):

            z[s, t] + slack[s, t] <= y[s]
            z[s, t] + slack[s, t] <= slack[s - 1, t] + setup[s]

        Each argument has an entry for each arc.
        """
        order = np.lexsort((s, t, route))  # so that the arc before (s, t) is (s - 1, t)
        z = z[order]
        route = route[order]
        s = s[order]
        subscripts = (*self.get_subscripts(route, t[order]), s)
        slack = self.builder.add_columns(np.zeros(len(z)), name="slack", subscripts=subscripts)

        arc = np.arange(len(z))
        within_y = [Terms(arc, z), Terms(arc, slack), Terms(arc, self.y[route, s], -1.0)]
        self.builder.add_rows(within_y, np.zeros(len(z)))

        later = np.flatnonzero(s > 0)
        row = np.arange(len(later))
        within_previous_slack = [
            Terms(row, z[later]),
            Terms(row, slack[later]),
            Terms(row, slack[later - 1], -1.0),
            Terms(row, self.setups[route, s][later], -1.0),
        ]
        self.builder.add_rows(within_previous_slack, np.zeros(len(later)))

    @classmethod
    def estimate_base_size(cls, instance: Instance) -> tuple[int, int]:
        periods = instance.periods
        cells = instance.size
        lots = len(instance.plant.route_item) * periods
        arcs = lots * periods if instance.has("backlog_cost") else lots * (periods + 1) // 2
        if has_changeovers(instance):  # each arc has a second column and a second row
            arcs *= 2

        columns = arcs + lots  # z and y
        if instance.has("lost_sales_cost"):
            columns += cells
        surpluses = 0 if LOT_RULE_KEYS.isdisjoint(instance.features) else lots
        capacity_rows = periods * len(instance.plant.names)
        return columns + surpluses, arcs + lots + cells + capacity_rows + surpluses
