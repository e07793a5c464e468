"""Fix-and-optimize (Helber and Sahling, 2010): unfix a subset of the setups, solve, repeat.

This is the method as published. It keeps the full model in the solver, changes only bounds, cycles
through a fixed list of neighbourhoods, and stops at a local optimum. A run is therefore
reproducible unless it reaches a time limit.

The search in `lns/` aims at the best plan within a time limit instead. It builds a sub-MIP per
iteration, samples the free variables, and adapts their number to the solve times.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Self, cast

import numpy as np
from pydantic import SerializeAsAny, field_validator

from harness.base.arrays import FloatArray, IntArray
from harness.base.validation import Count
from harness.methods.engines import SelectSolver
from harness.methods.fix_and_optimize.neighbourhoods import (
    build_label_windows,
    build_neighbourhoods,
)
from harness.methods.given_plan import GivenPlan
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.method import Method
from harness.methods.mip_method import MipMethod, WindowedMethod, validate_grouping
from harness.methods.outcome import Outcome
from harness.mip.subproblem import Deadline, Solution, Subproblem, is_improvement
from harness.problems.problem import Problem, Traits

_START_TIME_FRACTION = 0.5  # of the time limit; unused time goes to the descent
# A window's time limit, in multiples of an equal split of the remaining time. Most need far less.
_WINDOW_TIME_FACTOR = 3


class FixAndOptimize(WindowedMethod):
    """The `fix-and-optimize` method, which improves the plan of another method.

    Attributes:
        start: The method that provides the initial plan, or a `GivenPlan`.
        decomposition: The decomposition scheme, or a label. `both` alternates periods and items,
            and `all` uses every applicable scheme. The default is `both`, or `period` for one item.
        window_items: The number of items, bill-of-materials links or label groups in a window.
        grow: Whether to widen the windows at each local optimum, up to the full model.
    """

    start: SerializeAsAny[Method]
    decomposition: str | None = None
    window_items: Count = 1
    grow: bool = False

    @field_validator("decomposition", mode="before")
    @classmethod
    def _normalize_decomposition(cls, value: object) -> object:
        """Map the aliases `forward` and `stage` to `period`, which is what run ids hash."""
        return "period" if value in ("forward", "stage") else value

    @staticmethod
    def get_start_defaults(
        values: Mapping[str, Any], start_values: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return those of this method's grid values that serve as defaults for its start.

        A start with its own engine inherits no solver options, and a start with its own window
        length inherits no overlap.
        """
        keys = ["formulation", "big_m", "cut_span", "cut_rounds"]
        if "engine" not in start_values:
            keys += ["engine", "solver_options"]
        if "window_length" not in start_values:
            keys += ["window_length", "overlap"]
        return {key: values[key] for key in keys if key in values}

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        default_decomposition = "both" if traits.items > 1 else "period"
        decomposition = self.decomposition or default_decomposition
        grouping = {"both": "item", "all": "period"}.get(decomposition, decomposition)
        method = super().resolve_defaults(traits, select_solver)
        validate_grouping(grouping, traits, ("both", "all"))
        if grouping not in traits.groupings:
            method._labels_id = traits.labels_id

        start = self.start
        if self.time_limit is not None:  # before the start resolves its own default limit
            start_limit = start.time_limit or self.time_limit * _START_TIME_FRACTION
            start = start.model_copy(update={"time_limit": min(start_limit, self.time_limit)})
        start = start.resolve_defaults(traits, select_solver)

        items = 1 if decomposition == "period" else self.window_items
        resolved_values = {"decomposition": decomposition, "start": start, "window_items": items}
        return method.model_copy(update=resolved_values)

    def validate_problem(self, problem: Problem) -> None:
        super().validate_problem(problem)
        self.start.validate_problem(problem)

    def get_engines(self) -> set[str]:
        return super().get_engines() | self.start.get_engines()

    def prepare(self) -> str | None:
        self.start.prepare()
        return super().prepare()

    def get_settings(self) -> dict[str, Any]:
        start_settings = {f"start.{key}": value for key, value in self.start.get_settings().items()}
        start_name = start_settings.pop("start.name")
        return {**super().get_settings(), "start": start_name, **start_settings}

    def get_identity(self) -> dict[str, Any]:
        return {**super().get_identity(), "start": self.start.get_identity()}

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        if isinstance(self.start, MipMethod):
            initial = self.start.solve(problem, deadline.first_solution_deadline)
        else:
            initial = self.start.solve(problem)
        if initial.plan is None:
            return initial
        initial_cost = problem.check_plan(initial.plan)
        incumbents.record(initial_cost)
        if not deadline.seconds_left:
            return Outcome("time_limit", initial.plan, iterations=0)

        with self.open_subproblem(problem) as subproblem:
            values = subproblem.get_integer_values(initial.plan)
            descent = _Descent.from_values(subproblem, values, deadline, incumbents)
            if descent is None:
                return Outcome("time_limit", initial.plan, iterations=0)
            self._improve(descent, problem.traits.groupings)
            plan = subproblem.build_plan(descent.incumbent)

        change = cast(float, plan.cost) - initial_cost
        improved = change > 0 if problem.maximize else change < 0
        status = "time_limit" if descent.limit_reached else initial.status
        message = initial.message if isinstance(self.start, GivenPlan) else None
        return Outcome(
            status, plan if improved else initial.plan, descent.solve_count, message=message
        )

    def _improve(self, descent: _Descent, groupings: Sequence[str]) -> None:
        """Descend to a local optimum. With `grow`, repeat with increasingly wide windows."""
        subproblem = descent.subproblem
        variables = np.arange(len(subproblem.groups["period"]))
        length = self.window_length
        overlap = self.overlap
        items = self.window_items
        while True:
            windows: list[IntArray] = []
            for scheme in self._get_schemes(groupings):
                if scheme in groupings:
                    windows += build_neighbourhoods(subproblem, scheme, length, overlap, items)
                else:
                    windows += build_label_windows(subproblem, scheme, items)
            descent.run(windows)

            if not self.grow or descent.check_timeout():
                return
            if any(len(window) == len(variables) for window in windows):
                return
            if self._is_at_max_width(subproblem, length, items):
                descent.run([variables])
                return

            length = _widen(length)
            items = _widen(items)
            overlap = length // 2

    def _get_schemes(self, groupings: Sequence[str]) -> Sequence[str]:
        """Return the decomposition schemes of one pass, given the instance's groupings."""
        if self.decomposition == "both":
            return ("period", "item")
        if self.decomposition == "all":
            return groupings
        return (str(self.decomposition),)

    def _is_at_max_width(self, subproblem: Subproblem, length: int, items: int) -> bool:
        """Return whether the windows are widest in a scheme that never frees all variables."""
        if self._labels_id:
            return False
        if self.decomposition == "resource":
            return bool(length > subproblem.groups["period"].max())
        if self.decomposition == "level":
            return items >= len(subproblem.linked_items)
        return False


