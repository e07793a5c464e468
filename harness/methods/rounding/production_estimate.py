"""The iterative production estimate of Pochet and Van Vyve (2004).

An estimate of the lot size replaces M in x <= M y. Wherever y is fractional in the LP relaxation,
the estimate moves toward x, which drives y to 1 or to 0.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from harness.base.arrays import FloatArray, IntArray
from harness.base.errors import InputError
from harness.base.validation import Positive
from harness.methods.engines import SelectSolver
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import MipMethod
from harness.methods.outcome import Outcome, build_failure_outcome
from harness.methods.rounding.lp_rounding import build_dive_outcome, dive, round_largest_up
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.model import Model
from harness.mip.subproblem import Deadline, Solution
from harness.mip.tolerances import ZERO_TOLERANCE
from harness.problems.problem import ModelChoice, Problem, Traits

# A y this close to 1 counts as 1, since the estimates converge only in the limit.
_NEAR_ONE_MARGIN = 1e-4
_MIN_ESTIMATE_FRACTION = 1e-5  # of M; smaller estimates cause numerical problems
_MAX_ITERATIONS = 1000  # in case the estimates do not converge
_ESTIMATION_TIME_FRACTION = 0.8  # the rest is for the final dive
_MINUS_INFINITY = -1e20  # solvers treat a row bound below this as infinite


class _LinkingRows(NamedTuple):
    """The rows sum(x) - M y <= 0 of a model, each with the column of its binary y, and its M."""

    rows: IntArray
    setups: IntArray
    big_m: FloatArray


class ProductionEstimate(MipMethod):
    """The `production-estimate` method.

    Attributes:
        smoothing: The step size, from 0 to 1, by which an estimate moves toward the LP lot size.
    """

    version = 2

    smoothing: Annotated[Positive, Field(le=1)] = 0.5

    def _choose_model(self, traits: Traits, engine: str) -> ModelChoice:
        return traits.choose_smallest(self.model_choice)._replace(big_m=self.big_m)

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        if self.formulation in ("facility-location", "shortest-path"):
            message = f"{self.name} needs rows x <= M y, which {self.formulation} lacks"
            raise InputError(f"{message}. Use aggregated.", "formulation")
        return super().resolve_defaults(traits, select_solver)

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        formulation = problem.build_formulation(self.model_choice)
        deadline = deadline.first_solution_deadline  # there is no plan until the very end

        with self.load_formulation(formulation) as subproblem:
            result = subproblem.solve(deadline)
            if result.solution is None:
                return build_failure_outcome(
                    result, nothing_fixed=True, subproblem_name="relaxation 1", iterations=1
                )
            solution, iterations = self._iterate_estimates(
                subproblem,
                formulation.model,
                result.solution,
                deadline.take_fraction(_ESTIMATION_TIME_FRACTION),
            )

        # Solve the model with its true M: fix the integral setups, and round the others.
        with self.load_formulation(formulation) as subproblem:
            fractions = solution.values % 1
            integral = np.flatnonzero(
                (fractions <= ZERO_TOLERANCE) | (fractions >= 1 - _NEAR_ONE_MARGIN)
            )
            subproblem.fix(integral, solution.values[integral].round())
            result, relaxation_count = dive(subproblem, deadline, round_largest_up)
            return build_dive_outcome(subproblem, result, iterations + relaxation_count)

    def _iterate_estimates(
        self, subproblem: MipSubproblem, model: Model, solution: Solution, deadline: Deadline
    ) -> tuple[Solution, int]:
        """Update the estimates and re-solve, while some y is fractional.

            estimate <- estimate + smoothing (x - estimate)

        Returns:
            The last solution, and the number of LP relaxations, including that of `solution`.
        """
        rows, setups, big_m = _find_linking_rows(model)
        linking_matrix = model.matrix[rows]
        estimates = big_m.copy()
        min_estimates = _MIN_ESTIMATE_FRACTION * big_m

        iterations = 1
        while iterations < _MAX_ITERATIONS:
            y = solution.columns[setups]
            is_fractional = (y > ZERO_TOLERANCE) & (y < 1 - _NEAR_ONE_MARGIN)
            moving = np.flatnonzero(is_fractional & (estimates > min_estimates))
            if not len(moving):
                break

            lots = linking_matrix @ solution.columns + big_m * y
            estimates[moving] += self.smoothing * (lots - estimates)[moving]
            for link in moving.tolist():
                subproblem.set_coefficient(rows[link], setups[link], -estimates[link])

            next_solution = subproblem.solve(deadline).solution
            if not next_solution:
                break
            solution = next_solution
            iterations += 1
        return solution, iterations


def _find_linking_rows(model: Model) -> _LinkingRows:
    """Find the rows `... <= 0` whose only negative coefficient is that of a binary variable."""
    entries = model.matrix.tocoo()
    is_negative = entries.data < 0
    negatives_in_row = np.bincount(entries.row[is_negative], minlength=len(model.row_upper))
    is_linking = (
        (negatives_in_row == 1) & (model.row_upper == 0) & (model.row_lower < _MINUS_INFINITY)
    )
    is_binary = model.integer & (model.lower == 0) & (model.upper == 1)
    is_big_m = is_negative & is_linking[entries.row] & is_binary[entries.col]
    return _LinkingRows(entries.row[is_big_m], entries.col[is_big_m], -entries.data[is_big_m])
