"""Validates the SQL filter of a plot or table, which may come from someone else's results."""

import json
from collections.abc import Iterator
from typing import Any

lazy import duckdb

from harness.base.errors import InputError

_VIEWS = ("runs", "latest", "errors", "launches")
_SAFE_SOURCES = ("EMPTY", "SUBQUERY", "JOIN", "EXPRESSION_LIST")


def validate_filter(condition: str) -> None:
    """Raise InputError unless `condition` is an SQL condition that reads only the results' views.

    DuckDB reaches a file only through a FROM clause, by a table function or by the file's name.
    The condition is parsed, and never bound, since binding opens files.
    """
    with duckdb.connect() as connection:
        parse = connection.execute(
            "SELECT json_serialize_sql(?::VARCHAR)", [f"SELECT 1 WHERE {condition}\n"]
        )
        ((tree,),) = parse.fetchall()
    statements = json.loads(tree).get("statements", [])
    if len(statements) != 1:
        raise InputError(
            "the SQL does not parse. Write a condition such as overlap = 0 AND ties = 'late'."
        )

    for source in _iter_sources(statements):
        name = ".".join(source.get("qualified_name", {}).get("path", ()))
        is_view = source["type"] == "BASE_TABLE" and name.lower() in _VIEWS
        if not is_view and source["type"] not in _SAFE_SOURCES:
            raise InputError(
                f"a subquery may read only {', '.join(_VIEWS)}, and no file or table function. "
                "List the values in the filter."
            )


def _iter_sources(node: Any, is_source: bool = False) -> Iterator[dict[str, Any]]:
    """Yield every entry of a FROM clause in a syntax tree, at any depth."""
    if isinstance(node, list):
        for child in node:
            yield from _iter_sources(child)
    elif isinstance(node, dict):
        if is_source:
            yield node
        for key, child in node.items():
            is_joined = is_source and key in ("left", "right")
            yield from _iter_sources(child, key == "from_table" or is_joined)
