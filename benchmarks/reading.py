"""Reading large tables, and files at the limits."""

import io
import tempfile
import time
import tracemalloc
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd

import harness
from benchmarks.measuring import Measurement, format_duration, measure_seconds

PERIODS = 52


def write_table(path, items):
    """Nearly every demand differs from every other, which is the slowest case."""
    rng = np.random.default_rng(0)
    table = {
        "item": np.repeat([f"SKU{i}" for i in range(items)], PERIODS),
        "period": np.tile(np.arange(1, PERIODS + 1), items),
        "demand": (1000 * rng.random(items * PERIODS)).round(3),
        "setup_cost": np.repeat(rng.integers(50, 900, items), PERIODS),
        "holding_cost": np.repeat(rng.random(items).round(2), PERIODS),
        "capacity": 10**7,
    }
    pd.DataFrame(table).to_csv(path, index=False)


def time_large_table():
    seconds, megabytes = {}, {}
    with tempfile.TemporaryDirectory() as directory, redirect_stderr(io.StringIO()):
        path = Path(directory, "plant.csv")
        for items in (1_000, 10_000, 5_000):
            write_table(path, items)
            seconds[items] = measure_seconds(lambda: harness.read(path), 3)
            tracemalloc.start()
            harness.read(path)
            megabytes[items] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        plain = measure_seconds(lambda: pd.read_csv(path), 3)
    ours, allowed = seconds[5_000], 5 * plain
    yield Measurement(
        "reading 5,000 items x 52 periods, against pandas.read_csv",
        f"{format_duration(ours)} against {format_duration(plain)}",
        f"{ours / plain:.3g}x",
        "5x",
        ours <= allowed,
    )
    growth = seconds[10_000] / seconds[1_000], megabytes[10_000] / megabytes[1_000]
    yield Measurement(
        "10,000 items against 1,000: time and memory",
        f"{format_duration(seconds[10_000])}, {megabytes[10_000]:.0f} MB",
        "{:.3g}x and {:.3g}x".format(*growth),
        "at most 12x each",
        max(growth) <= 12,
    )


def write_long_table(path, periods):
    rows = (f"{period},{period * 7 % 90}\n" for period in range(1, periods + 1))
    path.write_text("period,demand\n" + "".join(rows))


def write_long_series(path, periods):
    series = ", ".join(str(period % 9) for period in range(periods))
    path.write_text(f"instance:\n  demand: {{series: [{series}]}}\n")


def is_read(path):
    try:
        harness.read(path, setup_cost=5)
    except harness.InputError as error:
        if path.name not in str(error):
            raise
        return False
    return True


def time_files_at_limits():
    for name, write, periods, is_allowed in (
        ("long.csv", write_long_table, 5_000_001, False),
        ("long.csv", write_long_table, 5_000_000, True),
        ("long.yaml", write_long_series, 1_000_001, False),
        ("long.yaml", write_long_series, 999_900, True),
    ):
        with tempfile.TemporaryDirectory() as directory, redirect_stderr(io.StringIO()):
            path = Path(directory, name)
            write(path, periods)
            started = time.perf_counter()
            assert is_read(path) == is_allowed
            seconds = time.perf_counter() - started
        verb, allowed = ("reading", 10) if is_allowed else ("refusing", 3)
        what = f"{verb} {periods:,} periods of {path.suffix}"
        yield Measurement(what, format_duration(seconds), "", f"{allowed} s", seconds <= allowed)
