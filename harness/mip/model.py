"""A mixed-integer program in matrix form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
lazy from scipy.sparse import csr_array, vstack

from harness.base.arrays import BoolArray, FloatArray, SparseMatrix
from harness.mip.tolerances import FEASIBILITY_TOLERANCE, INPUT_INTEGRALITY_TOLERANCE


@dataclass(frozen=True, eq=False)
class Model:
    """A mixed-integer linear program.

        minimise or maximise    cost @ x + offset
        subject to              row_lower <= matrix @ x <= row_upper
                                lower <= x <= upper
                                x[j] integer where integer[j]

    A bound or side that is absent is infinite. `names` (of the columns) and `row_names` may be
    empty.
    """

    cost: FloatArray
    lower: FloatArray
    upper: FloatArray
    integer: BoolArray
    matrix: SparseMatrix
    row_lower: FloatArray
    row_upper: FloatArray
    offset: float = 0.0
    maximize: bool = False
    names: Sequence[str] = ()
    row_names: Sequence[str] = ()

    def compute_violations(self, columns: FloatArray) -> FloatArray:
        """Return each row's violation at `columns`, which is 0 or negative where it holds."""
        activity: FloatArray = self.matrix @ columns
        return np.maximum(self.row_lower - activity, activity - self.row_upper)

    def round_noise(self, values: FloatArray) -> FloatArray:
        """Return `values`, with those within tolerance of integrality or a violated bound at it."""
        clipped = np.clip(values, self.lower, self.upper)
        values = np.where(np.abs(values - clipped) <= FEASIBILITY_TOLERANCE, clipped, values)
        rounded = np.round(values)
        is_nearly_integral = np.abs(values - rounded) <= INPUT_INTEGRALITY_TOLERANCE
        return np.where(self.integer & is_nearly_integral, rounded, values)

    def to_recession_cone(self) -> Model:
        """Return the model with 0 for each finite bound and side. Its solutions are the rays."""
        sides = {name: getattr(self, name) for name in ("lower", "upper", "row_lower", "row_upper")}
        cone: dict[str, Any] = {
            name: np.where(np.isinf(side), side, 0.0) for name, side in sides.items()
        }
        return replace(self, **cone)

    def select_columns(self, mask: BoolArray) -> Model:
        """Return the model of the columns in `mask`, and of the rows with no other columns."""
        has_other_columns = abs(self.matrix) @ ~mask > 0
        rows = np.flatnonzero(~has_other_columns)
        return replace(
            self,
            cost=self.cost[mask],
            lower=self.lower[mask],
            upper=self.upper[mask],
            integer=self.integer[mask],
            matrix=self.matrix[rows][:, np.flatnonzero(mask)],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            names=list(compress(self.names, mask)),
            row_names=list(compress(self.row_names, ~has_other_columns)),
        )

    def copy_with_rows(self, matrix: csr_array, lower: FloatArray, upper: FloatArray) -> Model:
        """Return a copy with the extra rows lower <= matrix @ x <= upper, and no row names."""
        return replace(
            self,
            matrix=vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate((self.row_lower, lower)),
            row_upper=np.concatenate((self.row_upper, upper)),
            row_names=(),
        )

    def to_original_objective(self, objective: float) -> float:
        """Convert an objective that was minimised without the offset to the model's own sense."""
        return (-objective if self.maximize else objective) + self.offset
