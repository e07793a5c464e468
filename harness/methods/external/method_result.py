"""What a user's method reports, and its conversion to an `Outcome`."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

from harness.base.errors import CheckError
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.outcome import Metrics, Outcome, Status
from harness.mip.subproblem import AnyPlan
from harness.problems.problem import Problem

_STATUSES_WITH_PLAN = ("ok", "time_limit")
_STATUSES_WITHOUT_PLAN = ("no_solution", "time_limit", "infeasible", "dead_end")


@dataclass(frozen=True)
class MethodResult:
    """A plan with the details that a user's method may report about its search.

    Args:
        plan: Anything that the method could return by itself, or None if it found no plan.
        status: With a plan, "ok" (the default) or "time_limit". Without one, "no_solution" (the
            default), "time_limit", "infeasible" or "dead_end".
        bound: A bound on the optimum that the method has proved.
        iterations: The number of its iterations or nodes.
        metrics: Further numbers by name. Each becomes the column `metrics.NAME`.

    Example:
        >>> def lot_for_lot(instance):
        ...     return harness.MethodResult(instance.demand, bound=10, metrics={"moves": 2})
        >>> result = harness.solve(periods=2, demand=1, setup_cost=10, name=lot_for_lot)
        >>> result.cost, result.metrics
        (20.0, {'moves': 2.0})
    """

    plan: Any
    status: str | None = None
    bound: float | None = None
    iterations: int | None = None
    metrics: Mapping[str, float] | None = None


class ResultChecker:
    """Checks each plan that one run of a user's method reports, and builds the run's outcome.

    Args:
        name: The method's name, for messages.
        problem: The problem that it solves.
        incumbents: Records each plan that is the best so far.
    """

    def __init__(self, name: str, problem: Problem, incumbents: IncumbentTrace) -> None:
        self._name = name
        self._problem = problem
        self._incumbents = incumbents

    def add_plan(self, reported: Any) -> AnyPlan:
        """Check and record a plan, and return it. Raises CheckError unless it is feasible."""
        found_at = time.perf_counter()
        try:
            plan = self._problem.parse_plan(reported)
        except (TypeError, ValueError) as error:
            raise CheckError(
                f"{self._name} did not return a plan ({error}). Return the quantity made in each "
                "period, a harness.Plan, or for your own model the variables' values."
            ) from None
        self._incumbents.record(self._problem.check_plan(plan), plan, found_at)
        return plan

    def build_outcome(self, result: MethodResult, plan: AnyPlan | None) -> Outcome:
        """Return the outcome with a checked `plan`, and with the other fields of `result`.

        Raises:
            CheckError: If one of those fields is not valid.
        """
        outcome = Outcome(
            self._get_status(result.status, has_plan=plan is not None),
            plan,
            iterations=self._get_iterations(result.iterations),
            bound=self._get_bound(result.bound),
            metrics=self._get_metrics(result.metrics),
        )
        self._incumbents.annotate(outcome)
        return outcome

    def _get_status(self, status: Any, has_plan: bool) -> Status:
        allowed = _STATUSES_WITH_PLAN if has_plan else _STATUSES_WITHOUT_PLAN
        if status is not None and status not in allowed:
            context = "with a plan" if has_plan else "without a plan"
            raise self._make_error("status", status, f"one of {', '.join(allowed)} {context}")
        if status == "time_limit" and not has_plan:
            return "no_solution"  # as for the built-in methods
        return cast(Status, status or allowed[0])

    def _get_iterations(self, iterations: Any) -> int | None:
        if iterations is None:
            return None
        if not (_is_finite(iterations) and 0 <= iterations < 2**63 and iterations % 1 == 0):
            raise self._make_error("iterations", iterations, "a non-negative integer")
        return int(iterations)

    def _get_bound(self, bound: Any) -> float | None:
        if bound in (None, math.inf if self._problem.maximize else -math.inf):
            return None
        if not _is_finite(bound):
            raise self._make_error("bound", bound, "a finite number")
        return float(bound)

    def _get_metrics(self, metrics: Any) -> Metrics | None:
        if metrics is None:
            return None
        if not isinstance(metrics, Mapping):
            raise self._make_error("metrics", metrics, "a mapping from names to numbers")
        for name, value in metrics.items():
            # SQL ignores letter case, so two names that differ only in it would be one column.
            if not (isinstance(name, str) and name.isidentifier() and name == name.lower()):
                raise self._make_error("metric", name, "named with lower-case letters, digits or _")
            if not _is_finite(value):
                raise self._make_error(f"metric {name}", value, "a finite number")
        return {name: float(value) for name, value in metrics.items()}

    def _make_error(self, field: str, value: Any, expected: str) -> CheckError:
        return CheckError(f"{self._name} reported the {field} {value!r}. It must be {expected}.")


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
