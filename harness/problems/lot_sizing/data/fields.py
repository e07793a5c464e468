"""The fields of an instance. Grid keys, table columns and stored columns follow from them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray
from harness.base.errors import InputError

Value = float | FloatArray  # one number, or a table in its smallest form
Per = Literal["item and period", "item", "period"]

REQUIRED: Any = inspect.Parameter.empty  # the default of a field that must be given


@dataclass(frozen=True)
class Field:
    """A keyword argument of `Instance`, which is also an attribute and a grid key.

    Attributes:
        key: The name of the argument.
        description: Its entry in the docstring of `Instance`.
        default: The value where the argument is omitted. None means that the field is unset.
    """

    annotation: ClassVar[str] = "int | None"  # in the signature of `Instance`

    key: str
    description: str
    _: KW_ONLY
    default: Any = None

    def __get__(self, instance: Any, owner: type) -> Any:
        """Compute the attribute on first access, and cache it in the instance."""
        if instance is None:
            return self
        value = instance.values.get(self.key)
        if value is not None:
            value = self.expand(value, instance.items, instance.periods)
        vars(instance)[self.key] = value
        return value

    def expand(self, value: Any, items: int, periods: int) -> Any:
        """Return the attribute for a stored value, in an instance of this shape."""
        return value

    def truncate(self, value: Any, end: int) -> Any:
        """Return a stored value restricted to the first `end` periods."""
        return value


@dataclass(frozen=True, kw_only=True)
class Quantity(Field):
    """A numeric field. Its attribute is a read-only array, or None if the field is unset.

    Attributes:
        per: The axes of the array: items x periods, or only one of the two.
        also: Aliases of the key in table headers, separated by ", ".
        off: A constant that is equivalent to an unset field, such as a lead time of 0.
    """

    annotation = "ArrayLike"

    per: Per = "item and period"
    also: str = ""
    off: float | None = None

    @property
    def aliases(self) -> list[str]:
        """The aliases in `also`, as a list."""
        return self.also.split(", ") if self.also else []

    def parse(self, value: Any) -> Value:
        """Convert an argument to a number or an array. Raises InputError if it is invalid."""
        return parse_value(self.key, value, self.per)

    def expand(self, value: Value, items: int, periods: int) -> FloatArray:
        shape = (1 if self.per == "period" else items, 1 if self.per == "item" else periods)
        table = _create_read_only_table(shape, value)
        return table if self.per == "item and period" else table.reshape(-1)

    def truncate(self, value: Value, end: int) -> Value:
        return value if isinstance(value, float) else value[..., :end]


@dataclass(frozen=True, kw_only=True)
class Structure(Field):
    """A field that is not a numeric array, such as a bill of materials or a boolean switch.

    Attributes:
        parse: Takes the key, the argument, and the instance with its shape, names and quantities.
            Returns the attribute, or None if the argument is equivalent to an unset field.
        truncate_with: Implements `truncate`, if the structure holds values by period.
    """

    annotation = "Any"

    parse: Callable[[str, Any, Any], Any]
    truncate_with: Callable[[Any, int], Any] | None = None

    def truncate(self, value: Any, end: int) -> Any:
        return self.truncate_with(value, end) if self.truncate_with else value


def parse_boolean(key: str, value: Any, instance: Any) -> bool | None:
    """Parse a boolean `Structure`. False is equivalent to an unset field, and gives None."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} is {value!r}. Give true or false.", key)
    return True if value else None


@dataclass(frozen=True, kw_only=True)
class NameList(Field):
    """A name for each item, or for each period. Names are not part of the instance id."""

    annotation = "Sequence[str] | None"

    per: Per

    def parse(self, value: Any, count: int) -> tuple[str, ...]:
        """Return `count` names as strings. Raises InputError on another count or a duplicate."""
        is_list = np.iterable(value) and not isinstance(value, str)
        names = tuple(map(str, value)) if is_list else ()
        has_duplicate_item = self.per == "item" and len(set(names)) < len(names)
        if len(names) != count or has_duplicate_item:
            raise InputError(
                f"{self.key} needs a list of {count} names, one for each {self.per}.", self.key
            )
        return names


