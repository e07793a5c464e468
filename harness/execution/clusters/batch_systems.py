"""The commands of each batch system, and the parsing of their output."""

import re
import subprocess
from pathlib import Path
from typing import NamedTuple

_COMMAND_SECONDS = 120  # a busy controller is slow to respond, but a launch must not hang on it
_BARE_JOB_ID = r"^(\d+)(?:;(\S+))?$"  # a number alone, or `number;cluster` as from --parsable
# The errors that are transient: those of a busy controller, and of a limit on queued jobs.
_RETRYABLE = re.compile(
    r"timed? ?out|temporar|try again|unable to (contact|connect|send)|cannot connect|connection "
    r"(refused|reset)|not respond|is down|submit ?(job)? ?(per\w+)?limit|maxsubmit|too many|"
    r"maximum number of jobs|would exceed|job threshold|jobs are allowed",
    re.IGNORECASE,
)


class BatchCommandError(Exception):
    """A batch system's command failed. The message is what the command printed."""

    @property
    def is_retryable(self) -> bool:
        """Whether the same command may succeed later."""
        return bool(_RETRYABLE.search(str(self)))


class JobId(NamedTuple):
    """The batch system's identifier of a submitted job."""

    number: str
    cluster: str | None = None  # where SLURM's --clusters has sent the job

    def __str__(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else self.number

    @property
    def options(self) -> list[str]:
        """The options that point a command at the job's cluster, and not at this site's own."""
        return [f"--clusters={self.cluster}"] if self.cluster else []


class BatchSystem(NamedTuple):
    """How to submit, watch and cancel jobs on one kind of batch system.

    Attributes:
        submit: The command that submits a script.
        job_id: A pattern for the line that gives the job's id, since a site may print a banner.
        cancel: The command that cancels a job.
        state: The command, with its options, that asks for a job's state.
        ended: A pattern for that command's output about a job that is over.
        output: The name of a job's output file, with {} for the job's number.
    """

    submit: str
    job_id: str
    cancel: str
    state: tuple[str, ...]
    ended: str
    output: str

    def submit_job(self, script: Path) -> JobId:
        """Submit a job script, and return the job's id.

        Raises:
            BatchCommandError: If the command fails, or names no job.
        """
        if self.submit == "bsub":  # which reads the directives only from its input
            output = _run_command([self.submit], script.read_text())
        else:
            output = _run_command([self.submit, str(script)])

        for pattern in (self.job_id, _BARE_JOB_ID):
            matches = list(re.finditer(pattern, output, re.MULTILINE))
            if matches:
                return JobId(*matches[-1].groups())
        raise BatchCommandError(
            f"it named no job, so one may be left in the queue. Its output: {output}"
        )

    def get_cancel_command(self, job: JobId) -> list[str]:
        """Return the words of the command that cancels a job, without running it."""
        return [self.cancel, *job.options, job.number]

    def cancel_job(self, job: JobId) -> None:
        """Cancel a job, or raise BatchCommandError."""
        _run_command(self.get_cancel_command(job))

    def has_ended(self, job: JobId) -> bool:
        """Whether the job is known to be over. It is False if the system cannot tell just now."""
        command, *options = self.state
        try:
            output = _run_command([command, *job.options, *options, job.number])
        except BatchCommandError as error:  # which is how some systems report an unknown job
            output = str(error)
        state = re.sub(r"(?m)^CLUSTER: \S+\n?", "", output)  # squeue's heading under --clusters
        return bool(re.search(self.ended, state))


_PBS = BatchSystem(
    submit="qsub",
    job_id=r"^(\d+\.[A-Za-z][\w.-]*)$",
    cancel="qdel",
    state=("qstat", "-f"),
    ended=r"job_state = [CF]|Unknown Job|has finished",
    output="harness.o{}",
)
BATCH_SYSTEMS = {
    "slurm": BatchSystem(
        submit="sbatch",
        job_id=r"^Submitted batch job (\d+)(?: on cluster (\S+))?",
        cancel="scancel",
        state=("squeue", "-h", "-o", "%T", "-j"),
        ended=r"^$|Invalid job id|COMPLETED|FAIL|CANCELLED|TIMEOUT|OUT_OF_MEMORY|DEADLINE",
        output="slurm-{}.out",
    ),
    "pbs": _PBS,
    "torque": _PBS,
    "sge": BatchSystem(
        submit="qsub",
        job_id=r"^Your job (\d+)",
        cancel="qdel",
        state=("qstat", "-j"),
        ended=r"do not exist|error reason",
        output="harness.o{}",
    ),
    "lsf": BatchSystem(
        submit="bsub",
        job_id=r"^Job <(\d+)> is submitted",
        cancel="bkill",
        state=("bjobs", "-noheader", "-o", "stat"),
        ended=r"DONE|EXIT|is not found",
        output="harness-{}.out",
    ),
}


def _run_command(command: list[str], stdin: str = "") -> str:
    """Run a command, and return what it printed, with each line stripped.

    Raises:
        BatchCommandError: If it cannot be started, takes too long, or exits with an error.
    """
    try:
        process = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission off from its id
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BatchCommandError(str(error)) from None

    if process.returncode:
        message = " ".join(f"{process.stderr} {process.stdout}".split())
        raise BatchCommandError(message or f"it exited with code {process.returncode}")
    lines = (process.stdout or process.stderr).strip().splitlines()
    return "\n".join(line.strip() for line in lines)
