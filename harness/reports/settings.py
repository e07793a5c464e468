"""A grid's settings, each with the label that legends and tables show."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harness.base import yamlfile
from harness.base.arrays import IntArray
from harness.base.errors import InputError, join_names
from harness.base.formatting import format_value
from harness.base.ordering import get_natural_sort_key
from harness.experiment.columns import COLUMN_OF_KEY
from harness.reports.data import METHOD_COLUMNS, GridData
from harness.reports.grouping import find_first_rows
from harness.store.launches.record import Launch

# A label shows these wherever they differ, even if the grid leaves them to their defaults.
_ALWAYS_SHOWN = ("window_length", "time_limit")
_SHOWN_WITHOUT_KEY = ("method", "formulation", "engine")  # their values need no explanation


class GridSettings:
    """The distinct settings of a grid. Replicates of a setting are not distinct.

    Attributes:
        labels: A label per setting. Those with a short name come first, in the grid's order.
        records: The parameters of each setting, in the same order.
        indices: For each run, the index of its setting in `labels`.
        style_indices: For each setting, the index of its colour and marker. The n-th short name
            has the n-th, so that grids with the same short names agree.
        unmatched_names: The grid's short names that no setting has been given.
    """

    def __init__(self, data: GridData) -> None:
        groups = data.get_groups(data.setting_columns)
        settings = _get_parameters(data, groups)
        records: list[dict[Any, Any]] = settings.to_dict("records")

        short_names = data.launch.short_names if data.launch else {}
        names = [_find_short_name(record, short_names) for record in records]
        self.unmatched_names = [name for name in short_names if name not in names]
        labels = _format_labels(data, settings, names)

        rank = {name: index for index, name in enumerate([*short_names, None])}
        order = sorted(
            range(len(labels)),
            key=lambda group: (rank[names[group]], get_natural_sort_key(labels[group])),
        )
        self.labels = [labels[group] for group in order]
        self.records = [records[group] for group in order]
        self.indices: IntArray = np.argsort(order)[groups]

        reserved = {name: index for name, index in rank.items() if name is not None}
        free_indices = iter(range(len(reserved), len(reserved) + len(order)))
        self.style_indices = [
            reserved.pop(name) if (name := names[group]) in reserved else next(free_indices)
            for group in order
        ]

    def find_setting(self, text: str) -> int:
        """Return the index of the setting with a label, or with values as in "name=mip,threads=2".

        Raises:
            InputError: If `text` matches no setting, or several.
        """
        if text in self.labels:
            return self.labels.index(text)
        assignments = [part.strip().rpartition("=") for part in text.split(",")]
        keys = {COLUMN_OF_KEY.get(key, key) or "method": value for key, _, value in assignments}
        matches = [index for index, record in enumerate(self.records) if _has_values(record, keys)]
        if len(matches) != 1:
            choices = join_names(repr(self.labels[i]) for i in matches or range(len(self.labels)))
            raise InputError(f"{text!r} matches {len(matches)} settings. Give one of {choices}.")
        return matches[0]


def format_label(values: Mapping[Any, Any]) -> str:
    """Write parameters as a label, such as 'relax-and-fix, window_length 3', skipping nulls."""
    parts = [
        format_value(value) if key in _SHOWN_WITHOUT_KEY else f"{key} {format_value(value)}"
        for key, value in values.items()
        if not pd.isna(value)
    ]
    return ", ".join(parts)


def _get_parameters(data: GridData, groups: IntArray) -> pd.DataFrame:
    """Return a row for each setting, with the parameters that are the same in all its runs.

    A value that follows from the instance, as in periods / 4, is thus no part of a label.
    """
    columns = dict.fromkeys([*METHOD_COLUMNS, *data.option_columns])
    constant = [column for column in columns if not data.varies(column, groups)]
    return data.frame[constant].iloc[find_first_rows(groups)]


def _format_labels(data: GridData, settings: pd.DataFrame, names: list[str | None]) -> list[str]:
    """Return a distinct label for each row of `settings`, given its short name or None.

    Settings that share a short name show, after it, the parameters in which they differ.
    """
    important = {*data.setting_columns, *_get_written_keys(data.launch), *_ALWAYS_SHOWN}
    keys_by_name: dict[str | None, list[str]] = {}
    for name in set(names):
        group = settings[[other == name for other in names]] if name else settings
        keys_by_name[name] = _get_differing_keys(group, important) or ([] if name else ["method"])

    labels = []
    for name, record in zip(names, settings.to_dict("records"), strict=True):
        details = format_label({key: record[key] for key in keys_by_name[name]})
        labels.append(", ".join(filter(None, (name, details))) or "default")

    counts = Counter(labels)  # different values may print alike, as 0.1000001 and 0.1000002 do
    return [
        f"{label} #{index + 1}" if counts[label] > 1 else label
        for index, label in enumerate(labels)
    ]


def _get_differing_keys(settings: pd.DataFrame, important: set[str]) -> list[str]:
    """Return the parameters that differ, except the defaults that merely come with a method.

    For an `important` parameter, it is a difference that one setting has it and another does not.
    """

    def differs(column: str) -> bool:
        if column in important:
            return settings[column].nunique(dropna=False) > 1
        return column in METHOD_COLUMNS and settings[column].nunique() > 1

    return list(filter(differs, settings.columns))


def _get_written_keys(launch: Launch | None) -> set[str]:
    """Return the method's keys that the grid file or the command line gives."""
    if launch is None:
        return set()
    grid = yamlfile.parse(launch.source, launch.grid) or {}
    methods = grid.get("method") or []
    blocks = methods if isinstance(methods, list) else [methods]

    keys: set[str] = set()
    for block in blocks:
        keys.update(yamlfile.flatten_section(block, ("start", "solver_options")))
    for override in launch.overrides:
        key, _, _ = override.partition("=")
        keys.add(key.strip().removeprefix("method."))
    return keys


def _find_short_name(record: dict[Any, Any], short_names: dict[str, dict[str, Any]]) -> str | None:
    """Return the first short name whose keys all match a setting's parameters, or None."""
    return next((name for name, keys in short_names.items() if _has_values(record, keys)), None)


def _has_values(record: dict[Any, Any], expected_by_key: Mapping[str, Any]) -> bool:
    """Return whether each parameter has the expected value, or one of a list, compared as text."""
    for key, expected in expected_by_key.items():
        value = record.get("start.name" if key == "start" and "start.name" in record else key)
        allowed = expected if isinstance(expected, list) else [expected]
        if format_value(None if pd.isna(value) else value) not in map(format_value, allowed):
            return False
    return True
