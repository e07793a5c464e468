"""Bound propagation: the variable bounds that a model's rows imply."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from harness.base.arrays import FloatArray, IntArray
from harness.mip.model import Model
from harness.mip.tolerances import INTEGRALITY_TOLERANCE, LONG_SUM_ERROR

_MIN_RELATIVE_PROGRESS = 1e-3  # a round that narrows no domain by this fraction is the last


class Inequalities(NamedTuple):
    """A model's rows as matrix @ x <= side. Row k is a side of the model's row `origin[k]`."""

    matrix: csr_array
    side: FloatArray
    origin: IntArray


def to_inequalities(model: Model) -> Inequalities:
    """Return the model's <= sides, followed by its >= sides negated."""
    upper = np.flatnonzero(np.isfinite(model.row_upper))
    lower = np.flatnonzero(np.isfinite(model.row_lower))
    matrix = csr_array(vstack([model.matrix[upper], -model.matrix[lower]]))
    matrix.eliminate_zeros()
    side = np.concatenate((model.row_upper[upper], -model.row_lower[lower]))
    return Inequalities(matrix, side, np.concatenate((upper, lower)))


def propagate_bounds(model: Model, rounds: int) -> tuple[FloatArray, FloatArray]:
    """Return valid lower and upper bounds for all columns, after up to `rounds` rounds."""
    rows = to_inequalities(model)
    entries = rows.matrix.tocoo()
    column = entries.col
    is_positive = entries.data > 0
    lower = model.lower.copy()
    upper = model.upper.copy()

    for _ in range(rounds):
        width = upper - lower
        limit = compute_term_limits(rows, lower, upper) / entries.data
        np.minimum.at(upper, column[is_positive], limit[is_positive])
        np.maximum.at(lower, column[~is_positive], limit[~is_positive])
        lower[model.integer] = np.ceil(lower[model.integer] - INTEGRALITY_TOLERANCE)
        upper[model.integer] = np.floor(upper[model.integer] + INTEGRALITY_TOLERANCE)
        has_crossed = (lower > upper + 1).any()  # infeasible, so the bounds would diverge
        if (
            has_crossed
            or not (upper - lower < width * (1 - _MIN_RELATIVE_PROGRESS))[width > 0].any()
        ):
            break
    return lower, upper


def compute_term_limits(rows: Inequalities, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return the upper limit on each matrix entry's term, with its row's others at their minima."""
    matrix = rows.matrix
    row_count = len(rows.side)
    row = np.repeat(np.arange(row_count), np.diff(matrix.indptr))
    minima = matrix.data * np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices])
    is_unbounded = np.isinf(minima)
    minima[is_unbounded] = 0.0

    magnitude = np.bincount(row, np.abs(minima), row_count) + np.abs(rows.side)
    slack = rows.side - np.bincount(row, minima, row_count) + LONG_SUM_ERROR * magnitude
    others_are_unbounded = np.bincount(row, is_unbounded, row_count)[row] > is_unbounded
    return np.where(others_are_unbounded, np.inf, slack[row] + minima)
