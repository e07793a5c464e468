"""The runner processes of one launch on one worker. They are reused, as a start takes seconds."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from harness.base.errors import ClusterError
from harness.execution.protocol import JOB_END_VARIABLE, RunnerConfig
from harness.execution.workers.watchdog import POLL_SECONDS, RunCancelledError, RunnerProcess

_IDLE_SECONDS = 120  # a runner whose launcher was killed must not hold a licence for ever
_CLOSE_SECONDS = 5

# A local cluster's worker starts a runner here before it has a scheduler. The first pool takes it.
prestarted_runners: list[RunnerProcess] = []


class RunnerPool:
    """Lends runners to tasks, and starts them as they are needed.

    A task takes whichever runner is free first, so it never waits for a start while another runner
    is idle.

    Attributes:
        max_size: The most runners at once. Further tasks wait.
        is_closed: Whether the launch has ended.
    """

    def __init__(self, config: RunnerConfig) -> None:
        self.max_size = 1
        self.is_closed = False
        self._config = config
        self._job_end = float(os.environ.get(JOB_END_VARIABLE, math.inf))
        self._has_run_batch = False
        self._condition = threading.Condition()  # guards the attributes below
        self._idle_runners: list[RunnerProcess] = []
        self._runner_count = 0  # those that are starting, idle or lent
        self._task_count = 0  # those that have a runner or wait for one
        self._start_error_message: str | None = None
        self._idle_timer: threading.Timer | None = None

    def reserve_walltime(self, seconds: float) -> bool:
        """Return whether a batch of this length may start before the worker's batch job ends.

        The first batch always may, or else jobs that are slow to start would be replaced for ever.
        """
        has_time = not self._has_run_batch or time.time() + seconds <= self._job_end
        self._has_run_batch = True
        return has_time

    @contextmanager
    def acquire_runner(self, is_cancelled: Callable[[], bool]) -> Iterator[RunnerProcess]:
        """Wait for a runner, and lend it for the block.

        Raises:
            ClusterError: If a runner has failed to start.
            RunCancelledError: If the task is cancelled or the pool is closed during the wait.
        """
        with self._condition:
            self._task_count += 1
            if self._idle_timer:
                self._idle_timer.cancel()
        try:
            runner = self._wait_for_runner(is_cancelled)
            try:
                yield runner
            finally:
                self._release_runner(runner)
        finally:
            with self._condition:
                self._task_count -= 1
                if not self._task_count:
                    self._idle_timer = threading.Timer(_IDLE_SECONDS, self.close_idle_runners)
                    self._idle_timer.daemon = True
                    self._idle_timer.start()

    def close_idle_runners(self) -> None:
        with self._condition:
            runners = self._idle_runners
            self._idle_runners = []
        for runner in runners:
            self._discard_runner(runner)

    def close(self) -> None:
        """End all runners. Those that are lent or starting are killed by their own threads."""
        with self._condition:
            self.is_closed = True
        self.close_idle_runners()
        with self._condition:
            self._condition.wait_for(lambda: not self._runner_count, _CLOSE_SECONDS)

    def _wait_for_runner(self, is_cancelled: Callable[[], bool]) -> RunnerProcess:
        with self._condition:
            while not (self.is_closed or is_cancelled()):
                if self._start_error_message:
                    raise ClusterError(self._start_error_message)
                if self._idle_runners:
                    runner = self._idle_runners.pop()
                    if runner.is_alive:
                        return runner
                    self._discard_runner(runner)
                elif self._runner_count < min(self._task_count, self.max_size):
                    self._runner_count += 1
                    threading.Thread(target=self._start_runner, daemon=True).start()
                else:
                    self._condition.wait(POLL_SECONDS)
        raise RunCancelledError

    def _start_runner(self) -> None:
        runner = None
        try:
            if prestarted_runners:
                runner = prestarted_runners.pop()
            runner = runner or RunnerProcess(self._config.threads)
            runner.configure(self._config, lambda: self.is_closed)
        except (ClusterError, OSError, RunCancelledError) as error:
            self._start_error_message = str(error)
            self._discard_runner(runner)
        else:
            self._release_runner(runner)

    def _release_runner(self, runner: RunnerProcess) -> None:
        with self._condition:
            if runner.is_alive and not self.is_closed:
                self._idle_runners.append(runner)
                self._condition.notify()
                return
        self._discard_runner(runner)

    def _discard_runner(self, runner: RunnerProcess | None) -> None:
        if runner:
            runner.close()
        with self._condition:
            self._runner_count -= 1
            self._condition.notify_all()
