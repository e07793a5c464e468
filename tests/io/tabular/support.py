"""Helpers for the tests of the table reader."""

import re
from pathlib import Path

import openpyxl
import pytest

import harness
from harness.base import yamlfile
from tests.support import DATA

CASES = DATA / "cases" / "tables"


def expand_lines(text):
    """Return `text` with a line break for " / ", and an empty line for " // "."""
    return text.replace(" // ", "\n\n").replace(" / ", "\n") + "\n"


def write_source(source, name="plant.csv"):
    """Return the path of a file, which is written first if `source` is text or bytes."""
    if isinstance(source, Path):
        return source
    Path(name).write_bytes(source if isinstance(source, bytes) else expand_lines(source).encode())
    return Path(name)


def read_source(source, **keys):
    return harness.read(write_source(source), **{"setup_cost": 50, **keys})


def get_error(source, **keys):
    with pytest.raises(harness.InputError) as raised:
        read_source(source, **keys)
    return str(raised.value)


def get_id(**keys):
    return harness.Instance(**{"setup_cost": 50, **keys}).id


def fill_suggested_line(message, key):
    """Return the `columns` that an error suggests, with `key` in place of its placeholder."""
    line = re.search(r"(?m)^  (columns: .*)$", message)[1]
    return yamlfile.parse(line.replace("KEY:", f"{key}:"), "the error")


def build_workbook(**sheets):
    """Return a workbook with a sheet of rows for each keyword."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    return book


def save_workbook(book, name="plant.xlsx"):
    book.save(name)
    return Path(name)
