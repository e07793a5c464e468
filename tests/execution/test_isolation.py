"""A run is isolated from other runs, and from the user's working directory and settings."""

import json
import os
import pickle

import numpy as np
import psutil
import pytest

import harness
from harness.execution.protocol import NO_JOB, Request, RunnerConfig
from harness.execution.workers.watchdog import RunnerProcess
from harness.experiment import solver_choice
from tests.support import filter_alive, needs_gurobi, read_stored_rows, run_cli, wait_until

SMALL = {"periods": 3, "demand": 1, "setup_cost": [1, 2]}


@pytest.mark.long
def test_sweep_ignores_shadowing_modules_and_settings_of_other_tools(tmp_path, write):
    for name in ("signal", "random", "socket"):
        write(f"{name}.py", "open('was-run', 'w')")
    write("matplotlibrc", "text.usetex: True\ntext.latex.preamble: \\nonsense")
    settings = {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
        "MPLBACKEND": "module://no_such_package.backend_inline",
    }
    run_cli("run", "section43", "--workers", 1, cwd=tmp_path, env=os.environ | settings)
    run_cli("report", cwd=tmp_path, env=os.environ | settings | {"MPLBACKEND": "no-such-backend"})
    assert len(read_stored_rows(tmp_path)) == 8
    assert not (tmp_path / "was-run").exists()


POOLS = """
import multiprocessing, pathlib, subprocess, time

scale = None

def set_scale(value):
    global scale
    scale = value

def lot(demand):
    return scale * demand

def pooled(instance, start):
    with multiprocessing.get_context(start).Pool(1, set_scale, [1]) as pool:
        return pool.map(lot, instance.demand[0].tolist())

def start_child(instance):
    pathlib.Path("child").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
    time.sleep(600)
"""


@pytest.mark.long
def test_user_method_may_have_a_process_pool(write):
    write("own.py", POOLS)
    method = {"name": "own.py:pooled", "start": ["spawn", "fork"], "time_limit": 20}
    (summary,) = harness.run({"instance": SMALL, "method": method}, workers=1)
    assert (summary.computed, summary.failed) == (4, 0)


FORKS = """
import os, sys

def fork(instance, k, ending):
    if k == 3:
        if (child := os.fork()) == 0:
            return {"exit": lambda: sys.exit(7), "raise": lambda: 1 / 0, "return": list}[ending]()
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert ending == "return" or code == {"exit": 7, "raise": 1}[ending]
    return [3 + k, 0, 0]
"""


@pytest.mark.slow
def test_forked_child_cannot_reply_for_its_runner(write, sweep):
    write("own.py", FORKS)
    endings = ["exit", "raise", "return"]
    method = {"name": "own.py:fork", "k": {"from": 1, "to": 40}, "ending": endings}
    summary = sweep("results", {"instance": SMALL | {"setup_cost": 1}, "method": method})
    assert (summary.computed, summary.failed) == (120, 0)
    rows = harness.query("SELECT k, cost FROM latest")
    assert sorted(rows["k"]) == sorted([*range(1, 41)] * 3)
    assert rows["cost"].tolist() == (4 + 3 * rows["k"]).tolist()


@pytest.mark.long
def test_watchdog_discards_a_reply_to_another_batch():
    request = pickle.dumps(Request("run", "g", [], 1.0))
    runner = RunnerProcess(1)
    try:
        runner.configure(RunnerConfig((), 1, None, 1), lambda: False)
        assert runner.run_batch("first", request, lambda: False).failures == {}
        runner._connection.send(("second", request))  # its reply stays in the pipe
        reply = runner.run_batch("third", request, lambda: False)
        assert (reply.key, list(reply.failures), runner.is_alive) == ("third", [NO_JOB], False)
    finally:
        runner.close()


MUTATES = """
def halve_setup_costs(instance, k):
    if k == 1 and instance.demand[0, 0] == 1:
        costs = instance.setup_cost
        costs.setflags(write=True)
        costs *= 0.5
    return list(instance.demand[0])
"""


