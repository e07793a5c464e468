"""The intermediate representation of a model read from a file or a modelling library."""

import math
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
lazy from scipy.sparse import csr_array

from harness.base.arrays import FloatArray, find_first_true
from harness.base.errors import InputError, join_names
from harness.mip.model import Model
from harness.mip.tolerances import INPUT_INTEGRALITY_TOLERANCE, LONG_SUM_ERROR, ZERO_TOLERANCE

LINEAR_ONLY_MESSAGE = "Only linear models with continuous and integer variables can be solved."
_SOLVER_INFINITY = 1e20  # solvers treat a bound of at least this magnitude as infinite
_MAX_COEFFICIENT = 1e15  # solvers reject a coefficient of at least this magnitude


@dataclass
class Variable:
    """A column of a `RawModel`. Unspecified bounds default to 0 and infinity."""

    name: str
    index: int
    cost: float = 0.0
    lower: float | None = None  # None until it is stated
    upper: float | None = None
    integer: bool = False
    binary: bool = False
    line: int = 0  # of its upper bound


@dataclass
class Constraint:
    """A row of a `RawModel`, lower <= terms <= upper. `line` is 0 if it is not from a file."""

    name: str
    line: int = 0
    lower: float = -math.inf
    upper: float = math.inf
    terms: dict[int, float] = field(default_factory=dict)  # by the variable's index


