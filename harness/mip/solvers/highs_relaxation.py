"""The LP relaxation of a MIP that is loaded in HiGHS, for many warm-started solves."""

import math
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.branch_and_cut import Relaxation, RelaxationError
from harness.mip.formulation import Cuts
from harness.mip.solver import Solver
from harness.mip.tolerances import FEASIBILITY_TOLERANCE

_STATUS = highspy.HighsModelStatus


class HighsRelaxation(Relaxation):
    """Changes a solver's model in place, until `close` restores it.

    Args:
        solver: The solver that holds the MIP.
        highs: Its highspy object.
        run: Solves its current model.
        is_integer: The mask of the MIP's integer columns.
        seconds: The time limit of all solves together.
    """

    def __init__(
        self,
        solver: Solver,
        highs: Any,
        run: Callable[[], None],
        is_integer: BoolArray,
        seconds: float,
    ) -> None:
        self._solver = solver
        self._highs = highs
        self._run = run
        self._end = time.monotonic() + seconds
        self._row_count = highs.getNumRow()
        self._cut_sides = np.empty(0)
        self._columns = np.flatnonzero(is_integer)
        all_columns = np.arange(len(is_integer), dtype=np.int32)
        _, _, self.cost, lower, upper, _ = highs.getCols(len(all_columns), all_columns)
        self.is_integer = is_integer.copy()
        self.lower = self._current_lower = lower[is_integer]
        self.upper = self._current_upper = upper[is_integer]
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # it counts all LP solves
        solver.set_integer(self._columns, integer=False)

    def solve(self, lower: FloatArray, upper: FloatArray, cutoff: float) -> float:
        if time.monotonic() >= self._end:  # HiGHS's limit omits the time between its solves
            raise RelaxationError
        self._set_bounds(lower, upper)
        self._highs.setOptionValue("objective_bound", cutoff)
        self._run()
        status = self._highs.getModelStatus()
        if status == _STATUS.kOptimal:
            return float(self._highs.getObjectiveValue())
        if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return math.inf
        raise RelaxationError

    def get_columns(self) -> FloatArray:
        return np.array(self._highs.getSolution().col_value)

    def get_reduced_costs(self) -> FloatArray:
        return np.array(self._highs.getSolution().col_dual)[self._columns]

    def add_cuts(self, cuts: Cuts) -> None:
        matrix, upper = cuts
        self._solver.add_rows(matrix, upper)
        self._cut_sides = np.concatenate((self._cut_sides, upper))

    def remove_slack_cuts(self) -> None:
        activity = self._highs.getSolution().row_value[self._row_count :]
        self._keep_cuts(self._cut_sides - activity <= FEASIBILITY_TOLERANCE)

    def close(self) -> None:
        """Restore the MIP's rows, bounds and integrality."""
        self._keep_cuts(np.zeros(len(self._cut_sides), dtype=bool))
        self._set_bounds(self.lower, self.upper)
        self._solver.set_integer(self._columns, integer=True)
        self._highs.setOptionValue("objective_bound", math.inf)

    def _keep_cuts(self, mask: BoolArray) -> None:
        self._solver.keep_last_rows(mask)
        self._cut_sides = self._cut_sides[mask]

    def _set_bounds(self, lower: FloatArray, upper: FloatArray) -> None:
        (changed,) = ((lower != self._current_lower) | (upper != self._current_upper)).nonzero()
        self._solver.set_bounds(self._columns[changed], lower[changed], upper[changed])
        self._current_lower = lower
        self._current_upper = upper
