"""Batch jobs under a simulated batch system that fails on demand."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import harness
from harness.execution.clusters.batch_systems import BATCH_SYSTEMS
from tests.support import filter_alive, wait_until
from tests.sweeps import GatedSweep

TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
LIMIT = "sbatch: error: QOSMaxSubmitJobPerUserLimit"


def list_jobs():
    found = []
    for job in Path("submitted").read_text().split():
        with suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(int(job)))
    return filter_alive(found)


@pytest.fixture
def batch_system(tmp_path, write, monkeypatch):
    simulator = Path(__file__).with_name("batch_commands.py")
    for name in ("sbatch", "bsub", "squeue", "scancel"):
        write(f"bin/{name}", f'#!/bin/sh\nexec {sys.executable} {simulator} {name} "$@"').chmod(
            0o755
        )
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    write("submitted", "")

    def configure(settings, *answers):
        write("answers", "\n".join(answers))
        write("cluster.yaml", f"default: c\nclusters: {{c: {{host: 127.0.0.1, {settings}}}}}")

    yield configure
    for job in list_jobs():
        subprocess.run(["scancel", str(job.pid)], check=True, cwd=tmp_path)


@pytest.mark.long
def test_sweep_retries_refused_submissions_and_cancels_its_jobs(batch_system, tmp_path, launch):
    batch_system("kind: slurm", LIMIT, "ok", TIMED_OUT, "ok")
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    subprocess.run(["scancel", str(list_jobs()[0].pid)], check=True)
    sweep.open_gate()
    assert launcher.wait(90) == 0, launcher.log.read_text()
    assert launcher.log.read_text().count("It will be tried again") == 2
    sweep.assert_complete()
    wait_until(lambda: not list_jobs(), 2)


@pytest.mark.long
def test_job_that_fails_to_start_is_retried_and_its_output_shown(batch_system):
    batch_system("kind: slurm, wait: 60, setup: [echo no module named python, exit 1]")
    with pytest.raises(harness.HarnessError, match=r"(?s)3 in a row.*\n    no module named python"):
        harness.run("fig5")
    assert len(Path("submitted").read_text().split()) == 3


@pytest.mark.long
def test_persistent_submit_error_ends_the_wait_with_its_text(batch_system):
    batch_system("kind: slurm, wait: 2", *[LIMIT] * 9)
    with pytest.raises(harness.HarnessError, match=r"no worker became available.*QOSMaxSubmit"):
        harness.run("fig5")


def test_bsub_error_is_shown(batch_system):
    batch_system("kind: lsf", "nowhere: No such queue. Job not submitted.")
    with pytest.raises(harness.HarnessError, match=r"bsub did not take the job: nowhere: No such"):
        harness.run("fig5")


@pytest.mark.parametrize(
    ("kind", "line", "job"),
    [
        ("slurm", "Submitted batch job 4711 on cluster c2", "4711 on c2"),
        ("slurm", "4711;c2", "4711 on c2"),
        ("pbs", "4711.head-1.example", "4711.head-1.example"),
        ("sge", 'Your job 4711 ("harness") has been submitted', "4711"),
        ("lsf", "Job <4711> is submitted to queue <q2>.", "4711"),
    ],
)
def test_submit_job_finds_the_job_id_among_banners(write, monkeypatch, tmp_path, kind, line, job):
    system = BATCH_SYSTEMS[kind]
    script = f"#!/bin/sh\necho '3 nodes are down'\necho '{line}'\necho '99.5% of quota 2 is used'"
    write(system.submit, script).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert str(system.submit_job(write("job.sh", ""))) == job


@pytest.mark.parametrize("line", ["Submitted batch job 4711 on cluster c2", "4711;c2"])
def test_job_on_another_cluster_is_polled_and_cancelled_there(write, monkeypatch, line):
    on_c2 = 'case "$*" in --clusters=c2*4711) {};; *) echo "Invalid job id" >&2; exit 1;; esac'
    commands = {
        "sbatch": f"echo '{line}'",
        "squeue": on_c2.format('echo "CLUSTER: c2"; [ -e cancelled ] || echo PENDING'),
        "scancel": on_c2.format(": > cancelled"),
    }
    for name, script in commands.items():
        write(name, f"#!/bin/sh\n{script}").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    slurm = BATCH_SYSTEMS["slurm"]
    job = slurm.submit_job(write("job.sh", ""))
    assert not slurm.has_ended(job)
    slurm.cancel_job(job)
    assert slurm.has_ended(job)
