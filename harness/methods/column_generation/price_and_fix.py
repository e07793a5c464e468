"""Price-and-fix: column generation, rounding of the setups, then repair and improvement by LNS."""

from contextlib import closing
from typing import Self

from harness.base.errors import InputError
from harness.methods.column_generation import get_pricing_unsupported_reason
from harness.methods.engines import SelectSolver
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import AnytimeMethod, RandomizedMethod
from harness.methods.outcome import UNVERIFIED_MESSAGE, Outcome
from harness.mip.subproblem import Deadline
from harness.problems.problem import ModelChoice, Problem, Traits
lazy from harness.methods.column_generation.column_generation import ColumnGeneration
lazy from harness.methods.column_generation.reduced_cost_lns import ReducedCostLns

PRICE_AND_FIX_MODEL = ModelChoice("facility-location")  # the sub-MIPs use this formulation

# Fractions of the remaining time. The first two steps usually finish much sooner.
_PRICING_TIME_FRACTION = 0.6
_FIXING_TIME_FRACTION = 0.8
_REPAIR_TIME_FRACTION = 0.1  # per attempt at a first feasible plan, past the time limit


class PriceAndFix(AnytimeMethod):
    """The `price-and-fix` method, for items that are coupled only by capacity constraints."""

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        return run_price_and_fix(problem, self, deadline, incumbents)

    def _choose_model(self, traits: Traits, engine: str) -> ModelChoice:
        return PRICE_AND_FIX_MODEL

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        if reason := get_pricing_unsupported_reason(traits):
            raise InputError(f"{self.name} cannot price {reason}. Use auto.", "name")
        return super().resolve_defaults(traits, select_solver)

    def validate_problem(self, problem: Problem) -> None:
        """Accept any size, since the sub-MIPs are smaller than the full model."""

    def prepare(self) -> str | None:
        _ = ColumnGeneration, ReducedCostLns  # resolves the lazy imports
        return super().prepare()


def run_price_and_fix(
    problem: Problem, method: RandomizedMethod, deadline: Deadline, incumbents: IncumbentTrace
) -> Outcome:
    """Run column generation, fix the setups, and improve the plan by LNS.

    Args:
        problem: A lot-sizing instance for which `can_price` holds.
        method: Provides the sub-MIPs' solver, its options and the random seed.
        deadline: When to stop. Without a feasible plan, the search continues until its
            `first_solution_deadline`.
        incumbents: Records each improved feasible plan.
    """
    return finish_search(start_search(problem, method, deadline), deadline, incumbents)


def start_search(
    problem: Problem, method: RandomizedMethod, deadline: Deadline
) -> ReducedCostLns | None:
    """Return an LNS at the rounded master LP, or None if that proves the instance infeasible."""
    with closing(
        ColumnGeneration(problem.instance, deadline.take_fraction(_PRICING_TIME_FRACTION))
    ) as relaxation:
        if relaxation.is_infeasible:
            return None
        relaxation.fix_setups(deadline.first_solution_deadline.take_fraction(_FIXING_TIME_FRACTION))
    return ReducedCostLns(relaxation, method)


def finish_search(
    search: ReducedCostLns | None, deadline: Deadline, incumbents: IncumbentTrace
) -> Outcome:
    """Run a result of `start_search` until the deadline, and return its outcome."""
    if search is None:
        return Outcome("infeasible")
    search.run_and_record(deadline, incumbents)
    while deadline.first_solution_deadline.seconds_left and not (
        search.is_feasible or search.has_ended
    ):
        search.run(
            deadline.first_solution_deadline.take_fraction(_REPAIR_TIME_FRACTION), lambda: None
        )

    message = f"price-and-fix from a bound of {search.relaxation.bound:.10g}"
    if search.is_unverified:
        message += f"; {UNVERIFIED_MESSAGE}"
    if not search.is_feasible:
        return Outcome(
            status="infeasible" if search.is_infeasible else "no_solution",
            iterations=search.solve_count,
            bound=None if search.is_infeasible else search.bound,
            message=message,
        )
    return Outcome(
        status="ok" if search.is_solved else "time_limit",
        plan=search.plan,
        iterations=search.solve_count,
        bound=search.bound,
        message=message,
    )
