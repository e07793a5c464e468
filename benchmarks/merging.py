"""Merging two directories of a million rows, against copying their rows with pyarrow."""

import shutil
import sys
import tempfile
from pathlib import Path

import harness
from benchmarks.measuring import HARNESS, Measurement, format_duration, measure_process
from benchmarks.sweeps import build_small_grid, measure_sweep

BASELINE_SCRIPT = """
import pathlib
import pyarrow.parquet as pq

for number, path in enumerate(pathlib.Path().glob("[ab]/results/*/*/*.parquet")):
    pq.write_table(pq.read_table(path), f"merged/{number}.parquet", compression="zstd")
"""


def time_merge():
    """The directories share half their runs, which each has computed for itself."""
    with tempfile.TemporaryDirectory() as directory:
        for name, first in (("a", 1), ("b", 25_001)):
            Path(directory, name).mkdir()
            measure_sweep(build_small_grid(50_000, first), Path(directory, name))

        merged = Path(directory, "merged")
        merged.mkdir()
        plain = measure_process([sys.executable, "-c", BASELINE_SCRIPT], directory)
        shutil.rmtree(merged)
        ours = measure_process(
            [*HARNESS, "merge", "a/results", "b/results", "--results", merged], directory
        )
        assert [(grid.done, grid.missing) for grid in harness.status(merged)] == [(1_500_000, 0)]

    ratio = ours.seconds / plain.seconds
    measured = f"{format_duration(ours.seconds)} against {format_duration(plain.seconds)}"
    description = "merging two directories of 10^6 rows, against pyarrow"
    yield Measurement(description, measured, f"{ratio:.2f}x", "within 3x", ratio <= 3)
    yield Measurement(
        "its memory", f"{ours.megabytes:.0f} MB", "", "under 1 GB", ours.megabytes < 1000
    )
