"""The base class of the kinds of cluster, and the Dask scheduler that a launcher can host."""

import logging
import math
import signal
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar, Self

lazy import dask
lazy from distributed import Client, LocalCluster

from harness.base.errors import ClusterError
from harness.base.validation import Count, Settings
from harness.execution.clusters.units import Duration, Memory
from harness.execution.protocol import SAFE_PATH_VARIABLE
lazy from harness.execution.clusters.openssl import isolate_tls_errors

logger = logging.getLogger(__name__)

type _Client = Client  # defers the import

USABLE_MEMORY_FRACTION = 0.9  # of a machine or a job, for the runs; the rest is for Dask's workers
DEATH_TIMEOUT_SECONDS = 60  # a remote worker that cannot reach its scheduler then exits
LOOPBACK = "127.0.0.1"
DASHBOARD_ADDRESS = f"{LOOPBACK}:0"  # on any free port
EXPORT_SAFE_PATH = f"export {SAFE_PATH_VARIABLE}=1"
_CLOSE_SECONDS = 3  # so that a cluster that does not respond cannot delay the exit for long
_SILENT = logging.CRITICAL + 1

_HOSTED_SCHEDULER_CONFIG = {
    # Dask's defaults, whatever the user has configured for their other work.
    "distributed.comm.default-scheme": "tcp",
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.work-stealing": True,
    "distributed.scheduler.worker-ttl": "5 minutes",
    "distributed.worker.lifetime.duration": None,
    # Less monitoring, which would take processor time from the runs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


@dataclass
class RunningCluster:
    """A cluster that has been started.

    Attributes:
        client: The connection to its scheduler.
        maintain: Replaces lost workers. It is called often, with each connected worker's name and
            whether that worker should be replaced, being frozen or near its walltime.
        describe_problem: Returns what keeps workers from starting, or "" if nothing is known.
    """

    client: _Client
    maintain: Callable[[Mapping[str, bool]], None] = lambda workers: None
    describe_problem: Callable[[], str] = lambda: ""


class ClusterSpec(Settings):
    """The description of a cluster. Its fields are the keys of an entry in cluster.yaml.

    Attributes:
        may_be_adaptive: Whether someone else sizes the cluster, perhaps by its waiting tasks.
        kind: The name under which the subclass is registered.
        threads: The solver threads of each run.
        memory: The bytes that a run may use. For batch jobs, it is the memory of a whole job.
        gurobi_sessions: The most runs at once in a sweep that uses Gurobi.
        wait: The seconds for which a launch continues while no worker does any of its runs.
        grace: The seconds by which a run may exceed 1.1 times its time limit, and for which a
            worker may miss its heartbeats.
    """

    may_be_adaptive: ClassVar[bool] = False

    kind: str
    threads: Count = 1
    memory: Memory | None = None
    gurobi_sessions: Count | None = None
    wait: Duration = 300
    grace: Duration = 20

    @abstractmethod
    def resolve_size(self, workers: int | None) -> Self:
        """Return a copy with its size filled in, after checking that it has what it needs here.

        `workers` is the option `--workers`, which overrides the cluster's own setting.
        """

    @abstractmethod
    def describe(self) -> str:
        """Return a phrase for the cluster that can follow "run on"."""

    @abstractmethod
    def get_id(self) -> str | None:
        """Return a text that is the same for each launch on one cluster, whichever nodes it gets.

        It is None for a single computer.
        """

    @abstractmethod
    def _start(self) -> AbstractContextManager[RunningCluster]:
        """Start the cluster or connect to it, and at the block's end stop what was started."""

    @contextmanager
    def start(self) -> Iterator[RunningCluster]:
        """Keep the cluster up within the block. Its workers may not have connected yet."""
        isolate_tls_errors()
        with self.prestart(), _silence_dask(), self._start() as running:
            yield running

    def prestart(self) -> AbstractContextManager[None]:
        """Within the block, begin any cheap step of the start-up ahead of `start`."""
        return nullcontext()

    def describe_missing_workers(self) -> str:
        """Return a phrase for the missing workers that can follow "Waiting for"."""
        return f"the workers of {self.describe()}"

    def get_max_runs(self, uses_gurobi: bool) -> float:
        """Return how many runs may be under way at once, which is infinity if nothing caps them."""
        if uses_gurobi and self.gurobi_sessions:
            return self.gurobi_sessions
        return math.inf

    def get_memory_per_run(self) -> int | None:
        """Return the bytes that one run may use, or None to divide each worker's own limit."""
        return self.memory

    def validate_time_limit(self, time_limit: float) -> None:
        """Raise InputError if a run with this time limit, in seconds, can never finish here."""

    def preview_job_script(self) -> str | None:
        """Return the job script for `--dry-run` to show, or None if no jobs are submitted."""
        return None


@contextmanager
def host_scheduler(**options: Any) -> Iterator[Client]:
    """Start a scheduler in this process, with a LocalCluster's options, and yield its client."""
    has_dashboard = bool(find_spec("bokeh"))
    with dask.config.set(_HOSTED_SCHEDULER_CONFIG):
        # Threads started now inherit the mask, so Ctrl-C reaches the launcher's own thread.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            cluster = LocalCluster(
                n_workers=0,
                dashboard_address=DASHBOARD_ADDRESS,
                scheduler_kwargs={"dashboard": has_dashboard},
                silence_logs=_SILENT,
                **options,
            )
        except (OSError, RuntimeError, ValueError) as error:
            cause = str(_get_root_cause(error)).rstrip(".")
            raise ClusterError(
                f"Dask could not start: {cause}. Check cluster.yaml, and Dask's "
                "own settings in ~/.config/dask and in DASK_ variables."
            ) from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

        with close_on_exit(cluster), close_on_exit(Client(cluster, set_as_default=False)) as client:
            if has_dashboard:
                logger.info("Dashboard: %s", cluster.dashboard_link)
            yield client


def _get_root_cause(error: BaseException) -> BaseException:
    while error.__cause__:
        error = error.__cause__
    return error


@contextmanager
def close_on_exit(cluster_or_client: Any) -> Iterator[Any]:
    """Close a Dask object at the block's end, without letting an error there hide another."""
    try:
        yield cluster_or_client
    finally:
        with suppress(Exception):
            cluster_or_client.close(timeout=_CLOSE_SECONDS)


def require_module(module: str, extra: str) -> None:
    """Raise ClusterError if an optional module is missing, and name the extra that installs it."""
    if find_spec(module) is None:
        raise ClusterError(f'{module} is missing. In the checkout, run: pip install ".[{extra}]"')


@contextmanager
def _silence_dask() -> Iterator[None]:
    """Hide Dask's logs and warnings. The launcher reports each fault once, with no traceback."""
    import_module("distributed")  # importing it sets the levels that are changed here

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
    levels = {name: logging.getLogger(name).level for name in names}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed|dask|asyncssh")
        for name in names:
            logging.getLogger(name).setLevel(_SILENT)
        try:
            yield
        finally:
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
