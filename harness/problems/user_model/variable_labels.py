"""The labels of a model's variables, such as their stage, item or line."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from harness.base.arrays import IntArray
from harness.base.errors import InputError, join_names, suggest_choice
from harness.base.ordering import get_natural_sort_key
from harness.mip.subproblem import EVERY_GROUP

LabelTable = dict[str, dict[str, Any]]  # by label, and then by the variable's name

_NAME_COLUMNS = ("variable", "name")


class Label(NamedTuple):
    """One label of the integer variables.

    Attributes:
        rank: For each variable, the index of its value in `values`, or `EVERY_GROUP` for none.
        values: The distinct values in natural order, with numbers as numbers.
    """

    rank: IntArray
    values: list[Any]

    @classmethod
    def from_values(cls, given: Sequence[Any]) -> Label:
        """Rank each variable's value. None stands for a variable without this label."""
        keys = [None if value is None else _get_sort_key(value) for value in given]
        value_by_key = {
            key: value for key, value in zip(keys, given, strict=True) if key is not None
        }
        distinct = sorted(value_by_key)
        index: dict[Any, int] = {key: index for index, key in enumerate(distinct)}
        rank = np.array([index.get(key, EVERY_GROUP) for key in keys], dtype=np.int64)
        return cls(rank, [_normalize_value(value_by_key[key]) for key in distinct])

    def list_variable_values(self) -> list[Any]:
        """Return each variable's value, or None where it has none."""
        return [None if index == EVERY_GROUP else self.values[index] for index in self.rank]

    def rank_other_values(self, given: Sequence[Any]) -> IntArray:
        """Return the rank of the first of `values` at or after each given one, or else the last."""
        joint_ranks = Label.from_values([*self.values, *given]).rank
        own, others = np.split(joint_ranks, [len(self.values)])
        index = np.searchsorted(own, others).clip(max=len(own) - 1)
        return np.where(others == EVERY_GROUP, EVERY_GROUP, index)


def _parse_number(value: Any) -> float | None:
    """Return `value` as a float if it is a number or numeric text, and otherwise None."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return float(value) if is_number or re.fullmatch(r"-?\d+(\.\d+)?", str(value)) else None


def _get_sort_key(value: Any) -> tuple[Any, ...]:
    number = _parse_number(value)
    return get_natural_sort_key(str(value)) if number is None else ("", number, "")


def _normalize_value(value: Any) -> Any:
    number = _parse_number(value)
    if number is None:
        return str(value)
    return int(number) if number.is_integer() else number


def get_variable_name(variable: Any) -> str:
    """Return the name of a modelling library's variable. A string is returned unchanged."""
    return str(getattr(variable, "VarName", None) or getattr(variable, "name", variable))


def parse_label_table(given: Any, variables: Collection[str]) -> LabelTable | None:
    """Read a table of labels, or return None if `given` is no such table.

    A table is a data frame, a list of rows, or a mapping of mappings in either direction.

    Raises:
        InputError: If the table names a variable that is not among `variables`, or names one twice.
    """
    if hasattr(given, "columns") or is_list_of_rows(given):
        rows = iter_table_rows(given)
    elif isinstance(given, Mapping) and _are_mappings(given.values()):
        rows = _iter_mapping_rows(given, variables)
    else:
        return None

    table: LabelTable = defaultdict(dict)
    for variable, labels in rows:
        name = get_variable_name(variable)
        if name not in variables:
            message = f"the table of labels names {name!r}, which is no variable of the model."
            raise InputError(
                f"{message} Its variables include {join_names(variables, 5)}.", "stages"
            )
        for label, value in labels.items():
            if not _is_missing(value) and table[str(label)].setdefault(name, value) != value:
                message = f"the table of labels gives {name} two values of {label}. Keep one."
                raise InputError(message, "stages")
    return _ensure_stage_label(dict(table))


_Rows = Iterable[tuple[Any, Mapping[Any, Any]]]  # each variable, with its labels


def _are_mappings(values: Collection[Any]) -> bool:
    return bool(values) and all(isinstance(value, Mapping) for value in values)


def _find_name_column(columns: Collection[Any]) -> str | None:
    return next((name for name in _NAME_COLUMNS if name in set(map(str, columns))), None)


def _split_row(row: Mapping[Any, Any]) -> tuple[Any, Mapping[Any, Any]]:
    labels = dict(row)
    return labels.pop(_find_name_column(row), None), labels


def is_list_of_rows(given: Any) -> bool:
    """Return whether this is a list of mappings that name a variable under `variable` or `name`."""
    return (
        isinstance(given, list | tuple)
        and _are_mappings(given)
        and bool(_find_name_column(given[0]))
    )


def iter_table_rows(table: Any) -> _Rows:
    """Iterate over a list of rows, or over a data frame whose index may name the variables."""
    if not hasattr(table, "columns"):
        return map(_split_row, table)
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    if _find_name_column(table.columns):
        return map(_split_row, records)
    return zip(table.index, records, strict=True)


def _iter_mapping_rows(given: Mapping[Any, Mapping[Any, Any]], variables: Collection[str]) -> _Rows:
    if get_variable_name(next(iter(given))) in variables:
        yield from given.items()
        return
    for label, by_variable in given.items():
        for variable, value in by_variable.items():
            yield variable, {label: value}


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _ensure_stage_label(table: LabelTable) -> LabelTable:
    """Return `table` with a label `stage`, renaming `period` if necessary."""
    if "stage" in table:
        return table
    if "period" not in table:
        message = "the table of labels needs a label named stage or period."
        raise InputError(f"{message} {suggest_choice('stage', table)}", "stages")
    return {"stage" if label == "period" else label: values for label, values in table.items()}
