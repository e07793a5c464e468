"""The field's standard measures for comparing settings."""

from typing import NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.experiment.gap_formula import compute_relative_gap

SHIFT_SECONDS = 1.0  # keeps the noise in very short times from dominating a geometric mean


class IncumbentTrace(NamedTuple):
    """When a run found each incumbent, in seconds from its start, and what that incumbent cost."""

    seconds: FloatArray
    costs: FloatArray

    def get_costs(self, seconds: FloatArray) -> FloatArray:
        """Return the cost of the incumbent at each time, which is NaN before the first."""
        return np.append(np.nan, self.costs)[np.searchsorted(self.seconds, seconds, "right")]


def compute_performance_ratios(values: FloatArray) -> FloatArray:
    """Return the performance ratios of Dolan and More (2002): each value over its row's least.

        ratio = value / best    if best >= 0
        ratio = best / value    if both are negative, as profits are here

    A row is an instance, and a column a setting. The ratio is infinite for NaN, and for a worse
    value whose sign differs from the best's, where 0 counts as a sign of its own.
    """
    best = np.fmin.reduce(values, axis=1)[:, None]
    gaps = compute_relative_gap(values, best)
    with np.errstate(divide="ignore"):
        ratios = np.where(best < 0, 1 / np.maximum(1 - gaps, 0), 1 + gaps)
    return np.where(np.isnan(ratios), np.inf, ratios)


def compute_ecdf(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the distinct finite values, and the fraction of all values that is at most each."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return distinct, counts.cumsum() / len(values)


def compute_shifted_geomean(values: FloatArray, shift: float = SHIFT_SECONDS) -> float:
    """Return (product of (value + shift)) ** (1 / n) - shift, over the n values that are known."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.nan
    return float(shift * np.expm1(np.log1p(known / shift).mean()))


def find_pareto_front(objectives: FloatArray) -> BoolArray:
    """Mark the rows that no other row dominates, when all columns are minimised.

    A row with NaN is not on the front, and of equal rows only the first is.
    """
    on_front = np.zeros(len(objectives), bool)
    for row in np.lexsort(objectives.T[::-1]):
        is_dominated = (objectives[on_front] <= objectives[row]).all(axis=1).any()
        on_front[row] = not is_dominated and not np.isnan(objectives[row]).any()
    return on_front


def compute_primal_gaps(costs: FloatArray, reference: float) -> FloatArray:
    """Return the primal gap of each cost: |cost - reference| / max(|cost|, |reference|).

    The gap is 0 if both are 0. It is 1 if their signs differ, or if there is no plan (NaN).
    """
    size = np.maximum(np.abs(costs), abs(reference))
    gaps = np.abs(costs - reference) / np.where(size > 0, size, 1.0)
    return np.where(np.isnan(gaps), 1.0, np.minimum(gaps, 1.0))


def compute_primal_integral(trace: IncumbentTrace, reference: float, horizon: float) -> float:
    """Return the area under a run's primal gap until `horizon` seconds (Berthold, 2013).

    With incumbents found at t[1], ..., t[n], and t[0] = 0 and t[n + 1] = horizon, that is

        sum over i = 0..n of (t[i + 1] - t[i]) * gap[i],   where gap[0] = 1.
    """
    edges = np.concatenate(([0.0], np.minimum(trace.seconds, horizon), [horizon]))
    gaps = compute_primal_gaps(np.append(np.nan, trace.costs), reference)
    return float(np.diff(edges) @ gaps)
