"""Time and memory measurements of a call or a process."""

import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

HARNESS = [sys.executable, "-m", "harness"]


class Measurement(NamedTuple):
    description: str
    measured: str
    ratio: str
    target: str
    is_met: bool | None


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the process itself, without its children


def measure_seconds(action, repeats=1):
    """Return the minimum time of `repeats` calls, since noise only adds to it."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def measure_cpu_seconds(action):
    """Return the CPU time of one call, with that of the processes that it waits for."""

    def get_total():
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    started = get_total()
    action()
    return get_total() - started


def measure_process(command, cwd=None):
    """Run a command, and return its wall time and peak memory.

    Memory is sampled, since the peak that the kernel reports includes the forking process.
    """
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)

    def sample_memory():
        nonlocal peak
        with suppress(psutil.Error):
            while True:
                time.sleep(0.02)
                peak = max(peak, process.memory_info().rss)

    threading.Thread(target=sample_memory, daemon=True).start()
    stderr = process.communicate()[1].decode()
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{stderr}")
    return Usage(time.perf_counter() - started, peak / 1e6)


def format_duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} us"


def compute_speedup(description, seconds, baseline_seconds, target):
    ratio = baseline_seconds / seconds
    formatted_ratio = f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"
    measured = f"{format_duration(seconds)} against {format_duration(baseline_seconds)}"
    return Measurement(description, measured, formatted_ratio, f"{target:,}x", ratio >= target)
