"""The engine-independent subproblem interface that methods use, with its results and deadlines."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from harness.base.arrays import FloatArray, IntArray
from harness.base.interrupts import is_stop_requested
from harness.mip.clock import get_current_clock
from harness.mip.tolerances import COST_TOLERANCE

# A solve that stops at a limit is "limit_reached" if it has a solution, and "no_solution" if not.
TerminationStatus = Literal["optimal", "limit_reached", "no_solution", "infeasible"]
# For each way to group the integer variables, such as "period" or "item", each variable's group.
Groups = Mapping[str, IntArray]
EVERY_GROUP = -1  # for a variable that is in every window, and that no window fixes


class AnyPlan(Protocol):
    """A solution in the terms of its problem type."""

    cost: float | None


@dataclass(frozen=True, eq=False)
class Solution:
    """A subproblem's solution. Subproblems always minimise."""

    objective: float
    values: FloatArray  # of the integer variables
    integral: bool  # whether all are integral, including the relaxed ones
    columns: FloatArray  # the values from which the engine builds the plan


@dataclass(frozen=True)
class SolveResult:
    """The result of a subproblem solve: its status, its incumbent and a lower bound."""

    termination_status: TerminationStatus
    solution: Solution | None = None
    bound: float = -math.inf
    # The solver finished, but its result failed verification. The status is then that of a solve
    # that reached a limit, although more time would not help.
    is_unverified: bool = False

    @classmethod
    def create_unverified(cls, solution: Solution | None) -> SolveResult:
        """Return a result that keeps `solution`, but proves no bound, optimum or infeasibility."""
        return cls("limit_reached" if solution else "no_solution", solution, is_unverified=True)


class Deadline:
    """The time at which a budget expires. Under a `work_limit`, its seconds are work units.

    Args:
        seconds: The budget, counted from this call. None is no limit.
        first_solution_deadline: A later deadline, until which a search without an incumbent may
            continue.
    """

    def __init__(
        self, seconds: float | None = None, first_solution_deadline: Deadline | None = None
    ) -> None:
        self._first_solution_deadline = first_solution_deadline
        self._clock = get_current_clock()
        self._end = self._clock.get_time() + (math.inf if seconds is None else seconds)

    @property
    def seconds_left(self) -> float:
        """The time that remains. It is 0 once the user has asked to stop."""
        if is_stop_requested() or self._clock.has_stopped:
            return 0.0
        return max(self._end - self._clock.get_time(), 0.0)

    @property
    def first_solution_deadline(self) -> Deadline:
        """The deadline for finding a first solution: the one given, or else this deadline."""
        return self._first_solution_deadline or self

    def take_fraction(self, fraction: float) -> Deadline:
        """Return a deadline at `fraction` of the remaining time, without an extension."""
        return Deadline(self.seconds_left * fraction)


class NoDeadline(Deadline):
    """A deadline that never expires, even on Ctrl-C, for turning a solution into a plan."""

    @property
    def seconds_left(self) -> float:
        return math.inf


class Subproblem(Protocol):
    """An instance whose integer variables can each be relaxed, integer or fixed.

    They are numbered from 0, and all start relaxed.
    """

    groups: Groups
    linked_items: Sequence[tuple[int, int]]

    def make_integer(self, variables: IntArray) -> None:
        """Make `variables` integer within their original bounds, which undoes `fix`."""

    def fix(self, variables: IntArray, values: FloatArray) -> None:
        """Fix `variables` at `values`."""

    def solve(
        self,
        deadline: Deadline,
        *,
        start: Solution | None = None,
        first_solution_deadline: Deadline | None = None,
    ) -> SolveResult:
        """Solve with the variables' current domains.

        Args:
            deadline: When to stop and return the incumbent.
            start: A known solution, which the engine may start from.
            first_solution_deadline: If there is no solution by `deadline`, search for one until
                this deadline.
        """

    def build_plan(self, solution: Solution) -> AnyPlan:
        """Return the plan of an integral solution."""

    def get_integer_values(self, plan: Any) -> FloatArray:
        """Return the value that a plan gives to each integer variable."""

    def to_original_objective(self, objective: float) -> float:
        """Convert a minimised objective to the instance's objective, which may be maximised."""


def is_improvement(objective: float, incumbent: float) -> bool:
    """Return whether `objective` is below `incumbent` by more than the cost tolerance."""
    return objective < incumbent - COST_TOLERANCE * abs(incumbent)
