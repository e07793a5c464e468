"""Kernels for Metropolis moves on the decisions that `backward_kernels.py` decodes."""

import math
from typing import NamedTuple

import numpy as np

from harness.base.compiled import (
    FloatArray3DOut,
    IntArray1D,
    IntArray1DOut,
    IntArray2DOut,
    kernel,
)
from harness.methods.annealing.backward_kernels import (
    CLOSED,
    FIELD_COUNT,
    FULL,
    NO_ITEM,
    TRUNCATED,
    SchedulingData,
    decode_periods,
)

# The probabilities of the kinds of move. Any other move opens or closes a setup.
_CARRY_OVER_PROBABILITY = 0.15
_SHIFT_PROBABILITY = 0.4
_PRIORITY_PROBABILITY = 0.2
_FULL_PROBABILITY = 0.3  # of a setup that is opened
_PAIR_PROBABILITY = 0.3  # that a competitor's setup moves too
_CELLS_PER_MOVE = 10  # take as long to decode as a move takes to draw


class Dependencies(NamedTuple):
    """Two lists of items for each item, in the layout of `SchedulingData`."""

    affected_start: IntArray1DOut
    affected: IntArray1DOut  # in ascending order, those whose lots may depend on its decisions
    competitor_start: IntArray1DOut
    competitor: IntArray1DOut  # those that share a resource with it, itself included


@kernel
def _draw_index(count: int) -> int:
    return int(np.random.random() * count)


@kernel
def _change_decisions(
    data: SchedulingData,
    decisions: IntArray2DOut,
    items: IntArray1D,
    item: int,
    t: int,
    changed_period: IntArray1DOut,
) -> tuple[int, int]:
    """Open, close, shift or carry over the item's setup in period `t`, or change its priority.

    Its components are among `items`. Either none, some or all of them follow their parents.
    `changed_period` is scratch space that holds -1.

    Returns:
        The earliest and the latest period that changed.
    """
    periods, item_count = data.demand.shape
    if data.has_carry_over and np.random.random() < _CARRY_OVER_PROBABILITY:
        column = item_count + data.machine[item]
        decisions[t, column] = NO_ITEM if decisions[t, column] == item else item
        return t, t

    old = decisions[t, item]
    step = 2 * _draw_index(2) - 1
    can_shift = 0 <= t + step < periods and (decisions[t + step, item] == CLOSED) != (old == CLOSED)
    has_resources = data.usage_start[item] < data.usage_start[item + 1]
    draw = np.random.random()
    if can_shift and draw < _SHIFT_PROBABILITY:
        new = decisions[t + step, item]
    else:
        step = 0
        if old == CLOSED:
            new = FULL if np.random.random() < _FULL_PROBABILITY else TRUNCATED
        elif has_resources and draw > 1 - _PRIORITY_PROBABILITY:
            new = TRUNCATED if old == FULL else FULL
        else:
            new = CLOSED

    follow_probability = 3 * np.random.random() - 1
    earliest = t
    changed_period[item] = t
    for i in items:
        if i < item or (i > item and follow_probability <= 0):
            continue
        for k in range(data.parent_start[i], data.parent_start[i + 1]):
            parent_period = changed_period[data.parent[k]]
            if parent_period >= 0 and np.random.random() < follow_probability:
                changed_period[i] = parent_period - data.lead_time[i]
        period = changed_period[i]
        if period >= 0:
            decisions[max(period + step, 0), i] = old
            decisions[period, i] = new
            earliest = min(earliest, period)
    for i in items:
        changed_period[i] = -1
    return max(earliest + min(step, 0), 0), t + max(step, 0)


@kernel
def _copy_cells(
    source_decisions: IntArray2DOut,
    source_schedule: FloatArray3DOut,
    decisions: IntArray2DOut,
    schedule: FloatArray3DOut,
    items: IntArray1D,
    earliest: int,
    latest: int,
) -> None:
    """Copy the items' decisions and schedule in a range of periods, and the machines' decisions."""
    for t in range(earliest, latest + 1):
        for i in items:
            decisions[t, i] = source_decisions[t, i]
            for field in range(FIELD_COUNT):
                schedule[t, i, field] = source_schedule[t, i, field]
        for column in range(schedule.shape[1], decisions.shape[1]):
            decisions[t, column] = source_decisions[t, column]


@kernel
def move_setups(
    data: SchedulingData,
    dependencies: Dependencies,
    decisions: IntArray2DOut,
    schedule: FloatArray3DOut,
    temperature: float,
    cell_budget: int,
    seed: int,
) -> None:
    """Apply Metropolis moves to `decisions` and their `schedule`, in place.

    It stops once it has decoded `cell_budget` pairs of an item and a period.
    """
    np.random.seed(seed)
    affected_start, affected, competitor_start, competitor = dependencies
    periods, item_count = data.demand.shape
    new_decisions = decisions.copy()
    new_schedule = schedule.copy()
    residual = np.empty(data.capacity.shape[1])
    changed_period = np.full(item_count, -1)
    while cell_budget > 0:
        item = _draw_index(item_count)
        t = _draw_index(periods)
        items = affected[affected_start[item] : affected_start[item + 1]]
        earliest, latest = _change_decisions(data, new_decisions, items, item, t, changed_period)

        competitor_count = competitor_start[item + 1] - competitor_start[item]
        if competitor_count and np.random.random() < _PAIR_PROBABILITY:
            other = competitor[competitor_start[item] + _draw_index(competitor_count)]
            t = min(max(t + _draw_index(3) - 1, 0), periods - 1)
            first, last = _change_decisions(data, new_decisions, items, other, t, changed_period)
            earliest, latest = min(earliest, first), max(latest, last)

        increase, earliest = decode_periods(
            data, new_decisions, items, earliest, latest, schedule, new_schedule, residual
        )
        cell_budget -= len(items) * (latest - earliest + 1) + _CELLS_PER_MOVE
        if increase <= -temperature * math.log(1 - np.random.random()):
            _copy_cells(new_decisions, new_schedule, decisions, schedule, items, earliest, latest)
        else:
            _copy_cells(decisions, schedule, new_decisions, new_schedule, items, earliest, latest)
