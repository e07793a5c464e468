"""Submitting, replacing and cancelling batch jobs.

dask-jobqueue's clusters cannot do this part. They give up at a busy controller's first timeout,
hide why a job was refused or died, and can submit and cancel in a loop when they adapt.
"""

import logging
import shlex
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from harness.base.errors import ClusterError
from harness.execution.clusters.batch_systems import BatchCommandError, BatchSystem, JobId

logger = logging.getLogger(__name__)

_RESTART_SECONDS = 8  # a job whose workers are gone for this long has ended
_MAX_FAILED_STARTS = 3  # in a row, after which a job is not replaced again
_MAX_OUTPUT_LINES = 12  # from the end of a dead job's output, enough for a short traceback

# The pauses between commands, in seconds. They grow, to limit the load on the batch system.
_FIRST_SUBMIT_PAUSE = 1
_FIRST_STATE_PAUSE = 2
_MAX_PAUSE = 300
_CANCEL_PAUSES = (1, 2, 4)  # these are few, since the user is waiting for the exit


@dataclass
class _Job:
    """A job that is queued or running, as far as is known."""

    name: str  # its workers' names start with this
    id: JobId
    failed_start_count: int  # of the jobs that it replaces
    last_seen: float | None = None  # by time.monotonic(); None until a worker has connected


class _Backoff:
    """A pause that is twice as long each time it is started, up to a limit."""

    def __init__(self, pause: float) -> None:
        self._pause = pause
        self._until = 0.0

    def start(self) -> None:
        self._until = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, _MAX_PAUSE)

    @property
    def has_elapsed(self) -> bool:
        return time.monotonic() >= self._until


