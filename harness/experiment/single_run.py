"""One run in this process: the method, the exact solve, and the diagnosis of a missing plan."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, NamedTuple, cast

from harness.base.interrupts import enable_solver_interrupts
from harness.experiment.evaluation import Evaluation, evaluate, select_best_bound, solve_exactly
from harness.experiment.gaps import compute_gaps
from harness.experiment.result import Result, SolveInterrupted
from harness.experiment.run import Reference
from harness.methods.exact import Exact
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.method import Method
from harness.methods.outcome import Outcome
from harness.mip.subproblem import AnyPlan, Deadline
from harness.problems.problem import Problem

# Takes the method's result and the exact solve's incumbents, and returns a context manager within
# which the exact solve runs.
type ExactSolveMonitor = Callable[[Result, IncumbentTrace], AbstractContextManager[Any]]
type _ExactResult = tuple[Reference, AnyPlan | None]

_DIAGNOSIS_SECONDS = 20.0  # if the method has no time limit
_DEAD_END_HINTS = {  # by whether the instance is feasible
    True: "The instance has a plan, so this is the method's own dead end. Try `auto`.",
    None: "The instance's feasibility was not decided in time. The method `mip` can decide it.",
}


class SingleRun(NamedTuple):
    """A resolved method and exact solve on one problem.

    Attributes:
        exact: None if the exact solve is skipped.
        given_reference: What is known of the optimum without an exact solve, if anything.
    """

    problem: Problem
    method: Method
    exact: Exact | None
    given_reference: Reference | None = None

    def solve(self, monitor: ExactSolveMonitor | None = None) -> Result:
        """Run the exact solve and then the method, unless the instance is infeasible.

        With a `monitor`, an exact solve that needs a MIP solver comes last instead, so that the
        method's result can be shown while it runs.

        Raises:
            SolveInterrupted: If a signal stopped a solver.
        """
        problem, method, exact, reference = self
        exact_result: _ExactResult = (reference or Reference(), None)
        if exact and not (monitor and exact.uses_solver):
            exact_result = self._solve_exactly_once(exact)
        evaluation, is_interrupted = _run_interruptible(
            method, evaluate, problem, method, exact_result[0]
        )
        result = self._build_result(evaluation, *exact_result)

        if exact and monitor and exact.uses_solver and not is_interrupted:
            incumbents = IncumbentTrace(problem.maximize)
            with monitor(result, incumbents):
                exact_result, is_interrupted = _run_interruptible(
                    exact, solve_exactly, problem, exact, incumbents
                )
            evaluation = _recompute_gaps(problem, evaluation, exact_result[0])
            result = self._build_result(evaluation, *exact_result)

        if result.status in ("infeasible", "dead_end") and not is_interrupted:
            with enable_solver_interrupts() as stop_event:
                self._explain_missing_plan(result)
                is_interrupted = stop_event.is_set()
        if is_interrupted:
            raise SolveInterrupted(result)
        return result

    def _solve_exactly_once(self, exact: Exact) -> _ExactResult:
        """Run the exact solve, unless the previous run has done the same one."""
        cache = _get_exact_cache(self.problem.instance)
        if cache and (cache[0][0] is exact or cache[0][0] == exact):  # `is` is quicker
            return cache[0][1]
        exact_result, is_interrupted = _run_interruptible(exact, solve_exactly, self.problem, exact)
        if is_interrupted:
            not_run = Evaluation(Outcome("no_solution"))
            raise SolveInterrupted(self._build_result(not_run, *exact_result))
        cache[:] = [(exact, exact_result)]
        return exact_result

    def _build_result(
        self, evaluation: Evaluation, reference: Reference, optimal_plan: AnyPlan | None
    ) -> Result:
        outcome = evaluation.outcome
        bound, gap_to_bound = select_best_bound(self.problem, evaluation, reference)
        return Result(
            status=outcome.status,
            cost=evaluation.cost,
            optimum=reference.optimum,
            best_known=reference.best_known,
            bound=bound,
            gap=evaluation.gap,
            gap_to_bound=gap_to_bound,
            iterations=outcome.iterations,
            seconds=evaluation.seconds,
            exact_seconds=reference.seconds,
            message=outcome.message,
            trace=outcome.trace,
            plan=cast(Any, outcome.plan),
            optimal_plan=cast(Any, optimal_plan),
            instance=self.problem.instance,
            cpu_seconds=evaluation.cpu_seconds,
            metrics=outcome.metrics,
            _method=self.method,
        )

    def _explain_missing_plan(self, result: Result) -> None:
        """Set the message of an infeasible or dead-end result to its diagnosed cause.

        A dead end on an infeasible instance becomes `infeasible`. The diagnosis may use the
        remainder of the method's time limit.
        """
        limit = self.method.time_limit
        deadline = Deadline(limit - (result.seconds or 0.0) if limit else _DIAGNOSIS_SECONDS)
        if result.status == "dead_end":
            has_known_plan = result.best_known is not None or result.optimum is not None
            is_feasible = has_known_plan or self.problem.is_feasible(deadline)
            if is_feasible is not False:
                hint = _DEAD_END_HINTS[is_feasible]
                result.message = f"{(result.message or '').rstrip('.')}. {hint}"
                return
            result.status = "infeasible"
        result.message = self.problem.explain_infeasibility(deadline)


@lru_cache(maxsize=1)
def _get_exact_cache(instance: Any) -> list[tuple[Exact, _ExactResult]]:
    """Return the list that holds the latest exact solve of `instance`, or is empty."""
    return []


def _recompute_gaps(problem: Problem, evaluation: Evaluation, reference: Reference) -> Evaluation:
    """Return an evaluation with its gaps to a reference that was computed after it."""
    status = evaluation.outcome.status
    evaluation.gap, evaluation.gap_to_bound = compute_gaps(
        status, evaluation.cost, reference, problem
    )
    return Evaluation(Outcome("infeasible")) if reference.status == "infeasible" else evaluation


def _run_interruptible[T](
    method: Method, action: Callable[..., T], *arguments: Any
) -> tuple[T, bool]:
    """Prepare `method`, and return `action(*arguments)` and whether a signal ended it early.

    Only a MIP solver can stop early with a plan. Otherwise a signal raises KeyboardInterrupt.
    """
    method.prepare()
    if not method.uses_solver:
        return action(*arguments), False
    with enable_solver_interrupts() as stop_event:
        return action(*arguments), stop_event.is_set()
