"""Recovery of a feasible solution from values that were rounded when they were printed."""

from contextlib import closing
from copy import copy
from dataclasses import replace
from decimal import Decimal

import numpy as np

from harness.base.arrays import FloatArray
from harness.mip.formulation import Formulation
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.registry import FREE_SOLVER
from harness.mip.subproblem import AnyPlan, NoDeadline

# Numbers with fewer digits than C's default, %g, are taken to be exact.
_MIN_SIGNIFICANT_DIGITS = 6
_MAX_SIGNIFICANT_DIGITS = 14  # beyond this, the error is that of floating-point arithmetic
_MIN_DECIMALS = 4  # of a format with a fixed number of decimals, such as %.4f
# So that a large round number, such as 2000000, is not taken for one with 6 digits.
_MAX_ABSOLUTE_ERROR = 0.05
_MAX_RELATIVE_ERROR = 5e-8  # where that is more: CBC prints 8 digits


def estimate_rounding_errors(values: FloatArray) -> FloatArray:
    """Return half a unit of each value's last printed digit, or zeros if the values are exact.

    The format is inferred from the longest values, since trailing zeros may not be printed.
    """
    is_nonzero = np.isfinite(values) & (values != 0)
    fractions = np.unique(values[is_nonzero & (values != np.round(values))]).tolist()
    numbers = [Decimal(f"{value:.15g}").as_tuple() for value in fractions]
    digits = max((len(number.digits) for number in numbers), default=0)
    if not _MIN_SIGNIFICANT_DIGITS <= digits <= _MAX_SIGNIFICANT_DIGITS:
        return np.zeros(values.shape)

    sizes = np.where(is_nonzero, np.abs(values), 0.0)
    exponents = np.floor(np.log10(sizes, out=np.full(values.shape, -np.inf), where=is_nonzero))
    errors: FloatArray = 0.5 * 10.0 ** (exponents + 1 - digits)
    decimals = max(-int(number.exponent) for number in numbers)
    if decimals >= _MIN_DECIMALS:
        errors = np.maximum(errors, 0.5 * 10.0**-decimals)
    return errors.clip(max=np.maximum(_MAX_ABSOLUTE_ERROR, _MAX_RELATIVE_ERROR * sizes))


def solve_within_printed_digits(formulation: Formulation, values: FloatArray) -> AnyPlan | None:
    """Return the best plan whose columns would be printed as `values`, or None if none is found.

    `values` has a value for each column, in natural units.
    """
    errors = np.where(formulation.model.integer, 0.0, estimate_rounding_errors(values))
    if not errors.any():
        return None
    lower = formulation.scale_columns(values - errors)
    return solve_within_bounds(formulation, lower, formulation.scale_columns(values + errors))


def solve_within_bounds(
    formulation: Formulation, lower: FloatArray, upper: FloatArray
) -> AnyPlan | None:
    """Return the best plan under additional bounds on the columns, or None if there is none.

    The plan claims no cost.
    """
    model = formulation.model
    restricted = copy(formulation)
    restricted.model = replace(
        model, lower=np.maximum(model.lower, lower), upper=np.minimum(model.upper, upper)
    )
    restricted.cut_rounds = 0
    if not (restricted.model.lower <= restricted.model.upper).all():
        return None
    with closing(MipSubproblem(restricted, FREE_SOLVER, {})) as subproblem:
        subproblem.make_integer(np.arange(model.integer.sum()))
        solution = subproblem.solve(NoDeadline()).solution
    return None if solution is None else formulation.build_plan(solution.columns, None)
