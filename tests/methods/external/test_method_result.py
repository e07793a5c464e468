import time

import numpy as np
import pytest

import harness
from harness import MethodResult
from harness.base.errors import CheckError
from harness.methods.classical import Rule
from harness.problems.lot_sizing.problem import LotSizingProblem

INSTANCE = harness.Instance(periods=4, demand=10, setup_cost=15)
LOT_FOR_LOT, OPTIMAL = [10, 10, 10, 10], [20, 0, 20, 0]  # which cost 60 and 50


@pytest.fixture
def _use_adjustable_clock(monkeypatch):
    read_clock = time.perf_counter

    def read_with_offset():
        return read_clock() + read_with_offset.offset

    read_with_offset.offset = 0
    monkeypatch.setattr(time, "perf_counter", read_with_offset)


def advance_clock(seconds):
    """Add `seconds` to a method's time. Its function is copied, so a closure would not work."""
    time.perf_counter.offset += seconds


def solve_returning(returned):
    return harness.solve(INSTANCE, name=lambda instance: returned)


def test_method_result_fills_the_status_bound_iterations_and_metrics():
    returned = MethodResult(LOT_FOR_LOT, "time_limit", 45, np.int64(7), {"nodes": np.float32(3)})
    result = harness.solve(INSTANCE, name=lambda instance: returned, exact=False)
    assert (result.status, result.cost, result.bound) == ("time_limit", 60, 45)
    assert (result.iterations, result.metrics) == (7, {"nodes": 3})


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (MethodResult(OPTIMAL, bound=51), "50 beats the method's own bound 51"),
        (MethodResult(LOT_FOR_LOT, bound=55), "50 beats the method's own bound 55"),
        (MethodResult(OPTIMAL, bound=np.inf), "the bound inf"),
        (MethodResult(OPTIMAL, "infeasible"), "one of ok, time_limit with a plan"),
        (MethodResult(None, "ok"), "without a plan"),
        (MethodResult(None, "infeasible"), "has a known plan"),
        (MethodResult(OPTIMAL, iterations=1.5), "non-negative integer"),
        (MethodResult(OPTIMAL, metrics={"a b": 1}), "lower-case letters"),
        (MethodResult(OPTIMAL, metrics={"nodes": np.nan}), "a finite number"),
        (MethodResult([10, 0, 0, 0]), "period 2"),
    ],
)
def test_method_result_with_an_invalid_field_is_an_error(returned, message):
    with pytest.raises(CheckError, match=message):
        solve_returning(returned)


def test_on_incumbent_gives_a_trace_and_the_best_plan():
    def search(instance, on_incumbent):
        lots = np.array(LOT_FOR_LOT, dtype=float)
        on_incumbent(lots)
        lots[:] = OPTIMAL
        on_incumbent(lots)
        lots[:] = [40, 0, 0, 0]
        on_incumbent(lots)

    result = harness.solve(INSTANCE, name=search)
    assert [step.objective for step in result.trace] == [60, 50]
    assert (result.status, result.plan.production.tolist()) == ("ok", [OPTIMAL])
    assert "on_incumbent" not in result.settings


def test_on_incumbent_with_an_infeasible_plan_is_an_error_even_if_it_is_caught():
    def search(instance, on_incumbent):
        try:
            on_incumbent([0, 0, 0, 0])
        except BaseException:
            return OPTIMAL

    with pytest.raises(CheckError, match=r"passed to on_incumbent.*period 1"):
        harness.solve(INSTANCE, name=search)


@pytest.mark.usefixtures("_use_adjustable_clock")
def test_late_plan_is_replaced_by_the_best_earlier_one():
    def search(instance, on_incumbent):
        on_incumbent(LOT_FOR_LOT)
        advance_clock(112)
        on_incumbent(OPTIMAL)
        pytest.fail("the late plan did not stop the method")

    result = harness.solve(INSTANCE, name=search, time_limit=100)
    assert (result.status, result.cost, len(result.trace)) == ("time_limit", 60, 1)


@pytest.mark.usefixtures("_use_adjustable_clock")
def test_late_return_of_an_earlier_plan_counts():
    def search(instance, on_incumbent):
        on_incumbent(OPTIMAL)
        advance_clock(112)
        return OPTIMAL

    assert harness.solve(INSTANCE, name=search, time_limit=100).cost == 50


@pytest.mark.usefixtures("_use_adjustable_clock")
def test_check_of_the_returned_plan_is_not_part_of_the_methods_time(monkeypatch):
    parse = LotSizingProblem.parse_plan
    monkeypatch.setattr(LotSizingProblem, "parse_plan", lambda *a: advance_clock(112) or parse(*a))
    assert harness.solve(INSTANCE, name=lambda _: OPTIMAL, time_limit=100).status == "ok"


@pytest.mark.usefixtures("_use_adjustable_clock")
def test_late_first_plan_is_an_overrun():
    result = harness.solve(INSTANCE, name=lambda _: advance_clock(112) or OPTIMAL, time_limit=100)
    assert (result.status, result.cost, result.gap, result.plan) == ("overrun", None, None, None)
    assert "after 111 s" in result.message


@pytest.mark.usefixtures("_use_adjustable_clock")
def test_late_plan_of_a_built_in_method_is_an_overrun(monkeypatch):
    solve = Rule.solve
    monkeypatch.setattr(Rule, "solve", lambda *arguments: advance_clock(112) or solve(*arguments))
    assert harness.solve(INSTANCE, name="silver-meal", time_limit=100).status == "overrun"
