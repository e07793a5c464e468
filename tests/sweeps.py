"""A sweep that pauses so that it can be disturbed, and runs that fail on demand."""

import mmap
import os
import pickle
from pathlib import Path

import psutil

import harness
from harness.execution.clusters.local import LocalSpec
from harness.execution.launch_record import record_launch
from harness.execution.missing_runs import MissingRuns
from harness.execution.pending_runs import PendingRuns
from harness.execution.protocol import SHARED_BYTES, Request, RunnerConfig
from harness.execution.recorder import open_recorder
from harness.execution.summary import RunSummary
from harness.execution.workers.runner import Runner
from harness.store.parquet.layout import ResultsDirectory
from harness.studies.grid.expansion import Grid
from harness.studies.grid.preflight import check_grids
from tests.support import get_outcomes, read_stored_rows, wait_until

METHODS = """
import ctypes, os, pathlib, signal, sys, time

# The tests steer this method through os.readlink and os.access, which record no dependency.
def read_gate():
    try:
        return int(os.readlink(GATE))
    except FileNotFoundError:
        return float("inf")

def wait_at_gate(instance, pause=0.0, fault="none"):
    gate = pathlib.Path(GATE)
    while instance.setup_cost[0, 0] > read_gate():
        (gate.parent / f"waiting-{os.getpid()}").touch()
        time.sleep(0.05)
    time.sleep(pause)
    if not os.access(gate.with_name("repaired"), os.F_OK):
        FAULTS[fault]()
    return instance.demand

def allocate_too_much():
    block = b"x" * 900_000_000
    time.sleep(60)

def kill_worker():
    time.sleep(0.2)
    os.kill(os.getppid(), signal.SIGKILL)
    time.sleep(60)

FAULTS = {
    "none": lambda: print("output"),
    "raise": lambda: 1 / 0,
    "exit": lambda: sys.exit(0),
    "die": lambda: os._exit(3),
    "segfault": lambda: ctypes.string_at(0),
    "memory": allocate_too_much,
    "hang": lambda: time.sleep(600),
    "kill_worker": kill_worker,
}
"""
RUN_COUNT = 24


class GatedSweep:
    """A grid whose runs with a setup cost above `gate` wait until the gate is opened.

    Args:
        directory: Where the grid, its method and its results are.
        keys: Further keys of the method, as YAML.
        gate: The greatest setup cost that does not wait.
    """

    def __init__(self, directory, keys="", gate=RUN_COUNT // 2):
        self.directory = Path(directory)
        self._gate = self.directory / "gate"
        self._gate.unlink(missing_ok=True)
        self._gate.symlink_to(str(gate))
        (self.directory / "own.py").write_text(f"GATE = {os.fspath(self._gate)!r}\n{METHODS}")
        instance = f"periods: 3, demand: 1, setup_cost: {{from: 1, to: {RUN_COUNT}}}"
        method = f"name: own.py:wait_at_gate, {keys}"
        self.grid = self.directory / "slow.yaml"
        self.grid.write_text(f"instance: {{{instance}}}\nmethod: {{{method}}}\n")

    def wait_until_blocked(self):
        """Wait until some rows are stored and a run is at the gate, and return its process."""
        wait_until(lambda: len(read_stored_rows(self.directory)))
        marker, *_ = wait_until(lambda: list(self.directory.glob("waiting-*")))
        return psutil.Process(int(marker.name.partition("-")[2]))

    def open_gate(self):
        self._gate.unlink()

    def assert_complete(self):
        """Assert that each run is stored once, with the result of solving it in this process."""
        rows = read_stored_rows(self.directory)
        runs = {run.id: run.named_instance.problem.instance for run in Grid(self.grid).iter_runs()}
        assert sorted(rows["run_id"]) == sorted(runs)
        expected = [harness.solve(runs[run_id], name="lot-for-lot") for run_id in rows["run_id"]]
        for column in ("cost", "optimum", "gap"):
            assert rows[column].tolist() == [getattr(result, column) for result in expected]
        return get_outcomes(rows)


def run_without_cluster(grid, count_losses=lambda batch: None, max_seconds=1.0):
    """Compute a grid into ./results with a runner in this process, and return its summary.

    Args:
        grid: The grid.
        count_losses: Returns None for a batch that is to be run, or else how often it has started
            on a worker that was then lost.
        max_seconds: The time after which a batch starts no more jobs.
    """
    directory = ResultsDirectory(Path("results"))
    (source,) = check_grids([Grid(grid)])
    summary = RunSummary(source.outline.name, source.outline.total)
    record = record_launch(directory, source.outline, LocalSpec(kind="local"))
    with open_recorder(directory, source.outline, record.id, summary, lambda: None) as recorder:
        missing = MissingRuns(directory, source, record, recorder)
        _run_batches(missing, recorder, count_losses, max_seconds)
    return summary


def _run_batches(missing, recorder, count_losses, max_seconds):
    pending = PendingRuns(recorder, missing)
    runner = Runner(RunnerConfig(("dp",), 1, None, 1), mmap.mmap(-1, SHARED_BYTES))
    pending.start_round(missing.iter_next_round())
    while not pending.is_finished:
        if pending.needs_chunk(slot_count=1):
            pending.load_chunk()
            continue
        batch = pending.take_batch(slot_count=1)
        if (loss_count := count_losses(batch)) is not None:
            pending.handle_loss(batch, loss_count)
            continue
        request = Request(batch.kind.action, recorder.summary.grid, batch.jobs, max_seconds)
        pending.handle_reply(batch, runner.run_batch("key", pickle.loads(pickle.dumps(request))))
    recorder.save()
    missing.finalize_total()
