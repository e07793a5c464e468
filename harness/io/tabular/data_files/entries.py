"""The entries of a data file, and the sheets that they become."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.io.tabular.aliases import get_alias_key, get_count_key
from harness.io.tabular.keys import AXES
from harness.io.tabular.sheet import Sheet

SCALARS_SHEET = "single values"  # the name of the sheet that holds all scalars


class Position(int):
    """A position in a list, from 1, as opposed to a label that happens to be a number."""

    __slots__ = ()


Key = tuple[Any, ...]


@dataclass
class Entry:
    """Values that share their indices, such as demand[item, period].

    Attributes:
        title: The entry's name, which is empty if it is the whole file.
        columns: For each name, its values by their indices.
        index_names: A name for each index, where the file gives one.
        has_row_numbers: Whether the last index only counts the records of a list.
    """

    title: str
    columns: dict[str, dict[Key, Any]]
    index_names: list[str | None] = field(default_factory=list)
    has_row_numbers: bool = False

    @property
    def keys(self) -> list[Key]:
        """All the indices that have a value, in the file's order."""
        return list(dict.fromkeys(key for values in self.columns.values() for key in values))


@dataclass
class DataFile:
    """What a data file holds.

    Attributes:
        scalars: The entries that are one value.
        sets: The entries that list names, such as the items or the periods.
        entries: All others.
    """

    scalars: dict[str, Any] = field(default_factory=dict)
    sets: dict[str, list[Any]] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)

    def add_list(self, name: str, values: Sequence[Any]) -> None:
        """Add a flat list. It is a set if it has only texts, or is named like an axis."""
        if all(isinstance(value, str) for value in values) or get_axis(name):
            self.sets[name] = list(values)
        else:
            by_position = {(Position(at),): value for at, value in enumerate(values, start=1)}
            self.entries.append(Entry(name, {name: by_position}))

    def build_sheets(self, path: Path) -> list[Sheet]:
        """Return a sheet for each entry and each unused set, and one for the scalars."""
        used: set[str] = set()
        tables = [(entry.title, list(self._generate_rows(entry, used))) for entry in self.entries]
        for name, members in self.sets.items():
            if name not in used:
                tables.append((name, [[name], *([member] for member in members)]))
        tables.append((SCALARS_SHEET, [list(pair) for pair in self.scalars.items()]))

        sheets: list[Sheet] = []
        for title, rows in tables:
            while title and any(sheet.name == title for sheet in sheets):
                title += "'"
            sheets.append(Sheet.from_rows(path, title or None, rows))
            sheets[-1].is_entry = True
        for entry, sheet in zip(self.entries, sheets, strict=False):
            sheet.item_names = dict(self._find_item_names(entry, sheet))
        return sheets

    def _find_item_names(self, entry: Entry, sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
        """Yield each unnamed index that is as long as the set of items, with that set."""
        for column, header in sheet.get_row(0, range(sheet.codes.shape[1])).items():
            if header == f"index {column + 1}":
                axis = list({key[column] for key in entry.keys if column < len(key)})
                is_positional = all(isinstance(label, Position) for label in axis)
                name = self._find_set(axis, may_match_length=True) if is_positional else None
                if name and get_axis(name) == "item":
                    yield column, list(map(str, self.sets[name]))

    def _generate_rows(self, entry: Entry, used: set[str]) -> Iterator[list[Any]]:
        """Yield an entry's header and rows. Each index is named and labelled as far as is known."""
        keys = entry.keys
        depth = max(map(len, keys), default=0) - entry.has_row_numbers
        axes = [
            list(dict.fromkeys(key[at] for key in keys if at < len(key))) for at in range(depth)
        ]
        header = []
        labels: list[dict[Any, Any]] = []
        for at, axis in enumerate(axes):
            has_unique_length = [len(other) for other in axes].count(len(axis)) == 1
            name = self._find_set(axis, has_unique_length or self._excludes_periods(axis))
            is_positional = all(isinstance(label, Position) for label in axis)
            labels.append(
                dict(zip(axis, self.sets[name], strict=True)) if name and is_positional else {}
            )
            used.update([name] if name else [])
            own_name = entry.index_names[at] if at < len(entry.index_names) else None
            counted = self._find_counted_axis(axis) if has_unique_length and depth > 1 else None
            names = [one for one in (own_name, name, counted) if one and one not in header]
            header.append(next(filter(get_axis, names), f"index {at + 1}"))

        yield [*header, *entry.columns]
        for key in keys:
            indices = [labels[at].get(label, label) for at, label in enumerate(key[:depth])]
            indices = [int(label) if isinstance(label, Position) else label for label in indices]
            values = [values.get(key) for values in entry.columns.values()]
            yield [*indices, *[None] * (depth - len(key)), *values]

    def _find_set(self, axis: list[Any], may_match_length: bool) -> str | None:
        """Return the only set that has these labels, or as many members as there are positions."""
        if all(isinstance(label, Position) for label in axis):
            names = [name for name, members in self.sets.items() if len(members) == len(axis)]
            names = list(filter(get_axis, names)) if may_match_length else []
        else:
            labels = set(map(str, axis))
            names = [
                name for name, members in self.sets.items() if labels <= set(map(str, members))
            ]
            names = [name for name in names if len(self.sets[name]) == len(axis)] or names
        return names[0] if len(names) == 1 else None

    def _excludes_periods(self, axis: list[Any]) -> bool:
        """Return whether the file lists its periods, and has another number of them."""
        counts = [len(members) for name, members in self.sets.items() if get_axis(name) == "period"]
        return bool(counts) and len(axis) not in counts

    def _find_counted_axis(self, axis: list[Any]) -> str | None:
        """Return "period" or "item" if only a count such as T or nbItems is this axis's length."""
        counts = [name for name, value in self.scalars.items() if value == len(axis)]
        keys = {get_count_key(name) for name in counts if name.lower() != "n"}  # N may be either
        found = [name for name in ("item", "period") if f"{name}s" in keys]
        return found[0] if len(found) == 1 else None


def get_axis(name: str) -> str | None:
    """Return the axis that a set with this name holds the labels of, such as "item"."""
    key = get_alias_key(name)
    return key if key in AXES else None
