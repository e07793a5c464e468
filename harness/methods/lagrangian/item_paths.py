"""The single-item subproblem as a shortest path, with machines, backlog and lost sales.

Node t means that the demands before period t are covered. A lot in period s on one of the item's
routes is an arc from a node a <= s to a node b > s, and serves the demands a..b-1 (Zangwill, 1969).
Each of them may be left unserved instead. Holding costs are part of the lots' unit costs.

With soft minima, the value is smooth in the costs, and its gradient is the expected plan.
"""

import math

import numpy as np

from harness.base.compiled import FloatArray2D, FloatArray2DOut, IntArray1D, kernel
from harness.methods.lagrangian.soft_minimum import (
    compute_soft_min,
    compute_soft_min_of_two,
    compute_weight,
)
from harness.mip.tolerances import ZERO_TOLERANCE


@kernel
def solve_item_paths(
    demand: FloatArray2D,
    backlog_cost: FloatArray2D,
    unserved_cost: FloatArray2D,
    first_route: IntArray1D,
    setup_cost: FloatArray2D,
    unit_cost: FloatArray2D,
    temperature: float,
    lot_probability: FloatArray2DOut,
    served: FloatArray2DOut,
    backlog: FloatArray2DOut,
    unserved: FloatArray2DOut,
) -> float:
    """Return the sum of the items' soft-minimum costs, and accumulate their expected plans.

    Args:
        demand: Items x periods, as are the next two arguments and the last two.
        backlog_cost: Per unit at the end of a period. It is nonnegative, and may be infinite.
        unserved_cost: Per unit of a period's demand that is never served. It may be infinite.
        first_route: Each item's first row in the routes x periods arrays, then the route count.
        setup_cost: Routes x periods, infinite where no lot is possible.
        unit_cost: Routes x periods.
        temperature: The smoothing parameter. At 0, only the cost is computed.
        lot_probability: Output: the probability of each lot.
        served: Output: the expected demand that each lot serves.
        backlog: Output: the expected backlog that a later lot serves.
        unserved: Output: the expected demand that is never served.
    """
    periods = demand.shape[1]
    max_routes = 0
    for i in range(len(demand)):
        max_routes = max(max_routes, first_route[i + 1] - first_route[i])
    options = np.empty(max_routes * periods + 1)
    forward = np.empty(periods + 1)  # the cost from the source to each node
    backward = np.empty(periods + 1)  # the cost from each node to the sink
    into_lot = np.empty((max_routes, periods))  # with its setup and its late demands
    out_of_lot = np.empty((max_routes, periods))
    serving_cost = np.empty((max_routes, periods))  # a lot's demands up to the current node
    late_cost = np.empty(periods + 1)
    total = 0.0

    for i in range(len(demand)):
        d = demand[i]
        cost_cap = unserved_cost[i]
        first = first_route[i]
        route_count = first_route[i + 1] - first

        # Forward pass, for `forward` and `into_lot`.
        forward[0] = 0.0
        for t in range(periods):
            count = 0
            for r in range(route_count):
                marginal_cost = unit_cost[first + r, t]
                cost = 0.0
                late_cost[0] = forward[t]
                reach = 1
                while reach <= t and backlog_cost[i, t - reach] < np.inf:
                    a = t - reach
                    marginal_cost += backlog_cost[i, a]
                    cost += d[a] * min(marginal_cost, cost_cap[a])
                    late_cost[reach] = forward[a] + cost
                    reach += 1
                into_lot[r, t] = setup_cost[first + r, t] + compute_soft_min(
                    late_cost[:reach], temperature
                )
                serving_cost[r, t] = 0.0
                for s in range(t + 1):
                    serving_cost[r, s] += d[t] * min(unit_cost[first + r, s], cost_cap[t])
                    options[count] = into_lot[r, s] + serving_cost[r, s]
                    count += 1
            options[count] = forward[t] + (d[t] * cost_cap[t] if d[t] > 0 else 0.0)
            forward[t + 1] = compute_soft_min(options[: count + 1], temperature)
        value = float(forward[periods])
        total += value
        if temperature == 0 or not math.isfinite(value):
            continue

        # Backward pass, in which `backward[a]` accumulates the arcs from node a.
        backward[:] = np.inf
        backward[periods] = 0.0
        for s in range(periods - 1, -1, -1):
            for r in range(route_count):
                marginal_cost = unit_cost[first + r, s]
                cost = 0.0
                for t in range(s, periods):
                    cost += d[t] * min(marginal_cost, cost_cap[t])
                    options[t] = cost + backward[t + 1]
                out_of_lot[r, s] = compute_soft_min(options[s:periods], temperature)
                probability = compute_weight(into_lot[r, s] + out_of_lot[r, s] - value, temperature)
                if probability == 0:
                    continue
                lot_probability[first + r, s] = probability

                cover_probability = 0.0  # that the lot covers period t
                for t in range(periods - 1, s - 1, -1):
                    cover_probability += compute_weight(
                        into_lot[r, s] + options[t] - value, temperature
                    )
                    if marginal_cost <= cost_cap[t]:
                        served[first + r, s] += cover_probability * d[t]
                    else:
                        unserved[i, t] += cover_probability * d[t]

                cost_to_go = float(setup_cost[first + r, s] + out_of_lot[r, s])
                cover_probability = probability
                a = s
                while cover_probability > 0:
                    backward[a] = compute_soft_min_of_two(backward[a], cost_to_go, temperature)
                    cover_probability -= compute_weight(
                        forward[a] + cost_to_go - value, temperature
                    )
                    a -= 1
                    if a < 0 or backlog_cost[i, a] == np.inf or cover_probability < ZERO_TOLERANCE:
                        break
                    marginal_cost += backlog_cost[i, a]
                    cost_to_go += d[a] * min(marginal_cost, cost_cap[a])
                    if marginal_cost <= cost_cap[a]:
                        served[first + r, s] += cover_probability * d[a]
                        for t in range(a, s):
                            backlog[i, t] += cover_probability * d[a]
                    else:
                        unserved[i, a] += cover_probability * d[a]

            skip_cost = backward[s + 1] + (d[s] * cost_cap[s] if d[s] > 0 else 0.0)
            if skip_cost < np.inf:
                unserved[i, s] += d[s] * compute_weight(forward[s] + skip_cost - value, temperature)
                backward[s] = compute_soft_min_of_two(backward[s], skip_cost, temperature)
    return total
