"""Kill the launcher or a worker with SIGKILL, 200 times (or as the argument says) in one sweep.

Most kills come while a file is being replaced by one with more rows. After each kill every stored
run must count once, and the rows at the end must be those of an undisturbed sweep.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

import harness
from benchmarks.sweeps import prepare_run_command

KILL_COUNT = 200
VARYING_COLUMNS = ["seconds", "exact_seconds", "finished_at", "run.launch_id"]
VARYING_COLUMNS += ["cpu_seconds", "peak_memory_bytes"]
INSTANCE = {"generator": "random", "periods": 12, "setup_cost": 600, "seed": {"from": 1, "to": 600}}
QUICK = {"window_length": [2, 3, 4, 5, 6], "overlap": [0, 1], "ties": ["early", "worst"]}
SLOW = {"name": "slow.py:lot_for_lot", "repeat": {"from": 1, "to": 10}}
SLOW_METHOD = """
import os, time

def lot_for_lot(instance, repeat):
    # It pauses so that the sweep outlasts the kills. os.access is no recorded dependency.
    time.sleep(0.5 * os.access("pause", os.F_OK))
    return instance.demand
"""


def read_rows(directory, columns=None):
    return pd.read_parquet(Path(directory, "results", "runs"), columns=columns)


def start_launcher(directory, methods=(QUICK, SLOW)):
    Path(directory, "slow.py").write_text(SLOW_METHOD)
    command = prepare_run_command({"instance": INSTANCE, "method": methods}, directory)
    with Path(directory, "log").open("w") as log:
        return psutil.Popen(command, cwd=directory, stderr=log)


def read_run_ids(directory):
    return harness.query("SELECT run_id FROM runs", Path(directory, "results"))["run_id"]


def list_files(directory):
    """Return the names in the grid's directory, with those of temporary files."""
    return {path.name for path in Path(directory, "results", "runs", "grid").iterdir()}


def require_running(directory, launcher):
    assert launcher.poll() is None, f"the sweep ended early:\n{Path(directory, 'log').read_text()}"


def wait_for_a_save(directory, launcher):
    """Wait until the launcher has begun to write a file."""
    known = list_files(directory)
    while list_files(directory) <= known:
        require_running(directory, launcher)
        time.sleep(0.0005)


def list_workers(launcher):
    found = []
    for child in launcher.children():
        with suppress(psutil.Error):
            found += [child] if "local_worker" in " ".join(child.cmdline()) else []
    return found


def run_disturbed_sweep(directory, kill_count):
    assert start_launcher(directory, [QUICK]).wait() == 0
    Path(directory, "pause").touch()
    rng = random.Random(0)
    kills = Counter()
    stored_ids = set(read_run_ids(directory))
    launcher = None
    interrupted_count = 0
    while kills.total() < kill_count:
        launcher = launcher or start_launcher(directory)
        targets_worker, is_in_save = rng.random() < 0.3, rng.random() < 0.85
        if is_in_save or targets_worker:  # some saves complete, so that the sweep advances
            for _ in range(rng.randrange(1, 4)):
                wait_for_a_save(directory, launcher)
                time.sleep(0.05)
        workers = list_workers(launcher)
        if is_in_save:
            wait_for_a_save(directory, launcher)
            time.sleep(rng.uniform(0, 0.003))
        else:
            time.sleep(rng.uniform(0, 4))
        require_running(directory, launcher)
        victim = rng.choice(workers) if targets_worker and workers else launcher
        with suppress(psutil.NoSuchProcess):
            victim.kill()
            timing = "during a save" if is_in_save else "at a random time"
            kills[f"{'the launcher' if victim is launcher else 'a worker'} {timing}"] += 1
        if victim is launcher:
            launcher.wait()
            launcher = None
            interrupted_count += sum(".growing" in name for name in list_files(directory)) > 1
            run_ids = read_run_ids(directory)
            assert run_ids.is_unique, "a row was doubled"
            assert stored_ids <= set(run_ids), "a row was lost"
            stored_ids = set(run_ids)
        progress = f"{kills.total()} of {kill_count} kills, {len(stored_ids):,} rows"
        print(progress, end="\r", flush=True)
    Path(directory, "pause").unlink()
    assert (launcher or start_launcher(directory)).wait() == 0
    print(*(f"Killed {target}: {count}" for target, count in sorted(kills.items())), sep="\n")
    print(f"{interrupted_count} kills left a file beside its replacement.")


def main(kill_count=KILL_COUNT):
    with tempfile.TemporaryDirectory() as undisturbed, tempfile.TemporaryDirectory() as disturbed:
        assert start_launcher(undisturbed).wait() == 0
        run_disturbed_sweep(disturbed, kill_count)
        expected, found = (
            read_rows(directory)
            .drop(columns=VARYING_COLUMNS)
            .sort_values("run_id", ignore_index=True)
            for directory in (undisturbed, disturbed)
        )
        pd.testing.assert_frame_equal(found, expected)
        assert not Path(disturbed, "results", "set-aside").exists()
    print(f"All {len(found):,} rows equal those of the undisturbed sweep.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
