"""The summary of a grid's settings as a table."""

import pandas as pd

from harness.reports import captions
from harness.reports.comparison.summary import SECONDS, Summary
from harness.reports.measures import SHIFT_SECONDS
from harness.reports.plots.anytime import PRIMAL_INTEGRAL_TEXT
from harness.reports.tables.grouped_table import (
    Cell,
    Column,
    GroupedTable,
    choose_decimals,
    create_number_cell,
    get_header,
)


def build_summary_table(summary: Summary, integrals: pd.DataFrame, name: str) -> GroupedTable:
    """Return a row for each setting. `integrals` has any columns of primal integrals."""
    frame = summary.table.join(integrals)
    gap = summary.results.gap_column
    columns = [Column("setting", "setting", is_numeric=False)]
    cells = [[Cell(label, label) for label in frame["setting"]]]
    for key in frame.columns[1:]:
        is_gap = key.endswith(gap)
        decimals = choose_decimals(frame[f"mean_{gap}" if is_gap else key], is_gap)
        header = key.replace(gap, get_header(gap)).replace(SECONDS, get_header("seconds"))
        columns.append(Column(key, header.replace("cut_short", "at time limit").replace("_", " ")))
        cells.append([create_number_cell(value, decimals, is_gap) for value in frame[key]])

    sentences = [
        *summary.describe_means(),
        f"Time is a geometric mean, shifted by {SHIFT_SECONDS:g} s.",
        "All settings that reach an instance's best cost win it.",
        "" if integrals.empty else PRIMAL_INTEGRAL_TEXT,
        *summary.describe_scope(),
    ]
    rows = [list(row) for row in zip(*cells, strict=True)]
    warning = summary.results.describe_missing_runs()
    note = captions.join_sentences(sentences)
    return GroupedTable(name, "Settings compared", columns, rows, note, warning)
