"""The single-item subproblem with setup carry-over, as a shortest path.

The state between two periods is whether the setup is carried over, and which lot serves the demand.
In each period the machine is in one of the `MODES`.
"""

import math

import numpy as np

from harness.base.compiled import (
    FloatArray2D,
    FloatArray2DOut,
    FloatArray3D,
    FloatArray3DOut,
    kernel,
)
from harness.methods.lagrangian.soft_minimum import (
    compute_soft_min,
    compute_soft_min_of_two,
    compute_weight,
)

MODES = IDLE, SET_UP, SET_UP_AND_CARRIED_OUT, CARRIED_IN, CARRIED_THROUGH = range(5)
_IS_CARRIED_IN = (0, 0, 0, 1, 1)
_IS_CARRIED_OUT = (0, 0, 1, 0, 1)
_MODE_COUNT = len(MODES)


@kernel
def solve_carry_over_paths(
    demand: FloatArray2D,
    unit_cost: FloatArray2D,
    mode_cost: FloatArray3D,
    temperature: float,
    mode_probability: FloatArray3DOut,
    served: FloatArray2DOut,
) -> float:
    """Return the sum of the items' soft-minimum costs, and accumulate their expected plans.

    Args:
        demand: Items x periods.
        unit_cost: The Lagrangian cost per unit of each period's lot, including holding costs.
        mode_cost: Modes x items x periods, infinite where a mode is forbidden.
        temperature: The smoothing parameter. At 0, only the cost is computed.
        mode_probability: Output: the probability of each mode.
        served: Output: the expected demand that each lot serves.
    """
    periods = demand.shape[1]
    # Indexed by period, carry-over state and serving lot. Lot 0 means no lot yet.
    forward = np.empty((periods + 1, 2, periods + 1))
    backward = np.empty((periods + 1, 2, periods + 1))
    from_any_lot = np.empty((periods, 2))
    serving_cost = np.empty((periods, periods + 1))  # the cost of a period's demand from each lot
    total = 0.0

    for i in range(len(demand)):
        forward[:] = np.inf
        forward[0, 0, 0] = 0.0
        for t in range(periods):
            serving_cost[t, 0] = np.inf if demand[i, t] > 0 else 0.0
            for lot in range(1, periods + 1):
                serving_cost[t, lot] = demand[i, t] * unit_cost[i, lot - 1]
            for carried in range(2):
                from_any_lot[t, carried] = compute_soft_min(
                    forward[t, carried, : t + 1], temperature
                )
            for mode in range(_MODE_COUNT):
                carried_in = _IS_CARRIED_IN[mode]
                reached = forward[t + 1, _IS_CARRIED_OUT[mode]]
                for lot in range(t + 1 + (mode != IDLE)):
                    path_cost = (
                        forward[t, carried_in, lot] if lot <= t else from_any_lot[t, carried_in]
                    )
                    cost = path_cost + mode_cost[mode, i, t] + serving_cost[t, lot]
                    reached[lot] = compute_soft_min_of_two(reached[lot], cost, temperature)
        value = compute_soft_min(forward[periods, 0], temperature)
        total += value
        if temperature == 0 or not math.isfinite(value):
            continue

        backward[:] = np.inf
        backward[periods, 0] = 0.0
        for t in range(periods - 1, -1, -1):
            for mode in range(_MODE_COUNT):
                carried_in = _IS_CARRIED_IN[mode]
                next_backward = backward[t + 1, _IS_CARRIED_OUT[mode]]
                period_cost = mode_cost[mode, i, t]
                with_new_lot = (
                    period_cost + serving_cost[t, t + 1] + next_backward[t + 1]
                    if mode != IDLE
                    else np.inf
                )
                probability = compute_weight(
                    from_any_lot[t, carried_in] + with_new_lot - value, temperature
                )
                mode_probability[mode, i, t] += probability
                served[i, t] += probability * demand[i, t]

                for lot in range(t + 1):
                    cost_to_go = period_cost + serving_cost[t, lot] + next_backward[lot]
                    probability = compute_weight(
                        forward[t, carried_in, lot] + cost_to_go - value, temperature
                    )
                    mode_probability[mode, i, t] += probability
                    if lot:
                        served[i, lot - 1] += probability * demand[i, t]
                    cost_to_go = compute_soft_min_of_two(cost_to_go, with_new_lot, temperature)
                    backward[t, carried_in, lot] = compute_soft_min_of_two(
                        backward[t, carried_in, lot], cost_to_go, temperature
                    )
    return total
