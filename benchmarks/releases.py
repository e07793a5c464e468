"""Earlier releases, taken from this repository's history, to time beside this one."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.measuring import Measurement, format_duration

FIRST_RELEASE = "8decebe"
LAST_RELEASE = "76c760a"
ROOT = Path(__file__).parent.parent


@cache
def get_python_command(commit):
    """Return the command of a Python that imports that release, with its kernels compiled."""
    directory = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, directory)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
    python = ["env", f"PYTHONPATH={directory}", sys.executable]
    warm_up = [*python, "-m", "harness", "run", "section43"]
    subprocess.run(warm_up, cwd=directory, check=True, capture_output=True)
    return python


def get_harness_command(commit):
    return [*get_python_command(commit), "-m", "harness"]


def compare_with_last_release(description, seconds, previous_seconds):
    ratio = seconds / previous_seconds
    measured = f"{format_duration(seconds)}; {LAST_RELEASE}: {format_duration(previous_seconds)}"
    return Measurement(description, measured, f"{ratio:.2f}x", "at most 1.1x", ratio <= 1.1)
