"""Slices of a large grid of tiny runs, which the workers expand for themselves.

Building such a run and sending it would take the launcher as long as a worker takes to do it.
"""

import pickle
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from harness.base.arrays import IntArray
from harness.experiment.run import Run

_MAX_TINY_SIZE = 1_000  # items x periods


class Positions(Protocol):
    """A grid's runs in their order, numbered so that any range can be built without the others.

    A position holds no run, one, or a few. The object has a small pickle, and needs no file.
    """

    count: int

    def runs(self, start: int, stop: int) -> Iterator[tuple[int, Run]]:
        """Yield the runs from position `start` to before `stop`, each with its position."""


class Selection(NamedTuple):
    """Some of a slice's runs, in the order of their positions."""

    positions: IntArray
    ids: NDArray[np.bytes_]


class Slice(NamedTuple):
    """The positions from `start` to before `stop`.

    Attributes:
        pickled_positions: The grid's `Positions`.
        selection: The runs to compute, or None if the launcher has not seen the slice's ids.
    """

    pickled_positions: bytes
    start: int
    stop: int
    selection: Selection | None = None

    def iter_runs(self) -> Iterator[tuple[int, Run]]:
        """Yield the selected runs, or all if there is no selection, each with its position."""
        runs = _load_positions(self.pickled_positions).runs(self.start, self.stop)
        if self.selection is None:
            return runs
        ids = {run_id.decode() for run_id in self.selection.ids.tolist()}
        return ((position, run) for position, run in runs if run.id in ids)

    def clip(self, start: int, stop: int) -> Slice | None:
        """Return the part between these positions, or None if it has nothing to compute."""
        start = max(start, self.start)
        stop = min(stop, self.stop)
        if self.selection is None:
            return Slice(self.pickled_positions, start, stop) if start < stop else None
        first, end = np.searchsorted(self.selection.positions, [start, stop])
        if first >= end:
            return None
        positions = self.selection.positions[first:end]
        selection = Selection(positions, self.selection.ids[first:end])
        return Slice(self.pickled_positions, int(positions[0]), int(positions[-1]) + 1, selection)


def is_tiny(run: Run) -> bool:
    """Return whether a run and its exact solve surely take less time than sending them would."""
    named = run.named_instance
    is_exact_quick = named.exact is None or named.exact.engine == "dp"
    is_run_quick = run.setting.method.has_predictable_runtime and not run.search
    return named.size <= _MAX_TINY_SIZE and is_exact_quick and is_run_quick


@lru_cache(maxsize=1)
def _load_positions(pickled: bytes) -> Positions:
    positions: Positions = pickle.loads(pickled)
    return positions
