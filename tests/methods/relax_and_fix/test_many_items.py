"""Relax-and-Fix on many items, against enumeration of each window's setups."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as budget
from hypothesis import strategies as st
from scipy.optimize import linprog

import harness
from tests.brute_force import build_forward_windows
from tests.support import SOLVERS

ITEMS, PERIODS = 2, 4
CELLS = list(product(range(ITEMS), range(PERIODS)))


def solve_lp(instance, setups, rule):
    """Return the LP optimum with `setups` fixed and the rest relaxed, or None if infeasible.

    The LP has no stock variables: cumulative production must cover cumulative demand.
    """
    x, y = ({cell: k + start for k, cell in enumerate(CELLS)} for start in (0, len(CELLS)))
    cost, rows, sides, constant = np.zeros(2 * len(CELLS)), [], [], 0

    def add_row(side, terms):
        rows.append([terms.get(column, 0) for column in range(len(cost))])
        sides.append(side)

    for i, t in CELLS:
        due = instance.demand[i, : t + 1].sum()
        add_row(-due, {x[i, s]: -1 for s in range(t + 1)})
        cost[x[i, t]] = instance.holding_cost[i, t:].sum()
        constant -= instance.holding_cost[i, t] * due
        cost[y[i, t]] = instance.setup_cost[i, t]
        big_m_value = instance.demand[i, t:].sum()
        if rule == "tight":
            big_m_value = min(big_m_value, instance.capacity[t] - instance.setup_time[i, t])
        add_row(0, {x[i, t]: 1, y[i, t]: -big_m_value})
    for t in range(PERIODS):
        times = {y[i, t]: instance.setup_time[i, t] for i in range(ITEMS)}
        add_row(instance.capacity[t], times | {x[i, t]: 1 for i in range(ITEMS)})
    bounds = [(0, None)] * len(CELLS) + [(setups.get(c, 0), setups.get(c, 1)) for c in CELLS]
    lp_result = linprog(cost, rows, sides, bounds=bounds)
    return lp_result.fun + constant if lp_result.success else None


def is_feasible(instance, rule):
    choices = (
        dict(zip(CELLS, setups, strict=True)) for setups in product((1, 0), repeat=len(CELLS))
    )
    return any(solve_lp(instance, setups, rule) is not None for setups in choices)


def solve_by_enumeration(instance, decomposition, length, overlap, ties, rule):
    """Return the status, cost and setups of Relax-and-Fix by enumeration."""
    get_group = {
        "forward": lambda i, t: t,
        "backward": lambda i, t: PERIODS - 1 - t,
        "item": lambda i, t: i,
    }[decomposition]
    setups = {}
    for optimized, fixed in build_forward_windows(
        ITEMS if decomposition == "item" else PERIODS, length, overlap
    ):
        window = sorted((c for c in CELLS if get_group(*c) in optimized), key=lambda c: c[::-1])
        choices = product((1, 0) if ties == "early" else (0, 1), repeat=len(window))
        trials = [dict(zip(window, choice, strict=True)) for choice in choices]
        costs = [solve_lp(instance, setups | trial, rule) for trial in trials]
        feasible = [(cost, t) for cost, t in zip(costs, trials, strict=True) if cost is not None]
        if not feasible:
            return "dead_end" if is_feasible(instance, rule) else "infeasible", None, None
        min_cost = min(cost for cost, _ in feasible)
        chosen = next(trial for cost, trial in feasible if cost <= min_cost + 1e-7)
        setups |= {cell: value for cell, value in chosen.items() if get_group(*cell) in fixed}
    return "ok", pytest.approx(min_cost), [setups[cell] for cell in CELLS]


@pytest.mark.long
@pytest.mark.parametrize("engine", SOLVERS)
@budget(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from([("forward", 1, 0), ("forward", 2, 1), ("backward", 2, 0), ("item", 1, 0)]),
    st.sampled_from(["early", "late"]),
    st.sampled_from(["remaining", "tight"]),
)
def test_relax_and_fix_matches_enumeration(engine, seed, windows, ties, rule):
    draw = np.random.default_rng(seed).integers
    instance = harness.Instance(
        demand=draw(0, 5, (ITEMS, PERIODS)),
        setup_cost=draw(1, 5, (ITEMS, 1)) * 2,
        holding_cost=draw(1, 3, (ITEMS, 1)),
        setup_time=draw(0, 4, (ITEMS, 1)),
        capacity=draw(6, 14, PERIODS),
    )
    keys = dict(zip(("decomposition", "window_length", "overlap"), windows, strict=True))
    result = harness.solve(instance, **keys, ties=ties, big_m=rule, engine=engine, exact=False)
    setups = result.plan and result.plan.setups.ravel().tolist()
    assert (result.status, result.cost, setups) == solve_by_enumeration(
        instance, *windows, ties, rule
    )
