import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import settings as budget
from hypothesis import strategies as st

import harness
from harness.base import limits
from tests.brute_force import build_forward_windows, cases, settings
from tests.support import ENGINES, RULES, SOLVERS


def solve_by_brute_force(case, method_keys, ties):
    windows = build_forward_windows(
        len(case.demand), method_keys["window_length"], method_keys["overlap"]
    )
    return case.relax_and_fix(windows, method_keys["big_m"], ties)


@pytest.mark.long
@budget(max_examples=400)
@given(cases(), settings())
def test_dp_matches_brute_force_under_all_tie_rules(case, method_keys):
    instance, optimum = case.build_instance(), case.compute_optimum()
    for ties in RULES:
        result = harness.solve(instance, engine="dp", ties=ties, **method_keys)
        if optimum is None:
            assert (result.status, result.cost) == ("infeasible", None)
            assert harness.solve(instance, ties=ties, exact=False).status == "infeasible"
            continue
        cost, setups = solve_by_brute_force(case, method_keys, ties)
        assert result.optimum == pytest.approx(float(optimum))
        assert result.cost == pytest.approx(float(cost))
        if ties in ("early", "late"):
            assert result.setups == setups


@pytest.mark.slow
@pytest.mark.parametrize("engine", SOLVERS)
@budget(max_examples=80)
@given(cases(), settings())
def test_solvers_follow_the_tie_rules(engine, case, method_keys):
    instance = case.build_instance()
    results = {
        ties: harness.solve(
            instance, engine=engine, ties=ties, exact={"engine": engine}, **method_keys
        )
        for ties in ("early", "late", "solver")
    }
    if (optimum := case.compute_optimum()) is None:
        assert {result.status for result in results.values()} == {"infeasible"}
        assert harness.solve(instance, engine=engine, exact=False).status == "infeasible"
        return
    assert results["solver"].optimum == pytest.approx(float(optimum))
    for ties in ("early", "late"):
        assert results[ties].setups == solve_by_brute_force(case, method_keys, ties)[1]
    best, worst = (solve_by_brute_force(case, method_keys, ties)[0] for ties in ("best", "worst"))
    assert best - 1e-9 <= results["solver"].cost <= worst + 1e-9


@pytest.mark.long
@pytest.mark.parametrize("engine", ENGINES)
@budget(max_examples=40)
@given(cases(), settings(), st.sampled_from([1e-6, 1e6]), st.sampled_from([1, 1e-6, 1e6]))
def test_scaling_changes_no_plan(engine, case, method_keys, costs, quantities):
    assume(case.compute_optimum() is not None)
    scaled = {**method_keys, "engine": engine, "exact": {"engine": engine}}
    if not isinstance(method_keys["big_m"], str):
        scaled["big_m"] *= quantities
    for ties in ("early", "late"):
        result = harness.solve(case.build_instance(costs, quantities), ties=ties, **scaled)
        cost, setups = solve_by_brute_force(case, method_keys, ties)
        assert result.setups == setups
        assert result.cost / costs == pytest.approx(float(cost))


@pytest.mark.long
@pytest.mark.parametrize("engine", ENGINES)
@budget(max_examples=40)
@given(cases(), settings(), st.sampled_from(["early", "late"]), st.randoms(use_true_random=False))
def test_backward_windows_and_user_sets_match_brute_force(engine, case, method_keys, ties, random):
    assume(case.compute_optimum() is not None)
    periods, common = len(case.demand), {"engine": engine, "ties": ties}
    windows = build_forward_windows(periods, method_keys["window_length"], method_keys["overlap"])

    def permute_windows(order):
        return [[sorted(order[t] for t in part) for part in window] for window in windows]

    result = harness.solve(case.build_instance(), decomposition="backward", **common, **method_keys)
    assert (
        result.setups
        == case.relax_and_fix(permute_windows(range(periods)[::-1]), method_keys["big_m"], ties)[1]
    )

    shuffled = permute_windows(random.sample(range(periods), periods))
    optimize, fix = ([[t + 1 for t in window[part]] for window in shuffled] for part in (0, 1))
    sets = {"optimize": optimize, "fix": fix}
    result = harness.solve(case.build_instance(), sets=sets, big_m=method_keys["big_m"], **common)
    assert result.setups == case.relax_and_fix(shuffled, method_keys["big_m"], ties)[1]


@budget(max_examples=60)
@given(cases(), settings(), st.sampled_from(RULES))
def test_trace_has_the_objective_of_each_window(case, method_keys, ties):
    assume(case.compute_optimum() is not None)
    result = harness.solve(case.build_instance(), ties=ties, trace=True, **method_keys)
    setups = [None] * len(case.demand)
    assert len(result.trace) == result.iterations
    for step in result.trace:
        window = [t - 1 for t in step.window]
        trial = list(setups)
        trial[window[0] : window[-1] + 1] = case.find_optimal_choices(
            setups, window, method_keys["big_m"]
        )[0]
        assert step.objective == pytest.approx(
            float(case.compute_objective(trial, method_keys["big_m"]))
        )
        for t in step.fixed:
            setups[t - 1] = int(t in result.setups)


@pytest.mark.parametrize("seed", range(20))
def test_wagner_whitin_matches_the_quadratic_recursion(seed):
    random, periods = np.random.default_rng(seed), 150
    d = random.uniform(0, 9, periods) * (random.random(periods) > 0.3)
    f, h, c = random.uniform(0, [[200], [1], [8]], (3, periods))
    cumulative_holding, best = np.r_[0, h.cumsum()], np.zeros(periods + 1)
    for t in reversed(range(periods)):
        lots = (
            f[t]
            + (d[t:] * (c[t] + cumulative_holding[t:-1] - cumulative_holding[t])).cumsum()
            + best[t + 1 :]
        )
        best[t] = min(lots.min(), best[t + 1] if d[t] == 0 else np.inf)
    instance = harness.Instance(demand=d, setup_cost=f, holding_cost=h, unit_cost=c)
    assert harness.solve(instance).optimum == pytest.approx(best[0], rel=1e-12)


def test_wagner_whitin_keeps_precision_over_a_million_periods():
    # Lots of two periods cost 1.0001 + 1, and two single lots 2.0002.
    instance = harness.Instance(periods=10**6, demand=0.1, holding_cost=10, setup_cost=1.0001)
    assert harness.solve(instance).optimum == pytest.approx(500_000 * 2.0001, rel=1e-10)


def test_tie_enumeration_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TIE_STATES", 3)
    instance = harness.Instance(periods=30, demand=1, setup_cost=0, holding_cost=0, capacity=3)
    with pytest.raises(harness.HarnessError, match="past the limit for 'best' and 'worst'"):
        harness.solve(instance, ties="best")
