"""The soft minimum (log-sum-exp): -temperature log(sum of exp(-cost / temperature)).

It is smooth in the costs, and its gradient is the Boltzmann probability of each option. At
temperature 0 it is the minimum. exp and log are evaluated by series here, since the C library's
last digits depend on the processor.
"""

import math

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.compiled import FloatArray1D, FloatArray1DOut, kernel

_MAX_EXPONENT = 25.0  # at which an option's probability is about 1e-11
_LOG_2 = 0.6931471805599453
_POWERS_OF_HALF = 1 / 2.0 ** np.arange(40)
_EXP_COEFFICIENTS = tuple(1 / math.factorial(power) for power in range(11, -1, -1))
_ATANH_COEFFICIENTS = tuple(1 / power for power in range(17, 0, -2))


@kernel
def compute_weight(excess: float, temperature: float) -> float:
    """Return the Boltzmann weight exp(-excess / temperature), or 0 if it is negligible."""
    if not excess < _MAX_EXPONENT * temperature:
        return 0.0
    exponent = max(excess / temperature, 0.0)
    halvings = int(exponent / _LOG_2 + 0.5)
    remainder = halvings * _LOG_2 - exponent
    total = 0.0
    for coefficient in _EXP_COEFFICIENTS:
        total = total * remainder + coefficient
    return float(total * _POWERS_OF_HALF[halvings])


@kernel
def _log(value: float) -> float:
    """Return the logarithm of a value of 1 or more."""
    doublings = 0
    while value > math.sqrt(2):
        value /= 2
        doublings += 1
    ratio = (value - 1) / (value + 1)
    total = 0.0
    for coefficient in _ATANH_COEFFICIENTS:
        total = total * ratio * ratio + coefficient
    return doublings * _LOG_2 + 2 * ratio * total


@kernel
def compute_soft_min(costs: FloatArray1D, temperature: float) -> float:
    """Return the soft minimum of the costs."""
    minimum = np.inf
    for cost in costs:
        minimum = np.minimum(minimum, cost)
    if temperature == 0 or not math.isfinite(minimum):
        return float(minimum)
    total = 0.0
    for cost in costs:
        total += compute_weight(cost - minimum, temperature)
    return float(minimum - temperature * _log(total))


@kernel
def compute_soft_min_of_two(first: float, second: float, temperature: float) -> float:
    """Return the soft minimum of two costs, which may be infinite."""
    relative_weight = compute_weight(abs(first - second), temperature)
    return min(first, second) - (
        temperature * _log(1 + relative_weight) if relative_weight else 0.0
    )


@kernel
def _fill_soft_negative_part(
    cost: FloatArray1D, temperature: float, minimum: FloatArray1DOut, probability: FloatArray1DOut
) -> None:
    for k in range(len(cost)):
        relative_weight = compute_weight(abs(cost[k]), temperature)
        minimum[k] = compute_soft_min_of_two(cost[k], 0.0, temperature)
        probability[k] = (1.0 if cost[k] < 0 else relative_weight) / (1 + relative_weight)


def compute_soft_negative_part(
    cost: FloatArray, temperature: float
) -> tuple[FloatArray, FloatArray]:
    """Return the soft minimum of 0 and each cost, and the probability of choosing the cost."""
    minimum, probability = np.empty((2, *cost.shape))
    _fill_soft_negative_part(cost.ravel(), temperature, minimum.ravel(), probability.ravel())
    return minimum, probability
