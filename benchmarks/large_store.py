"""Ten million stored rows: `status`, and a launch that adds 1,000 runs.

Computing them would take a quarter of an hour. So the rows are copies of one real batch under the
grid's real ids, in the format of the release that is measured.
"""

import os
import tempfile
from itertools import batched
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import harness
from benchmarks.measuring import HARNESS, Measurement, format_duration, measure_process
from benchmarks.releases import LAST_RELEASE, get_harness_command
from benchmarks.sweeps import build_small_grid, prepare_run_command
from harness.store.parquet.files import read_file, write_file
from harness.store.parquet.layout import ResultsDirectory, format_timestamp_after
from harness.studies.grid.expansion import Grid

BATCH_INSTANCES = 500  # of 20 runs each


def write_format_2_file(directory, rows):
    path = directory / f"{format_timestamp_after([])}-{os.urandom(6).hex()}.parquet"
    pq.write_table(rows, path, compression="zstd", write_page_checksum=True)


def fill_store(directory, instance_count, command):
    first_launch = prepare_run_command(build_small_grid(BATCH_INSTANCES), directory, command)
    measure_process(first_launch, directory)
    grid = ResultsDirectory(Path(directory, "results")).get_grid("grid")
    batch = pa.concat_tables(read_file(path, "runs") for path in grid.list_files("runs"))
    rest = Grid(build_small_grid(instance_count - BATCH_INSTANCES, first=BATCH_INSTANCES + 1))
    write = write_file if command == HARNESS else write_format_2_file
    for run_ids in batched((run.id for run in rest.iter_runs()), len(batch), strict=True):
        write(grid.get_path("runs"), batch.set_column(0, "run_id", pa.array(run_ids)))
    # Any launch checks the new files, as those that had computed them would have.
    measure_process([*command, "run", "section43"], directory)


def measure_commands(instance_count, command=HARNESS):
    with tempfile.TemporaryDirectory() as directory:
        fill_store(directory, instance_count, command)
        launch = prepare_run_command(build_small_grid(instance_count + 50), directory, command)
        usages = {
            "a launch that adds 1,000 runs": measure_process(launch, directory),
            "status": measure_process([*command, "status"], directory),
        }
        grid, _ = harness.status(Path(directory, "results"))
        assert (grid.done, grid.missing) == (20 * instance_count + 1_000, 0)
    return usages


def time_ten_million_rows(instance_count=500_000):
    rows = f"{20 * instance_count:,} stored rows"
    small = measure_commands(instance_count // 10)
    large = measure_commands(instance_count)
    for description, usage in large.items():
        small_seconds = small[description].seconds
        growth = usage.seconds / small_seconds
        measured = f"{format_duration(usage.seconds)} against {format_duration(small_seconds)}"
        yield Measurement(
            f"{rows} against a tenth: {description}",
            f"{measured}; {usage.megabytes:.0f} MB",
            f"{growth:.1f}x",
            "at most 12x, under 1 GB",
            growth <= 12 and usage.megabytes < 1000,
        )

    description = "a launch that adds 1,000 runs"
    seconds = large[description].seconds
    previous = measure_commands(instance_count, get_harness_command(LAST_RELEASE))[description]
    ratio = seconds / previous.seconds
    measured = f"{format_duration(seconds)}; {LAST_RELEASE}: {format_duration(previous.seconds)}"
    yield Measurement(f"{rows}: {description}", measured, f"{ratio:.2f}x", "0.25x", ratio <= 0.25)
