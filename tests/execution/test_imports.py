"""The libraries that each command must leave unloaded, for the sake of its start-up time."""

import json
import subprocess
import sys

import pytest

import harness
from tests.stores import SEEDS

PROGRAM = """
import atexit, subprocess, sys
from harness.cli.app import main

subprocess.Popen.__init__ = None  # no worker may start
atexit.register(lambda: print(*sys.modules))
main()
"""


def list_loaded_modules(*arguments):
    process = subprocess.run(
        [sys.executable, "-c", PROGRAM, *arguments], capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    return set(process.stdout.split())


@pytest.mark.long
def test_command_loads_only_what_it_uses(sweep, write):
    grid = write("seeds.yaml", json.dumps(SEEDS))
    sweep("results", grid)
    harness.report()
    assert not list_loaded_modules("report") & {"duckdb", "pandas", "matplotlib"}
    assert not list_loaded_modules("run", grid) & {"dask", "numba", "pandas"}
    assert not list_loaded_modules("query", "SELECT max(gap) FROM runs") & {
        "pyarrow",
        "harness.store.launches.record",
    }
    assert not list_loaded_modules("solve", grid, "--set", "seed=1") & {"pyarrow", "scipy.linalg"}
