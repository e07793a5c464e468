"""Removal of a solver's numerical noise for display: 67.49999999 becomes 67.5."""

import numpy as np
from numpy.typing import ArrayLike

from harness.base.arrays import FloatArray

# Pairs of significant digits and relative tolerance. A value is rarely this close to so short a
# decimal by coincidence.
_ROUNDING_LEVELS = ((11, 1e-13), (8, 1e-10), (5, 1e-8))
_MAX_DECIMALS = 22  # up to which a power of ten is exact


def round_solver_noise(values: ArrayLike, scale: ArrayLike = 0.0) -> FloatArray:
    """Round each value to a short decimal that is within tolerance, if any. 1 / 3 is unchanged.

    A difference of larger numbers, such as an inventory level, inherits their absolute error. Pass
    their magnitude as `scale`.
    """
    original = np.asarray(values, dtype=np.float64)
    magnitude = np.maximum(np.abs(original), scale)
    is_exempt = (magnitude == 0) | ~np.isfinite(magnitude)
    magnitude = np.where(is_exempt, 1.0, magnitude)
    integer_digits = np.floor(np.log10(magnitude)) + 1

    cleaned = original
    for digits, tolerance in _ROUNDING_LEVELS:
        decimals = digits - integer_digits
        factor = 10.0 ** np.clip(decimals, 0, _MAX_DECIMALS)
        rounded = np.round(np.where(is_exempt, 0.0, original) * factor) / factor + 0.0
        is_close = (np.abs(rounded - original) <= tolerance * magnitude) & (decimals >= 0)
        cleaned = np.where(is_close & ~is_exempt, rounded, cleaned)
    return cleaned
