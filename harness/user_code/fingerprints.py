"""Fingerprints of a run's dependencies, and the check of a stored record against current ones.

A record is JSON of the form `{code id: {kind: {name: fingerprint}}}`.
"""

import hashlib
import json
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import NamedTuple
lazy import hmac
lazy from importlib import metadata

lazy import platformdirs

from harness.base.identity import hash_bytes
from harness.user_code.modules import find_spec, is_installed_path

ABSENT = "absent"
UNTRACKED = "untracked"  # the kind of an entry whose name says why the record is incomplete
# It replaces the directory of the function's file in a path, so that a project can be moved.
CODE_DIRECTORY = "{code}/"

_MALFORMED_RECORD_ERRORS = (ValueError, TypeError, AttributeError, KeyError, RecursionError)
_DESCRIPTIONS = {
    "file": "the file {!r}, which has changed",
    "exists": "whether {!r} exists, which has changed",
    "listing": "the entries of the directory {!r}, which have changed",
    "program": "the program {!r}, which has changed",
    "module": "the module {!r}, which has changed",
    "variable": "the environment variable {!r}, which has changed or was recorded by another user",
}


class FileSignature(NamedTuple):
    """The part of a regular file's status that changes with its content."""

    inode: int
    size: int
    changed_ns: int


def normalize_path(name: str) -> str:
    """Return an absolute path without "..". Links are resolved only where that needs it."""
    path = Path(name)
    return str(path.resolve() if ".." in path.parts else path.absolute())


def get_signature(path: str) -> FileSignature | None:
    """Return the signature of a regular file, or None if `path` is not one."""
    try:
        status = os.stat(path)  # noqa: PTH116 (it runs within a method's measured time)
    except OSError, ValueError:
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return FileSignature(status.st_ino, status.st_size, status.st_ctime_ns)


def hash_file(path: str) -> str:
    """Return a hash of a file's content, or ABSENT unless it is a readable regular file."""
    signature = get_signature(path)
    return _hash_file_version(path, signature) if signature else ABSENT


@lru_cache(maxsize=4096)
def _hash_file_version(path: str, signature: FileSignature) -> str:
    """Hash a file, once for each signature."""
    if not signature.size:  # as are the files of /proc, and reading one may block
        return hash_bytes(b"")
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return ABSENT


@cache
def load_hash_key() -> bytes:
    """Return this user's key for fingerprints of environment variables, creating it on first use.

    The key is never stored with results, so a guess at a variable's value cannot be tested against
    them. If the key cannot be saved, it is valid for this process only.
    """
    key = secrets.token_bytes(32)
    with suppress(OSError):
        path = platformdirs.user_state_path("harness", ensure_exists=True) / "hash-key"
        if not path.exists():
            with tempfile.NamedTemporaryFile(dir=path.parent, buffering=0) as file:  # mode 0600
                file.write(key)
                with suppress(FileExistsError):  # a concurrent launch has created it
                    path.hardlink_to(file.name)
        key = path.read_bytes()
    return key


