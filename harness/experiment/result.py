"""The result of one run, as `solve` returns it."""

import io
from dataclasses import dataclass
from itertools import islice
from typing import Any

from harness.base.formatting import format_html_table, format_percent, format_value
from harness.experiment.rows import get_setup_periods
from harness.io.export.text_tables import write_aligned
from harness.methods.method import Method
from harness.methods.outcome import Status, Step
from harness.problems.kinds import AnyInstance, create_problem
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.problem import Problem
from harness.problems.user_model.model_instance import ModelPlan

_MAX_MESSAGE_ROWS = 20  # of the incumbent, so that the message fits a screen


@dataclass(slots=True, repr=False)
class Result:
    """The result of one method on one instance, with the reference values of the exact solve.

    Attributes:
        status: "ok", "time_limit", "no_solution", "infeasible", "dead_end" or "overrun".
        cost: The objective of the plan, as recomputed by the independent check.
        optimum: The optimal objective, if it is proved or given.
        best_known: The best objective that the exact solve found.
        bound: The best bound that the exact solve or the method itself proved.
        gap: The distance from the cost to the optimum, as a fraction of the optimum.
        gap_to_bound: The distance from the cost to the bound, as a fraction of the bound.
        iterations: The number of subproblems that the method solved.
        seconds: The method's wall time.
        cpu_seconds: Its CPU time, with that of its child processes.
        metrics: The numbers that a user's method reports, by name.
        exact_seconds: The exact solve's wall time.
        message: Details of the status, such as the window of a dead end.
        trace: A `Step` for each iteration, if a trace was asked for.
        plan: The method's `Plan`, or a `ModelPlan` for your own model.
        optimal_plan: The exact solve's best plan.
        instance: The instance that was solved.

    Example:
        >>> result = harness.solve(periods=24, demand=1, setup_cost=7, window_length=3)
        >>> result.status, result.cost, result.optimum, result.settings["engine"]
        ('ok', 80.0, 78.0, 'dp')
    """

    status: Status
    cost: float | None
    optimum: float | None
    best_known: float | None
    bound: float | None
    gap: float | None
    gap_to_bound: float | None
    iterations: int | None
    seconds: float | None
    exact_seconds: float | None
    message: str | None
    trace: list[Step] | None
    plan: Plan | ModelPlan | None
    optimal_plan: Plan | ModelPlan | None
    instance: AnyInstance
    cpu_seconds: float | None
    metrics: dict[str, float] | None
    _method: Method

    @property
    def settings(self) -> dict[str, Any]:
        """The method's name and settings, with the defaults and the engine filled in."""
        return self._method.get_settings()

    @property
    def setups(self) -> list[int] | None:
        """The periods with a setup, counted from 1. None unless there is a plan for one item."""
        if self.plan is None:
            return None
        problem = create_problem(self.instance)
        return get_setup_periods(problem, problem.encode_plan(self.plan))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._get_summary().items())
        return f"Result({fields})"

    def _repr_html_(self) -> str:
        """Show the main figures and the plan as tables, in a notebook."""
        columns = {}
        for name, value in self._get_summary().items():
            columns[name] = [format_percent(value) if name.startswith("gap") else value]

        html = format_html_table(columns)
        if self.plan:
            html += format_html_table(create_problem(self.instance).tabulate_plan(self.plan))
        return html

    def _get_summary(self) -> dict[str, Any]:
        """Return the main fields that are not None, with the bounds if the optimum is unknown."""
        if self.optimum is None:
            measures = ["best_known", "bound", "gap_to_bound"]
        else:
            measures = ["optimum", "gap"]
        names = ["status", "message", "cost", *measures, "seconds"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


class SolveInterrupted(KeyboardInterrupt):
    """A signal stopped a solve. The message shows the incumbent.

    Attributes:
        result: The partial result at the time of the signal.
        best_plan: The better of the method's plan and the exact solve's, or None if neither
            has one.
    """

    def __init__(self, result: Result) -> None:
        problem = create_problem(result.instance)
        plans = [plan for plan in (result.plan, result.optimal_plan) if plan]
        plans.sort(key=lambda plan: plan.cost or 0.0, reverse=problem.maximize)
        self.best_plan = plans[0] if plans else None

        result.message = "interrupted"
        self.result = result
        super().__init__(_format_incumbent(problem, self.best_plan))


def _format_incumbent(problem: Problem, best_plan: Plan | ModelPlan | None) -> str:
    if not best_plan:
        return "No plan had been found yet."

    columns = problem.tabulate_plan(best_plan)
    rows = zip(*columns.values(), strict=True)
    text = io.StringIO()
    text.write(f"The best plan so far costs {format_value(best_plan.cost)}.\n")
    write_aligned(list(columns), islice(rows, _MAX_MESSAGE_ROWS), text)
    text.write("All of it is in this exception's `result`: sys.last_value.result")
    return text.getvalue()
