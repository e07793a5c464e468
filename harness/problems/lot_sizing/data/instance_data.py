"""The immutable data of a lot-sizing instance, independent of the features that declare it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn, cast

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.identity import hash_bytes
from harness.problems.lot_sizing.data.bill import Bill
from harness.problems.lot_sizing.data.plant import (
    CHANGEOVER_KEYS,
    MACHINE_KEYS,
    Resource,
    ResourceData,
)
from harness.problems.problem import Names

_SETUP_STATE_KEYS = frozenset({"carry_over", *CHANGEOVER_KEYS})


class InstanceData:
    """The read-only view of an `Instance`, against which features are written.

    `Instance` adds the constructor. That needs the list of features, so features cannot import it.

    Attributes:
        values: Each field that is set, by its key. A quantity is in its smallest form, which
            broadcasts to the array that the attribute of that name holds.
        features: The keys that activate a feature, in the order of their declaration.
    """

    items: int
    periods: int
    values: Mapping[str, Any]
    features: tuple[str, ...]

    # The types of the fields that are read as attributes. `get_array` and `values` read any field.
    item_names: tuple[str, ...] | None
    period_names: tuple[str, ...] | None
    demand: FloatArray
    setup_cost: FloatArray
    holding_cost: FloatArray
    unit_cost: FloatArray
    initial_stock: FloatArray
    backlog_cost: FloatArray | None
    final_backlog: bool | None
    lost_sales_cost: FloatArray | None
    bill_of_materials: Bill | None
    lead_time: FloatArray | None
    machines: tuple[Resource, ...] | None
    resources: tuple[Resource, ...] | None
    carry_over: bool | None
    small_buckets: bool | None
    families: tuple[Any, ...] | None
    max_stock: FloatArray | None
    storage_capacity: FloatArray | None
    safety_stock: FloatArray | None
    safety_stock_cost: FloatArray | None
    receipts: FloatArray | None
    min_lot: FloatArray | None

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"cannot set {name}: an Instance is read-only. Create a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"cannot delete {name}: an Instance is read-only.")

    def has(self, key: str) -> bool:
        """Return whether the field `key` is set, by an argument or by its default."""
        return key in self.values

    def get_array(self, key: str) -> FloatArray:
        """Return the full array of a quantity that is known to be set."""
        return cast(FloatArray, getattr(self, key))

    def get_constant(self, key: str) -> float | None:
        """Return the value of `key` if it is equal for all items and periods, and else None."""
        value = self.values.get(key)
        return value if isinstance(value, float) else None

    def format_item(self, index: int) -> str:
        """Return the name, for messages, of the item with this index from 0."""
        return self.item_names[index] if self.item_names else f"item {index + 1}"

    def format_period(self, index: int) -> str:
        """Return the name, for messages, of the period with this index from 0."""
        name = self.period_names[index] if self.period_names else str(index + 1)
        return f"period {name}" if name.isdigit() else name

    @cached_property
    def id(self) -> str:
        """A hash of the shape and all values. It does not cover item and period names."""
        parts = [f"lot-sizing {self.items} {self.periods}".encode()]
        parts += [key.encode() + _to_bytes(value) for key, value in self.values.items()]
        return hash_bytes(b" ".join(parts))

    @property
    def size(self) -> int:
        """Items x periods."""
        return self.items * self.periods

    @property
    def names(self) -> Names:
        """The names of the items and the periods."""
        return Names(self.item_names, self.period_names)

    @cached_property
    def item_indices(self) -> dict[str, int]:
        """Each item's index from 0, by its name. Unnamed items go by "1", "2" and so on."""
        item_names, _ = self.names.fill_with_numbers(self.items, 0)
        return {name: index for index, name in enumerate(item_names)}

    @property
    def has_setup_state(self) -> bool:
        """Whether a machine can enter a period set up for an item."""
        return not _SETUP_STATE_KEYS.isdisjoint(self.features)

    @cached_property
    def plant(self) -> ResourceData:
        """The machines and other resources, as arrays."""
        return ResourceData(
            (self.items, self.periods),
            self.machines or (),
            self.resources or (),
            {key: self.get_array(key) for key in MACHINE_KEYS if key in self.values},
            self.has_setup_state,
        )


def _to_bytes(value: Any) -> bytes:
    """Serialise a stored value for the instance id."""
    if isinstance(value, np.ndarray):
        return str(value.shape).encode() + value.astype("<f8").tobytes()
    if isinstance(value, tuple | dict):
        parts = value.items() if isinstance(value, dict) else value
        return b"(" + b",".join(map(_to_bytes, parts)) + b")"
    return f"={value!r}".encode()
