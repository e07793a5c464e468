"""A diving heuristic for any MIP, which rounds variables in batches and backtracks."""

import numpy as np
from scipy.sparse import csr_array

from harness.base.arrays import FloatArray, IntArray
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.subproblem import Deadline, Solution
from harness.mip.tolerances import INTEGRALITY_TOLERANCE

_MAX_BATCH_FRACTION = 0.25  # of the fractional variables
_MAX_SHORT_ROW_NONZEROS = 3  # such a row, like a changeover's, couples its variables tightly


def dive_in_batches(
    subproblem: MipSubproblem, relaxed: Solution, deadline: Deadline
) -> Solution | None:
    """Round up the largest fractional parts and re-solve, until the solution is integral.

    An infeasible batch is undone, and the next is smaller. A single variable that cannot be rounded
    up is rounded down. Return None if that is infeasible too.
    """
    conflict_rows = _find_conflict_rows(subproblem)
    solution = relaxed
    batch_fraction = _MAX_BATCH_FRACTION
    while not solution.integral:
        batch = _select_batch(solution.values, conflict_rows, batch_fraction)
        if not len(batch):  # integral within the tolerance
            subproblem.fix(np.arange(len(solution.values)), solution.values.round())
            return subproblem.solve(deadline).solution
        values = solution.values[batch]
        subproblem.fix(batch, np.ceil(values))
        result = subproblem.solve(deadline)
        if result.termination_status == "infeasible" and len(batch) > 1:
            subproblem.relax(batch)
            batch_fraction /= 4
            continue

        if result.termination_status == "infeasible":
            subproblem.fix(batch, np.floor(values))
            result = subproblem.solve(deadline)
        else:
            batch_fraction = min(batch_fraction * 2, _MAX_BATCH_FRACTION)
        if result.solution is None:
            return None
        solution = result.solution
    return solution


def _find_conflict_rows(subproblem: MipSubproblem) -> csr_array:
    """Return the integer columns' pattern in the rows that are short or purely integer."""
    model = subproblem.model
    nonzero_counts = np.diff(model.matrix.indptr)
    integer_pattern = csr_array(model.matrix[:, np.flatnonzero(model.integer)] != 0)
    is_conflict = (nonzero_counts <= _MAX_SHORT_ROW_NONZEROS) | (
        np.diff(integer_pattern.indptr) == nonzero_counts
    )
    return csr_array(integer_pattern[is_conflict])


def _select_batch(values: FloatArray, conflict_rows: csr_array, batch_fraction: float) -> IntArray:
    """Return the variables with the largest fractional parts, at most one per conflict row."""
    fractions = values % 1
    fractional = np.flatnonzero(
        (fractions > INTEGRALITY_TOLERANCE) & (fractions < 1 - INTEGRALITY_TOLERANCE)
    )
    count = max(int(len(fractional) * batch_fraction), 1)
    candidates = fractional[np.argsort(-fractions[fractional], kind="stable")[:count]]

    candidate_rows = conflict_rows[:, candidates].tocsc()
    is_row_used = np.zeros(conflict_rows.shape[0], dtype=bool)
    batch = []
    for index, variable in enumerate(candidates):
        rows = candidate_rows.indices[
            candidate_rows.indptr[index] : candidate_rows.indptr[index + 1]
        ]
        if not is_row_used[rows].any():
            is_row_used[rows] = True
            batch.append(variable)
    return np.array(batch, dtype=np.int64)
