"""A subproblem on a MIP solver: the model is built once, then changed in place."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
lazy from scipy.sparse import vstack

from harness.base.arrays import FloatArray, IntArray
from harness.mip.conditioning import Conditioning
from harness.mip.formulation import Cuts, Formulation
from harness.mip.loaded_model import LoadedModel
from harness.mip.model import Model
from harness.mip.solver import NumericalError, Options
from harness.mip.subproblem import AnyPlan, Deadline, NoDeadline, Solution, SolveResult
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.mip.verification import solve_verified, solve_with_rescaling

_RELAXATION_TIME_FRACTION = 0.5  # for preliminary solves of the LP relaxation


class MipSubproblem:
    """A `Subproblem` on a MIP solver, with the formulation's cuts. Close it after use.

    Args:
        formulation: The model, and its translation into plans.
        engine: A key of `SOLVERS`.
        options: The solver's own options, by their names in that solver.
    """

    def __init__(self, formulation: Formulation, engine: str, options: Options) -> None:
        self.formulation = formulation
        self.engine = engine
        self.groups = formulation.groups
        self.linked_items = formulation.linked_items
        self._model = formulation.model
        self._loaded = LoadedModel(self._model, engine, options)
        self._domain = self._loaded.create_relaxed_domain()
        self._original_lower = self._loaded.full_domain.lower
        self._original_upper = self._loaded.full_domain.upper
        self._needs_initial_scaling = self._loaded.objective.is_wide
        self._binding_cuts: list[Cuts] = []

    @property
    def model(self) -> Model:
        """The model with its current coefficients, and without cuts."""
        return self._loaded.model

    def enable_light_solves(self) -> None:
        """Apply `Solver.enable_light_solves`, unless the model is numerically difficult."""
        loaded, formulation = self._loaded, self.formulation
        if loaded.conditioning == Conditioning.GOOD and not loaded.objective.is_wide:
            loaded.solver.enable_light_solves(
                formulation.separate_window, formulation.max_branch_and_cut_nodes
            )

    def make_integer(self, variables: IntArray) -> None:
        """Make `variables` integer within their original bounds, which undoes `fix`."""
        self._restrict(variables, self._original_lower[variables], self._original_upper[variables])

    def fix(self, variables: IntArray, values: FloatArray) -> None:
        """Fix `variables` at `values`. A value outside its bounds makes the problem infeasible."""
        lower = np.maximum(values, self._original_lower[variables])
        upper = np.minimum(values, self._original_upper[variables])
        self._restrict(variables, lower, upper)

    def relax(self, variables: IntArray) -> None:
        """Make `variables` continuous within their original bounds."""
        self.make_integer(variables)
        self._domain.is_integer[variables] = False

    def _restrict(self, variables: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        """Make variables integer within the given bounds."""
        domain = self._domain
        relaxed = variables[~domain.is_integer[variables]]
        for row, column, value in self.formulation.get_tightened_coefficients(relaxed):
            self._loaded.set_coefficient(row, column, value)
        domain.lower[variables] = lower
        domain.upper[variables] = upper
        domain.is_integer[variables] = True

    def solve(
        self,
        deadline: Deadline,
        *,
        start: Solution | None = None,
        first_solution_deadline: Deadline | None = None,
    ) -> SolveResult:
        """Solve as `Subproblem.solve` specifies, adding cuts before the solve and after it."""
        domain = self._domain
        if (domain.lower > domain.upper).any():
            return SolveResult("infeasible")
        if self._needs_initial_scaling:  # the LP relaxation cheaply shows which costs matter
            solve_with_rescaling(
                self._loaded, domain.to_relaxed(), deadline.take_fraction(_RELAXATION_TIME_FRACTION)
            )
            self._needs_initial_scaling = False

        rounds = self.formulation.cut_rounds
        only_relaxations = not self.formulation.cuts_integer_solutions
        if rounds and (domain.is_free.any() or (only_relaxations and not domain.is_integer.any())):
            rounds = self._cut_relaxation(
                rounds,
                deadline.take_fraction(_RELAXATION_TIME_FRACTION),
                drop_slack=only_relaxations,
            )

        result = self._solve_once(deadline, start, first_solution_deadline)
        if only_relaxations:
            return result
        while rounds and result.termination_status == "optimal" and self._add_cuts(result.solution):
            rounds -= 1
            with_cuts = self._solve_once(deadline, start, None)
            if with_cuts.termination_status == "no_solution":
                return replace(
                    result,
                    termination_status="limit_reached",
                    is_unverified=with_cuts.is_unverified,
                )
            result = with_cuts
        return result

    def build_plan(self, solution: Solution) -> AnyPlan:
        return self.formulation.build_plan(
            solution.columns, self.to_original_objective(solution.objective)
        )

    def get_integer_values(self, plan: Any) -> FloatArray:
        return self.formulation.get_integer_values(plan)

    def to_original_objective(self, objective: float) -> float:
        return self._model.to_original_objective(objective)

    def create_solution(self, columns: FloatArray) -> Solution:
        """Return the solution with these columns, as for the `start` of a solve."""
        return self._loaded.create_solution(columns, self._domain.is_integer)

    def set_incumbent_callback(self, callback: Callable[[float], None]) -> None:
        """Register `callback`, which receives the cost of each new incumbent during a solve."""
        self._loaded.set_incumbent_callback(
            lambda objective: callback(self.to_original_objective(objective))
        )

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        """Replace one entry of the matrix, for all later solves."""
        self._loaded.set_coefficient(row, column, value)

    def build_model_with_cuts(self) -> Model:
        """Return the formulation's model, with the binding cuts as additional rows.

        `solve` records cuts only for a formulation that does not cut integer solutions.
        """
        if not self._binding_cuts:
            return self._model
        matrices, sides = zip(*self._binding_cuts, strict=True)
        upper = np.concatenate(sides)
        return self._model.copy_with_rows(vstack(matrices), np.full(len(upper), -np.inf), upper)

    def build_root_model(self) -> Model:
        """Return the formulation's model, with the cuts that bind in its LP relaxation."""
        self._cut_relaxation(self.formulation.cut_rounds, NoDeadline(), drop_slack=True)
        return self.build_model_with_cuts()

    def close(self) -> None:
        """Free the solver's copy of the model."""
        self._loaded.solver.close()

    def _solve_once(
        self, deadline: Deadline, start: Solution | None, first_solution_deadline: Deadline | None
    ) -> SolveResult:
        return solve_verified(self._loaded, self._domain, deadline, start, first_solution_deadline)

    def _cut_relaxation(self, rounds: float, deadline: Deadline, *, drop_slack: bool) -> float:
        """Add up to `rounds` rounds of cuts to the LP relaxation, and return the rounds left.

        Separating on the LP relaxation finds most cuts, at a fraction of the cost of MIP solves.
        """
        relaxation = self._domain.to_relaxed()
        added: list[Cuts] = []
        last_columns = np.empty(0)
        with suppress(NumericalError):  # the solve itself does not need more cuts
            while rounds:
                columns = self._loaded.optimize(relaxation, deadline).columns
                if columns is None:
                    break
                last_columns = columns
                cuts = self.formulation.separate(columns)
                if cuts is None:
                    break
                self._loaded.solver.add_rows(*cuts)
                added.append(cuts)
                rounds -= 1
        if added and drop_slack:
            self._drop_slack_cuts(added, last_columns)
        return rounds

    def _drop_slack_cuts(self, added: list[Cuts], columns: FloatArray) -> None:
        """Keep only those of the cuts just `added` that are tight or violated at `columns`."""
        binding = [upper - matrix @ columns <= FEASIBILITY_TOLERANCE for matrix, upper in added]
        self._loaded.solver.keep_last_rows(np.concatenate(binding))
        for (matrix, upper), binds in zip(added, binding, strict=True):
            self._binding_cuts.append((matrix[binds], upper[binds]))

    def _add_cuts(self, solution: Solution | None) -> bool:
        """Add the cuts that `solution` violates, and return whether there were any."""
        if solution is None:
            return False
        cuts = self.formulation.separate(solution.columns)
        if cuts is None:
            return False
        self._loaded.solver.add_rows(*cuts)
        return True