class RawModel:
    """The variables, rows and objective read so far, which `build_model` validates and converts.

    `source` is the file's path, or a description of a library's model. It prefixes every error.
    """

    def __init__(self, source: object) -> None:
        self.source = source
        self.variables: dict[str, Variable] = {}
        self.constraints: list[Constraint] = []
        self.offset = 0.0
        self.maximize = False
        self.warnings: list[str] = []  # for the user, on how the model was interpreted
        self.rounded_names: list[str] = []  # integer variables with a nearly integral bound
        self.is_objective_negated = False  # in the file, to express a maximisation

    def build_error(self, line: int, message: str) -> InputError:
        """Return an InputError that names the source and `line`. A `line` of 0 is omitted."""
        location = f"{self.source}, line {line}" if line else f"{self.source}"
        return InputError(f"{location}: {message}")

    def build_nonlinear_error(self, part: str) -> InputError:
        """Return an InputError for an unsupported `part`, such as "SOS constraints"."""
        return InputError(f"{self.source} has {part}. {LINEAR_ONLY_MESSAGE}")

    def add_variable(
        self, name: str, lower: float | None, upper: float | None, integer: bool
    ) -> Variable:
        """Add a variable of a library's model. Its name must be new, and None means no bound."""
        if name in self.variables:
            raise self.build_error(0, f"two variables are named {name!r}. Give each its own name.")
        variable = self.get_or_add_variable(name)
        variable.lower, variable.upper = _fill_missing_bounds(lower, upper)
        variable.integer = integer
        return variable

    def add_row(
        self, name: str, lower: float | None, upper: float | None, terms: dict[int, float]
    ) -> None:
        """Add a row of a library's model. None means no bound, and `terms` is keyed by column."""
        self.constraints.append(Constraint(name, 0, *_fill_missing_bounds(lower, upper), terms))

    def get_or_add_variable(self, name: str) -> Variable:
        """Return the variable of this name. If it is new, it is added with the next index."""
        if name not in self.variables:
            self.variables[name] = Variable(name, len(self.variables))
        return self.variables[name]

    def build_model(self) -> Model:
        """Validate the data and return the `Model`. This may append to `warnings`.

        Raises:
            InputError: If a number is missing, or if solvers would misread or refuse it.
        """
        variables = list(self.variables.values())
        rows = self.constraints

        bounds = np.array([self._resolve_bounds(variable) for variable in variables]).reshape(-1, 2)
        lower, upper = _convert_huge_to_infinity(bounds.T)
        matrix = self._build_matrix()
        self._clean_coefficients(matrix, largest_value=np.maximum(-lower, upper))

        is_integer = [variable.integer or variable.binary for variable in variables]
        model = Model(
            cost=np.array([variable.cost for variable in variables], dtype=np.float64),
            lower=lower,
            upper=upper,
            integer=np.array(is_integer, dtype=bool),
            matrix=matrix.sorted_indices(),
            row_lower=_convert_huge_to_infinity(
                np.array([row.lower for row in rows], dtype=np.float64)
            ),
            row_upper=_convert_huge_to_infinity(
                np.array([row.upper for row in rows], dtype=np.float64)
            ),
            offset=float(self.offset),
            maximize=self.maximize,
            names=list(self.variables),
            row_names=[row.name or f"number {number}" for number, row in enumerate(rows, start=1)],
        )

        self._validate_bounds(model)
        self._warn_about_unused(model)
        if self.rounded_names:
            self.warnings.append(
                f"nearly integral bounds are rounded for {join_names(self.rounded_names)}"
            )
        return model

    def _build_matrix(self) -> Any:
        """Return the rows' coefficients as a CSR array of rows x variables."""
        rows = self.constraints
        starts = np.cumsum([0, *(len(row.terms) for row in rows)])
        columns = np.fromiter(chain.from_iterable(row.terms for row in rows), np.int64)
        values = np.fromiter(chain.from_iterable(row.terms.values() for row in rows), np.float64)
        return csr_array((values, columns, starts), shape=(len(rows), len(self.variables)))

    def _resolve_bounds(self, variable: Variable) -> tuple[float, float]:
        """Return a variable's bounds. Raise InputError for an ambiguous bound or invalid cost."""
        lower = 0.0 if variable.lower is None else variable.lower
        upper = math.inf if variable.upper is None else variable.upper
        if variable.lower is None and upper < 0:
            raise self.build_error(
                variable.line,
                f"{variable.name} has the upper bound {upper:g} and no lower bound. Some solvers "
                "then use 0 as the lower bound, and others minus infinity. State it.",
            )
        if not abs(variable.cost) < _SOLVER_INFINITY:
            raise self.build_error(
                0, f"{variable.name} costs {variable.cost:g}. Give it a finite cost."
            )

        if variable.integer or variable.binary:
            rounded_bounds = round_if_nearly_integer(lower), round_if_nearly_integer(upper)
            if rounded_bounds != (lower, upper):
                self.rounded_names.append(variable.name)
                lower, upper = rounded_bounds

        if variable.binary:
            return max(lower, 0.0), min(upper, 1.0)
        return lower, upper

    def _clean_coefficients(self, matrix: Any, largest_value: FloatArray) -> None:
        """Drop the tiny coefficients that cannot matter, and reject all other extreme ones.

        A solver would silently drop any tiny coefficient, and so solve a different model.
        `largest_value` is the largest absolute value that each variable's bounds allow.
        """
        matrix.eliminate_zeros()
        magnitude = np.abs(matrix.data)
        tiny = magnitude <= ZERO_TOLERANCE
        huge = ~(magnitude < _MAX_COEFFICIENT)  # NaN is included
        largest_term = magnitude * largest_value[matrix.indices]
        harmless = (magnitude < LONG_SUM_ERROR) | (tiny & (largest_term <= ZERO_TOLERANCE))

        if location := find_first_true((tiny & ~harmless) | huge):
            (entry,) = location
            row_index = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
            row = self.constraints[row_index]
            name = list(self.variables)[matrix.indices[entry]]
            raise self.build_error(
                row.line,
                f"the coefficient {matrix.data[entry]:g} of {name} in row {row.name or 'here'} is "
                f"outside the solvers' range of {ZERO_TOLERANCE:g} to {_MAX_COEFFICIENT:g}. "
                "Measure that variable in another unit.",
            )

        if harmless.any():
            self.warnings.append(f"{harmless.sum():,} coefficient(s) of rounding noise count as 0")
            matrix.data[harmless] = 0.0
            matrix.eliminate_zeros()

    def _validate_bounds(self, model: Model) -> None:
        for names, limits in (
            (model.names, (model.lower, model.upper)),
            (model.row_names, (model.row_lower, model.row_upper)),
        ):
            missing = np.isnan(limits).any(axis=0)
            if missing.any():
                name = names[int(missing.argmax())]
                raise self.build_error(
                    0, f"a bound of {name} is NaN. Look for a missing value in the data."
                )

    def _warn_about_unused(self, model: Model) -> None:
        is_in_row = np.bincount(model.matrix.indices, minlength=len(model.cost)) > 0
        unused_columns = np.flatnonzero(~is_in_row & (model.cost == 0)).tolist()
        unused = [model.names[column] for column in unused_columns]
        if unused:
            self.warnings.append(
                f"in no row and not in the objective (misspelt?): {join_names(unused)}"
            )


def round_if_nearly_integer(value: float) -> float:
    """Return the nearest integer if it is within the integrality tolerance, or else `value`."""
    rounded = float(np.round(value))
    return rounded if abs(value - rounded) <= INPUT_INTEGRALITY_TOLERANCE else value


def _fill_missing_bounds(lower: float | None, upper: float | None) -> tuple[float, float]:
    """Replace a bound that is None with the corresponding infinity."""
    lower = -math.inf if lower is None else lower
    upper = math.inf if upper is None else upper
    return lower, upper


def _convert_huge_to_infinity(limits: FloatArray) -> FloatArray:
    return np.where(np.abs(limits) >= _SOLVER_INFINITY, np.copysign(np.inf, limits), limits)
