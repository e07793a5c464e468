"""Workers as batch jobs. dask-jobqueue writes their scripts."""

import logging
import math
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_validator
lazy import dask
lazy import dask_jobqueue

from harness.base import machine
from harness.base.errors import InputError
from harness.base.validation import Count
from harness.execution.clusters.batch_systems import BATCH_SYSTEMS
from harness.execution.clusters.spec import (
    DASHBOARD_ADDRESS,
    DEATH_TIMEOUT_SECONDS,
    EXPORT_SAFE_PATH,
    USABLE_MEMORY_FRACTION,
    ClusterSpec,
    RunningCluster,
    host_scheduler,
    require_module,
)
from harness.execution.clusters.submitted_jobs import SubmittedJobs
from harness.execution.clusters.tls import EXPORT_TLS_SETTINGS, KEY_VARIABLE, TlsKeys
from harness.execution.clusters.units import Duration, Lines, Walltime
from harness.execution.protocol import JOB_END_VARIABLE, get_timeout_seconds

logger = logging.getLogger(__name__)

# What a job needs to start: a minute, but only a tenth of a short walltime.
_STARTUP_SECONDS = 60.0
_STARTUP_FRACTION = 0.1
# These systems show job scripts to other users, so a script must not hold the TLS key.
_SHOWS_SCRIPTS = ("sge", "lsf")
# The bytes for each of a job's runs: by default, and the least in which a run can start.
_DEFAULT_MEMORY = 2 * 10**9
_MIN_MEMORY = 300 * 10**6


def _validate_word(text: str) -> str:
    """Reject a text that would need quotes in a job script."""
    if not text or shlex.quote(text) != text:
        raise ValueError("a job script takes only letters, digits and @%+=:,./-_ here")
    return text


Word = Annotated[str, AfterValidator(_validate_word)]


