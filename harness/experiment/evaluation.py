"""Evaluation of one method on one instance: timing, plan check, and gaps to the exact solve."""

import time
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

from harness.base.resource_usage import get_cpu_seconds
from harness.experiment.gaps import compute_checked_gap, compute_gaps
from harness.experiment.run import Reference
from harness.methods.exact import Exact
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.method import Method
from harness.methods.outcome import Outcome
from harness.mip.subproblem import AnyPlan
from harness.mip.tolerances import OPTIMALITY_TOLERANCE
from harness.problems.problem import Problem

_OWN_BOUND = "method's own bound"


@dataclass(slots=True)
class Evaluation:
    """A method's outcome, with its times, its plan's verified cost, and its gaps.

    An unknown value is None. The gaps are fractions, not percentages.
    """

    outcome: Outcome
    seconds: float | None = None
    cost: float | None = None
    gap: float | None = None
    gap_to_bound: float | None = None
    cpu_seconds: float | None = None


def solve_exactly(
    problem: Problem, exact: Exact, incumbents: IncumbentTrace | None = None
) -> tuple[Reference, AnyPlan | None]:
    """Run the exact solve, and return its reference values and its best plan.

    The plan counts as optimal only if its verified cost meets the proved bound. `incumbents`, if
    given, records each new incumbent.

    Raises:
        CheckError: If the plan is not feasible, or if its cost beats the solve's own bound.
    """
    started = time.perf_counter()
    outcome = exact.solve_with_trace(problem, incumbents) if incumbents else exact.solve(problem)
    seconds = time.perf_counter() - started
    if outcome.plan is None:
        return Reference(outcome.status, None, outcome.bound, seconds), None

    cost = problem.check_plan(outcome.plan)
    bound = outcome.bound
    if bound is not None:
        compute_checked_gap(
            cost, bound, problem.maximize, "exact solve's own bound"
        )  # raises if it is beaten
        # solver_options can make a solver stop early and still call its plan optimal.
        meets_bound = abs(cost - bound) <= OPTIMALITY_TOLERANCE * (abs(cost) or 1.0)
        if outcome.status == "ok" and meets_bound:
            return Reference("ok", cost, cost, seconds), outcome.plan
    return Reference("time_limit", cost, bound, seconds), outcome.plan


def evaluate(problem: Problem, method: Method, reference: Reference) -> Evaluation:
    """Run a method, check its plan, and measure its cost against the reference.

    The method is not run if the reference shows the instance to be infeasible.

    Raises:
        CheckError: If the plan is not feasible, or if the outcome contradicts the reference.
    """
    if reference.status == "infeasible":
        return Evaluation(Outcome("infeasible", message=_find_infeasibility_proof(problem)))

    cpu_started = get_cpu_seconds()
    started = time.perf_counter()
    outcome = method.solve(problem)
    seconds = outcome.seconds or time.perf_counter() - started
    cpu_seconds = outcome.cpu_seconds or get_cpu_seconds() - cpu_started

    if method.time_limit and seconds > method.cutoff_seconds:
        _discard_late_plan(outcome, method.cutoff_seconds)
    if outcome.plan is None and (proof := _find_infeasibility_proof(problem)):
        outcome = Outcome("infeasible", message=proof)
    if outcome.status == "dead_end" and (warning := problem.warning):
        outcome.message = f"{outcome.message}. {warning}"
    cost = None if outcome.plan is None else problem.check_plan(outcome.plan)
    to_optimum, to_bound = compute_gaps(outcome.status, cost, reference, problem)
    if outcome.bound is not None and cost is not None:
        for checked_cost in (cost, reference.best_known):
            if checked_cost is not None:  # the call raises if that cost beats the bound
                compute_checked_gap(checked_cost, outcome.bound, problem.maximize, _OWN_BOUND)
    return Evaluation(outcome, seconds, cost, to_optimum, to_bound, cpu_seconds)


def _discard_late_plan(outcome: Outcome, cutoff_seconds: float) -> None:
    """Replace a plan that was found after the cutoff by the best earlier one, or by none."""
    if outcome.plan is None or outcome.is_found_in_time:
        return
    outcome.plan = outcome.earlier_plan
    outcome.bound = None  # it may have been proved late too
    outcome.status = "overrun" if outcome.plan is None else "time_limit"
    outcome.message = f"a plan came after {cutoff_seconds:g} s, and does not count"
    if outcome.trace:
        elapsed = accumulate(step.seconds for step in outcome.trace)
        outcome.trace = outcome.trace[: sum(seconds <= cutoff_seconds for seconds in elapsed)]


def select_best_bound(
    problem: Problem, evaluation: Evaluation, reference: Reference
) -> tuple[float | None, float | None]:
    """Return the tighter of the method's bound and the exact solve's, and the cost's gap to it."""
    method_bound = evaluation.outcome.bound
    sign = -1 if problem.maximize else 1
    if method_bound is None or reference.status == "ok":
        return reference.bound, evaluation.gap_to_bound
    is_weaker = reference.bound is not None and sign * method_bound <= sign * reference.bound
    if is_weaker:
        return reference.bound, evaluation.gap_to_bound
    if evaluation.cost is None:
        return method_bound, None
    return method_bound, compute_checked_gap(
        evaluation.cost, method_bound, problem.maximize, _OWN_BOUND
    )


@lru_cache(maxsize=1)  # the runs on one instance follow each other
def _find_infeasibility_proof(problem: Problem) -> str | None:
    return problem.find_infeasibility_proof()
