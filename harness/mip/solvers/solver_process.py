"""A solve in a subprocess, which can be killed at its time limit.

HiGHS does not check its time limit in parts of presolve and of the root node. An abandoned thread
would take CPU time from the next run, and distort that run's timing.
"""

import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe

from harness.base.arrays import FloatArray
from harness.base.errors import SolverError
from harness.base.interrupts import is_stop_requested
from harness.mip.solver import RawResult

_GRACE_SECONDS = 0.2  # for the solver to stop by itself
_POLL_SECONDS = 0.05

# Receives the columns of a new incumbent, or None, and the current bound.
Report = Callable[[FloatArray | None, float], None]
# Takes the time limit and a `Report`. It must be picklable.
Solve = Callable[[float, Report], RawResult]


def solve_in_subprocess(
    solve: Solve, seconds: float, on_incumbent: Callable[[FloatArray], None]
) -> RawResult:
    """Return the result of `solve`, or its last reported incumbent and bound after `seconds`.

    `on_incumbent` is called with the columns of each new incumbent.
    """
    end = time.monotonic() + seconds
    incumbent = None
    bound = -math.inf
    with _start_child() as child:
        child.send((solve, end))
        while time.monotonic() < end + _GRACE_SECONDS and not is_stop_requested():
            if not child.poll(_POLL_SECONDS):
                continue
            message = child.recv()
            if isinstance(message, RawResult):
                return message
            if isinstance(message, SolverError):
                raise message
            columns, bound = message
            if columns is not None:
                incumbent = columns
                on_incumbent(columns)
    return RawResult("no_solution" if incumbent is None else "limit_reached", incumbent, bound)


@contextmanager
def _start_child() -> Iterator[Connection]:
    """Start the subprocess, yield the connection to it, and kill it on exit."""
    parent_end, child_end = Pipe()
    with child_end:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(child_end.fileno())],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            pass_fds=[child_end.fileno()],
            start_new_session=True,  # Ctrl-C is for the parent to act on
        )
    try:
        yield parent_end
    except EOFError, ConnectionError:
        raise SolverError(
            f"the solver's process ended with status {process.wait()}. It may lack memory."
        ) from None
    finally:
        process.kill()
        process.wait()
        parent_end.close()


def _serve(parent: Connection) -> None:
    solve, end = parent.recv()
    threading.Thread(target=_exit_with_parent, args=[parent], daemon=True).start()
    seconds = max(end - time.monotonic(), 0.0)
    try:
        parent.send(solve(seconds, lambda columns, bound: parent.send((columns, bound))))
    except SolverError as error:
        parent.send(error)


def _exit_with_parent(parent: Connection) -> None:
    """Exit as soon as the parent process has ended, even if it was killed."""
    with suppress(EOFError, ConnectionError):
        parent.recv()
    os._exit(0)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
