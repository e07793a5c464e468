"""Names that differ only in case, such as the vars C and c. SQL cannot tell them apart.

In the views, each such name after the first has underscores added. A name in double quotes is
taken as it is typed, and is replaced by the name of its column before DuckDB sees it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from harness.base.errors import InputError
from harness.experiment.columns import RESERVED_NAMES
from harness.store.sql import quote_identifier

_TOKEN = re.compile(
    r"""
    '(?:[^']|'')*' | \$\$.*?\$\$ | --[^\n]* | /\*.*?\*/   # text and comments
    | "(?P<quoted>(?:[^"]|"")+)"
    | \bAS\s+\w+                                          # a name that the query gives
    | \w+\s*\(                                            # a function
    | (?P<bare>[^\W\d]\w*) | \w+
    """,
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)


def iter_names(sql: str) -> Iterator[str]:
    """Yield each word of a query that may name a column."""
    return filter(None, map(_parse_name, _TOKEN.finditer(sql)))


def may_hide_a_parameter(sql: str) -> bool:
    """Return whether a word such as Seed would match a column that differs in case."""
    return any(
        name not in RESERVED_NAMES and name.lower() in RESERVED_NAMES for name in iter_names(sql)
    )


class Spellings:
    """The names of the vars and options, and the columns that hold them in the views."""

    def __init__(self, keys: Iterable[str]) -> None:
        self.column_by_name: dict[str, str] = {}
        self._alike = defaultdict(list, {name: [name] for name in RESERVED_NAMES})
        taken = set(RESERVED_NAMES)
        for key in sorted(keys):
            column = key
            while column.lower() in taken:
                column += "_"
            taken.add(column.lower())
            # A parameter with the very name of a column can only go by its underscore.
            name = column if key in RESERVED_NAMES else key
            self.column_by_name[name] = column
            self._alike[name.lower()].append(name)

    def resolve_names(self, sql: str, *, bare_names_too: bool = False) -> str:
        """Return `sql` with each quoted name, or each name, replaced by that of its column."""

        def replace_name(token: re.Match[str]) -> str:
            name = _parse_name(token) or ""
            column = self.column_by_name.get(name, name)
            is_selected = bare_names_too or token["quoted"] is not None
            return quote_identifier(column) if is_selected and column != name else token[0]

        return _TOKEN.sub(replace_name, sql)

    def validate_unambiguous(self, sql: str) -> None:
        """Raise InputError for a name that could mean two columns.

        A column of the harness's own, spelled as it is documented, means that column.
        """
        for token in _TOKEN.finditer(sql):
            name = _parse_name(token)
            alike = self._alike.get(name.lower(), []) if name else []
            is_exact = name in alike and (token["quoted"] is not None or name in RESERVED_NAMES)
            if len(alike) > 1 and not is_exact:
                raise InputError(
                    f"{name} could mean {' or '.join(alike)}, since SQL ignores case. "
                    f"Write {' or '.join(map(quote_identifier, alike))}, with the double quotes."
                )


def _parse_name(token: re.Match[str]) -> str | None:
    quoted: str | None = token["quoted"]
    return quoted.replace('""', '"') if quoted else token["bare"]
