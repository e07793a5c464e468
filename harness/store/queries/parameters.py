"""The vars, options and metrics of stored runs, which the views show as columns."""

from collections.abc import Mapping
from typing import NamedTuple

import duckdb

from harness.store.queries.letter_case import Spellings
from harness.store.sql import quote_identifier, quote_literal

# The columns that hold JSON objects in each view. Of two with the same key, the first counts.
JSON_COLUMNS = {"runs": ("vars", "options", "metrics"), "errors": ("vars", "options")}
_METRIC_PREFIX = "metrics."
# By the JSON types of a parameter's values. Any other mix is text.
_SQL_TYPES = {
    frozenset({"BOOLEAN"}): "BOOLEAN",
    frozenset({"BIGINT"}): "BIGINT",
    frozenset({"DOUBLE"}): "DOUBLE",
    frozenset({"BIGINT", "DOUBLE"}): "DOUBLE",
}


class Parameter(NamedTuple):
    """One key of the JSON columns.

    Attributes:
        key: The key, which for a metric has the prefix "metrics.".
        origins: The JSON columns that have it, in their order of precedence.
        types: The JSON types of its values.
    """

    key: str
    origins: list[str]
    types: frozenset[str]

    @property
    def mixes_numbers_and_text(self) -> bool:
        return "VARCHAR" in self.types and not self.types.isdisjoint({"BIGINT", "DOUBLE"})


class Parameters:
    """The keys of the JSON columns in some views' rows. Finding them takes a scan.

    Attributes:
        by_name: Each under the name by which users and plots know it.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, rows: Mapping[str, str]) -> None:
        """`rows` has the SQL for the rows of each key of JSON_COLUMNS."""
        texts = " UNION ALL ".join(
            f"SELECT DISTINCT '{column}' AS origin, {column} AS text FROM {rows[view]}"
            for view, columns in JSON_COLUMNS.items()
            for column in columns
        )
        found = connection.execute(f"""
            SELECT if(origin = 'metrics', '{_METRIC_PREFIX}' || key, key) AS name,
                list(DISTINCT origin), list(DISTINCT replace(type, 'UBIG', 'BIG'))
            FROM (
                SELECT origin, unnest(json_keys(text)) AS key,
                    unnest(json_type(text, '$.*')) AS type
                FROM ({texts})
            ) WHERE type != 'NULL' GROUP BY name
        """).fetchall()
        parameters = [
            Parameter(key, sorted(origins, reverse=True), frozenset(types))
            for key, origins, types in sorted(found)
        ]
        self.spellings = Spellings(parameter.key for parameter in parameters)
        self.by_name = dict(zip(self.spellings.column_by_name, parameters, strict=True))

    def select_with_columns(self, view: str, rows: str) -> str:
        """Return a query for the SQL `rows` of a view, with a column for each parameter.

        Each JSON column is parsed once for all its keys. One extraction for each key would take
        quadratic time and memory.
        """
        pointers: dict[str, list[str]] = {}
        columns = []
        for name, parameter in self.by_name.items():
            texts = []
            for origin in filter(JSON_COLUMNS[view].__contains__, parameter.origins):
                key = parameter.key.removeprefix(_METRIC_PREFIX if origin == "metrics" else "")
                pointer = "/" + key.replace("~", "~0").replace("/", "~1")
                pointers.setdefault(origin, []).append(quote_literal(pointer))
                texts.append(f'"{origin} values"[{len(pointers[origin])}]')
            sql_type = _SQL_TYPES.get(parameter.types, "VARCHAR")
            column = quote_identifier(self.spellings.column_by_name[name])
            columns.append(f"coalesce({', '.join([*texts, 'NULL'])})::{sql_type} AS {column}")
        if not pointers:
            return f"SELECT {', '.join(['*', *columns])} FROM {rows}"
        lists = ", ".join(
            f'json_extract_string({origin}, [{", ".join(paths)}]) AS "{origin} values"'
            for origin, paths in pointers.items()
        )
        excluded = ", ".join(f'"{origin} values"' for origin in pointers)
        return (
            f"SELECT * EXCLUDE ({excluded}), {', '.join(columns)} "
            f"FROM (SELECT *, {lists} FROM {rows})"
        )
