"""The time that the harness adds to a program's run."""

import json
import subprocess
import tempfile
from pathlib import Path

import harness
from benchmarks.measuring import Measurement, format_duration, measure_seconds
from benchmarks.releases import ROOT
from harness.io.instance_json import encode_instance

RUN_COUNT = 400
INSTANCE = {"periods": 50, "demand": 10, "setup_cost": 100}


def time_program_overhead():
    """Compare a sweep's marginal time per run, on one worker, with that of starting the program."""
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        source = ROOT / "grids/methods/local_search.c"
        subprocess.run(["cc", "-O2", "-o", directory / "search", source], check=True)
        (directory / "instance.json").write_bytes(encode_instance(harness.Instance(**INSTANCE)))
        arguments = ["./search", "instance.json", "solution.json", "0", "10"]
        alone = measure_seconds(lambda: subprocess.run(arguments, cwd=directory, check=True), 50)

        command = ["./search", "{instance}", "{solution}", "{random_seed}", "10"]
        method = {"command": command, "replications": RUN_COUNT}
        grid = directory / "grid.yaml"
        grid.write_text(json.dumps({"instance": INSTANCE, "method": method}))
        harness.run(grid, results=directory / "results", workers=1, quiet=True)
        finished_at = harness.load(directory / "results")["finished_at"]

    in_sweep = (finished_at.max() - finished_at.min()).total_seconds() / (RUN_COUNT - 1)
    yield Measurement(
        "a program's run in a sweep, against the program alone",
        f"{format_duration(in_sweep)} against {format_duration(alone)}",
        f"+{format_duration(in_sweep - alone)}",
        "under 20 ms more",
        in_sweep - alone < 0.02,
    )
