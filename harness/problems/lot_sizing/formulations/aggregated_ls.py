"""The aggregated formulation with (l,S) inequalities on net demand."""

import math

import numpy as np
lazy from scipy.sparse import csr_array

from harness.base.arrays import FloatArray
from harness.mip.builder import Terms
from harness.mip.tolerances import LS_CUT_VIOLATION
from harness.problems.lot_sizing.data.quantities import (
    compute_leftover_stock,
    compute_net_demand,
    compute_prefix_sums,
)
from harness.problems.lot_sizing.feature import BASIC_FLOW_PROPERTIES
from harness.problems.lot_sizing.formulations.aggregated import Aggregated
from harness.problems.lot_sizing.formulations.ls_inequalities import (
    DemandSums,
    Inequality,
    RelaxedPlan,
    find_most_violated,
)
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import NETTED_KEYS, Support
from harness.problems.problem import ModelChoice


class AggregatedLS(Aggregated):
    """`Aggregated`, with cuts that are added as solutions violate them.

    For an item, a period l and a set S of periods up to l, with D for net demand,

        the sum over t in S of (x[t] - D(t..l) y[t]) <= I[l] - leftover[l].

    Only produced stock counts, so the remaining initial stock is subtracted.
    """

    support = Support(
        BASIC_FLOW_PROPERTIES, NETTED_KEYS | {"capacity", "overtime_cost"}, accepts_extra_rows=False
    )
    adds_cuts = True

    def __init__(self, instance: Instance, choice: ModelChoice) -> None:
        super().__init__(instance, choice)
        self.cut_rounds = choice.cut_rounds or math.inf
        self._span = choice.cut_span or instance.periods
        sums = compute_prefix_sums(compute_net_demand(instance))
        self._demand = DemandSums(before=sums[:, :-1], through=sums[:, 1:])
        self._leftover = compute_leftover_stock(instance, self.usable_stock)
        # A cut that stays violated within the solver's tolerance is not added again.
        self._added: set[tuple[int, int, bytes]] = set()

    def separate(self, columns: FloatArray) -> tuple[csr_array, FloatArray] | None:
        value = columns * self.builder.unit
        plan = RelaxedPlan(
            production=value[self.x],
            ready=value[self.y],
            stock=value[self.stock] - self._leftover,
        )
        violated = find_most_violated(
            plan, self._demand, self._span, LS_CUT_VIOLATION * self.unit[:, 0]
        )
        cuts = [cut for cut in violated if cut.key not in self._added]
        if not cuts:
            return None
        self._added.update(cut.key for cut in cuts)
        return self._build_cut_rows(cuts)

    def _build_cut_rows(self, cuts: list[Inequality]) -> tuple[csr_array, FloatArray]:
        """Return the cuts as a matrix and right-hand sides, each in its item's working unit."""
        terms = []
        for row, (item, last, periods, demands) in enumerate(cuts):
            terms.append(Terms(row, self.x[item, periods]))
            terms.append(Terms(row, self.y[item, periods], -demands))
            terms.append(Terms(row, self.stock[item, last], -1.0))
        sides = np.array([-self._leftover[cut.item, cut.last] for cut in cuts])
        units = [self.unit[cut.item, 0] for cut in cuts]
        return self.builder.build_rows(terms, sides, units)

    @classmethod
    def estimate_base_size(cls, instance: Instance) -> tuple[int, int]:
        # The number of cuts is not known in advance; one per pair of periods suffices in practice.
        columns, rows = super().estimate_base_size(instance)
        return columns, rows + instance.items * instance.periods**2
