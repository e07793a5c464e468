"""Dual ascent: L-BFGS on the smoothed Lagrangian dual function, at decreasing temperatures."""

import math
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.methods.lagrangian.dual_function import DualFunction
from harness.methods.lagrangian.dualized_rows import LagrangianFormulation
from harness.methods.lbfgs import iter_lbfgs
from harness.mip.clock import get_current_clock
from harness.mip.subproblem import Deadline
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.problems.lot_sizing.instance import Instance

# Tuned on generated instances. A temperature is a fraction of a typical item's cost per period.
_TEMPERATURES = (0.03, 0.01, 0.003, 0.001, 0.0003)
_ITERATIONS = 60  # of L-BFGS, between searches for violated rows
_ITERATIONS_AFTER_FIXING = 12
_MAX_ROUNDS = 8  # of such iterations per temperature
_LBFGS_MEMORY = 8
_MIN_DECREASE = 1e-5  # per iteration, in multiples of the temperature
_MIN_ROUND_GAIN = 0.02  # times the temperature and the item count, to justify another round
_MAX_SCALED_MULTIPLIER = 1e7  # the multipliers of an infeasible instance would diverge

_WORK_PER_EVALUATION = 1e-3
_WORK_PER_NONZERO = 3e-8  # of the dualised rows
_WORK_PER_ARC = 1e-8  # for each lot and each period


_FIXING_THRESHOLD = 0.99  # a setup with a higher probability is fixed to 1
_NEGLIGIBLE_PROBABILITY = 0.03
_FIXED_ROUTE_FRACTION = 0.3  # of the undecided routes, whose likeliest setup each step fixes


class _DeadlineError(Exception):
    """Interrupts L-BFGS within an iteration."""


