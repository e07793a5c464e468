"""Column generation: the optimal capacity duals, and a convex combination of item plans.

Any duals p >= 0 that do not exceed the overtime cost give the Lagrangian bound

    sum over the items of min over plans of (cost + p . load)  -  p . capacity,

so the bound is valid whenever the search stops. At convergence it equals the LP bound of the
facility-location formulation.
"""

import math
from itertools import islice, pairwise

import numpy as np

from harness.base.arrays import FloatArray
from harness.methods.column_generation.master import RestrictedMaster
from harness.methods.column_generation.pricing import ItemPlans, PricingData
from harness.methods.lbfgs import iter_lbfgs
from harness.mip.clock import get_current_clock
from harness.mip.subproblem import Deadline
from harness.mip.tolerances import (
    COST_TOLERANCE,
    LP_TOLERANCE,
    REDUCED_COST_TOLERANCE,
    ROW_SUM_ERROR,
    STRICT_INTEGRALITY_TOLERANCE,
)
from harness.problems.lot_sizing.data.quantities import compute_leftover_cost
from harness.problems.lot_sizing.instance import Instance

_MAX_INITIAL_COLUMNS = 8  # per item, in the restricted master
_MAX_COLUMNS_PER_ROUND = 25  # while fixing setups, when duals oscillate and most columns go unused
_ROUNDS_PER_FIXING = 4  # of pricing, while artificial overtime is used
_COST_UNITS = 100  # in a typical item's cost in a period

# The initial dual ascent only approximates the optimal duals. The master finds them exactly.
_ASCENT_TIME_FRACTION = 0.5
_ASCENT_ITERATIONS = 100
_ASCENT_MEMORY = 30
_WORK_PER_CELL = 1e-7  # of solving all pricing problems once
_MAX_ASCENT_DUAL = 1e4  # in dual units; the duals of an infeasible instance would diverge

# Box stabilisation: the duals are capped at the cost of artificial overtime.
_STEP_GROWTH = 1.5  # whenever artificial overtime is still used
_MAX_STEP = 1e12  # in dual units; beyond it, rounding error dominates the master
# While setups are fixed the cap is high, so that artificial overtime is a last resort.
_FIXING_BOX_FACTOR = 10
_MIN_FIXING_BOX = 300  # in dual units


