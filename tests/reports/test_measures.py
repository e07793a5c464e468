"""A worked example: three settings on four instances, of which nothing solves the last."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.reports import measures

NAN = np.nan
COSTS = np.array([[100, 110, 100], [50, 40, NAN], [20, 20, 30], [NAN, NAN, NAN]])


def test_profile_counts_unsolved_instances_in_its_denominator():
    ratios = measures.compute_performance_ratios(COSTS)
    assert [[part.tolist() for part in measures.compute_ecdf(column)] for column in ratios.T] == [
        [[1, 1.25], [0.5, 0.75]],
        [[1, 1.1], [0.5, 0.75]],
        [[1, 1.5], [0.25, 0.5]],
    ]


def test_performance_ratios_handle_negative_and_zero_costs():
    ratios = measures.compute_performance_ratios(np.array([[-10.0, -8], [-1, 1], [0, 1]]))
    assert ratios.tolist() == [[1, 1.25], [1, np.inf], [1, np.inf]]


def test_shifted_geomean_skips_missing_values():
    assert measures.compute_shifted_geomean(np.array([1, 7, NAN])) == pytest.approx(3)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, unique=True))
def test_pareto_front_matches_its_definition(points):
    expected = [
        not any(other != (x, y) and other[0] <= x and other[1] <= y for other in points)
        for x, y in points
    ]
    assert measures.find_pareto_front(np.array(points, float)).tolist() == expected


def test_primal_integral_counts_the_time_without_an_incumbent_in_full():
    trace = measures.IncumbentTrace(np.array([1.0, 3.0]), np.array([200.0, 125.0]))
    assert measures.compute_primal_integral(trace, 100, 8) == pytest.approx(1 + 2 * 0.5 + 5 * 0.2)
    empty = measures.IncumbentTrace(np.empty(0), np.empty(0))
    assert measures.compute_primal_integral(empty, 100, 8) == 8
