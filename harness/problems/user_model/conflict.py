"""Why a model has no optimum: an infeasible subsystem (Chinneck, 2008), or an unbounded ray."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.base.errors import join_names
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.model import Model
from harness.mip.scaled_objective import ScaledObjective
from harness.mip.solvers.registry import FREE_SOLVER, load_solver_class
from harness.mip.submodel import Submodel
from harness.mip.subproblem import Deadline

_MAX_LISTED_ROWS = 20
_TRIAL_TIME_FRACTION = 0.2  # of the remaining time. A trial that times out keeps its rows.


def is_feasible(model: Model, deadline: Deadline) -> bool | None:
    """Return whether the model is feasible, or None if that is undecided at `deadline`."""
    return _are_rows_feasible(model, np.arange(len(model.row_upper)), deadline, integer=True)


def explain_infeasibility(model: Model, deadline: Deadline) -> str:
    """Return a message that lists an infeasible subset of an infeasible model's rows.

    Rows are deleted in chunks of decreasing size, as long as the rest remain infeasible. Given
    enough time, the result is an irreducible infeasible subsystem (IIS).
    """
    rows = np.arange(len(model.row_upper))
    integer = (
        _are_rows_feasible(model, rows, deadline.take_fraction(_TRIAL_TIME_FRACTION), integer=False)
        is not False
    )
    chunk = len(rows)
    while chunk and deadline.seconds_left:
        for dropped in np.array_split(rows, max(len(rows) // chunk, 1)):
            others = np.setdiff1d(rows, dropped)
            if (
                _are_rows_feasible(
                    model, others, deadline.take_fraction(_TRIAL_TIME_FRACTION), integer
                )
                is False
            ):
                rows = others
        chunk //= 2

    domain_text = "bounds, in whole numbers" if integer else "bounds"
    if not len(rows):
        return f"some variable has no value within its {domain_text}"
    row_names = model.row_names or [f"row {row + 1}" for row in range(len(model.row_lower))]
    names = join_names((row_names[row] for row in rows.tolist()), _MAX_LISTED_ROWS)
    conflict = f"these {len(rows):,} row(s) cannot hold together"
    return f"{conflict} within the variables' {domain_text}: {names}"


def _are_rows_feasible(
    model: Model, rows: IntArray, deadline: Deadline, integer: bool
) -> bool | None:
    if not deadline.seconds_left:
        return None
    subsystem = replace(
        model,
        cost=np.zeros(len(model.cost)),
        matrix=model.matrix[rows],
        row_lower=model.row_lower[rows],
        row_upper=model.row_upper[rows],
    )
    with closing(MipSubproblem(Submodel(subsystem), FREE_SOLVER, {})) as subproblem:
        if integer:
            subproblem.make_integer(np.arange(model.integer.sum()))
        result = subproblem.solve(deadline)
    return False if result.termination_status == "infeasible" else bool(result.solution) or None


def find_improving_ray(model: Model) -> FloatArray:
    """Return a direction in which the LP relaxation is unbounded, or else one of no gain."""
    cone = model.to_recession_cone()
    cost = ScaledObjective(model).get_solver_costs()
    box = replace(cone, cost=cost, lower=cone.lower.clip(-1), upper=cone.upper.clip(max=1))
    with closing(load_solver_class(FREE_SOLVER)(box, {})) as solver:
        ray = solver.optimize(np.inf, None, first_only=False).columns
    assert ray is not None  # 0 is feasible
    return ray