class ColumnGeneration:
    """Solves the Dantzig-Wolfe master LP by stabilised column generation, on construction.

    The master may use artificial overtime, even where the instance allows none. Its cost bounds the
    duals. That cost starts low and rises while any is used, which keeps early duals from
    oscillating.

    Attributes:
        items: The instance's items.
        capacity: Resources x periods, for the capacitated resources.
        overtime_cost: In the same shape, infinite where overtime is forbidden.
        duals: The capacity duals with the best bound, in the same shape.
        dual_unit: The scale of each resource's duals, as resources x 1.
        offset: The holding cost of the initial stock, which every plan pays.
        bound: The Lagrangian bound of `duals`, including the offset. Infinite if infeasible.
        lp_solution: Each item's convex combination of plans, whose setups may be fractional.
    """

    def __init__(self, instance: Instance, deadline: Deadline) -> None:
        plant = instance.plant
        self.items = PricingData.from_instance(instance)
        self.capacity = plant.capacity[plant.limited]
        self.overtime_cost = plant.overtime_cost[plant.limited]
        self.offset = compute_leftover_cost(instance)
        self._fixed = np.full(self.items.demand.shape, np.nan)  # NaN where a setup is free

        # With zero duals, each item takes its uncapacitated optimum.
        self.bound = -math.inf
        self.duals = np.zeros_like(self.capacity)
        self.lp_solution, _, _ = self._solve_pricing(self.duals)

        # The units are a typical item's time in a period, and a hundredth of its cost there.
        loads = self.items.compute_loads(self.lp_solution)
        time_unit = loads.mean(axis=(0, 2))[:, None]
        time_unit[time_unit == 0] = 1.0
        typical_cost = (self.bound - self.offset) / self._fixed.size
        self._cost_unit = typical_cost / _COST_UNITS or 1.0
        self.dual_unit = self._cost_unit / time_unit
        self._master = RestrictedMaster(self.items, self.capacity, time_unit, self._cost_unit)

        capacity_binds = (loads.sum(axis=0) > self.capacity).any()
        if capacity_binds:
            self._run_dual_ascent(deadline.take_fraction(_ASCENT_TIME_FRACTION))
            self._max_duals = self.duals + self.dual_unit
            self._add_initial_columns()
            self._generate_columns(deadline)
            self.lp_solution = self._master.get_solution() or self.lp_solution

    @property
    def is_infeasible(self) -> bool:
        """Whether the duals prove the instance infeasible."""
        return self.bound == math.inf

    def fix_setups(self, deadline: Deadline) -> None:
        """Round and fix the setups period by period, re-optimising the later periods.

        Rounding up never makes earlier periods infeasible, so it is the fallback if rounding to the
        nearest integer needs more artificial overtime.
        """
        self._max_duals = _FIXING_BOX_FACTOR * self.duals + _MIN_FIXING_BOX * self.dual_unit
        max_artificial = 0.0
        for t in range(self.items.demand.shape[1]):
            setups = self.lp_solution.setups[:, t]
            self._fixed[:, t] = setups >= 0.5
            is_integral = (np.abs(setups - self._fixed[:, t]) <= STRICT_INTEGRALITY_TOLERANCE).all()
            if is_integral:
                continue

            if not self._try_fixing(max_artificial, deadline):
                self._fixed[:, t] = setups > STRICT_INTEGRALITY_TOLERANCE
                self._try_fixing(max_artificial, deadline)
            if not deadline.seconds_left:
                return
            self.lp_solution = self._master.get_solution() or self.lp_solution
            max_artificial = float(self._get_artificial_overtime().sum())

    def close(self) -> None:
        """Release the master's solver. The attributes remain valid."""
        self._master.close()

    def _solve_pricing(self, duals: FloatArray) -> tuple[ItemPlans, FloatArray, float]:
        """Solve all pricing problems at `duals`, and keep the duals if their bound is the best.

        Returns:
            Each item's optimal plan, its Lagrangian cost, and the bound.
        """
        get_current_clock().add_work(_WORK_PER_CELL * self.items.unit_time.size)
        plans = self.items.solve_pricing(duals, self._fixed)
        costs = self.items.compute_lagrangian_costs(plans, duals)
        capacity_value = (duals * self.capacity).sum()
        bound = float(costs.sum() - capacity_value * (1 + ROW_SUM_ERROR)) + self.offset

        # With fixed setups, the bound is not valid for the instance.
        nothing_fixed = np.isnan(self._fixed[0, 0])
        if bound > self.bound and nothing_fixed:
            self.bound = bound
            self.duals = duals
            self.lp_solution = plans
        return plans, costs, bound

    def _run_dual_ascent(self, deadline: Deadline) -> None:
        """Approximate the optimal duals by L-BFGS: with many items the bound is nearly smooth."""

        def evaluate_negated_bound(scaled: FloatArray) -> tuple[float, FloatArray]:
            """Return minus the bound in cost units, and its gradient, for duals in dual units."""
            duals = scaled.reshape(self.duals.shape) * self.dual_unit
            plans, _, bound = self._solve_pricing(duals)
            excess = self.items.compute_loads(plans).sum(axis=0) - self.capacity
            gradient = -(excess * self.dual_unit).ravel() / self._cost_unit
            return -bound / self._cost_unit, gradient

        upper = np.minimum(self.overtime_cost / self.dual_unit, _MAX_ASCENT_DUAL).ravel()
        zeros = np.zeros_like(upper)
        values = iter_lbfgs(evaluate_negated_bound, zeros, zeros, upper, _ASCENT_MEMORY)
        for before, after in pairwise(islice(values, _ASCENT_ITERATIONS)):
            if before - after <= COST_TOLERANCE * abs(after) or not deadline.seconds_left:
                break

    def _add_initial_columns(self) -> None:
        """Add the plans that are optimal at random perturbations of the best duals."""
        rng = np.random.default_rng(0)
        seen = [self.lp_solution.production]
        self._master.add(np.arange(len(self._fixed)), self.lp_solution)
        for _ in range(_MAX_INITIAL_COLUMNS):
            duals = self.duals + rng.normal(size=self.duals.shape) * self.dual_unit
            plans = self.items.solve_pricing(duals.clip(min=0), self._fixed)
            differs = [(plans.production != old).any(axis=1) for old in seen]
            new = np.flatnonzero(np.all(differs, axis=0))
            self._master.add(new, plans.select(new))
            seen.append(plans.production)

    def _run_pricing_round(self, deadline: Deadline, max_columns: int | None = None) -> int | None:
        """Solve the master, and add up to `max_columns` columns with negative reduced cost.

        Returns:
            The number of columns added, or None if the master could not be solved.
        """
        master = self._master
        if not master.solve(np.minimum(self._max_duals, self.overtime_cost), deadline):
            return None

        plans, costs, _ = self._solve_pricing(master.capacity_duals)
        reduced_costs = costs - master.item_duals
        candidates = np.argsort(reduced_costs, kind="stable")[:max_columns]
        improving = candidates[
            reduced_costs[candidates] < -REDUCED_COST_TOLERANCE * self._cost_unit
        ]
        new = master.filter_new(improving, plans.select(improving))
        master.add(new, plans.select(new))
        return len(new)

    def _get_artificial_overtime(self) -> FloatArray:
        """Return the master's overtime that is cheaper than real overtime, per capacity row."""
        overtime = self._master.overtime
        is_artificial = self._max_duals < self.overtime_cost
        return np.where((overtime > LP_TOLERANCE) & is_artificial, overtime, 0.0)

    def _generate_columns(self, deadline: Deadline) -> None:
        """Add columns and raise the duals' cap, until optimal without artificial overtime."""
        step = self.dual_unit.copy()
        while True:
            added_count = self._run_pricing_round(deadline)
            if added_count is None or (step >= _MAX_STEP * self.dual_unit).any():
                return

            is_resource_short = self._get_artificial_overtime().any(axis=1, keepdims=True)
            if is_resource_short.any() and self._has_farkas_certificate():
                self.bound = math.inf
            has_converged = not added_count and not is_resource_short.any()
            if self.is_infeasible or has_converged:
                return

            self._max_duals += step * is_resource_short
            step[is_resource_short] *= _STEP_GROWTH

    def _try_fixing(self, max_artificial: float, deadline: Deadline) -> bool:
        """Re-solve with the fixed setups, and return whether `max_artificial` suffices."""
        self._master.restrict_to(self._fixed)
        for _ in range(_ROUNDS_PER_FIXING):
            added_count = self._run_pricing_round(deadline, _MAX_COLUMNS_PER_ROUND)
            if self._get_artificial_overtime().sum() <= max_artificial + LP_TOLERANCE:
                return True
            if not added_count:
                break
        return False

    def _has_farkas_certificate(self) -> bool:
        """Return whether the master's duals prove the instance infeasible, by Farkas' lemma.

        They do if even the plans of minimum dual-weighted load exceed the dual-weighted capacity.
        Only capacities without overtime count.
        """
        items = self.items.drop_costs()
        duals = self._master.capacity_duals * np.isinf(self.overtime_cost)
        needed = items.compute_lagrangian_costs(
            items.solve_pricing(duals, self._fixed), duals
        ).sum()
        available = (duals * self.capacity).sum()
        return bool(needed > available * (1 + LP_TOLERANCE))
