"""Vectorised construction of a MIP from blocks of columns and rows, with scaling."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
lazy from scipy.sparse import csr_array, diags_array, vstack

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.model import Model

type Subscripts = tuple[ArrayLike, ...]  # indices from 0, which broadcast to a block of columns

# Magnitudes, as exponents of 2. Solvers' absolute tolerances suit values from 1 to about 8,000.
_MAX_UNSCALED_EXPONENT = 13
_TARGET_EXPONENT = 6  # other values are scaled to about this magnitude
# A row whose magnitude relative to its block's unit is outside this range gets its own unit.
_MIN_RELATIVE_EXPONENT = -8
_MAX_RELATIVE_EXPONENT = 16
# HiGHS rejects a coefficient of 1e15, and crashes if it is forced to accept one. Only a big-M comes
# near that. Clipping it keeps every solution feasible in the original model, and no optimum or
# bound of such a model is reported as proved.
MAX_COEFFICIENT = 1e14


class Terms(NamedTuple):
    """A block of linear terms, each of which adds coefficient x column to a row.

    The three fields broadcast against each other. `row` is an index within the block of rows being
    added, and `column` is an index that `ModelBuilder.add_columns` returned.
    """

    row: ArrayLike
    column: ArrayLike
    coefficient: ArrayLike = 1.0

    def flatten(self) -> tuple[IntArray, IntArray, FloatArray]:
        """Return the rows, columns and coefficients as flat arrays, with an entry for each term."""
        row, column, coefficient = (part.ravel() for part in np.broadcast_arrays(*self))
        return row, column, coefficient

    def negate(self) -> Terms:
        """Return the same terms with the opposite sign."""
        return self._replace(coefficient=np.negative(self.coefficient))

    def select_rows(self, mask: BoolArray) -> Terms:
        """Return the terms of the rows in `mask`, with those rows renumbered from 0."""
        row, column, coefficient = self.flatten()
        is_selected = mask.ravel()[row]
        new_row = mask.cumsum()[row[is_selected]] - 1
        return Terms(new_row, column[is_selected], coefficient[is_selected])


def choose_working_unit(quantities: FloatArray) -> float:
    """Return a power of two by which to scale `quantities` for a solver's absolute tolerances.

    The unit is 1 if the geometric mean of the positive quantities needs no scaling.
    """
    sizes = np.log2(quantities[quantities > 0])
    if not len(sizes) or 0 <= sizes.mean() <= _MAX_UNSCALED_EXPONENT:
        return 1.0
    return float(2.0 ** round(sizes.mean() - _TARGET_EXPONENT))


def choose_row_units(sizes: FloatArray, limits: FloatArray) -> FloatArray:
    """Return the scaling unit of each row in a block. Rows of similar magnitude share one.

    Args:
        sizes: The magnitude of each row's terms. A row of magnitude 0 or infinity takes the shared
            unit.
        limits: Each row's right-hand side. Only rows with a positive limit decide the shared unit.
    """
    is_known = np.isfinite(sizes) & (sizes > 0)
    shared_unit = choose_working_unit(sizes[is_known & (limits > 0)])
    units = np.full(len(sizes), shared_unit)

    too_small = sizes < units * 2.0**_MIN_RELATIVE_EXPONENT
    too_large = sizes > units * 2.0**_MAX_RELATIVE_EXPONENT
    is_outlier = is_known & (too_small | too_large)
    units[is_outlier] = 2.0 ** np.round(np.log2(sizes[is_outlier]) - _TARGET_EXPONENT)
    return units


class ModelBuilder:
    """Collects blocks of columns and rows, and assembles them into a `Model`.

    Costs, bounds and coefficients are given in natural units. Each column and row may have a unit
    of its own, in which the solver sees it:

        solver's cost        = cost x column's unit
        solver's coefficient = coefficient x column's unit / row's unit
        solver's bound, side = upper / unit
    """

    def __init__(self) -> None:
        self.unit: FloatArray = np.empty(0)  # natural value = unit x the solver's value
        # These lists have an entry for each block.
        self._columns: list[FloatArray] = []  # costs, upper bounds and integer flags, stacked
        self._blocks: list[csr_array] = []  # the rows' coefficients
        self._sides: list[FloatArray] = []  # the rows' lower and upper sides, stacked
        self._row_units: list[FloatArray] = []
        self._named_blocks: list[tuple[str, IntArray, Subscripts | None]] = []
        self._row_count = 0
        self._added_costs: list[tuple[IntArray, FloatArray]] = []
        self._zero_columns: list[IntArray] = []

    def add_columns(
        self,
        cost: FloatArray,
        upper: ArrayLike = np.inf,
        unit: ArrayLike = 1.0,
        integer: ArrayLike = False,
        *,
        name: str | None = None,
        subscripts: Subscripts | None = None,
    ) -> IntArray:
        """Add a non-negative column for each cost, and return their indices in the same shape.

        `upper`, `unit` and `integer` broadcast against `cost`. In a model file, a column is called
        `name` followed by its `subscripts` from 1, as in x_2_5. They default to its indices in
        `cost`, and the last one must be the period.
        """
        broadcast = np.broadcast_arrays(cost, upper, unit, integer)
        costs, uppers, units, is_integer = map(np.ravel, broadcast)
        first = len(self.unit)
        self.unit = np.concatenate((self.unit, units))
        self._columns.append(np.stack((costs * units, uppers / units, is_integer)))
        columns = np.arange(first, len(self.unit)).reshape(cost.shape)
        if name is not None:
            self._named_blocks.append((name, columns, subscripts))
        return columns

    def add_cost(self, columns: IntArray, cost: FloatArray) -> None:
        """Add to the cost of existing columns. A repeated column gets both costs."""
        self._added_costs.append((columns, cost * self.unit[columns]))

    def fix_to_zero(self, columns: IntArray) -> None:
        """Set the upper bound of `columns` to 0."""
        self._zero_columns.append(columns)

    def add_rows(
        self, terms: list[Terms], upper: FloatArray, equal: bool = False, unit: ArrayLike = 1.0
    ) -> IntArray:
        """Add the rows sum(terms) <= upper, and return their flat indices in the model.

        Args:
            terms: Their `row` fields are flat indices into `upper`.
            upper: The right-hand side of each row.
            equal: Whether the rows are equations instead.
            unit: The unit of each row, which broadcasts to `upper`.
        """
        first = self._row_count
        self._row_count += upper.size
        matrix, upper_side = self.build_rows(terms, upper, unit)
        lower_side = upper_side if equal else np.full_like(upper_side, -np.inf)
        self._blocks.append(matrix)
        self._sides.append(np.stack((lower_side, upper_side)))
        self._row_units.append(np.broadcast_to(np.asarray(unit), upper.shape))
        return np.arange(first, first + upper.size)

    def build_rows(
        self, terms: list[Terms], upper: FloatArray, unit: ArrayLike
    ) -> tuple[csr_array, FloatArray]:
        """Return the scaled matrix and sides of sum(terms) <= upper, without adding the rows."""
        flat = [block.flatten() for block in terms]
        row, column, coefficient = map(np.concatenate, zip(*flat, strict=True))
        units = np.broadcast_to(unit, upper.shape).ravel()
        scaled = coefficient * self.unit[column] / units[row]
        scaled = scaled.clip(-MAX_COEFFICIENT, MAX_COEFFICIENT)
        matrix = csr_array((scaled, (row, column)), shape=(upper.size, len(self.unit)))
        matrix.eliminate_zeros()
        return matrix, upper.ravel() / units

    def build_model(self, offset: float) -> Model:
        """Assemble the `Model`, with `offset` as the constant of its objective."""
        cost, upper, integer = np.hstack(self._columns)
        for columns, added in self._added_costs:
            np.add.at(cost, columns, added)
        for columns in self._zero_columns:
            upper[columns] = 0.0

        for block in self._blocks:  # columns may have been added after these rows
            block.resize((block.shape[0], len(cost)))
        matrix = vstack(self._blocks, format="csr")
        row_lower, row_upper = np.hstack(self._sides)
        lower = np.zeros_like(cost)
        return Model(cost, lower, upper, integer == 1, matrix, row_lower, row_upper, offset)

    def unscale_model(self, model: Model) -> Model:
        """Return the result of `build_model` in natural units, and with the columns' names.

        Rows that were appended to it keep their scale.
        """
        appended = np.ones(len(model.row_upper) - self._row_count)
        row_unit = np.concatenate([*map(np.ravel, self._row_units), appended])
        return replace(
            model,
            cost=model.cost / self.unit,
            upper=model.upper * self.unit,
            matrix=csr_array(diags_array(row_unit) @ model.matrix @ diags_array(1 / self.unit)),
            row_lower=model.row_lower * row_unit,
            row_upper=model.row_upper * row_unit,
            names=self._build_column_names(),
        )

    def _build_column_names(self) -> list[str]:
        names = [f"c{column}" for column in range(len(self.unit))]
        for name, columns, subscripts in self._named_blocks:
            indices = np.indices(columns.shape) if subscripts is None else subscripts
            numbers = [(np.broadcast_to(i, columns.shape) + 1).ravel().tolist() for i in indices]
            for column, *suffixes in zip(columns.ravel().tolist(), *numbers, strict=True):
                names[column] = "_".join([name, *map(str, suffixes)])
        return names
