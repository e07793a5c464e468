"""`solve`: one run, in this process."""

import logging
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, Literal

lazy import gurobipy

from harness.api.reading import build_grid
from harness.base.errors import InputError
from harness.experiment.result import Result
from harness.experiment.single_run import SingleRun
from harness.experiment.solver_choice import SolverChoice
from harness.io.models.libraries.conversion import convert_to_problem
from harness.methods.exact import Exact
from harness.methods.factory import MethodFactory
from harness.methods.method import Method
from harness.problems.kinds import AnyInstance
from harness.problems.problem import Traits
from harness.problems.user_model.stages import Staging
from harness.studies.grid.grid_file import GridLike, register_objects
from harness.studies.grid.overrides import Overrides, to_overrides
from harness.studies.grid.preflight import CheckedGrid, check_grids
from harness.studies.grid.start_plans import StartPlans, is_plan_reference
from harness.user_code.references import References, is_code_reference

logger = logging.getLogger(__name__)

UNSET = sentinel("UNSET")  # the default of an argument for which None removes the key

# A grid may name one run several times, so its first two runs need not show that it has others.
_MAX_RUNS_COMPARED = 50


def solve(
    source: AnyInstance | gurobipy.Model | str | Path | Mapping[str, Any] | None = None,
    /,
    *,
    name: str | Callable[..., Any] | UNSET = UNSET,
    window_length: int | UNSET | None = UNSET,
    overlap: int | UNSET | None = UNSET,
    ties: str | UNSET | None = UNSET,
    engine: str | UNSET | None = UNSET,
    formulation: str | UNSET | None = UNSET,
    time_limit: float | UNSET | None = UNSET,
    exact: bool | Literal["bound"] | Mapping[str, Any] | UNSET = UNSET,
    **settings: Any,
) -> Result:
    """Run one method and the exact solve on one instance, in this process.

    Args:
        source: An `Instance`, a gurobipy, Pyomo or PuLP model, an instance file, or a grid of
            one run. Without it, `settings` describe the instance.
        name: The method, which is "relax-and-fix" unless given. It may be your own function.
        window_length: The periods, stages or items in a window. The default is 1.
        overlap: How many of them the next window shares. The default is 0.
        ties: The rule that picks among a window's optimal solutions.
        engine: "auto", "dp", or a solver such as "highs" or "gurobi".
        formulation: How a lot-sizing instance is written as a MIP.
        time_limit: The method's budget in seconds.
        exact: False to skip the exact solve, "bound" for a lower bound alone, or the exact
            solve's settings, such as {"time_limit": 60}.
        **settings: Any other key of a grid's method. With a file or no source, instance keys too.

    Returns:
        The plan, its checked cost, the optimum and the gap.

    Raises:
        KeyboardInterrupt: Within seconds of Ctrl-C or SIGTERM. If a solver was running, the
            exception shows the incumbent, and its attribute `result` has that `Result`.

    Example:
        >>> instance = harness.Instance(demand=[20, 50, 10, 50], setup_cost=100)
        >>> result = harness.solve(instance, window_length=2)
        >>> result.cost, result.setups
        (270.0, [1, 4])
    """
    named_arguments = {
        "name": name,
        "window_length": window_length,
        "overlap": overlap,
        "ties": ties,
        "engine": engine,
        "formulation": formulation,
        "time_limit": time_limit,
        "exact": exact,
    }
    for key, value in named_arguments.items():
        if value is not UNSET:
            settings[key] = value

    if source is None or isinstance(source, str | Path | Mapping):
        run, checked = load_single_run(source, to_overrides(settings))
        for message in checked.grid.instance_factory.notes:
            logger.info(message)
    else:
        run = _build_single_run(source, settings)
    return run.solve()


def load_single_run(source: GridLike | None, overrides: Overrides) -> tuple[SingleRun, CheckedGrid]:
    """Return the only run of a grid, of an instance file, or of `overrides` alone, and its grid.

    Raises:
        InputError: If the grid has several runs.
    """
    grid = build_grid(source, overrides)
    if len({run.id for run in islice(grid.iter_runs(), _MAX_RUNS_COMPARED)}) > 1:
        axis_names = ", ".join(grid.list_axis_columns()) or "its blocks"
        raise InputError(
            f"this is a grid of several runs, over {axis_names}. "
            "Give each one value with --set, or use `harness run`."
        )
    (checked,) = check_grids([grid])
    first = next(grid.iter_runs())
    named = first.named_instance
    return SingleRun(named.problem, first.setting.method, named.exact, named.reference), checked


def _build_single_run(source: Any, settings: dict[str, Any]) -> SingleRun:
    """Return the run on an `Instance` or a modelling library's model.

    No grid is built. It would read the settings as axes and expressions, and would take far longer
    than a small solve.
    """
    staging = Staging(settings.pop("stages", None), settings.pop("unstaged", None))
    problem, warnings = convert_to_problem(source, staging, "solve()'s argument")
    for message in warnings:
        logger.warning(message)

    if "method" in settings:
        settings["name"] = settings.pop("method")
    resolve = (
        _resolve_methods_cached if all(map(_is_cacheable, settings.values())) else _resolve_methods
    )
    method, exact = resolve(problem.traits, *settings.items())
    method.validate_problem(problem)
    if exact:
        exact.validate_problem(problem)
    return SingleRun(problem, method, exact)


def _is_cacheable(value: Any) -> bool:
    """Return whether a setting is hashable, and names no code or plan that may have changed."""
    if type(value) is str:
        return not (is_code_reference(value) or is_plan_reference(value))
    return type(value) in (int, float, bool)


def _resolve_methods(traits: Traits, *settings: tuple[str, Any]) -> tuple[Method, Exact | None]:
    """Return the method and the exact solve, with their defaults resolved for `traits`."""
    references = References()
    factory = MethodFactory(references, StartPlans(references))
    values = register_objects(dict(settings), references)
    exact = Exact.parse(values.pop("exact", True) or False)
    factory.validate_keys(values)
    unresolved = factory.create(values)

    select_solver = SolverChoice().select
    method = unresolved.resolve_defaults(traits, select_solver)
    for message in unresolved.iter_warnings(method):
        logger.warning(message)
    return method, exact and exact.resolve_defaults(traits, select_solver)


_resolve_methods_cached = lru_cache(maxsize=1024)(_resolve_methods)
