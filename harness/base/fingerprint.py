"""The version and source hash, which distinguish builds that have the same version number."""

from pathlib import Path

from harness.base.identity import hash_bytes
from harness.base.version import __version__

_PACKAGE = Path(__file__).parent.parent
_SOURCES = sorted(_PACKAGE.rglob("*.py"))
_SOURCE_HASH = hash_bytes(b"".join(path.read_bytes() for path in _SOURCES))

FINGERPRINT = f"{__version__} (source {_SOURCE_HASH[:8]})"
