"""Retrying reads of files that another process has replaced since they were listed."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path

from harness.base.errors import StorageError

_RETRY_DELAYS_SECONDS = (0, 0, 0.01, 0.02, 0.05, 0.1, 0.2)


class StaleFileError(StorageError):
    """A listed file no longer exists. Listing the directory again finds its replacement."""


@contextmanager
def translate_read_errors(path: Path) -> Iterator[None]:
    """Turn an error of the operating system within the block into a StorageError naming `path`.

    Raises:
        StaleFileError: For ENOENT, and for ESTALE, which NFS gives in its place.
    """
    try:
        yield
    except OSError as error:
        if error.errno is None:  # Arrow's error about the content
            raise
        if error.errno in (errno.ENOENT, errno.ESTALE):
            raise StaleFileError(f"{path} was replaced while it was read. Try again.") from None
        cause = os.strerror(error.errno)
        raise StorageError(f"cannot read {path}: {cause}. Check its permissions.") from None


def retry_stale_reads[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Decorate an idempotent function, so that it is called again after a StaleFileError."""

    @wraps(function)
    def call_with_retries(*args: P.args, **kwargs: P.kwargs) -> T:
        for delay_seconds in _RETRY_DELAYS_SECONDS:
            with suppress(StaleFileError):
                return function(*args, **kwargs)
            time.sleep(delay_seconds)
        return function(*args, **kwargs)

    return call_with_retries
