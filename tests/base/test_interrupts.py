import signal

import pytest

import harness


def test_run_and_solve_reject_a_platform_without_posix_signals(monkeypatch):
    monkeypatch.delattr(signal, "SIGHUP")
    with pytest.raises(harness.HarnessError, match="Windows"):
        harness.run("section43")
    with pytest.raises(harness.HarnessError, match="Windows"):
        harness.solve(periods=3, demand=1, setup_cost=2, engine="highs")
