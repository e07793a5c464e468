"""Successive rounding: solve the LP relaxation, round one variable, and re-solve."""

from collections.abc import Callable

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import MipMethod
from harness.methods.outcome import Outcome, build_failure_outcome
from harness.mip.subproblem import Deadline, SolveResult, Subproblem
from harness.problems.problem import Problem

_ALREADY_FIXED = -1.0  # a sentinel below every fractional part

# Maps the fractional parts to the variables to round, and whether to round them up.
RoundingRule = Callable[[FloatArray], tuple[IntArray, BoolArray | bool]]


def round_largest_up(fractions: FloatArray) -> tuple[IntArray, bool]:
    """Select the variable with the largest fractional part, to be rounded up."""
    return np.array([fractions.argmax()]), True


def dive(
    subproblem: Subproblem, deadline: Deadline, rounding: RoundingRule
) -> tuple[SolveResult, int]:
    """Round and re-solve, until the LP solution is integral or there is none.

    A rounding that makes the LP infeasible is reversed. The variables stay fixed.

    Returns:
        The last result, and the number of LP relaxations, not counting reversals.
    """
    is_free = np.ones(len(subproblem.groups["period"]), dtype=bool)
    result = subproblem.solve(deadline)
    relaxation_count = 1
    while result.solution and not result.solution.integral:
        values = result.solution.values
        fractions = np.where(is_free, values - np.floor(values), _ALREADY_FIXED)
        chosen, up = rounding(fractions)
        is_free[chosen] = False

        for upwards in (up, np.logical_not(up)):
            rounded = np.where(upwards, np.ceil(values[chosen]), np.floor(values[chosen]))
            subproblem.fix(chosen, rounded)
            result = subproblem.solve(deadline)
            if result.termination_status != "infeasible":
                break
        relaxation_count += 1
    return result, relaxation_count


def build_dive_outcome(
    subproblem: Subproblem, result: SolveResult, relaxation_count: int
) -> Outcome:
    """Return the outcome for the final `result` of `dive`."""
    if result.solution is None:
        nothing_fixed = relaxation_count == 1
        return build_failure_outcome(
            result, nothing_fixed, f"relaxation {relaxation_count}", relaxation_count
        )
    return Outcome("ok", subproblem.build_plan(result.solution), relaxation_count)


class LpRounding(MipMethod):
    """The `lp-rounding` method, which repeatedly rounds up the largest fractional part."""

    version = 2

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        with self.open_subproblem(problem) as subproblem:
            result, relaxation_count = dive(
                subproblem, deadline.first_solution_deadline, round_largest_up
            )
            return build_dive_outcome(subproblem, result, relaxation_count)
