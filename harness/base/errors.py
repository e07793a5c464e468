"""Exceptions that the command line reports as a message, without a traceback."""

import difflib
from collections.abc import Iterable


class HarnessError(Exception):
    """The base of the harness's errors. The message says what went wrong, and what to do.

    Example:
        >>> issubclass(harness.InputError, harness.HarnessError)
        True
    """


class InputError(HarnessError, ValueError):
    """A file, option or value is invalid.

    Args:
        message: What is invalid, where it is, and how to fix it.
        key: The invalid parameter, if there is one.

    Example:
        >>> try:
        ...     harness.Instance(demand=[3, -1], setup_cost=5)
        ... except harness.InputError as error:
        ...     print(error)
        demand is negative (-1, period 2). Give a number from 0 to 1e+15.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class CheckError(HarnessError):
    """A plan is infeasible, has a wrong cost, or is better than a proved bound."""


class SolverError(HarnessError):
    """A solver or engine failed."""


class LicenceError(SolverError):
    """The solver's licence is missing, expired, in use, or too small for the model."""


class ProgramError(HarnessError):
    """A user's program could not start, or it failed."""


class OverloadError(HarnessError):
    """A time-limited run got too little of the CPU to be a measurement."""


class StorageError(HarnessError):
    """The results directory cannot be read or written."""


class ClusterError(HarnessError):
    """The cluster failed to start, does not meet the sweep's requirements, or is unreachable."""


def suggest_choice(word: object, choices: Iterable[str]) -> str:
    """Return a hint for an unknown `word`: the closest of `choices`, or else all of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


def join_names(names: Iterable[object], max_count: int = 8) -> str:
    """Join the first `max_count` names with commas, and append the number of omitted ones."""
    texts = list(map(str, names))
    listed = ", ".join(texts[:max_count])
    omitted_count = len(texts) - max_count
    return f"{listed} and {omitted_count:,} more" if omitted_count > 0 else listed
