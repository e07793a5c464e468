"""Rows and columns of totals. They are not data, and must equal the sums of their parts."""

import numpy as np

from harness.base.arrays import FloatArray
from harness.io.tabular.aliases import is_total, mentions_total
from harness.io.tabular.cell_tracker import CellTracker
from harness.io.tabular.names import fold_case
from harness.io.tabular.reading import TableReading
from harness.io.tabular.table import Table

_CHECKED = "totals checked"
_NOT_A_SUM = "a total that is not the sum of its parts"


def drop_total_rows(
    table: Table,
    label_columns: list[int],
    item_columns: list[int],
    value_columns: list[int],
    reading: TableReading,
    tracker: CellTracker,
) -> None:
    """Drop a table's rows of totals, and report those that are not sums.

    A total is the sum of the rows since the last one, of all rows above it, or of all rows. Its
    label starts or ends with a word for a total, or it has no label.
    """
    sheet = table.sheet
    named = set(map(fold_case, reading.rows))
    columns = sorted({*label_columns, min(table.headers)} - set(value_columns))
    if not columns:
        return
    labels = np.array([table.get_codes(column) for column in columns]).T
    is_mentioned = sheet.match_texts(
        labels,
        lambda text: mentions_total(text) and fold_case(text) not in named,
        skip_numbers=True,
    )
    is_candidate = is_mentioned.any(axis=1) | (~labels.any(axis=1) & bool(label_columns))
    if not is_candidate.any():
        return

    values = _get_values(table, value_columns)
    sums = np.nancumsum(np.where(is_candidate[:, None, None], 0, values), axis=0)
    previous = np.zeros(values.shape[1:])
    keep = np.ones(len(table.rows), dtype=bool)
    for index in np.flatnonzero(is_candidate).tolist():
        position = int(is_mentioned[index].argmax())
        label = sheet.texts[labels[index, position]]
        cell = sheet, table.rows[index], columns[position]
        is_sum = any(
            _is_close(values[index], x) for x in (sums[index] - previous, sums[index], sums[-1])
        )
        has_numbers = not np.isnan(values[index]).all()
        if is_sum and (is_total(label) or (has_numbers and (label or index > 1))):
            tracker.add_to_summary(_CHECKED)
            previous = sums[index]
        elif label and (is_total(label) or columns[position] not in item_columns):
            tracker.report_unlisted(label, *cell, _NOT_A_SUM)
        elif label and tracker.is_strict:
            tracker.report_unknown(label, *cell, f"an item, or {_NOT_A_SUM}", reading.rows)
        else:
            continue
        keep[index] = False
    table.rows = table.rows[keep]


def check_total_column(
    table: Table, column: int, part_columns: list[int], tracker: CellTracker
) -> None:
    """Report a column of totals unless it is the sum of `part_columns`."""
    sums = np.nansum(_get_values(table, part_columns), axis=1)
    if _is_close(_get_values(table, [column])[:, 0], sums):
        tracker.add_to_summary(_CHECKED)
    else:
        tracker.report_unlisted(table.names[column], table.sheet, table.top, column, _NOT_A_SUM)


def _get_values(table: Table, columns: list[int]) -> FloatArray:
    """Return rows x `columns` x 2 numbers, one for each decimal mark."""
    codes = table.sheet.codes[table.rows[:, None], columns]
    return np.stack([table.sheet.get_values(codes, mark) for mark in ".,"], axis=-1)


def _is_close(totals: FloatArray, sums: FloatArray) -> bool:
    """Return whether all totals that are given equal their sums, under one of the decimal marks."""
    is_equal = np.isclose(totals, sums, rtol=1e-9, atol=0)
    return bool((np.isnan(totals) | is_equal).all(axis=0).any())
