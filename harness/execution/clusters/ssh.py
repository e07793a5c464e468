"""Dask's SSHCluster: a scheduler and workers on hosts that the user can log in to."""

import asyncio
import base64
import secrets
import shlex
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field
lazy import asyncssh
lazy from distributed import Client, SSHCluster

from harness.base.errors import ClusterError
from harness.base.validation import Count
from harness.execution.clusters.spec import (
    DASHBOARD_ADDRESS,
    DEATH_TIMEOUT_SECONDS,
    EXPORT_SAFE_PATH,
    ClusterSpec,
    RunningCluster,
    close_on_exit,
    require_module,
)
from harness.execution.clusters.tls import (
    EXPORT_TLS_SETTINGS,
    KEY_VARIABLE,
    PRELOAD_MODULE,
    TlsKeys,
)
from harness.execution.clusters.units import Lines

_LOGIN_SECONDS = 15  # for a host to answer


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Hosts = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]


class SshSpec(ClusterSpec):
    """A scheduler and workers that are started over ssh, and that end with their connections."""

    hosts: Hosts
    scheduler_host: str | None = None  # the first host, unless given
    workers: Count = 1  # per host
    username: str | None = None
    port: Count | None = None
    key_file: Path | None = None
    known_hosts: Path | None = None
    python: str = sys.executable
    setup: Lines = ()  # shell lines that run on each host before Python starts
    tls: bool = True

    def resolve_size(self, workers: int | None) -> Self:
        require_module("asyncssh", "ssh")
        return self.model_copy(update={"workers": workers or self.workers})

    def describe(self) -> str:
        return f"ssh to {', '.join(self.hosts)} ({self.workers} worker(s) each)"

    def get_id(self) -> str | None:
        return f"ssh {' '.join(sorted(self.hosts))}"

    @contextmanager
    def _start(self) -> Iterator[RunningCluster]:
        hosts = [self.scheduler_host or self.hosts[0], *self.hosts]  # the scheduler's comes first
        keys = TlsKeys.generate() if self.tls else None
        key_files = [f'"$HOME/.harness-{secrets.token_hex(8)}"' for _ in hosts]
        try:
            real_names = [
                self._prepare_host(host, key_file, keys)
                for host, key_file in zip(hosts, key_files, strict=True)
            ]
            cluster, client = self._start_dask(hosts, real_names[0], key_files, keys)
            with close_on_exit(cluster), close_on_exit(client):
                yield RunningCluster(client)
        finally:
            if keys:
                self._remove_keys(hosts, key_files)

    def _prepare_host(self, host: str, key_file: str, keys: TlsKeys | None) -> str:
        """Store the keys on a host, check that it can import harness, and return its real name.

        SSHCluster would hang on a host that fails, and never say why.
        """
        import_check = f"{shlex.quote(self.python)} -c 'import distributed, {PRELOAD_MODULE}'"
        lines = [*self.setup, EXPORT_SAFE_PATH, import_check]
        if keys is None:
            return self._run_on_host(host, lines)
        store_keys = f"(umask 077; cat > {key_file})"
        return self._run_on_host(host, [store_keys, *lines], stdin=keys.pem)

    def _start_dask(
        self, hosts: list[str], scheduler_name: str, key_files: list[str], keys: TlsKeys | None
    ) -> tuple[Any, Any]:
        """Start the scheduler on the first host and workers on the others, and connect to it.

        Returns Dask's cluster and its client.
        """
        security = keys.security if keys else None
        try:
            cluster = SSHCluster(
                hosts,
                connect_options=self._get_login_options(),
                remote_python=[self._build_python_command(key_file) for key_file in key_files],
                scheduler_options={
                    "host": scheduler_name,
                    "port": 0,
                    "protocol": "tls" if keys else "tcp",
                    "dashboard": False,
                    "dashboard_address": DASHBOARD_ADDRESS,
                },
                worker_options={
                    "n_workers": self.workers,
                    "nthreads": 1,
                    "memory_limit": 0,
                    "dashboard_address": DASHBOARD_ADDRESS,
                    "death_timeout": DEATH_TIMEOUT_SECONDS,
                },
                security=security,
                shutdown_on_close=False,  # at exit, Dask would wait again for a frozen scheduler
            )
            return cluster, Client(cluster, security=security, set_as_default=False)
        except Exception as error:  # SSHCluster raises the bare class Exception
            raise ClusterError(
                f"Dask did not start over ssh: {error}. Check that this machine and the hosts "
                f"can reach {scheduler_name} on any port."
            ) from None

    def _remove_keys(self, hosts: list[str], key_files: list[str]) -> None:
        """Delete the key files on the hosts that can still be reached."""
        for host, key_file in zip(hosts, key_files, strict=True):
            with suppress(ClusterError, asyncssh.Error):
                self._run_on_host(host, [f"rm -f {key_file}"])

    def _build_python_command(self, key_file: str) -> str:
        """Return a command that replaces the remote Python, and ends with the connection."""
        lines = ["unset DASK_INTERNAL_INHERIT_CONFIG"]
        if self.setup:
            lines += ["{", *self.setup, "} >/dev/null 2>&1 </dev/null"]
        lines.append(EXPORT_SAFE_PATH)
        lines.append("export DASK_LOGGING__DISTRIBUTED=info")  # SSHCluster waits for such a line
        if self.tls:
            lines += [f"{KEY_VARIABLE}={key_file}", *EXPORT_TLS_SETTINGS]

        # The input ends when the connection does. Then the key and the process group are removed.
        lines.append("exec 3<&0")
        lines.append(f"(cat <&3; rm -f {key_file}; kill -9 0) >/dev/null 2>&1 &")

        # Once Dask is up nobody reads its log, and a full pipe would block it.
        forward_first_lines = (
            '{ for _ in {1..2000}; do read -r line && echo "${line:-.}" >&2 || break; done; '
            "cat >/dev/null; }"
        )
        lines.append(f'{shlex.quote(self.python)} "$@" 2>&1 | {forward_first_lines}')
        return _encode_script(lines)

    def _get_login_options(self) -> dict[str, Any]:
        """Return the arguments for asyncssh. What is not set here is left to ~/.ssh/config."""
        options = {
            "username": self.username,
            "port": self.port,
            "client_keys": [str(self.key_file)] if self.key_file else None,
            "known_hosts": str(self.known_hosts) if self.known_hosts else None,
            "connect_timeout": _LOGIN_SECONDS,
        }
        return {name: value for name, value in options.items() if value}

    def _run_on_host(self, host: str, lines: list[str], stdin: str = "") -> str:
        """Run shell lines on a host, and return its real name, which an alias of ssh may hide.

        Raises:
            ClusterError: If the login fails, or if the last line does.
        """

        async def run() -> tuple[Any, str]:
            async with asyncssh.connect(host, **self._get_login_options()) as connection:
                result = await connection.run(_encode_script(lines), input=stdin)
                return result, connection.get_extra_info("host") or host

        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own event loop is in the way
                result, real_name = thread.submit(asyncio.run, run()).result()
        except (OSError, ValueError, asyncssh.Error) as error:
            raise ClusterError(
                f"cannot log in to {host}: {error or 'no answer'}. Check that `ssh {host}` works "
                "without a password, or set username, port, key_file and known_hosts."
            ) from None

        if result.exit_status:
            error_lines = str(result.stderr).strip().splitlines()
            reason = error_lines[-1] if error_lines else "it failed"
            raise ClusterError(
                f"{host} cannot run {self.python} with harness: {reason}. "
                "Install the same build there, and set `python` or `setup` in cluster.yaml."
            )
        return real_name


def _encode_script(lines: list[str]) -> str:
    """Encode a bash script as one line, which any login shell passes on.

    tcsh, for example, takes no line break in quotes.
    """
    encoded = base64.b64encode("\n".join(lines).encode()).decode()
    return f"""bash -c 'eval "$(echo {encoded} | base64 --decode)"' harness"""
