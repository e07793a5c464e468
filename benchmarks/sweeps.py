"""Whole `harness` processes, with two workers, and what can be done with a million rows."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
from benchmarks import plain_highs, reports
from benchmarks.measuring import (
    HARNESS,
    Measurement,
    compute_speedup,
    format_duration,
    measure_process,
    measure_seconds,
)
from benchmarks.releases import LAST_RELEASE, compare_with_last_release, get_harness_command

GROUPED = "SELECT window_length, overlap, avg(gap), max(gap), count(*) FROM {} GROUP BY ALL"
TOTALS = """
    WITH solves AS (SELECT any_value(exact_seconds) AS seconds FROM runs GROUP BY instance_id)
    SELECT count(*) AS runs, max(seconds) / min(seconds) AS spread,
        sum(seconds) + coalesce((SELECT sum(seconds) FROM solves), 0) AS seconds
    FROM runs
"""
EMPTY_TASKS = """
import time
from distributed import Client
options = dict(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
with Client(n_workers=2, silence_logs=50, **options) as client:
    started = time.perf_counter()
    client.gather(client.map(abs, range(4000), pure=False))
    print((time.perf_counter() - started) / 4000)
"""


def build_small_grid(instances, first=1):
    """20 settings on each instance of 50 periods."""
    setup_costs = {"from": first, "to": first + instances - 1}
    return {
        "instance": {"periods": 50, "demand": 1, "setup_cost": setup_costs},
        "method": {"window_length": [2, 3, 4, 5, 6], "overlap": [0, 1], "ties": ["early", "late"]},
    }


def prepare_run_command(grid, directory, command=HARNESS):
    Path(directory, "grid.yaml").write_text(json.dumps(grid))
    return [*command, "run", "grid.yaml", "--workers", "2"]


def measure_sweep(grid, directory=None, command=HARNESS):
    with tempfile.TemporaryDirectory() as scratch:
        directory = directory or scratch
        usage = measure_process(prepare_run_command(grid, directory, command), directory)
        return usage, harness.query(TOTALS, Path(directory, "results")).iloc[0]


def measure_empty_task():
    return float(subprocess.check_output([sys.executable, "-c", EMPTY_TASKS]))


def time_million_runs():
    task = measure_empty_task()
    tenth, _ = measure_sweep(build_small_grid(5_000))
    with tempfile.TemporaryDirectory() as directory:
        first, stored = measure_sweep(build_small_grid(50_000), directory)
        assert stored["runs"] == 10**6
        yield compare_per_run("10^6 small runs", build_small_grid(50_000), first, task)
        growth = first.megabytes / tenth.megabytes
        yield Measurement(
            "the launcher's memory, against 10^5 runs",
            f"{first.megabytes:.0f} MB against {tenth.megabytes:.0f} MB",
            *(f"{growth:.2f}x", "at most 2x, under 1 GB", growth <= 2 and first.megabytes < 1000),
        )
        again, _ = measure_sweep(build_small_grid(50_000), directory)
        yield compute_speedup(
            "the same launch again, against the first", again.seconds, first.seconds, 3
        )
        yield from time_queries(directory)
    apart = {"instance": build_small_grid(200_000)["instance"]}
    description = "2 x 10^5 runs, each with its own instance and exact solve"
    yield compare_per_run(description, apart, measure_sweep(apart)[0], task)


def compare_per_run(description, grid, usage, task_seconds):
    previous, totals = measure_sweep(grid, command=get_harness_command(LAST_RELEASE))
    seconds_each = (usage.seconds / totals["runs"], previous.seconds / totals["runs"])
    description = (
        f"{description}, per run (an empty Dask task takes {format_duration(task_seconds)})"
    )
    return compare_with_last_release(description, *seconds_each)


def time_queries(directory):
    plain = GROUPED.format("'results/runs/*/*.parquet'")
    ours = [*HARNESS, "query", GROUPED.format("runs")]
    theirs = [sys.executable, "-c", f"import duckdb; print(duckdb.sql({plain!r}).fetchall())"]
    mine, duck = (
        min(measure_process(command, directory).seconds for _ in range(7))
        for command in (ours, theirs)
    )
    measured = f"{format_duration(mine)} against {format_duration(duck)}"
    yield Measurement(
        "a grouped query over them, against DuckDB",
        measured,
        f"{mine / duck:.2f}x",
        "within 1.5x",
        mine <= 1.5 * duck,
    )
    yield from reports.time_million_row_report(directory)


def time_first_rows():
    with tempfile.TemporaryDirectory() as directory:
        started = time.perf_counter()
        command = prepare_run_command(build_small_grid(500_000), directory)
        with subprocess.Popen(command, cwd=directory, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not any(Path(directory).glob("results/runs/*/[!.]*")):
                time.sleep(0.05)
            waited = time.perf_counter() - started
            process.terminate()
        assert process.returncode == 130
    yield Measurement(
        "10^7 runs: first rows stored", format_duration(waited), "", "within seconds", waited < 10
    )


def time_mip_sweeps():
    costs = range(21, 81)
    instance = {"periods": 150, "demand": 1, "setup_cost": list(costs)}
    usage, _ = measure_sweep(
        {"instance": instance, "method": {"engine": "highs", "window_length": 4}, "exact": False}
    )
    plain = 4 * measure_seconds(
        lambda: [plain_highs.run_relax_and_fix(150, f, 4) for f in costs[2::4]]
    )
    yield compute_speedup(
        f"{len(costs)} HiGHS runs, against the plain script", usage.seconds, plain, 1.8
    )

    method = {"engine": "highs", "window_length": 5}
    instance = {"periods": [10, 30, 100, 700], "demand": 1, "setup_cost": {"from": 20, "to": 34}}
    yield measure_load_balance(
        "HiGHS runs of uneven length", {"instance": instance, "method": method}
    )
    instance = {"periods": 200, "demand": 1, "setup_cost": 40}
    method = {**method, "window_length": {"from": 5, "to": 20}, "overlap": [0, 1, 2, 3]}
    exact = {"engine": "highs", "formulation": "aggregated", "time_limit": 30}
    yield measure_load_balance(
        "one instance, many settings", {"instance": instance, "method": method, "exact": exact}
    )


def measure_load_balance(description, grid):
    usage, stored = measure_sweep(grid)
    ideal = stored["seconds"] / 2
    measured = f"{format_duration(usage.seconds)} against {format_duration(ideal)}"
    measured += f"; lengths differ {stored['spread']:.0f}-fold"
    excess = usage.seconds / ideal - 1
    return Measurement(
        f"{description}, against run time / workers",
        measured,
        f"{excess:+.0%}",
        "within 15%",
        excess <= 0.15,
    )
