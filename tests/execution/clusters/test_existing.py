"""A scheduler and workers that were started independently of the harness, with TLS."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

import harness
from harness.execution.clusters import openssl
from harness.execution.clusters.tls import TlsKeys
from tests.support import (
    filter_alive,
    get_outcomes,
    needs_gurobi,
    read_stored_rows,
    run_cli,
    wait_until,
)
from tests.sweeps import RUN_COUNT, GatedSweep

pytestmark = pytest.mark.long

WITHOUT_HARNESS = ["--preload", "import sys; sys.modules['harness'] = None"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class RemoteCluster:
    """Runs in a directory of its own, so that it cannot open the launcher's files by name.

    Its scheduler cannot import harness.
    """

    def __init__(self, tmp_path, spawn):
        self._spawn = spawn
        self._cluster_file = tmp_path / "cluster.yaml"
        self._directory = tmp_path / "remote"
        self._directory.mkdir()
        self._key = self._directory / "key.pem"
        self._key.write_text(TlsKeys.generate().pem)
        self._options = [
            *LOOPBACK,
            f"--preload={openssl.__file__}",
            *(f"--tls-{part}={self._key}" for part in ("ca-file", "cert", "key")),
        ]
        file = self._directory / "scheduler.json"
        options = ["--port=0", "--protocol=tls", f"--scheduler-file={file}", *WITHOUT_HARNESS]
        self.scheduler = self._start("scheduler", *options)
        self.address = json.loads(wait_until(lambda: file.exists() and file.read_text()))["address"]
        self.configure()

    def configure(self, keys="", key_file=None):
        """Write the launcher's cluster.yaml, with further keys."""
        files = f"tls_ca_file: {self._key}, tls_cert: {key_file or self._key}"
        cluster = f"{{kind: scheduler, address: '{self.address}', {files}, {keys}}}"
        self._cluster_file.write_text(f"default: remote\nclusters: {{remote: {cluster}}}")

    def start_worker(self, *flags, threads=1, **options):
        flags = [self.address, f"--nthreads={threads}", "--no-nanny", *flags]
        return self._start("worker", *flags, **options)

    def wait_for_workers(self, count):
        log = self.scheduler.log
        wait_until(lambda: log.read_text().count("Starting worker compute stream") == count)

    def _start(self, role, *flags, **options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *self._options, *flags]
        return self._spawn(*command, cwd=self._directory, **options)


@pytest.fixture
def remote(tmp_path, spawn):
    return RemoteCluster(tmp_path, spawn)


def test_scheduler_gives_the_local_rows_and_runs_code_that_only_the_launcher_has(
    remote, tmp_path, launch
):
    worker = remote.start_worker(threads=64)
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid, "fig7")
    sweep.wait_until_blocked()
    assert len(worker.children()) <= os.cpu_count()
    source = (tmp_path / "own.py").rename(tmp_path / "hidden")
    sweep.open_gate()
    assert launcher.wait(90) == 0
    source.rename(tmp_path / "own.py")
    assert not worker.children()
    harness.run(sweep.grid, "fig7", cluster="local", results="here/results")
    assert get_outcomes(read_stored_rows(tmp_path)) == get_outcomes(
        read_stored_rows(tmp_path / "here")
    )


def test_scheduler_rejects_a_client_without_the_certificate(remote, tmp_path, write):
    remote.start_worker()
    remote.configure("wait: 2", key_file=write("other.pem", TlsKeys.generate().pem))
    assert "cannot connect" in run_cli("run", "fig5", cwd=tmp_path, exit_code=1).stderr
    remote.configure("wait: 2")
    with pytest.raises(harness.HarnessError, match="cannot connect"):
        harness.run("fig5", cluster=remote.address)
    assert read_stored_rows(tmp_path).empty


def test_launch_without_workers_stops_after_wait(remote):
    remote.configure("wait: 1")
    with pytest.raises(
        harness.HarnessError, match=f"no worker became available.*{remote.address}.*raise `wait`"
    ):
        harness.run("fig5")


@pytest.mark.long
def test_worker_with_another_build_is_rejected_once_even_if_late(remote, tmp_path, launch):
    other = shutil.copytree(Path(harness.__file__).parent, tmp_path / "other" / "harness")
    (other / "patched.py").write_text("# a change")
    other_build = {"env": {**os.environ, "PYTHONPATH": str(other.parent)}}
    mismatched = remote.start_worker(**other_build)
    assert run_cli("run", "fig7", cwd=tmp_path, exit_code=1).stderr.count("Install the same") == 1
    assert read_stored_rows(tmp_path, "errors").empty
    mismatched.terminate()
    mismatched.wait(30)

    remote.start_worker()
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    remote.start_worker(**other_build)
    wait_until(lambda: "Going on without it" in launcher.log.read_text())
    sweep.open_gate()
    assert launcher.wait(60) == 0
    sweep.assert_complete()