class Fingerprinter:
    """Computes fingerprints in the working directory and environment in which it was created.

    It reads files, but imports and runs nothing.

    Args:
        hash_key: The key for environment variables. By default it is this user's.
    """

    def __init__(self, hash_key: bytes | None = None) -> None:
        self.directory = str(Path.cwd())
        self.environment = dict(os.environ)
        self._hash_key = hash_key
        self._get_distribution_names = cache(lambda: metadata.packages_distributions())  # slow

    def compute(self, kind: str, name: str) -> str:
        """Return the current fingerprint of a dependency. It contains no space."""
        path = Path(self.directory, name)
        match kind:
            case "variable":
                return self.hash_variable(name, self.environment.get(name))
            case "module":
                return self._fingerprint_module(name)
            case "program" if os.sep not in name:
                return hash_file(shutil.which(name, path=self.environment.get("PATH")) or "")
            case "exists":
                return "present" if path.exists() else ABSENT
            case "listing":
                return hash_bytes(repr(sorted(entry.name for entry in path.glob("*"))).encode())
        return hash_file(str(path))

    def hash_variable(self, name: str, value: str | None) -> str:
        """Return a keyed hash of an environment variable's value, or ABSENT if it is unset."""
        if value is None:
            return ABSENT
        key = self._hash_key or load_hash_key()
        return hmac.digest(key, os.fsencode(f"{name}={value}"), "sha256").hex()[:32]

    def _fingerprint_module(self, name: str) -> str:
        """Return the version of an installed package, or the hash of a user's module."""
        spec = find_spec(name)
        if spec is None:
            return ABSENT
        origins = [spec.origin] if spec.origin else []
        package = name.partition(".")[0]
        directories = list(spec.submodule_search_locations or ()) if name == package else []
        if not any(map(is_installed_path, origins + directories)):
            return hash_file(spec.origin or "")

        distributions = list(metadata.distributions(name=package)) or [
            metadata.distribution(each) for each in self._get_distribution_names().get(package, ())
        ]
        if distributions:
            return ",".join(sorted({_get_version(each, package) for each in distributions}))
        paths = sorted(str(path) for each in directories for path in Path(each).rglob("*"))
        sources = [path for path in origins + paths if path.endswith(tuple(all_suffixes()))]
        hashes = [hash_file(path) for path in sources if not path.endswith(".pyc")]
        return hash_bytes(repr(hashes).encode())


def _get_version(distribution: metadata.Distribution, package: str) -> str:
    """Return a distribution's version, with a hash of its files unless it came from an index.

    `pip install .` may replace the code without changing the version.
    """
    if distribution.read_text("direct_url.json") is None:
        return distribution.version
    files = (file for file in distribution.files or () if file.parts[0].split(".")[0] == package)
    hashes = sorted(f"{file} {file.hash.value}" for file in files if file.hash)
    return f"{distribution.version}+{hash_bytes(repr(hashes).encode())}"


def parse_content_hashes(record: str) -> list[tuple[str, str]]:
    """Return the name and the hash of each of the user's modules and files in a record.

    It reads no file. What may differ between machines is omitted, such as a library's version.
    """
    try:
        return [
            (name.removeprefix(CODE_DIRECTORY), fingerprint)
            for entries in json.loads(record).values()
            for kind in ("module", "file")
            for name, fingerprint in entries.get(kind, {}).items()
            if re.fullmatch("[0-9a-f]{32}", fingerprint) and not name.startswith(os.sep)
        ]
    except _MALFORMED_RECORD_ERRORS:
        return []


class RecordChecker:
    """Compares stored records with the current state. One launch uses one checker."""

    def __init__(self) -> None:
        self._compute_fingerprint = lru_cache(maxsize=None)(Fingerprinter().compute)

    def get_stale_reason(
        self, record: str, functions: Mapping[str, tuple[str, Path | None]]
    ) -> str | None:
        """Return why a run with this record must be computed again, or None if it can be reused.

        Args:
            record: The stored record. It may come from another user's results, and be malformed.
            functions: The name and the directory of each of the launch's functions, by code id.
        """
        try:
            for code_id, entries in json.loads(record).items():
                function_name, directory = functions[code_id]
                if reason := self._find_change(entries, directory):
                    return f"{function_name} {reason}"
        except (*_MALFORMED_RECORD_ERRORS, OSError):
            return "their record of dependencies cannot be verified"
        return None

    def _find_change(
        self, entries: dict[str, dict[str, str]], directory: Path | None
    ) -> str | None:
        """Describe the first of a function's dependencies that has changed or is untracked."""
        for reason in entries.get(UNTRACKED, ()):
            return (
                f"{reason if reason.isprintable() else repr(reason)}, so its inputs cannot be "
                "verified. List its input files under `dependencies`, or set `dependencies: []`"
            )
        for kind, fingerprints in entries.items():
            description = _DESCRIPTIONS[kind]
            for stored_name, fingerprint in fingerprints.items():
                name = stored_name.replace(CODE_DIRECTORY, f"{directory}{os.sep}")
                if self._compute_fingerprint(kind, name) not in fingerprint.split():
                    return f"depends on {description.format(name)}"
        return None
