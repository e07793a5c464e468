"""The catalogue of a clone of the benchmark library LotSizingDataModel.Benchmarks."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from harness.base.errors import InputError
from harness.base.identity import hash_bytes
from harness.base.text import decode, read_bytes

CATALOGUE_PATH = Path("catalog/global/GLOBAL-NORMALIZED-TRUST-v1.0.0.csv")  # within the clone
_REPOSITORY_URL = "https://github.com/Lemoine-OR/LotSizingDataModel.Benchmarks"
_INSTANCES_DIRECTORY = "benchmarks"
_DEFAULT_CLASS = "all"  # of a family that the catalogue does not divide
_DECIMALS = 6  # further digits of its values are rounding error
_VALUE_HEADERS = {"cost": "objective_reference", "bound": "lower_bound"}


class CatalogueEntry(NamedTuple):
    """An instance of the library.

    Attributes:
        label: FAMILY/CLASS/NAME. The name alone is not unique, even within a family.
        values: The catalogued "cost" and "bound", where there are any.
    """

    path: Path
    family: str
    class_name: str
    label: str
    values: dict[str, float]


def read_catalogue(clone: Path) -> list[CatalogueEntry]:
    """Return the instances that the catalogue of a clone lists, in its order.

    Raises:
        InputError: If the directory has no catalogue, or a row of it is invalid.
    """
    path = clone / CATALOGUE_PATH
    if not path.is_file():
        raise InputError(
            f"{clone} is not a clone of the benchmark library: it has no {CATALOGUE_PATH}. "
            f"Run `git clone --depth 1 {_REPOSITORY_URL}`, and give its path as `library`.",
            "library",
        )
    rows = csv.DictReader(io.StringIO(decode(read_bytes(path), path)), restval="")
    try:
        return [_parse_entry(clone, row) for row in rows]
    except (KeyError, ValueError, csv.Error) as error:
        reason = f"the column {error} is missing" if isinstance(error, KeyError) else error
        message = f"{path}, line {rows.line_num}: {reason}. Restore the file with git."
        raise InputError(message, "library") from None


def _parse_entry(clone: Path, row: dict[str, str]) -> CatalogueEntry:
    # The catalogue has the absolute paths of its author's Windows machine.
    parts = PureWindowsPath(row["canonical_xml_path"]).parts
    if _INSTANCES_DIRECTORY not in parts or ".." in parts:
        raise ValueError(f"canonical_xml_path is not below {_INSTANCES_DIRECTORY}/")
    path = clone.joinpath(*parts[parts.index(_INSTANCES_DIRECTORY) :])

    family = row["family"]
    class_name = row["subfamily"] or _DEFAULT_CLASS
    _, _, name = path.stem.rpartition("_")
    values = {
        measure: round(float(row[key]), _DECIMALS)
        for measure, key in _VALUE_HEADERS.items()
        if row[key]
    }
    return CatalogueEntry(path, family, class_name, f"{family}/{class_name}/{name}", values)


def select_entries(
    entries: Sequence[CatalogueEntry],
    families: Sequence[str],
    classes: Sequence[str],
    sample_size: int | None,
    sample_seed: int,
) -> list[CatalogueEntry]:
    """Return a sample of each of the named classes of the named families, in catalogue order.

    An empty list of names selects all, and so does a `sample_size` of None. Letter case is ignored.
    A sample is the instances with the lowest hashes of seed and label, so it is the same on every
    machine and in every selection of classes, and a larger sample contains a smaller one.

    Raises:
        InputError: If a name matches no instance.
    """
    entries = _filter_entries(entries, "family", [entry.family for entry in entries], families)
    entries = _filter_entries(entries, "class", [entry.class_name for entry in entries], classes)

    def compute_rank(label: str) -> str:
        return hash_bytes(f"{sample_seed} {label}".encode())

    labels_by_class = defaultdict[tuple[str, str], list[str]](list)
    for entry in entries:
        labels_by_class[entry.family, entry.class_name].append(entry.label)
    sampled = set[str]()
    for labels in labels_by_class.values():
        sampled.update(sorted(labels, key=compute_rank)[:sample_size])
    return [entry for entry in entries if entry.label in sampled]


def _filter_entries(
    entries: Sequence[CatalogueEntry], key: str, values: list[str], names: Sequence[str]
) -> Sequence[CatalogueEntry]:
    """Return the entries whose value of `key` is among `names`, or all if there are no names."""
    known = {value.lower() for value in values}
    for name in names:
        if name.lower() not in known:
            choices = ", ".join(sorted(set(values)))
            raise InputError(f"no instance has the {key} {name!r}. Choose from: {choices}.", key)
    selected = {name.lower() for name in names} or known
    return [
        entry for entry, value in zip(entries, values, strict=True) if value.lower() in selected
    ]
