"""An instance as the keys of a grid."""

from typing import Any

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.base.identity import canonicalize
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS, Resource
from harness.problems.lot_sizing.instance import QUANTITIES, Instance


def get_given_values(instance: Instance) -> dict[str, Any]:
    """Return the instance's values without those that are defaults."""
    return {
        key: value
        for key, value in instance.values.items()
        if key not in QUANTITIES or not isinstance(value, float) or value != QUANTITIES[key].default
    }


def build_instance_keys(instance: Instance) -> dict[str, Any]:
    """Return the keys under `instance` of a grid that has just this instance."""
    items, _ = instance.names.fill_with_numbers(instance.items, 0)
    keys: dict[str, Any] = {"items": instance.items, "periods": instance.periods}
    keys |= {key: names for key, names in instance.names._asdict().items() if names}
    for key, value in get_given_values(instance).items():
        if key in QUANTITIES:
            keys[key] = _encode_quantity(value)
        elif key in ("machines", "resources"):
            keys[key] = {one.name: _encode_resource(one, items) for one in value}
        elif key in CHANGEOVER_KEYS:
            keys[key] = _encode_pairs(value, items)
        elif key == "bill_of_materials":
            keys[key] = {}
            for parent, component, quantity in value.list_links():
                keys[key].setdefault(items[parent], {})[items[component]] = quantity
        elif key == "families":
            keys[key] = {family.name: _encode_family(family, items) for family in value}
        else:
            keys[key] = value
    return dict(canonicalize(keys))


def _encode_quantity(value: float | FloatArray) -> Any:
    if isinstance(value, float):
        return value
    if value.shape[1] == 1:
        return {"per_item": value[:, 0].tolist()}
    return {"series": value[0].tolist() if len(value) == 1 else value.tolist()}


def _encode_series(values: FloatArray) -> Any:
    return values.tolist() if np.ptp(values) else float(values[0])


def _select_names(is_listed: BoolArray, items: Any) -> list[str]:
    return [items[item] for item in np.flatnonzero(is_listed).tolist()]


def _encode_resource(resource: Resource, items: Any) -> dict[str, Any]:
    entry: dict[str, Any] = {"items": _select_names(resource.serves, items)}
    for key, values in resource.values.items():
        if key in CHANGEOVER_KEYS:
            entry[key] = _encode_pairs(values, items)
        elif values.ndim == 1:
            entry[key] = _encode_series(values)
        elif np.isnan(values).any():
            rows = zip(items, values, strict=True)
            entry[key] = {item: _encode_series(row) for item, row in rows if not np.isnan(row[0])}
        else:
            entry[key] = values.tolist() if np.ptp(values) else float(values[0, 0])
    return entry


def _encode_pairs(matrix: FloatArray, items: Any) -> dict[str, dict[str, float]]:
    by_pair: dict[str, dict[str, float]] = {}
    for before, after in np.argwhere(~np.isnan(matrix)).tolist():
        by_pair.setdefault(items[before], {})[items[after]] = float(matrix[before, after])
    return by_pair


def _encode_family(family: Any, items: Any) -> dict[str, Any]:
    return {
        "items": _select_names(family.members, items),
        "setup_cost": _encode_series(family.setup_cost),
        "setup_time": {name: _encode_series(times) for name, times in family.setup_time.items()},
    }
