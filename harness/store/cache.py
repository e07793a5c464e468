"""A cache of what has been computed from a results directory's immutable files.

It lies in the user's cache directory, so that reading results never writes to them, and no copied
directory brings entries along. It may be deleted at any time.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from harness.base.atomic import open_atomic
from harness.base.errors import StorageError
from harness.base.identity import hash_bytes
from harness.experiment.columns import FORMAT_VERSION


class Cache:
    """Holds one JSON value for a file or directory, while its inputs' signatures are unchanged."""

    def __init__(self, root: Path) -> None:
        name = f"{hash_bytes(os.fsencode(root.resolve()))}.json"
        self._path = user_cache_path("harness") / f"format-{FORMAT_VERSION}" / name
        self._entries: dict[str, list[Any]] = {}
        self._is_modified = False
        with suppress(OSError, ValueError):
            self._entries = json.loads(self._path.read_bytes())

    def get_value(self, path: Path, signatures: Iterable[str]) -> Any:
        """Return the value for `path`, or None unless it was set with the same `signatures`."""
        key, value = self._entries.get(str(path.absolute()), (None, None))
        return value if key == _hash_signatures(signatures) else None

    def set_value(self, path: Path, signatures: Iterable[str], value: Any) -> None:
        """Set the value for `path`, which was computed from files with these `signatures`."""
        entry = [_hash_signatures(signatures), value]
        self._is_modified |= self._entries.get(str(path.absolute())) != entry
        self._entries[str(path.absolute())] = entry

    def save(self) -> None:
        """Write the entries whose paths still exist, if any is new and the cache is writable."""
        if self._is_modified:
            entries = {path: entry for path, entry in self._entries.items() if Path(path).exists()}
            with suppress(StorageError), open_atomic(self._path) as file:
                file.write(json.dumps(entries).encode())


def _hash_signatures(signatures: Iterable[str]) -> str:
    return hash_bytes(os.fsencode("\n".join(sorted(signatures))))