class DualAscent:
    """Maximises the Lagrangian dual function. Rows are dualised only once they are violated.

    Attributes:
        formulation: The model whose rows are dualised.
        dual: The dual function.
        bound: The best lower bound on the optimum. It is valid whenever the ascent stops.
        columns: The expected primal solution at the current multipliers, or None before the first
            evaluation.
    """

    def __init__(self, instance: Instance) -> None:
        self.formulation = LagrangianFormulation(instance)
        self.dual = dual = DualFunction(self.formulation)
        self._items = instance.items
        rows = dual.rows
        self._multipliers = self._smoothest_multipliers = np.zeros(len(rows.rhs))
        self._is_dualized = np.zeros(len(rows.rhs), dtype=bool)
        self._row_norm = np.sqrt(rows.matrix.power(2) @ dual.magnitude**2)
        self._row_norm[self._row_norm == 0] = 1.0
        self.columns: FloatArray | None = None
        self._smooth_value = -math.inf
        self._work = _WORK_PER_EVALUATION + _WORK_PER_NONZERO * rows.matrix.nnz
        self._work += _WORK_PER_ARC * rows.lot.size * instance.periods

        initial_bound = dual.compute_bound(self._multipliers)
        # The bound is infinite if some net requirement cannot be met in time.
        self._is_feasible = math.isfinite(initial_bound)
        self.bound = max(initial_bound, 0.0) if self._is_feasible else 0.0  # no cost is negative
        costs = np.abs(rows.cost) * dual.magnitude
        typical = np.median(costs[costs > 0]) if costs.any() else 1.0
        self._cost_unit = max(self.bound / instance.size, float(typical))

    def improve_bound(self, deadline: Deadline, *, thorough: bool = True) -> float:
        """Optimise the multipliers at each temperature in turn, and return the best bound."""
        rounds = _MAX_ROUNDS if thorough else 1
        for index, temperature in enumerate(_TEMPERATURES if self._is_feasible else ()):
            stage_deadline = deadline.take_fraction(1 / (len(_TEMPERATURES) - index))
            with suppress(_DeadlineError):
                self._optimize_at_temperature(temperature, rounds, _ITERATIONS, stage_deadline)
            if not index:
                self._smoothest_multipliers = self._multipliers
            self.bound = max(self.bound, self.dual.compute_bound(self._multipliers))
        return self.bound

    def reset_multipliers(self) -> None:
        """Restore the multipliers of the highest temperature, where setups are least decided."""
        self._multipliers = self._smoothest_multipliers

    def reoptimize(self, deadline: Deadline) -> bool:
        """Re-optimise the multipliers after fixing setups. Return False on a timeout."""
        try:
            self._optimize_at_temperature(_TEMPERATURES[0], 1, _ITERATIONS_AFTER_FIXING, deadline)
        except _DeadlineError:
            return False
        return True

    def _optimize_at_temperature(
        self, relative_temperature: float, rounds: int, iterations: int, deadline: Deadline
    ) -> None:
        """Optimise the multipliers at one temperature. Raise `_DeadlineError` on a timeout."""
        temperature = relative_temperature * self._cost_unit
        self._smooth_value = -math.inf
        self._evaluate(self._multipliers, temperature, deadline)
        for _ in range(rounds):
            before = self._smooth_value
            has_new_rows = self._dualize_violated_rows()
            if not self._is_dualized.any():
                return
            self._run_lbfgs(temperature, iterations, deadline)
            gain = self._smooth_value - before
            if not has_new_rows and gain < _MIN_ROUND_GAIN * temperature * self._items:
                return

    def _dualize_violated_rows(self) -> bool:
        """Dualise the rows that the expected solution violates, and return whether any is new."""
        rows = self.dual.rows
        assert self.columns is not None
        violation = (rows.matrix @ self.columns - rows.rhs) / self._row_norm
        is_violated = (
            np.where(rows.min_multiplier < 0, np.abs(violation), violation) > FEASIBILITY_TOLERANCE
        )
        has_new_rows = bool((is_violated & ~self._is_dualized).any())
        self._is_dualized = is_violated | (self._multipliers != 0)
        return has_new_rows

    def _evaluate(
        self, multipliers: FloatArray, temperature: float, deadline: Deadline
    ) -> tuple[float, FloatArray]:
        """Return the smoothed value and the expected solution, and keep the best multipliers."""
        if not deadline.seconds_left:
            raise _DeadlineError
        get_current_clock().add_work(self._work)
        value, columns = self.dual(multipliers, temperature)
        if value > self._smooth_value or self.columns is None:
            self._smooth_value = value
            self._multipliers = multipliers
            self.columns = columns
        return value, columns

    def _run_lbfgs(self, temperature: float, iterations: int, deadline: Deadline) -> None:
        rows = self.dual.rows
        dualized = np.flatnonzero(self._is_dualized)
        matrix = rows.matrix[dualized]
        scale = temperature / self._row_norm[dualized]  # so that the curvature is about 1

        def evaluate_negated(scaled: FloatArray) -> tuple[float, FloatArray]:
            multipliers = np.zeros(len(rows.rhs))
            multipliers[dualized] = scaled * scale
            multipliers = multipliers.clip(rows.min_multiplier, rows.max_multiplier)
            value, columns = self._evaluate(multipliers, temperature, deadline)
            violation = matrix @ columns - rows.rhs[dualized]
            return -value / temperature, -violation * scale / temperature

        lower = np.maximum(rows.min_multiplier[dualized] / scale, -_MAX_SCALED_MULTIPLIER)
        upper = np.minimum(rows.max_multiplier[dualized] / scale, _MAX_SCALED_MULTIPLIER)
        values = iter_lbfgs(
            evaluate_negated, self._multipliers[dualized] / scale, lower, upper, _LBFGS_MEMORY
        )
        for before, after in pairwise(islice(values, iterations)):
            if before - after < _MIN_DECREASE:
                break


def run_lagrangian_dive(ascent: DualAscent, deadline: Deadline) -> BoolArray:
    """Fix setups by their probabilities, and return the setup states as routes x periods.

    Setups are fixed only to 1, so on a timeout the undecided ones are rounded up. Afterwards
    `ascent` no longer gives valid bounds.
    """
    y = ascent.formulation.y
    is_fixed = ascent.dual.is_fixed
    ascent.reset_multipliers()
    while True:
        has_time = ascent.reoptimize(deadline)
        assert ascent.columns is not None
        is_fixed[
            y[ascent.columns[y] > (_FIXING_THRESHOLD if has_time else _NEGLIGIBLE_PROBABILITY)]
        ] = True
        probability = np.where(is_fixed[y], 0.0, ascent.columns[y])
        likeliest = probability.max(axis=1)
        undecided_count = int((likeliest > _NEGLIGIBLE_PROBABILITY).sum())
        if not undecided_count:
            return is_fixed[y]
        routes = np.argsort(-likeliest, kind="stable")[
            : math.ceil(_FIXED_ROUTE_FRACTION * undecided_count)
        ]
        is_fixed[y[routes, probability[routes].argmax(axis=1)]] = True
