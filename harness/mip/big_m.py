"""The solve of a full model with very large big-M coefficients, such as 1e9 in x <= M y.

With such an M, y = 1e-7 is within the integrality tolerance of 0 but allows any x, so solvers
report wrong optima. The model is therefore first solved with a smaller trial M. An LP then bounds x
over all solutions that cost no more than the incumbent. If that bound is within the trial M, no
optimal solution was cut off. Otherwise the model is solved again with the bound as M.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np
lazy from scipy.sparse import csr_array, vstack

from harness.base.arrays import FloatArray
from harness.base.errors import SolverError
from harness.mip.conditioning import Conditioning, classify_conditioning, compute_required_activity
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.model import Model
from harness.mip.solvers.registry import load_solver_class
from harness.mip.subproblem import Deadline, Solution, SolveResult

_TRIAL_BIG_M_FACTOR = 10.0  # times the sum of the rows' required activities
_LARGE_BIG_M = 1e6  # causes wrong results, unless the quantities are as large
_TRIAL_TIME_FRACTION = 0.9  # the trial M nearly always suffices
_SAFETY_FACTOR = 1.01  # covers the bounding LP's tolerances
# The coefficient range of the objective cutoff row, relative to the cutoff.
_MAX_RELATIVE_COST = 10.0
_MIN_RELATIVE_COST = 1e-8


def solve_full_model(subproblem: MipSubproblem, deadline: Deadline) -> SolveResult:
    """Solve with integrality on all integer variables, after tightening any large big-M.

    The tightened coefficients remain in `subproblem`.
    """
    subproblem.make_integer(np.arange(subproblem.model.integer.sum()))
    has_large_coefficient = np.abs(subproblem.model.matrix.data).max(initial=0.0) >= _LARGE_BIG_M
    big_m_rows = _BigMRows(subproblem.model) if has_large_coefficient else None
    if big_m_rows is None or not len(big_m_rows.rows):
        return subproblem.solve(deadline, first_solution_deadline=deadline.first_solution_deadline)

    big_m_rows.set_big_m(subproblem, big_m_rows.trial_big_m)
    trial = subproblem.solve(
        deadline.take_fraction(_TRIAL_TIME_FRACTION),
        first_solution_deadline=deadline.first_solution_deadline,
    )
    valid_big_m = big_m_rows.compute_valid_big_m(trial.solution, subproblem.engine, deadline)
    if (valid_big_m <= big_m_rows.trial_big_m).all():
        return trial

    big_m_rows.set_big_m(subproblem, valid_big_m)
    result = subproblem.solve(
        deadline, start=trial.solution, first_solution_deadline=deadline.first_solution_deadline
    )
    if trial.solution and not result.solution:
        return SolveResult(
            "limit_reached",
            trial.solution,
            is_unverified=result.termination_status != "no_solution",
        )
    return result


class _BigMRows:
    """The rows (other terms) <= side + M y, with a binary y and a large M."""

    def __init__(self, model: Model) -> None:
        self._model = model
        trial_big_m = _TRIAL_BIG_M_FACTOR * max(float(compute_required_activity(model).sum()), 1.0)
        entries = model.matrix.tocoo()
        row = entries.row
        column = entries.col

        # A >= row is negated. A ranged row or an equation has the sign 0, and is never selected.
        has_upper = np.isfinite(model.row_upper)
        has_lower = np.isfinite(model.row_lower)
        sign = has_upper.astype(np.float64) - has_lower
        big_m = -sign[row] * entries.data
        is_binary = model.integer & (model.lower == 0) & (model.upper == 1)
        is_large = is_binary[column] & (big_m >= _LARGE_BIG_M) & (big_m > trial_big_m)
        large_counts = np.bincount(row, weights=is_large, minlength=len(sign))
        is_big_m = is_large & (large_counts == 1)[row]

        self.rows = row[is_big_m]
        self._columns = column[is_big_m]
        self._big_m: FloatArray = big_m[is_big_m]
        self._sign = sign[self.rows]
        self.trial_big_m = np.full(len(self.rows), trial_big_m)

        other_terms = np.where(is_big_m, 0.0, entries.data * sign[row])
        self._terms = csr_array((other_terms, (row, column)), model.matrix.shape)[self.rows]
        self._terms.eliminate_zeros()
        self._sides = np.where(has_upper, model.row_upper, -model.row_lower)[self.rows]

    def set_big_m(self, subproblem: MipSubproblem, big_m: FloatArray) -> None:
        """Set the M of each row in `subproblem` to its entry in `big_m`."""
        for row, column, value in zip(self.rows, self._columns, -self._sign * big_m, strict=True):
            subproblem.set_coefficient(int(row), int(column), float(value))

    def compute_valid_big_m(
        self, solution: Solution | None, engine: str, deadline: Deadline
    ) -> FloatArray:
        """Return an M for each row that cuts off no solution at least as good as `solution`.

        One LP serves all rows. With a[r] for the other terms of row r:

            a[r] <= max(sum of all a) - (sum of the minima of all other a)

        Where this gives no finite bound, the original M is returned.
        """
        terms = self._terms
        model = self._model
        columns = terms.indices
        minimizer = np.where(terms.data > 0, model.lower[columns], model.upper[columns])
        minima = np.bincount(
            terms.tocoo().row, weights=terms.data * minimizer, minlength=len(self.rows)
        )
        if solution is None or not np.isfinite(minima).all():
            return self._big_m

        max_sum = _maximize_lp(self._build_bounding_lp(solution), engine, deadline)
        maxima = max_sum - minima.sum() + minima
        valid_big_m: FloatArray = _SAFETY_FACTOR * (maxima - self._sides)
        return valid_big_m.clip(self.trial_big_m, self._big_m)

    def _build_bounding_lp(self, solution: Solution) -> Model:
        """Build the LP that maximises the sum of the other terms of all big-M rows.

        It has the model's remaining rows, and an objective cutoff at the cost of `solution`. Its
        objective is negated, since solvers minimise.
        """
        model = self._model
        cost = -model.cost if model.maximize else model.cost
        unit = float(np.abs(cost) @ np.abs(solution.columns)) or 1.0

        # Reducing a penalty relaxes the row, and keeps it within the solver's range.
        cost_row = cost / unit
        is_penalty = (cost > 0) & (model.lower >= 0)
        cost_row[is_penalty & (cost_row > _MAX_RELATIVE_COST)] = _MAX_RELATIVE_COST
        cost_row[is_penalty & (cost_row < _MIN_RELATIVE_COST)] = 0.0
        cost_limit = solution.objective / unit + _SAFETY_FACTOR - 1

        other_rows = np.setdiff1d(np.arange(len(model.row_lower)), self.rows)
        return replace(
            model,
            cost=-self._terms.sum(axis=0),
            matrix=vstack([model.matrix[other_rows], csr_array(cost_row[None])], format="csr"),
            row_lower=np.append(model.row_lower[other_rows], -np.inf),
            row_upper=np.append(model.row_upper[other_rows], cost_limit),
        )


def _maximize_lp(negated: Model, engine: str, deadline: Deadline) -> float:
    """Return the maximum of an LP with a negated objective, or infinity if it is unproved."""
    if classify_conditioning(negated) == Conditioning.UNRELIABLE:
        return np.inf
    try:
        with closing(load_solver_class(engine)(negated, {})) as solver:
            result = solver.optimize(deadline.seconds_left, start=None, first_only=False)
    except SolverError:  # e.g. unbounded, because a surplus has no cost
        return np.inf
    return -result.bound if result.termination_status == "optimal" else np.inf
