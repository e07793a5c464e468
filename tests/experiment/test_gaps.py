import math

import numpy as np
import pytest

import harness
from harness.base.errors import CheckError
from harness.experiment.gap_formula import compute_relative_gap
from harness.experiment.gaps import compute_checked_gap, compute_gaps
from harness.experiment.run import Reference
from harness.problems.kinds import create_problem

MINIMIZATION = create_problem(harness.Instance(demand=[2, 0, 3], setup_cost=10))
MAXIMIZATION = type("Maximised", (), {"maximize": True})


@pytest.mark.parametrize(
    ("cost", "reference", "keys", "expected"),
    [
        (110.0, 100.0, {}, 0.1),
        (90.0, 100.0, {}, -0.1),
        (90.0, 100.0, {"maximize": True}, 0.1),
        (-90.0, -100.0, {}, 0.1),
        (110.0, 100.0, {"scale": 50.0}, 0.2),
        (100.00000001, 100.0, {}, 0),
        (125.0, 100.0, {"tolerance": 0.25}, 0),
        (126.0, 100.0, {"tolerance": 0.25}, 0.26),
        (0.0, 0.0, {}, 0),
        (1.0, 0.0, {}, math.inf),
        (math.nan, 1.0, {}, math.nan),
    ],
)
@pytest.mark.filterwarnings("error")
def test_relative_gap_is_equal_for_scalars_and_arrays(cost, reference, keys, expected):
    approx_expected = pytest.approx(expected, abs=0, rel=1e-12, nan_ok=True)
    assert compute_relative_gap(cost, reference, **keys) == approx_expected
    assert (
        compute_relative_gap(np.array([cost]), np.array([reference]), **keys)[0] == approx_expected
    )


def test_checked_gap_is_never_negative():
    assert compute_checked_gap(110, 100, False, "bound") == pytest.approx(0.1)
    assert compute_checked_gap(90, 100, True, "bound") == pytest.approx(0.1)
    assert compute_checked_gap(-90, -100, False, "bound") == pytest.approx(0.1)
    assert compute_checked_gap(-110, -100, True, "bound") == pytest.approx(0.1)
    assert compute_checked_gap(100 - 1e-9, 100, False, "bound") == 0
    assert (
        compute_checked_gap(0, 0, False, "bound"),
        compute_checked_gap(1, 0, False, "bound"),
    ) == (0, None)


def test_checked_gap_keeps_differences_below_the_report_tolerance():
    assert compute_checked_gap(1 + 1e-10, 1.0, False, "bound") == pytest.approx(
        1e-10, rel=1e-3, abs=0
    )


def test_checked_gap_uses_an_absolute_tolerance_for_a_zero_bound():
    assert compute_checked_gap(-0.9e-6, 0.0, False, "bound") == 0
    with pytest.raises(CheckError, match="beats the bound 0"):
        compute_checked_gap(-1.1e-6, 0.0, False, "bound")


@pytest.mark.parametrize(
    ("status", "cost", "reference", "expected"),
    [
        ("ok", 125, Reference("ok", 100, 100), (0.25, 0.25)),
        ("ok", 125, Reference("time_limit", 110, 100), (None, 0.25)),
        ("ok", 125, Reference("no_solution"), (None, None)),
        ("ok", 125, Reference(given=100), (0.25, None)),
        ("ok", 100.25, Reference(given=100, rounding=0.5), (0.0025, None)),
        ("ok", 99.5, Reference(given=100, rounding=0.5), (0, None)),
        ("ok", 99.6, Reference(given=100, rounding=0.4), (0, None)),
        ("dead_end", None, Reference("ok", 100, 100), (None, None)),
        ("infeasible", None, Reference("infeasible"), (None, None)),
    ],
)
def test_compute_gaps_returns_gaps_to_optimum_and_bound(status, cost, reference, expected):
    assert compute_gaps(status, cost, reference, MINIMIZATION) == expected


@pytest.mark.parametrize(
    ("profit", "reference", "expected"),
    [
        (75, Reference("ok", 100, 100), (0.25, 0.25)),
        (75, Reference(given=100), (0.25, None)),
        (100.5, Reference(given=100, rounding=0.5), (0, None)),
    ],
)
def test_compute_gaps_handles_maximization(profit, reference, expected):
    assert compute_gaps("ok", profit, reference, MAXIMIZATION) == expected


@pytest.mark.parametrize(
    ("status", "cost", "reference", "message"),
    [
        ("ok", 99, Reference("ok", 100, 100), "the cost 99 beats the proved bound 100"),
        ("ok", 89, Reference("time_limit", 100, 90), "the cost 89 beats the proved bound 90"),
        ("ok", 99, Reference(given=100), "the cost 99 beats the given optimum 100"),
        (
            "ok",
            99.4,
            Reference(given=100, rounding=0.5),
            "the cost 99.4 beats the given optimum 100",
        ),
        (
            "ok",
            99,
            Reference("infeasible"),
            "the exact solve calls the instance infeasible, but the method has a plan",
        ),
        (
            "infeasible",
            None,
            Reference("ok", 100, 100),
            "the method calls the instance infeasible, but it has a known plan",
        ),
    ],
)
def test_compute_gaps_raises_if_the_reference_is_contradicted(status, cost, reference, message):
    with pytest.raises(CheckError) as error:
        compute_gaps(status, cost, reference, MINIMIZATION)
    assert str(error.value) == message
