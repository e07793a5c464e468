"""Sweeps that fail, with real processes."""

import os
import resource
import shutil
import signal
import subprocess

import pytest

import harness
from harness.mip.solvers.registry import get_unavailable_reason
from tests.support import (
    COMMAND,
    filter_alive,
    get_outcomes,
    needs_gurobi,
    read_stored_rows,
    run_cli,
    wait_until,
)
from tests.sweeps import RUN_COUNT, GatedSweep

CAUSES = {
    "raise": "exception",
    "exit": "exit",
    "die": "exit",
    "segfault": "crash",
    "memory": "memory",
    "hang": "hang",
}


@pytest.mark.long
def test_faulty_run_fails_alone_and_is_retried_by_the_next_launch(tmp_path, write):
    faults = ", ".join(["none", *CAUSES])
    sweep = GatedSweep(tmp_path, f"time_limit: 3, fault: [{faults}]", gate=RUN_COUNT)
    with sweep.grid.open("a") as grid:
        grid.write("where: fault == 'none' or setup_cost == 20\n")
    write("cluster.yaml", "clusters: {local: {kind: local, memory: 700MB, grace: 1}}")

    process = run_cli("run", sweep.grid, cwd=tmp_path, exit_code=1)
    errors = harness.query("SELECT * FROM errors").set_index("fault")
    assert errors["cause"].to_dict() == CAUSES
    assert "line" in errors["traceback"]["raise"]
    assert "in wait_at_gate" in errors["traceback"]["segfault"]
    assert all(f"[{cause}]" in process.stderr for cause in CAUSES.values())
    assert (process.stdout, len(read_stored_rows(tmp_path))) == ("", RUN_COUNT)
    assert "1 crash, 1 exception, 2 exit" in run_cli("status", cwd=tmp_path).stdout

    write("repaired", "")
    assert harness.run(sweep.grid)[0].computed == len(CAUSES)
    sweep.assert_complete()
    assert harness.status()[0].errors == {}


@pytest.mark.long
def test_fail_fast_stops_at_the_first_error(tmp_path):
    sweep = GatedSweep(tmp_path, "fault: raise, pause: 0.3", gate=RUN_COUNT)
    (summary,) = harness.run(sweep.grid, fail_fast=True, workers=1)
    assert summary.failed == len(read_stored_rows(tmp_path, "errors")) == 1


@pytest.mark.long
def test_failed_exact_solve_fails_its_runs_and_wrong_optimum_is_an_error(tmp_path, write):
    write("m.lp", "Maximize\n a + z\nSubject To\n a <= 1\nBinary\n a\nEnd\n")
    write("optima.csv", "instance,optimum\nx,99\n")
    unbounded = {
        "name": "a",
        "instance": {"file": "m.lp"},
        "method": {"name": ["mip", "lp-rounding"]},
    }
    instance = {"label": "x", "periods": 2, "demand": 1, "setup_cost": 1}
    harness.run(
        unbounded, {"name": "b", "instance": instance, "exact": {"optima": "optima.csv"}}, workers=1
    )
    errors = read_stored_rows(tmp_path, "errors")
    assert errors[["stage", "cause"]].to_numpy().tolist() == [["exact", "solver"]] * 2 + [
        ["run", "check"]
    ]
    assert read_stored_rows(tmp_path).empty


@pytest.mark.long
@needs_gurobi
def test_gurobi_size_limit_fails_only_the_large_run(tmp_path):
    if not get_unavailable_reason("gurobi", 2001):
        pytest.skip("this licence has no size limit")
    instance = {"periods": [5, 700], "demand": 1, "setup_cost": 1}
    (summary,) = harness.run({"instance": instance, "method": {"name": "mip", "engine": "gurobi"}})
    assert (summary.computed, summary.errors) == (1, {"licence": 1})
    assert "Set engine to highs" in read_stored_rows(tmp_path, "errors")["message"][0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("signal_number", "whole_group"),
    [(signal.SIGINT, True), (signal.SIGTERM, False), (signal.SIGKILL, False)],
)
def test_stopped_launcher_leaves_its_results_and_no_process(
    tmp_path, launch, signal_number, whole_group
):
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    sweep.wait_until_blocked()
    descendants, before = launcher.children(recursive=True), read_stored_rows(tmp_path)
    (os.killpg if whole_group else os.kill)(launcher.pid, signal_number)
    code = launcher.wait(30)
    wait_until(lambda: not filter_alive(descendants), 20)
    if signal_number != signal.SIGKILL:
        assert code == 130
        assert "Run the same command again" in launcher.log.read_text()
        assert "Traceback" not in launcher.log.read_text()
    solved = read_stored_rows(tmp_path, "exact")

    sweep.open_gate()
    (summary,) = harness.run(sweep.grid)
    assert summary.stored >= len(before) > 0
    sweep.assert_complete()
    exact = read_stored_rows(tmp_path, "exact")
    assert exact["exact_id"].is_unique
    assert set(exact["seconds"]) >= set(solved["seconds"]) != set()
    assert read_stored_rows(tmp_path, "errors").empty


