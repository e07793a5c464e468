"""Parsing of the values inside nested mappings, in which an item is a name or a number.

In this module, `key` is the path of the value that is read, such as "machines.press.unit_time".
Each parser raises an InputError that names the path if the value is invalid.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray
from harness.base.errors import InputError, join_names, suggest_choice
from harness.base.identity import canonicalize
from harness.problems.lot_sizing.data.fields import parse_value
from harness.problems.lot_sizing.data.instance_data import InstanceData

_MAX_NAMES_FOR_SUGGESTION = 30  # with more items, a message only lists a few names


def get_root_key(key: str) -> str:
    """Return the `Instance` field at the start of a path: "machines" for "machines.press"."""
    return key.partition(".")[0]


def parse_item_index(key: str, item: Any, instance: InstanceData) -> int:
    """Return the index from 0 of an item given by its name, or else by its number from 1."""
    text = str(canonicalize(item))
    if text in instance.item_indices:
        return instance.item_indices[text]

    names, _ = instance.names.fill_with_numbers(instance.items, 0)
    is_item_number = text.isdecimal() and 1 <= int(text) <= instance.items
    if is_item_number and not names[0].isdecimal():  # names that are numbers would be ambiguous
        return int(text) - 1

    if len(names) <= _MAX_NAMES_FOR_SUGGESTION:
        hint = suggest_choice(text, names)
    else:
        hint = f"The items are {join_names(names)}."
    raise InputError(f"{key}: there is no item {text!r}. {hint}", get_root_key(key))


def parse_mapping(key: str, value: Any, example: str) -> dict[str, Any]:
    """Return a mapping's entries that are not None, with string keys.

    `example` shows the user such a mapping, if `value` is not one.
    """
    if not isinstance(value, Mapping):
        raise InputError(f"write {key} as a mapping, such as {example}.", get_root_key(key))
    return {str(name): entry for name, entry in value.items() if entry is not None}


def parse_record(key: str, value: Any, known: Collection[str], example: str) -> dict[str, Any]:
    """Parse a mapping as `parse_mapping` does, allowing only the keys in `known`."""
    entries = parse_mapping(key, value, example)
    if unknown := entries.keys() - set(known):
        name = min(unknown)
        raise InputError(
            f"{key} has no key {name!r}. {suggest_choice(name, known)}", get_root_key(key)
        )
    return entries


def parse_numbers(key: str, value: Any) -> FloatArray:
    """Parse a number, a list, {series: [...]} or {per_item: [...]} into a validated array."""
    if isinstance(value, Mapping) and list(value) in (["series"], ["per_item"]):
        (value,) = value.values()
    try:
        if isinstance(value, bool | str):
            raise InputError(f"{key} is {value!r}. Give a number.")
        return np.asarray(parse_value(key, value))
    except InputError as error:
        raise InputError(str(error), get_root_key(key)) from None


def parse_series(key: str, value: Any, instance: InstanceData) -> FloatArray:
    """Parse one number or a series into a value for each period."""
    series = parse_numbers(key, value).ravel()
    if len(series) not in (1, instance.periods):
        raise InputError(
            f"{key} has {len(series)} values. Give one, or one for each of the "
            f"{instance.periods} periods.",
            get_root_key(key),
        )
    return np.broadcast_to(series, instance.periods).copy()


def is_name_mapping(value: Any) -> bool:
    """Return whether `value` is a mapping other than {series: ...} or {per_item: ...}."""
    return isinstance(value, Mapping) and list(value) not in (["series"], ["per_item"])


def parse_item_table(key: str, value: Any, instance: InstanceData) -> FloatArray:
    """Parse `value` into items x periods, with NaN for the items that a mapping omits.

    A bare list has a value for each item, and {series: [...]} has one for each period.
    """
    table = np.full((instance.items, instance.periods), np.nan)
    if is_name_mapping(value):
        for item, entry in parse_mapping(key, value, "{bolt: 2}").items():
            table[parse_item_index(key, item, instance)] = parse_series(
                f"{key}.{item}", entry, instance
            )
        return table

    given = parse_numbers(key, value)
    is_series = isinstance(value, Mapping) and "series" in value
    is_per_item = given.ndim == 1 and not is_series
    given = given[:, None] if is_per_item else np.atleast_2d(given)
    rows, columns = given.shape
    if rows not in (1, instance.items) or columns not in (1, instance.periods):
        raise InputError(
            f"{key} has the wrong size. Give one number, one for each of the {instance.items} "
            "items, or a mapping from items to numbers.",
            get_root_key(key),
        )
    table[:] = given
    return table


def parse_item_matrix(key: str, value: Any, instance: InstanceData) -> FloatArray:
    """Parse `value` into items x items, with NaN for the pairs that a mapping omits.

    `value` is one number, a matrix, or a mapping {from: {to: number}}. The diagonal is set to 0.
    """
    count = instance.items
    if count > limits.MAX_CHANGEOVER_ITEMS:
        raise InputError(
            f"changeovers among {count:,} items exceed the limit of "
            f"{limits.MAX_CHANGEOVER_ITEMS:,}. Group the items.",
            get_root_key(key),
        )

    matrix = np.full((count, count), np.nan)
    if is_name_mapping(value):
        for before, row in parse_mapping(key, value, "").items():
            for after, entry in parse_mapping(f"{key}.{before}", row, "{nut: 5}").items():
                pair = (
                    parse_item_index(key, before, instance),
                    parse_item_index(key, after, instance),
                )
                matrix[pair] = parse_numbers(f"{key}.{before}.{after}", entry).max()
    else:
        given = parse_numbers(key, value)
        if given.shape not in ((), matrix.shape):
            raise InputError(
                f"{key} is {' x '.join(map(str, given.shape))}, but there are {count} items. "
                f"Give {count} rows (from) of {count} numbers (to).",
                get_root_key(key),
            )
        matrix[:] = given
    np.fill_diagonal(matrix, 0.0)
    return matrix
