"""Validation of a grid before any work starts, with its run count and its solver."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

from harness.base import limits
from harness.base.errors import InputError, LicenceError
from harness.execution.slices import is_tiny
from harness.execution.source import Outline, Source
from harness.experiment.run import Run
from harness.experiment.solver_choice import SolverChoice
from harness.methods.engines import DP
from harness.methods.method import Method
from harness.mip.solvers.registry import LICENSED_SOLVER, get_unavailable_reason
from harness.problems.problem import Problem
from harness.studies.grid.expansion import Grid
from harness.studies.grid.plot_warnings import PlotWarnings
from harness.studies.grid.positions import GridPositions

MAX_CHECKED_RUNS = 100_000  # a larger grid is sampled, so that it starts within seconds
# Sampling stops at whichever of these it reaches first.
_MAX_SAMPLES = 4_000
_SAMPLING_SECONDS = 2.0


class CheckedGrid(Source):
    """A validated grid, as a source that returns all its runs in one round.

    Attributes:
        instance_count: The number of distinct instances among the checked runs.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.outline = Outline(
            grid.name,
            grid.file.text,
            grid.file.overrides,
            grid.presentation,
            grid.list_axis_columns(),
        )
        self.instance_count = 0
        self.is_tiny = True  # whether all checked runs are tiny

    def ask(self) -> Iterator[Run]:
        self.finished = True
        return self.grid.iter_runs()

    def ask_for_positions(self) -> GridPositions | None:
        is_large = self.outline.run_ids is None
        positions = GridPositions.from_grid(self.grid) if is_large and self.is_tiny else None
        self.finished = positions is not None
        return positions

    def add_message(self, text: str) -> None:
        """Add a message for the user. The launch logs each distinct message once."""
        self.outline.notes[text] = None


def check_grids(
    grids: list[Grid], get_stored_solver: Callable[[Grid], str | None] | None = None
) -> list[CheckedGrid]:
    """Validate the grids' runs, and select the solver for `engine: auto`.

    Args:
        grids: The grids of one launch.
        get_stored_solver: Returns the solver that `auto` selected in a grid's earlier launch, or
            None. The solver is part of a run's id, so a grid that has rows keeps it.

    Raises:
        InputError: If a grid is invalid, or has no runs or too many.
        LicenceError: If a grid was launched on Gurobi, which has no usable licence here.
    """
    if get_stored_solver:
        for grid in grids:
            find_solver = partial(_find_stored_solver, grid, get_stored_solver)
            grid.solver_choice = SolverChoice(find_stored_solver=find_solver)
    return [_check_grid(grid) for grid in grids]


def _find_stored_solver(grid: Grid, get_stored_solver: Callable[[Grid], str | None]) -> str | None:
    """Return the solver of the grid's earlier launch. Raises LicenceError if it is unavailable."""
    solver = get_stored_solver(grid)
    if solver == LICENSED_SOLVER and (reason := get_unavailable_reason(solver)):
        raise LicenceError(
            f"{grid.name} was launched on Gurobi, but {reason}. "
            "HiGHS would compute all its runs again. Launch it once the licence is available, or "
            "ask for HiGHS with --set engine=highs --set exact.engine=highs."
        )
    return solver


def _check_grid(grid: Grid) -> CheckedGrid:
    """Check all of a grid's runs, or a sample of a large grid's, and fill in its outline."""
    size = grid.estimate_size()
    if size > limits.MAX_RUNS:
        raise grid.file.top.make_error(
            None,
            f"the grid has {size:,} runs, past the limit of {limits.MAX_RUNS:,}. "
            "Shorten its axes, or split it into several grids.",
        )

    checked = CheckedGrid(grid)
    plots = PlotWarnings(grid.name, grid.presentation)
    if size <= MAX_CHECKED_RUNS:
        checked.outline.run_ids = _check_runs(checked, plots.record_runs(grid.iter_runs()))
        checked.outline.total = len(checked.outline.run_ids)
    else:
        _check_sample(checked, size, plots)
    if not checked.outline.total:
        raise grid.file.top.make_error(
            "where", "the grid has no runs. Loosen `where`, or widen a range."
        )

    checked.outline.notes.update(grid.instance_factory.notes)
    references = grid.file.references
    checked.outline.functions = references.get_code_ids()
    checked.outline.get_stale_reason = references.get_stale_reason
    for warning in plots.iter_warnings():
        checked.add_message(warning)
    _describe_engines(checked)
    return checked


def _describe_engines(checked: CheckedGrid) -> None:
    """Record the solver that `engine: auto` selected, and add messages that name the engines."""
    choice = checked.grid.solver_choice
    checked.outline.auto_solver = choice.solver
    if choice.solver:
        purposes = " and ".join(sorted(choice.purposes, reverse=True))
        checked.add_message(f"Solver for {purposes}: {choice.solver} ({choice.reason}).")
    if DP in checked.outline.engines:
        checked.add_message("Engine: dp, where it applies and no other is set.")


def _check_sample(checked: CheckedGrid, size: int, plots: PlotWarnings) -> None:
    """Check a sample of the runs, and estimate how many of all `size` runs `where` keeps."""
    is_accepted: list[bool] = []

    def sample_runs() -> Iterator[Run]:
        deadline = time.monotonic() + _SAMPLING_SECONDS
        yield from islice(checked.grid.iter_runs(), 1)
        for run in islice(checked.grid.sample_runs(), _MAX_SAMPLES):
            is_accepted.append(run is not None)
            if run:
                yield run
            if time.monotonic() > deadline:
                return

    if _check_runs(checked, plots.record_runs(sample_runs())):
        random_samples = is_accepted[1::2] or [True]  # the systematic samples are biased
        checked.outline.total = max(size * sum(random_samples) // len(random_samples), 1)


def _check_runs(checked: CheckedGrid, runs: Iterable[Run]) -> list[str]:
    """Validate each run's method and exact solve for its instance. Return the distinct run ids."""
    instance_names: dict[str, str | None] = {}  # by run id
    instance_ids: set[str] = set()
    for run in runs:
        run_id, named, setting, *_ = run
        checked.is_tiny = checked.is_tiny and is_tiny(run)
        first_name = instance_names.setdefault(run_id, named.name)
        if first_name != named.name:
            duplicate = f"{named.name} has the same data as {first_name}"
            checked.add_message(f"{duplicate}, so it gets no rows of its own.")

        try:
            _check_method(checked, setting.method, named.problem)
        except InputError as error:
            raise checked.grid.locate_error(error) from None

        if named.exact and named.instance_id not in instance_ids:
            try:
                _check_method(checked, named.exact, named.problem)
            except InputError as error:
                raise checked.grid.exact.section.make_error(error.key, f"exact: {error}") from None
        instance_ids.add(named.instance_id)
    checked.instance_count = len(instance_ids)
    return list(instance_names)


def _check_method(checked: CheckedGrid, method: Method, problem: Problem) -> None:
    """Validate `problem` for `method`, and record the method's engines and time limit."""
    method.validate_problem(problem)
    checked.outline.engines |= method.get_engines()
    checked.outline.longest_limit = max(checked.outline.longest_limit, method.time_limit or 0.0)
