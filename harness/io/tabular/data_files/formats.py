"""Recognising a data file's format, and reading it as sheets."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.io.tabular.data_files.ampl import looks_like_ampl, read_ampl
from harness.io.tabular.data_files.entries import DataFile
from harness.io.tabular.data_files.nested_values import build_data_file
from harness.io.tabular.data_files.opl import looks_like_opl, read_opl
from harness.io.tabular.sheet import Sheet

_SNIFFED_CHARACTERS = 1_000_000


def _looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*([\[{]|"[^"]*"\s*,|[\d.\s,-]+(\]\s*)?$))', text))


def _read_json(path: Path, text: str) -> DataFile:
    def reject_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{path} has the key {key!r} twice in one object. Keep one.")
        return mapping

    try:
        return build_data_file(json.loads(text, object_pairs_hook=reject_duplicates))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}.") from None


FORMATS = {
    "json": (_looks_like_json, _read_json),
    "ampl": (looks_like_ampl, read_ampl),
    "opl": (looks_like_opl, read_opl),
}


def read_data_file(path: Path, text: str, file_format: str | None) -> list[Sheet] | None:
    """Return the sheets of a data file, or None if `file_format` or the text says it is none."""
    head = text[:_SNIFFED_CHARACTERS]
    for name, (looks_like, read) in FORMATS.items():
        if file_format == name or (file_format is None and looks_like(head)):
            try:
                return read(path, text).build_sheets(path)
            except RecursionError:
                raise InputError(f"{path} is nested too deeply. Flatten it.") from None
    return None
