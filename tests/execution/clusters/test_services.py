"""Real SLURM and a real sshd. `.ci/run` runs these as root, in a network with loopback alone."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

import harness
from tests.support import ROOT, filter_alive, get_outcomes, read_stored_rows, run_cli, wait_until
from tests.sweeps import RUN_COUNT, GatedSweep

pytestmark = pytest.mark.system
slurm_group = pytest.mark.xdist_group("slurm")  # its ports are fixed

SLURM_CONF = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
SlurmdUser=root
AuthType=auth/munge
AuthInfo=socket={dir}/munge.sock
StateSaveLocation={dir}/state
SlurmdSpoolDir={dir}/spool
SlurmctldPidFile={dir}/ctld.pid
SlurmdPidFile={dir}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=n1 Default=YES State=UP
"""


def run_command(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture(autouse=True)
def _only_loopback():
    routed = [
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(a.family == socket.AF_INET for a in addresses)
    ]
    assert routed == ["lo"], "these daemons listen widely, so run this as .ci/run does"


@pytest.fixture
def slurm(spawn, monkeypatch, write):
    with tempfile.TemporaryDirectory() as name:  # short, for the socket's sake
        directory = Path(name)
        directory.chmod(0o755)
        for part in ("state", "spool"):
            (directory / part).mkdir()
        (directory / "key").write_bytes(os.urandom(128))
        (directory / "key").chmod(0o600)
        (directory / "slurm.conf").write_text(SLURM_CONF.format(dir=directory))
        monkeypatch.setenv("SLURM_CONF", str(directory / "slurm.conf"))
        files = {
            "key-file": "key",
            "socket": "munge.sock",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        daemons = [
            spawn("munged", "-F", "-f", *(f"--{k}={directory / v}" for k, v in files.items()))
        ]
        wait_until((directory / "munge.sock").exists)
        daemons += [spawn("slurmctld", "-D"), spawn("slurmd", "-D", "-N", "n1")]
        wait_until(lambda: run_command("sinfo", "-h", "-o", "%t") == ["idle"])
        yield lambda more: write(
            "cluster.yaml",
            f"default: s\nclusters: {{s: {{kind: slurm, host: 127.0.0.1, memory: 2GB, {more}}}}}",
        )
        subprocess.run(["scancel", "--partition=main"], check=True)
        wait_until(lambda: not list_jobs())
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(30)


def list_jobs():
    return run_command("squeue", "-h", "-o", "%i")


def matches_local_rows(tmp_path, *grids):
    harness.run(*grids, cluster="local", results="here/results")
    return get_outcomes(read_stored_rows(tmp_path)) == get_outcomes(
        read_stored_rows(tmp_path / "here")
    )


@slurm_group
def test_slurm_gives_the_local_rows_though_a_job_is_cancelled(slurm, tmp_path, launch):
    slurm("jobs: 1, cores: 2, queue: main, walltime: 0:10:00")
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid, "fig7")
    worker = sweep.wait_until_blocked().parent()
    assert any(word.startswith("tls://") for word in worker.parent().cmdline())
    key = Path(worker.environ()["DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY"])
    assert key.stat().st_mode & 0o777 == 0o600

    (job,) = list_jobs()
    subprocess.run(["scancel", job], check=True)
    wait_until(lambda: not filter_alive([worker]))
    sweep.open_gate()
    assert launcher.wait(120) == 0, launcher.log.read_text()
    assert f"Job {job} has ended. Submitting another." in launcher.log.read_text()
    wait_until(lambda: not list_jobs() and not key.exists())
    assert matches_local_rows(tmp_path, sweep.grid, "fig7")


@pytest.mark.long
@slurm_group
def test_slurm_jobs_are_replaced_before_their_walltime(slurm, tmp_path, capfd):
    slurm("jobs: 1, walltime: 16s, grace: 1")
    sweep = GatedSweep(tmp_path, "pause: 0.5, time_limit: 5", gate=RUN_COUNT)
    harness.run(sweep.grid)
    assert "is near its walltime or frozen. Submitting another." in capfd.readouterr().err
    sweep.assert_complete()


@slurm_group
def test_slurm_jobs_are_cancelled_on_an_interrupt(slurm, tmp_path, launch):
    slurm("jobs: 3, cores: 2")
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    assert len(list_jobs()) == 3
    launcher.send_signal(signal.SIGTERM)
    assert launcher.wait(30) == 130
    wait_until(lambda: not list_jobs())


@slurm_group
def test_slurm_submit_error_stops_with_a_message(slurm):
    slurm("queue: nowhere")
    with pytest.raises(harness.HarnessError, match=r"sbatch did not take the job.*nowhere"):
        harness.run("fig5")


@pytest.fixture
def ssh(spawn, tmp_path, write):
    for name in ("host_key", "user_key"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "home").mkdir()
    config = write(
        "sshd_config",
        f"""
        ListenAddress 127.0.0.1:{port}
        HostKey {tmp_path}/host_key
        AuthorizedKeysFile {tmp_path}/user_key.pub
        PasswordAuthentication no
        StrictModes no
        PidFile none
        UsePAM yes
        SetEnv HOME={tmp_path}/home PYTHONPATH={ROOT}
        ForceCommand exec "$(cat {tmp_path}/shell)" -c "$SSH_ORIGINAL_COMMAND"
    """,
    )
    write("shell", "bash")
    Path("/run/sshd").mkdir(exist_ok=True)
    daemon = spawn(shutil.which("sshd"), "-D", "-e", "-f", config)
    wait_until(lambda: "listening" in daemon.log.read_text())
    write("known_hosts", f"[127.0.0.1]:{port} {Path('host_key.pub').read_text()}")
    login = (
        f"kind: ssh, hosts: [127.0.0.1], port: {port}, key_file: user_key, known_hosts: known_hosts"
    )
    daemon.configure = lambda more: write(
        "cluster.yaml", f"default: s\nclusters: {{s: {{{login}, {more}}}}}"
    )
    daemon.port = port
    return daemon


@pytest.mark.parametrize("killed", [False, pytest.param(True, marks=pytest.mark.long)])
def test_ssh_gives_the_local_rows_and_leaves_nothing(ssh, tmp_path, launch, killed):
    ssh.configure(
        "workers: 2, setup: [\"export MARK='a b'\", export DASK_LOGGING__DISTRIBUTED=error]"
    )
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid, "fig7")
    assert sweep.wait_until_blocked().environ()["MARK"] == "a b"
    remote = ssh.children(recursive=True)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("home/.harness-*")} == {0o600}
    assert not any("PRIVATE KEY" in " ".join(process.cmdline()) for process in filter_alive(remote))
    assert any("tls://" in " ".join(process.cmdline()) for process in filter_alive(remote))
    if killed:
        launcher.kill()
    else:
        sweep.open_gate()
        assert launcher.wait(120) == 0, launcher.log.read_text()
        assert matches_local_rows(tmp_path, sweep.grid, "fig7")
    wait_until(lambda: not filter_alive(remote) and not list(tmp_path.glob("home/.harness-*")), 30)


