"""Classification of a model's constraint rows by their numerical conditioning.

A solver's feasibility and integrality tolerances are 1e-6 by default and 1e-9 at their tightest.
Both are absolute, and a double has 16 significant digits.
"""

from enum import IntEnum

import numpy as np

from harness.base.arrays import FloatArray
from harness.mip.model import Model
from harness.mip.tolerances import FEASIBILITY_TOLERANCE, ROW_SUM_ERROR, ZERO_TOLERANCE

_POOR_MAGNITUDE = 1e6  # multiplied by an integrality error of 1e-6, it is one unit
_POOR_RANGE = 1e8  # the smallest value is within the tolerance of the largest
_UNRELIABLE_RANGE = 1e10  # the same, even at the tightest tolerance
_UNRELIABLE_MAGNITUDE = 1e11  # its rounding error exceeds the tolerance


class Conditioning(IntEnum):
    """How far a model's coefficients allow solver results to be trusted, from best to worst."""

    GOOD = 0  # results are accepted
    POOR = 1  # results need a second solve with tighter tolerances
    UNRELIABLE = 2  # no optimum, bound or infeasibility counts as proved


def classify_conditioning(model: Model) -> Conditioning:
    """Classify a model by the magnitude and range of its coefficients and right-hand sides."""
    magnitudes = _collect_magnitudes(model)
    if magnitudes.max() < min(_POOR_MAGNITUDE, _POOR_RANGE * magnitudes.min()):
        return Conditioning.GOOD
    largest = _reduce_rows(np.maximum, model)
    smallest = _reduce_rows(np.minimum, model)
    if magnitudes.max() >= _UNRELIABLE_MAGNITUDE or (largest >= _UNRELIABLE_RANGE * smallest).any():
        return Conditioning.UNRELIABLE
    return Conditioning.POOR


def compute_required_activity(model: Model) -> FloatArray:
    """Return the minimum absolute activity of each row, which is 0 if its sides allow 0."""
    required = np.maximum(model.row_lower, -model.row_upper)
    return np.where(required > ZERO_TOLERANCE, required, 0.0)


def can_appear_infeasible(model: Model) -> bool:
    """Return whether rounding error alone could make a solver report infeasibility.

    With a right-hand side of 1e9, a few rounding errors exceed the feasibility tolerance.
    """
    return bool(
        ROW_SUM_ERROR * compute_required_activity(model).max(initial=0.0) > FEASIBILITY_TOLERANCE
    )


def is_strictly_feasible(model: Model, columns: FloatArray) -> bool:
    """Return whether `columns` satisfy every row, relative to that row's smallest coefficient."""
    tolerance = FEASIBILITY_TOLERANCE * _reduce_rows(np.minimum, model).clip(max=1.0)
    tolerance += ROW_SUM_ERROR * (abs(model.matrix) @ np.abs(columns))
    return bool((model.compute_violations(columns) <= tolerance).all())


def _collect_magnitudes(model: Model) -> FloatArray:
    """Return all absolute coefficients and required activities, and 1 for integrality."""
    required = compute_required_activity(model)
    return np.concatenate((np.abs(model.matrix.data), required[required > 0], [1.0]))


def _reduce_rows(reduction: np.ufunc, model: Model) -> FloatArray:
    """Reduce each row's absolute coefficients with `reduction`. An empty row gives 1."""
    starts = model.matrix.indptr
    is_nonempty = np.diff(starts) > 0
    magnitudes = np.ones(len(is_nonempty))
    magnitudes[is_nonempty] = reduction.reduceat(
        np.abs(model.matrix.data), starts[:-1][is_nonempty]
    )
    return magnitudes
