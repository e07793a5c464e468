"""Optimality gaps, with consistency checks against the optimum and the proved bound."""

from harness.base.errors import CheckError
from harness.experiment.gap_formula import compute_relative_gap
from harness.experiment.run import Reference
from harness.mip.tolerances import COMPARISON_ERROR, OPTIMALITY_TOLERANCE
from harness.problems.problem import Problem


def compute_gaps(
    status: str, cost: float | None, reference: Reference, problem: Problem
) -> tuple[float | None, float | None]:
    """Return a run's gap to the optimum and its gap to the proved bound, each None if unknown.

    Args:
        status: The status of the method's outcome.
        cost: The checked cost of the method's plan, or None if it found none.
        reference: What is known of the optimum.
        problem: Gives the objective sense.

    Raises:
        CheckError: If the run and the reference disagree on whether the instance is feasible,
            or if the cost beats the optimum or the bound.
    """
    if cost is None:
        has_known_plan = reference.best_known is not None or reference.given is not None
        if status == "infeasible" and has_known_plan:
            raise CheckError("the method calls the instance infeasible, but it has a known plan")
        return None, None
    if reference.status == "infeasible":
        raise CheckError("the exact solve calls the instance infeasible, but the method has a plan")

    if reference.given is not None:
        # A published optimum is rounded, so an optimal plan may seem to beat it by a little.
        improvement = cost - reference.given if problem.maximize else reference.given - cost
        if 0 < improvement <= reference.rounding * (1 + OPTIMALITY_TOLERANCE):
            return 0.0, None
        return compute_checked_gap(cost, reference.given, problem.maximize, "given optimum"), None

    if reference.bound is None:
        return None, None
    to_bound = compute_checked_gap(cost, reference.bound, problem.maximize, "proved bound")
    to_optimum = to_bound if reference.status == "ok" else None
    return to_optimum, to_bound


def compute_checked_gap(cost: float, bound: float, maximize: bool, bound_name: str) -> float | None:
    """Return the non-negative relative gap of `cost` to `bound`, or None if it is infinite.

    Raises:
        CheckError: If `cost` is better than `bound` by more than a solver's tolerance. The message
        refers to the bound as `bound_name`.
    """
    fraction = compute_relative_gap(
        cost, bound, maximize=maximize, scale=abs(bound) or 1.0, tolerance=COMPARISON_ERROR
    )
    if fraction < -OPTIMALITY_TOLERANCE:
        raise CheckError(f"the cost {cost:.12g} beats the {bound_name} {bound:.12g}")
    if fraction <= 0:
        return 0.0
    return float(fraction) if bound else None
