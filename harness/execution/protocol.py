"""The messages between the launcher, its Dask tasks and the runner processes.

A worker imports this before it can start a runner, so it depends on no third-party library.
"""

import struct
from collections.abc import Buffer
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from harness.experiment.failure import Failure

_OVERRUN_FACTOR = 1.1
# In memory that a runner shares with its watchdog: the current job's index in its batch, the
# job's start on the monotonic clock, and its time limit (0 for none).
HEARTBEAT = struct.Struct("qdd")
# After it, the watchdog's sample of the runner and its descendants: the start of the job that it
# belongs to, their peak resident bytes, and the longest that one of them has waited for a CPU.
SAMPLE = struct.Struct("dqd")
SHARED_BYTES = HEARTBEAT.size + SAMPLE.size
NO_JOB = -1  # the index between jobs
JOB_END_VARIABLE = "HARNESS_JOB_END"  # a job script sets it, in seconds since the epoch
# Without it, a file such as signal.py in the working directory would shadow Python's own module.
SAFE_PATH_VARIABLE = "PYTHONSAFEPATH"

# What a runner does with each job of a batch. The jobs of "exact" are instances, those of
# "list_slice" and "run_slice" are slices of a grid, and the others are runs.
type Action = Literal["exact", "run", "exact_and_run", "list_slice", "run_slice"]


class RunnerConfig(NamedTuple):
    """The settings of one launch's runners on one worker."""

    engines: tuple[str, ...]
    threads: int
    memory: int | None  # bytes per run
    grace: float
    hash_key: bytes = b""  # for the fingerprints of environment variables


def read_sample(shared: Buffer, job_started_at: float) -> tuple[int, float]:
    """Return the peak bytes and queue seconds in `SAMPLE`, or zeros if it is of another job."""
    sampled_job, peak_bytes, queue_seconds = SAMPLE.unpack_from(shared, HEARTBEAT.size)
    return (peak_bytes, queue_seconds) if sampled_job == job_started_at else (0, 0.0)


def get_timeout_seconds(time_limit: float, grace: float) -> float:
    """Return the time after which a run counts as hung. Solvers overrun long limits by more."""
    return _OVERRUN_FACTOR * time_limit + grace


class Request(NamedTuple):
    """A batch as its runner gets it.

    Attributes:
        max_seconds: No job starts later than this after the first, so that a batch whose length
            was underestimated returns its other jobs.
    """

    action: Action
    grid: str
    jobs: list[Any]
    max_seconds: float


@dataclass
class Reply:
    """A runner's response to a request. A job that is neither completed nor failed did not run.

    Attributes:
        key: The key of the Dask task whose batch this answers.
        completed: The indices of the jobs that succeeded.
        results: Their results, pickled, since only the launcher reads them.
        failures: The failure of each job that failed, by its index.
        seconds: The wall time of the batch.
        longest_seconds: The wall time of its longest job.
    """

    key: str
    completed: list[int] = field(default_factory=list)
    results: bytes = b""
    failures: dict[int, Failure] = field(default_factory=dict)
    seconds: float = 0.0
    longest_seconds: float = 0.0


class Rejection(NamedTuple):
    """A task's result if its worker takes no more batches.

    Attributes:
        address: The worker's address.
        error_message: Why it cannot start a runner, or None if its job is near its walltime.
    """

    address: str
    error_message: str | None
