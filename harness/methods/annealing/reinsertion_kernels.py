"""Kernels that remove a few items from the machines' sequences and reinsert each in turn.

Lot arrays are items x machines x periods. `order[m, t, :count[m, t]]` lists the items that machine
m produces in period t. Without changeovers, their matrices are empty and the order is irrelevant.
"""

import numpy as np

from harness.base.compiled import (
    FloatArray2D,
    FloatArray2DOut,
    FloatArray3D,
    FloatArray3DOut,
    IntArray1D,
    IntArray1DOut,
    IntArray2D,
    IntArray2DOut,
    IntArray3DOut,
    kernel,
)

_NO_ITEM = -1  # before a machine's first lot and after its last
_NO_LOT = -1
_MAX_REMOVED_ITEMS = 4
_NOISE = 4.0  # the range of the noise on insertion costs, in multiples of the temperature


@kernel
def _get_setup_value(
    setup: FloatArray3D, changeover: FloatArray3D, m: int, t: int, before: int, item: int
) -> float:
    """Return the cost or the time of setting up machine m for `item` after `before`."""
    if not changeover.size:
        return float(setup[item, m, t])
    if before == _NO_ITEM or item in (_NO_ITEM, before):
        return 0.0
    return float(setup[item, m, t] + changeover[m, before, item])


@kernel
def compute_cost_and_load(
    unit_cost: FloatArray3D,
    unit_time: FloatArray3D,
    setup_cost: FloatArray3D,
    setup_time: FloatArray3D,
    changeover_cost: FloatArray3D,
    changeover_time: FloatArray3D,
    lots: FloatArray3DOut,
    order: IntArray3DOut,
    count: IntArray2DOut,
    load: FloatArray2DOut,
) -> float:
    """Return the cost of the lots in this order, and write each machine's load to `load`."""
    cost = 0.0
    for m in range(len(count)):
        before = _NO_ITEM
        for t in range(count.shape[1]):
            time = 0.0
            for position in range(count[m, t]):
                i = order[m, t, position]
                cost += unit_cost[i, m, t] * lots[i, m, t]
                cost += _get_setup_value(setup_cost, changeover_cost, m, t, before, i)
                time += unit_time[i, m, t] * lots[i, m, t]
                time += _get_setup_value(setup_time, changeover_time, m, t, before, i)
                before = i
            load[m, t] = time
    return cost


@kernel
def _remove_item(
    item: int, lots: FloatArray3DOut, order: IntArray3DOut, count: IntArray2DOut
) -> None:
    for m, t in np.ndindex(count.shape):
        if lots[item, m, t] > 0:
            lots[item, m, t] = 0.0
            count[m, t] -= 1
            has_passed = False
            for position in range(count[m, t]):
                has_passed |= order[m, t, position] == item
                order[m, t, position] = order[m, t, position + has_passed]


@kernel
def _find_cheapest_position(
    item: int,
    m: int,
    t: int,
    setup_cost: FloatArray3D,
    setup_time: FloatArray3D,
    changeover_cost: FloatArray3D,
    changeover_time: FloatArray3D,
    order: IntArray3DOut,
    count: IntArray2DOut,
) -> tuple[int, float, float]:
    """Return a lot's cheapest position in a period's sequence, with its added cost and time."""
    if not changeover_cost.size:
        return count[m, t], setup_cost[item, m, t], setup_time[item, m, t]

    before = following = _NO_ITEM
    for earlier in range(t):
        if count[m, earlier]:
            before = order[m, earlier, count[m, earlier] - 1]
    for later in range(count.shape[1] - 1, t, -1):
        if count[m, later]:
            following = order[m, later, 0]

    best = (0, np.inf, 0.0)
    for position in range(count[m, t] + 1):
        after = order[m, t, position] if position < count[m, t] else following
        cost = _get_setup_value(setup_cost, changeover_cost, m, t, before, item)
        cost += _get_setup_value(setup_cost, changeover_cost, m, t, item, after)
        cost -= _get_setup_value(setup_cost, changeover_cost, m, t, before, after)
        if cost < best[1]:
            time = _get_setup_value(setup_time, changeover_time, m, t, before, item)
            if position < count[m, t]:
                time += _get_setup_value(setup_time, changeover_time, m, t, item, after)
                time -= _get_setup_value(setup_time, changeover_time, m, t, before, after)
            best = (position, cost, time)
        before = after
    return best


