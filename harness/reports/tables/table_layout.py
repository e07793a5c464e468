"""The three arrangements of a results table: by class, transposed, and a row for each pair."""

from dataclasses import dataclass, field
from itertools import product

import pandas as pd

from harness.base.arrays import FloatArray
from harness.reports.aggregation import TIMED_OUT, UNSOLVED
from harness.reports.tables.grouped_table import NO_VALUE, Cell, Column, create_number_cell
from harness.reports.tables.table_data import TableData

# The counts that stand beside a setting's values, each with its name in CSV and its header.
COUNT_COLUMNS = {UNSOLVED: ("unsolved", "unsolved"), TIMED_OUT: ("cut short", "at time limit")}
_COUNT_NAMES = [name for name, _ in COUNT_COLUMNS.values()]
_MAX_VALUE_COLUMNS = 12  # of a table that is not transposed by default

type Arrangement = tuple[list[Column], list[list[Cell]], int]  # with the number of footer rows


@dataclass
class Series:
    """One measure of one setting or source, with a value for each class and one for all.

    Attributes:
        measure: The measure whose precision it shares.
        sign: 1 if the least value among the series of the same name is bold, -1 if the greatest
            is, and 0 if it does not compete.
        decimals: The printed decimals of published values.
    """

    column: Column
    measure: str
    values: FloatArray
    sign: int = 0
    decimals: int | None = None
    cells: list[Cell] = field(default_factory=list)


class TableLayout:
    """Arranges the cells of a table's series in rows and columns.

    Args:
        data: The table and its classes.
        series: The series, with their cells.
        sizes: The number of instances in each class, and last in all.
        common_sizes: How many of those all settings have solved.
    """

    def __init__(
        self,
        data: TableData,
        series: list[Series],
        sizes: pd.Series[int],
        common_sizes: pd.Series[int],
    ) -> None:
        self._data = data
        self._table = data.table
        self._series = series
        self._sizes = sizes
        self._common_sizes = common_sizes
        self._classes = range(data.class_count + 1)

    def arrange(self) -> Arrangement:
        """Return the arrangement that the table's keys and its size call for."""
        transpose = self._table.transpose
        if not self._data.key_columns or (self._data.has_setting_rows and not transpose):
            return self._lay_out_long()
        if transpose is None:
            group_count = len({each.column.group for each in self._series})
            transpose = len(self._series) > _MAX_VALUE_COLUMNS and len(self._classes) <= group_count
        return self._lay_out_transposed() if transpose else self._lay_out_by_class()

    def _get_size_cell(self, index: int) -> Cell:
        return create_number_cell(int(self._common_sizes[index]), 0)

    def _lay_out_by_class(self) -> Arrangement:
        """Give each class a row, and each setting a group of columns."""
        data = self._data
        has_sizes = self._sizes.iloc[:-1].max() > 1 or (self._common_sizes < self._sizes).any()
        columns = [*data.key_columns, *[Column("instances", "instances")] * int(has_sizes)]
        rows = []
        for index, key_cells in enumerate(data.key_cells):
            size_cells = [self._get_size_cell(index)] * int(has_sizes)
            rows.append([*key_cells, *size_cells, *(each.cells[index] for each in self._series)])
        return columns + [each.column for each in self._series], rows, 1

    def _get_setting_rows(self) -> tuple[list[Column], dict[str, list[list[Cell]]]]:
        """Return the distinct measures, and for each setting or source their cells by class."""
        reference_name = "cost" if "cost" in self._table.columns else "bound"
        columns: dict[str, Column] = {}
        cells: dict[str, dict[str, list[Cell]]] = {}
        for each in sorted(self._series, key=lambda each: not each.column.group):
            column = each.column if each.column.group else Column(reference_name, reference_name)
            columns.setdefault(column.name, column._replace(group=""))
            cells.setdefault(each.column.group or each.column.name, {})[column.name] = each.cells
        names = sorted(columns, key=lambda name: name in _COUNT_NAMES)

        def get_default(name: str) -> list[Cell]:
            return [Cell("0", 0) if name in _COUNT_NAMES else Cell(NO_VALUE)] * len(self._classes)

        rows = {
            label: [by_name.get(name) or get_default(name) for name in names]
            for label, by_name in cells.items()
        }
        return [columns[name] for name in names], rows

    def _lay_out_transposed(self) -> Arrangement:
        """Give each setting a row, and each class a group of columns."""
        measures, cells_by_label = self._get_setting_rows()
        columns = [Column("setting", "setting", is_numeric=False)]
        rows = [[Cell(label, label)] for label in cells_by_label]
        for index, (position, measure) in product(self._classes, enumerate(measures)):
            cells = [by_measure[position][index] for by_measure in cells_by_label.values()]
            if measure.name in _COUNT_NAMES and not any(cell.value for cell in cells):
                continue
            note = f" (n={self._common_sizes[index]})" if self._sizes[index] > 1 else ""
            columns.append(measure._replace(group=self._format_class(index), group_note=note))
            for row, cell in zip(rows, cells, strict=True):
                row.append(cell)
        return columns, rows, 0

    def _format_class(self, index: int) -> str:
        """Return a class's name as a heading, such as "periods 6, utilization 0.7"."""
        if index == self._data.class_count:
            return self._table.aggregate
        return ", ".join(
            cell.text if key.name in ("instance", "class") else f"{key.name} {cell.text}"
            for key, cell in zip(self._data.key_columns, self._data.key_cells[index], strict=True)
        )

    def _lay_out_long(self) -> Arrangement:
        """Give each class and setting a row, and each measure a column."""
        data = self._data
        measures, cells_by_label = self._get_setting_rows()
        columns = [*data.key_columns, Column("setting", "setting", is_numeric=False)]
        columns += [Column("instances", "instances"), *measures]
        rows = [
            [*key_cells, Cell(label, label), self._get_size_cell(index), *(c[index] for c in cells)]
            for index, key_cells in enumerate(data.key_cells if data.key_columns else [[]])
            for label, cells in cells_by_label.items()
        ]
        return columns, rows, len(cells_by_label) if data.key_columns else 0
