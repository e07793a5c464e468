"""Launches, kills, copies, links, merges and redos in any order, between three directories.

A model has the seeds that each directory has been given. After every step, each of them is in the
directory exactly once, for every command. Half of the launches are sliced.
"""

import random
import signal
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import harness
from harness.store.parquet.layout import list_files_under
from harness.studies.grid import preflight
from tests.store.conftest import InProcessExecutor
from tests.stores import SEEDS, copy_over, query_seeds
from tests.support import ROOT

DIRECTORIES = ("a", "b", "c")
STEP_COUNT = 20
KILLED_SCRIPT = """
import itertools, os, sys
sys.path.insert(0, {root!r})
import pytest
import harness
from harness.studies.grid import preflight
from tests.store.conftest import run_batches_in_process

run_batches_in_process(pytest.MonkeyPatch())
preflight.MAX_CHECKED_RUNS = {max_checked_runs}
call_counter = itertools.count()

def add_kill(function):
    def call_or_die(*arguments, **keywords):
        if next(call_counter) == {call_index}:
            os.kill(os.getpid(), 9)
        return function(*arguments, **keywords)
    return call_or_die

os.rename, os.replace, os.unlink = map(add_kill, (os.rename, os.replace, os.unlink))
harness.{call}
"""


def read_files(directory, part="runs"):
    """Return the rows as a reader without the harness sees them."""
    paths = list_files_under(Path(directory, part))
    frames = [pq.read_table(path, columns=["seed", "finished_at"]).to_pandas() for path in paths]
    return pd.concat(frames) if frames else pd.DataFrame(columns=["seed", "finished_at"])


