"""Sweeps that succeed, on real worker processes."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import duckdb
import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest

import harness
from tests.support import COMMAND, read_stored_rows, run_cli, wait_until
from tests.sweeps import GatedSweep

GRID = {
    "name": "first",
    "vars": {"scale": [1, 2]},
    "instance": [
        {"periods": "6 * scale", "demand": 1, "setup_cost": [3, 7]},
        {"label": "too tight", "demand": {"series": [1, 9]}, "setup_cost": 1, "capacity": 2},
    ],
    "method": {"window_length": [1, 2], "engine": ["auto", "highs"], "ties": "early"},
}


def test_run_stores_rows_and_reuses_them(tmp_path):
    (first,) = harness.run(GRID)
    rows = read_stored_rows(tmp_path)
    assert (first.total, first.computed, first.failed, len(rows)) == (24, 24, 0, 24)
    assert rows["status"].value_counts().to_dict() == first.statuses == {"ok": 16, "infeasible": 8}
    assert rows.groupby("instance_id")["exact_seconds"].nunique().eq(1).all()
    assert len(read_stored_rows(tmp_path, "exact")) == rows["instance_id"].nunique() == 5
    row = rows.query(
        "periods == 12 and setup_cost == 7 and window_length == 2 and engine == 'dp'"
    ).iloc[0]
    expected = harness.solve(harness.Instance(periods=12, demand=1, setup_cost=7), window_length=2)
    assert (row["cost"], row["optimum"], row["gap"]) == (
        expected.cost,
        expected.optimum,
        expected.gap,
    )
    assert (list(row["setups"]), row["second_setup"]) == (expected.setups, expected.setups[1])
    assert (json.loads(row["vars"]), row["setup_ratio"], row["threads"]) == (
        {"scale": 2},
        7 / 12,
        1,
    )
    assert (row["engine_reason"], row["optimum_source"]) == ("auto: dp applies", "proved")
    missing = "SELECT count(*) FROM 'results/runs/*/*.parquet' WHERE cost IS NULL AND gap IS NULL"
    assert duckdb.sql(missing).fetchall() == [(8,)]

    files = {path: path.read_bytes() for path in tmp_path.glob("results/runs/*/*")}
    assert harness.run(GRID)[0].computed == 0
    assert files == {path: path.read_bytes() for path in tmp_path.glob("results/runs/*/*")}

    renamed = {**GRID, "name": "second", "instance": GRID["instance"][::-1]}
    assert [(s.stored, s.computed) for s in harness.run(renamed)] == [(24, 0)]
    copies = pd.read_parquet("results/runs/second").set_index("run_id").loc[rows["run_id"]]
    assert copies["finished_at"].tolist() == rows["finished_at"].tolist()
    assert set(copies["grid"]) == {"second"}

    (wider,) = harness.run(GRID, overrides={"window_length": [3, 2], "unit_cost": [0, 1]})
    assert (wider.total, wider.stored, wider.computed) == (48, 12, 36)
    assert len(read_stored_rows(tmp_path, "exact")) == 10
    assert len(harness.load(grid="first", latest=False)) == 60
    assert len(harness.load(grid="first", latest=True)) == 48
    assert all(path.read_bytes() == content for path, content in files.items())
    (file,) = set(tmp_path.glob("results/runs/first/*")) - set(files)
    assert pq.read_schema(file).metadata[b"harness.format_version"] == b"3"


@pytest.mark.long
def test_load_plan_returns_the_stored_plan_of_each_problem_type(write):
    write("m.lp", "Maximize\n 3 a + 2 b + z\nSubject To\n a + b + z <= 1.5\nBinary\n a b\nEnd\n")
    write("optima.csv", "instance,optimum\nplant,19\nm,3.5\n")
    two_items = {
        "label": "plant",
        "demand": {"series": [[2, 1], [0, 3]]},
        "initial_stock": {"per_item": [3, 0]},
        "setup_cost": 10,
        "capacity": 2,
        "lost_sales_cost": 8,
    }
    harness.run(
        {
            "instance": [two_items, {"file": "m.lp"}],
            "method": {"name": "mip", "engine": "highs"},
            "exact": {"optima": "optima.csv"},
        }
    )
    rows = harness.load().set_index("instance")
    assert rows[["gap", "optimum_source", "sense"]].loc["m"].tolist() == [0, "given", "max"]
    assert harness.load_plan(rows["run_id"]["m"]).to_numpy().tolist() == [["a", 1], ["z", 0.5]]
    assert harness.load_plan(rows["run_id"]["plant"][:10]).to_numpy().tolist() == [
        [1, 1, 2, False, 0, 0, 1, "1", "1"],
        [1, 2, 1, False, 0, 0, 0, "1", "2"],
        [2, 1, 0, False, 0, 0, 0, "2", "1"],
        [2, 2, 3, True, 2, 1, 0, "2", "2"],
    ]


@pytest.mark.long
def test_sampled_grid_gets_its_exact_total(tmp_path, monkeypatch):
    monkeypatch.setattr("harness.studies.grid.preflight.MAX_CHECKED_RUNS", 10)
    grid = {
        "instance": {"periods": 5, "demand": 1, "setup_cost": [{"from": 1, "to": 3000}, 1]},
        "method": {"window_length": [1, 2, 3], "overlap": [0, 1]},
        "where": "overlap < window_length",
    }
    assert [(s.total, s.computed) for s in harness.run(grid)] == [(15_000, 15_000)]
    assert read_stored_rows(tmp_path)["run_id"].is_unique
    assert [(s.done, s.missing, s.estimated) for s in harness.status()] == [(15_000, 0, False)]


@pytest.mark.long
def test_running_sweep_stays_on_loopback_holds_its_lock_and_can_be_queried(tmp_path, launch):
    sweep = GatedSweep(tmp_path)
    launcher = launch(sweep.grid, "--workers", 99)
    sweep.wait_until_blocked()

    processes = [launcher, *launcher.children(recursive=True)]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert any(socket.status == psutil.CONN_LISTEN for socket in sockets)
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert "not 99" in launcher.log.read_text()

    assert (
        f"process {launcher.pid} on" in run_cli("run", sweep.grid, cwd=tmp_path, exit_code=2).stderr
    )
    (status,) = harness.status()
    assert 0 < status.done < status.total
    assert str(launcher.pid) in status.running
    assert "runs are still missing" in harness.report().read_text()

    sweep.open_gate()
    assert launcher.wait(60) == 0
    sweep.assert_complete()
    assert "\r" not in launcher.log.read_text()


@pytest.mark.long
def test_script_needs_no_main_guard_and_terminal_gets_a_bar(write, tmp_path):
    script = write("script.py", "import harness\nprint('once', harness.run('fig7')[0].computed)")
    reader, terminal = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # which is how Linux says that a terminal has closed
        while more := os.read(reader, 4096):
            shown += more
    assert process.communicate()[0] == b"once 264\n"
    assert b"/264" in shown
    assert "━".encode() in shown


@pytest.mark.long
def test_launch_without_a_gurobi_licence_uses_highs_or_stops_once(write, tmp_path):
    unlicensed = {
        "env": {**os.environ, "GRB_LICENSE_FILE": str(write("gurobi.lic", "TYPE=NONSENSE\n"))}
    }
    write("g.yaml", "instance: {periods: 4, demand: 1, setup_cost: [1, 2, 3]}\nmethod: {name: mip}")
    messages = run_cli("run", "g.yaml", cwd=tmp_path, **unlicensed).stderr
    assert "Solver for methods: highs (auto: Gurobi has no usable licence" in messages
    assert set(read_stored_rows(tmp_path)["engine"]) == {"highs"}

    messages = run_cli(
        "run", "g.yaml", "--set", "engine=gurobi", cwd=tmp_path, exit_code=1, **unlicensed
    ).stderr
    assert messages.count("licence is missing or not valid") == 1
    assert read_stored_rows(tmp_path, "errors").empty


@pytest.mark.long
def test_runs_start_before_a_long_exact_solve_ends_and_survive_a_kill(write, tmp_path, spawn):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("it takes a second core")
    write(
        "g.yaml",
        """
        instance: {generator: multi-item, items: 20, periods: 30, utilization: 0.9,
                   time_between_orders: 4, overtime_cost: 99}
        method: {name: mip, engine: highs, time_limit: [0.5, 0.6]}
        exact: {engine: highs, formulation: aggregated, time_limit: 8}
    """,
    )
    launcher = spawn(*COMMAND, "run", "g.yaml")
    wait_until(lambda: len(read_stored_rows(tmp_path, "held")) == 2)
    launcher.kill()
    held = read_stored_rows(tmp_path, "held")
    assert read_stored_rows(tmp_path).empty

    launcher.wait()
    harness.run("g.yaml")
    rows = read_stored_rows(tmp_path)
    assert sorted(rows["finished_at"]) == sorted(held["finished_at"])
    assert rows["bound"].notna().all()
    assert rows["optimum"].isna().all()
    assert rows["gap_to_bound"].tolist() == pytest.approx(
        (rows["cost"] / rows["bound"] - 1).tolist(), nan_ok=True
    )
    assert read_stored_rows(tmp_path, "held").empty
