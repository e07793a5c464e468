import os

import psutil
import pytest

from harness.execution import resource_limits
from harness.execution.resource_limits import CpuLimits, read_cpu_limits, read_memory_limit

V2 = "0::/slurm/job/step\n"
V1 = "4:memory:/slurm/job/step\n3:cpuset:/other\n2:cpu,cpuacct:/slurm/job/step\n"


@pytest.fixture
def write_cgroups(monkeypatch, write, tmp_path):
    def write_files(membership, files):
        monkeypatch.setattr(resource_limits, "_MEMBERSHIP_FILE", write("cgroup", membership))
        monkeypatch.setattr(resource_limits, "_CGROUP_ROOT", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
        for name, content in files.items():
            write(name, content)

    return write_files


def build_v1_quota(directory, quota):
    return {f"{directory}/cpu.cfs_quota_us": quota, f"{directory}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        (V2, {"slurm/job/step/cpu.max": "50000 100000"}, 1),
        (V2, {"slurm/job/step/cpu.max": "max 100000"}, 64),
        (V2, {"slurm/job/step/cpu.max": "max 100000", "slurm/job/cpu.max": "400000 100000"}, 4),
        (V2, {"slurm/job/step/cpu.max": "800000 100000", "cpu.max": "200000 100000"}, 2),
        (V2, {"slurm/other/cpu.max": "100000 100000"}, 64),
        (V1, build_v1_quota("cpu", "250000"), 3),
        (V1, build_v1_quota("cpu", "-1"), 64),
        (V1, build_v1_quota("cpu", "-1") | build_v1_quota("cpu/slurm/job", "500000"), 5),
    ],
)
def test_cpu_limit_is_the_least_on_the_cgroup_path(write_cgroups, membership, files, expected):
    write_cgroups(membership, files)
    assert read_cpu_limits().count_free_cores() == expected


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        (V2, {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "4000"}, 4000),
        (V2, {"slurm/job/step/memory.max": "9000", "slurm/memory.high": "3000"}, 3000),
        (V1, {"memory/slurm/job/memory.limit_in_bytes": "5000"}, 5000),
        (V1, {"memory/memory.limit_in_bytes": str(2**63)}, psutil.virtual_memory().total),
    ],
)
def test_memory_limit_is_the_least_on_the_cgroup_path(write_cgroups, membership, files, expected):
    write_cgroups(membership, files)
    assert read_memory_limit() == expected


def test_count_free_cores_subtracts_only_workers_on_the_same_cores():
    first, second = (CpuLimits(frozenset(range(start, start + 8)), {}) for start in (0, 8))
    assert first.count_free_cores([(second, 8)]) == 8
    assert first.count_free_cores([(first, 3)]) == 5


def test_count_free_cores_shares_a_quota_among_the_cgroups_below_it():
    cores = frozenset(range(16))
    first, sibling = (CpuLimits(cores, {"job": 6, step: 4}) for step in ("job/a", "job/b"))
    assert first.count_free_cores([(first, 1)]) == 3
    assert first.count_free_cores([(sibling, 4)]) == 2
    assert first.count_free_cores([(CpuLimits(cores, {"other": 4}), 4)]) == 4
