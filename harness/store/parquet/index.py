"""An index of millions of ids, in 16 bytes each, with vectorised lookup and insertion."""

import binascii
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from harness.base.arrays import BoolArray
from harness.base.identity import hash_bytes

IdKeys = NDArray[np.uint64]  # a row per id, with its two halves
IdDigits = NDArray[np.bytes_]
_DIGITS = np.dtype("S32")


def to_digits(ids: Sequence[str] | pa.ChunkedArray) -> IdDigits:
    """Return ids as an array of bytes. A column is converted without a string for each id."""
    if not isinstance(ids, pa.ChunkedArray):
        return np.frombuffer("".join(ids).encode(), dtype=_DIGITS)
    if not len(ids):
        return to_digits([])
    digits = ids.combine_chunks().cast(pa.binary(_DIGITS.itemsize))
    start = digits.offset * _DIGITS.itemsize
    return np.frombuffer(digits.buffers()[1], _DIGITS, count=len(digits), offset=start)


def to_keys(ids: Sequence[str] | pa.ChunkedArray | IdDigits) -> IdKeys:
    """Return each id of 32 hex digits as two 64-bit integers."""
    try:
        digits = ids if isinstance(ids, np.ndarray) else to_digits(ids)
        return np.frombuffer(binascii.unhexlify(digits.tobytes()), np.uint64).reshape(-1, 2)
    except ValueError:  # a user has put other ids into a stored file
        return to_keys([hash_bytes(str(text).encode()) for text in ids])


def filter_by_ids(rows: pa.Table, run_ids: Collection[str]) -> pa.Table:
    """Return the rows whose `run_id` is one of `run_ids`."""
    return rows.filter(pc.is_in(rows["run_id"], pa.array(list(run_ids), pa.string())))


class _Level(NamedTuple):
    heads: NDArray[np.uint64]  # sorted
    tails: NDArray[np.uint64]
    values: NDArray[Any]


class IdIndex:
    """Maps ids to values. It keeps sorted arrays of doubling sizes, as an LSM tree does."""

    def __init__(self, value_type: DTypeLike = bool) -> None:
        self._value_type = value_type
        self._levels: list[_Level] = []

    @property
    def is_empty(self) -> bool:
        return not self._levels

    def add(self, keys: IdKeys, values: Any = True) -> None:
        """Insert keys, with one value for all or a value for each."""
        if not len(keys):
            return
        order = np.argsort(keys[:, 0])
        filled = np.empty(len(keys), dtype=self._value_type)
        filled[:] = values
        new = _Level(keys[order, 0], keys[order, 1], filled[order])
        while self._levels and len(self._levels[-1].heads) <= 2 * len(new.heads):
            old = self._levels.pop()
            positions = np.searchsorted(old.heads, new.heads, side="right")
            new = _Level(*(np.insert(a, positions, b) for a, b in zip(old, new, strict=True)))
        self._levels.append(new)

    def find(self, keys: IdKeys) -> tuple[BoolArray, NDArray[Any]]:
        """Return a mask of the keys that are present, and the first value of each."""
        found = np.zeros(len(keys), dtype=bool)
        values = np.zeros(len(keys), dtype=self._value_type)
        if self.is_empty:
            return found, values
        order = np.argsort(keys[:, 0])  # sorted lookups have better cache locality
        for level in self._levels:
            pending = order[~found[order]]
            positions = np.searchsorted(level.heads, keys[pending, 0])
            while len(pending):  # repeats only where different ids share a head
                same_head = level.heads.take(positions, mode="clip") == keys[pending, 0]
                same_head &= positions < len(level.heads)
                pending = pending[same_head]
                positions = positions[same_head]
                hits = level.tails[positions] == keys[pending, 1]
                found[pending[hits]] = True
                values[pending[hits]] = level.values[positions[hits]]
                pending = pending[~hits]
                positions = positions[~hits] + 1
        return found, values
