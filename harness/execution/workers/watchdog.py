"""Sending batches to a runner process and limiting its time and memory, which Dask cannot do."""

import mmap
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from harness.base import machine
from harness.base.errors import ClusterError
from harness.base.output import read_output_tail
from harness.base.resource_usage import get_run_queue_seconds
from harness.execution.protocol import (
    HEARTBEAT,
    NO_JOB,
    SAFE_PATH_VARIABLE,
    SAMPLE,
    SHARED_BYTES,
    Reply,
    RunnerConfig,
    get_timeout_seconds,
    read_sample,
)
from harness.experiment.failure import Failure

POLL_SECONDS = 0.05  # between two checks of a runner's time and memory, and of cancellation
_LIST_CHILDREN_SECONDS = 0.5  # listing a process's children reads all of /proc
_EXIT_SECONDS = 1  # for a runner to exit by itself, before it is killed
_KILL_SECONDS = 5  # a process that is blocked in a file system may outlive SIGKILL
_HASH_SEED = "6640"  # as Dask's nannies set it, so a set of names has one order on every cluster
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Its arguments are the pipe's and the heartbeat's file descriptors, and then sys.path.
_RUNNER_PROGRAM = (
    "import gc, sys; gc.set_threshold(50_000); sys.path[:] = sys.argv[3:]; "
    "from harness.execution.workers.runner import serve; serve(*map(int, sys.argv[1:3]))"
)


class RunCancelledError(Exception):
    """The task was cancelled, or its launch has ended."""


class _RunnerLostError(Exception):
    """The runner has died or has been killed."""

    def __init__(self, job_index: int, failure: Failure) -> None:
        self.job_index = job_index
        self.failure = failure


def _build_environment(threads: int) -> dict[str, str]:
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
    environment.setdefault("PYTHONHASHSEED", _HASH_SEED)
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask's setting slows the solvers
    environment.pop(SAFE_PATH_VARIABLE, None)  # a user's method may run scripts
    return environment