@pytest.mark.slow
def test_lost_worker_has_its_runs_done_again(tmp_path, launch):
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid)
    runner = sweep.wait_until_blocked()
    runner.parent().kill()
    wait_until(lambda: not filter_alive([runner]))
    sweep.open_gate()
    assert launcher.wait(90) == 0
    sweep.assert_complete()
    assert "Traceback" not in launcher.log.read_text()


@pytest.mark.long
def test_run_that_kills_its_worker_fails_alone(tmp_path):
    sweep = GatedSweep(tmp_path, "fault: [none, kill_worker]", gate=RUN_COUNT)
    with sweep.grid.open("a") as grid:
        grid.write("where: fault == 'none' or setup_cost == 5\n")
    (summary,) = harness.run(sweep.grid, workers=1)
    assert (summary.computed, summary.errors) == (RUN_COUNT, {"lost": 1})


@pytest.mark.long
def test_frozen_local_worker_is_replaced(tmp_path, write, launch):
    write("cluster.yaml", "clusters: {local: {kind: local, grace: 2}}")
    sweep = GatedSweep(tmp_path, "pause: 0.2, time_limit: 2", gate=RUN_COUNT)
    launcher = launch(sweep.grid, "--workers", 1)
    wait_until(lambda: len(read_stored_rows(tmp_path)))
    (worker,) = launcher.children()
    worker.suspend()
    assert launcher.wait(60) == 0
    assert "Worker local has not responded" in launcher.log.read_text()
    assert not filter_alive([worker])
    sweep.assert_complete()


@pytest.mark.long
def test_exception_in_a_worker_check_stops_with_a_message(monkeypatch):
    monkeypatch.setenv("HARNESS_JOB_END", "never")
    with pytest.raises(harness.HarnessError, match="its check ended in ValueError"):
        harness.run("fig5")


@pytest.mark.long
def test_full_disk_stops_with_a_message(tmp_path):
    def allow_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    harness.run("fig7", overrides={"window_length": 4})
    before = get_outcomes(read_stored_rows(tmp_path))
    process = run_cli(
        "run",
        "fig7",
        "--set",
        "setup_cost=[50, 51, 52, 53]",
        cwd=tmp_path,
        exit_code=1,
        preexec_fn=allow_small_files,
    )
    assert "cannot write" in process.stderr
    assert "Stored results are intact" in process.stderr
    assert all(row in get_outcomes(read_stored_rows(tmp_path)) for row in before)
    assert not list(tmp_path.rglob("*.draft"))


@pytest.mark.long
def test_read_only_directory_stops_with_a_message(tmp_path):
    (tmp_path / "results").mkdir(0o555)
    drop_privileges = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if drop_privileges and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere, and setpriv is not there to prevent it")
    process = subprocess.run(
        [*drop_privileges, *COMMAND, "run", "fig5"], capture_output=True, text=True
    )
    assert process.returncode == 1
    assert "Permission denied" in process.stderr
    assert "make the directory writable" in process.stderr


@pytest.mark.long
def test_launch_archives_corrupt_and_unexpected_files(tmp_path, capfd):
    harness.run("fig7", "section43")
    before = get_outcomes(read_stored_rows(tmp_path))
    (corrupt,), (valid,) = (
        tmp_path.glob(f"results/runs/{grid}/*") for grid in ("fig7", "section43")
    )
    content = bytearray(corrupt.read_bytes())
    content[2000:2004] = b"oops"  # inside the data: the footer is whole
    corrupt.write_bytes(content)
    unexpected = valid.with_name("notes.txt")
    unexpected.write_text("mine")
    shutil.copy(valid, corrupt.with_name("misplaced.parquet"))
    shutil.copy(valid, valid.with_name("zz.parquet"))

    assert [summary.computed for summary in harness.run("fig7", "section43")] == [264, 0]
    assert get_outcomes(read_stored_rows(tmp_path)) == before
    messages = capfd.readouterr().err
    assert "section43: 16 repeated row(s) were removed" in messages
    for path in (corrupt, unexpected):
        assert path.name in messages
        assert (tmp_path / "results/set-aside" / path.relative_to(tmp_path / "results")).exists()
