"""Relax-and-Fix as in section 2.1 of Absi and van den Heuvel (2019), for any sets I_k and F_k."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.methods.outcome import UNVERIFIED_MESSAGE, Outcome, Status, Step, build_failure_outcome
from harness.methods.relax_and_fix.sets import SetChooser, Sets
from harness.methods.relax_and_fix.time_shares import TimeAllocator, TimeShareRule
from harness.mip.subproblem import Deadline, Solution, SolveResult, Subproblem
from harness.mip.tolerances import TIE_TOLERANCE

# Maps an iteration's sets and solution to the variables to fix at their solution values.
FixingRule = Callable[[Sets, Solution], IntArray]


def fix_all(sets: Sets, solution: Solution) -> IntArray:
    """Fix all of F_k, as the paper does."""
    return sets.fixed


def fix_ones(sets: Sets, solution: Solution) -> IntArray:
    """Fix only the nonzero variables of F_k, so that a later window may add a setup."""
    return sets.fixed[np.flatnonzero(solution.values[sets.fixed])]


@dataclass
class RelaxAndFixLoop:
    """The paper's four steps, with backtracking, tie-breaking and a time limit.

    Attributes:
        subproblem: The problem on an engine, with all integer variables relaxed.
        deadline: The deadline of the run. Time that an iteration does not use goes to later ones.
        chooser: Provides the sets I_k and F_k.
        fixing_rule: Selects the variables of F_k to fix.
        preferred: Each variable's value where optima tie, or None to let the solver choose.
        backtrack: Whether an infeasible window unfixes the preceding windows, one by one.
        trace: A list to which a step is appended for each iteration.
        window_time_limit: The time limit of one iteration, in seconds.
        time_shares: The rule that allocates the time to the iterations.
        before_window: Called with each window's sets and the previous solution, before the solve.
    """

    subproblem: Subproblem
    deadline: Deadline
    chooser: SetChooser
    fixing_rule: FixingRule = fix_all
    preferred: FloatArray | None = None
    backtrack: bool = False
    trace: list[Step] | None = None
    window_time_limit: float = math.inf
    time_shares: TimeShareRule | None = None
    before_window: Callable[[Sets, Solution | None], None] = lambda sets, last: None
    # The variables that each iteration has fixed. Step 0: nothing is fixed.
    _fixed: list[IntArray] = field(default_factory=list)
    _limit_reached: bool = False
    _message: str | None = None

    def __post_init__(self) -> None:
        self._time_allocator = TimeAllocator(self.deadline, self.time_shares)

    def run(self) -> Outcome:
        """Optimise and fix window by window, until the solution is integral or a solve fails."""
        k = 0
        solution = None
        while sets := self.chooser.get_next_sets(solution):
            k = k + 1
            started = time.perf_counter()
            window_deadline = self._allocate_time(window_count=1)
            self.before_window(sets, solution)

            # Step 1: the variables of I_k become integer.
            self.subproblem.make_integer(sets.optimized)

            # Step 2: solve the subproblem, and fix F_k.
            result = self._solve(window_deadline)
            while result.termination_status == "infeasible" and self.backtrack and self._fixed:
                sets = self._unfix_last_window(sets)
                self.before_window(sets, solution)
                result = self._solve(self._allocate_time(window_count=2))
            if result.solution is None:
                return self._build_failure_outcome(result, k, sets)
            solution = self._break_ties(result.solution, sets, window_deadline)
            if self.trace is not None:
                self.trace.append(self._build_trace_step(sets, solution, window_deadline, started))
            fixed = self.fixing_rule(sets, solution)
            self._fixed.append(fixed)
            self.subproblem.fix(fixed, solution.values[fixed])

            # Step 3: stop at an integral optimum, unless later windows have ties to break.
            if (
                solution.integral
                and result.termination_status == "optimal"
                and self.preferred is None
            ):
                break

        assert solution is not None
        plan = self.subproblem.build_plan(solution)
        status: Status = "time_limit" if self._limit_reached else "ok"
        return Outcome(status, plan, k, self.trace, message=self._message)

    def _allocate_time(self, window_count: int) -> Deadline:
        """Return the deadline of a solve that gets the time of `window_count` windows."""
        seconds = self._time_allocator.allocate_seconds(self.chooser.remaining_count, window_count)
        return Deadline(min(seconds, self.window_time_limit))

    def _solve(self, window_deadline: Deadline, until_feasible: bool = True) -> SolveResult:
        """Solve the subproblem. With `until_feasible`, overrun until a solution exists."""
        first_solution_deadline = self.deadline.first_solution_deadline if until_feasible else None
        result = self.subproblem.solve(
            window_deadline, first_solution_deadline=first_solution_deadline
        )
        self._limit_reached |= result.termination_status in ("limit_reached", "no_solution")
        if result.is_unverified:
            self._message = UNVERIFIED_MESSAGE
        return result

    def _unfix_last_window(self, sets: Sets) -> Sets:
        """Undo the latest fixing, and return the sets with the freed variables added."""
        freed = self._fixed.pop()
        self.subproblem.make_integer(freed)
        return sets._replace(
            optimized=np.concatenate((freed, sets.optimized)),
            fixed=np.concatenate((freed, sets.fixed)),
        )

    def _break_ties(self, solution: Solution, sets: Sets, window_deadline: Deadline) -> Solution:
        """Set each variable, in period order, to its preferred value if that keeps optimality."""
        if self.preferred is None or not len(sets.fixed):
            return solution
        period = self.subproblem.groups["period"][sets.optimized]
        order = sets.optimized[np.argsort(period, kind="stable")]
        last_fixed = np.flatnonzero(np.isin(order, sets.fixed))[-1]
        deciding = order[: last_fixed + 1]  # later variables cannot change what is fixed

        objective_cutoff = solution.objective + TIE_TOLERANCE * abs(solution.objective)
        for variable in deciding[:, None]:  # each as an array of one variable
            if solution.values[variable] != self.preferred[variable]:
                self.subproblem.fix(variable, self.preferred[variable])
                candidate = self._solve(window_deadline, until_feasible=False).solution
                if candidate and candidate.objective <= objective_cutoff:
                    solution = candidate
            self.subproblem.fix(variable, solution.values[variable])
        self.subproblem.make_integer(deciding)
        return solution

    def _build_trace_step(
        self, sets: Sets, solution: Solution, window_deadline: Deadline, started: float
    ) -> Step:
        objective = self.subproblem.to_original_objective(solution.objective)
        seconds = time.perf_counter() - started
        delta_c = (
            self._compute_delta_c(sets.optimized, window_deadline)
            if len(sets.optimized) == 1
            else None
        )
        return Step(sets.groups, sets.fixed_groups, objective, seconds, delta_c)

    def _compute_delta_c(self, variable: IntArray, window_deadline: Deadline) -> float | None:
        """Return the objective with a setup minus that without, or None unless both solve."""
        objectives = []
        for value in (1.0, 0.0):
            self.subproblem.fix(variable, np.array([value]))
            result = self.subproblem.solve(window_deadline)
            if result.solution and result.termination_status == "optimal":
                objectives.append(self.subproblem.to_original_objective(result.solution.objective))
        self.subproblem.make_integer(variable)
        if len(objectives) < 2:
            return None

        with_setup, without_setup = objectives
        difference = with_setup - without_setup
        is_tie = abs(difference) <= TIE_TOLERANCE * abs(with_setup)
        return 0.0 if is_tie else difference

    def _build_failure_outcome(self, result: SolveResult, k: int, sets: Sets) -> Outcome:
        nothing_fixed = not any(len(fixed) for fixed in self._fixed)
        span = f" ({sets.groups[0]}-{sets.groups[-1]})" if sets.groups else ""
        outcome = build_failure_outcome(result, nothing_fixed, f"window {k}{span}", k)
        outcome.trace = self.trace
        return outcome
