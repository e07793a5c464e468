"""What many tests need: the command, the public instances, and the solvers at hand."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from harness.mip.solvers import registry
from harness.mip.solvers.registry import get_unavailable_reason

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
PUBLIC = Path(os.environ.get("HARNESS_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "harness"]

needs_public_data = pytest.mark.skipif(
    not (PUBLIC / "trigeiro").is_dir(),
    reason="the public instances are not part of the project; set HARNESS_PUBLIC_DATA",
)
needs_gurobi = pytest.mark.skipif(
    bool(get_unavailable_reason("gurobi")), reason="Gurobi has no usable licence"
)
needs_scip = pytest.mark.skipif(
    bool(get_unavailable_reason("scip")), reason="the extra scip is not installed"
)


def parametrize_solvers(long=()):
    """Return a parameter for each solver. It is skipped if unavailable, and `long` if listed so."""
    parameters = []
    for name in registry.SOLVERS:
        reason = get_unavailable_reason(name)
        marks = [pytest.mark.skip(reason)] if reason else [pytest.mark.long] * (name in long)
        parameters.append(pytest.param(name, marks=marks))
    return parameters


SOLVERS = parametrize_solvers(long=["scip"])  # CI tests SCIP only where a test asks for it
ENGINES = ["dp", *SOLVERS]
RULES = ["early", "late", "best", "worst"]
MARKUP_TEXT = "<b>50%_a & $x$</b>"


def parametrize_seeds(quick_count, total_count):
    return [
        *range(quick_count),
        *(pytest.param(s, marks=pytest.mark.long) for s in range(quick_count, total_count)),
    ]


def run_cli(*arguments, cwd, exit_code=0, **options):
    completed = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=400,
        **options,
    )
    assert completed.returncode == exit_code, completed.stdout + completed.stderr
    assert "Traceback" not in completed.stderr
    return completed


def read_stored_rows(root, table="runs"):
    """As a user of plain pandas sees it."""
    directory = Path(root, "results", table)
    return pd.read_parquet(directory) if any(directory.rglob("[!.]*.parquet")) else pd.DataFrame()


def get_outcomes(rows):
    """What must not depend on where, when or how often a sweep ran."""
    columns = ["run_id", "status", "cost", "optimum", "gap", "second_setup"]
    return rows[columns].astype(str).sort_values("run_id").to_numpy().tolist()


def wait_until(condition, timeout_seconds=90):
    end = time.monotonic() + timeout_seconds
    while not (found := condition()):
        assert time.monotonic() < end, "the awaited state never came"
        time.sleep(0.05)
    return found


def filter_alive(processes):
    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if is_alive(process)]
