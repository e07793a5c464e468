"""How the store's CPU time and memory grow with the number of grids, instance files and vars."""

import resource
import shutil
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import pyarrow as pa

import harness
from benchmarks.measuring import Measurement, format_duration, measure_process
from benchmarks.sweeps import prepare_run_command
from harness.store.launches.history import read_launches
from harness.store.parquet.files import read_file, write_file
from harness.store.parquet.layout import ResultsDirectory
from harness.store.parquet.schema import replace_column

INSTANCE = {"periods": 8, "demand": 1, "setup_cost": 5}
MAX_GROWTH = 12  # for 10 times the size


def report_growth(description, seconds_by_size):
    growth = max(large / small for small, large in pairwise(seconds_by_size.values()))
    measured = "; ".join(f"{n:,}: {format_duration(s)}" for n, s in seconds_by_size.items())
    target = f"at most {MAX_GROWTH}x for 10x"
    return Measurement(description, measured, f"{growth:.1f}x", target, growth <= MAX_GROWTH)


def clone_grid(results, name):
    """Store the rows and launches of the grid g0 under another name."""
    source, target = results.get_grid("g0"), results.get_grid(name)
    shutil.copytree(source.launches, target.launches)
    for launch in read_launches(source).values():
        launch.model_copy(update={"grid": name}).save(results)
    for path in source.list_files("runs"):
        rows = read_file(path, "runs")
        rows = replace_column(rows, "grid", pa.repeat(name, len(rows)))
        write_file(target.get_path("runs"), rows)


def time_many_grids(sizes=(10, 100, 1_000)):
    """Each grid was launched twice, the second time with fewer runs. Nothing is cached yet."""
    commands = {
        "status": harness.status,
        "latest": lambda root: harness.query("SELECT count(*) FROM latest", root),
    }
    seconds = {name: {} for name in commands}
    with tempfile.TemporaryDirectory() as directory:
        results = ResultsDirectory(Path(directory, "results"))
        for lengths in ([1, 2, 3], [1, 2]):
            grid = {"name": "g0", "instance": INSTANCE, "method": {"window_length": lengths}}
            harness.run(grid, results=results.root, workers=1, quiet=True)
        for previous_size, size in pairwise((1, *sizes)):
            for index in range(previous_size, size):
                clone_grid(results, f"g{index}")
            for name, command in commands.items():
                copy = shutil.copytree(results.root, Path(directory, f"{name}-{size}"))
                started = time.process_time()
                command(copy)
                seconds[name][size] = time.process_time() - started
            assert len(harness.load(results.root, columns=["cost"])) == 2 * size
    for name in commands:
        yield report_growth(f"CPU time of `{name}`, by grids", seconds[name])


def time_many_files(sizes=(100, 1_000, 10_000)):
    seconds = {}
    for size in sizes:
        with tempfile.TemporaryDirectory() as directory:
            for index in range(size):
                Path(directory, f"{index}.csv").write_text(f"period,demand\n1,{index}\n2,7\n3,9\n")
            grid = {"instance": {"file": "*.csv", "setup_cost": 10}, "method": {"window_length": 1}}
            started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            measure_process(prepare_run_command(grid, directory), directory)
            seconds[size] = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - started
            assert len(harness.load(Path(directory, "results"), columns=["cost"])) == size
    yield report_growth("CPU time of a launch, by instance files", seconds)


def measure_many_vars():
    variables = {f"v{index}": index for index in range(400)} | {"repeat": {"from": 1, "to": 100}}
    grid = {"vars": variables, "instance": INSTANCE, "method": {"window_length": [1, 2]}}
    with tempfile.TemporaryDirectory() as directory:
        measure_process(prepare_run_command(grid, directory), directory)
        script = "import harness; assert len(harness.load()) == 200"
        megabytes = measure_process([sys.executable, "-c", script], directory).megabytes
    description = "loading 200 rows with 400 vars"
    yield Measurement(description, f"{megabytes:.0f} MB", "", "under 400 MB", megabytes < 400)
