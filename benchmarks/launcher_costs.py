"""The processor time that the launcher and the scheduler spend per task and per row.

On a local cluster both are in one process.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import Measurement, format_duration
from benchmarks.releases import LAST_RELEASE, get_python_command
from benchmarks.sweeps import build_small_grid

# It prints the difference between two sizes, which leaves out the start-up.
PROGRAM = """
import json, sys, time
import harness

costs = []
for number, grid in enumerate(json.loads(sys.argv[1])):  # the first is for the imports
    started = time.process_time()
    (summary,) = harness.run(grid, results=str(number), workers=2, quiet=True)
    costs.append((time.process_time() - started, summary.computed))
(fewer_seconds, fewer), (more_seconds, more) = costs[1:]
print((more_seconds - fewer_seconds) / (more - fewer))
"""
METHOD = "def lot_for_lot(instance, k):\n    return instance.demand\n"


def build_single_runs(run_count):
    """One run for each setting of a user's method, which makes each run a batch of its own."""
    instance = {"periods": 3, "demand": 1, "setup_cost": 1}
    method = {"name": "own.py:lot_for_lot", "k": {"from": 1, "to": run_count}}
    return {"instance": instance, "method": method, "exact": False}


def measure_marginal_seconds(python, grids):
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "own.py").write_text(METHOD)
        command = [*python, "-c", PROGRAM, json.dumps(grids)]
        return float(subprocess.check_output(command, cwd=directory))


def time_launcher_overhead():
    for unit, grids in (
        ("task", [build_single_runs(count) for count in (5, 100, 1_100)]),
        ("row", [build_small_grid(count) for count in (5, 5_001, 20_001)]),
    ):
        current = measure_marginal_seconds([sys.executable], grids)
        previous = measure_marginal_seconds(get_python_command(LAST_RELEASE), grids)
        measured = f"{format_duration(current)}; {LAST_RELEASE}: {format_duration(previous)}"
        description = f"the launcher's and the scheduler's processor time for a {unit}"
        yield Measurement(description, measured, f"{current / previous:.2f}x", "", None)
