"""The cores and memory that a process may use, which a batch system or a container may restrict.

A cgroup's limit is the least along its path. Dask's own functions read one directory of that path,
and importing Dask would double the time of a launch that has nothing to compute.
"""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

lazy import psutil

_MEMBERSHIP_FILE = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# The files of cgroup v2, and then those of v1. Each CPU entry holds a quota and a period.
_CPU_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


class CpuLimits(NamedTuple):
    """The limits on a process's cores.

    Attributes:
        affinity: The numbers of the cores that it may run on.
        quotas: The CPU quota in cores, rounded up, of each cgroup on its path that has one.
    """

    affinity: frozenset[int]
    quotas: dict[str, int]

    def count_free_cores(self, neighbours: Iterable[tuple[CpuLimits, int]] = ()) -> int:
        """Return how many cores the host's other workers leave, which is negative if overbooked.

        Args:
            neighbours: The limits of each of those workers, with the threads that it runs.
        """
        free_in_affinity = len(self.affinity)
        free_in_cgroups = dict(self.quotas)
        for limits, thread_count in neighbours:
            if not limits.affinity.isdisjoint(self.affinity):
                free_in_affinity -= thread_count
            for cgroup in limits.quotas.keys() & self.quotas.keys():
                free_in_cgroups[cgroup] -= thread_count
        return min([free_in_affinity, *free_in_cgroups.values()])


def read_cpu_limits() -> CpuLimits:
    """Return this process's CPU limits. On a system without affinities, it may use all cores."""
    quotas = {}
    for directory in _iter_cgroups("cpu"):
        for names in _CPU_FILES:
            with suppress(OSError, ValueError):  # "max" stands for no quota, and so does -1
                text = " ".join((directory / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    quotas[str(directory)] = math.ceil(quota / period)

    get_affinity = getattr(os, "sched_getaffinity", None)
    affinity = get_affinity(0) if get_affinity else range(os.cpu_count() or 1)
    return CpuLimits(frozenset(affinity), quotas)


def read_memory_limit() -> int:
    """Return the bytes that this process may use: the machine's, or its cgroups' least limit."""
    limit: int = psutil.virtual_memory().total
    for directory in _iter_cgroups("memory"):
        for name in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # "max" stands for no limit
                limit = min(limit, int((directory / name).read_text()))
    return limit


def _iter_cgroups(controller: str) -> Iterator[Path]:
    """Yield the directories of this process's cgroup and its ancestors, in cgroup v1 and v2."""
    lines = _MEMBERSHIP_FILE.read_text().splitlines() if _MEMBERSHIP_FILE.exists() else []
    for line in lines:
        _, controllers, cgroup = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # v2 lists none
            mount = _CGROUP_ROOT / controller if controllers else _CGROUP_ROOT
            path = PurePosixPath(cgroup.lstrip("/"))
            yield from (mount / part for part in (path, *path.parents))
