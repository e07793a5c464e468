"""A thousand slots, with a real scheduler, real tasks and a real store, and runs that sleep."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from distributed import Client

import harness
from benchmarks.measuring import Measurement, format_duration, measure_process
from benchmarks.releases import LAST_RELEASE, ROOT, get_python_command

SLOT_COUNT = 1_000
PROCESS_COUNT = 4
WORK_SECONDS = 120  # for each slot
MIN_SECONDS, MAX_SECONDS = 0.1, 30
METHOD = f"""
import random, time

def draw_seconds(seed):
    '''Pareto with shape 1/2, up to the maximum. The launcher cannot predict it from any key.'''
    min_quantile = ({MIN_SECONDS} / {MAX_SECONDS}) ** 0.5
    return {MIN_SECONDS} / random.Random(seed).uniform(min_quantile, 1) ** 2

def sleep(instance, fixed):
    time.sleep(fixed or draw_seconds(int(instance.setup_cost[0, 0])))
    return instance.demand
"""
PYTHON = ["env", f"PYTHONPATH={ROOT}", sys.executable]


def run_sleeping_sweep(python, run_count, fixed_seconds):
    """Return the start and the end of each run."""
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:

        def start_module(*arguments):
            silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen([*python, "-m", *arguments], cwd=directory, **silent)
            stack.enter_context(process)
            stack.callback(process.kill)

        scheduler_file = str(Path(directory, "scheduler.json"))
        loopback = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
        start_module(
            "distributed.cli.dask_scheduler", *loopback, "--scheduler-file", scheduler_file
        )
        with Client(scheduler_file=scheduler_file, timeout=60) as client:
            address = client.scheduler_info()["address"]
            for _ in range(PROCESS_COUNT):
                thread_count = str(SLOT_COUNT // PROCESS_COUNT)
                start_module("benchmarks.simulated_worker", address, thread_count)
            client.wait_for_workers(PROCESS_COUNT, timeout=120)

        Path(directory, "own.py").write_text(METHOD)
        instance = {"periods": 3, "demand": 1, "setup_cost": {"from": 1, "to": run_count}}
        method = {"name": "own.py:sleep", "fixed": fixed_seconds}
        grid = {"instance": instance, "method": method, "exact": False}
        Path(directory, "grid.yaml").write_text(json.dumps(grid))
        command = [*python, "-m", "harness", "run", "grid.yaml", "--cluster", address]
        measure_process(command, directory)

        sql = "SELECT epoch(finished_at) AS ended, seconds, setup_cost FROM runs"
        rows = harness.query(sql, Path(directory, "results"))
    assert sorted(rows["setup_cost"]) == list(range(1, run_count + 1))
    return (rows["ended"] - rows["seconds"]).to_numpy(), rows["ended"].to_numpy()


def measure_utilisation(python):
    """Only the second that a run sleeps counts as busy, and not its wait for a processor."""
    starts, _ = run_sleeping_sweep(python, SLOT_COUNT * WORK_SECONDS, fixed_seconds=1)
    starts = np.sort(starts)
    return (len(starts) - SLOT_COUNT) / (SLOT_COUNT * (starts[-1] - starts[SLOT_COUNT - 1]))


def time_even_runs():
    current, previous = map(measure_utilisation, (PYTHON, get_python_command(LAST_RELEASE)))
    description = f"{SLOT_COUNT:,} slots, runs of 1 s, for {WORK_SECONDS} s"
    measured = f"{current:.1%} busy once started; {LAST_RELEASE}: {previous:.1%}"
    yield Measurement(description, measured, "", "90%", current >= 0.9)


def time_heavy_tail():
    """The best schedule takes at least the total time divided by the slots."""
    namespace = {}
    exec(METHOD, namespace)
    total_seconds = 0.0
    run_count = 0
    while total_seconds < SLOT_COUNT * WORK_SECONDS:
        run_count += 1
        total_seconds += namespace["draw_seconds"](run_count)

    def measure_makespan(python):
        starts, ends = run_sleeping_sweep(python, run_count, fixed_seconds=0)
        return ends.max() - starts.min()

    current, previous = map(measure_makespan, (PYTHON, get_python_command(LAST_RELEASE)))
    best = total_seconds / SLOT_COUNT
    yield Measurement(
        f"{SLOT_COUNT:,} slots, {run_count:,} runs of {MIN_SECONDS} s to {MAX_SECONDS} s",
        f"{format_duration(current)} against the best schedule's {format_duration(best)}",
        f"{current / best:.2f}x; {LAST_RELEASE}: {previous / best:.2f}x",
        "within 1.25x",
        current <= 1.25 * best,
    )
