"""Parsing of the named entries of `machines`, `resources` and `families`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.base import limits
from harness.base.arrays import BoolArray, FloatArray, find_first_true
from harness.base.errors import InputError
from harness.problems.lot_sizing.data.by_item import (
    get_root_key,
    is_name_mapping,
    parse_item_index,
    parse_item_matrix,
    parse_item_table,
    parse_mapping,
    parse_record,
    parse_series,
)
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plant import (
    CAPACITY_KEYS,
    CHANGEOVER_KEYS,
    COST_KEYS,
    RESOURCE_KEYS,
    TIME_KEYS,
    Resource,
)

_PARSERS = {
    **dict.fromkeys(CAPACITY_KEYS, parse_series),
    **dict.fromkeys(TIME_KEYS + COST_KEYS, parse_item_table),
    **dict.fromkeys(CHANGEOVER_KEYS, parse_item_matrix),
}


def parse_resources(
    key: str, value: Any, instance: InstanceData, keys: Sequence[str]
) -> tuple[Resource, ...]:
    """Parse a mapping from the names of machines or resources to their entries.

    Args:
        key: The field that is parsed, "machines" or "resources".
        value: The user's mapping.
        instance: The partly constructed instance, with its shape and names.
        keys: The keys that an entry may have.
    """
    given = parse_mapping(key, value, "{oven: {capacity: 80}}")
    validate_entry_count(key, len(given), instance)
    return tuple(
        _parse_resource(f"{key}.{name}", name, entry, instance, keys)
        for name, entry in given.items()
    )


def truncate_resources(resources: tuple[Resource, ...], end: int) -> tuple[Resource, ...]:
    """Restrict the values of the machines or resources to the first `end` periods."""

    def truncate_resource(resource: Resource) -> Resource:
        values = {
            key: value if key in CHANGEOVER_KEYS else value[..., :end]
            for key, value in resource.values.items()
        }
        return resource._replace(values=values)

    return tuple(map(truncate_resource, resources))


def validate_entry_count(key: str, count: int, instance: InstanceData) -> None:
    """Raise InputError if `count` machines, resources or families exceed the limits."""
    if count > limits.MAX_RESOURCES or count * instance.size > limits.MAX_RESOURCE_CELLS:
        raise InputError(
            f"{count:,} {key} exceed the limit of {limits.MAX_RESOURCES:,}, or of "
            f"{limits.MAX_RESOURCE_CELLS:,} for their number x items x periods. "
            "Split the instance.",
            key,
        )


def _parse_resource(
    key: str, name: str, value: Any, instance: InstanceData, keys: Sequence[str]
) -> Resource:
    """Parse one entry. `key` is its path, such as "machines.press"."""
    given = parse_record(key, value, keys, "{capacity: 80, unit_time: {bolt: 2}}")
    values = {}
    for field, parse in _PARSERS.items():
        if field in given:
            values[field] = parse(f"{key}.{field}", given[field], instance)

    # The items that it serves are listed, or else named in its times, or else all.
    is_machine = keys != RESOURCE_KEYS
    if "items" in given:
        serves = parse_item_list(f"{key}.items", given["items"], instance)
    elif is_name_mapping(given.get("unit_time")):
        serves = _has_value(values["unit_time"])
    elif is_name_mapping(given.get("setup_time")) and "unit_time" not in given and not is_machine:
        serves = _has_value(values["setup_time"])
    else:
        serves = np.ones(instance.items, dtype=bool)

    for field in TIME_KEYS + COST_KEYS:
        if not is_name_mapping(given.get(field)):
            continue
        if index := find_first_true(_has_value(values[field]) & ~serves):
            (item,) = index
            message = (
                f"{key}.{field} names {instance.format_item(item)}, which {name} does not serve"
            )
            raise InputError(f"{message}. Add it to its unit_time or items.", get_root_key(key))
    if not serves.any():
        raise InputError(f"{key} serves no item. Give it one, or remove it.", get_root_key(key))
    return Resource(name, serves, values)


def _has_value(table: FloatArray) -> BoolArray:
    """Return the mask of the items that have values in a table from `parse_item_table`."""
    return ~np.isnan(table[:, 0])


def parse_item_list(key: str, value: Any, instance: InstanceData) -> BoolArray:
    """Return the mask of the items in `value`, which is one item or a list of items."""
    listed = np.zeros(instance.items, dtype=bool)
    items = value if np.iterable(value) and not isinstance(value, str) else [value]
    listed[[parse_item_index(key, item, instance) for item in items]] = True
    return listed
