"""Two tables that pair each setting with published results, and with the other settings."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness.base.arrays import FloatArray
from harness.base.statistics import compute_confidence_interval
from harness.experiment.gap_formula import compute_relative_gap
from harness.reports import aggregation, captions, statistics
from harness.reports.aggregation import INSTANCE_INDEX, SETTING_INDEX, VALUE
from harness.reports.tables.grouped_table import (
    NO_VALUE,
    Cell,
    Column,
    GroupedTable,
    choose_decimals,
    create_number_cell,
    validate_cell_count,
)
from harness.reports.tables.table_data import CLASS, TableData

_MAX_SETTINGS_IN_PAIRS = 12  # more are each paired with the best alone
_MIN_P_VALUE = 0.001  # that is printed
_SIGN_TEXT = (
    "A signed gap is the distance from the baseline's value as a fraction of it. It is negative "
    "if the setting is better, and 0 within a published value's printed digits."
)


class _Competitor(NamedTuple):
    """A setting, or a published column.

    Attributes:
        values: A cost or a bound for each row of the table's `instances`, or NaN.
        roundings: How far each value may be off for having been printed.
    """

    name: str
    values: FloatArray
    roundings: FloatArray | float = 0.0


def build_paired_tables(data: TableData, name: str) -> Iterator[GroupedTable]:
    """Yield the tables that go with the one called `name`, if there is anything to compare."""
    settings_by_cpu = [
        list(_get_settings(data, runs, suffix))
        for suffix, runs in aggregation.split_by_cpu_model(data.runs, "cost")
    ]
    settings = [setting for part in settings_by_cpu for setting in part]
    published = list(_get_published(data, "cost"))
    if baselines := [*published, *_get_published(data, "bound")]:
        yield _build_signed_gaps(data, f"{name}-signed-gaps", settings, baselines)

    pairs = list(product(settings, published))
    for part in settings_by_cpu:
        if len(part) <= _MAX_SETTINGS_IN_PAIRS:
            pairs += combinations(part, 2)
        else:
            ranks = pd.DataFrame([data.sign * each.values for each in part]).rank(
                na_option="bottom"
            )
            best = part[ranks.mean(axis=1).argmin()]
            pairs += [(setting, best) for setting in part if setting is not best]
    if pairs:
        yield _build_head_to_head(data, f"{name}-head-to-head", pairs)


def _get_settings(data: TableData, runs: pd.DataFrame, suffix: str) -> Iterator[_Competitor]:
    observations = aggregation.average_replicates(runs, runs["cost"].astype(float), [CLASS])
    costs = observations.pivot(index=[CLASS, INSTANCE_INDEX], columns=SETTING_INDEX, values=VALUE)
    costs = costs.reindex(pd.MultiIndex.from_frame(data.instances[[CLASS, INSTANCE_INDEX]]))
    for setting in costs.columns.tolist():
        label = data.results.settings.labels[int(setting)]
        yield _Competitor(label + suffix, costs[setting].to_numpy())


def _get_published(data: TableData, measure: str) -> Iterator[_Competitor]:
    for series in data.published:
        if series.measure == measure:
            name = series.source if measure == "cost" else f"{series.source} {measure}"
            values, roundings = data.look_up(series.values), data.look_up(series.roundings)
            yield _Competitor(name, np.asarray(values, float), np.asarray(roundings, float))


def _pair_instances(data: TableData, setting: _Competitor, baseline: _Competitor) -> pd.DataFrame:
    """Return the table's `instances` with two costs, their signed gap and their difference.

    The gap is NaN where the baseline is 0 and the setting is not.
    """
    costs, baseline_costs = data.sign * setting.values, data.sign * baseline.values
    is_tie = np.abs(costs - baseline_costs) <= baseline.roundings
    gaps = np.where(is_tie, 0.0, compute_relative_gap(costs, baseline_costs))
    differences = statistics.compute_relative_differences(costs, baseline_costs)
    return data.instances[[CLASS, INSTANCE_INDEX]].assign(
        cost=setting.values,
        baseline=baseline.values,
        gap=np.where(np.isinf(gaps), np.nan, gaps),
        difference=np.where(is_tie, 0.0, differences),
    )


def _create_text_cell(text: str) -> Cell:
    return Cell(text, text)


def _build_signed_gaps(
    data: TableData, name: str, settings: list[_Competitor], baselines: list[_Competitor]
) -> GroupedTable:
    """Return a row for each class and setting, with a column for each published one."""
    validate_cell_count(len(data.key_cells) * len(settings), len(baselines))

    def average_by_class(setting: _Competitor, baseline: _Competitor, column: str) -> Any:
        pairs = data.append_total(_pair_instances(data, setting, baseline))
        by_instance = pairs.groupby([CLASS, INSTANCE_INDEX])[column].mean()
        return by_instance.groupby(CLASS).mean().to_numpy()

    def average_common_costs() -> pd.DataFrame:
        instances = data.instances[[CLASS, INSTANCE_INDEX]]
        costs = pd.DataFrame(np.transpose([setting.values for setting in settings]))
        observations = instances.join(costs).melt(list(instances), None, SETTING_INDEX, VALUE)
        observations = observations.astype({SETTING_INDEX: np.int64})
        marked = aggregation.mark_common(data.append_total(observations), [CLASS])
        common_costs = marked[VALUE].where(marked[aggregation.IS_COMMON])
        return common_costs.groupby([marked[CLASS], marked[SETTING_INDEX]]).mean().unstack()

    costs = average_common_costs().to_numpy()
    gaps = np.array([[average_by_class(s, each, "gap") for each in baselines] for s in settings])
    cost_decimals, gap_decimals = choose_decimals(costs), choose_decimals(gaps, is_gap=True)
    rows = []
    for (index, key_cells), (row, setting) in product(
        enumerate(data.key_cells), enumerate(settings)
    ):
        cost_cell = create_number_cell(costs[index, row], cost_decimals)
        gap_cells = [
            create_number_cell(gap, gap_decimals, True, "+") for gap in gaps[row, :, index]
        ]
        rows.append([*key_cells, _create_text_cell(setting.name), cost_cell, *gap_cells])

    columns = [*data.key_columns, Column("setting", "setting", is_numeric=False)]
    columns.append(Column("cost", "cost"))
    columns += [Column("signed gap", "signed gap (%)", baseline.name) for baseline in baselines]
    warning = data.results.describe_missing_runs()
    scope = (
        "A mean cost is over the instances that all settings solved, and a mean gap over those "
        "that both the setting and the baseline did."
    )
    note = captions.join_sentences([_SIGN_TEXT, scope, warning])
    title = "Signed gaps to the published values"
    return GroupedTable(name, title, columns, rows, note, warning, len(settings))


def _build_head_to_head(
    data: TableData, name: str, pairs: list[tuple[_Competitor, _Competitor]]
) -> GroupedTable:
    """Return a row for each pair, with its counts, its effect size and its test."""
    counts, effects, p_values = [], [], []
    for pair in pairs:
        instances = _pair_instances(data, *pair).groupby(INSTANCE_INDEX).mean()
        differences = instances["difference"].dropna().to_numpy()
        outcomes = [(differences < 0).sum(), (differences == 0).sum(), (differences > 0).sum()]
        counts.append([len(differences), *outcomes, *instances[["cost", "baseline"]].isna().sum()])
        gaps = instances["gap"].dropna()
        effects.append(
            [gaps.mean(), *(compute_confidence_interval(gaps.to_numpy()) or (np.nan, np.nan))]
        )
        p_value = statistics.compute_signed_rank_p_value(differences)
        p_values.append(p_value if p_value is not None else 1.0 if len(differences) else np.nan)

    adjusted = np.array(p_values)
    is_tested = ~np.isnan(adjusted)
    adjusted[is_tested] = statistics.adjust_p_values(adjusted[is_tested])
    decimals = choose_decimals([mean for mean, _, _ in effects], is_gap=True)
    rows = []
    for index, pair in enumerate(pairs):
        count_cells = [create_number_cell(int(count), 0) for count in counts[index]]
        rows.append(
            [
                *(_create_text_cell(competitor.name) for competitor in pair),
                *count_cells[:4],
                *(create_number_cell(value, decimals, True, "+") for value in effects[index]),
                *map(_create_p_value_cell, (p_values[index], adjusted[index]), strict=True),
                *count_cells[4:],
            ]
        )

    columns = [
        Column("setting", "setting", is_numeric=False),
        Column("against", "baseline", is_numeric=False),
        *(Column(key, key) for key in ("instances", "wins", "ties", "losses")),
        Column("signed gap", "mean signed gap (%)"),
        Column("signed gap low", "95% CI from"),
        Column("signed gap high", "95% CI to"),
        Column("p", "p"),
        Column("holm p", "p (Holm)"),
        Column("setting unsolved", "setting unsolved"),
        Column("baseline unsolved", "baseline unsolved"),
    ]
    warning = data.results.describe_missing_runs()
    sentences = [
        "Each row compares the instances that both solved, with replicates averaged.",
        _SIGN_TEXT,
        "The interval is by Student's t. p is of Wilcoxon's two-sided signed-rank test on the "
        f"relative differences of cost, and Holm's correction is for {is_tested.sum():,} test(s).",
        warning,
    ]
    note = captions.join_sentences(sentences)
    return GroupedTable(name, "Wins, ties and losses", columns, rows, note, warning)


def _create_p_value_cell(p_value: float) -> Cell:
    if np.isnan(p_value):
        return Cell(NO_VALUE)
    return Cell(f"<{_MIN_P_VALUE}" if p_value < _MIN_P_VALUE else f"{p_value:.3f}", float(p_value))