@pytest.mark.long
def test_lost_scheduler_stops_with_a_message(remote, tmp_path, launch):
    remote.start_worker()
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    remote.scheduler.kill()
    assert launcher.wait(90) == 1
    assert "the scheduler was lost" in launcher.log.read_text()
    assert "Traceback" not in launcher.log.read_text()
    sweep.open_gate()
    harness.run(sweep.grid, cluster="local")
    sweep.assert_complete()


def test_solves_stop_when_their_launcher_is_killed(remote, tmp_path, launch):
    worker = remote.start_worker()
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    runner = sweep.wait_until_blocked()
    launcher.kill()
    wait_until(lambda: not filter_alive([runner]))
    assert filter_alive([worker])


@pytest.mark.long
@needs_gurobi
def test_gurobi_sessions_are_capped(remote, tmp_path, launch):
    workers = [remote.start_worker(), remote.start_worker()]
    remote.configure("gurobi_sessions: 1")
    sweep = GatedSweep(tmp_path)
    remote.wait_for_workers(2)
    launch(sweep.grid, "--set", "exact.engine=gurobi")
    sweep.wait_until_blocked()
    assert sum(len(worker.children()) for worker in workers) == 1


@pytest.mark.long
def test_paused_worker_is_named_in_the_timeout_error(remote):
    remote.start_worker("--memory-limit", "50MB")
    remote.configure("wait: 2")
    remote.wait_for_workers(1)
    with pytest.raises(harness.HarnessError, match=r"Dask has paused 1 worker"):
        harness.run("fig5")


@pytest.mark.long
def test_long_run_does_not_time_out_and_affinity_limits_the_runs(remote, tmp_path, launch):
    one_core = {min(os.sched_getaffinity(0))}
    worker = remote.start_worker(threads=2, preexec_fn=lambda: os.sched_setaffinity(0, one_core))
    remote.wait_for_workers(1)
    remote.configure("wait: 2")
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    with pytest.raises(psutil.TimeoutExpired):
        launcher.wait(10)
    assert len(worker.children()) == 1
    sweep.open_gate()
    assert launcher.wait(60) == 0


@pytest.mark.long
def test_worker_without_harness_joins_unharmed_and_gets_no_run(remote, tmp_path, launch):
    remote.start_worker()
    sweep = GatedSweep(tmp_path, "pause: 0.5", gate=2)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    sweep.open_gate()
    other = remote.start_worker(*WITHOUT_HARNESS)
    assert launcher.wait(90) == 0
    assert launcher.log.read_text().count("it has no harness") == 1
    assert filter_alive([other])
    sweep.assert_complete()


@pytest.mark.long
@pytest.mark.parametrize("keys", ["grace: 2", "grace: 2, workers: 1"])
def test_frozen_worker_has_its_runs_done_elsewhere(remote, tmp_path, launch, keys):
    frozen = remote.start_worker()
    remote.configure(keys)
    sweep = GatedSweep(tmp_path, "pause: 0.3, time_limit: 2", gate=RUN_COUNT)
    launcher = launch(sweep.grid)
    wait_until(lambda: len(read_stored_rows(tmp_path)))
    frozen.suspend()
    remote.start_worker()
    assert launcher.wait(60) == 0
    sweep.assert_complete()


@pytest.mark.long
def test_worker_that_thaws_is_used_again_and_doubles_no_row(remote, tmp_path, launch):
    worker = remote.start_worker()
    remote.configure("grace: 2")
    sweep = GatedSweep(tmp_path, "pause: 0.3, time_limit: 2", gate=RUN_COUNT)
    launcher = launch(sweep.grid)
    wait_until(lambda: len(read_stored_rows(tmp_path)))
    worker.suspend()
    wait_until(lambda: "Waiting for" in launcher.log.read_text())
    worker.resume()
    assert launcher.wait(60) == 0
    sweep.assert_complete()


def test_interrupt_saves_and_exits_in_seconds_with_a_frozen_scheduler(remote, tmp_path, launch):
    remote.start_worker()
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    before = set(read_stored_rows(tmp_path)["run_id"])
    remote.scheduler.suspend()
    with pytest.raises(psutil.TimeoutExpired):
        launcher.wait(1)  # by then a request to the scheduler is pending
    launcher.send_signal(signal.SIGINT)
    assert launcher.wait(15) == 130
    assert "Traceback" not in launcher.log.read_text()
    assert before <= set(read_stored_rows(tmp_path)["run_id"])