class SubmittedJobs:
    """The jobs of one launch. It submits them, replaces those that end, and cancels them.

    Args:
        system: The batch system's commands.
        build_script: Returns the script of a job, given its name.
        get_output_path: Returns the path of a job's output, given its number.

    Attributes:
        error_message: Why the last submission was refused, or "" if it was accepted.
    """

    def __init__(
        self,
        system: BatchSystem,
        build_script: Callable[[str], str],
        get_output_path: Callable[[str], Path],
    ) -> None:
        self._system = system
        self._build_script = build_script
        self._get_output_path = get_output_path
        self._jobs: list[_Job] = []
        self._unsubmitted: list[int] = []  # the `failed_start_count` of each job to submit
        self._uncancelled: list[JobId] = []
        self._attempt_count = 0  # at submitting, which number the jobs' names
        self._has_had_accepted_job = False
        self._submit_pause = _Backoff(_FIRST_SUBMIT_PAUSE)
        self._state_pause = _Backoff(_FIRST_STATE_PAUSE)
        self.error_message = ""

    def submit_jobs(self, count: int) -> None:
        """Submit this many jobs. Any that are refused for now are left to `maintain`."""
        self._unsubmitted = [0] * count
        self._submit_remaining()

    def maintain(self, workers: Mapping[str, bool]) -> None:
        """Replace the jobs that have ended or are near their walltime, and submit any that are due.

        `workers` gives for each connected worker, by name, whether it should be replaced.

        Raises:
            ClusterError: If the jobs are refused for good, or if all die before they connect.
        """
        self._replace_finished_jobs(workers)
        if self._state_pause.has_elapsed:
            self._state_pause.start()
            self._poll_unconnected_jobs()
        self._submit_remaining()

    def cancel_all(self) -> None:
        """Cancel every job. If some cannot be cancelled, tell the user the command for them."""
        for job in list(self._jobs):
            self._cancel(job)

        for pause in _CANCEL_PAUSES:
            if not self._uncancelled:
                break
            time.sleep(pause)
            to_retry = self._uncancelled
            self._uncancelled = []
            for job_id in to_retry:
                self._try_cancel(job_id)

        if self._uncancelled:
            commands = [self._system.get_cancel_command(job_id) for job_id in self._uncancelled]
            command_line = "; ".join(map(shlex.join, commands))
            logger.warning(f"Some jobs could not be cancelled. Run: {command_line}")

    def _replace_finished_jobs(self, workers: Mapping[str, bool]) -> None:
        """Cancel and replace each job whose workers should all be replaced, or are long gone."""
        is_replaceable: dict[str, bool] = {}  # by the name of each job that has a worker
        for worker, should_replace in workers.items():
            job_name = worker.partition("-")[0]
            is_replaceable[job_name] = is_replaceable.get(job_name, True) and should_replace

        for job in list(self._jobs):
            if job.name in is_replaceable:
                job.last_seen = time.monotonic()

            if is_replaceable.get(job.name):
                reason = "is near its walltime or frozen"
            elif job.last_seen is not None and time.monotonic() - job.last_seen > _RESTART_SECONDS:
                reason = "has ended"
            else:
                continue
            logger.info(f"Job {job.id} {reason}. Submitting another.")
            self._cancel(job)
            self._unsubmitted.append(0)

    def _poll_unconnected_jobs(self) -> None:
        """Ask the batch system about each job of which no worker has connected yet."""
        never_seen = [job for job in self._jobs if job.last_seen is None]
        for job in never_seen:
            if self._system.has_ended(job.id):
                self._handle_failed_start(job)

    def _submit_remaining(self) -> None:
        while self._unsubmitted and self._submit_pause.has_elapsed:
            name = f"job{self._attempt_count}"
            self._attempt_count += 1
            try:
                job_id = self._submit(name)
            except BatchCommandError as error:
                self._handle_submit_error(error)
                continue

            self._jobs.append(_Job(name, job_id, failed_start_count=self._unsubmitted.pop()))
            self._has_had_accepted_job = True
            self.error_message = ""
            self._submit_pause = _Backoff(_FIRST_SUBMIT_PAUSE)
            self._state_pause = _Backoff(_FIRST_STATE_PAUSE)
            self._state_pause.start()

    def _submit(self, name: str) -> JobId:
        """Submit a job's script from a private, short-lived file, since it may hold the TLS key."""
        with tempfile.NamedTemporaryFile("w", prefix=".harness-") as script:
            script.write(self._build_script(name))
            script.flush()
            return self._system.submit_job(Path(script.name))

    def _handle_submit_error(self, error: BatchCommandError) -> None:
        """Start a pause before the next submission, or raise ClusterError if waiting cannot help.

        Once one job has been accepted, the script is valid, and any error may be transient.
        """
        message = f"{self._system.submit} did not take the job: {str(error).rstrip('.')}."
        if not (error.is_retryable or self._has_had_accepted_job):
            hint = "Launch from a submit host, and check the script that --dry-run prints."
            raise ClusterError(f"{message} {hint}") from None
        if message != self.error_message:
            logger.info(f"{message} It will be tried again, at growing intervals.")
        self.error_message = message
        self._submit_pause.start()

    def _handle_failed_start(self, job: _Job) -> None:
        """Replace a job that ended before it connected, unless too many in a row have done so."""
        self._cancel(job)
        message = f"Job {job.id} ended before its workers connected."
        output = self._quote_output(job)

        failure_count = job.failed_start_count + 1
        if failure_count < _MAX_FAILED_STARTS:
            self._unsubmitted.append(failure_count)
            logger.info(f"{message} Submitting another. {output}")
        elif self._jobs or self._unsubmitted:
            logger.info(
                f"{message} That is {_MAX_FAILED_STARTS} in a row, so none replaces it. {output}"
            )
        else:
            hint = "Check `python`, `setup` and `interface` in cluster.yaml."
            raise ClusterError(f"{message} That is {_MAX_FAILED_STARTS} in a row. {hint} {output}")

    def _quote_output(self, job: _Job) -> str:
        """Return a sentence that quotes the last lines of a job's output, if they can be read."""
        path = self._get_output_path(job.id.number)
        try:
            text = path.read_text(errors="replace")
        except OSError:
            return f"Its output, {path}, cannot be read from here."

        lines = [line for line in text.splitlines() if line.strip()]
        last_lines = lines[-_MAX_OUTPUT_LINES:] or ["(nothing)"]
        return "\n    ".join([f"Its output, {path}, ends with:", *last_lines])

    def _cancel(self, job: _Job) -> None:
        self._jobs.remove(job)
        self._try_cancel(job.id)

    def _try_cancel(self, job_id: JobId) -> None:
        try:
            self._system.cancel_job(job_id)
        except BatchCommandError as error:
            if error.is_retryable:  # any other error means that the job is gone already
                self._uncancelled.append(job_id)
