"""Kernels for the pricing problem: each item's uncapacitated optimum, and setup penalties.

d is the demand, and f, h and c are the setup, holding and unit costs. A matrix is items x periods.
lot(s, t) is the cost of a setup in period s that makes and holds the demand of s..t-1.

The minimum lot m is relaxed as follows.
A lot in period s that is followed by the next in t leaves a stock of at least m - d(s..t-1) for t.
The relaxation asks for that stock, but lets it make the next lot smaller than m. A unit of it costs

    early(s, t) = c[s] + h(s..t-1) - c[t],    with c[T] = 0.

If early(s, t) is negative, the lot of t is better made in s, so no optimal plan has both setups.
Any other pair costs at least the Wagner-Whitin lot(s, t), plus that stock times early(s, t). The
shortest path over these costs is therefore a lower bound, and usually equals the optimum.
"""

import numpy as np

from harness.base.compiled import (
    BoolArray1DOut,
    FloatArray1D,
    FloatArray1DOut,
    FloatArray2D,
    FloatArray2DOut,
    kernel,
)
from harness.methods.dp.wagner_whitin import clear_skipped_setups, solve_wagner_whitin

_MAX_SAFE_COST_RATIO = 1e6  # of holding all demand over the horizon to the optimum


@kernel
def _find_best_lot(
    d: FloatArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    m: float,
    s: int,
    cost_to_go: FloatArray1D,
) -> tuple[float, int]:
    """Return the least lot(s, t) + cost_to_go[t] over t > s, and the first t that attains it."""
    periods = len(d)
    best_cost = np.inf
    best_end = periods
    cost = f[s]
    marginal_cost = c[s]
    covered = 0.0
    for t in range(s + 1, periods + 1):
        cost += d[t - 1] * marginal_cost
        marginal_cost += h[t - 1]
        covered += d[t - 1]
        total = cost
        if covered < m:
            early = marginal_cost - (c[t] if t < periods else 0.0)
            total = cost + (m - covered) * early if early >= 0 else np.inf
        if total + cost_to_go[t] < best_cost:
            best_cost = total + cost_to_go[t]
            best_end = t
    return best_cost, best_end


@kernel
def _solve_quadratic_recursion(
    d: FloatArray1D, f: FloatArray1D, h: FloatArray1D, c: FloatArray1D, setups: BoolArray1DOut
) -> None:
    """Fill `setups` with an optimal plan, in O(T^2) time but without cancellation error.

    cost_to_go[s] = min over t > s of lot(s, t) + cost_to_go[t], or cost_to_go[s + 1] if d[s] = 0.
    """
    periods = len(d)
    cost_to_go = np.zeros(periods + 1)
    successor = np.arange(1, periods + 1)
    for s in range(periods - 1, -1, -1):
        cost, end = _find_best_lot(d, f, h, c, 0.0, s, cost_to_go)
        setups[s] = d[s] > 0 or cost < cost_to_go[s + 1]
        cost_to_go[s] = cost if setups[s] else cost_to_go[s + 1]
        successor[s] = end if setups[s] else s + 1
    clear_skipped_setups(successor, setups)


@kernel
def _solve_with_minimum_lot(
    d: FloatArray1D,
    f: FloatArray1D,
    h: FloatArray1D,
    c: FloatArray1D,
    m: float,
    production: FloatArray1DOut,
) -> None:
    """Fill `production` with the lots of the shortest path under the relaxed minimum lot."""
    periods = len(d)
    cost_to_go = np.full(periods + 1, np.inf)  # given a setup in that period
    cost_to_go[periods] = 0.0
    successor = np.full(periods, periods)
    for s in range(periods - 1, -1, -1):
        cost_to_go[s], successor[s] = _find_best_lot(d, f, h, c, m, s, cost_to_go)

    # The first setup comes no later than the first demand.
    first_demand = 0
    while first_demand < periods and d[first_demand] == 0:
        first_demand += 1
    s = first_demand - int(np.argmin(cost_to_go[: first_demand + 1][::-1]))

    production[:] = 0.0
    stock = 0.0
    while s < periods:
        t = successor[s]
        covered = d[s:t].sum()
        production[s] = max(covered, m) - stock
        stock = max(m - covered, 0.0)
        s = t


