"""Each statistic against an independent calculation, and the level of the paired test."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from harness.reports import aggregation, statistics
from harness.reports.aggregation import INSTANCE_INDEX, SETTING_INDEX


@settings(max_examples=40)
@given(st.lists(st.integers(-3, 3), min_size=1, max_size=9).filter(any))
def test_signed_rank_p_value_matches_enumeration_under_ties(values):
    nonzero = np.array([value for value in values if value])
    ranks = stats.rankdata(abs(nonzero))
    sums = abs(np.array(list(product((-1, 1), repeat=len(ranks)))) @ ranks)
    expected = (sums >= abs(np.sign(nonzero) @ ranks)).mean()
    assert statistics.compute_signed_rank_p_value(np.array(values, float)) == pytest.approx(
        expected
    )


def test_signed_rank_p_value_is_exact_where_scipy_approximates():
    differences = np.array([1.0] * 11 + [-1.0] * 3)  # all tie, so this is the sign test
    p_value = statistics.compute_signed_rank_p_value(differences)
    assert p_value == pytest.approx(stats.binomtest(3, 14).pvalue)
    assert stats.wilcoxon(differences).pvalue < 0.05 < p_value


def test_signed_rank_p_value_is_continuous_at_the_limit_of_enumeration():
    differences = np.random.default_rng(0).normal(0.1, 1, 301).round(1) + 0.05
    exact = statistics.compute_signed_rank_p_value(differences[:300])
    assert exact == pytest.approx(stats.wilcoxon(differences[:300].round(2)).pvalue, abs=0.002)
    assert statistics.compute_signed_rank_p_value(differences) == pytest.approx(exact, abs=0.05)


def test_signed_rank_p_value_is_none_without_a_difference():
    assert statistics.compute_signed_rank_p_value(np.array([0.0, np.nan])) is None


def test_holm_correction_matches_a_worked_example():
    adjusted = statistics.adjust_p_values(np.array([0.01, 0.04, 0.03, 0.005, 0.7, 0.6]))
    assert adjusted == pytest.approx([0.05, 0.12, 0.12, 0.03, 1, 1])


def test_relative_difference_only_changes_sign_when_the_sides_swap():
    a, b = np.array([100.0, 0, 0, -4]), np.array([50.0, 0, 3, -2])
    assert statistics.compute_relative_differences(a, b).tolist() == [0.5, 0, -1, -0.5]
    assert statistics.compute_relative_differences(b, a).tolist() == [-0.5, 0, 1, 0.5]


def test_friedman_p_value_matches_enumeration_under_ties():
    gaps = pd.DataFrame([[0, 1, 2], [0, 0, 2], [1, 0, 3], [0, 2, 2]])
    ranks = stats.rankdata(gaps, axis=1)
    sums = np.array(list(product(*(permutations(row) for row in ranks)))).sum(axis=1)
    expected = ((sums**2).sum(axis=1) >= (ranks.sum(axis=0) ** 2).sum()).mean()
    assert statistics.compare_ranks(gaps).p_value == pytest.approx(expected)


def test_critical_difference_matches_demsar_and_separates_the_significant_pairs():
    gaps = pd.DataFrame(np.random.default_rng(1).random((100, 4)) + np.array([0, 0.02, 0.2, 0.5]))
    comparison = statistics.compare_ranks(gaps)
    assert comparison.critical_difference == pytest.approx(2.569 * (20 / 600) ** 0.5, rel=1e-3)
    ranks = comparison.mean_ranks.to_numpy()
    assert comparison.p_value == pytest.approx(stats.chi2.sf(60 * ((ranks - 2.5) ** 2).sum(), 3))
    differs = abs(ranks[:, None] - ranks) > comparison.critical_difference
    assert (differs == (comparison.pair_p_values < 0.05)).all(axis=None)
    assert 0 < differs.sum() < 12


def test_paired_test_keeps_its_level_on_equal_settings_with_replicates():
    """Replicates share their setting's luck on an instance, which misleads a test on runs."""
    trial_count, instance_count, replicate_count = 400, 12, 10
    rng = np.random.default_rng(0)
    shape = (trial_count * instance_count, 2)
    costs = np.exp(rng.normal(0, 0.5, (*shape, 1)) + rng.normal(0, 0.05, (*shape, replicate_count)))
    instances, setting_indices, _ = np.indices(costs.shape).reshape(3, -1)
    runs = pd.DataFrame({INSTANCE_INDEX: instances, SETTING_INDEX: setting_indices, "status": "ok"})
    observations = aggregation.average_replicates(runs, pd.Series(costs.ravel()))
    differences = statistics.compute_relative_differences(
        *aggregation.pivot_settings(observations).to_numpy().T
    )
    trials = differences.reshape(trial_count, -1)
    assert 0.02 < np.mean([statistics.compute_signed_rank_p_value(t) < 0.05 for t in trials]) < 0.07

    by_run = (costs[:, 0] - costs[:, 1]).reshape(trial_count, -1)
    assert (stats.wilcoxon(by_run, axis=1).pvalue < 0.05).mean() > 0.3
