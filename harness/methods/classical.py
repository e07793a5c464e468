"""The classical lot-sizing rules for one uncapacitated item.

A rule starts a lot in the next period with net demand, and decides in which period it ends. As in
the textbooks, the rules trade setup cost against holding cost, and ignore unit costs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple, Self

import numpy as np

from harness.base.errors import InputError
from harness.methods.engines import DP, SelectSolver
from harness.methods.method import Method
from harness.methods.outcome import Outcome
from harness.mip.tolerances import TIE_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import compute_net_demand
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import NETTED_KEYS
from harness.problems.problem import Problem, Traits
lazy from harness.methods.dp import engine as dp_engine


class Lot(NamedTuple):
    """A lot produced in period `first` that covers the demand up to and including `last`."""

    first: int
    last: int
    quantity: float
    holding_cost: float  # the cost of holding the whole lot
    last_holding_cost: float  # the cost of holding the last period's demand alone


@dataclass
class Item:
    """One item's net demand d, setup cost f and holding cost h, for each period."""

    d: list[float]
    f: list[float]
    h: list[float]

    def iter_lots(self, first: int) -> Iterator[Lot]:
        """Yield the lots that start in period `first`, by increasing length."""
        quantity = holding_cost = holding_per_unit = 0.0
        for last in range(first, len(self.d)):
            last_holding_cost = holding_per_unit * self.d[last]
            quantity += self.d[last]
            holding_cost += last_holding_cost
            yield Lot(first, last, quantity, holding_cost, last_holding_cost)
            holding_per_unit += self.h[last]

    @cached_property
    def economic_quantity(self) -> float:
        """The EOQ, sqrt(2 f d / h), of the means, or the total demand if h is 0."""
        mean_holding = fmean(self.h)
        if not mean_holding:
            return math.fsum(self.d)
        return math.sqrt(2 * fmean(self.f) * fmean(self.d) / mean_holding)


def _is_greater(a: float, b: float) -> bool:
    """Return whether a exceeds b by more than the tie tolerance."""
    return a > b + TIE_TOLERANCE * max(a, b)


def _should_stop_silver_meal(item: Item, lot: Lot, longer: Lot) -> bool:
    """Stop if the cost per period would rise."""
    f = item.f[lot.first]
    periods = lot.last - lot.first + 1
    return _is_greater((f + longer.holding_cost) / (periods + 1), (f + lot.holding_cost) / periods)


def _should_stop_least_unit_cost(item: Item, lot: Lot, longer: Lot) -> bool:
    """Stop if the cost per unit would rise."""
    f = item.f[lot.first]
    return _is_greater(
        (f + longer.holding_cost) / longer.quantity, (f + lot.holding_cost) / lot.quantity
    )


def _should_stop_part_period_balancing(item: Item, lot: Lot, longer: Lot) -> bool:
    """Stop if the holding cost would be further from the setup cost."""
    return _is_greater((lot.holding_cost + longer.holding_cost) / 2, item.f[lot.first])


def _should_stop_eoq(item: Item, lot: Lot, longer: Lot) -> bool:
    """Stop if the lot would be further from the economic order quantity."""
    return _is_greater((lot.quantity + longer.quantity) / 2, item.economic_quantity)


def _should_stop_lot_for_lot(item: Item, lot: Lot, longer: Lot) -> bool:
    return True


def _should_stop_freeland_colley(item: Item, lot: Lot, longer: Lot) -> bool:
    """Stop if holding the next demand would cost as much as a setup for it."""
    return item.d[longer.last] > 0 and not _is_greater(
        item.f[longer.last], longer.last_holding_cost
    )


# Stopping criteria: each returns whether to stop at `lot` instead of extending it to `longer`.
RULES: dict[str, Callable[[Item, Lot, Lot], bool]] = {
    "silver-meal": _should_stop_silver_meal,
    "least-unit-cost": _should_stop_least_unit_cost,
    "part-period-balancing": _should_stop_part_period_balancing,
    "eoq": _should_stop_eoq,
    "lot-for-lot": _should_stop_lot_for_lot,
    "freeland-colley": _should_stop_freeland_colley,
}


class _SingleItemMethod(Method):
    """A method for one item whose only features reduce to net demand."""

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        if traits.items > 1 or not NETTED_KEYS.issuperset(traits.features):
            raise InputError(
                f"{self.name} is for one item with no capacity, backlog or other feature. "
                "Use another method, or leave such runs out with `where`.",
                "name",
            )
        return self


class Rule(_SingleItemMethod):
    """Builds a plan lot by lot, with the stopping criterion `RULES[name]`."""

    def solve(self, problem: Problem) -> Outcome:
        instance: Instance = problem.instance
        item = Item(
            d=compute_net_demand(instance)[0].tolist(),
            f=instance.setup_cost[0].tolist(),
            h=instance.holding_cost[0].tolist(),
        )
        should_stop = RULES[self.name]

        production = np.zeros((1, problem.periods))
        first = 0
        while first < problem.periods:
            if item.d[first] > 0:
                lot = next(item.iter_lots(first))
                for shorter, longer in pairwise(item.iter_lots(first)):
                    if should_stop(item, shorter, longer):
                        break
                    lot = longer
                production[0, first] = lot.quantity
                first = lot.last
            first += 1
        return Outcome("ok", Plan(production, production > 0))


class WagnerWhitin(_SingleItemMethod):
    """The `wagner-whitin` method: the optimal plan, as a baseline for the rules."""

    def get_engines(self) -> set[str]:
        return {DP}

    def get_settings(self) -> dict[str, Any]:
        return {**super().get_settings(), "engine": DP}

    def solve(self, problem: Problem) -> Outcome:
        return Outcome("ok", dp_engine.find_optimal_plan(problem.instance))
