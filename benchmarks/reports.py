"""Drawing reports, against the first release."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.measuring import HARNESS, Measurement, compute_speedup, measure_process
from benchmarks.releases import FIRST_RELEASE, get_harness_command


def measure_report(command, directory, repeats, clear_cache=True):
    usages = []
    for _ in range(repeats):
        if clear_cache:
            shutil.rmtree(Path(directory, "results", "report"), ignore_errors=True)
        usages.append(measure_process([*command, "report"], directory))
    return min(usages)


def time_paper_report():
    first = get_harness_command(FIRST_RELEASE)
    with tempfile.TemporaryDirectory() as directory:
        measure_process([*first, "reproduce"], directory)
        before = measure_report(first, directory, 3).seconds
        measure_process([*HARNESS, "reproduce"], directory)
        cold_seconds, unchanged = (
            measure_report(HARNESS, directory, 3, afresh).seconds for afresh in (True, False)
        )
    yield compute_speedup("the paper's report, against the first release", cold_seconds, before, 2)
    yield compute_speedup("the same when nothing has changed", unchanged, before, 5)


def time_million_row_report(directory):
    """Time a large report. The first release computes its own rows, in its own format."""
    ours = measure_report(HARNESS, directory, 2)
    first = get_harness_command(FIRST_RELEASE)
    with tempfile.TemporaryDirectory() as own:
        measure_process([*first, "run", f"{directory}/grid.yaml", "--workers", "2"], own)
        before = measure_report(first, own, 2)
    yield compute_speedup(
        "their report, against the first release", ours.seconds, before.seconds, 2
    )
    yield Measurement(
        "its memory", f"{ours.megabytes:.0f} MB", "", "under 1 GB", ours.megabytes < 1000
    )
