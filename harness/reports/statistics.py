"""Significance tests. Each takes one value per instance, and is valid under ties."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
lazy import scikit_posthocs
lazy from scipy import stats

from harness.base.arrays import FloatArray
from harness.experiment.gap_formula import compute_relative_gap

ALPHA = 0.05
_MAX_EXACT_COUNT = 300  # nonzero differences. Beyond it, the normal approximation is accurate.
_MAX_PERMUTED_COUNT = 300  # instances x settings. Beyond it, the chi-squared one is.
_RANK_DECIMALS = 10  # relative differences that agree to so many decimals tie


class RankComparison(NamedTuple):
    """The result of Friedman's test, and of Nemenyi's post-hoc test.

    Attributes:
        mean_ranks: Each setting's mean rank, where 1 is best.
        p_value: Of Friedman's test.
        pair_p_values: Settings x settings, of Nemenyi's test.
        critical_difference: The least difference of mean ranks that is significant at `ALPHA`.
    """

    mean_ranks: pd.Series[float]
    p_value: float
    pair_p_values: pd.DataFrame
    critical_difference: float


def compute_relative_differences(costs: Any, baseline_costs: Any) -> FloatArray:
    """Return (cost - baseline) / max(|cost|, |baseline|), which is 0 for equal costs.

    Unlike a gap, it only changes its sign when the two swap, as the signed-rank test assumes.
    """
    size = np.maximum(np.abs(costs), np.abs(baseline_costs))
    return np.asarray(compute_relative_gap(costs, baseline_costs, scale=size), np.float64)


def compute_signed_rank_p_value(differences: FloatArray) -> float | None:
    """Return the p-value of Wilcoxon's two-sided test, or None if every difference is 0 or NaN.

    scipy enumerates the null distribution under ties only for up to 13 differences. Here it is the
    convolution of the n distributions that are 0 or rank[i], each with probability 1/2.
    """
    rounded = np.round(differences[~np.isnan(differences)], _RANK_DECIMALS)
    nonzero = rounded[rounded != 0]
    if not len(nonzero):
        return None
    if len(nonzero) > _MAX_EXACT_COUNT:
        return float(stats.wilcoxon(nonzero, method="asymptotic").pvalue)

    ranks = (2 * pd.Series(np.abs(nonzero)).rank()).to_numpy(int)  # doubled, so all are integers
    statistic = min(ranks[nonzero > 0].sum(), ranks[nonzero < 0].sum())
    lower_tail = np.zeros(statistic + 1)
    lower_tail[0] = 1.0
    for rank in ranks:
        lower_tail[rank:] += lower_tail[:-rank].copy()
        lower_tail /= 2
    return min(1.0, 2 * float(lower_tail.sum()))


def adjust_p_values(p_values: FloatArray) -> FloatArray:
    """Return the p-values of a family of tests after Holm's step-down correction."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(adjusted, 1.0)[np.argsort(order)], np.float64)


def compare_ranks(gaps: pd.DataFrame) -> RankComparison:
    """Rank three or more settings on each instance, and test whether their mean ranks differ.

    `gaps` is instances x settings, without missing values. Less is better.
    """
    ranks = gaps.round(_RANK_DECIMALS).rank(axis=1)
    instance_count, setting_count = ranks.shape
    samples = list(ranks.to_numpy().T)

    def sum_squared_rank_sums(*columns: FloatArray, axis: int) -> Any:
        return sum(column.sum(axis=axis) ** 2 for column in columns)

    if np.ptp(ranks.to_numpy()) == 0:
        p_value = 1.0
    elif ranks.size > _MAX_PERMUTED_COUNT:
        p_value = stats.friedmanchisquare(*samples).pvalue
    else:
        p_value = stats.permutation_test(
            samples, sum_squared_rank_sums, permutation_type="samples", alternative="greater", rng=0
        ).pvalue

    quantile = stats.studentized_range.ppf(1 - ALPHA, setting_count, np.inf)
    standard_error = (setting_count * (setting_count + 1) / (12 * instance_count)) ** 0.5
    pair_p_values = scikit_posthocs.posthoc_nemenyi_friedman(ranks.to_numpy())
    pair_p_values.index = pair_p_values.columns = ranks.columns
    return RankComparison(ranks.mean(), float(p_value), pair_p_values, quantile * standard_error)
