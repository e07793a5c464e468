"""Atomic file writes: a crash or a full disk leaves either the old file or the complete new one."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from harness.base.errors import StorageError


@contextmanager
def translate_write_errors(path: Path) -> Iterator[None]:
    """Convert an OSError within the block to a StorageError that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. Stored results are intact. "
            f"{_get_hint(error)}, then run the same command again."
        ) from None


def _get_hint(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space"
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return "Use another directory or make the directory writable"
    return "Check the path and its file system"


@contextmanager
def open_atomic(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that is renamed to `path` if the block ends without an error.

    Missing directories are created. A symbolic link at `path` is replaced and not followed, since
    it may come from someone else's results.

    Raises:
        StorageError: If the operating system rejects the write.
    """
    # Readers skip a name with a leading dot, and two reports may be written concurrently.
    temporary_path = path.with_name(f".{path.name}.{os.urandom(4).hex()}.draft")
    with translate_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary_path.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary_path.replace(path)
        finally:
            temporary_path.unlink(missing_ok=True)
    _sync_directory(path.parent)


@contextmanager
def open_output(path: Path) -> Iterator[BinaryIO]:
    """Open an output path that the user named, which may be a symbolic link, pipe or device.

    A link is followed, and a regular file is written atomically.
    """
    with translate_write_errors(path):
        is_special = path.exists() and not path.is_file()
        with path.open("wb") if is_special else open_atomic(path.resolve()) as file:
            yield file


def copy_file(source: Path, target: Path) -> None:
    """Copy `source` to `target` atomically."""
    with open_atomic(target) as copy, source.open("rb") as original:
        shutil.copyfileobj(original, copy)


def _sync_directory(directory: Path) -> None:
    """Flush a directory's entries to disk, so that a rename in it survives a crash."""
    with suppress(OSError):  # not every file system can sync a directory
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
