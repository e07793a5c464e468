"""A solve in a subprocess ends at its time limit, and returns its incumbent."""

import itertools
import os
import signal
import sys
import threading
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import harness
from harness.base.errors import SolverError
from harness.mip.solver import UnboundedError
from harness.mip.solvers import highs, solver_process
from harness.mip.solvers.solver_process import solve_in_subprocess
from tests.methods.lagrangian.test_lagrangian import generate_instance
from tests.support import ROOT, filter_alive, wait_until


def report_and_hang(seconds, report):
    report(np.array([3.0]), 1.0)
    report(np.array([2.0]), 1.0)
    report(None, 1.5)
    threading.Event().wait()


def kill_self(seconds, report):
    os.kill(os.getpid(), signal.SIGKILL)


def raise_unbounded(seconds, report):
    raise UnboundedError


@pytest.mark.slow
def test_subprocess_is_killed_at_limit_and_incumbent_is_returned(monkeypatch):
    before = set(psutil.Process().children())
    incumbents = []
    # The clock starts with the last incumbent, so the subprocess's start-up time is irrelevant.
    ticks = itertools.count(step=0.1)
    clock = SimpleNamespace(monotonic=lambda: next(ticks) if len(incumbents) == 2 else 0)
    monkeypatch.setattr(solver_process, "time", clock)
    status, columns, bound = solve_in_subprocess(report_and_hang, 5, incumbents.append)
    assert (status, columns.tolist(), bound) == ("limit_reached", [2], 1.5)
    assert np.ravel(incumbents).tolist() == [3, 2]
    assert not filter_alive(set(psutil.Process().children()) - before)


@pytest.mark.long
@pytest.mark.parametrize(
    ("solve", "message"), [(kill_self, "status -9"), (raise_unbounded, "unbounded")]
)
def test_subprocess_failure_raises_solver_error(solve, message):
    with pytest.raises(SolverError, match=message):
        solve_in_subprocess(solve, 100, print)


@pytest.mark.long
def test_subprocess_exits_when_parent_is_killed(spawn):
    code = (
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
        f"from {__name__} import *\n"
        "solve_in_subprocess(report_and_hang, 1000, lambda columns: open('found', 'w'))"
    )
    parent = psutil.Process(spawn(sys.executable, "-c", code).pid)
    wait_until(lambda: os.path.exists("found"))  # noqa: PTH110
    children = parent.children()
    parent.kill()
    assert len(children) == 1
    wait_until(lambda: not filter_alive(children))


def test_highs_in_subprocess_matches_in_process_result(monkeypatch):
    instance = generate_instance(items=4, periods=6, levels=2, utilization=0.5)
    keys = {"name": "mip", "engine": "highs", "formulation": "echelon", "exact": False}
    in_process = harness.solve(instance, **keys)

    calls = []
    monkeypatch.setattr(highs, "_LARGE_INTEGERS", 1)
    monkeypatch.setattr(highs, "_LARGE_ENTRIES", 1)
    monkeypatch.setattr(
        highs, "solve_in_subprocess", lambda *a: calls.append(a) or solve_in_subprocess(*a)
    )
    in_subprocess = harness.solve(instance, **keys, time_limit=100, trace=True)
    assert (len(calls), in_subprocess.status) == (1, "ok")
    assert [
        in_subprocess.cost,
        in_subprocess.bound,
        in_subprocess.trace[-1].objective,
    ] == pytest.approx([in_process.cost] * 3)