class Model:
    def __init__(self, seed, run_grid, spawn, monkeypatch, copy_command):
        self.rng = random.Random(seed)
        self.run_grid = run_grid
        self.spawn = spawn
        self.monkeypatch = monkeypatch
        self.copy_command = copy_command
        self.seeds = {directory: set() for directory in DIRECTORIES}
        self.computations = {directory: set() for directory in DIRECTORIES}
        self.redone = {directory: set() for directory in DIRECTORIES}
        for directory in DIRECTORIES:
            self.launch(directory)

    def draw_seeds(self):
        return self.rng.sample(range(1, 30), 3)

    def draw_other(self, directory):
        return self.rng.choice([other for other in DIRECTORIES if other != directory])

    def draw_max_checked_runs(self):
        """A grid with more runs than this is sliced."""
        return self.rng.choice([1, 100])

    def launch(self, directory, seeds=None, redo=None, missing_count=None):
        seeds = seeds or self.draw_seeds()
        if missing_count is None:
            missing_count = len(set(seeds) - self.seeds[directory])
        self.monkeypatch.setattr(preflight, "MAX_CHECKED_RUNS", self.draw_max_checked_runs())
        assert self.run_grid(directory, SEEDS, redo=redo, seed=seeds).computed == missing_count
        self.seeds[directory] |= set(seeds)
        assert query_seeds(directory, "latest") == sorted(seeds)
        assert read_files(directory)["seed"].is_unique

    def draw_redo(self, directory):
        """Return two stored seeds, of which the first is to be redone, and its row's time."""
        seeds = self.rng.sample(sorted(self.seeds[directory]), 2)
        return seeds, set(harness.load(directory, seed=seeds[0], latest=False)["finished_at"])

    def redo(self, directory):
        seeds, old_rows = self.draw_redo(directory)
        self.redone[directory] |= old_rows
        self.launch(directory, seeds, f"seed = {seeds[0]}", missing_count=1)

    def interrupted_redo(self, directory):
        seeds, old_rows = self.draw_redo(directory)
        tombstones = set(list_files_under(Path(directory, "tombstones")))
        self.kill_launch(directory, seeds, f"seed = {seeds[0]}")
        if old_rows.isdisjoint(harness.load(directory, latest=False)["finished_at"]):
            self.redone[directory] |= old_rows
        else:
            assert set(list_files_under(Path(directory, "tombstones"))) <= tombstones
        is_missing = seeds[0] not in query_seeds(directory)
        self.merge(directory)
        self.launch(directory, seeds, missing_count=int(is_missing))

    def copy(self, directory):
        source = self.draw_other(directory)
        self.transfer(source, directory)
        if self.copy_command[0] == "cp" and Path(directory, "runs", "seeds").is_symlink():
            # cp will not replace a link by a directory, so its user copies the parts.
            for part in {path.name for path in Path(source).iterdir()} - {"runs"} | {"runs/seeds"}:
                copy_over(Path(source, part), Path(directory, part), self.copy_command)
        else:
            copy_over(source, directory, self.copy_command)

    def merge(self, directory, source=None):
        source = source or self.draw_other(directory)
        self.transfer(source, directory)
        harness.merge(source, results=directory, quiet=True)
        assert read_files(directory)["seed"].is_unique

    def merge_running_sweep(self, directory):
        source = self.draw_other(directory)
        seeds = [*self.draw_seeds(), max(set().union(*self.seeds.values(), [30])) + 1]
        step = InProcessExecutor.step

        def step_between_merges(executor, pending):
            harness.merge(source, results=directory, quiet=True)
            step(executor, pending)
            if self.rng.random() < 0.5:
                pending.recorder.save()
                harness.merge(source, results=directory, quiet=True)

        with self.monkeypatch.context() as patch:
            patch.setattr(InProcessExecutor, "step", step_between_merges)
            self.launch(source, seeds)
        self.merge(directory, source)
        assert set(seeds) <= set(query_seeds(directory, "latest"))

    def link(self, directory):
        path = Path(directory, "runs", "seeds")
        if not path.is_symlink():
            path.symlink_to(path.rename(f"scratch-{directory}").resolve())

    def killed_launch(self, directory):
        self.kill_launch(directory, self.draw_seeds())
        self.seeds[directory] |= set(read_files(directory)["seed"])

    def killed_merge(self, directory):
        source = self.draw_other(directory)
        self.kill(f"merge({source!r}, results={directory!r})")
        found = query_seeds(directory)
        assert self.seeds[directory] <= set(found)
        assert len(found) == len(set(found))
        self.merge(directory, source)

    def kill_launch(self, directory, seeds, redo=None):
        options = {"results": directory, "overrides": {"seed": seeds}, "redo": redo}
        self.kill(f"run({SEEDS}, **{options})")

    def kill(self, call):
        script = KILLED_SCRIPT.format(
            root=str(ROOT),
            max_checked_runs=self.draw_max_checked_runs(),
            call_index=self.rng.randrange(32),
            call=call,
        )
        process = self.spawn(sys.executable, "-c", script)
        assert process.wait(120) in (0, -signal.SIGKILL), process.log.read_text()

    def transfer(self, source, target):
        self.seeds[target] |= self.seeds[source]
        self.computations[target] |= self.computations[source]
        self.redone[target] |= self.redone[source]

    def check(self, directory):
        expected = sorted(self.seeds[directory])
        rows = harness.load(directory, columns=["seed", "finished_at"], latest=False)
        assert sorted(rows["seed"]) == expected
        (status,) = harness.status(directory)
        assert status.done + status.earlier == len(expected)
        assert status.done == len(query_seeds(directory, "latest"))
        assert self.redone[directory].isdisjoint(rows["finished_at"])

        self.computations[directory] |= set(rows["finished_at"])
        kept = pd.concat([read_files(directory), read_files(directory, "set-aside/runs")])
        assert self.computations[directory] <= set(kept["finished_at"])

    def run_steps(self):
        steps = [self.launch, self.copy, self.merge] * 3 + [self.redo, self.merge_running_sweep] * 2
        steps += [self.link, self.killed_launch, self.killed_merge, self.interrupted_redo]
        for _ in range(STEP_COUNT):
            directory = self.rng.choice(DIRECTORIES)
            step = self.rng.choice(steps)
            print(step.__name__, directory)
            step(directory)
            self.check(directory)
        for directory in DIRECTORIES:
            self.check(directory)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_store_matches_the_model_with_cp(seed, run_grid, spawn, monkeypatch):
    Model(seed, run_grid, spawn, monkeypatch, ["cp", "-aL"]).run_steps()


@pytest.mark.long
@pytest.mark.system
def test_store_matches_the_model_with_rsync(run_grid, spawn, monkeypatch):
    Model(100, run_grid, spawn, monkeypatch, ["rsync", "-aLK"]).run_steps()
