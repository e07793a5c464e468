"""A lock that holds across hosts: a file that its holder rewrites every two seconds.

It needs only that a file can be created exclusively, which NFS has offered since version 3. The
hosts' clocks need not agree, since a contender watches the file and does not read the time in it.
flufl.lock would need such clocks and hard links.
"""

import json
import logging
import os
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import psutil

from harness.base import machine
from harness.base.identity import hash_bytes

logger = logging.getLogger(__name__)

RENEW_SECONDS = 2.0
EXPIRY_SECONDS = 20.0
_POLLS_PER_RENEWAL = 4
_FILE_BYTES = 512  # fixed, so that each renewal overwrites all of the last


class _LeaseState(NamedTuple):
    content: bytes | None  # None if there is no lease
    claims: tuple[str, ...]  # of those who have begun to take it over


class Lease:
    """An exclusive lease on a path, which a thread renews until it is released."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._token = secrets.token_hex(8)
        self._released = threading.Event()
        self._renewer: threading.Thread | None = None

    def is_probably_held(self) -> bool:
        """Return whether anyone holds it, without waiting. It assumes that the clocks agree."""
        holder = _parse_holder(self._read())
        return not _is_dead(holder) and time.time() - holder.get("at", 0) < 3 * EXPIRY_SECONDS

    def acquire(self) -> bool:
        """Return whether the lease was acquired. It waits to see if another host's expires."""
        file = self._create_file(self._path)
        if file is None:
            state = self._poll()
            is_free = state.content is None or _is_dead(_parse_holder(state.content))
            if is_free or self._wait_for_expiry(state):
                file = self._create_file(self._path) or self._take_over(state)
        if file is not None:
            self._renewer = threading.Thread(target=self._keep_renewing, args=[file], daemon=True)
            self._renewer.start()
        return file is not None

    def is_owned(self) -> bool:
        """Return whether this object still holds the lease."""
        content = self._read()
        return content is not None and self._token.encode() in content

    def release(self) -> None:
        """Stop renewing the lease, and delete its file unless another has taken it over."""
        self._released.set()
        if self._renewer:
            self._renewer.join()
        if self.is_owned():
            self._path.unlink(missing_ok=True)

    def _wait_for_expiry(self, state: _LeaseState) -> bool:
        """Return whether the lease is released, or stays in `state` for EXPIRY_SECONDS."""
        poll_count = round(EXPIRY_SECONDS / RENEW_SECONDS * _POLLS_PER_RENEWAL)
        for poll_index in range(poll_count):
            if poll_index == 2 * _POLLS_PER_RENEWAL:
                host = _parse_holder(state.content).get("host", "another host")
                logger.info("A launch on %s is silent. Waiting up to %g s.", host, EXPIRY_SECONDS)
            time.sleep(RENEW_SECONDS / _POLLS_PER_RENEWAL)
            if (now := self._poll()) != state:
                return now.content is None
        return True

    def _take_over(self, state: _LeaseState) -> BinaryIO | None:
        """Replace an expired lease. All contenders try to create one claim, so one succeeds."""
        claim = self._path.with_name(f"{self._path.name}.claim-{hash_bytes(repr(state).encode())}")
        if state.content is None or (file := self._create_file(claim)) is None:
            return None
        if self._read() != state.content:  # another was quicker, and its claim is the lease by now
            file.close()
            claim.unlink(missing_ok=True)
            return None
        claim.replace(self._path)
        for abandoned in state.claims:
            self._path.with_name(abandoned).unlink(missing_ok=True)
        return file

    def _create_file(self, path: Path) -> BinaryIO | None:
        try:
            file = path.open("xb", buffering=0)
        except FileExistsError:
            return None
        try:
            self._renew(file)
        except OSError:  # on a full disk, an empty lease would keep the next launch waiting
            file.close()
            path.unlink()
            raise
        return file

    def _renew(self, file: BinaryIO) -> None:
        """Write through the open file, so that a suspended holder cannot overwrite a successor."""
        holder = {"token": self._token, "host": machine.get_hostname(), "pid": os.getpid()}
        file.seek(0)
        file.write(json.dumps(holder | {"at": time.time()}).encode().ljust(_FILE_BYTES))
        os.fsync(file.fileno())

    def _keep_renewing(self, file: BinaryIO) -> None:
        with file:
            while not self._released.wait(RENEW_SECONDS):
                with suppress(OSError):  # the launcher's next write reports it
                    self._renew(file)

    def _poll(self) -> _LeaseState:
        claims = sorted(path.name for path in self._path.parent.glob(f"{self._path.name}.claim-*"))
        return _LeaseState(self._read(), tuple(claims))

    def _read(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError:  # as while NFS replaces it
            return b""


def _parse_holder(content: bytes | None) -> dict[str, Any]:
    """Return the lease's JSON, or an empty mapping while it is being written."""
    with suppress(ValueError):
        if isinstance(holder := json.loads(content or b""), dict):
            return holder
    return {}


def _is_dead(holder: dict[str, Any]) -> bool:
    """Return whether the holder is a process on this host that has ended."""
    if holder.get("host") != machine.get_hostname():
        return False
    try:
        return bool(psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
