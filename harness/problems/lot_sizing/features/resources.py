"""Resources that a lot needs all at once, such as an oven and the crew that runs it.

`Capacity` writes and checks the load of every resource in the plant, so these need only be named.
"""

from collections import Counter
from typing import Any

from harness.base.arrays import find_first_true
from harness.base.errors import InputError
from harness.problems.lot_sizing.data.fields import Structure
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plant import RESOURCE_KEYS, Resource
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.features.machines import collect_implied_keys
from harness.problems.lot_sizing.features.resource_entries import (
    parse_resources,
    truncate_resources,
)


def _parse_resource_field(
    key: str, value: Any, instance: InstanceData
) -> tuple[Resource, ...] | None:
    """Parse the user's mapping of resources, each of which must have a capacity."""
    resources = parse_resources(key, value, instance, RESOURCE_KEYS)
    for resource in resources:
        if "capacity" not in resource.values:
            raise InputError(f"resource {resource.name} has no capacity. Give it one.", key)
    return resources or None


class Resources(Feature):
    """Each resource has the rows of `Capacity`, over the lots of all the items that it serves."""

    fields = [
        Structure(
            "resources",
            "A mapping from names to each one's capacity and times. A lot needs every resource "
            "that serves its item.",
            parse=_parse_resource_field,
            truncate_with=truncate_resources,
        )
    ]
    breaks = frozenset({Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS})
    example = {"resources": {"crew": {"capacity": 8, "unit_time": {1: 2, 2: 0.5}}}}
    covered_by_others = True
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def get_implied_keys(instance: InstanceData) -> tuple[str, ...]:
        return collect_implied_keys(instance.values["resources"])

    @staticmethod
    def validate(instance: InstanceData) -> None:
        plant = instance.plant
        if repeated := [name for name, count in Counter(plant.names).items() if count > 1]:
            name = repeated[0]
            raise InputError(
                f"a machine and a resource are both named {name}. Rename one.", "resources"
            )
        if instance.machines:
            return

        # Resources that hold a setup state act as machines, so each item must have exactly one.
        machine_counts = plant.uses[: plant.machines].sum(axis=0)
        if index := find_first_true(machine_counts != 1):
            (item,) = index
            raise InputError(
                f"{instance.format_item(item)} needs {machine_counts[item]} resources, so it is "
                "unclear which one keeps its setup. List that one under `machines` instead.",
                "resources",
            )