class JobQueueSpec(ClusterSpec):
    """Workers in the jobs of a batch system, which connect to a scheduler in the launcher.

    The size is given as `jobs` or as `workers`. Each job runs `cores // threads` workers.
    """

    kind: Literal["slurm", "pbs", "torque", "sge", "lsf"]
    jobs: Count | None = None
    workers: Count | None = None
    cores: Count = 1  # per job, as is memory
    walltime: Walltime = 3600
    queue: Word | None = None
    account: Word | None = None
    setup: Lines = ()  # shell lines that run before the workers start
    directives: Lines = ()  # further options for the batch system
    parallel_environment: Word = "smp"  # SGE's, for jobs of several cores
    python: str = sys.executable
    host: str | None = None  # where workers reach the launcher
    interface: Word | None = None
    tls: bool = True
    wait: Duration = 86_400  # queues are long

    @model_validator(mode="after")
    def _validate_combination(self) -> Self:
        if self.threads > self.cores:
            raise InputError("threads is more than a job's cores. Lower it.", "threads")
        if self.jobs and self.workers:
            raise InputError("jobs and workers say the same thing. Keep one.", "workers")
        if any("\n" in directive for directive in self.directives):
            raise InputError("a directive is one line. Split it.", "directives")
        if self._job_memory < self._process_count * _MIN_MEMORY:
            megabytes_per_run = self._job_memory // self._process_count // 10**6
            default_gigabytes = self._process_count * _DEFAULT_MEMORY // 10**9
            raise InputError(
                f"memory is per job, and leaves {megabytes_per_run} MB "
                f"for each of its {self._process_count} run(s), which cannot even start in that. "
                f"Give about {default_gigabytes}GB, or fewer cores.",
                "memory",
            )
        return self

    @property
    def _job_memory(self) -> int:
        """The bytes that a job asks for. The default is enough for at least two runs."""
        return self.memory or max(self._process_count, 2) * _DEFAULT_MEMORY

    @property
    def _process_count(self) -> int:
        """The workers in each job, each of which does one run at a time."""
        return self.cores // self.threads

    def resolve_size(self, workers: int | None) -> Self:
        require_module("dask_jobqueue", "jobqueue")
        workers = workers or self.workers
        jobs = math.ceil(workers / self._process_count) if workers else (self.jobs or 1)
        return self.model_copy(update={"jobs": jobs})

    def describe(self) -> str:
        return f"{self.jobs} {self.kind} job(s) of {self.cores} core(s)"

    def get_id(self) -> str | None:
        return f"{self.kind} {machine.get_hostname()} {self.queue}"

    def describe_missing_workers(self) -> str:
        queue = f"queue {self.queue}" if self.queue else "the default queue"
        where = self.interface or self.host or machine.get_hostname()
        return f"{self.describe()} to start in {queue} and reach {where} (see the jobs' output)"

    def get_memory_per_run(self) -> int:
        return int(USABLE_MEMORY_FRACTION * self._job_memory) // self._process_count

    def validate_time_limit(self, time_limit: float) -> None:
        startup_seconds = min(_STARTUP_SECONDS, _STARTUP_FRACTION * self.walltime)
        needed = get_timeout_seconds(time_limit, self.grace) + startup_seconds
        if time_limit and needed > self.walltime:
            raise InputError(
                f"a run with time_limit {time_limit:g} needs a job of {needed:.0f} s, but the "
                f"walltime is {self.walltime:g} s. Raise walltime, or lower time_limit."
            )

    def preview_job_script(self) -> str:
        address = f"{'tls' if self.tls else 'tcp'}://LAUNCHER:PORT"
        key = "(a key made for this launch)\n" if self.tls else None
        return self._build_script(address, "job0", key, Path("KEY-FILE"))

    @contextmanager
    def _start(self) -> Iterator[RunningCluster]:
        keys = TlsKeys.generate() if self.tls else None
        security = keys.security if keys else None
        pem = keys.pem if keys else None
        keys_for_file = keys if self.kind in _SHOWS_SCRIPTS else None
        if self.interface:
            listen_on = {"interface": self.interface}
        else:
            listen_on = {"host": self.host or machine.get_hostname()}

        with ExitStack() as stack:
            client = stack.enter_context(host_scheduler(security=security, **listen_on))
            key_file = stack.enter_context(_write_key_file(keys_for_file))
            address = client.scheduler_info()["address"]

            def build_script(name: str) -> str:
                return self._build_script(address, name, pem, key_file)

            submitted = SubmittedJobs(BATCH_SYSTEMS[self.kind], build_script, self._get_output_path)
            stack.callback(submitted.cancel_all)
            submitted.submit_jobs(self.jobs or 1)
            if not submitted.error_message:
                logger.info(f"Submitted {self.describe()}.")
            yield RunningCluster(client, submitted.maintain, lambda: submitted.error_message)

    def _get_output_path(self, job_id: str) -> Path:
        """Return a job's output file: the last that a directive names, or the system's default."""
        number = job_id.partition(".")[0]  # PBS adds its server's name
        named = re.findall(r"(?:^|\s)(?:-oo?|--output)[= ]*(\S+)", " ".join(self.directives))
        if not named:
            return Path(BATCH_SYSTEMS[self.kind].output.format(number))

        with_number = re.sub(r"%[jJ]|\$JOB_ID", number, named[-1])
        return Path(with_number.replace("%x", "harness"))  # %x is the job's name

    def _build_script(self, address: str, name: str, key: str | None, key_file: Path) -> str:
        """Return the script of a job.

        Args:
            address: Where its workers reach the scheduler.
            name: What the names of its workers start with.
            key: The TLS certificate and key in PEM form, or None without TLS.
            key_file: The file that holds them, on a system that shows its scripts.
        """
        export_end = f"export {JOB_END_VARIABLE}=$(($(date +%s) + {int(self.walltime)}))"
        prologue = [
            export_end,
            *self.setup,
            EXPORT_SAFE_PATH,
            *self._build_key_lines(key, key_file),
        ]
        options, directives = self._get_system_options()
        return _render_script(
            "pbs" if self.kind == "torque" else self.kind,
            scheduler=address,
            name=name,
            job_name="harness",
            cores=self.cores,
            processes=self._process_count,
            memory=self._job_memory,
            queue=self.queue,
            python=shlex.quote(self.python),
            interface=self.interface,
            death_timeout=DEATH_TIMEOUT_SECONDS,
            job_script_prologue=prologue,
            job_extra_directives=[*directives, *self.directives],
            worker_extra_args=[
                "--no-dashboard",
                "--dashboard-address",
                DASHBOARD_ADDRESS,
                "--memory-limit 0",  # the watchdog limits each run's; Dask would only pause
                "--nthreads 1",  # one run at a time, whatever its solver's threads
            ],
            **options,
        )

    def _get_system_options(self) -> tuple[dict[str, Any], list[str]]:
        """Return the arguments of dask-jobqueue, and the directives, that differ by system."""
        minutes, seconds = divmod(math.ceil(self.walltime), 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

        if self.kind == "slurm":
            return {"walltime": clock, "account": self.account}, []

        if self.kind in ("pbs", "torque"):
            options = {"walltime": clock, "account": self.account}
            if self.kind == "torque":
                mebibytes = math.ceil(self._job_memory / 2**20)
                options["resource_spec"] = f"nodes=1:ppn={self.cores},mem={mebibytes}mb"
            return options, ["-j oe"]  # errors go into the output file

        if self.kind == "lsf":  # which reads 12:00 as hours and minutes, and takes no seconds
            hours, minutes = divmod(math.ceil(self.walltime / 60), 60)
            options = {"walltime": f"{hours:02}:{minutes:02}", "project": self.account}
            names_output = any(directive.startswith("-o") for directive in self.directives)
            directives = [] if names_output else ["-o harness-%J.out"]
            return options, directives

        mebibytes_per_core = math.ceil(self._job_memory / self.cores / 2**20)  # as SGE counts it
        options = {
            "walltime": clock,
            "project": self.account,
            "resource_spec": f"mem_free={mebibytes_per_core}M",
        }
        directives = ["-S /bin/bash"]
        if self.cores > 1:
            directives.append(f"-pe {self.parallel_environment} {self.cores}")
        return options, directives

    def _build_key_lines(self, key: str | None, key_file: Path) -> list[str]:
        """Return the shell lines that give a job's workers the TLS key, if there is one."""
        if key is None:
            return []
        if self.kind in _SHOWS_SCRIPTS:
            return [f"{KEY_VARIABLE}={shlex.quote(str(key_file))}", *EXPORT_TLS_SETTINGS]
        return [
            f"{KEY_VARIABLE}=$(mktemp)",
            f"""trap 'rm -f "${KEY_VARIABLE}"' EXIT""",
            f"""cat > "${KEY_VARIABLE}" <<'END'\n{key}END""",
            *EXPORT_TLS_SETTINGS,
        ]


def _render_script(system: str, **options: Any) -> str:
    """Return dask-jobqueue's script for a job with these options.

    dask-jobqueue would take each option that is not given from the site's jobqueue.yaml, even over
    `cores` and `memory`. Here it sees only its own defaults, and the unit of LSF's memory limits,
    which is a fact about the site and no request.
    """
    job_class = getattr(getattr(dask_jobqueue, system), f"{system.upper()}Job")
    defaults = dask.config.merge(*dask.config.defaults)["jobqueue"]
    lsf_units = dask.config.get("jobqueue.lsf.lsf-units")
    with dask.config.set({"jobqueue": defaults, "jobqueue.lsf.lsf-units": lsf_units}):
        return str(job_class(**options).job_script())


@contextmanager
def _write_key_file(keys: TlsKeys | None) -> Iterator[Path]:
    """Keep the keys in a private file in the home directory, for jobs to read, and yield its path.

    Without keys, no file is made and the path is the null device.
    """
    if keys is None:
        yield Path(os.devnull)
        return
    with tempfile.NamedTemporaryFile("w", prefix=".harness-", dir=Path.home()) as file:
        file.write(keys.pem)
        file.flush()
        yield Path(file.name)
