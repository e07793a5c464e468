"""Nested lists and mappings, as JSON and OPL have them, as the entries of a data file."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from harness.io.tabular.aliases import get_alias_key
from harness.io.tabular.data_files.entries import DataFile, Entry, Key, Position, get_axis
from harness.io.tabular.keys import QUANTITIES
from harness.io.tabular.names import normalize_header, split_words

_Path = tuple[str, ...]
_WHOLE_FILE = "value"  # the name of a top level that has none
_ID_FIELDS = ("id", "code", "name")
_KEY_WORDS = {word for key in QUANTITIES for word in key.split("_")}


def build_data_file(top: Any, is_record: bool = False) -> DataFile:
    """Return the entries in a file's value. `is_record` says that its keys are names of entries."""
    walker = _Walker()
    if isinstance(top, Mapping) and (is_record or _is_record(top, is_top=True)):
        walker.walk_fields(top, (), (), ())
    else:
        walker.walk(top, (_WHOLE_FILE,), (), ())
    return walker.finish()


def _is_record(mapping: Mapping[str, Any], is_top: bool = False) -> bool:
    """Return whether a mapping's keys name different things, and are not labels of one index."""
    kinds = {isinstance(value, Mapping) + 2 * isinstance(value, list) for value in mapping.values()}
    keys = [key for key in mapping if key and (is_top or len(key) > 1)]
    words = {word.removesuffix("s") for key in keys for word in split_words(key)}
    if len(kinds) > 1 or any(map(get_alias_key, keys)) or words & _KEY_WORDS:
        return True
    return len({isinstance(value, str) for value in mapping.values()}) > 1


class _Walker:
    """Collects every single value under the path of its names, by its indices."""

    def __init__(self) -> None:
        self._file = DataFile()
        self._values = defaultdict[_Path, dict[Key, Any]](dict)
        self._index_names: dict[_Path, tuple[str | None, ...]] = {}
        self._are_fields: set[_Path] = set()  # of records, which make one table together

    def walk_fields(
        self, record: Mapping[str, Any], path: _Path, key: Key, names: tuple[str | None, ...]
    ) -> None:
        for field, value in record.items():
            if key and not isinstance(value, list | Mapping):
                self._are_fields.add((*path, field))
            self.walk(value, (*path, field), key, names)

    def walk(self, value: Any, path: _Path, key: Key, names: tuple[str | None, ...]) -> None:
        if isinstance(value, Mapping) and _is_record(value):
            self.walk_fields(value, path, key, names)
        elif isinstance(value, Mapping):
            name = path[-1] if all(isinstance(entry, Mapping) for entry in value.values()) else None
            for label, entry in value.items():
                self.walk(entry, path, (*key, label), (*names, name))
        elif isinstance(value, list):
            self._walk_list(value, path, key, names)
        else:
            self._values[path][key] = str(value).upper() if isinstance(value, bool) else value
            self._index_names[path] = names

    def _walk_list(
        self, values: list[Any], path: _Path, key: Key, names: tuple[str | None, ...]
    ) -> None:
        if values and not key and not any(isinstance(value, list | Mapping) for value in values):
            self._file.add_list(_get_entry_name(path), values)
            return
        id_field = _find_id_field(values)
        for at, value in enumerate(values, start=1):
            if not isinstance(value, Mapping):
                self.walk(value, path, (*key, Position(at)), (*names, None))
            elif id_field is None:
                self.walk_fields(value, path, (*key, _Row(at)), (*names, None))
            else:
                rest = {field: entry for field, entry in value.items() if field != id_field}
                name = id_field if get_alias_key(id_field) else path[-1]
                self.walk_fields(rest, path, (*key, value[id_field]), (*names, name))

    def finish(self) -> DataFile:
        file = self._file
        tables: dict[_Path, Entry] = {}
        for path, values in self._values.items():
            if () in values:
                file.scalars[_get_entry_name(path)] = values[()]
                continue
            owner = path[:-1] if path in self._are_fields else path
            entry = tables.setdefault(
                owner,
                Entry(
                    ".".join(owner[owner[0] == _WHOLE_FILE :]), {}, list(self._index_names[path])
                ),
            )
            entry.columns[path[-1] if path in self._are_fields else _get_entry_name(path)] = values
        for entry in tables.values():
            entry.has_row_numbers = isinstance(entry.keys[0][-1], _Row)
        file.entries += tables.values()
        return file


class _Row(Position):
    """The position of a record in its list, which says nothing of the record."""

    __slots__ = ()


def _find_id_field(records: list[Any]) -> str | None:
    """Return the field that names each of some records, where a table of them needs that.

    Records with lists in them do, and so do those whose only name is a plain "id".
    """
    if not records or not all(isinstance(record, Mapping) for record in records):
        return None
    is_nested = any(isinstance(value, list | Mapping) for value in records[0].values())
    if not is_nested and "item" in map(get_axis, records[0]):
        return None
    for field in records[0]:
        ids = [record.get(field) for record in records]
        are_distinct = all(isinstance(one, str | int) for one in ids) and len(set(ids)) == len(ids)
        is_label = is_nested and get_axis(field)
        if are_distinct and (normalize_header(field) in _ID_FIELDS or is_label):
            return str(field)
    return None


def _get_entry_name(path: _Path) -> str:
    """Return "setup_cost" for parameters.setup_cost, but "holding costs" for costs.holding."""
    *outer, name = path
    return name if get_alias_key(name) or outer in ([], [_WHOLE_FILE]) else f"{name} {outer[-1]}"
