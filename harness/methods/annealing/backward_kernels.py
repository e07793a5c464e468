"""A kernel that decodes setup decisions into lots, by backward scheduling.

From the last period to the first, and within a period from the end items down, item i with the
lead time L has

    required[t] = min(required[t+1] + demand[t+L] + sum over parents j of a[j] lot[j, t+L], total)
    pending[t]  = pending[t+1] + required[t] - required[t+1] - lot[t]

where `total` is the requirement that the initial stock leaves. A lot is 0, all that is pending, or
as much of it as the residual capacity allows, by its decision. The first period takes all the rest.
"""

from typing import NamedTuple

from harness.base.compiled import (
    FloatArray1DOut,
    FloatArray2DOut,
    FloatArray3DOut,
    IntArray1D,
    IntArray1DOut,
    IntArray2D,
    kernel,
)

# An item's decision in a period. Within a level, the FULL lots take their capacity first.
CLOSED, TRUNCATED, FULL = range(3)
NO_ITEM = -1  # as the decision of a machine, which is the item whose setup it carries over
# The last axis of a schedule. CARRIED and SET_UP are 0 or 1.
REQUIRED, PENDING, LOT, CARRIED, SET_UP, COST = range(6)
FIELD_COUNT = 6

_RELATIVE_TOLERANCE = 1e-9  # of an item's total requirement


class SchedulingData(NamedTuple):
    """An instance, with the period as the first axis and its items sorted by level.

    An array that ends in `_start` has each item's first index in the arrays that follow it.
    """

    demand: FloatArray2DOut  # that falls due a lead time after the period
    total: FloatArray1DOut
    lead_time: IntArray1DOut
    level: IntArray1DOut
    machine: IntArray1DOut
    unit_cost: FloatArray2DOut  # with the lot's effect on all holding costs
    setup_cost: FloatArray2DOut
    shortage_cost: FloatArray1DOut  # per unit that is needed before any lot could arrive
    capacity: FloatArray2DOut
    overtime_cost: FloatArray2DOut
    has_carry_over: bool
    max_lead_time: int
    parent_start: IntArray1DOut
    parent: IntArray1DOut
    quantity: FloatArray1DOut
    usage_start: IntArray1DOut
    resource: IntArray1DOut
    unit_time: FloatArray2DOut
    setup_time: FloatArray2DOut


@kernel
def decode_periods(
    data: SchedulingData,
    decisions: IntArray2D,
    items: IntArray1D,
    earliest: int,
    latest: int,
    previous: FloatArray3DOut,
    schedule: FloatArray3DOut,
    residual: FloatArray1DOut,
) -> tuple[float, int]:
    """Decode `items` into `schedule`, from the period `latest` back to at least `earliest`.

    It stops where the earlier periods would equal those of the schedule `previous`. `decisions` has
    a column for each item and then for each machine. `residual` is scratch space.

    Returns:
        The increase in cost over `previous`, and the earliest period that was decoded.
    """
    periods, item_count = data.demand.shape
    increase = 0.0
    t = latest
    while True:
        for r in range(len(residual)):
            residual[r] = data.capacity[t, r]
        level_start = 0
        while level_start < len(items):
            level_end = level_start + 1
            level = data.level[items[level_start]]
            while level_end < len(items) and data.level[items[level_end]] == level:
                level_end += 1
            for is_full_pass in (True, False):
                for position in range(level_start, level_end):
                    i = items[position]
                    decision = decisions[t, i] if t else FULL
                    if (decision == FULL) != is_full_pass:
                        continue
                    tolerance = _RELATIVE_TOLERANCE * data.total[i]
                    required = schedule[t + 1, i, REQUIRED] + data.demand[t, i]
                    arrival = min(t + data.lead_time[i], periods)
                    for k in range(data.parent_start[i], data.parent_start[i + 1]):
                        required += data.quantity[k] * schedule[arrival, data.parent[k], LOT]
                    required = min(required, data.total[i])
                    pending = schedule[t + 1, i, PENDING] + required - schedule[t + 1, i, REQUIRED]

                    is_carried_on = schedule[t + 1, i, CARRIED] > 0
                    is_carried = (
                        data.has_carry_over
                        and t > 0
                        and not is_carried_on
                        and decisions[t, item_count + data.machine[i]] == i
                    )
                    is_open = decision != CLOSED or is_carried or is_carried_on
                    lot = pending if is_open else 0.0
                    usages = range(data.usage_start[i], data.usage_start[i + 1])
                    if is_open and not is_full_pass:
                        for k in usages:
                            available = residual[data.resource[k]]
                            available -= data.setup_time[t, k] * (not is_carried)
                            if data.unit_time[t, k] * lot > available:
                                lot = available / data.unit_time[t, k]
                    if lot <= tolerance:
                        lot = 0.0

                    is_set_up = is_carried_on or (lot > 0 and not is_carried)
                    cost = data.unit_cost[t, i] * lot + data.setup_cost[t, i] * is_set_up
                    if lot > 0 or is_set_up:
                        for k in usages:
                            r = data.resource[k]
                            load = data.unit_time[t, k] * lot + data.setup_time[t, k] * is_set_up
                            if load > residual[r]:
                                cost += data.overtime_cost[t, r] * (load - residual[r])
                            residual[r] = max(residual[r] - load, 0.0)
                    if t == 0 and data.total[i] - required > tolerance:
                        cost += data.shortage_cost[i] * (data.total[i] - required)

                    schedule[t, i, REQUIRED] = required
                    schedule[t, i, PENDING] = pending - lot
                    schedule[t, i, LOT] = lot
                    schedule[t, i, CARRIED] = is_carried and lot > 0
                    schedule[t, i, SET_UP] = is_set_up
                    schedule[t, i, COST] = cost
                    increase += cost - previous[t, i, COST]
                    if (
                        abs(required - previous[t, i, REQUIRED]) > tolerance
                        or abs(pending - lot - previous[t, i, PENDING]) > tolerance
                        or schedule[t, i, CARRIED] != previous[t, i, CARRIED]
                    ):
                        earliest = min(earliest, t - 1)
                    if abs(lot - previous[t, i, LOT]) > tolerance:
                        earliest = min(earliest, t - data.max_lead_time)
            level_start = level_end
        if t <= max(earliest, 0):
            return increase, t
        t -= 1
