"""Machine assignment and sequencing by ruin and recreate: remove a few items, and reinsert them."""

import math
from itertools import chain

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray
from harness.methods.annealing.cooling import iter_temperatures
from harness.methods.annealing.reinsertion_kernels import compute_cost_and_load, reinsert_items
from harness.mip.subproblem import Deadline
from harness.problems.lot_sizing.data.plan import Plan, build_machine_plan
from harness.problems.lot_sizing.data.quantities import (
    compute_holding_cost_to_end,
    compute_net_demand,
)
from harness.problems.lot_sizing.feature import ALL_PROPERTIES
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.support import NETTED_KEYS, Support

# Overtime, shortages and carry-over without changeovers are simply not used.
_SUPPORT = Support(
    relies_on=ALL_PROPERTIES,
    handles=NETTED_KEYS
    | {"capacity", "overtime_cost", "machines", "carry_over", "changeover_time", "changeover_cost"}
    | {"backlog_cost", "final_backlog", "lost_sales_cost"},
    accepts_extra_rows=False,
)
_MAX_LOTS = 300_000  # items x machines x periods; the time of a pass is quadratic in it

# Tuned on generated instances.
_PASSES_PER_ITEM = 40
_INITIAL_TEMPERATURE = 0.15  # relative to a typical setup cost, with changeovers
_INITIAL_TEMPERATURE_WITHOUT_CHANGEOVERS = 0.01
_INITIAL_PENALTY = 10.0  # in typical setup costs, per overload of one item's work in one period
_PENALTY_STEP = 1.2
_PENALTY_RANGE = 1e3  # the maximum factor above or below the initial penalty
_WORK_PER_LOT = 1e-7  # of a pass, for each item x machine x period
_WORK_PER_PAIR = 2e-8  # and for each item and each lot in the plan


def supports_reinsertion(instance: Instance) -> bool:
    """Return whether the instance has machines or sequences to choose, and is supported."""
    machines = instance.plant.machines
    has_choice = machines > 1 or has_changeovers(instance)
    is_small = (
        machines * instance.size <= _MAX_LOTS and instance.periods <= limits.MAX_LAGRANGIAN_PERIODS
    )
    return has_choice and is_small and not _SUPPORT.find_unsupported(instance.features)


def plan_by_reinsertion(
    instance: Instance, deadline: Deadline, rng: np.random.Generator
) -> Plan | None:
    """Return the best feasible plan that the annealing visits, or None if there is none."""
    state = _AnnealingState(instance)
    initial_temperature = (
        _INITIAL_TEMPERATURE
        if has_changeovers(instance)
        else _INITIAL_TEMPERATURE_WITHOUT_CHANGEOVERS
    )
    penalty = initial_penalty = _INITIAL_PENALTY * state.typical_setup / state.typical_work
    state.run_pass(penalty, 0.0, rng)
    work = _WORK_PER_LOT * state.lots.size + _WORK_PER_PAIR * instance.items * state.count.sum()
    best = None
    best_cost = math.inf

    for relative_temperature in iter_temperatures(
        deadline, _PASSES_PER_ITEM * instance.items, work
    ):
        state.run_pass(
            penalty, relative_temperature * initial_temperature * state.typical_setup, rng
        )
        cost, is_feasible = state.evaluate()
        if is_feasible and cost < best_cost:
            best_cost = cost
            best = (state.lots.copy(), state.order.copy(), state.count.copy())
        penalty *= 1 / _PENALTY_STEP if is_feasible else _PENALTY_STEP
        penalty = min(
            max(penalty, initial_penalty / _PENALTY_RANGE), initial_penalty * _PENALTY_RANGE
        )

    if best is None:
        return None
    state.lots, state.order, state.count = best
    return state.build_plan()


class _AnnealingState:
    """An instance and a plan, as the arrays of `reinsertion_kernels.py`."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        plant = instance.plant
        machines = plant.machines
        is_eligible = plant.uses[:machines, :, None]

        def arrange_by_item(by_machine: FloatArray, default: float = 0.0) -> FloatArray:
            values = np.where(is_eligible, by_machine[:machines], default)
            return np.ascontiguousarray(values.swapaxes(0, 1))

        unit_cost = arrange_by_item(
            plant.unit_cost + compute_holding_cost_to_end(instance.holding_cost), np.inf
        )
        unit_time = arrange_by_item(plant.unit_time)
        setup_cost = arrange_by_item(plant.setup_cost)
        changeover_time = changeover_cost = np.zeros((0, 0, 0))
        if has_changeovers(instance):
            changeover_time, changeover_cost = map(np.nan_to_num, plant.changeovers)
        setup_time = arrange_by_item(plant.setup_time)
        changeovers = (np.ascontiguousarray(changeover_cost), np.ascontiguousarray(changeover_time))
        self._coefficients = (unit_cost, unit_time, setup_cost, setup_time, *changeovers)
        self._demand = np.ascontiguousarray(compute_net_demand(instance))
        self._capacity = np.ascontiguousarray(plant.capacity[:machines])

        self.typical_setup = _compute_positive_median(setup_cost) + _compute_positive_median(
            changeover_cost
        ) or _compute_positive_median(unit_cost)
        self.typical_work = _compute_positive_median(unit_time * self._demand[:, None]) or 1.0
        self.lots = np.zeros(unit_cost.shape)
        self.order = np.zeros((machines, instance.periods, instance.items), dtype=np.int64)
        self.count = np.zeros((machines, instance.periods), dtype=np.int64)

    def run_pass(self, penalty: float, temperature: float, rng: np.random.Generator) -> None:
        """Make a move for each item."""
        settings = (penalty, temperature, int(rng.integers(2**31)), not self.count.any())
        plan = (self.lots, self.order, self.count)
        reinsert_items(self._demand, self._capacity, *self._coefficients, *settings, *plan)

    def evaluate(self) -> tuple[float, bool]:
        """Return the cost, up to a constant, and whether all loads are within capacity."""
        load = np.empty(self._capacity.shape)
        cost = compute_cost_and_load(*self._coefficients, self.lots, self.order, self.count, load)
        return cost, bool((load <= self._capacity).all())

    def build_plan(self) -> Plan:
        """Return the current plan, without a cost."""
        production = self.lots.swapaxes(0, 1).copy()
        sequences = None
        if has_changeovers(self._instance):
            sequences = [self._build_sequences(machine) for machine in range(len(production))]
        return build_machine_plan(production, sequences)

    def _build_sequences(self, machine: int) -> list[list[int]]:
        """Return each period's initial setup state, followed by the items it changes over to."""
        rows = zip(self.order[machine], self.count[machine], strict=True)
        items_by_period = [order[:count].tolist() for order, count in rows]
        any_item = int(self._instance.plant.uses[machine].argmax())
        set_up_for = next(chain(*items_by_period), any_item)
        sequences = []
        for items in items_by_period:
            sequences.append(items if items[:1] == [set_up_for] else [set_up_for, *items])
            set_up_for = sequences[-1][-1]
        return sequences


def _compute_positive_median(values: FloatArray) -> float:
    """Return the median of the values that are positive and finite, or 0 if there are none."""
    values = values[(values > 0) & (values < np.inf)]
    return float(np.median(values)) if len(values) else 0.0