def parse_value(key: str, value: Any, per: Per = "item and period") -> Value:
    """Parse and validate a number, a series over periods, or a table of items x periods.

    A series that is `per` item becomes a table with one column.

    Raises:
        InputError: If `value` has another shape, or a number is negative or too large.
    """
    if type(value) in (int, float) and 0 <= value <= limits.MAX_MAGNITUDE:
        return float(value) + 0.0  # adding 0.0 turns -0.0 into 0.0, which keeps ids equal
    try:
        table: FloatArray = np.asarray(value, dtype=np.float64) + 0.0
    except TypeError, ValueError, OverflowError:
        raise InputError(
            f"{key} must be a number, a series of numbers, or series of equal length.", key
        ) from None
    if table.ndim > 2 or table.size == 0:
        raise InputError(f"{key} must have one value per period, or per item and period.", key)
    if not (table.min() >= 0 and table.max() <= limits.MAX_MAGNITUDE):
        raise InputError(_format_range_error(key, table, per), key)
    if table.ndim == 0:
        return float(table)
    if per == "item":
        return table.reshape(-1, 1)
    if per == "period" and table.ndim == 2 and len(table) > 1:
        raise InputError(f"{key} is shared by all items. Give one value per period.", key)
    return table


def _format_range_error(key: str, table: FloatArray, per: Per) -> str:
    """Return the error message for the first entry that is negative, too large or NaN."""
    in_range = (table >= 0) & (table <= limits.MAX_MAGNITUDE)
    position = np.argwhere(~in_range)[0]
    axes = ("item",) if per == "item" else ("item", "period")[2 - table.ndim :]
    location = "".join(f", {axis} {index + 1}" for axis, index in zip(axes, position, strict=False))
    value = table[tuple(position)]
    description = "is negative" if value < 0 else "is out of range"
    hint = f"Give a number from 0 to {limits.MAX_MAGNITUDE:g}."
    return f"{key} {description} ({value:g}{location}). {hint}"


def infer_shape(
    values: Mapping[str, Value], items: int | None, periods: int | None
) -> tuple[int, int]:
    """Return the numbers of items and periods that are consistent with all `values`.

    `items` and `periods` are what the user stated, or None. A table's axis of length 1 fits any
    size.

    Raises:
        InputError: If two sizes disagree, or nothing determines the number of periods.
    """
    sizes = {"items": items, "periods": periods}
    set_by = {"items": "items", "periods": "periods"}

    def check_size(axis: str, key: str, size: int) -> None:
        if sizes[axis] is None:
            sizes[axis] = size
            set_by[axis] = key
        elif sizes[axis] != size:
            raise InputError(
                f"{key} has {size} {axis}, but {set_by[axis]} gives {sizes[axis]}. "
                "Make their lengths equal.",
                key,
            )

    for key, value in values.items():
        if isinstance(value, float):
            continue
        if value.ndim == 1 or value.shape[1] > 1:
            check_size("periods", key, value.shape[-1])
        if value.ndim == 2 and len(value) > 1:
            check_size("items", key, len(value))
    if sizes["periods"] is None and isinstance(values.get("demand", 0.0), float):
        raise InputError("the number of periods is unknown. Give periods, or a series.", "periods")
    return validate_shape(
        1 if sizes["items"] is None else sizes["items"],
        1 if sizes["periods"] is None else sizes["periods"],
    )


def validate_shape(items: float, periods: float) -> tuple[int, int]:
    """Return both sizes as integers. Raises InputError if fractional or outside the limits."""
    for key, size, limit in (
        ("items", items, limits.MAX_ITEMS),
        ("periods", periods, limits.MAX_PERIODS),
    ):
        is_number = isinstance(size, int | float | np.integer)
        if not is_number or not 1 <= size <= limit or size % 1:
            raise InputError(f"{key} is {size!r}. Give a whole number from 1 to {limit:,}.", key)
    if items * periods > limits.MAX_ITEM_PERIODS:
        raise InputError(
            f"{items:,} items x {periods:,} periods exceeds the limit of "
            f"{limits.MAX_ITEM_PERIODS:,}. Split the instance.",
            "periods",
        )
    return int(items), int(periods)


def collapse_table(table: FloatArray) -> Value:
    """Return the canonical smallest form of `table`, so that equal data have equal ids.

    Equal rows become one row, equal columns become one column, and a single cell becomes a number.
    """
    table = np.atleast_2d(table)
    if len(table) > 1 and (table == table[:1]).all():
        table = table[:1]
    if (table == table[:, :1]).all():
        table = table[:, :1]
    return table.item() if table.size == 1 else np.ascontiguousarray(table)


def _create_read_only_table(shape: tuple[int, int], value: Value) -> FloatArray:
    """Return a new read-only array of `shape`, filled by broadcasting `value`.

    It is never shared between instances, since a user's method can make its own writable.
    """
    table = np.empty(shape)
    table[...] = value
    table.setflags(write=False)
    return table