def test_ssh_errors_give_a_hint(ssh, write):
    ssh.configure("python: /no/python")
    with pytest.raises(harness.HarnessError, match=r"cannot run /no/python.*set `python`"):
        harness.run("fig5")
    write("known_hosts", "# none\n")
    with pytest.raises(harness.HarnessError, match=r"cannot log in to 127.0.0.1"):
        harness.run("fig5")


@pytest.mark.long
def test_ssh_takes_an_alias_and_a_tcsh_login(ssh, tmp_path, write):
    write("shell", "tcsh")
    keys = f"IdentityFile {tmp_path}/user_key\nUserKnownHostsFile {tmp_path}/known_hosts"
    write("me/.ssh/config", f"Host lab\nHostName 127.0.0.1\nPort {ssh.port}\n{keys}\n")
    write("cluster.yaml", "default: s\nclusters: {s: {kind: ssh, hosts: lab, setup: [echo hi!]}}")
    run_cli("run", "section43", cwd=tmp_path, env={**os.environ, "HOME": str(tmp_path / "me")})
    assert len(read_stored_rows(tmp_path)) == 8


@slurm_group
def test_slurm_job_that_fails_to_start_shows_its_output(slurm):
    slurm("python: /no/python, wait: 90")
    with pytest.raises(harness.HarnessError, match=r"(?s)3 in a row.*/no/python: No such file"):
        harness.run("fig5")


def test_ssh_interrupt_exits_in_seconds_with_a_frozen_scheduler(ssh, tmp_path, launch):
    ssh.configure("workers: 1")
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    remote = ssh.children(recursive=True)
    for process in filter_alive(remote):
        if process.name().startswith("python") and "Scheduler" in " ".join(process.cmdline()):
            process.suspend()
    wait_until(lambda: psutil.STATUS_STOPPED in {each.status() for each in filter_alive(remote)})
    launcher.send_signal(signal.SIGINT)
    assert launcher.wait(15) == 130
    assert "Traceback" not in launcher.log.read_text()
    wait_until(lambda: not filter_alive(remote), 30)
