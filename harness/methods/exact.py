"""The exact solve, which gives the reference optimum or bound for all gaps."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any, Self

from harness.base.errors import InputError
from harness.base.validation import parse_settings
from harness.methods.branch_and_bound import Mip
from harness.methods.column_generation import can_price
from harness.methods.engines import DP, SelectSolver
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.lagrangian import has_lagrangian_bound
from harness.methods.outcome import Outcome
from harness.mip.big_m import solve_full_model
from harness.mip.formulation import Formulation
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.registry import FREE_SOLVER, LICENSED_SOLVER
from harness.mip.subproblem import Deadline, SolveResult
from harness.problems.problem import ModelChoice, Problem, Traits
lazy from harness.methods.column_generation.column_generation import ColumnGeneration
lazy from harness.methods.dp import engine as dp_engine
lazy from harness.methods.lagrangian.ascent import DualAscent

# Fractions of the remaining time. The first exceeds any that `auto` gives its Lagrangian bound.
_LAGRANGIAN_TIME_FRACTION = 0.6
_RELAXATION_TIME_FRACTION = 0.5
_MAX_BRANCH_AND_BOUND_COLUMNS = 100_000


class Exact(Mip):
    """Solves an instance to optimality, by `dp` where it applies, otherwise by branch and bound.

    Attributes:
        bound_only: Whether to compute only a bound on the optimum, and no plan.
    """

    allows_light_solves = True

    name: str = "exact"
    bound_only: bool = False
    _uses_all_bounds: bool = False  # whether to go beyond the formulation's LP bound

    @classmethod
    def parse(cls, value: Any) -> Exact | None:
        """Parse a value of the grid key `exact`. Return None if it disables the exact solve."""
        if isinstance(value, Mapping):
            return parse_settings(cls, value)
        if value in (False, "no", "off"):
            return None
        if value not in (True, None, "yes", "on", "bound"):
            raise InputError(f"exact is {value!r}. Give false, bound, or a mapping of settings.")
        return cls(bound_only=value == "bound")

    @property
    def uses_light_solves(self) -> bool:
        """Whether to try a light solve first. One that does not finish gives a weak bound."""
        return super().uses_light_solves and not self.bound_only

    def get_dp_unsupported_reason(self, traits: Traits) -> str | None:
        return "bound_only needs an LP solver" if self.bound_only else traits.dp_unsupported_reason

    def _choose_model(self, traits: Traits, engine: str) -> ModelChoice:
        if self.bound_only:
            return traits.choose_strongest(self.model_choice)
        if engine in (DP, LICENSED_SOLVER):  # the smallest model is the likeliest to fit a licence
            return traits.choose_smallest(self.model_choice)
        return traits.choose_for_exact_solve(self.model_choice)

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        select = (lambda: FREE_SOLVER) if self.bound_only else select_solver
        method = super().resolve_defaults(traits, select)
        has_default_model = self.formulation is None and self.big_m is None
        has_other_bounds = self.time_limit is not None or (
            has_lagrangian_bound(traits) and not can_price(traits)
        )
        method._uses_all_bounds = self.bound_only and has_default_model and has_other_bounds
        return method

    def get_identity(self) -> dict[str, Any]:
        return super().get_identity() | ({"by_any_means": True} if self._uses_all_bounds else {})

    def validate_problem(self, problem: Problem) -> None:
        builds_no_model = self.bound_only and can_price(problem.traits)
        if not builds_no_model:
            super().validate_problem(problem)

    def prepare(self) -> str | None:
        if self.bound_only:
            _ = ColumnGeneration, DualAscent  # resolves the lazy imports
        return super().prepare()

    def solve(self, problem: Problem, first_solution_deadline: Deadline | None = None) -> Outcome:
        if self.bound_only:
            return self._compute_best_bound(problem, Deadline(self.time_limit))
        if self.engine != DP:
            return super().solve(problem)
        plan = dp_engine.find_optimal_plan(problem.instance)
        return Outcome("infeasible") if plan is None else Outcome("ok", plan, bound=plan.cost)

    def solve_with_trace(self, problem: Problem, incumbents: IncumbentTrace) -> Outcome:
        """Solve as `solve` does, and record each branch-and-bound incumbent in `incumbents`."""
        if self.bound_only or self.engine == DP:
            return self.solve(problem)
        traced = self.model_copy(update={"trace": True})
        return traced.search(problem, Deadline(self.time_limit), incumbents)

    def _compute_best_bound(self, problem: Problem, deadline: Deadline) -> Outcome:
        """Return an outcome with the best applicable bound and no plan."""
        sign = -1 if problem.maximize else 1
        best = -math.inf
        for bound in self._iter_bounds(problem, deadline):
            best = max(best, sign * bound)
            if best == math.inf:
                return Outcome("infeasible")
        return Outcome("no_solution", bound=sign * best if math.isfinite(best) else None)

    def _iter_bounds(self, problem: Problem, deadline: Deadline) -> Iterator[float]:
        """Yield bounds in the original objective sense. An infinite one proves infeasibility."""
        if can_price(problem.traits):
            with closing(ColumnGeneration(problem.instance, deadline)) as relaxation:
                yield relaxation.bound
        else:
            if self._uses_all_bounds and has_lagrangian_bound(problem.traits):
                yield DualAscent(problem.instance).improve_bound(
                    deadline.take_fraction(_LAGRANGIAN_TIME_FRACTION)
                )
            yield self._compute_lp_bound(problem.build_formulation(self.model_choice), deadline)

        has_time_left = self.time_limit is not None and deadline.seconds_left > 0
        if self._uses_all_bounds and has_time_left and not self._is_large(problem):
            formulation = problem.build_formulation(self.model_choice, strengthen=True)
            yield self._compute_lp_bound(
                formulation, deadline.take_fraction(_RELAXATION_TIME_FRACTION)
            )
            with self.load_formulation(formulation) as subproblem:
                yield _to_original_bound(subproblem, solve_full_model(subproblem, deadline))

    def _is_large(self, problem: Problem) -> bool:
        """Return whether a lot-sizing model is too large to get past the root node in time."""
        columns, _ = problem.estimate_model_size(self.model_choice)
        return not problem.is_user_model and columns > _MAX_BRANCH_AND_BOUND_COLUMNS

    def _compute_lp_bound(self, formulation: Formulation, deadline: Deadline) -> float:
        with self.load_formulation(formulation) as subproblem:
            return _to_original_bound(subproblem, subproblem.solve(deadline))


def _to_original_bound(subproblem: MipSubproblem, result: SolveResult) -> float:
    return subproblem.to_original_objective(
        math.inf if result.termination_status == "infeasible" else result.bound
    )
