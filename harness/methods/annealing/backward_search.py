"""Simulated annealing over the setups of a multi-level or tightly capacitated instance.

Backward scheduling turns setups into lots in microseconds, where an LP takes milliseconds. Its lots
need not be optimal under tight capacities, so an LP must still size those of the result.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from harness.base.arrays import FloatArray
from harness.methods.annealing import backward_kernels as kernels
from harness.methods.annealing.backward_kernels import SchedulingData
from harness.methods.annealing.backward_moves import Dependencies, move_setups
from harness.methods.annealing.backward_schedule import (
    BackwardScheduler,
    supports_backward_scheduling,
    to_kernel_type,
)
from harness.methods.annealing.cooling import iter_temperatures
from harness.mip.subproblem import Deadline
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import allows_shortage
from harness.problems.lot_sizing.instance import Instance

_MAX_ITEMS = 1_000  # the items' dependencies take quadratic time and memory

# Tuned on generated instances, and on a few public multi-level and tight ones.
_ROUNDS_PER_CELL = 2  # at most; a cell is an item in a period
# A round decodes this many cells, within a range of multiples of the instance's own.
_CELLS_PER_ROUND = 30_000
_MIN_PASSES_PER_ROUND = 10
_MAX_PASSES_PER_ROUND = 100
_WORK_PER_CELL = 1e-7
# Temperatures are in mean setup costs.
_INITIAL_TEMPERATURE = 0.3
_WARM_START_TEMPERATURE = 0.03
_FINAL_TEMPERATURE = 0.01
# A penalty is in mean setup costs per overload of one item's mean work in a period.
_INITIAL_PENALTY = 30.0
_MIN_PENALTY = 0.1
_MAX_PENALTY = 1e6
_PENALTY_STEP = 1.02
_NEGLIGIBLE_COST = 1e-3  # in mean setup costs


def supports_setup_annealing(instance: Instance) -> bool:
    """Return whether the instance is within the item limit, and its plans need no shortages."""
    is_small = instance.items <= _MAX_ITEMS
    return is_small and supports_backward_scheduling(instance) and not allows_shortage(instance)


def anneal_setups(
    instance: Instance, start: Plan | None, deadline: Deadline, rng: np.random.Generator
) -> Plan:
    """Return the best plan that the annealing visits. It has no cost, and may be infeasible.

    Overload is penalised, at most at the cost of overtime. The penalty rises after each round that
    ends overloaded, and falls after any other. Without a `start`, every setup is open at first.
    """
    scheduler = BackwardScheduler(instance)
    dependencies = _find_dependencies(instance, scheduler)
    setup_cost = float(scheduler.data.setup_cost.mean()) or 1.0
    strict_data = _apply_penalty(scheduler.data, _MAX_PENALTY, setup_cost)
    decisions = scheduler.create_decisions(start)
    best_decisions = decisions.copy()
    best_cost = _compute_cost(scheduler.decode(decisions, strict_data))

    initial_temperature = _INITIAL_TEMPERATURE if start is None else _WARM_START_TEMPERATURE
    passes = np.clip(_CELLS_PER_ROUND / instance.size, _MIN_PASSES_PER_ROUND, _MAX_PASSES_PER_ROUND)
    cells_per_round = int(passes * instance.size)
    penalty = _INITIAL_PENALTY
    for fraction_left in iter_temperatures(
        deadline, _ROUNDS_PER_CELL * instance.size, _WORK_PER_CELL * cells_per_round
    ):
        cooling = (_FINAL_TEMPERATURE / initial_temperature) ** (1 - fraction_left)
        data = _apply_penalty(scheduler.data, penalty, setup_cost)
        schedule = scheduler.decode(decisions, data)
        move_setups(
            data,
            dependencies,
            decisions,
            schedule,
            initial_temperature * cooling * setup_cost,
            cells_per_round,
            int(rng.integers(2**31)),
        )

        cost = _compute_cost(scheduler.decode(decisions, strict_data))
        if cost < best_cost:
            best_decisions = decisions.copy()
            best_cost = cost
        if cost > _compute_cost(schedule) + _NEGLIGIBLE_COST * setup_cost:
            penalty = min(penalty * _PENALTY_STEP, _MAX_PENALTY)
        else:
            penalty = max(penalty / _PENALTY_STEP, _MIN_PENALTY)
    return scheduler.build_plan(best_decisions)


def _compute_cost(schedule: FloatArray) -> float:
    return float(schedule[..., kernels.COST].sum())


def _apply_penalty(data: SchedulingData, penalty: float, setup_cost: float) -> SchedulingData:
    """Return `data` with finite costs: `penalty` for overload, and the maximum for a shortage."""
    periods, resource_count = data.capacity.shape
    mean_lot = data.total / periods
    usage_lot = np.repeat(mean_lot, np.diff(data.usage_start))
    work = data.unit_time.mean(axis=0) * usage_lot + data.setup_time.mean(axis=0)
    usage_counts = np.bincount(data.resource, minlength=resource_count)
    mean_work = np.bincount(data.resource, work, resource_count) / usage_counts.clip(min=1)
    overload_cost = penalty * setup_cost / np.where(mean_work > 0, mean_work, 1.0)
    return data._replace(
        overtime_cost=np.minimum(data.overtime_cost, overload_cost),
        shortage_cost=_MAX_PENALTY * setup_cost / np.where(mean_lot > 0, mean_lot, 1.0),
    )


def _find_dependencies(instance: Instance, scheduler: BackwardScheduler) -> Dependencies:
    plant = instance.plant
    data = scheduler.data
    is_shared = np.isfinite(plant.capacity[:, 0])
    is_shared[: plant.machines] |= data.has_carry_over
    uses = csr_array(plant.uses[is_shared].T[scheduler.order])
    competitors = csr_array(uses @ uses.T)
    parents = csr_array((data.quantity, data.parent, data.parent_start), competitors.shape)
    affected = csr_array(np.isfinite(shortest_path(competitors + parents.T, unweighted=True)))
    arrays = affected.indptr, affected.indices, competitors.indptr, competitors.indices
    return Dependencies(*map(to_kernel_type, arrays))