@kernel
def _plan_item(
    item: int,
    demand: FloatArray2D,
    unit_cost: FloatArray3D,
    unit_time: FloatArray3D,
    insertion_cost: FloatArray2D,
    insertion_time: FloatArray2D,
    residual_capacity: FloatArray2D,
    penalty: float,
    lots: FloatArray3DOut,
) -> None:
    """Write the item's lots to `lots`, by a Wagner-Whitin recursion with an overload penalty."""
    machines, periods = residual_capacity.shape
    forward = np.full(periods + 1, np.inf)  # the cost of the demands before each period
    forward[0] = 0.0
    last_lot = np.full((periods + 1, 2), _NO_LOT)
    for s in range(periods):
        if demand[item, s] == 0 and forward[s] <= forward[s + 1]:
            forward[s + 1] = forward[s]
            last_lot[s + 1] = _NO_LOT
        for m in range(machines):
            if insertion_cost[m, s] == np.inf:
                continue
            size = 0.0
            for t in range(s, periods):
                size += demand[item, t]
                overload = (
                    insertion_time[m, s] + unit_time[item, m, s] * size - residual_capacity[m, s]
                )
                cost = forward[s] + insertion_cost[m, s] + unit_cost[item, m, s] * size
                cost += penalty * max(overload, 0.0)
                if size > 0 and cost < forward[t + 1]:
                    forward[t + 1] = cost
                    last_lot[t + 1, 0] = m
                    last_lot[t + 1, 1] = s

    end = periods
    while end:
        m, s = last_lot[end]
        if m == _NO_LOT:
            end -= 1
        else:
            lots[item, m, s] = demand[item, s:end].sum()
            end = s


@kernel
def _draw_items(first: int, item_count: int, is_alone: bool) -> IntArray1DOut:
    """Return the item `first` and, unless `is_alone`, up to a few random others, shuffled."""
    is_drawn = np.zeros(item_count, np.bool_)
    is_drawn[first] = True
    for _ in range(0 if is_alone else np.random.randint(_MAX_REMOVED_ITEMS)):
        is_drawn[np.random.randint(item_count)] = True
    (items,) = np.nonzero(is_drawn)
    np.random.shuffle(items)
    return items


@kernel
def _copy_plan(
    items: IntArray1D,
    lots: FloatArray3D,
    order: IntArray3DOut,
    count: IntArray2D,
    target_lots: FloatArray3DOut,
    target_order: IntArray3DOut,
    target_count: IntArray2DOut,
) -> None:
    """Copy the lots of `items`, and the sequence of each machine and period."""
    for m, t in np.ndindex(count.shape):
        for item in items:
            target_lots[item, m, t] = lots[item, m, t]
        for position in range(count[m, t]):
            target_order[m, t, position] = order[m, t, position]
        target_count[m, t] = count[m, t]


@kernel
def reinsert_items(
    demand: FloatArray2D,
    capacity: FloatArray2D,
    unit_cost: FloatArray3D,
    unit_time: FloatArray3D,
    setup_cost: FloatArray3D,
    setup_time: FloatArray3D,
    changeover_cost: FloatArray3D,
    changeover_time: FloatArray3D,
    penalty: float,
    temperature: float,
    seed: int,
    is_first_pass: bool,
    lots: FloatArray3DOut,
    order: IntArray3DOut,
    count: IntArray2DOut,
) -> None:
    """Make one move per item, and undo it unless the acceptance criterion holds.

    In the first pass, which starts from an empty plan, each item is inserted alone and accepted.
    """
    np.random.seed(seed)
    setup_data = (setup_cost, setup_time, changeover_cost, changeover_time)
    load = np.empty(capacity.shape)
    insertion_cost = np.empty(capacity.shape)
    insertion_time = np.empty(capacity.shape)
    old_lots = np.empty_like(lots)
    old_order = np.empty_like(order)
    old_count = np.empty_like(count)
    penalized_cost = compute_cost_and_load(
        unit_cost, unit_time, *setup_data, lots, order, count, load
    )
    penalized_cost += penalty * np.maximum(load - capacity, 0.0).sum()

    for first in range(len(demand)):
        items = _draw_items(first, len(demand), is_first_pass)
        _copy_plan(items, lots, order, count, old_lots, old_order, old_count)
        for item in items:
            _remove_item(item, lots, order, count)

        for item in items:
            compute_cost_and_load(unit_cost, unit_time, *setup_data, lots, order, count, load)
            insertion_cost[:] = np.inf
            for m, t in np.ndindex(count.shape):
                if unit_cost[item, m, t] < np.inf:
                    _, cost, insertion_time[m, t] = _find_cheapest_position(
                        item, m, t, *setup_data, order, count
                    )
                    insertion_cost[m, t] = cost + _NOISE * temperature * (np.random.random() - 0.5)
            residual_capacity = np.maximum(capacity - load, 0.0)
            insertions = (insertion_cost, insertion_time)
            _plan_item(
                item, demand, unit_cost, unit_time, *insertions, residual_capacity, penalty, lots
            )

            for m, t in np.ndindex(count.shape):
                if lots[item, m, t] > 0:
                    position, _, _ = _find_cheapest_position(item, m, t, *setup_data, order, count)
                    for moved in range(count[m, t], position, -1):
                        order[m, t, moved] = order[m, t, moved - 1]
                    order[m, t, position] = item
                    count[m, t] += 1

        trial_cost = compute_cost_and_load(
            unit_cost, unit_time, *setup_data, lots, order, count, load
        )
        trial_cost += penalty * np.maximum(load - capacity, 0.0).sum()
        if is_first_pass or trial_cost <= penalized_cost + 2 * temperature * np.random.random():
            penalized_cost = trial_cost
        else:
            _copy_plan(items, old_lots, old_order, old_count, lots, order, count)
