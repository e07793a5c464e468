"""The result of running a method."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from harness.mip.subproblem import AnyPlan, SolveResult

Status = Literal["ok", "time_limit", "no_solution", "infeasible", "dead_end", "overrun"]
type Metrics = dict[str, float]
UNVERIFIED_MESSAGE = (
    "not proved: the instance's numbers are too far apart for the solver's tolerances. "
    "Bring its largest and smallest quantities and times closer together."
)


class Step(NamedTuple):
    """One iteration of a method that ran with `trace=True`.

    Attributes:
        window: The periods, stages or items that were optimised, counted from 1.
        fixed: The subset of `window` that was then fixed.
        objective: The optimum of this iteration's subproblem.
        seconds: The time that the iteration took.
        delta_c: For a window of one variable, the objective with a setup minus that without.

    Example:
        >>> result = harness.solve(periods=4, demand=1, setup_cost=3, window_length=2, trace=True)
        >>> [step.window for step in result.trace]
        [[1, 2], [3, 4]]
    """

    window: list[int]
    fixed: list[int]
    objective: float | None
    seconds: float
    delta_c: float | None


@dataclass(slots=True, eq=False)
class Outcome:
    """The result of a method on one instance, before the plan is checked.

    Attributes:
        status: `ok` if the method terminated normally, and `time_limit` if it reached a limit with
            a plan. Without a plan: `infeasible` if the instance is, `dead_end` if the method's
            fixing made it infeasible, and otherwise `no_solution`.
        plan: The best plan that was found.
        iterations: The number of windows, relaxations, draws or sub-MIPs solved.
        trace: The method's steps, if requested.
        bound: A bound on the optimum, if the method proves one.
        message: How the plan was found, or why there is none.
        metrics: The numbers that a user's method reports, by name.
        seconds: The method's time, if it is not that of the whole call to `solve`.
        cpu_seconds: Its CPU time, likewise.
        is_found_in_time: Whether the plan is known to have been found by the method's cutoff.
        earlier_plan: The best plan that was found by the cutoff, if the method keeps it.
    """

    status: Status
    plan: AnyPlan | None = None
    iterations: int | None = None
    trace: list[Step] | None = None
    bound: float | None = None
    message: str | None = None
    metrics: Metrics | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    is_found_in_time: bool = False
    earlier_plan: AnyPlan | None = None


def build_failure_outcome(
    result: SolveResult, nothing_fixed: bool, subproblem_name: str, iterations: int
) -> Outcome:
    """Return the outcome of a method that stops because a subproblem has no solution.

    Args:
        result: The engine's result for that subproblem.
        nothing_fixed: Whether no variable was fixed. Only then does an infeasible subproblem
            prove the instance infeasible.
        subproblem_name: The subproblem's name in the message, such as "window 3".
        iterations: The number of iterations, including the failed one.
    """
    if result.is_unverified:
        return Outcome("no_solution", iterations=iterations, message=UNVERIFIED_MESSAGE)
    if result.termination_status != "infeasible":
        return Outcome(
            "no_solution", iterations=iterations, message=f"time ran out in {subproblem_name}"
        )
    if nothing_fixed:
        return Outcome("infeasible")
    message = f"earlier fixing made {subproblem_name} infeasible"
    return Outcome("dead_end", iterations=iterations, message=message)
