"""The changeover instances of James and Almada-Lobo (2011), as OPL's `name = value;` entries."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.io.content import FileContent

# The entries that every file has, each with the axes of its array.
_AXES = {
    "h": ("items",),  # holding costs
    "d": ("items", "periods"),  # demand
    "p": ("machines", "items"),  # unit times
    "Cap": ("machines", "periods"),  # capacities
    "stimes": ("machines", "items", "items"),  # changeover times
    "scosts": ("machines", "items", "items"),  # changeover costs
}
_SNIFFED_CHARACTERS = 1_000_000  # other large arrays may come before the changeover times
_FORMAT_NOTE = "The file was read as James and Almada-Lobo's format."


def is_james_almada_lobo_format(path: Path, text: str) -> bool:
    """Return whether the text has an entry `stimes`, for the changeover times."""
    return bool(re.search(r"stimes(?<!\wstimes)\s*=\s*\[", text[:_SNIFFED_CHARACTERS]))


def read_james_almada_lobo(path: Path, text: str) -> FileContent:
    """Read an instance of one or several machines, with sequence-dependent changeovers.

    The entry `mp`, if there is one, says which items each machine can make.
    """
    sizes: dict[str, int] = {}
    arrays = {name: _read_entry(path, text, name, axes, sizes) for name, axes in _AXES.items()}
    eligible = np.ones(arrays["p"].shape)
    if re.search(r"\bmp\s*=", text):
        eligible = _read_entry(path, text, "mp", _AXES["p"], sizes)

    machines = [
        {
            "capacity": arrays["Cap"][m],
            "unit_time": arrays["p"][m][:, None],
            "changeover_time": arrays["stimes"][m],
            "changeover_cost": arrays["scosts"][m],
        }
        for m in range(sizes["machines"])
    ]
    fields: dict[str, Any] = {
        "demand": arrays["d"],
        "setup_cost": 0.0,
        "holding_cost": arrays["h"][:, None],
    }
    if len(machines) == 1:
        fields |= machines[0]
    else:
        fields["machines"] = {
            f"M{m + 1}": {**machine, "items": np.flatnonzero(eligible[m]) + 1}
            for m, machine in enumerate(machines)
        }
    return FileContent(fields, summary=["James and Almada-Lobo's format"])


def _read_entry(
    path: Path, text: str, name: str, axes: Sequence[str], sizes: dict[str, int]
) -> FloatArray:
    """Read the array `name = [...];`, which must have these axes.

    `sizes` maps the axes of earlier entries to their lengths, and is updated with new axes.
    """
    entry = re.search(rf"(?<!\w){name}\s*=([^;=]*);", text)
    if entry is None:
        raise InputError(f"{path} has no entry `{name} = ...;`. {_FORMAT_NOTE} Add the entry.")

    array = _parse_array(entry[1])
    if not _matches_shape(array, axes, sizes):
        line = text.count("\n", 0, entry.start()) + 1
        shape = " x ".join(f"{sizes.get(axis, '')} {axis}".strip() for axis in axes)
        raise InputError(
            f"{path}, line {line}: {name} must be numbers for {shape}. "
            f"{_FORMAT_NOTE} Correct the entry."
        )
    return array


def _parse_array(text: str) -> FloatArray:
    """Parse OPL's nested brackets, in which commas are optional, by turning them into JSON.

    Text that is not a rectangular array of numbers gives an array without axes.
    """
    tokens = re.findall(r"[][]|[^][\s,]+", text)
    quoted = [token if token in "[]" else json.dumps(token) for token in tokens]
    as_json = re.sub(r"(?<=\[),|,(?=\])", "", ",".join(quoted))  # no comma just inside a bracket
    try:
        return np.array(json.loads(as_json), dtype=np.float64)
    except ValueError:
        return np.empty(())


def _matches_shape(array: FloatArray, axes: Sequence[str], sizes: dict[str, int]) -> bool:
    """Return whether the array has these axes at their known sizes. Add new ones to `sizes`."""
    if array.ndim != len(axes):
        return False
    for axis, size in zip(axes, array.shape, strict=True):
        known_size = sizes.setdefault(axis, size)
        if size != known_size:
            return False
    return True
