"""The files of the method key `dependencies`, which are hashed into the run id and sent along."""

import os
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

lazy import platformdirs

from harness.base.atomic import open_atomic
from harness.base.errors import InputError
from harness.base.identity import hash_bytes
from harness.user_code.code import UserCode
from harness.user_code.fingerprints import ABSENT, get_signature, hash_file, normalize_path

MAX_SENT_BYTES = 16 * 2**20  # in total, since the content is part of each batch


@dataclass(frozen=True)
class DeclaredFiles:
    """Files that a method depends on, as they were at launch.

    Attributes:
        directory: The launcher's working directory.
        hashes: The hash of each file, by its absolute path on the launcher.
        contents: The content of each file in the same order, or None if they are too large to send.
    """

    directory: Path
    hashes: frozendict[str, str]
    contents: tuple[bytes, ...] | None

    @classmethod
    def read(cls, names: Sequence[str]) -> DeclaredFiles:
        """Read the files, or raise InputError if one is not a readable regular file."""
        paths = dict.fromkeys(normalize_path(str(Path(name).expanduser())) for name in names)
        hashes = frozendict({path: hash_file(path) for path in paths})
        for path, file_hash in hashes.items():
            if file_hash == ABSENT:
                message = f"dependencies: {path} is not a readable file. Check the path."
                raise InputError(message, "dependencies")
        is_small = sum(Path(path).stat().st_size for path in paths) <= MAX_SENT_BYTES
        contents = tuple(Path(path).read_bytes() for path in paths) if is_small else None
        return cls(Path.cwd(), hashes, contents)

    @cached_property
    def id(self) -> str:
        """A hash of the files' names and contents, but not of their directories or order."""
        entries = sorted((Path(path).name, file_hash) for path, file_hash in self.hashes.items())
        return hash_bytes(repr(entries).encode())

    @contextmanager
    def provide_to(self, code: UserCode) -> Iterator[UserCode]:
        """Within the block, let `code` run where it finds the files. Yield the code to call.

        If this machine lacks a file, the working directory and `__file__` are in a directory tree
        that mirrors the launcher's paths, and holds copies of the files.

        Raises:
            InputError: A file differs from its content at launch, or is missing and was not sent.
        """
        root = ""
        if self.contents is not None and not all(map(get_signature, self.hashes)):
            root = _write_copies(self)
            directory = code.directory
            if directory and any(Path(path).is_relative_to(directory) for path in self.hashes):
                code = code.relocate(Path(f"{root}{directory}"))
        hashes = {root + path: file_hash for path, file_hash in self.hashes.items()}

        _validate_hashes(hashes)
        working_directory = chdir(f"{root}{self.directory}") if root else nullcontext()
        with working_directory, code.record_execution(frozenset(hashes)):
            yield code
        _validate_hashes(hashes)


def _validate_hashes(hashes: dict[str, str]) -> None:
    """Raise InputError unless the file at each path has its hash."""
    for path, file_hash in hashes.items():
        if hash_file(path) != file_hash:
            raise InputError(
                f"dependencies: {path} has changed since the launch, or is missing on this "
                f"machine. Files of over {MAX_SENT_BYTES // 2**20} MB in total are not sent. "
                "Update the file, and launch again."
            )


@cache
def _write_copies(files: DeclaredFiles) -> str:
    """Write the files below a directory of the user's cache, and return that directory."""
    name = hash_bytes(repr(files.hashes).encode())
    root = platformdirs.user_cache_path("harness") / "dependencies" / name
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    Path(f"{root}{files.directory}").mkdir(parents=True, exist_ok=True)
    for (path, file_hash), content in zip(files.hashes.items(), files.contents or (), strict=True):
        copy = Path(f"{root}{path}")
        if hash_file(str(copy)) != file_hash:
            with open_atomic(copy) as file:
                os.fchmod(file.fileno(), 0o700)  # it may be a program
                file.write(content)
    return str(root)
