"""Racing by successive halving: each round runs fewer settings on more instances."""

import math
from itertools import product

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.experiment.gap_formula import compute_relative_gap

FINALIST_COUNT = 3  # halving stops at this many settings: the winner and two runners-up
_FIRST_ROUND_DIVISOR = 3  # the first round gets at least 1/3 of the runs, so most settings start
_DECIMALS = 12  # of a mean excess, so that round-off cannot break a tie


class Race:
    """Selects the (setting, instance) index pairs to run in each round of successive halving.

    Attributes:
        costs: Settings x instances, NaN until run. The caller fills it in after each round, with
        infinity for a run without a plan.
        survivors: The settings that have not been eliminated.
        raced_count: The number of leading instances on which all survivors have been scheduled.
    """

    def __init__(self, setting_count: int, instance_count: int, rng: np.random.Generator) -> None:
        self.costs = np.full((setting_count, instance_count), np.nan)
        # Shuffled, since a small budget starts only the first of them.
        self.survivors: IntArray = rng.permutation(setting_count)
        self.raced_count = 0
        self._eliminated: list[int] = []  # the best first

    def start_next_round(self, remaining_runs: int) -> list[tuple[int, int]]:
        """Eliminate the worst settings, and return the (setting, instance) pairs to run next.

        `remaining_runs` is the budget for the rest of the race. The list is empty once the race is
        over.
        """
        survivor_count, new_instances = self._compute_round_size(remaining_runs)
        if survivor_count < 2 or not new_instances:
            return []

        if self.raced_count:
            self.survivors = self._rank_survivors()
            self._eliminated = self.survivors[survivor_count:].tolist() + self._eliminated
        self.survivors = self.survivors[:survivor_count]

        instances = range(self.raced_count, self.raced_count + new_instances)
        self.raced_count += new_instances
        return list(product(self.survivors.tolist(), instances))

    def get_ranking(self) -> list[int]:
        """Return the settings that have run, the best first."""
        return [*self._rank_survivors().tolist(), *self._eliminated]

    def _compute_round_size(self, remaining_runs: int) -> tuple[int, int]:
        """Return the number of surviving settings and of new instances for the next round."""
        survivor_count = len(self.survivors)
        unseen = self.costs.shape[1] - self.raced_count
        if survivor_count * unseen <= remaining_runs:
            return survivor_count, unseen

        # The budget is split evenly over the rounds that it takes to halve down to the finalists.
        if self.raced_count and survivor_count > FINALIST_COUNT:
            survivor_count = max(math.ceil(survivor_count / 2), FINALIST_COUNT)
        halvings_left = max(math.ceil(math.log2(survivor_count / FINALIST_COUNT)), 0)
        rounds = halvings_left + 1
        if not self.raced_count:
            rounds = min(rounds, _FIRST_ROUND_DIVISOR)
        runs = remaining_runs // rounds

        # Each survivor needs a run, and the finalists may take more than the round's budget.
        affordable = max(runs, min(FINALIST_COUNT, remaining_runs))
        survivor_count = min(survivor_count, affordable)
        instance_count = max(runs // max(survivor_count, 1), 1)
        return survivor_count, min(instance_count, unseen)

    def _rank_survivors(self) -> IntArray:
        """Rank the survivors by failures, then misses of a best cost of 0, then mean excess.

        Ties are broken by the total cost of those misses, and then by the previous order.
        """
        costs = self.costs[self.survivors, : self.raced_count]
        excess = compute_excesses(costs)
        failed = np.isinf(excess) & np.isinf(costs)
        missed_zero = np.isinf(excess) & ~failed
        means = np.where(np.isinf(excess), 0.0, excess).mean(axis=1)
        miss_sizes = np.where(missed_zero, costs, 0.0).sum(axis=1)

        criteria = (failed.sum(axis=1), missed_zero.sum(axis=1), means.round(_DECIMALS), miss_sizes)
        order = np.lexsort(criteria[::-1])  # whose primary key is the last
        return self.survivors[order]


def compute_excesses(costs: FloatArray, references: FloatArray | None = None) -> FloatArray:
    """Return how far each cost lies above its instance's reference, as a fraction.

        excess = max(cost - reference, 0) / |reference|

    It is infinite for a run without a plan, and for one that misses a reference of 0. Where no
    setting has a plan, all excesses are 0, since such an instance is uninformative.

    Args:
        costs: Settings x instances, infinite for a run without a plan.
        references: A cost for each instance. For None or NaN, its minimum cost is used.
    """
    reference = costs.min(axis=0)
    if references is not None:
        reference = np.where(np.isnan(references), reference, references)
    solved = np.isfinite(costs).any(axis=0)
    reference = np.where(solved, reference, 0.0)
    excess = compute_relative_gap(costs, reference).clip(min=0)
    return np.where(solved, excess, 0.0)