@kernel
def solve_pricing_problems(
    d: FloatArray2D,
    f: FloatArray2D,
    h: FloatArray2D,
    c: FloatArray2D,
    m: FloatArray1D,
    production: FloatArray2DOut,
) -> None:
    """Fill `production` with each item's Wagner-Whitin lots. An infinite f forbids a setup."""
    setups = np.empty(d.shape[1], dtype=np.bool_)
    for i in range(len(d)):
        if m[i] > 0:
            _solve_with_minimum_lot(d[i], f[i], h[i], c[i], m[i], production[i])
            continue
        cost = solve_wagner_whitin(d[i], f[i], h[i], c[i], setups)
        # Beyond this ratio, the running sums have too much cancellation error.
        if h[i].sum() * d[i].sum() > _MAX_SAFE_COST_RATIO * cost:
            _solve_quadratic_recursion(d[i], f[i], h[i], c[i], setups)

        lot = 0.0  # the demand from t up to the next setup
        for t in range(d.shape[1] - 1, -1, -1):
            lot += d[i, t]
            production[i, t] = lot if setups[t] else 0.0
            lot -= production[i, t]


@kernel
def compute_setup_penalties(
    d: FloatArray2D,
    f: FloatArray2D,
    h: FloatArray2D,
    c: FloatArray2D,
    m: FloatArray1D,
    setup_penalty: FloatArray2DOut,
    no_setup_penalty: FloatArray2DOut,
) -> None:
    """Compute the increase in each item's optimum from forcing, and from forbidding, each setup.

    With forward[t] the minimum cost of the periods before t, and backward[t] that of the periods
    from t on, where no stock enters t:

        setup_penalty[p]    = min over t > p of      forward[p] + lot(p, t) + backward[t]
        no_setup_penalty[p] = min over s < p < t of  forward[s] + lot(s, t) + backward[t]

    A period without demand may also lie between two lots, and a setup may go unused at the cost
    no_setup_penalty + f. The optimum, backward[0], is subtracted from both.
    """
    periods = d.shape[1]
    lot_cost = np.empty((periods, periods + 1))  # lot(s, t)
    for i in range(len(d)):
        forward = np.full(periods + 1, np.inf)
        backward = np.full(periods + 1, np.inf)
        forward[0] = backward[periods] = 0.0

        # Forward pass, for `lot_cost` and `forward`.
        for s in range(periods):
            cost = f[i, s]
            marginal_cost = c[i, s]
            shortfall = m[i]
            if d[i, s] == 0:
                forward[s + 1] = min(forward[s + 1], forward[s])
            for t in range(s + 1, periods + 1):
                cost = cost + marginal_cost * d[i, t - 1]
                marginal_cost = marginal_cost + h[i, t - 1]
                shortfall -= d[i, t - 1]
                early = marginal_cost - (c[i, t] if t < periods else 0.0)
                lot_cost[s, t] = cost + shortfall * max(early, 0.0) if shortfall > 0 else cost
                forward[t] = min(forward[t], forward[s] + lot_cost[s, t])

        # Backward pass, for `backward` and both penalties.
        no_setup_penalty[i] = np.inf
        for s in range(periods - 1, -1, -1):
            best = np.inf  # the least cost from s on, with a lot in s that covers at least t - 1
            for t in range(periods, s, -1):
                best = min(best, lot_cost[s, t] + backward[t])
                if t - 1 > s:
                    no_setup_penalty[i, t - 1] = min(no_setup_penalty[i, t - 1], forward[s] + best)
            backward[s] = min(best, backward[s + 1]) if d[i, s] == 0 else best
            setup_penalty[i, s] = forward[s] + best
            if d[i, s] == 0:
                no_setup_penalty[i, s] = forward[s] + backward[s + 1]

        for t in range(periods):
            with_unused_setup = no_setup_penalty[i, t] + f[i, t]
            setup_penalty[i, t] = min(setup_penalty[i, t], with_unused_setup) - backward[0]
            no_setup_penalty[i, t] -= backward[0]
