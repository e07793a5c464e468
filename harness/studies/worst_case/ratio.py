"""The objective of the search: a method's cost divided by the optimum or by a baseline's cost."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import LicenceError
from harness.experiment.evaluation import evaluate, solve_exactly
from harness.experiment.run import Heartbeat, Reference
from harness.methods.exact import Exact
from harness.methods.method import Method
from harness.methods.relax_and_fix.settings import RelaxAndFix
from harness.mip.solvers.registry import FREE_SOLVER
from harness.mip.tolerances import ZERO_TOLERANCE
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.from_keys import DATA_KEYS, build_instance
from harness.problems.problem import Problem
from harness.studies.worst_case.space import Point, Space
lazy from harness.methods.dp import uncapacitated, wagner_whitin

NO_RATIO = 0.0  # below any valid ratio
_MAX_ERROR_CHARACTERS = 500  # the error is stored with its segment's row
_SERIES_KEYS = ("demand", "setup_cost", "holding_cost", "unit_cost")  # d, f, h and c of the kernels

# Returns a method's cost on one instance, or None if the method finds no plan.
_CostFunction = Callable[[Any], float | None]


class ComparedMethods(NamedTuple):
    """The methods whose costs a ratio compares. `baseline` and `exact` are never both None."""

    method: Method  # whose worst case is sought
    baseline: Method | None  # None to measure against the optimum
    exact: Exact | None  # None if the grid solves for no optimum


class RatioEvaluator:
    """Evaluates the cost ratio at points of a space, and counts the method's failures.

    Attributes:
        failed: The number of instances on which a method raised an error.
        first_error: The first such error.
        unsolved: The number of feasible instances for which the method found no plan.
        first_unsolved: The first such instance.
    """

    def __init__(self, space: Space, sides: ComparedMethods, heartbeat: Heartbeat) -> None:
        self._space = space
        self._sides = sides
        self._heartbeat = heartbeat
        self.failed = 0
        self.first_error: str | None = None
        self.unsolved = 0
        self.first_unsolved: Point | None = None
        heartbeat(None)
        for method in filter(None, sides):
            method.prepare()
        self._make_cost_function = (
            self._make_kernel_cost_function
            if can_use_kernels(space, sides)
            else self._make_checked_cost_function
        )

    def __call__(self, point: Point, best_ratio: float) -> float:
        """Return the ratio at a point, or NO_RATIO if a cost is missing or the reference is 0.

        An instance whose optimum is 0 has no ratio against a baseline either. To save exact solves,
        that is tested only if the ratio reaches `best_ratio`.
        """
        try:
            compute_cost = self._make_cost_function(self._space.decode_point(point))
            method, baseline, exact = self._sides
            has_both = baseline and exact
            reference = compute_cost(baseline or exact)
            if reference is None and not has_both:
                return NO_RATIO

            cost = compute_cost(method)
            if cost is None:
                has_plan = reference is not None or compute_cost(exact) is not None
                if has_plan:
                    self.unsolved += 1
                    self.first_unsolved = self.first_unsolved or point
                return NO_RATIO

            ratio = cost / reference if reference and reference > ZERO_TOLERANCE else NO_RATIO
            if has_both and ratio >= best_ratio:
                optimum = compute_cost(exact) or 0.0
                if optimum <= ZERO_TOLERANCE:
                    return NO_RATIO
        except LicenceError:
            raise  # unrelated to the instance, so the next launch must retry
        except Exception as error:
            self.failed += 1
            self.first_error = self.first_error or repr(error)[:_MAX_ERROR_CHARACTERS]
            return NO_RATIO
        return ratio

    def _make_checked_cost_function(self, keys: dict[str, Any]) -> _CostFunction:
        """Return a cost function for the instance `keys` that checks each plan, as a run does."""
        problem = create_problem(build_instance(keys))
        reference = Reference()

        def compute_cost(method: Method) -> float | None:
            nonlocal reference
            method = _resolve_method(method, problem)
            self._heartbeat(method.time_limit)
            if isinstance(method, Exact):
                reference = solve_exactly(problem, method)[0]
                return reference.optimum
            return evaluate(problem, method, reference).cost

        return compute_cost

    def _make_kernel_cost_function(self, keys: dict[str, Any]) -> _CostFunction:
        """Return a cost function for the instance `keys` that calls the dp kernels directly.

        It is several times faster, since it builds no plans. The final instance is checked like any
        run.
        """
        periods = keys["periods"]
        d, f, h, c = [_to_series(keys.get(key, DATA_KEYS[key]), periods) for key in _SERIES_KEYS]

        def compute_cost(method: RelaxAndFix) -> float:
            if method is self._sides.exact:  # type: ignore[comparison-overlap]
                return wagner_whitin.solve_wagner_whitin(d, f, h, c, np.empty(periods, dtype=bool))
            window = (method.window_length, method.overlap)
            ties_early = method.ties == "early"
            return uncapacitated.compute_relax_and_fix_cost(d, f, h, c, *window, ties_early)

        return compute_cost


def _resolve_method(method: Method, problem: Problem) -> Method:
    """Resolve a method's defaults for `problem`. Raise InputError if it is not supported."""
    method = method.resolve_defaults(problem.traits, lambda: FREE_SOLVER)
    method.validate_problem(problem)
    return method


def can_use_kernels(space: Space, sides: ComparedMethods) -> bool:
    """Return whether the dp kernels can evaluate all `sides` on every instance of `space`."""
    keys = {*space.fixed, *(varied.key for varied in space.ranges)}
    is_uncapacitated_single_item = (
        keys <= {"periods", *_SERIES_KEYS}
        and all(np.ndim(value) == 0 for value in space.fixed.values())
        and not any(varied.per_item for varied in space.ranges)
    )
    return (
        is_uncapacitated_single_item
        and (sides.exact is None or not sides.exact.uses_solver)
        and _has_kernel(sides.method)
        and (sides.baseline is None or _has_kernel(sides.baseline))
    )


def _has_kernel(method: Method) -> bool:
    """Return whether the uncapacitated Relax-and-Fix kernel computes this method's cost."""
    return (
        isinstance(method, RelaxAndFix)
        and method.is_standard_forward
        and not method.uses_solver
        and method.big_m == "remaining"
        and method.ties in ("early", "late")
    )


def _to_series(value: Any, periods: int) -> FloatArray:
    """Return a list or a single number as an array with a value for each period."""
    return (
        np.array(value, np.float64)
        if type(value) is list
        else _make_constant_series(value, periods)
    )


@lru_cache(maxsize=1024)
def _make_constant_series(value: float, periods: int) -> FloatArray:
    return np.full(periods, value, np.float64)
