"""The process's shared Gurobi environment, with retries and messages for licence errors."""

import atexit
import re
import time
from collections.abc import Callable
from functools import cache

import gurobipy as gp

from harness.base.errors import LicenceError, SolverError

BACK_OFF_SECONDS = (1, 2, 4, 8, 16, 32, 60, 60, 60, 60)  # five minutes in all
_MAX_PROBE_SIZE = 20_000  # columns or rows. No licence has a size limit above this.

# Gurobi's error codes.
_NO_LICENCE = 10009
_TOO_LARGE = 10010
_TOO_MANY_SESSIONS = 10030
_NETWORK = 10022
_JOB_REJECTED = 10023

# _NO_LICENCE has many causes, which only the error text distinguishes.
_BUSY_PATTERN = (
    "use limit|request denied|no token|too many sessions|are in use|single-use|another gurobi"
)
_NETWORK_PATTERN = "(failed|unable|could ?n.?o?t) (to )?(connect|resolve)|timed? ?out|no response"


def call_with_retries[T](action: Callable[[], T]) -> T:
    """Call `action`, and retry with back-off while the licence is busy or unreachable.

    Raises:
        LicenceError: The licence is missing or too small, or all retries failed.
        SolverError: Gurobi failed for another reason.
    """
    delays = iter(BACK_OFF_SECONDS)
    while True:
        try:
            return action()
        except gp.GurobiError as error:
            delay = next(delays, None) if _is_retryable(error) else None
            if delay is None:
                raise _translate_error(error) from None
            time.sleep(delay)


@cache
def get_environment() -> gp.Env:
    """Return the process's environment, which is created on first use and closed at exit.

    An environment holds a licence token, so all models share it.
    """
    env = call_with_retries(_start_environment)
    atexit.register(env.dispose)
    return env


def _start_environment() -> gp.Env:
    env = gp.Env(params={"OutputFlag": 0})
    env.resetParams()  # overrides a gurobi.env in the working directory
    env.setParam("OutputFlag", 0)
    return env


def probe_licence(columns: int = 1, rows: int = 1) -> str | None:
    """Return why the licence rejects a model of this size, or None if it accepts it."""
    # The size limit shows only in optimize(), so a trivial model of that size is solved.
    columns = min(columns, _MAX_PROBE_SIZE)
    rows = min(rows, _MAX_PROBE_SIZE)
    try:
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            x = model.addMVar(columns, ub=1)
            model.addConstr(x[[0] * rows] <= 1)
            model.optimize()
    except gp.GurobiError as error:
        if error.errno == _TOO_LARGE:
            return "Gurobi's licence is size-limited"
        if not _is_retryable(error):  # otherwise the licence is valid, and workers wait for it
            return f"Gurobi has no usable licence (error {error.errno})"
    return None


def _is_retryable(error: gp.GurobiError) -> bool:
    return _is_busy(error) or _is_unreachable(error)


def _is_busy(error: gp.GurobiError) -> bool:
    return error.errno in (_TOO_MANY_SESSIONS, _JOB_REJECTED) or _matches_licence_error(
        error, _BUSY_PATTERN
    )


def _is_unreachable(error: gp.GurobiError) -> bool:
    return error.errno == _NETWORK or _matches_licence_error(error, _NETWORK_PATTERN)


def _matches_licence_error(error: gp.GurobiError, pattern: str) -> bool:
    """Return whether `error` is a licence error whose text matches `pattern`."""
    return error.errno == _NO_LICENCE and bool(re.search(pattern, str(error), re.IGNORECASE))


def _translate_error(error: gp.GurobiError) -> SolverError:
    """Convert `error` for users, omitting Gurobi's licence text, which can contain keys."""
    if error.errno == _TOO_LARGE:
        return LicenceError(
            "the model is too large for Gurobi's size-limited licence (2,000 variables and "
            "2,000 constraints). Set engine to highs, or install a full licence."
        )
    if _is_busy(error):
        return LicenceError(
            "Gurobi's licence had no free token, even after waiting. "
            "Lower gurobi_sessions in cluster.yaml, or try again later."
        )
    if _is_unreachable(error):
        return LicenceError(
            "Gurobi's licence server could not be reached, even after waiting "
            f"(error {error.errno}). Check the network from that host, or try again later."
        )
    text = str(error).lower()
    if error.errno == _NO_LICENCE or "licen" in text:
        state = "missing or has expired" if "expire" in text else "missing or not valid"
        return LicenceError(
            f"Gurobi's licence is {state} (error {error.errno}). "
            "Upgrade gurobipy, point GRB_LICENSE_FILE at your licence, or set engine to highs."
        )
    return SolverError(f"Gurobi error {error.errno}: {error}")
