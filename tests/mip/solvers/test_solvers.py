"""Solver behaviour that would give wrong results under the solvers' default settings."""

import sys
from concurrent.futures import ThreadPoolExecutor

import gurobipy as gp
import highspy
import pytest

import harness
from harness.base.errors import LicenceError
from harness.mip.solver import Solver
from harness.mip.solvers import gurobi_licence, highs
from tests.support import needs_gurobi, needs_scip, parametrize_solvers

SOLVERS = parametrize_solvers()
SMALL = harness.Instance(periods=12, demand=1, setup_cost=7)


def make_lost_sales_instance(periods):
    return harness.Instance(periods=periods, demand=1, setup_cost=9, lost_sales_cost=50)


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize("big_m", [1e6, 1e9, 1e12])
def test_large_big_m_allows_no_production_without_setup(engine, big_m):
    for method in ({"name": "mip"}, {"window_length": 12}):
        assert harness.solve(SMALL, engine=engine, big_m=big_m, **method).cost == 39
    result = harness.solve(SMALL, engine=engine, big_m=big_m, ties="early")
    assert result.setups == [1, 8]


@pytest.mark.parametrize("engine", SOLVERS)
def test_tiny_demand_beside_huge_demands_gets_setup(engine):
    instance = harness.Instance(demand=[1, 0, 1e7, 1, 1e7], setup_cost=100, holding_cost=200)
    result = harness.solve(instance, name="mip", engine=engine)
    assert (result.cost, result.setups) == (400, [1, 3, 4, 5])


def test_highs_solves_after_thread_count_changes(monkeypatch):
    for threads in (1, 2, 1):
        monkeypatch.setattr(Solver, "threads", threads)
        assert harness.solve(SMALL, name="mip", engine="highs").cost == 39


@pytest.mark.parametrize("engine", SOLVERS)
def test_invalid_solver_option_is_rejected(engine):
    with pytest.raises(harness.InputError, match="does not take no_such_option"):
        harness.solve(SMALL, engine=engine, solver_options={"no_such_option": 1})
    with pytest.raises(harness.InputError, match="does not take presolve = 'abc'"):
        harness.solve(SMALL, engine=engine, solver_options={"presolve": "abc"})
    with pytest.raises(harness.InputError, match="set by the harness"):
        harness.solve(SMALL, engine=engine, solver_options={"Threads": 8})


@pytest.mark.parametrize("engine", SOLVERS)
def test_solve_without_incumbent_has_status_no_solution(engine):
    instance = harness.Instance(
        items=6, demand=[0, 0, *[7] * 18], setup_cost=90, capacity=55, setup_time=3
    )
    result = harness.solve(instance, name="mip", engine=engine, time_limit=1e-9, exact=False)
    assert (result.status, result.cost, result.plan) == ("no_solution", None, None)


def test_loose_mip_gap_proves_no_optimum():
    instance = harness.Instance(periods=60, demand=[3, 1, 4, 1, 5] * 12, setup_cost=30, capacity=9)
    loose = {"engine": "highs", "formulation": "aggregated", "solver_options": {"mip_rel_gap": 0.9}}
    result = harness.solve(instance, exact=loose)
    assert (result.optimum, result.gap) == (None, None)
    assert result.bound < harness.solve(instance).optimum <= result.best_known


