"""The table that a study prints: each setting's results by instance or by class of instances."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from harness.base.arrays import FloatArray
from harness.base.errors import join_names
from harness.experiment.gap_formula import compute_relative_gap
from harness.reports import aggregation, captions
from harness.reports.aggregation import (
    INSTANCE_INDEX,
    IS_COMMON,
    SETTING_INDEX,
    TIMED_OUT,
    UNSOLVED,
    VALUE,
)
from harness.reports.config.plots import GAP_TO_BEST
from harness.reports.data import METHOD_BOUND
from harness.reports.published import PublishedSeries, describe_unused
from harness.reports.results import GAP_REFERENCES, REFERENCE
from harness.reports.tables.grouped_table import (
    Column,
    GroupedTable,
    choose_decimals,
    create_number_cell,
    get_header,
    validate_cell_count,
)
from harness.reports.tables.table_data import CLASS, TableData
from harness.reports.tables.table_layout import COUNT_COLUMNS, Series, TableLayout

_PRINTED_PRECISION = 1e-4  # relative. Papers round their costs, and solvers stop at this gap.
_PRINTED_GAP = "printed_gap"  # a published gap, whose reference is the paper's own


class ResultsTable:
    """Aggregates a table's runs by class, over the instances that all settings have solved."""

    def __init__(self, data: TableData) -> None:
        self._data = data
        self._table = data.table
        self._classes = range(data.class_count + 1)
        setting_count = data.runs[SETTING_INDEX].nunique()
        validate_cell_count(len(self._classes), setting_count * len(data.table.columns))

        costs = self._observe(data.runs, "cost")
        self._counts = aggregation.aggregate(costs, [SETTING_INDEX, CLASS])
        # Values that belong to no setting are aggregated over the same instances.
        instances = data.append_total(data.instances)
        common = costs[costs[IS_COMMON]].set_index([CLASS, INSTANCE_INDEX]).index
        is_common = instances.set_index([CLASS, INSTANCE_INDEX]).index.isin(common)
        self._is_used = is_common | ~instances[CLASS].isin(common.get_level_values(CLASS))
        self._instances = instances
        self._sizes = instances.groupby(CLASS)[INSTANCE_INDEX].nunique()
        common_sizes = instances[is_common].groupby(CLASS)[INSTANCE_INDEX].nunique()
        self._common_sizes = common_sizes.reindex(self._classes, fill_value=0)

    def build(self, name: str) -> GroupedTable:
        """Return the finished table, in the layout that its keys and its size call for."""
        data, table = self._data, self._table
        series = [*self._get_reference(), *self._get_setting_series(), *self._get_published()]
        self._format_cells(series)

        layout = TableLayout(data, series, self._sizes, self._common_sizes)
        columns, rows, footer_count = layout.arrange()

        keys = ", ".join(column.name for column in data.key_columns) or "setting"
        note = captions.join_sentences(self._describe(series))
        warning = data.results.describe_missing_runs()
        title = table.title or f"Results by {keys}"
        return GroupedTable(name, title, columns, rows, note, warning, footer_count)

    def _observe(self, runs: pd.DataFrame, measure: str, statistic: str = "mean") -> pd.DataFrame:
        """Return a statistic of each setting's replicates on each instance, by class and in all."""
        values = aggregation.get_valid_values(runs, METHOD_BOUND if measure == "bound" else measure)
        best = "min" if self._get_sign(measure) > 0 else "max"
        function = {"mean": "mean", "best": best, "sd": "std"}[statistic]
        observations = aggregation.average_replicates(runs, values, [CLASS], function=function)
        observations = self._data.append_total(observations)
        if measure != "bound" and statistic != "sd":
            return aggregation.mark_common(observations, [CLASS])

        # Only some settings have these, so they are over the instances of the costs.
        is_common = self._observe(runs, "cost")[IS_COMMON]
        keys = [observations[CLASS], observations[SETTING_INDEX]]
        is_incomplete = (is_common & observations[VALUE].isna()).groupby(keys).transform("any")
        return observations.assign(**{IS_COMMON: is_common & ~is_incomplete})

    def _get_sign(self, measure: str) -> int:
        if measure in GAP_REFERENCES or measure.endswith(("seconds", "bytes")):
            return 1
        return {"cost": 1, "bound": -1}.get(measure, 0) * self._data.sign

    def _get_setting_series(self) -> Iterator[Series]:
        def pivot(points: pd.DataFrame, column: str) -> pd.DataFrame:
            matrix = points.pivot(index=CLASS, columns=SETTING_INDEX, values=column)
            return matrix.reindex(self._classes)

        matrices = {}
        for measure in self._table.columns:
            is_quality = measure in ("cost", *GAP_REFERENCES)
            statistics = self._table.replicates if is_quality else ["mean"]
            parts = aggregation.split_by_cpu_model(self._data.runs, measure)
            for (suffix, runs), statistic in product(parts, statistics):
                observations = self._observe(runs, measure, statistic)
                keys = [SETTING_INDEX, CLASS]
                points = aggregation.aggregate(observations, keys, self._table.aggregate)
                matrices[measure, statistic, suffix] = pivot(points, VALUE)
        counts = {name: pivot(self._counts, name).fillna(0).astype(int) for name in COUNT_COLUMNS}

        for setting in counts[UNSOLVED].columns.tolist():
            label = self._data.results.settings.labels[int(setting)]
            for (measure, statistic, suffix), matrix in matrices.items():
                is_optional = measure == "bound" or statistic == "sd"
                if setting not in matrix or (is_optional and matrix[setting].isna().all()):
                    continue
                prefix = "" if statistic == "mean" else f"{statistic} "
                column = Column(
                    prefix + measure + suffix, prefix + get_header(measure) + suffix, label
                )
                sign = 0 if statistic == "sd" else self._get_sign(measure)
                yield Series(column, measure, matrix[setting].to_numpy(), sign)
            for name, matrix in counts.items():
                if matrix[setting].any():
                    column = Column(*COUNT_COLUMNS[name], label)
                    yield Series(column, name, matrix[setting].to_numpy(), decimals=0)

    def _aggregate_by_class(self, values: pd.Series[float]) -> FloatArray:
        """Aggregate a value for each row of the data's instances. A class that lacks one is NaN."""
        rows = self._instances.assign(**{VALUE: np.tile(values, 2)})[self._is_used]
        rows = rows.drop_duplicates([CLASS, INSTANCE_INDEX])
        reduced = aggregation.reduce_groups(rows[VALUE], rows[CLASS], self._table.aggregate)
        reduced = reduced.mask(rows[VALUE].isna().groupby(rows[CLASS]).any())
        return reduced.reindex(self._classes).to_numpy()

    def _get_reference(self) -> Iterator[Series]:
        if "bound" in self._table.columns:
            name, _ = GAP_REFERENCES[self._data.results.gap_column]
            values = self._aggregate_by_class(self._data.instances[REFERENCE])
            yield Series(Column(name, name), "cost", values)

    def _get_published(self) -> Iterator[Series]:
        data = self._data
        gap = data.results.gap_column
        for source in dict.fromkeys(series.source for series in data.published):
            by_measure = {each.measure: each for each in data.published if each.source == source}
            for measure in self._table.columns:
                if measure == gap and "cost" in by_measure:
                    values = self._aggregate_by_class(self._compute_gaps(by_measure["cost"]))
                    yield Series(Column(gap, get_header(gap), source), gap, values, sign=1)

                if series := by_measure.get("gap" if measure == gap else measure):
                    column = Column(measure, get_header(measure), source)
                    if measure == gap:
                        column = Column(_PRINTED_GAP, "gap as printed (%)", source)
                    # A published time is from another machine, and a gap to another reference.
                    sign = self._get_sign(measure) if measure in ("cost", "bound") else 0
                    unit = 2 * series.roundings.min() * (100 if measure == gap else 1)
                    decimals = max(-round(np.log10(unit)), 0) if len(series.values) else 0
                    values = self._aggregate_by_class(data.look_up(series.values))
                    yield Series(column, measure, values, sign, decimals)

    def _compute_gaps(self, published: PublishedSeries) -> pd.Series[float]:
        """Return the gap of each published cost, which is 0 within its printed digits."""
        data = self._data
        costs, references = data.look_up(published.values), data.instances[REFERENCE]
        gaps = pd.Series(compute_relative_gap(costs, references, maximize=data.sign < 0))
        is_tie = (costs - references).abs() <= data.look_up(published.roundings)
        return gaps.where(np.isfinite(gaps)).mask(is_tie, 0.0)

    def _format_cells(self, series: list[Series]) -> None:
        """Round each measure to one precision, and mark the best values of each class."""
        digits = self._table.digits
        for measure in {each.measure for each in series}:
            members = [each for each in series if each.measure == measure]
            is_gap = measure in GAP_REFERENCES
            given = digits.get(measure) if isinstance(digits, dict) else digits
            default = choose_decimals([each.values for each in members], is_gap)
            for each in members:
                choices = (None if measure in COUNT_COLUMNS else given, each.decimals, default)
                decimals = next(choice for choice in choices if choice is not None)
                each.cells = [create_number_cell(value, decimals, is_gap) for value in each.values]

        for name in {each.column.name for each in series}:
            competitors = [each for each in series if each.column.name == name and each.sign]
            for index in self._classes if len(competitors) > 1 else ():
                valued = [each for each in competitors if each.cells[index].value is not None]
                best = min(valued, key=lambda each: each.sign * each.values[index], default=None)
                for each in valued:
                    if best and _is_tie(each, best, index):
                        each.cells[index] = each.cells[index]._replace(is_best=True)

    def _describe(self, series: list[Series]) -> Iterator[str]:
        """Yield the sentences of the note under the table."""
        data, table = self._data, self._table
        yield (
            f"Each value is the {table.aggregate} over the instances of its class that all "
            "settings solved, and the best are bold."
        )
        if any(cell.value is None for each in series for cell in each.cells):
            yield "A dash means no value, as for a setting that solved none of them."
        for measure in table.columns:
            yield captions.describe_gap(measure)
        totals = self._counts[self._counts[CLASS] == data.class_count]
        yield captions.describe_timed_out(int(totals[TIMED_OUT].sum()), len(data.runs))
        yield data.results.describe_missing_runs()
        if table.published:
            from_file = data.published[: len(table.values)]
            sources = join_names(dict.fromkeys(each.source for each in from_file))
            yield f"The values of {sources} are from {Path(table.published).name}."
        if table.catalogue_values:
            yield "The catalogue is the benchmark library's, and is not the state of the art."
        yield from self._describe_impossible_costs()
        yield from describe_unused(table, data.names)

    def _describe_impossible_costs(self) -> Iterator[str]:
        """Warn of each source with a cost that is better than the optimum or the bound."""
        data = self._data
        name, _ = GAP_REFERENCES[data.results.gap_column]
        references = data.instances[REFERENCE]
        for series in data.published:
            if series.measure == "cost" and data.results.gap_column != GAP_TO_BEST:
                leads = data.sign * (references - data.look_up(series.values))
                tolerances = _PRINTED_PRECISION * references.abs() + data.look_up(series.roundings)
                if count := int((leads > tolerances).sum()):
                    yield (
                        f"{series.source} beats the {name} on {count:,} instance(s), so it may be "
                        "of another model."
                    )


def _is_tie(a: Series, b: Series, index: int) -> bool:
    """Return whether two values of a class read the same, or agree within a published precision."""
    roundings = [0.5 * 10.0**-each.decimals for each in (a, b) if each.decimals is not None]
    is_close = abs(a.values[index] - b.values[index]) <= max(roundings, default=0)
    return bool(is_close) or a.cells[index].text == b.cells[index].text
