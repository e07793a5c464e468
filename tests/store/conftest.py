"""Launches whose batches run in the test's process, which take milliseconds."""

import mmap
import pickle
from contextlib import nullcontext

import pytest

import harness
from harness.base import machine
from harness.execution import sweep as sweep_module
from harness.execution.clusters.local import LocalSpec
from harness.execution.protocol import SHARED_BYTES, Request, RunnerConfig
from harness.execution.workers.runner import Runner
from harness.mip.solver import Solver
from harness.store.stored_runs import Hardware


class InProcessExecutor:
    """Replaces `BatchExecutor`. Everything else of a launch is real."""

    slot_count = 1
    busy_count = 0

    def __init__(self, cluster, running, engines):
        config = RunnerConfig(tuple(engines), cluster.threads, None, 1)
        self._threads = cluster.threads
        self._runner = Runner(config, mmap.mmap(-1, SHARED_BYTES))

    def step(self, pending):
        versions = ", ".join(self._runner.engine_versions)
        worker = Hardware(machine.get_cpu_model(), self._threads, versions, machine.get_hostname())
        pending.hardware_check.validate_workers(lambda: [worker])
        while batch := pending.take_batch(slot_count=1):
            request = Request(batch.kind.action, pending.grid, batch.jobs, 1.0)
            reply = self._runner.run_batch("key", pickle.loads(pickle.dumps(request)))
            pending.handle_reply(batch, reply)

    def collect_replies(self, pending):
        pass

    def close(self):
        pass


def run_batches_in_process(monkeypatch):
    monkeypatch.setattr(sweep_module, "BatchExecutor", InProcessExecutor)
    monkeypatch.setattr(LocalSpec, "prestart", lambda self: nullcontext())
    monkeypatch.setattr(LocalSpec, "start", lambda self: nullcontext())

    monkeypatch.setattr(Solver, "threads", Solver.threads)  # which a runner sets


@pytest.fixture
def run_grid(monkeypatch):
    """Launches a grid into a results directory, with overrides, and returns its summary."""
    run_batches_in_process(monkeypatch)

    def run(results, grid, redo=None, mix_hardware=False, **overrides):
        options = {"overrides": overrides, "redo": redo, "mix_hardware": mix_hardware}
        (summary,) = harness.run(grid, results=results, **options)
        return summary

    return run
