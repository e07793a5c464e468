"""OPL data files, whose entries are `name = value;`."""

import re
from pathlib import Path
from typing import Any

from harness.base import limits
from harness.io.tabular.data_files.entries import DataFile
from harness.io.tabular.data_files.nested_values import build_data_file
from harness.io.tabular.data_files.tokens import Tokens

_TOKEN = re.compile(
    r"(/\*.*?\*/|//[^\n]*)"  # a comment
    r'|"[^"\n]*"|#[\[<]|[\]>]#|\.\.|[+-]?(?:\d+(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?(?!\w)|\w+|\S',
    re.DOTALL,
)
_CLOSING = {"[": "]", "{": "}", "<": ">", "#[": "]#", "#<": ">#"}


def looks_like_opl(text: str) -> bool:
    """Return whether a text has an entry that is a list or a set, and a semicolon after it."""
    return "=" in text and bool(re.search(r"(?m)^\s*\w+\s*=\s*#?[\[{][^=]*;", text))


def read_opl(path: Path, text: str) -> DataFile:
    """Return the entries of an OPL data file."""
    tokens = Tokens(path, text, _TOKEN, "OPL")
    values = {}
    while tokens:
        name = tokens.take().text
        if not tokens.skip("=") or name in values:
            problem = "is given twice" if name in values else "must be followed by = and its value"
            raise tokens.make_error(f"{name} {problem}")
        value = _parse_value(tokens)
        values[name] = list(value) if isinstance(value, range) else value
        while tokens.skip(";"):
            pass
    return build_data_file(values, is_record=True)


def _parse_value(tokens: Tokens) -> Any:
    first = tokens.take()
    if first.text not in _CLOSING:
        if not re.match(r"[\w\"+-]|\.\d", first.text):
            raise tokens.make_error(f"a value cannot start with {first.text}")
        return _parse_range(first.value, tokens) if tokens.skip("..") else first.value

    entries: list[Any] = []
    by_label = {}
    while not tokens.skip(_CLOSING[first.text]):
        value = _parse_value(tokens)
        if first.text.startswith("#"):
            tokens.expect(":")
            by_label[str(value)] = _parse_value(tokens)
        elif isinstance(value, range):
            entries += value
        else:
            entries.append(value)
        tokens.skip(",")
    if first.text == "<":
        return {f"field {at}": value for at, value in enumerate(entries, start=1)}
    return by_label if first.text.startswith("#") else entries


def _parse_range(first: Any, tokens: Tokens) -> range:
    last = tokens.take().value
    if not (isinstance(first, int) and isinstance(last, int) and last - first < limits.MAX_PERIODS):
        raise tokens.make_error(f"{first}..{last} is no range of whole numbers within the limits")
    return range(first, last + 1)
