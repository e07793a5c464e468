"""The CPU time and the memory that this process has used."""

import re
import sys
import time
from pathlib import Path
lazy import resource

lazy import psutil


def get_cpu_seconds() -> float:
    """Return the CPU time of this process, and of the child processes that it has waited for."""
    return time.process_time() + get_children_cpu_seconds()


def get_children_cpu_seconds() -> float:
    """Return the CPU time of the child processes that this process has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return children.ru_utime + children.ru_stime


def reset_peak_memory() -> None:
    """Lower the peak that `get_peak_memory` returns to the present resident bytes."""
    if sys.platform == "linux":
        Path("/proc/self/clear_refs").write_bytes(b"5")


def get_peak_memory() -> int:
    """Return the peak resident bytes. Only Linux can reset it, so elsewhere it is the present."""
    if sys.platform != "linux":
        return int(psutil.Process().memory_info().rss)
    (kilobytes,) = re.findall(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes())
    return 1024 * int(kilobytes)


def get_run_queue_seconds(process_id: int) -> float:
    """Return how long a process's main thread has waited for a CPU, or 0 if that is not known."""
    try:
        return int(Path(f"/proc/{process_id}/schedstat").read_bytes().split()[1]) / 1e9
    except OSError:
        return 0.0
