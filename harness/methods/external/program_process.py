"""A program's process group, which ends with its run even if this process is killed."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from harness.base.output import read_output_tail

# The leader of the group. It kills the group once its standard input closes.
_GUARD = ("/bin/sh", "-c", "trap '' TERM; read _; kill -9 0")


class ProgramProcess:
    """A running program, as a context manager that kills it and all its descendants on exit.

    Args:
        arguments: The program and its arguments, which pass through no shell.
        directory: Its working directory.

    Raises:
        OSError: If the program cannot be started.
    """

    def __init__(self, arguments: Sequence[str], directory: Path) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        try:
            self._process = subprocess.Popen(
                arguments,
                cwd=directory,
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                process_group=self._guard.pid,
            )
        except BaseException:
            self._guard.communicate()
            self._output.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        self._guard.communicate()
        self._output.close()

    def wait(self, timeout_seconds: float) -> int | None:
        """Return the exit code, or None if the program is still running after the timeout."""
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(max(timeout_seconds, 0))
        return None

    def terminate(self) -> None:
        """Send SIGTERM to the group."""
        self._signal_group(signal.SIGTERM)

    def kill(self) -> None:
        """Kill the group, and wait for the program."""
        self._signal_group(signal.SIGKILL)
        self._process.kill()  # it may have left the group
        self._process.wait()

    def read_output(self) -> str:
        """Return the end of what the group has written to stdout and stderr."""
        return read_output_tail(self._output.fileno())

    def _signal_group(self, number: signal.Signals) -> None:
        with suppress(ProcessLookupError, PermissionError):  # only zombies are left
            os.killpg(self._guard.pid, number)