def _widen(size: int) -> int:
    """Return `size` increased by half, and by at least one."""
    return size + max(size // 2, 1)


@dataclass
class _Descent:
    """A local search on a subproblem whose integer variables are fixed at the incumbent.

    Attributes:
        solve_count: The number of windows solved.
        limit_reached: Whether the deadline passed, or some window was not solved to optimality.
    """

    subproblem: Subproblem
    incumbent: Solution
    deadline: Deadline
    incumbents: IncumbentTrace
    solve_count: int = 0
    limit_reached: bool = False

    @classmethod
    def from_values(
        cls,
        subproblem: Subproblem,
        values: FloatArray,
        deadline: Deadline,
        incumbents: IncumbentTrace,
    ) -> _Descent | None:
        """Fix all integer variables at `values` and solve. Return None if there is no solution."""
        subproblem.fix(np.arange(len(values)), values)
        solution = subproblem.solve(deadline).solution
        return cls(subproblem, solution, deadline, incumbents) if solution else None

    def run(self, windows: list[IntArray]) -> None:
        """Cycle through the windows until a full pass gives no improvement or time runs out."""
        exhausted_count = 0  # consecutive windows that cannot improve the incumbent
        for window in cycle(windows):
            if exhausted_count == len(windows) or self.check_timeout():
                return
            window_deadline = self.deadline.take_fraction(
                min(1.0, _WINDOW_TIME_FACTOR / len(windows))
            )
            improved = self._optimize(window, window_deadline)
            exhausted_count = 1 if improved else exhausted_count + 1

    def check_timeout(self) -> bool:
        """Return whether the deadline has passed, and if so set `limit_reached`."""
        has_expired = self.deadline.seconds_left == 0
        self.limit_reached |= has_expired
        return has_expired

    def _optimize(self, window: IntArray, window_deadline: Deadline) -> bool:
        """Unfix a window, solve, and fix it again. Return whether the incumbent improved."""
        self.subproblem.make_integer(window)
        result = self.subproblem.solve(window_deadline, start=self.incumbent)
        self.solve_count += 1
        self.limit_reached |= result.termination_status != "optimal"

        solution = result.solution
        improved = solution is not None and is_improvement(
            solution.objective, self.incumbent.objective
        )
        if improved:
            self.incumbent = cast(Solution, solution)
            self.incumbents.record(self.subproblem.to_original_objective(self.incumbent.objective))
        self.subproblem.fix(window, self.incumbent.values[window])
        return improved
