"""The record of a failed attempt at a run."""

from typing import NamedTuple


class Failure(NamedTuple):
    """A failed attempt. Its fields are stored in the columns of `errors` that have their names."""

    cause: str
    message: str
    traceback: str | None = None
    host: str | None = None
    output: str | None = None
