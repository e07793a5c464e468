"""Methods that use light solves on HiGHS, against the plain script and HiGHS's own MIP solver."""

import numpy as np
import pytest

import harness
from benchmarks.plain_multi_item import solve_windows
from harness.methods.relax_and_fix.settings import RelaxAndFix
from harness.mip.solvers import highs
from harness.problems.lot_sizing.formulations import base
from harness.studies.grid.expansion import Grid

NATIVE = {"mip_rel_gap": 0.0}  # any option disables light solves
LEVELS = {"levels": 3, "resource_count": 2, "utilization": 0.55}


def generate_instance(seed, items=4, periods=5, **keys):
    defaults = {"time_between_orders": 3, "setup_time": 20, "utilization": 0.7}
    size = {"items": items, "periods": periods, "seed": seed}
    grid = Grid({"instance": {"generator": "multi-item", **defaults, **size, **keys}})
    return next(grid.iter_instances())


def solve(instance, **keys):
    return harness.solve(instance, engine="highs", exact=False, **keys)


def assert_windows_match_script(instance, window_length, overlap):
    result = solve(instance, window_length=window_length, overlap=overlap, trace=True)
    assert result.status == "ok"
    objectives = [step.objective for step in result.trace]
    expected = solve_windows(instance, window_length, overlap, result.plan.setups.astype(float))
    # The method stops at an integral solution, which is optimal in all later windows.
    objectives += objectives[-1:] * (len(expected) - len(objectives))
    assert objectives == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("keys", "window"), [({}, (1, 0)), ({}, (3, 1)), (LEVELS, (2, 0))])
def test_window_objectives_equal_plain_script(keys, window):
    assert_windows_match_script(generate_instance(1, **keys), *window)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2, 5))
@pytest.mark.parametrize("window", [(1, 0), (3, 1), (6, 2)])
@pytest.mark.parametrize("keys", [{}, LEVELS])
def test_window_objectives_equal_plain_script_on_larger_instances(keys, window, seed):
    instance = generate_instance(seed, items=6, periods=8, **keys | {"utilization": 0.55})
    assert_windows_match_script(instance, *window)


def test_window_objectives_equal_plain_script_past_node_limit(monkeypatch):
    monkeypatch.setattr(base, "_SINGLE_LEVEL_NODES", 4)
    assert_windows_match_script(generate_instance(1), 3, 1)


def test_quick_options_give_way_to_defaults_past_node_limit(monkeypatch):
    monkeypatch.setitem(highs._LIGHT_OPTIONS, "mip_max_nodes", 0)
    instance = generate_instance(1, backlog_cost=3)
    result = solve(instance, window_length=5)
    assert (result.status, result.cost) == ("ok", pytest.approx(solve(instance, name="mip").cost))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("decomposition", ["forward", "backward", "item"])
def test_tie_rules_give_same_plan_as_native_solves(decomposition, seed):
    draw = np.random.default_rng(seed).integers
    instance = harness.Instance(
        demand=draw(0, 4, (3, 5)),
        setup_cost=draw(1, 4, (3, 1)) * 2,
        holding_cost=1,
        setup_time=draw(0, 2, (3, 1)),
        capacity=draw(7, 12, 5),
        overtime_cost=2 if seed % 3 == 0 else None,
    )
    keys = {"decomposition": decomposition, "ties": ("early", "late")[seed % 2], "backtrack": True}
    results = [
        solve(instance, window_length=2, overlap=1, **keys, solver_options=options)
        for options in (None, NATIVE)
    ]
    light, native = [(each.status, each.plan and each.plan.setups.tolist()) for each in results]
    assert light == native


@pytest.mark.parametrize("keys", [{}, LEVELS])
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 8))]
)
def test_exact_solve_proves_optimum_of_plain_script(seed, keys):
    instance = generate_instance(seed, **keys)
    result = harness.solve(instance, engine="highs", exact={"engine": "highs"})
    assert [result.optimum] == pytest.approx(solve_windows(instance, instance.periods), rel=1e-8)


def test_fix_and_optimize_reaches_optimum_with_full_window():
    instance = generate_instance(2)
    start = {"name": "relax-and-fix", "window_length": 1}
    result = solve(instance, name="fix-and-optimize", window_length=5, start=start)
    assert solve(instance).cost > result.cost == pytest.approx(solve(instance, name="mip").cost)


@pytest.mark.parametrize(
    ("keys", "version"),
    [
        ({"engine": "highs"}, 2),
        ({"engine": "highs", "solver_options": NATIVE}, 1),
        ({"engine": "dp"}, 1),
        ({"engine": "gurobi"}, 1),
    ],
)
def test_version_is_raised_only_with_light_solves(keys, version):
    assert RelaxAndFix(name="relax-and-fix", **keys).get_identity()["version"] == version
