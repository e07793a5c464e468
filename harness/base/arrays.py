"""Type aliases for arrays, and searches in Boolean masks."""

import numpy as np
from numpy.typing import NDArray
lazy from scipy.sparse import csr_array

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
# A class evaluates the annotations of its fields, which would import scipy. An alias defers that.
type SparseMatrix = csr_array


def find_true_indices(mask: BoolArray) -> list[list[int]]:
    """Return the multidimensional index of every true element of `mask`."""
    indices: list[list[int]] = np.argwhere(mask).tolist() if mask.any() else []
    return indices


def find_first_true(mask: BoolArray) -> tuple[int, ...] | None:
    """Return the multidimensional index of the first true element of `mask`, or None."""
    if not mask.any():
        return None
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
