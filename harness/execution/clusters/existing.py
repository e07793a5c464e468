"""Clusters that someone else has started, which a launch uses and leaves running."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self
from urllib.parse import urlsplit

from pydantic import PrivateAttr, model_validator
lazy from distributed import Client, Security

from harness.base import machine
from harness.base.errors import ClusterError, InputError
from harness.base.validation import Count
from harness.execution.clusters.spec import ClusterSpec, RunningCluster, close_on_exit

TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")
_CONNECT_SECONDS = 10  # a scheduler that is up responds at once, so a wrong address fails soon


class _ExistingSpec(ClusterSpec):
    """A running Dask scheduler and its workers."""

    may_be_adaptive: ClassVar[bool] = True

    workers: Count | None = None  # the most runs at once

    def resolve_size(self, workers: int | None) -> Self:
        return self.model_copy(update={"workers": workers or self.workers})

    def get_max_runs(self, uses_gurobi: bool) -> float:
        max_runs = super().get_max_runs(uses_gurobi)
        return min(max_runs, self.workers) if self.workers else max_runs

    @contextmanager
    def _connect(self, target: Any, hint: str, **options: Any) -> Iterator[RunningCluster]:
        """Open a client of an address or a cluster object, and close only the client afterwards."""
        timeout = min(max(self.wait, 1), _CONNECT_SECONDS)
        try:
            client = Client(target, timeout=timeout, set_as_default=False, **options)
        except Exception as error:  # Dask raises TypeError, ValueError and others here
            cause = str(error.__cause__ or error).rstrip(".") or "no response"
            raise ClusterError(f"cannot connect to {self.describe()}: {cause}. {hint}") from None
        with close_on_exit(client):
            yield RunningCluster(client)


class SchedulerSpec(_ExistingSpec):
    """A scheduler that is given by its address."""

    address: str
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    @model_validator(mode="after")
    def _validate_tls(self) -> Self:
        given = [key for key in TLS_FILES if getattr(self, key)]
        if given and not (self.tls_ca_file and self.tls_cert):
            raise InputError("TLS needs tls_ca_file and tls_cert. Give both.", given[0])
        if given and self.address.startswith("tcp://"):
            raise InputError("with TLS files the address must start with tls://.", "address")
        return self

    def resolve_size(self, workers: int | None) -> Self:
        for key in TLS_FILES:
            path = getattr(self, key)
            if path and not path.is_file():
                raise InputError(f"{key}: there is no file {path}. Check the path.", key)
        return super().resolve_size(workers)

    def describe(self) -> str:
        return f"the scheduler at {self.address}"

    def get_id(self) -> str | None:
        return f"scheduler {self.address}"

    @contextmanager
    def _start(self) -> Iterator[RunningCluster]:
        address = self.address
        security = None
        if self.tls_cert:
            if "://" not in address:
                address = f"tls://{address}"
            security = Security(
                require_encryption=True,
                tls_ca_file=str(self.tls_ca_file),
                tls_client_cert=str(self.tls_cert),
                tls_client_key=str(self.tls_key) if self.tls_key else None,
            )
        hint = (
            "Check the address, that the scheduler runs, and tls_ca_file, tls_cert and tls_key "
            "in cluster.yaml."
        )
        with self._connect(address, hint, security=security) as running:
            yield running


class ClientSpec(_ExistingSpec):
    """A `distributed.Client` or a Dask cluster object, which a program passes as `cluster`."""

    kind: str = "client"
    _target: Any = PrivateAttr(None)

    def bind(self, target: object) -> Self:
        """Return a copy that runs on this client or cluster object."""
        if not (isinstance(target, Client) or hasattr(target, "scheduler_address")):
            raise InputError(
                f"cluster is of type {type(target).__name__}. Give a cluster's name, a scheduler's "
                "address, a distributed.Client or a Dask cluster object."
            )
        if getattr(target, "asynchronous", False):
            raise InputError("cluster is asynchronous. Create it with asynchronous=False.")
        bound = self.model_copy()
        bound._target = target
        return bound

    def resolve_size(self, workers: int | None) -> Self:
        if self._target is None:
            raise InputError(
                "the kind client only holds the settings for a Dask client or cluster object that "
                "a program passes as `cluster`. To give an address, use the kind scheduler.",
                "kind",
            )
        return super().resolve_size(workers)

    def describe(self) -> str:
        return f"the given {type(self._target).__name__}"

    def get_id(self) -> str | None:
        if isinstance(self._target, Client):
            address = str(getattr(self._target.scheduler, "address", ""))  # a closed one has none
        else:
            address = str(self._target.scheduler_address)
        return f"client {machine.get_hostname()} {urlsplit(address).hostname}"

    @contextmanager
    def _start(self) -> Iterator[RunningCluster]:
        if not isinstance(self._target, Client):
            with self._connect(self._target, "Pass a cluster that is running.") as running:
                yield running
        elif self._target.status == "running":
            yield RunningCluster(self._target)
        else:
            raise ClusterError(f"{self.describe()} is {self._target.status}. Pass an open one.")