@needs_gurobi
class TestGurobi:
    restricted = pytest.mark.skipif(
        not gurobi_licence.probe_licence(2001, 1), reason="this licence has no size limit"
    )

    @restricted
    def test_size_limit_error_suggests_highs(self):
        def solve(periods):
            instance = harness.Instance(periods=periods, demand=1, setup_cost=1)
            return harness.solve(instance, name="mip", engine="gurobi")

        assert solve(666).cost == 666
        with pytest.raises(LicenceError, match=r"too large.*Set engine to highs"):
            solve(667)

    def test_gurobi_env_file_is_ignored(self, write, capfd):
        write("gurobi.env", "Cutoff 1\nMIPGap 0.5\n")
        gurobi_licence.get_environment.cache_clear()
        assert harness.solve(SMALL, name="mip", engine="gurobi").cost == 39
        assert capfd.readouterr().out == ""

    @pytest.mark.long
    def test_memory_limit_keeps_incumbent(self):
        keys = {"generator": "multi-item", "items": 20, "periods": 30, "time_between_orders": 3}
        options = {"engine": "gurobi", "solver_options": {"SoftMemLimit": 0.012}}
        result = harness.solve(**keys, utilization=0.9, name="mip", exact=False, **options)
        assert (result.status, result.plan is not None) == ("time_limit", True)

    def test_interrupted_solve_raises_keyboard_interrupt(self, monkeypatch):
        optimize = gp.Model.optimize
        monkeypatch.setattr(
            "harness.mip.solvers.gurobi.call_with_retries",
            lambda action: optimize(action.__self__, lambda model, where: model.terminate()),
        )
        with pytest.raises(KeyboardInterrupt):
            harness.solve(make_lost_sales_instance(100), name="mip", engine="gurobi", exact=False)


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (10009, "Request denied: use limit (4) exceeded"),
        (10030, "Too many sessions"),
        (10009, "Single-use license. Another Gurobi process running."),
        (10023, "Job rejected"),
    ],
)
def test_busy_licence_is_retried_with_back_off(monkeypatch, code, text):
    delays, errors = [], [gp.GurobiError(code, text)] * 3
    monkeypatch.setattr(gurobi_licence.time, "sleep", delays.append)

    def request_token():
        if errors:
            raise errors.pop()
        return "token"

    assert gurobi_licence.call_with_retries(request_token) == "token"
    assert delays == [1, 2, 4]
    errors.extend([gp.GurobiError(code, text)] * 99)
    with pytest.raises(LicenceError, match=r"no free token.*gurobi_sessions"):
        gurobi_licence.call_with_retries(request_token)


def test_expired_licence_error_omits_credentials():
    def request_token():
        raise gp.GurobiError(10009, "License expired; WLSSECRET=abc123")

    with pytest.raises(LicenceError, match="missing or has expired") as caught:
        gurobi_licence.call_with_retries(request_token)
    assert "abc123" not in str(caught.value)


@pytest.mark.parametrize(
    ("code", "text"),
    [(10022, "Could not resolve host"), (10009, "Failed to connect to token server 'licences'")],
)
def test_network_error_is_retried_and_reported_as_unreachable(monkeypatch, code, text):
    delays = []
    monkeypatch.setattr(gurobi_licence.time, "sleep", delays.append)

    def request_token(*_, **__):
        raise gp.GurobiError(code, text)

    with pytest.raises(LicenceError, match="could not be reached"):
        gurobi_licence.call_with_retries(request_token)
    assert sum(delays) > 200
    monkeypatch.setattr(gp, "Env", request_token)
    assert gurobi_licence.probe_licence() is None


def test_highs_solves_after_other_code_resets_thread_pool():
    def solve():  # off the main thread both use one pool, as they do in a sweep
        for threads in (2, 3):
            other = highspy.Highs()
            other.resetGlobalScheduler(True)
            other.setOptionValue("threads", threads)
            other.addVar(0, 1)
            other.run()
            yield harness.solve(SMALL, name="mip", engine="highs").cost

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(lambda: list(solve())).result() == [39, 39]


def test_faulty_highs_version_is_rejected(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "version", lambda self: "1.15.1")
    highs._validate_version.cache_clear()
    with pytest.raises(harness.HarnessError, match=r"HiGHS 1.15.1 is known to give wrong"):
        harness.solve(SMALL, name="mip", engine="highs")


def test_missing_solver_package_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "harness.mip.solvers.scip", raising=False)
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(harness.InputError, match="pip install pyscipopt"):
        harness.solve(SMALL, name="mip", engine="scip")
    assert harness.solve(make_lost_sales_instance(3), name="mip").cost == 12


@needs_scip
def test_scip_rejects_option_that_changes_problem():
    options = {"limits/nodes": 5, "numerics/infinity": 1e20}
    assert harness.solve(SMALL, name="mip", engine="scip", solver_options=options).cost == 39
    with pytest.raises(harness.InputError, match="may change the problem"):
        harness.solve(SMALL, engine="scip", solver_options={"numerics/epsilon": 1e-3})
