"""Kernels that open, close and swap the sources of one item at a time.

Loads are penalised as in the augmented Lagrangian method, by penalty_weight / 2 x the squared
excess over `target`. Each demand in turn goes to the open source of lowest penalised cost.
"""

import numpy as np

from harness.base.compiled import (
    BoolArray1D,
    BoolArray1DOut,
    BoolArray2D,
    BoolArray2DOut,
    FloatArray1D,
    FloatArray1DOut,
    FloatArray2D,
    FloatArray2DOut,
    FloatArray3D,
    IntArray1D,
    IntArray2D,
    kernel,
)

_OPEN_PROBABILITY = 0.15
_CLOSE_PROBABILITY = 0.15  # the other moves are swaps
_SWAP_CANDIDATES = 12  # the number of most similar sources that a swap chooses from


@kernel
def _apply_random_move(
    is_open: BoolArray1DOut, has_setup: BoolArray1D, nearest: IntArray2D
) -> None:
    """Open a source, close one, or swap one for a similar one."""
    draw = np.random.random()
    (open_now,) = np.nonzero(is_open & has_setup)
    opened = np.random.randint(len(is_open))
    if draw > _OPEN_PROBABILITY and len(open_now):
        closed = open_now[np.random.randint(len(open_now))]
        is_open[closed] = False
        if draw < _OPEN_PROBABILITY + _CLOSE_PROBABILITY:
            return
        opened = nearest[closed, np.random.randint(min(_SWAP_CANDIDATES, len(is_open)))]
    is_open[opened] |= has_setup[opened]


@kernel
def _compute_penalty(
    load: FloatArray1D, target: FloatArray1D, penalty_weight: FloatArray1D
) -> float:
    total = 0.0
    for k in range(len(load)):
        total += penalty_weight[k] / 2 * max(load[k] - target[k], 0.0) ** 2
    return total


@kernel
def _assign_demands(
    demand: FloatArray1D,
    unit_cost: FloatArray2D,
    sources: IntArray1D,
    first_load: IntArray1D,
    capacity_index: IntArray1D,
    unit_load: FloatArray1D,
    target: FloatArray1D,
    penalty_weight: FloatArray1D,
    amount: FloatArray1DOut,
    load: FloatArray1DOut,
) -> float:
    """Assign an item's demands to its open `sources`, and return the cost without penalties."""
    marginal_penalty = np.empty(len(sources))
    outdated = range(len(sources))
    amount[:] = 0.0
    total = 0.0
    for d in range(len(demand)):
        if demand[d] == 0:
            continue
        for index in outdated:
            marginal_penalty[index] = 0.0
            for entry in range(first_load[sources[index]], first_load[sources[index] + 1]):
                k = capacity_index[entry]
                marginal_penalty[index] += (
                    unit_load[entry] * penalty_weight[k] * max(load[k] - target[k], 0.0)
                )

        best_cost = np.inf
        best = 0
        for index in range(len(sources)):
            if unit_cost[d, sources[index]] + marginal_penalty[index] < best_cost:
                best_cost = unit_cost[d, sources[index]] + marginal_penalty[index]
                best = index
        if best_cost == np.inf:
            return np.inf

        source = sources[best]
        amount[source] += demand[d]
        total += demand[d] * unit_cost[d, source]
        for entry in range(first_load[source], first_load[source + 1]):
            load[capacity_index[entry]] += demand[d] * unit_load[entry]
        outdated = range(best, best + 1)
    return total


@kernel
def _add_loads(
    amounts: FloatArray1D,
    factor: float,
    first_load: IntArray1D,
    capacity_index: IntArray1D,
    coefficients: FloatArray1D,
    load: FloatArray1DOut,
) -> None:
    for source in range(len(amounts)):
        if amounts[source]:
            for entry in range(first_load[source], first_load[source + 1]):
                load[capacity_index[entry]] += factor * amounts[source] * coefficients[entry]


@kernel
def move_sources(
    demand: FloatArray2D,
    unit_cost: FloatArray3D,
    setup_cost: FloatArray2D,
    has_setup: BoolArray2D,
    nearest: IntArray2D,
    first_load: IntArray1D,
    capacity_index: IntArray1D,
    unit_load: FloatArray1D,
    setup_load: FloatArray1D,
    target: FloatArray1D,
    penalty_weight: FloatArray1D,
    temperature: float,
    move_count: int,
    seed: int,
    is_open: BoolArray2DOut,
    amount: FloatArray2DOut,
    item_cost: FloatArray1DOut,
    load: FloatArray1DOut,
) -> None:
    """Try `move_count` moves per item. The first only reassigns the item's demands.

    Args:
        demand: Items x demands, those with the fewest sources first.
        unit_cost: Items x demands x sources.
        setup_cost: Items x sources, as are `has_setup`, `is_open` and `amount`.
        has_setup: Whether a source has a setup variable. The others are never opened or closed.
        nearest: For each item and source, the item's sources by decreasing similarity.
        first_load: The CSR index pointer of each source into the next three arrays.
        capacity_index: The capacity that an entry loads.
        unit_load: The entry's load per unit.
        setup_load: The entry's load per setup.
        target: Per capacity, the load above which it is penalised.
        penalty_weight: Per capacity, the weight of the quadratic penalty.
        temperature: The mean cost increase that is still accepted.
        move_count: The number of moves per item.
        seed: The random seed.
        is_open: Updated in place: the current solution.
        amount: Updated in place: the quantity that each source supplies.
        item_cost: Updated in place: each item's cost, infinite while it is unserved.
        load: Updated in place: the load of each capacity.
    """
    np.random.seed(seed)
    items, sources = is_open.shape
    trial_amount = np.empty(sources)
    penalty_terms = (target, penalty_weight)

    for i in np.random.permutation(items):
        loads = (first_load[i * sources : (i + 1) * sources + 1], capacity_index)
        other_load = load.copy()
        _add_loads(amount[i], -1.0, *loads, unit_load, other_load)
        _add_loads(is_open[i].astype(np.float64), -1.0, *loads, setup_load, other_load)
        penalized_cost = item_cost[i] + _compute_penalty(load, *penalty_terms)

        for move in range(move_count):
            trial = is_open[i].copy()
            if move:
                _apply_random_move(trial, has_setup[i], nearest[i * sources : (i + 1) * sources])
            trial_load = other_load.copy()
            _add_loads(trial.astype(np.float64), 1.0, *loads, setup_load, trial_load)
            (opened,) = np.nonzero(trial)
            cost = _assign_demands(
                demand[i],
                unit_cost[i],
                opened,
                *loads,
                unit_load,
                *penalty_terms,
                trial_amount,
                trial_load,
            )
            for source in opened:
                if has_setup[i, source] and trial_amount[source] == 0:
                    trial[source] = False
                    for entry in range(loads[0][source], loads[0][source + 1]):
                        trial_load[capacity_index[entry]] -= setup_load[entry]
                else:
                    cost += setup_cost[i, source]

            trial_cost = cost + _compute_penalty(trial_load, *penalty_terms)
            threshold = 4 * temperature * np.random.random() * np.random.random()
            if cost < np.inf and trial_cost <= penalized_cost + threshold:
                penalized_cost = trial_cost
                item_cost[i] = cost
                for source in range(sources):
                    is_open[i, source] = trial[source]
                    amount[i, source] = trial_amount[source]
                for row in range(len(load)):
                    load[row] = trial_load[row]
