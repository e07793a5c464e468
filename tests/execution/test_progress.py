"""The messages of a launch."""

import re
from types import SimpleNamespace

import pytest

import harness
from harness.execution import progress
from harness.execution.summary import RunSummary


def test_progress_line_has_the_time_of_day_the_busy_workers_and_the_time_left(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    display = progress.ProgressDisplay()
    summary = RunSummary("g", total=1_000, stored=500)
    for clock.now, summary.computed in (
        (100, 0),
        (120, 100),
    ):  # the first 100 s are in the queue
        display.update(summary, SimpleNamespace(busy_count=7, slot_count=8))
    waiting, working = capsys.readouterr().err.splitlines()
    assert waiting.endswith("time left unknown")
    expected = (
        r"\d\d:\d\d:\d\d g: 600/1,000 runs, 0 failed, 7 of 8 worker\(s\) busy, about 0:01:20 left"
    )
    assert re.fullmatch(expected, working)


@pytest.mark.long
def test_quiet_launch_logs_only_its_failures(scheduler, capsys):
    def fail(instance):
        raise ValueError("no plan")

    grid = {"name": "g", "instance": {"periods": 3, "demand": 1, "setup_cost": 1}}
    harness.run(grid | {"method": [{}, fail]}, cluster=scheduler, quiet=True)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("failed [exception]: ValueError: no plan")
    harness.run(grid, cluster=scheduler)
    assert "g: 1 run(s): 0 computed, 1 already stored" in capsys.readouterr().err
