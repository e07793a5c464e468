"""The restricted master LP of column generation, on HiGHS."""

import highspy
import numpy as np
from scipy.sparse import csr_array

from harness.base.arrays import FloatArray
from harness.mip.model import Model
from harness.mip.solvers.highs import Highs, check_status

_AUTOMATIC_SIMPLEX = 0  # primal after new columns, and dual after new bounds


class MasterLp(Highs):
    """An LP that accepts new columns between solves, and provides its row duals."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, {"simplex_strategy": _AUTOMATIC_SIMPLEX})

    def add_columns(self, cost: FloatArray, columns: csr_array) -> None:
        """Add non-negative columns. Each row of `columns` holds one new column's coefficients."""
        count = len(cost)
        lower = np.zeros(count)
        upper = np.full(count, highspy.kHighsInf)
        starts = columns.indptr[:-1].astype(np.int32)
        rows = columns.indices.astype(np.int32)
        status = self._highs.addCols(
            count, cost, lower, upper, columns.nnz, starts, rows, columns.data
        )
        check_status(status, "add columns")

    def get_duals(self) -> FloatArray:
        """Return the dual value of each row in the last solve."""
        return np.array(self._highs.getSolution().row_dual)
