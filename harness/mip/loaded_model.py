"""A model that is loaded in a solver, and single solves whose solutions are verified."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.conditioning import Conditioning, classify_conditioning, is_strictly_feasible
from harness.mip.model import Model
from harness.mip.scaled_objective import ScaledObjective
from harness.mip.solver import NumericalError, Options, RawResult, UnboundedError
from harness.mip.solvers.registry import load_solver_class
from harness.mip.subproblem import Deadline, NoDeadline, Solution, SolveResult
from harness.mip.tolerances import (
    FEASIBILITY_TOLERANCE,
    RESOLVE_TOLERANCE,
    STRICT_INTEGRALITY_TOLERANCE,
)


class Domain(NamedTuple):
    """The bounds of the integer variables. Those outside the mask `is_integer` are relaxed."""

    lower: FloatArray
    upper: FloatArray
    is_integer: BoolArray

    @property
    def is_free(self) -> BoolArray:
        """The mask of the variables to branch on: integer, and not fixed.

        Fixed variables are passed as continuous, so that with none free the solver runs a
        warm-started LP.
        """
        is_free: BoolArray = self.is_integer & (self.lower < self.upper)
        return is_free

    def to_relaxed(self) -> Domain:
        """Return the same bounds, with every variable relaxed."""
        return self._replace(is_integer=np.zeros_like(self.is_integer))

    def copy_with_bounds(
        self, variables: BoolArray | int, lower: FloatArray | float, upper: FloatArray | float
    ) -> Domain:
        """Return a copy with new bounds for `variables`, which is a mask or one index."""
        domain = Domain(self.lower.copy(), self.upper.copy(), self.is_integer)
        domain.lower[variables] = lower
        domain.upper[variables] = upper
        return domain


class LoadedModel:
    """A model that is loaded in a solver, to be solved over a sequence of domains.

    Attributes:
        integer_columns: The column of each integer variable.
        objective: The objective, and how it is scaled for the solver.
        full_domain: The model's bounds rounded inwards, with no variable relaxed.
    """

    def __init__(self, model: Model, engine: str, options: Options) -> None:
        self._original_model = model
        self._changed_coefficients: dict[tuple[int, int], float] = {}
        self.integer_columns = np.flatnonzero(model.integer)
        self.objective = ScaledObjective(model)
        self.solver = load_solver_class(engine)(
            replace(model, cost=self.objective.get_solver_costs()), options
        )

        relaxation = self.create_relaxed_domain()
        self._solver_domain = relaxation  # only changes are sent to the solver
        self.full_domain = Domain(
            lower=np.ceil(relaxation.lower - STRICT_INTEGRALITY_TOLERANCE),
            upper=np.floor(relaxation.upper + STRICT_INTEGRALITY_TOLERANCE),
            is_integer=~relaxation.is_integer,
        )

    def is_unrestricted(self, domain: Domain) -> bool:
        """Return whether `domain` excludes no integer value that the model's bounds allow."""
        widest = self.full_domain
        return bool(((domain.lower <= widest.lower) & (domain.upper >= widest.upper)).all())

    def create_relaxed_domain(self) -> Domain:
        """Return a new domain with the original bounds, and every variable relaxed."""
        model = self._original_model
        columns = self.integer_columns
        return Domain(model.lower[columns], model.upper[columns], np.zeros(len(columns), bool))

    @cached_property
    def model(self) -> Model:
        """The model with its current coefficients, and without cuts."""
        if not self._changed_coefficients:
            return self._original_model
        matrix = self._original_model.matrix.copy()
        rows, columns = zip(*self._changed_coefficients, strict=True)
        matrix[rows, columns] = list(self._changed_coefficients.values())
        matrix.eliminate_zeros()
        return replace(self._original_model, matrix=matrix)

    @cached_property
    def conditioning(self) -> Conditioning:
        """The numerical conditioning of the current coefficients."""
        return classify_conditioning(self.model)

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        """Replace one entry of the matrix, in the solver and in `model`."""
        self.solver.set_coefficient(row, column, value)
        self._changed_coefficients[row, column] = value
        for outdated in ("model", "conditioning"):
            vars(self).pop(outdated, None)

    def set_incumbent_callback(self, callback: Callable[[float], None]) -> None:
        """Register `callback`, which receives the minimised objective of each new incumbent."""

        def report(columns: FloatArray) -> None:
            callback(float(self.objective.cost @ self._clean_columns(columns)))

        self.solver.set_incumbent_callback(report)

    def solve(
        self,
        domain: Domain,
        deadline: Deadline,
        start: Solution | None = None,
        first_solution_deadline: Deadline | None = None,
    ) -> SolveResult:
        """Solve over `domain` at the current objective scaling, and verify the solution.

        The solution's unrelaxed variables are exactly integral, and the rows hold with those
        values. The last three arguments are those of `Subproblem.solve`.
        """
        try:
            result = self.optimize(domain, deadline, start.columns if start else None)
            if result.termination_status == "no_solution" and first_solution_deadline is not None:
                result = self.optimize(domain, first_solution_deadline, None, first_only=True)
            return self._verify_result(result, domain, first_solution_deadline or deadline, start)
        except NumericalError:
            return SolveResult.create_unverified(None)

    def optimize(
        self,
        domain: Domain,
        deadline: Deadline,
        start: FloatArray | None = None,
        first_only: bool = False,
    ) -> RawResult:
        """Return the solver's unverified result, with its bound in the model's units."""
        self._sync_domain(domain)
        try:
            result = self.solver.optimize(deadline.seconds_left, start, first_only)
        except UnboundedError:
            if self.objective.is_nonnegative:
                raise NumericalError("the solver reports a bounded model as unbounded") from None
            raise
        if result.termination_status == "limit_reached" and not domain.is_free.any():
            # An unfinished LP solve gives neither a solution nor a bound.
            return RawResult("no_solution", None, -math.inf)
        return result._replace(bound=result.bound / self.objective.scale)

    def create_solution(self, columns: FloatArray, is_integer: BoolArray) -> Solution:
        """Return the solution of `columns`, with the variables in `is_integer` rounded.

        The relaxed variables are rounded too if all are nearly integral, and the rows still hold.
        """
        values = columns[self.integer_columns]
        rounded = np.round(values) + 0.0  # turns -0.0 into 0.0
        exact = columns.copy()
        exact[self.integer_columns] = rounded

        is_nearly_integral = (
            np.abs(values - rounded)[~is_integer].max(initial=0.0) <= STRICT_INTEGRALITY_TOLERANCE
        )
        integral = bool(
            is_integer.all() or (is_nearly_integral and self._is_feasible_after_rounding(exact))
        )
        if not integral:
            exact[self.integer_columns] = np.where(is_integer, rounded, values)
        objective = float(self.objective.cost @ exact)
        return Solution(objective, exact[self.integer_columns], integral, exact)

    def _is_feasible_after_rounding(self, columns: FloatArray) -> bool:
        if self.conditioning > Conditioning.GOOD:
            return is_strictly_feasible(self.model, columns)
        return bool(
            self._original_model.compute_violations(columns).max(initial=0.0)
            <= FEASIBILITY_TOLERANCE
        )

    def _sync_domain(self, domain: Domain) -> None:
        """Send the solver the bounds and variable types that changed since the last solve."""
        columns = self.integer_columns
        is_free = domain.is_free
        has_new_bounds = (domain.lower != self._solver_domain.lower) | (
            domain.upper != self._solver_domain.upper
        )
        if has_new_bounds.any():
            self.solver.set_bounds(
                columns[has_new_bounds], domain.lower[has_new_bounds], domain.upper[has_new_bounds]
            )
        for integer in (True, False):
            changed = (is_free == integer) & (self._solver_domain.is_integer != integer)
            if changed.any():
                self.solver.set_integer(columns[changed], integer)
        self._solver_domain = Domain(domain.lower.copy(), domain.upper.copy(), is_free)

    def _verify_result(
        self, result: RawResult, domain: Domain, deadline: Deadline, start: Solution | None
    ) -> SolveResult:
        """Verify a solver's result, and branch if its solution is lost by rounding."""
        termination_status, raw_columns, bound = result
        if raw_columns is None:
            return SolveResult(termination_status, bound=bound)
        if (
            start
            and domain.is_free.any()
            and np.allclose(raw_columns, start.columns, rtol=0, atol=STRICT_INTEGRALITY_TOLERANCE)
        ):
            return SolveResult(termination_status, start, bound)

        polished = self._polish_solution(raw_columns, domain)
        solution = None if polished is None else self.create_solution(polished, domain.is_integer)
        if solution and not (
            termination_status == "optimal" and self._is_costlier(solution.columns, raw_columns)
        ):
            return SolveResult(termination_status, solution, bound)

        # The solution exploits the integrality tolerance, or else the feasibility tolerance.
        values = np.clip(raw_columns[self.integer_columns], domain.lower, domain.upper)
        fractionality = np.where(domain.is_free, np.abs(values - np.round(values)), 0.0)
        if not fractionality.any():
            return SolveResult.create_unverified(solution)
        variable = int(fractionality.argmax())
        return self._branch(domain, variable, values[variable], deadline, bound)

    def _polish_solution(self, raw_columns: FloatArray, domain: Domain) -> FloatArray | None:
        """Round and fix the integer variables, and solve the remaining LP to remove solver noise.

        Returns None if the rounded values are infeasible.
        """
        is_free = domain.is_free
        columns = raw_columns
        if is_free.any():
            rounded = np.round(raw_columns[self.integer_columns])[is_free]
            solved = self.optimize(domain.copy_with_bounds(is_free, rounded, rounded), NoDeadline())
            if solved.columns is None:
                return None
            columns = solved.columns

        columns = self._clean_columns(columns)
        is_integer = self.integer_columns[domain.is_integer]
        columns[is_integer] = np.round(columns[is_integer])
        is_well_conditioned = self.conditioning == Conditioning.GOOD
        return columns if is_well_conditioned or is_strictly_feasible(self.model, columns) else None

    def _clean_columns(self, columns: FloatArray) -> FloatArray:
        """Return `columns` clipped to their bounds, without noise that large costs would magnify.

        A backlog of -3e-7 is within the tolerance, and lowers the objective by 300 at a cost of
        1e9.
        """
        within_bounds = np.clip(columns, self._original_model.lower, self._original_model.upper)
        if self.objective.is_wide:
            return self.objective.remove_noise(within_bounds)
        return within_bounds

    def _is_costlier(self, columns: FloatArray, raw_columns: FloatArray) -> bool:
        """Return whether `columns` cost more than the solver's `raw_columns`, beyond tolerance."""
        excess = self.objective.evaluate_capped(columns - raw_columns)
        return (
            excess
            > RESOLVE_TOLERANCE * self.objective.compute_magnitude(columns)
            + self.objective.noise_level
        )

    def _branch(
        self, domain: Domain, variable: int, value: float, deadline: Deadline, bound: float
    ) -> SolveResult:
        """Branch on `variable` at its fractional `value`, and merge the results of both branches.

        Solvers do not branch on y = 1e-7, which is within tolerance of 0 but allows production.
        """
        down = domain.copy_with_bounds(variable, domain.lower[variable], math.floor(value))
        up = domain.copy_with_bounds(variable, math.ceil(value), domain.upper[variable])
        results = []
        for branch in (down, up):
            self.solver.clear_solutions()  # or y = 1e-7 would be accepted again
            results.append(self.solve(branch, deadline))
        return _merge_results(results, bound)


def _merge_results(results: list[SolveResult], bound: float) -> SolveResult:
    """Return the result for a domain, given those of its branches and a known `bound`."""
    best = select_best_solution(*(result.solution for result in results))
    if any(result.is_unverified for result in results):
        return SolveResult.create_unverified(best)
    complete = all(result.termination_status in ("optimal", "infeasible") for result in results)
    bound = max(bound, min(result.bound for result in results))
    if best is None:
        return SolveResult("infeasible" if complete else "no_solution", bound=bound)
    return SolveResult("optimal" if complete else "limit_reached", best, bound)


def select_best_solution(*solutions: Solution | None) -> Solution | None:
    """Return the solution with the lowest objective, ignoring None. The first wins a tie."""
    return min(filter(None, solutions), key=lambda solution: solution.objective, default=None)
