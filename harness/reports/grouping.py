"""Numbering the rows of a data frame by their values in some columns.

A plot groups its runs a dozen times, in a million rows at most. So integer and categorical columns
are not hashed, and no further column is read once every row is a group of its own.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from harness.base.arrays import IntArray
from harness.base.ordering import get_natural_sort_key

_MAX_CODES_PER_ROW = 4  # up to which a lookup table replaces a hash table


def number_groups(frame: pd.DataFrame, keys: Sequence[str]) -> IntArray:
    """Number the rows from 0 by first appearance, alike where they agree in all `keys`."""
    return combine_codes((encode_column(frame[key]) for key in keys), len(frame))


def encode_column(column: pd.Series[Any]) -> IntArray:
    """Return a small nonnegative integer for each value. Equal or missing values share one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(column.cat.codes, np.int64) + 1
    if column.dtype == np.int64 and column.between(0, len(column)).all():
        return column.to_numpy()
    return pd.factorize(column, use_na_sentinel=False)[0]


def combine_codes(columns: Iterable[IntArray], row_count: int) -> IntArray:
    """Number the rows from 0 by first appearance, alike where they have the same codes."""
    groups = np.zeros(row_count, np.int64)
    for codes in columns:
        groups *= int(codes.max(initial=0)) + 1
        groups += codes
        if groups.max(initial=0) >= row_count - 1:
            groups = _renumber(groups)
            if not row_count or groups[-1] == row_count - 1:
                return groups
    return _renumber(groups)


def _renumber(codes: IntArray) -> IntArray:
    """Replace nonnegative codes by 0, 1, ... in the order of their first appearance."""
    code_count = codes.max(initial=0) + 1
    if code_count > _MAX_CODES_PER_ROW * len(codes):
        return pd.factorize(codes)[0]
    first_row_by_code = np.full(code_count, len(codes))
    np.minimum.at(first_row_by_code, codes, np.arange(len(codes)))
    is_first = np.zeros(len(codes) + 1, bool)
    is_first[first_row_by_code] = True
    group_by_code: IntArray = is_first.cumsum()[first_row_by_code] - 1
    return group_by_code[codes]


def find_first_rows(groups: IntArray) -> IntArray:
    """Return the index of each group's first row, for groups numbered by first appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def get_levels(frame: pd.DataFrame, keys: list[str]) -> tuple[IntArray, list[tuple[Any, ...]]]:
    """Return each row's index among the distinct values of `keys`, and those values in order.

    An ordered categorical keeps its order, other text sorts naturally, and None comes last.
    """
    groups = number_groups(frame, keys)
    distinct = frame[keys].iloc[find_first_rows(groups)]
    values = distinct.astype(object).where(distinct.notna(), None).to_numpy().tolist()

    def get_sort_key(key: str, value: Any) -> tuple[bool, Any]:
        if value is not None and getattr(distinct[key].dtype, "ordered", False):
            return False, distinct[key].cat.categories.get_loc(value)
        return value is None, get_natural_sort_key(value) if isinstance(value, str) else value or 0

    sort_keys = [list(map(get_sort_key, keys, row, strict=True)) for row in values]
    order = sorted(range(len(values)), key=sort_keys.__getitem__)
    return np.argsort(order)[groups], [tuple(values[row]) for row in order]
