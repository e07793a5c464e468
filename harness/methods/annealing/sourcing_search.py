"""Simulated annealing for a user model whose items are networks of lots, stocks and transfers."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from harness.base.arrays import FloatArray, IntArray
from harness.methods.annealing.cooling import iter_temperatures
from harness.methods.annealing.sourcing_kernels import move_sources
from harness.mip.subproblem import Deadline
from harness.problems.user_model.structure.sourcing import ALWAYS_OPEN, Sourcing

# Tuned on generated models, and on the files in docs/performance.md.
_MAX_PASSES = 20_000
_PASSES_PER_SOURCE = 10
_MOVES_PER_ITEM = 30  # in each pass
_INITIAL_TEMPERATURE = 0.2  # relative to a typical setup cost
_REPAIR_TEMPERATURE = 0.01
_INITIAL_WEIGHT = 0.3  # of the penalty, in typical setup costs per overload of one typical lot
_FINAL_WEIGHT = 2.0
_MARGIN = 0.05  # capacity to leave unused, in typical lots
_MAX_WEIGHT_FOR_STEP = 3.0  # beyond it, the multipliers' steps grow no further
_REPAIR_WEIGHT_GROWTH = 1.03  # per pass after the annealing, until the loads are feasible
_MAX_REPAIR_PASSES = 400
_MULTIPLIER_STEP = 0.15  # a fraction of the step of the method of multipliers
_WORK_PER_MOVE = 3e-8  # for each of an item's sources and demands


class SourcingSearch:
    """Anneals the setups, and updates the capacities' Lagrange multipliers after each pass."""

    def __init__(self, sourcing: Sourcing, rng: np.random.Generator) -> None:
        self._sourcing = sourcing
        self._rng = rng
        order = np.argsort(np.isfinite(sourcing.unit_cost).sum(axis=1), axis=1, kind="stable")
        self._demand = np.take_along_axis(sourcing.demand, order, axis=1)
        unit_cost = np.take_along_axis(sourcing.unit_cost.swapaxes(1, 2), order[:, :, None], axis=1)
        self._unit_cost = np.ascontiguousarray(unit_cost)
        self._nearest = _find_nearest_sources(sourcing)
        self._has_setup = sourcing.setup != ALWAYS_OPEN
        load_pattern = (sourcing.unit_load + sourcing.setup_load).sorted_indices()
        source, capacity = load_pattern.tocoo().coords
        self._loads = (
            load_pattern.indptr.astype(np.int64),
            capacity.astype(np.int64),
            _get_entries(sourcing.unit_load, source, capacity),
            _get_entries(sourcing.setup_load, source, capacity),
        )

        self._is_open = sourcing.unit_cost.min(axis=2) < np.inf
        self._amount = np.zeros(self._is_open.shape)
        self._item_cost = np.full(len(self._amount), np.inf)
        self._load = self._is_open.ravel() @ sourcing.setup_load
        self._multipliers = np.zeros(len(self._load))
        costs = sourcing.setup_cost[sourcing.setup_cost > 0]
        self._typical_setup = float(np.median(costs)) if len(costs) else 1.0

    def anneal(self, deadline: Deadline) -> IntArray:
        """Anneal from the current solution, and return the column indices of the final setups.

        Repairing overloads may continue until `deadline.first_solution_deadline`.
        """
        items, sources, demands = self._sourcing.unit_cost.shape
        work = _WORK_PER_MOVE * _MOVES_PER_ITEM * items * (sources + demands)
        passes = min(_PASSES_PER_SOURCE * items * sources, _MAX_PASSES)
        for relative_temperature in iter_temperatures(deadline, passes, work):
            self._run_pass(
                _FINAL_WEIGHT - relative_temperature * (_FINAL_WEIGHT - _INITIAL_WEIGHT),
                relative_temperature * _INITIAL_TEMPERATURE,
            )

        relative_weight = _FINAL_WEIGHT
        for _ in iter_temperatures(deadline.first_solution_deadline, _MAX_REPAIR_PASSES, work):
            if (self._load <= self._sourcing.capacity).all():
                break
            relative_weight *= _REPAIR_WEIGHT_GROWTH
            self._run_pass(relative_weight, _REPAIR_TEMPERATURE)
        columns: IntArray = self._sourcing.setup[self._is_open & self._has_setup]
        return columns

    def _compute_typical_lot(self) -> FloatArray:
        """Return the load of an average lot on each capacity."""
        sourcing = self._sourcing
        mean_lot = sourcing.demand.sum(axis=1) / self._is_open.sum(axis=1).clip(min=1)
        lot_loads = np.repeat(mean_lot, self._is_open.shape[1]) @ sourcing.unit_load
        loads = lot_loads + sourcing.setup_load.sum(axis=0)
        source_counts = np.bincount(self._loads[1], minlength=len(loads))
        return np.where(loads > 0, loads / source_counts.clip(min=1), 1.0)

    def _run_pass(self, relative_weight: float, relative_temperature: float) -> None:
        """Move each item's setups, then update the multipliers. Arguments are in typical setups."""
        sourcing = self._sourcing
        lot = self._compute_typical_lot()
        penalty_weight = relative_weight * self._typical_setup / lot**2
        capacity = sourcing.capacity - _MARGIN * lot
        move_sources(
            self._demand,
            self._unit_cost,
            sourcing.setup_cost,
            self._has_setup,
            self._nearest,
            *self._loads,
            capacity - self._multipliers / penalty_weight,
            penalty_weight,
            relative_temperature * self._typical_setup,
            _MOVES_PER_ITEM,
            int(self._rng.integers(2**31)),
            self._is_open,
            self._amount,
            self._item_cost,
            self._load,
        )
        step = (
            _MULTIPLIER_STEP
            * min(_MAX_WEIGHT_FOR_STEP / relative_weight, 1)
            * penalty_weight
            * (self._load - capacity)
        )
        self._multipliers = (self._multipliers + step).clip(min=0)


def _get_entries(matrix: csr_array, row: IntArray, column: IntArray) -> FloatArray:
    return np.asarray(matrix[row, column], dtype=np.float64) if len(row) else np.zeros(0)


def _find_nearest_sources(sourcing: Sourcing) -> IntArray:
    """Return, for each source, the item's other sources by increasing difference in costs."""
    nearest = []
    for unit_cost in sourcing.unit_cost:
        is_reachable = np.isfinite(unit_cost)
        carrying = unit_cost - unit_cost.min(axis=1, keepdims=True, initial=1e300)
        max_cost = carrying[is_reachable].max(initial=0.0)
        profile = np.where(is_reachable, carrying, max_cost)
        difference = cdist(profile, profile, "cityblock")
        nearest.append(np.roll(np.argsort(difference, axis=1, kind="stable"), -1, axis=1))
    return np.ascontiguousarray(np.concatenate(nearest))
