"""Separation of (l,S) inequalities (Barany, Van Roy and Wolsey, 1984).

For a period l and a set S of periods up to l, with D(t..l) the demand of those periods,

    the sum over t in S of (x[t] - D(t..l) y[t] - B[t-1])  <=  I[l].

The most violated one for each item and l takes into S every t whose term is positive.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harness.base.arrays import FloatArray, IntArray


class RelaxedPlan(NamedTuple):
    """The values of the inequality's variables in a solution, each as items x periods."""

    production: FloatArray  # x[t] - B[t-1]
    ready: FloatArray  # y[t]
    stock: FloatArray  # I[t]


class DemandSums(NamedTuple):
    """Running sums of demand, each as items x periods, so that D(t..l) = through[l] - before[t]."""

    before: FloatArray
    through: FloatArray


class Inequality(NamedTuple):
    """One item's (l,S) inequality. Items and periods count from 0."""

    item: int
    last: int  # l
    periods: IntArray  # S
    demands: FloatArray  # D(t..l) for each t in S

    @property
    def key(self) -> tuple[int, int, bytes]:
        """A key that identifies this inequality."""
        return self.item, self.last, self.periods.tobytes()


def find_most_violated(
    plan: RelaxedPlan,
    demand: DemandSums,
    span: int,
    tolerance: FloatArray,
    periods: range | None = None,
) -> Iterator[Inequality]:
    """Yield the most violated inequality for each period l and item, if there is one.

    Args:
        plan: The solution to cut off.
        demand: The sums that give D(t..l).
        span: S lies within this many periods, up to and including l.
        tolerance: For each item, the largest violation to ignore.
        periods: The periods in which S and l lie. The default is all.
    """
    periods = periods or range(plan.production.shape[1])
    for last in periods:
        first = max(last + 1 - span, periods.start)
        window = slice(first, last + 1)
        interval_demand = demand.through[:, last, None] - demand.before[:, window]
        terms = plan.production[:, window] - interval_demand * plan.ready[:, window]
        violation = np.maximum(terms, 0.0).sum(axis=1) - plan.stock[:, last]

        for item in (violation > tolerance).nonzero()[0].tolist():
            (positive,) = (terms[item] > 0).nonzero()
            yield Inequality(item, last, first + positive, interval_demand[item, positive])
