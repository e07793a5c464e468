"""A worker process on this machine, which listens on loopback only."""

import logging
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

from pydantic import PrivateAttr
lazy import dask

from harness.base.errors import ClusterError, InputError
from harness.base.validation import Count
from harness.execution.clusters.spec import (
    DASHBOARD_ADDRESS,
    LOOPBACK,
    ClusterSpec,
    RunningCluster,
    host_scheduler,
)
from harness.execution.clusters.tls import TlsKeys
from harness.execution.resource_limits import read_cpu_limits

logger = logging.getLogger(__name__)

_MAX_FAILED_STARTS = 3  # in a row, of a worker that never reached its scheduler
_MAX_OUTPUT_CHARACTERS = 600
# Its arguments are a run's solver threads, and then sys.path.
_WORKER_PROGRAM = (
    "import gc, sys; gc.set_threshold(50_000); sys.path[:] = sys.argv[2:]; "
    "from harness.execution.workers.local_worker import main; main(int(sys.argv[1]))"
)


class LocalSpec(ClusterSpec):
    """This machine. By default it does as many runs at once as its cores allow.

    One Dask worker serves them all, since each run has a process of its own anyway.

    Attributes:
        tls: Whether connections need this launch's key. Every user of the machine can reach
            loopback, and whoever connects to a scheduler can run code on its workers.
    """

    kind: str = "local"
    workers: Count | None = None
    tls: bool = True
    _process: _WorkerProcess | None = PrivateAttr(None)

    def resolve_size(self, workers: int | None) -> Self:
        cores = read_cpu_limits().count_free_cores()
        if self.threads > cores:
            raise InputError(f"threads is {self.threads}, but there are {cores} cores. Lower it.")

        max_workers = cores // self.threads
        requested = workers or self.workers or max_workers
        if requested > max_workers:
            logger.info(
                f"Using {max_workers} worker(s), not {requested}: {cores} cores allow no more."
            )
        return self.model_copy(update={"workers": min(requested, max_workers)})

    def describe(self) -> str:
        return f"a local cluster ({self.workers} worker(s), {self.threads} thread(s) each)"

    def get_id(self) -> str | None:
        return None

    @contextmanager
    def prestart(self) -> Iterator[None]:
        if self._process:
            yield
            return
        process = self._process = _WorkerProcess(self.threads)
        try:
            yield
        finally:
            self._process = None
            process.kill()

    @contextmanager
    def _start(self) -> Iterator[RunningCluster]:
        is_encrypted = self.tls or dask.config.get("distributed.comm.require-encryption", False)
        security = TlsKeys.generate().security if is_encrypted else None
        with ExitStack() as stack:
            client = stack.enter_context(host_scheduler(host=LOOPBACK, security=security))
            options = {
                "scheduler_ip": client.scheduler_info()["address"],
                "host": LOOPBACK,
                "name": "local",
                "security": security,
                "nthreads": (self.workers or 1) * self.threads,
                "memory_limit": 0,  # the watchdog limits each run's memory
                "dashboard_address": DASHBOARD_ADDRESS,
                "local_directory": stack.enter_context(tempfile.TemporaryDirectory()),
            }
            process = self._process
            assert process is not None
            stack.callback(process.kill)
            process.connect(dask.config.config, options)
            yield RunningCluster(client, maintain=process.maintain)


class _WorkerProcess:
    """The Dask worker's process. It ends when the launcher does, even if that is killed."""

    def __init__(self, solver_threads: int) -> None:
        self._solver_threads = solver_threads
        self._settings = b""
        self._has_connected = False
        self._failed_start_count = 0
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._process = self._spawn()

    def connect(self, dask_config: dict[str, Any], options: dict[str, Any]) -> None:
        """Send it Dask's configuration and its own options, which hold the scheduler's address."""
        self._settings = pickle.dumps((dask_config, options))
        self._send_settings()

    def maintain(self, workers: Mapping[str, bool]) -> None:
        """Kill the process if it is frozen, and restart it once the scheduler has removed it."""
        if workers:
            self._has_connected = True
            self._failed_start_count = 0
            if any(workers.values()):
                self.kill()
            return
        if not self._has_connected and self._process.poll() is None:  # it is starting
            return

        self._has_connected = False
        self._failed_start_count += 1
        if self._failed_start_count > _MAX_FAILED_STARTS:
            self._output.seek(0)
            output = self._output.read().decode(errors="replace").strip()
            raise ClusterError(
                "Dask's worker could not start. Check Dask's own settings in ~/.config/dask and in "
                f"DASK_ variables. Its output ends with:\n{output[-_MAX_OUTPUT_CHARACTERS:]}"
            )
        self.kill()
        self._process = self._spawn()
        self._send_settings()

    def kill(self) -> None:
        """Kill the process. Its runners end as their pipes close."""
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):
            self._process.stdin.close()

    def _spawn(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER_PROGRAM, str(self._solver_threads), *sys.path],
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            start_new_session=True,  # the launcher handles Ctrl-C
        )

    def _send_settings(self) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # `maintain` finds that it has died
            self._process.stdin.write(self._settings)
            self._process.stdin.flush()
