"""Translating DuckDB's errors into the user's terms."""

import re
from collections.abc import Callable, Collection

from harness.base.errors import InputError, suggest_choice
from harness.store.sql import get_file_error

_UNKNOWN_COLUMN = re.compile(r'(?:Referenced column|column named) "(.+?)"')
_UNKNOWN_TABLE = re.compile(r"Table with name \"?(\w+)\"? does not exist")


def translate_query_error(
    message: str, query: str, columns: Callable[[], Collection[str]], views: Collection[str]
) -> BaseException:
    """Return the error to raise for DuckDB's message. `columns` gives all that a query may name."""
    error = get_file_error(message)
    reads_other_files = re.search(r"\bread_|FROM\s+'", query, re.I)
    if isinstance(error, KeyboardInterrupt) or (error and not reads_other_files):
        return error
    unknown = _UNKNOWN_COLUMN.search(message)
    if unknown and unknown[1] not in columns():
        is_text = re.search(r'= *"', query)
        hint = (
            "Text takes 'single quotes'." if is_text else suggest_choice(unknown[1], set(columns()))
        )
        return InputError(f"there is no column {unknown[1]!r}. {hint}")
    if table := _UNKNOWN_TABLE.search(message):
        return InputError(f"there is no table {table[1]!r}. {suggest_choice(table[1], views)}")
    if re.search(r"(?is)^Parser Error.*\bwindow\b", message):
        message += "\nThe column is window_length."
    return InputError(message)