@pytest.mark.slow
def test_method_that_mutates_its_instance_changes_no_row(write, sweep):
    write("own.py", MUTATES)
    instance = {"periods": 6, "demand": [1, 2, 3], "setup_cost": 10}
    method = {"name": "own.py:halve_setup_costs", "k": {"from": 1, "to": 10}}
    sweep("results", {"instance": instance, "method": method, "exact": False})
    assert harness.load()["cost"].tolist() == [60] * 30


def list_arrays(value, depth=4):
    """Return the arrays that are reachable through at most `depth` attributes or entries."""
    if isinstance(value, np.ndarray):
        return [value]
    if isinstance(value, dict):
        parts = value.values()
    elif isinstance(value, list | tuple):
        parts = value
    elif type(value).__module__.startswith("harness"):
        parts = [getattr(value, name) for name in dir(value) if not name.startswith("_")]
    else:
        return []
    return [array for part in parts if depth for array in list_arrays(part, depth - 1)]


def test_user_method_gets_arrays_that_no_other_instance_shares():
    received = []

    def keep_instance(instance):
        received.append(instance)
        return instance.demand

    keys = {"demand": [[1, 2], [3, 4]], "setup_cost": 5, "capacity": 99, "setup_time": 1}
    original = harness.Instance(**keys)
    for instance in (original, original, harness.Instance(**keys)):
        harness.solve(instance, name=keep_instance, exact=False)
    first, *others = map(list_arrays, [*received, original])
    assert len(first) > len(keys)
    assert not any(np.shares_memory(a, b) for a in first for arrays in others for b in arrays)


@pytest.mark.long
def test_children_of_a_method_end_with_a_killed_launcher(tmp_path, write, launch):
    write("own.py", POOLS)
    write(
        "g.yaml",
        "instance: {demand: 1, periods: 1, setup_cost: 1}\nmethod: {name: 'own.py:start_child'}",
    )
    launcher, pid_file = launch("g.yaml", "--workers", 1), tmp_path / "child"
    child = psutil.Process(int(wait_until(lambda: pid_file.exists() and pid_file.read_text())))
    launcher.kill()
    try:
        wait_until(lambda: not filter_alive([child]), 20)
    finally:
        for survivor in filter_alive([child]):
            survivor.kill()


@pytest.mark.long
def test_string_hashes_are_equal_in_every_launch(write):
    write("own.py", "def lots(instance):\n    return [3 + hash('bolt') % 1000, 0, 0]")
    for results in ("a", "b"):
        grid = {"instance": SMALL, "method": {"name": "own.py:lots"}, "exact": False}
        harness.run(grid, results=results, workers=1)
    assert harness.compare("a", "b").equal == 2


def test_memory_too_small_for_a_runner_stops_with_a_message(write):
    write("cluster.yaml", "clusters: {local: {kind: local, memory: 20MB}}")
    with pytest.raises(harness.HarnessError, match=r"just to start. Raise `memory`"):
        harness.run("section43", workers=1)


@pytest.mark.long
@needs_gurobi
def test_grid_keeps_the_solver_that_it_was_launched_with(tmp_path, monkeypatch):
    grid = {"name": "g", "instance": SMALL, "method": {"name": "mip"}}
    with monkeypatch.context() as licensed:  # under pip's licence, `auto` would take HiGHS
        licensed.setattr(solver_choice, "get_unavailable_reason", lambda *arguments: None)
        harness.run(grid, workers=1)
    with monkeypatch.context() as broken:
        broken.setenv("GRB_LICENSE_FILE", str(tmp_path / "bad.lic"))
        (tmp_path / "bad.lic").write_text("TYPE=NODE\nKEY=none\n")
        (tmp_path / "g.yaml").write_text(json.dumps(grid))
        messages = run_cli("run", "g.yaml", cwd=tmp_path, exit_code=1).stderr
        assert "was launched on Gurobi" in messages
        run_cli("run", "g.yaml", "--results", "other", "--workers", 1, cwd=tmp_path)
    for results, engine in (("results", "gurobi"), ("other", "highs")):
        assert harness.run(grid, results=results)[0].computed == 0
        assert harness.load(results)["engine"].tolist() == [engine] * 2
