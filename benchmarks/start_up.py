"""Small jobs as whole processes, beside the last release."""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import (
    HARNESS,
    Measurement,
    compute_speedup,
    format_duration,
    measure_cpu_seconds,
    measure_process,
)
from benchmarks.releases import LAST_RELEASE, compare_with_last_release, get_harness_command

REPEATS = 3
GRID = {
    "instance": {"periods": 24, "demand": 1, "setup_cost": [3, 7, 12]},
    "method": {"window_length": {"from": 1, "to": 7}},
}
SOLVE = ["solve", *(f"--set={key}" for key in ("periods=24", "demand=1", "setup_cost=7"))]
AUTO = {
    "instance": {"generator": "multi-item", "items": 100, "periods": 24, "seed": 1},
    "method": {"name": "auto", "engine": "highs", "time_limit": 1},
    "exact": False,
}
FIRST_USES = ("a first report", "a warm solve", "the first auto after installation")
# In this order, each in the directory that the one before has left.
JOBS = {
    "a sweep of 21 runs": ["run", "grid.yaml"],
    "its relaunch, with nothing to do": ["run", "grid.yaml"],
    "one solve": SOLVE,
    "its first report": ["report"],
    "its report again": ["report"],
}


def measure_jobs(command):
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "grid.yaml").write_text(json.dumps(GRID))
        return [
            measure_process([*command, *arguments], directory).seconds
            for arguments in JOBS.values()
        ]


def time_small_jobs():
    commands = (HARNESS, get_harness_command(LAST_RELEASE))
    rounds = [[measure_jobs(command) for command in commands] for _ in range(REPEATS)]
    ours, before = (
        [min(job) for job in zip(*one, strict=True)] for one in zip(*rounds, strict=True)
    )
    for description, now, then in list(zip(JOBS, ours, before, strict=True))[:-1]:
        yield compare_with_last_release(description, now, then)

    first, unchanged = ours[-2:]
    measured = f"{format_duration(unchanged)}; {LAST_RELEASE}: {format_duration(before[-1])}"
    description = "the same report unchanged, against the first"
    yield Measurement(
        description, measured, f"{first / unchanged:.1f}x", "10x", first >= 10 * unchanged
    )


def measure_first_use(command):
    """Return the CPU seconds of each of `FIRST_USES`, in a new directory."""
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "grid.yaml").write_text(json.dumps(GRID))
        Path(directory, "auto.yaml").write_text(json.dumps(AUTO))
        measure_process([*command, "run", "grid.yaml"], directory)
        without_kernels = ["env", f"NUMBA_CACHE_DIR={directory}/kernels", *command]
        jobs = [*command, "report"], [*command, *SOLVE], [*without_kernels, "solve", "auto.yaml"]
        return [measure_cpu_seconds(partial(measure_process, job, directory)) for job in jobs]


def time_first_use():
    commands = (HARNESS, get_harness_command(LAST_RELEASE))
    for name, *seconds in zip(FIRST_USES, *map(measure_first_use, commands), strict=True):
        yield compute_speedup(f"{name}, in CPU time against {LAST_RELEASE}", *seconds, 2)


def time_help_page():
    commands = ([*HARNESS, "--help"], [sys.executable, "-c", "import pandas"])
    ours, pandas = (min(measure_process(command).seconds for _ in range(5)) for command in commands)
    yield compute_speedup("harness --help, against import pandas", ours, pandas, 1)
