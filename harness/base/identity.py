"""Canonical numbers, JSON and hashes, so that the same experiment always has the same id."""

import hashlib
import json
from typing import Any

_RELATIVE_ERROR = 4e-15  # the round-off of a few operations


def round_float_error(number: float) -> float:
    """Remove floating-point round-off: 0.14 * 50 becomes 7, and 1 / 3 is unchanged."""
    if number.is_integer():
        return number + 0.0  # turns -0.0 into 0.0
    rounded = float(f"{number:.12g}")
    return rounded if abs(rounded - number) <= _RELATIVE_ERROR * abs(number) else number


def canonicalize(value: Any) -> Any:
    """Convert integral floats to ints and tuples to lists, recursively.

    Floats of magnitude 2**53 or more stay floats, since all of those are integral.
    """
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, dict):
        return {key: canonicalize(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [canonicalize(entry) for entry in value]
    return value


def to_json(value: Any) -> str:
    """Return the canonical JSON of a value, with sorted keys. NaN and infinity raise ValueError."""
    return json.dumps(canonicalize(value), sort_keys=True, ensure_ascii=False, allow_nan=False)


def hash_bytes(content: bytes) -> str:
    """Return the first 128 bits of the SHA-256 hash of `content`, in hexadecimal.

    Among 10^8 runs, the probability of any collision is about 10^-23.
    """
    return hashlib.sha256(content).hexdigest()[:32]
