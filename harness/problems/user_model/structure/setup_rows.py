"""Detection and tightening of setup forcing rows, such as x <= M y."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.implied_bounds import (
    Inequalities,
    compute_term_limits,
    propagate_bounds,
    to_inequalities,
)
from harness.mip.model import Model

_PROPAGATION_ROUNDS = 30  # each round propagates a stock bound by one period
_TIGHTENING_THRESHOLD = 0.99  # new M / old M. A smaller change would only add rounding error.
_MIN_BIG_M = 1e-6  # relative to the lots' coefficients. A solver would drop a smaller one.


def find_binaries(model: Model) -> BoolArray:
    """Return the mask of the binary columns."""
    return model.integer & (model.lower >= 0) & (model.upper <= 1)


class SetupRows:
    """The rows  sum of a x <= sum of M y,  with a, M > 0, every x >= 0 and every y binary.

    Attributes:
        count: The number of setup rows.
        lot_setups: Columns x columns. A lot is 0 unless one of the columns in its row is 1.
        is_lot: Whether each column is such a lot.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._all_rows = rows = to_inequalities(model)
        is_binary = find_binaries(model)
        can_be_lot = ~is_binary & (model.lower >= 0)
        lots = rows.matrix.maximum(0)
        setups = -rows.matrix.minimum(0)
        is_setup_row = (
            (rows.side == 0)
            & (np.isinf(model.row_lower) | np.isinf(model.row_upper))[rows.origin]
            & _has_only_columns(lots, can_be_lot)
            & _has_only_columns(setups, is_binary)
        )
        selected = np.flatnonzero(is_setup_row)
        selected = selected[np.argsort(np.diff(setups.indptr)[selected], kind="stable")]
        self.count = len(selected)
        self._origin = rows.origin[selected]
        self._lots = csr_array(lots[selected])
        self._setups = csr_array(setups[selected])

        # A lot in several rows takes the first, which has the fewest setups.
        row, column = self._lots.tocoo().coords
        lot, first = np.unique(column, return_index=True)
        shape = (len(model.cost), self.count)
        row_of_lot = csr_array((np.ones(len(lot)), (lot, row[first])), shape)
        self.lot_setups = csr_array(row_of_lot @ self._setups.sign())
        self.is_lot = np.diff(self.lot_setups.indptr) > 0

    def tighten_big_m(self) -> tuple[Model, int]:
        """Return the model with each M reduced to the bound on its lots, and the number reduced."""
        model = self._model
        entries = self._setups.tocoo()
        row, setup = entries.coords
        min_big_m = _MIN_BIG_M * self._lots.sum(axis=1)
        valid_big_m = np.maximum(self._compute_max_lot_sums(), min_big_m)[row]
        is_tightened = valid_big_m < _TIGHTENING_THRESHOLD * entries.data
        if not is_tightened.any():
            return model, 0

        origin = self._origin[row[is_tightened]]
        sign = np.where(np.isfinite(model.row_upper[origin]), -1.0, 1.0)
        matrix = model.matrix.copy()
        matrix[origin, setup[is_tightened]] = sign * valid_big_m[is_tightened]
        return replace(model, matrix=matrix), int(is_tightened.sum())

    def _compute_max_lot_sums(self) -> FloatArray:
        """Return an upper bound on each row's sum of lots, allowing for setup times."""
        rows = self._all_rows
        lower, upper = propagate_bounds(self._model, _PROPAGATION_ROUNDS)
        row, column = rows.matrix.tocoo().coords
        has_one_setup = np.diff(self.lot_setups.indptr) == 1
        is_limit = has_one_setup[column] & (rows.matrix.data > 0)
        if is_limit.any():
            lot = column[is_limit]
            setup = self.lot_setups.indices[self.lot_setups.indptr[lot]]
            setup_time = _get_coefficients(rows, row[is_limit], setup).clip(min=0) * (
                1 - lower[setup]
            )
            residual_capacity = compute_term_limits(rows, lower, upper)[is_limit] - setup_time
            np.minimum.at(upper, lot, residual_capacity.clip(min=0) / rows.matrix.data[is_limit])
        max_sums: FloatArray = self._lots @ upper
        return max_sums


def _has_only_columns(entries: csr_array, is_allowed: BoolArray) -> BoolArray:
    """Return for each row whether it has entries, and all are in allowed columns."""
    pattern = entries.sign()
    result: BoolArray = (pattern @ is_allowed > 0) & (pattern @ ~is_allowed == 0)
    return result


def _get_coefficients(rows: Inequalities, row: IntArray, column: IntArray) -> FloatArray:
    return np.asarray(rows.matrix[row, column], dtype=np.float64).ravel()
