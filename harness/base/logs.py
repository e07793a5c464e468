"""The package's logger. Messages go to stderr, so that stdout holds only data.

A module logs to `logging.getLogger(__name__)`. Progress is INFO, which `quiet=True` hides. What a
user must see even then is a WARNING.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LOGGER = logging.getLogger("harness")


class _StderrHandler(logging.Handler):
    """Writes to the current `sys.stderr`, which a progress bar or a notebook may have replaced."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a closed terminal is no reason to stop a sweep
            print(self.format(record), file=sys.stderr, flush=True)


def configure_logging() -> None:
    """Show the package's messages, unless the program has configured its logger already."""
    if not _LOGGER.handlers:
        _LOGGER.addHandler(_StderrHandler())
        _LOGGER.propagate = False
    if not _LOGGER.level:
        _LOGGER.setLevel(logging.INFO)


@contextmanager
def silence_progress(quiet: bool) -> Iterator[None]:
    """Within the block, hide the messages below WARNING if `quiet` is true."""
    level = _LOGGER.level
    _LOGGER.setLevel(max(level, logging.WARNING) if quiet else level)
    try:
        yield
    finally:
        _LOGGER.setLevel(level)