class RunnerProcess:
    """A child process that does one launch's runs, and that can be killed at any time.

    Requests and replies go through a pipe. The heartbeat, in shared memory, shows which job of the
    batch is running, since when, and under what time limit.
    """

    def __init__(self, solver_threads: int) -> None:
        self._config = RunnerConfig(engines=(), threads=solver_threads, memory=None, grace=0)
        self.engine_versions: list[str] = []  # once it is configured
        self._children: list[psutil.Process] = []
        self._children_listed_at = 0.0
        self._connection, child_connection = multiprocessing.Pipe()
        self._output = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        with tempfile.TemporaryFile() as shared, child_connection:
            shared.truncate(SHARED_BYTES)
            self._heartbeat = mmap.mmap(shared.fileno(), SHARED_BYTES)
            descriptors = (child_connection.fileno(), shared.fileno())
            self._process = psutil.Popen(
                [sys.executable, "-P", "-c", _RUNNER_PROGRAM, *map(str, descriptors), *sys.path],
                stdin=subprocess.PIPE,  # never written: it closes when this process dies
                stdout=self._output,
                stderr=self._output,
                pass_fds=descriptors,
                env=_build_environment(solver_threads),
                start_new_session=True,  # the launcher handles Ctrl-C
            )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def configure(self, config: RunnerConfig, is_cancelled: Callable[[], bool]) -> None:
        """Send the launch's settings, and wait until the runner has loaded its engines.

        Raises:
            ClusterError: If it cannot load them, dies, or already exceeds `config.memory`.
            RunCancelledError: If `is_cancelled` returns true during the wait.
        """
        self._config = config
        try:
            reply = self._exchange(config, is_cancelled)
        except _RunnerLostError as error:
            failure = error.failure
            reply = f"{failure.message} while starting.\n{failure.traceback or ''}"
        if isinstance(reply, str):
            raise ClusterError(reply)
        self.engine_versions = reply

        with suppress(psutil.Error):
            used_bytes = self._process.memory_info().rss
            if config.memory and used_bytes > config.memory:
                raise ClusterError(
                    f"a run may use {config.memory / 1e6:,.0f} MB there, but needs "
                    f"{used_bytes / 1e6:,.0f} MB just to start. Raise `memory` in cluster.yaml, "
                    "or use fewer workers."
                )

    def run_batch(self, key: str, request: bytes, is_cancelled: Callable[[], bool]) -> Reply:
        """Send a pickled `Request` under its task's key, and return the reply.

        If the runner exceeds a limit or dies, the reply has only the failure of the current job.

        Raises:
            RunCancelledError: If `is_cancelled` returns true. The runner is then killed.
        """
        try:
            reply = self._exchange((key, request), is_cancelled)
        except _RunnerLostError as error:
            return Reply(key, failures={error.job_index: error.failure})
        if isinstance(reply, Reply) and reply.key == key:
            return reply
        self._kill()
        failure = Failure(
            "crash", "its process answered another batch", None, machine.get_hostname()
        )
        return Reply(key, failures={NO_JOB: failure})

    def close(self) -> None:
        """End the runner. If it may hold a Gurobi licence, it first gets time to release that."""
        self._connection.close()
        if "gurobi" in self._config.engines:
            with suppress(psutil.TimeoutExpired):
                self._process.wait(_EXIT_SECONDS)
        self._kill()
        self._output.close()

    def _exchange(self, message: object, is_cancelled: Callable[[], bool]) -> Any:
        """Send a message, and enforce the limits until the response arrives."""
        HEARTBEAT.pack_into(self._heartbeat, 0, NO_JOB, 0.0, 0.0)
        self._output.seek(0)  # the runner shares this offset
        self._output.truncate()
        try:
            self._connection.send(message)
            while not self._connection.poll(POLL_SECONDS):
                if is_cancelled():
                    self._kill()
                    raise RunCancelledError
                if not self.is_alive:  # a process that it forked still holds the pipe
                    raise EOFError
                job_index, started_at, time_limit = HEARTBEAT.unpack_from(self._heartbeat)
                if failure := self._check_limits(job_index, started_at, time_limit):
                    self._kill()
                    raise _RunnerLostError(job_index, failure._replace(output=self._read_output()))
            return self._connection.recv()
        except EOFError, OSError, psutil.Error:
            job_index, _, _ = HEARTBEAT.unpack_from(self._heartbeat)
            raise _RunnerLostError(job_index, self._diagnose_exit()) from None

    def _check_limits(self, job_index: int, started_at: float, time_limit: float) -> Failure | None:
        """Return the failure of the heartbeat's job if it exceeds its time or its memory."""
        timeout = get_timeout_seconds(time_limit, self._config.grace)
        if time_limit and time.monotonic() - started_at > timeout:
            message = f"still running {timeout:g} s after it began, with time_limit {time_limit:g}"
            return Failure("hang", message, None, machine.get_hostname())

        memory = self._config.memory
        used_bytes = 0 if job_index == NO_JOB else self._sample_usage(started_at)
        if memory and used_bytes > memory:
            message = f"it used over {memory / 1e6:,.0f} MB. Raise `memory` in cluster.yaml."
            return Failure("memory", message, None, machine.get_hostname())
        return None

    def _sample_usage(self, job_started_at: float) -> int:
        """Update the job's sample, and return the resident bytes of the runner's process tree."""
        job_seconds = time.monotonic() - job_started_at
        # A job's children are looked for often at first, so that a short program is seen too.
        interval = min(job_seconds / 2, _LIST_CHILDREN_SECONDS)
        if job_seconds > POLL_SECONDS and time.monotonic() - self._children_listed_at > interval:
            self._children = self._process.children(recursive=True)
            self._children_listed_at = time.monotonic()

        peak_bytes, queue_seconds = read_sample(self._heartbeat, job_started_at)
        used_bytes: int = self._process.memory_info().rss
        for child in self._children:
            with suppress(psutil.Error):  # it has ended
                used_bytes += child.memory_info().rss
                queue_seconds = max(queue_seconds, get_run_queue_seconds(child.pid))
        sample = (job_started_at, max(peak_bytes, used_bytes), queue_seconds)
        SAMPLE.pack_into(self._heartbeat, HEARTBEAT.size, *sample)
        return used_bytes

    def _diagnose_exit(self) -> Failure:
        """Make sure that the runner is dead, and return the failure that its exit code shows."""
        with suppress(psutil.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        self._kill()

        code = int(self._process.returncode or 0)  # minus the signal's number, if one ended it
        output = self._read_output()
        if code >= 0:
            return Failure(
                "exit",
                f"its process exited with code {code}",
                output,
                machine.get_hostname(),
                output,
            )
        message = f"its process died of {signal.Signals(-code).name}"
        if code == -signal.SIGKILL:
            message += ", perhaps for lack of memory"
        return Failure("crash", message, output, machine.get_hostname(), output)

    def _read_output(self) -> str | None:
        return read_output_tail(self._output.fileno()) or None

    def _kill(self) -> None:
        """Kill the runner, and every other process in its process group."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        with suppress(psutil.TimeoutExpired):
            self._process.wait(_KILL_SECONDS)
        self._process.stdin.close()
