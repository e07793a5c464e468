"""The options with which a lot-sizing file is read, and what a reader finds in it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harness.base.errors import InputError, join_names
from harness.problems.lot_sizing.instance import QUANTITIES

# An item for which neither the file nor the grid has a value of one of these has none.
_ZERO_BY_DEFAULT = ("initial_stock", "safety_stock", "min_lot", "lot_multiple")


class TableOptions(NamedTuple):
    """The instance keys that say how a file of tables is read. docs/files.md explains them."""

    sheet: str | None = None
    decimal: str | None = None
    columns: Any = None
    repeats: str | None = None
    missing: float | None = None
    bucket: str | None = None
    date_order: str | None = None
    extra_files: tuple[Path, ...] = ()
    reading: Mapping[str, Any] | str | None = None


class FileContent(NamedTuple):
    """The data of a lot-sizing file, before a grid's keys are added to them.

    Attributes:
        fields: The arguments of `Instance` that the file gives. A quantity has NaN for the items
            that the file has no value for.
        period_unit: What the summary of the read calls the periods.
        summary: Further phrases for the line that reports the read.
        label: A name for the instance, where the file's own name says too little.
    """

    fields: dict[str, Any]
    period_unit: str = "periods"
    summary: Sequence[str] = ()
    label: str | None = None


def find_partial_keys(fields: Mapping[str, Any]) -> list[str]:
    """Return the quantities that a file gives for only some of its items."""
    arrays = {key: fields[key] for key in QUANTITIES if isinstance(fields.get(key), np.ndarray)}
    return [key for key, array in arrays.items() if np.isnan(array.flat[:: array.shape[-1]]).any()]


def fill_missing_items(
    fields: Mapping[str, Any], defaults: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Return `fields` with `defaults` for the items that have no value, and a message for each.

    Raises:
        InputError: If a value is needed and `defaults` has none, or has one of another shape.
    """
    filled = dict(fields)
    messages = []
    for key in find_partial_keys(fields):
        is_missing = np.isnan(fields[key])
        items = np.flatnonzero(is_missing[:, 0]).tolist()
        names = join_names((fields["item_names"][item] for item in items), 3)
        if key not in defaults and key not in _ZERO_BY_DEFAULT:
            hint = f"Add it or check the spelling, or give {key} for the items that have none."
            raise InputError(f"the file has no {key} for {names}. {hint}", key)
        default = QUANTITIES[key].parse(defaults.get(key, 0))
        try:
            filled[key] = np.where(is_missing, default, fields[key])
        except ValueError:
            message = f"{key} has another shape than the file's. Give one number."
            raise InputError(message, key) from None
        messages.append(f"{'the given' if key in defaults else 'no'} {key} for {names}")
    return filled, messages
