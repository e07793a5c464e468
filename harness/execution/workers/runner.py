"""The process that solves. It is separate from the Dask worker, so that a crash costs one run."""

import faulthandler
import gc
import mmap
import os
import pickle
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from harness.base import machine
from harness.base.errors import (
    CheckError,
    HarnessError,
    LicenceError,
    OverloadError,
    ProgramError,
    SolverError,
)
from harness.execution.protocol import (
    HEARTBEAT,
    NO_JOB,
    SHARED_BYTES,
    Action,
    Reply,
    Request,
    RunnerConfig,
)
from harness.execution.slices import Slice, is_tiny
from harness.execution.workers.meter import RunMeter
from harness.experiment import rows
from harness.experiment.evaluation import evaluate, solve_exactly
from harness.experiment.failure import Failure
from harness.experiment.run import NamedInstance, Reference, Run
from harness.methods.engines import load_engine
from harness.methods.method import Method
from harness.mip.solver import Solver
from harness.user_code.hooks import start_recording
from harness.user_code.recorder import DependencyRecorder
lazy from harness.store.parquet.index import to_digits
lazy from harness.store.parquet.schema import build_table

_MAX_ROWS_AS_TUPLES = 32  # a table costs the launcher as much as these, however few rows it has
_CAUSES = {
    CheckError: "check",
    LicenceError: "licence",
    SolverError: "solver",
    OverloadError: "overload",
    ProgramError: "exit",
    MemoryError: "memory",
    SystemExit: "exit",
}


class Runner:
    """Does one launch's batches, and updates the heartbeat that its watchdog reads."""

    def __init__(
        self, config: RunnerConfig, heartbeat: mmap.mmap, output_descriptor: int | None = None
    ) -> None:
        self.dependency_recorder = DependencyRecorder(config.hash_key)
        self._config = config
        self._heartbeat = heartbeat
        self._meter = RunMeter(heartbeat, output_descriptor)
        self._process_id = os.getpid()
        self._versions: dict[int, str | None] = {}  # by the id of a method of the current batch
        self._grid = ""
        self._deadline = 0.0  # for starting a job of the current batch
        self._job_index = NO_JOB
        Solver.threads = config.threads
        self.engine_versions = [load_engine(engine) for engine in config.engines]

    def run_batch(self, key: str, request: Request) -> Reply:
        """Do a batch's jobs in turn, until all are done or `request.max_seconds` have passed."""
        handlers: dict[Action, Callable[[Any], Any]] = {
            "exact": self._solve_exactly,
            "run": self._run,
            "exact_and_run": self._solve_exactly_and_run,
            "list_slice": self._list_slice,
            "run_slice": self._run_slice,
        }
        handle_job = handlers[request.action]
        self._versions.clear()
        self._grid = request.grid
        started_at = job_started_at = time.monotonic()
        self._deadline = started_at + request.max_seconds

        reply = Reply(key)
        results = []
        for index, job in enumerate(request.jobs):
            self._job_index = index
            try:
                results.append(handle_job(job))
                reply.completed.append(index)
            except BaseException as error:  # whatever a run does, its batch continues
                self._exit_if_forked(error)
                failure = _describe_failure(error)
                reply.failures[index] = failure._replace(output=self._meter.pop_output())
            self._exit_if_forked()
            now = time.monotonic()
            reply.longest_seconds = max(reply.longest_seconds, now - job_started_at)
            job_started_at = now
            if now > self._deadline:
                break

        self._job_index = NO_JOB
        self._write_heartbeat(None)
        if results:
            completed = [request.jobs[index] for index in reply.completed]
            reply.results = pickle.dumps(_pack_results(request.action, completed, results), 5)
        reply.seconds = time.monotonic() - started_at
        return reply

    def _list_slice(self, grid_slice: Slice) -> tuple[Any, ...]:
        """Return the position reached, and the runs' positions, ids and instance labels."""
        self._write_heartbeat(None)
        cursor = _SliceCursor(grid_slice, self._deadline)
        listed = [(position, run.id, run.named_instance.name) for position, run in cursor]
        positions, ids, labels = zip(*listed, strict=True) if listed else ((), (), ())
        return cursor.stop, np.array(positions, dtype=np.int64), to_digits(ids), labels

    def _run_slice(self, grid_slice: Slice) -> tuple[Any, ...]:
        """Return the position reached, and the tables of the exact solves and of the runs."""
        cursor = _SliceCursor(grid_slice, self._deadline)
        solves = {}
        run_rows = []
        for _, run in cursor:
            if not is_tiny(run):  # the launcher has only sampled the grid
                raise HarnessError("this run needs a batch of its own")
            named = run.named_instance
            if named.exact is not None:
                if named.exact_id not in solves:
                    reference = self._solve_exactly(named)
                    solves[named.exact_id] = reference, rows.build_exact_row(named, reference)
                named.reference = solves[named.exact_id][0]
            run_rows.append(self._run(run))
        exact_rows = [row for _, row in solves.values()]
        return cursor.stop, build_table("exact", exact_rows), build_table("runs", run_rows)

    def _solve_exactly(self, named: NamedInstance) -> Reference:
        assert named.exact is not None
        self._start_solve(named.exact, named)
        return solve_exactly(named.problem, named.exact)[0]

    def _solve_exactly_and_run(self, run: Run) -> rows.Row:
        run.named_instance.reference = self._solve_exactly(run.named_instance)
        return self._run(run)

    def _run(self, run: Run) -> rows.Row:
        self.dependency_recorder.finish_run()  # of a failed run or a builder
        if run.search:
            run = run.search(run, self._write_heartbeat)
        named = run.named_instance
        method = run.setting.method
        version = self._start_solve(method, named)
        self._meter.start(method)
        result = evaluate(named.problem, method, named.reference or Reference())
        self._exit_if_forked()
        usage = self._meter.stop(method, result)
        self._write_heartbeat(None)  # hashing the run's files is outside its time limit
        dependencies = self.dependency_recorder.finish_run()
        threads = self._config.threads
        return rows.build_run_row(self._grid, run, result, threads, version, usage, dependencies)

    def _start_solve(self, method: Method, named: NamedInstance) -> str | None:
        """Prepare a method, start its time limit, and return its engine's version."""
        if id(method) not in self._versions:
            self._write_heartbeat(None)
            self._versions[id(method)] = method.prepare()
        self._write_heartbeat(method.time_limit)
        method.validate_problem(named.problem)  # the launcher only samples a large grid
        return self._versions[id(method)]

    def _write_heartbeat(self, time_limit: float | None) -> None:
        self._exit_if_forked()
        HEARTBEAT.pack_into(self._heartbeat, 0, self._job_index, time.monotonic(), time_limit or 0)

    def _exit_if_forked(self, error: BaseException | None = None) -> None:
        """End a child that a user's method has forked, when it returns or raises into this code.

        It shares the runner's pipe and heartbeat, and must not write to either.
        """
        if os.getpid() == self._process_id:
            return
        code = error.code if isinstance(error, SystemExit) else error
        try:
            sys.stdout.flush()
        finally:
            os._exit(code if isinstance(code, int) else int(code is not None))


