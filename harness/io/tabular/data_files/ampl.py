"""AMPL data files, as GLPK and Pyomo read them too: sets, and parameters as lists or tables."""

import re
from collections import Counter
from itertools import groupby, product
from pathlib import Path
from typing import Any

from harness.io.tabular.data_files.entries import DataFile, Entry, Key
from harness.io.tabular.data_files.tokens import Token, Tokens

_TOKEN = re.compile(
    r"(/\*.*?\*/|#[^\n]*)"  # a comment
    r"""|"[^"\n]*"|'[^'\n]*'|:=|\(tr\)|[^\s:;,\[\]()=#]+|\S""",
    re.DOTALL,
)
_FREE = "*"  # in a slice such as [bolt, *]
_NO_VALUE = "."
_MAX_INDICES = 4


def looks_like_ampl(text: str) -> bool:
    """Return whether a text gives a parameter its data."""
    return ":=" in text and bool(re.search(r"(?m)^\s*param\b[^;]*:=", text))


def read_ampl(path: Path, text: str) -> DataFile:
    """Return the entries of an AMPL data file."""
    tokens = Tokens(path, text, _TOKEN, "AMPL")
    file = DataFile()
    while tokens and not tokens.skip("end"):
        if tokens.skip("set"):
            _read_set(tokens, file)
        elif tokens.skip("param"):
            read = _read_columns if tokens.peek() == ":" else _read_parameter
            read(tokens, file)
        elif not tokens.skip("data") and tokens.peek() != ";":
            raise tokens.make_error(f"{tokens.peek()} is not read. Only set and param are")
        if tokens:
            tokens.expect(";")
    return file


def _read_set(tokens: Tokens, file: DataFile) -> None:
    name = "".join(token.text for token in tokens.take_until(":=", "=", ":", ";"))
    tokens.skip(":=", "=")
    members = tokens.take_until(";")
    if not any(token.text == "(" for token in members):
        file.sets[name] = [token.value for token in members]
        return
    rows = [
        list(group)
        for is_bracket, group in groupby(members, lambda t: t.text in "()")
        if not is_bracket
    ]
    width = max(map(len, rows), default=0)
    columns: dict[str, dict[Key, Any]] = {f"{name} {at + 1}": {} for at in range(width)}
    for number, row in enumerate(rows):
        for values, token in zip(columns.values(), row, strict=False):
            values[(number,)] = token.value
    file.entries.append(Entry(name, columns, has_row_numbers=True))


def _read_columns(tokens: Tokens, file: DataFile) -> None:
    """Read `param : [SET :] a b := ...`, which has a row of values for each index."""
    tokens.expect(":")
    names = [token.text for token in tokens.take_until(":", ":=")]
    set_name = None
    if tokens.skip(":"):
        set_name, names = names[0], [token.text for token in tokens.take_until(":=")]
    tokens.expect(":=")
    columns: dict[str, dict[Key, Any]] = {name: {} for name in names}
    for key, values in _split_records(tokens.take_until(";"), len(names), tokens):
        for name, value in zip(names, values, strict=True):
            _store_value(columns[name], key, value, tokens)
    if set_name:
        file.sets[set_name] = list(
            dict.fromkeys(key[0] for values in columns.values() for key in values)
        )
    file.entries += [Entry(name, {name: values}) for name, values in columns.items()]


def _read_parameter(tokens: Tokens, file: DataFile) -> None:
    name = tokens.take().text
    default = tokens.take().value if tokens.skip("default") else None
    values: dict[Key, Any] = {}
    template: list[Any] = []
    is_transposed = False
    while tokens and tokens.peek() != ";":
        if tokens.skip("["):
            template = [token.value for token in tokens.take_until("]")]
            tokens.expect("]")
        elif tokens.skip("(tr)"):
            is_transposed = True
        elif tokens.skip(":"):
            for key, value in _read_table(tokens, is_transposed):
                _store_value(values, _fill_slice(template, key, tokens), value, tokens)
        elif not tokens.skip(":=", "="):
            listed = tokens.take_until(";", "[", ":", "(tr)")
            indices = template.count(_FREE) if template else None
            for key, (value,) in _split_records(listed, 1, tokens, indices):
                _store_value(values, _fill_slice(template, key, tokens), value, tokens)

    if not values or () in values:
        file.scalars[name] = values.get((), default)
        return
    if default is not None:
        axes = [
            _find_superset(list(dict.fromkeys(labels)), file)
            for labels in zip(*values, strict=False)
        ]
        values = {key: values.get(key, default) for key in product(*axes)}
    file.entries.append(Entry(name, {name: values}))


def _find_superset(labels: list[Any], file: DataFile) -> list[Any]:
    """Return the smallest set that has these labels, since a default holds for all of it."""
    sets = [members for members in file.sets.values() if set(labels) <= set(members)]
    return min(sets, key=len, default=labels)


def _read_table(tokens: Tokens, is_transposed: bool) -> list[tuple[Key, Any]]:
    across = [token.value for token in tokens.take_until(":=")]
    tokens.expect(":=")
    cells = [token.value for token in tokens.take_until(";", "[", ":", "(tr)")]
    if len(cells) % (len(across) + 1):
        raise tokens.make_error(
            f"each row of the table above needs a label and {len(across)} values"
        )
    found = []
    for start in range(0, len(cells), len(across) + 1):
        for at, column in enumerate(across, start=1):
            key = (column, cells[start]) if is_transposed else (cells[start], column)
            found.append((key, cells[start + at]))
    return found


def _split_records(
    listed: list[Token], width: int, tokens: Tokens, indices: int | None = None
) -> list[tuple[Key, list[Any]]]:
    """Split a list into indices and `width` values. Only the model says how many indices there are.

    So the fewest are taken with which no index comes twice, and no value is a text among numbers.
    """
    cells = [token.value for token in listed]
    line_lengths = set(Counter(token.line for token in listed).values())
    counts = [indices] if indices is not None else list(range(_MAX_INDICES + 1))
    if len(line_lengths) == 1 and listed[0].line != listed[-1].line:
        counts.sort(key=lambda count: count + width not in line_lengths)  # a record on each line
    for count in counts:
        size = count + width
        rows = [cells[start : start + size] for start in range(0, len(cells), size)]
        keys = [tuple(row[:count]) for row in rows]
        kinds = {
            isinstance(value, str) for row in rows for value in row[count:] if value != _NO_VALUE
        }
        is_alike = len(kinds) <= 1 or width > 1
        if len(cells) % size == 0 and len(set(keys)) == len(keys) and is_alike:
            return [(key, row[count:]) for key, row in zip(keys, rows, strict=True)]
    raise tokens.make_error(
        "the list above does not split into indices and values. Give each its line"
    )


def _fill_slice(template: list[Any], key: Key, tokens: Tokens) -> Key:
    if not template:
        return key
    if template.count(_FREE) != len(key):
        raise tokens.make_error(f"the slice above needs {len(key)} of {_FREE}")
    free = iter(key)
    return tuple(next(free) if label == _FREE else label for label in template)


def _store_value(values: dict[Key, Any], key: Key, value: Any, tokens: Tokens) -> None:
    if key in values:
        raise tokens.make_error(f"the entry above has two values for {', '.join(map(str, key))}")
    if value != _NO_VALUE:
        values[key] = value
