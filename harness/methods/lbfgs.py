"""Bound-constrained L-BFGS that is bitwise reproducible across processors.

scipy's implementation calls BLAS, whose summation order depends on the processor. A few hundred
iterations amplify that into different multipliers, and so into a different plan under the same
`work_limit`.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from harness.base.arrays import BoolArray, FloatArray

_WOLFE_C1 = 1e-4  # sufficient decrease
_WOLFE_C2 = 0.9  # curvature
_MAX_LINE_SEARCH_STEPS = 25

# Maps a point to the function's value and gradient.
Objective = Callable[[FloatArray], tuple[float, FloatArray]]


def dot(left: FloatArray, right: FloatArray) -> float:
    """Return the inner product, with a fixed summation order."""
    return float((left * right).sum())


def iter_lbfgs(
    function: Objective, start: FloatArray, lower: FloatArray, upper: FloatArray, memory: int
) -> Iterator[float]:
    """Minimise `function` and yield its value after each iteration, until none decreases it."""
    point = start.clip(lower, upper)
    value, gradient = function(point)
    history: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=memory)
    while True:
        is_free = np.where(gradient > 0, point > lower, point < upper)
        direction = _compute_direction(gradient, is_free, history)
        step = _search_line(function, point, value, gradient, direction, lower, upper)
        if step is None and not history:
            return
        if step is None:
            history.clear()
            continue
        history.append((step[0] - point, step[2] - gradient))
        point, value, gradient = step
        yield value


def _compute_direction(
    gradient: FloatArray, is_free: BoolArray, history: deque[tuple[FloatArray, FloatArray]]
) -> FloatArray:
    """Return the search direction by the two-loop recursion, on the free coordinates."""
    free = np.flatnonzero(is_free)
    pairs = [(moved[free], change[free]) for moved, change in history]
    pairs_with_curvature = [(s, y, curvature) for s, y in pairs if (curvature := dot(s, y)) > 0]
    descent = -gradient[free]
    if not pairs_with_curvature:
        descent /= max(float(np.abs(descent).max(initial=0.0)), 1.0)

    weights = []
    for s, y, curvature in reversed(pairs_with_curvature):
        weights.append(dot(s, descent) / curvature)
        descent -= weights[-1] * y
    if pairs_with_curvature:
        _, y, curvature = pairs_with_curvature[-1]
        descent *= curvature / dot(y, y)
    for s, y, curvature in pairs_with_curvature:
        descent += (weights.pop() - dot(y, descent) / curvature) * s

    direction = np.zeros(len(gradient))
    direction[free] = descent
    return direction


def _search_line(
    function: Objective,
    point: FloatArray,
    value: float,
    gradient: FloatArray,
    direction: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
) -> tuple[FloatArray, float, FloatArray] | None:
    """Return a better point on the projected ray, with its value and gradient, or None."""
    lower_length = 0.0
    upper_length = np.inf
    length = 1.0
    best = None
    for _ in range(_MAX_LINE_SEARCH_STEPS):
        trial = (point + length * direction).clip(lower, upper)
        slope = dot(gradient, trial - point)
        if not slope < 0 and np.array_equal(trial, point):
            break
        trial_value, trial_gradient = function(trial)
        if trial_value < value + _WOLFE_C1 * min(slope, 0.0):
            best = (trial, trial_value, trial_gradient)
            lower_length = length
            if dot(trial_gradient, trial - point) >= _WOLFE_C2 * slope:
                break
        elif best:
            break
        else:
            upper_length = length
        length = (
            4 * lower_length if upper_length == np.inf else (2 * lower_length + upper_length) / 3
        )
    return best
