"""The arguments of `Instance` for a benchmark's simultaneous resources."""

from collections.abc import Mapping
from typing import Any


def build_resource_fields(
    resources: Mapping[str, Mapping[str, Any]], item_count: int
) -> dict[str, Any]:
    """Return the plain keys for one resource that serves all items, and else `resources`.

    Args:
        resources: Each resource's keys, by its name. Its times are mappings from item numbers.
        item_count: The number of items in the instance.
    """
    used = {name: keys for name, keys in resources.items() if keys["unit_time"]}
    if len(used) != 1 or len(next(iter(used.values()))["unit_time"]) < item_count:
        return {"resources": used} if used else {}
    (keys,) = used.values()
    numbers = range(1, item_count + 1)
    times = {key: [keys[key][number] for number in numbers] for key in ("unit_time", "setup_time")}
    return {**keys, **times}
