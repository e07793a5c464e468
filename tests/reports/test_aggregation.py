import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import InputError
from harness.reports import aggregation
from harness.reports.aggregation import (
    INSTANCE_INDEX,
    INSTANCES,
    IS_COMMON,
    SETTING_INDEX,
    UNSOLVED,
    VALUE,
)
from tests.reports.support import approx

NAN = np.nan


def aggregate(rows, function="mean", keys=(SETTING_INDEX,)):
    """Aggregate runs that are given as (instance, setting, value)."""
    runs = pd.DataFrame(rows, columns=[INSTANCE_INDEX, SETTING_INDEX, "cost"]).assign(status="ok")
    observations = aggregation.average_replicates(runs, runs["cost"].astype(float))
    points = aggregation.aggregate(aggregation.mark_common(observations), keys, function)
    return points.sort_values(list(keys))


REPLICATES = st.lists(st.none() | st.integers(1, 9), min_size=1, max_size=2)


@settings(max_examples=25)
@given(st.lists(st.lists(REPLICATES, min_size=3, max_size=3), min_size=1, max_size=4))
def test_aggregate_averages_over_the_instances_that_all_settings_solved(matrix):
    rows = [(i, s, v) for i, row in enumerate(matrix) for s, cell in enumerate(row) for v in cell]
    solved = [[list(filter(None, cell)) for cell in row] for row in matrix]
    compared = [s for s in range(3) if any(row[s] for row in solved)]
    common = [row for row in solved if all(row[s] for s in compared)]
    expected = [
        np.mean([np.mean(row[s]) for row in common]) if common and s in compared else NAN
        for s in range(3)
    ]
    points = aggregate(rows)
    assert points[VALUE].tolist() == approx(expected)
    assert points[UNSOLVED].tolist() == [sum(not row[s] for row in solved) for s in range(3)]


def test_mark_common_takes_any_values_as_settings():
    runs = {INSTANCE_INDEX: [0, 0, 1, 1], SETTING_INDEX: [0, "published"] * 2}
    observations = pd.DataFrame(runs | {VALUE: [1, 2, 3, NAN]})
    assert aggregation.mark_common(observations)[IS_COMMON].tolist() == [True, True, False, False]


def test_aggregate_weighs_instances_equally_whatever_their_replicates():
    points = aggregate([(0, 0, 1), (0, 0, 1), (0, 0, 4), (1, 0, 10)])
    assert points[[VALUE, INSTANCES]].to_numpy().tolist() == [[6, 2]]


def test_aggregate_excludes_an_instance_that_a_setting_has_not_run_on():
    assert aggregate([(0, 0, 1), (1, 0, 100), (0, 1, 2)])[VALUE].tolist() == [1, 2]


def test_aggregate_keeps_settings_that_run_on_different_instances_by_design():
    assert aggregate([(0, 0, 1), (1, 1, 2)])[VALUE].tolist() == [1, 2]


def test_geomean_is_zero_with_a_zero_and_refuses_negative_values():
    rows = [(0, 0, 2), (1, 0, 8), (0, 1, 0), (1, 1, 5)]
    assert aggregate(rows, "geomean")[VALUE].tolist() == approx([4, 0])
    with pytest.raises(InputError, match="undefined for negative"):
        aggregate([(0, 0, -1)], "geomean")


@pytest.mark.parametrize(
    ("measure", "limits", "expected"),
    [
        ("seconds", [NAN, NAN], [" on a", " on b"]),
        ("cost", [NAN, NAN], [""]),
        ("cost", [5, NAN], [""]),
        ("cost", [5, 5], [" on a", " on b"]),
    ],
)
def test_split_by_cpu_model_splits_only_what_depends_on_hardware(measure, limits, expected):
    runs = pd.DataFrame({"cpu": ["a", "b"], "time_limit": limits, "status": "ok"})
    assert [suffix for suffix, _ in aggregation.split_by_cpu_model(runs, measure)] == expected
