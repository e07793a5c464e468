"""The solver that `engine: auto` takes."""

import random
from unittest.mock import Mock

import pytest

import harness
from harness.experiment import solver_choice
from harness.mip.solvers.registry import get_unavailable_reason
from harness.studies.grid.expansion import Grid
from harness.studies.grid.preflight import check_grids
from tests.support import needs_gurobi

INSTANCE = harness.Instance(demand=[[1, 2], [3, 4]], setup_cost=5)
needs_size_limit = pytest.mark.skipif(
    not get_unavailable_reason("gurobi", 2001), reason="Gurobi's licence has no size limit here"
)


@needs_size_limit
def test_size_limited_licence_gives_highs_even_for_a_small_model():
    assert harness.solve(INSTANCE).settings["engine"] == "highs"


@needs_gurobi
def test_unlimited_licence_gives_gurobi(monkeypatch):
    monkeypatch.setattr(solver_choice, "get_unavailable_reason", lambda *size: None)
    (run,) = Grid({"instance": INSTANCE}).iter_runs()
    assert (run.setting.method.engine, run.named_instance.exact.engine) == ("gurobi", "gurobi")


@pytest.mark.parametrize(
    ("method", "probe_count"),
    [({}, 0), ({"engine": "highs"}, 0), ({"name": ["mip", "lp-rounding"]}, 1)],
)
def test_licence_is_probed_once_and_only_if_auto_needs_a_solver(monkeypatch, method, probe_count):
    probe = Mock(return_value="no licence")
    monkeypatch.setattr(solver_choice, "get_unavailable_reason", probe)
    instance = {"periods": 4, "demand": 1, "setup_cost": [2, 3]}
    check_grids([Grid({"instance": instance, "method": method})])
    assert probe.call_count == probe_count


def format_clsp(item_count, period_count):
    """Return capacitated lot sizing as an LP file."""
    rng = random.Random(1)
    items, periods = range(item_count), range(period_count)
    costs = [f"{400 + 40 * i} y_{i}_{t} + s_{i}_{t}" for i in items for t in periods]
    rows = []
    for i in items:
        demand = [rng.randint(20, 180) for _ in periods]
        for t in periods:
            inventory = f"+ s_{i}_{t - 1}" if t else ""
            rows.append(f"x_{i}_{t} {inventory} - s_{i}_{t} = {demand[t]}")
            rows.append(f"x_{i}_{t} - {sum(demand[t:])} y_{i}_{t} <= 0")
    for t in periods:
        load = " + ".join(f"x_{i}_{t} + 10 y_{i}_{t}" for i in items)
        rows.append(f"{load} <= {135 * item_count}")
    binaries = [f"y_{i}_{t}" for i in items for t in periods]
    lines = ["Minimize", "\n + ".join(costs), "Subject To", *rows, "Binary", *binaries, "End"]
    return "\n".join(lines)


@pytest.mark.long
def test_auto_solves_a_model_that_fits_the_size_limit_only_without_cuts(write):
    model = write("clsp.lp", format_clsp(20, 30))
    stages = r"y_\d+_(?P<stage>\d+)"
    result = harness.solve(model, stages=stages, name="auto", work_limit=2, exact=False)
    assert harness.check(result.instance, result.plan).feasible