class _SliceCursor:
    """Iterates over the distinct runs of a slice, with their positions, until a deadline.

    Attributes:
        stop: After the iteration, the first position that it has left out.
    """

    def __init__(self, grid_slice: Slice, deadline: float) -> None:
        self._slice = grid_slice
        self._deadline = deadline
        self.stop = grid_slice.stop

    def __iter__(self) -> Iterator[tuple[int, Run]]:
        ids = set()
        last_position = None
        for position, run in self._slice.iter_runs():
            if last_position not in (None, position) and time.monotonic() > self._deadline:
                self.stop = position
                return
            last_position = position
            if run.id not in ids:
                ids.add(run.id)
                yield position, run


def _pack_results(action: Action, jobs: list[Any], results: list[Any]) -> Any:
    """Return what the launcher gets for a batch's completed jobs."""
    if action == "exact":
        return results
    if action in ("list_slice", "run_slice"):
        return results[0]
    run_rows = build_table("runs", results) if len(results) > _MAX_ROWS_AS_TUPLES else results
    if action == "exact_and_run":
        return [run.named_instance.reference for run in jobs], run_rows
    return run_rows


def _describe_failure(error: BaseException) -> Failure:
    cause = next((name for kind, name in _CAUSES.items() if isinstance(error, kind)), "exception")
    if isinstance(error, HarnessError):
        return Failure(cause, str(error), None, machine.get_hostname())
    message = f"{type(error).__name__}: {error}"[:2000]
    trace = traceback.TracebackException.from_exception(error)
    user_frames = [frame for frame in trace.stack if not Path(frame.filename).is_absolute()]
    if user_frames:  # the frames before the user's own file are of no use to them
        del trace.stack[: trace.stack.index(user_frames[0])]
    return Failure(cause, message, "".join(trace.format())[-8000:], machine.get_hostname())


def _kill_group_on_worker_exit() -> None:
    """Start a shell that kills this process group once the worker's end of stdin closes.

    A thread could not do that while a solver holds the GIL.
    """
    subprocess.Popen(["/bin/sh", "-c", "read _; kill -9 0"])
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


def serve(pipe_descriptor: int, heartbeat_descriptor: int) -> None:
    """Receive a `RunnerConfig`, send an error message or the engines' versions, and serve."""
    _kill_group_on_worker_exit()
    faulthandler.enable()
    os.set_inheritable(pipe_descriptor, False)
    connection = Connection(pipe_descriptor)
    heartbeat = mmap.mmap(heartbeat_descriptor, SHARED_BYTES)
    try:
        runner = Runner(connection.recv(), heartbeat, os.dup(sys.stdout.fileno()))
    except (HarnessError, ImportError) as error:
        connection.send(str(error))
        return
    start_recording(runner.dependency_recorder)
    gc.freeze()  # or every collection would traverse the libraries, within some run's time
    connection.send(runner.engine_versions)
    while True:
        try:
            key, request = connection.recv()
        except EOFError:
            return
        connection.send(runner.run_batch(key, pickle.loads(request)))
