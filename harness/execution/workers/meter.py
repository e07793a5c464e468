"""Measuring the runs of a runner process: their memory, their output and their share of the CPU."""

import ctypes
import mmap
import os
import sys
import time

from harness.base.errors import OverloadError
from harness.base.output import read_output_tail
from harness.base.resource_usage import get_peak_memory, get_run_queue_seconds, reset_peak_memory
from harness.execution.protocol import HEARTBEAT, read_sample
from harness.experiment.evaluation import Evaluation
from harness.experiment.rows import Usage
from harness.methods.method import Method

_MIN_SAMPLE_SECONDS = 0.005  # a shorter run allocates little, and reading its peak would slow it
_MIN_OVERLOAD_SECONDS = 1.0  # any host may pause a process for less


class RunMeter:
    """Measures one run after another.

    Args:
        shared: The memory in which the watchdog writes its samples.
        output_descriptor: The file that receives this process's output, or None if none does.
    """

    def __init__(self, shared: mmap.mmap, output_descriptor: int | None) -> None:
        self._shared = shared
        self._output_descriptor = output_descriptor
        self._flush_c_streams = ctypes.CDLL(None).fflush
        self._output_start: int | None = None  # None if the run cannot have any output
        self._queue_seconds_at_start = 0.0
        self._peak_bytes: int | None = None  # None if it has not been read since its reset
        self._started_at = 0.0

    def start(self, method: Method) -> None:
        """Start to measure a run of `method`."""
        now = time.monotonic()
        is_peak_stale = now - self._started_at > _MIN_SAMPLE_SECONDS
        if is_peak_stale:
            reset_peak_memory()
            self._peak_bytes = None
        self._started_at = now
        self._output_start = None if method.has_predictable_runtime else self._flush_output()
        if method.time_limit and method.may_sleep:
            self._queue_seconds_at_start = get_run_queue_seconds(os.getpid())

    def stop(self, method: Method, result: Evaluation) -> Usage:
        """Return the measurements of the run that has just ended.

        Raises:
            OverloadError: If it has a time limit, and was kept off the CPU for over half of it.
        """
        if self._peak_bytes is None or time.monotonic() - self._started_at > _MIN_SAMPLE_SECONDS:
            self._peak_bytes = get_peak_memory()
        if self._output_start is None and not method.time_limit:
            return Usage(self._peak_bytes, None)

        _, job_started_at, _ = HEARTBEAT.unpack_from(self._shared)
        peak_bytes, queue_seconds = read_sample(self._shared, job_started_at)
        self._validate_cpu_share(method, result, queue_seconds)
        return Usage(max(self._peak_bytes, peak_bytes), self.pop_output())

    def pop_output(self) -> str | None:
        """Return the end of the current run's output, or None if there is none."""
        start, self._output_start = self._output_start, None
        if start is None or self._output_descriptor is None:
            return None
        self._flush_output()
        return read_output_tail(self._output_descriptor, start) or None

    def _validate_cpu_share(
        self, method: Method, result: Evaluation, children_queue_seconds: float
    ) -> None:
        if method.time_limit is None or result.seconds is None or result.cpu_seconds is None:
            return
        lost_seconds = result.seconds - result.cpu_seconds
        if method.may_sleep:
            own_seconds = get_run_queue_seconds(os.getpid()) - self._queue_seconds_at_start
            lost_seconds = min(lost_seconds, max(own_seconds, children_queue_seconds))
        if lost_seconds > max(result.seconds / 2, method.time_limit / 2, _MIN_OVERLOAD_SECONDS):
            raise OverloadError(
                f"the host kept this run off the CPU for {lost_seconds:.1f} of its "
                f"{result.seconds:.1f} s. Launch again, with fewer workers or on an idle host."
            )

    def _flush_output(self) -> int:
        """Flush Python's and C's buffers, and return the size of the output file."""
        if self._output_descriptor is None:
            return 0
        for stream in (sys.stdout, sys.stderr):
            if not stream.closed:  # a user's method may have closed it
                stream.flush()
        self._flush_c_streams(None)
        return os.fstat(self._output_descriptor).st_size
