"""The relative gap, as stored rows, reports and the tuner all define it."""

from typing import Any

import numpy as np

from harness.mip.tolerances import COST_TOLERANCE


def compute_relative_gap(
    cost: Any,
    reference: Any,
    *,
    maximize: bool = False,
    scale: Any = None,
    tolerance: float = COST_TOLERANCE,
) -> Any:
    """Return the gap of `cost` to `reference`, as a fraction.

        gap = (cost - reference) / |reference|, with the opposite sign when maximising

    It is negative for a better cost, and infinite if the reference is 0 and the cost is not.

    Args:
        cost: A number or an array. NaN gives NaN.
        reference: A number or an array, which is broadcast with `cost`.
        maximize: Whether the objective is maximised.
        scale: The denominator. The default is |reference|.
        tolerance: The largest magnitude of a gap that is returned as 0.
    """
    excess = reference - cost if maximize else cost - reference
    scale = abs(reference) if scale is None else scale
    is_equal = abs(excess) <= tolerance * scale
    if isinstance(excess, float) and scale:  # numpy would add a tenth to a small run's time
        return 0.0 if is_equal else excess / scale
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_equal, 0.0, np.divide(excess, scale))
