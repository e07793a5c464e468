"""Construction of an instance from grid keys, in which f/T may replace f, and d/C may replace C."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from harness.base.errors import InputError
from harness.base.identity import round_float_error
from harness.base.validation import validate_known_keys
from harness.problems.lot_sizing.data.by_item import is_name_mapping
from harness.problems.lot_sizing.data.fields import REQUIRED, Value, infer_shape, parse_value
from harness.problems.lot_sizing.data.plant import RESOURCE_KEYS
from harness.problems.lot_sizing.data.ratios import RATIO_BY_KEY, compute_mean_loads
from harness.problems.lot_sizing.instance import FIELDS, QUANTITIES, Instance, has_other_setups

# Every key with its default, which is None where it has none.
DATA_KEYS = {
    name: None if field.default is REQUIRED else field.default for name, field in FIELDS.items()
}
DATA_KEYS |= dict.fromkeys(RATIO_BY_KEY.values())
NUMERIC_KEYS = ("periods", "items", *QUANTITIES, *RATIO_BY_KEY.values())
# A key and its ratio are equivalent, so only one of them may be given.
EQUIVALENT_KEYS = RATIO_BY_KEY | {ratio: key for key, ratio in RATIO_BY_KEY.items()}
_RESOURCE_QUANTITIES = set(RESOURCE_KEYS) & QUANTITIES.keys()


def parse_quantities(given: Mapping[str, Any]) -> dict[str, Value]:
    """Parse and validate the quantities and ratios in `given`, omitting other keys."""
    parsed = {}
    for key, value in given.items():
        if key in QUANTITIES:
            parsed[key] = QUANTITIES[key].parse(value)
        elif key in EQUIVALENT_KEYS:
            parsed[key] = parse_value(key, value)
    return parsed


def build_instance(given: dict[str, Any]) -> Instance:
    """Build the instance that a grid's keys describe. Raises InputError if they are invalid."""
    return Instance(**resolve_ratios(given))


def resolve_ratios(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Instance`, with a setup cost and capacities instead of ratios."""
    _validate_keys(given)
    keys = dict(given)

    setup_ratio = keys.pop("setup_ratio", None)
    if setup_ratio is not None:
        values = parse_quantities({**keys, "setup_ratio": setup_ratio})
        _, periods = infer_shape(values, keys.get("items"), keys.get("periods"))
        cost = values["setup_ratio"] * periods
        keys["setup_cost"] = round_float_error(cost) if isinstance(cost, float) else cost

    utilization = keys.pop("utilization", None)
    if utilization is not None:
        keys |= _derive_capacities(keys, parse_value("utilization", utilization))
    return keys


def _validate_keys(given: dict[str, Any]) -> None:
    """Raise InputError on a wrong type, a key given together with its ratio, or a missing key."""
    for key, value in given.items():
        if key in NUMERIC_KEYS and isinstance(value, bool | str | dict):
            hint = "Give a number, {series: [...]} or a range {from: 1, to: 5}"
            raise InputError(f"{key} is {value!r}. {hint}.", key)
    for key, ratio in RATIO_BY_KEY.items():
        if key in given and ratio in given:
            raise InputError(f"{key} and {ratio} are alternatives. Keep one.", ratio)
    if "demand" not in given:
        raise InputError("the instance has no demand. Give demand, or a file or a generator.")
    if is_setup_cost_missing(given):
        raise InputError("the instance has no setup cost. Give setup_cost or setup_ratio.")


def is_setup_cost_missing(given: Mapping[str, Any]) -> bool:
    """Return whether `given` has no setup cost, setup ratio, changeovers or families."""
    return not (given.keys() & {"setup_cost", "setup_ratio"} or has_other_setups(given))


def _derive_capacities(given: dict[str, Any], utilization: Value) -> dict[str, Any]:
    """Return the capacity keys that give each machine and resource this utilization."""
    if not isinstance(utilization, float) or utilization == 0:
        raise InputError("utilization must be one number above 0, such as 0.8.", "utilization")
    # The loads do not depend on the capacities, but an instance cannot be built without them.
    placeholders = _build_capacity_keys(given, lambda name: 1.0)
    loads = compute_mean_loads(Instance(**given | placeholders))
    return _build_capacity_keys(given, lambda name: round_float_error(loads[name] / utilization))


def _build_capacity_keys(
    given: dict[str, Any], get_capacity: Callable[[str], float]
) -> dict[str, Any]:
    """Return the keys that set each machine's and resource's capacity to `get_capacity(name)`.

    The instance's own `capacity` has the name "", as in `compute_mean_loads`.
    """
    named = _get_named_resources(given)
    keys: dict[str, Any] = {}
    for key, entries in named.items():
        keys[key] = {
            name: {**(entry or {}), "capacity": get_capacity(str(name))}
            for name, entry in entries.items()
        }
    has_unnamed_machines = "machines" in given and "machines" not in named
    if has_unnamed_machines or not named:
        keys["capacity"] = get_capacity("")
    return keys


def _get_named_resources(keys: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return those of `machines` and `resources` that are given as mappings, not as a count."""
    resource_keys = ("machines", "resources")
    return {key: keys[key] for key in resource_keys if isinstance(keys.get(key), Mapping)}


def drop_keys(keys: Mapping[str, Any], others: Collection[str]) -> dict[str, Any]:
    """Return `keys` without those that are in `others`, directly or through their ratio."""
    return {
        key: value
        for key, value in keys.items()
        if key not in others and EQUIVALENT_KEYS.get(key) not in others
    }


def apply_overrides(keys: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """Return `keys` updated by `override`, where a ratio replaces its key and vice versa.

    An override also replaces the value in each named machine and resource.

    Raises:
        InputError: If `override` has a key that no instance takes.
    """
    validate_known_keys(override, DATA_KEYS)
    replaced = drop_keys(keys, override) | dict(override)
    if not override:
        return replaced

    named = _get_named_resources(keys)
    if "machines" in named and "machines" not in override:
        # A machine inherits its missing values from the instance.
        replaced["machines"] = {
            name: drop_keys(_add_item_list(entry), override)
            for name, entry in named["machines"].items()
        }

    if "resources" in named and "resources" not in override:
        resource_overrides = {
            key: _to_resource_value(key, value)
            for key, value in override.items()
            if key in _RESOURCE_QUANTITIES
        }
        replaced["resources"] = {
            name: _add_item_list(entry) | resource_overrides
            for name, entry in named["resources"].items()
        }
        if "capacity" not in keys and "machines" not in keys:
            for key in resource_overrides:  # on the instance, it would be one more resource
                del replaced[key]
    return replaced


def _add_item_list(entry: Mapping[str, Any] | None) -> dict[str, Any]:
    """Copy a machine's or resource's entry, and list the items that its `unit_time` names.

    It then still serves those items once the times are replaced.
    """
    entry = dict(entry or {})
    times = entry.get("unit_time")
    if times is not None and is_name_mapping(times):
        return {"items": list(times), **entry}
    return entry


def _to_resource_value(key: str, value: Any) -> Any:
    """Convert an instance-level value to its equivalent in a resource's entry.

    Among a resource's times, a bare list would have a value for each item, not for each period.
    """
    return {"series": value} if key.endswith("_time") else value


def collect_resource_keys(keys: Mapping[str, Any]) -> set[str]:
    """Return the keys that are set in any named machine or resource."""
    found: set[str] = set()
    for entries in _get_named_resources(keys).values():
        for entry in entries.values():
            found.update(entry or ())
    return found - {"items"}
