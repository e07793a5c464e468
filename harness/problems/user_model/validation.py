"""The independent check of a solution against the model's own rows."""

import math
from collections.abc import Iterator

import numpy as np

from harness.base.arrays import FloatArray, find_true_indices
from harness.base.errors import CheckError
from harness.base.identity import round_float_error
from harness.mip.model import Model
from harness.mip.tolerances import FEASIBILITY_TOLERANCE, RELATIVE_NOISE
from harness.problems.audit import Audit, Violation


def compute_checked_objective(model: Model, values: FloatArray) -> tuple[float, float]:
    """Check a value for each column against the model's integrality, bounds and rows.

    Returns:
        The objective, and the sum of its terms' absolute values, since the terms may cancel.

    Raises:
        CheckError: At the first violation, which it names.
    """
    if violation := next(_iter_violations(model, values), None):
        raise CheckError(violation.message)
    return _compute_objective(model, values)


def audit_solution(model: Model, values: FloatArray) -> Audit:
    """Check `values` as `compute_checked_objective` does, but collect all violations."""
    violations = list(_iter_violations(model, values))
    objective, _ = _compute_objective(model, values)
    return Audit({"total": round_float_error(objective)}, violations)


def _compute_objective(model: Model, values: FloatArray) -> tuple[float, float]:
    terms = model.cost * values
    return math.fsum(terms) + model.offset, float(np.abs(terms).sum()) + abs(model.offset)


def _iter_violations(model: Model, values: FloatArray) -> Iterator[Violation]:
    if values.shape != model.cost.shape or not np.isfinite(values).all():
        raise CheckError(f"the plan must have a finite value for all {len(model.cost)} variables")

    fraction = np.abs(values - np.round(values)) * model.integer
    outside = np.maximum(model.lower - values, values - model.upper)
    for rule, amounts, allowed, description in (
        ("integer", fraction, 0.0, "is not whole"),
        ("bound", outside, FEASIBILITY_TOLERANCE, "is outside its bounds"),
    ):
        for (column,) in find_true_indices(amounts > allowed):
            name = model.names[column]
            message = f"{name} = {values[column]:.12g} {description}"
            yield Violation(rule, message, name, amount=float(amounts[column]))

    activity = model.matrix @ values
    violation = np.maximum(model.row_lower - activity, activity - model.row_upper)
    magnitude = abs(model.matrix) @ np.abs(values)
    for (row,) in find_true_indices(violation > FEASIBILITY_TOLERANCE + RELATIVE_NOISE * magnitude):
        name = model.row_names[row]
        message = f"row {name} is violated by {violation[row]:.6g}"
        yield Violation("row", message, name, amount=float(violation[row]))
