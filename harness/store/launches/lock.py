"""The lock that allows one launcher for each grid. It expires when its holder dies.

The lock is a lease, since flock fails on some network file systems, and is seen by only one host
on others.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from harness.base import machine
from harness.base.atomic import open_atomic, translate_write_errors
from harness.base.errors import InputError, StorageError
from harness.store.launches.lease import Lease
from harness.store.parquet.layout import GridDirectory, require_no_link


@contextmanager
def acquire_lock(grid: GridDirectory) -> Iterator[Callable[[], None]]:
    """Hold a grid's lock within the block, or raise InputError if another process holds it.

    Yields:
        A function to call before each write. It raises StorageError if the lease has expired, as
        it does while the process is suspended.
    """
    directory = grid.launches
    lease = Lease(directory / "lease")
    with translate_write_errors(directory):
        directory.mkdir(parents=True, exist_ok=True)
        is_acquired = lease.acquire()
    if not is_acquired:
        raise InputError(
            f"{grid.name} is already being run into {grid.results.root} by "
            f"{_read_holder(directory)}. Wait for that launch, or stop it."
        )

    def check_lock() -> None:
        if not lease.is_owned():
            raise StorageError(
                f"this launch of {grid.name} was suspended for so long that another took over. "
                "Stored results are intact, and that launch does the rest."
            )

    try:
        with open_atomic(directory / "holder") as file:
            started_at = f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}"
            host = machine.get_hostname()
            file.write(f"process {os.getpid()} on {host}, since {started_at}".encode())
        yield check_lock
    finally:
        if lease.is_owned():
            (directory / "holder").unlink(missing_ok=True)
        lease.release()


def find_lock_holder(grid: GridDirectory) -> str | None:
    """Return a description of the process that is running a grid, or None if none is."""
    directory = grid.launches
    return _read_holder(directory) if Lease(directory / "lease").is_probably_held() else None


def _read_holder(directory: Path) -> str:
    with suppress(OSError):
        return require_no_link(directory / "holder").read_text()
    return "another process"
