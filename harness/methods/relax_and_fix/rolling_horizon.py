"""Rolling horizons: models truncated after the window, and frozen production quantities."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.base.errors import join_names
from harness.methods.relax_and_fix.sets import Sets
from harness.mip.formulation import Formulation
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solver import UnboundedError
from harness.mip.subproblem import EVERY_GROUP, AnyPlan, Deadline, Solution, SolveResult
from harness.problems.problem import ModelChoice, Problem


class RollingHorizon:
    """A `Subproblem` that builds a separate model for each forward window. Close it after use.

    Variables are indexed as in the full model. Those beyond the truncated horizon are 0.

    Args:
        problem: The problem over its full horizon.
        choice: The formulation settings of each window's model.
        load_formulation: Loads a formulation into the solver.
        look_ahead: The number of periods modelled after the window, or None for all.
        freezes_lots: Whether the lots before the window are fixed at their previous values.
    """

    def __init__(
        self,
        problem: Problem,
        choice: ModelChoice,
        load_formulation: Callable[[Formulation], closing[MipSubproblem]],
        look_ahead: int | None,
        freezes_lots: bool,
    ) -> None:
        self._problem = problem
        self._choice = choice
        self._load_formulation = load_formulation
        self._look_ahead = problem.periods if look_ahead is None else look_ahead
        self._freezes_lots = freezes_lots

        self._full_formulation = problem.build_formulation(choice)
        self.groups = self._full_formulation.groups
        self.linked_items = self._full_formulation.linked_items
        self._period = self.groups["period"]
        self._is_integer = np.zeros(len(self._period), dtype=bool)
        self._fixed_at = np.full(len(self._period), np.nan)

        self._open_model = ExitStack()
        self._inner: MipSubproblem | None = None
        self._end = 0
        self._lots: FloatArray = np.empty(0)  # of the last solution
        self._period_of_lot: IntArray = np.arange(0)
        self._previous: Solution | None = None

    def move_to(self, sets: Sets, previous: Solution | None) -> None:
        """Build the model for a window. `previous` is the solution of the preceding window."""
        if (
            self._freezes_lots and previous is not self._previous
        ):  # it is the same while backtracking
            assert self._inner is not None
            assert previous is not None
            matrix, self._period_of_lot = self._inner.formulation.build_quantities()
            self._lots = matrix @ previous.columns
            self._previous = previous

        periods = self._period[sets.optimized]
        periods = periods[periods != EVERY_GROUP]
        self._load_model(first=int(periods.min()), end=int(periods.max()) + 1 + self._look_ahead)

    def _load_model(self, first: int, end: int) -> None:
        """Load the model of the periods before `end`, with any frozen lots before `first`."""
        problem = self._problem
        self._end = min(end, problem.periods)
        if self._is_full_horizon:
            formulation = self._full_formulation
        else:
            formulation = problem.truncate(end).build_formulation(self._choice)
        if self._freezes_lots:
            frozen = self._lots[self._period_of_lot < first]
            formulation = _freeze_lots(formulation, first, frozen)

        self._open_model.close()
        self._inner = self._open_model.enter_context(self._load_formulation(formulation))
        self._active_variables = np.flatnonzero(self._period < end)
        assert np.array_equal(formulation.groups["period"], self._period[self._active_variables])

    @property
    def _is_full_horizon(self) -> bool:
        return self._end == self._problem.periods

    def make_integer(self, variables: IntArray) -> None:
        self._is_integer[variables] = True
        self._fixed_at[variables] = np.nan

    def fix(self, variables: IntArray, values: FloatArray) -> None:
        self._is_integer[variables] = True
        self._fixed_at[variables] = values

    def solve(
        self,
        deadline: Deadline,
        *,
        start: Solution | None = None,
        first_solution_deadline: Deadline | None = None,
    ) -> SolveResult:
        inner = self._inner
        assert inner is not None
        fixed_at = self._fixed_at[self._active_variables]
        is_fixed = ~np.isnan(fixed_at)
        inner.make_integer(np.flatnonzero(self._is_integer[self._active_variables] & ~is_fixed))
        inner.fix(np.flatnonzero(is_fixed), fixed_at[is_fixed])
        try:
            result = inner.solve(deadline, first_solution_deadline=first_solution_deadline)
        except UnboundedError:
            rows = [] if self._is_full_horizon else self._problem.find_bounding_rows(self._end)
            if not rows:
                raise
            raise UnboundedError(
                f"look_ahead {self._look_ahead} makes a window unbounded: its model ends with "
                f"stage {self._end}, and so lacks the row(s) {join_names(rows)}, which also "
                "contain later variables. Raise look_ahead, or bound the earlier variables there."
            ) from None

        if (
            result.termination_status == "infeasible"
            and not is_fixed.any()
            and not self._is_full_horizon
        ):
            self._load_model(0, self._problem.periods)  # only the full model proves infeasibility
            return self.solve(deadline, first_solution_deadline=first_solution_deadline)
        if result.solution is None:
            return result
        values = np.zeros(len(self._period))
        values[self._active_variables] = result.solution.values
        integral = result.solution.integral and self._is_full_horizon
        return replace(result, solution=replace(result.solution, values=values, integral=integral))

    def build_plan(self, solution: Solution) -> AnyPlan:
        return self._full_formulation.build_plan(
            solution.columns, self.to_original_objective(solution.objective)
        )

    def get_integer_values(self, plan: Any) -> FloatArray:
        return self._full_formulation.get_integer_values(plan)

    def to_original_objective(self, objective: float) -> float:
        assert self._inner is not None
        return self._inner.to_original_objective(objective)

    def close(self) -> None:
        """Free the solver's copy of the last model."""
        self._open_model.close()


def _freeze_lots(formulation: Formulation, first: int, lots: FloatArray) -> Formulation:
    """Return the formulation with rows that fix the lots before period `first` at `lots`."""
    matrix, period = formulation.build_quantities()
    rows = matrix[np.flatnonzero(period < first)]
    if not rows.nnz:
        return formulation
    largest = abs(rows).max(axis=1).toarray().ravel()
    unit = np.where(largest > 0, largest, 1.0)  # so that the rows are in the columns' own units

    frozen = copy(formulation)
    scaled = rows.multiply(1 / unit[:, None]).tocsr()
    frozen.model = formulation.model.copy_with_rows(scaled, lots / unit, lots / unit)
    return frozen
