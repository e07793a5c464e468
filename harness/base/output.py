"""The captured output of a process."""

import os

MAX_OUTPUT_BYTES = 4_000  # that are kept from its end, enough for a traceback


def read_output_tail(descriptor: int, start: int = 0) -> str:
    """Return the end of an open file, from no earlier than the offset `start`."""
    size = os.fstat(descriptor).st_size
    start = max(start, size - MAX_OUTPUT_BYTES)
    return os.pread(descriptor, max(size - start, 0), start).decode(errors="replace")
