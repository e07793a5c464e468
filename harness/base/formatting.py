"""Formatting of values as JSON, as text for messages, and as HTML for notebooks."""

import html
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any


def to_jsonable(value: Any) -> Any:
    """Convert a value recursively to JSON-serialisable types.

    NaN and infinity become None, arrays become lists, and unknown objects become text.
    """
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {str(key): to_jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [to_jsonable(entry) for entry in value]
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral() else float(value)
    return to_jsonable(value.tolist()) if hasattr(value, "tolist") else str(value)


def format_value(value: Any) -> str:
    """Format a value for display. None, NaN and infinity give an empty string.

    Floats have up to 6 significant digits, and up to 12 from 1,000 on.
    """
    value = to_jsonable(value)
    if isinstance(value, float):
        return f"{value:.12g}" if abs(value) >= 1000 else f"{value:.6g}"
    if isinstance(value, dict | list | bool):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(value)


def format_percent(fraction: float | None) -> str:
    """Format a fraction as a percentage with 2 decimals, or 4 below 0.1%. None gives ""."""
    if fraction is None:
        return ""
    if fraction == 0 or abs(fraction) >= 1e-3:
        return f"{fraction:.2%}"
    return f"{fraction:.4%}"


def format_html_table(columns: Mapping[str, Sequence[Any]], max_rows: int = 60) -> str:
    """Format the first `max_rows` rows of a table as HTML, with a count of the omitted rows."""

    def format_row(tag: str, values: Iterable[Any]) -> str:
        cells = "".join(f"<{tag}>{html.escape(format_value(value))}</{tag}>" for value in values)
        return f"<tr>{cells}</tr>"

    head = format_row("th", columns)
    rows = zip(*columns.values(), strict=True)
    body = [format_row("td", row) for row in islice(rows, max_rows)]
    # The class keeps a notebook from reading dollar signs as mathematics.
    table = f'<table class="tex2jax_ignore">{head}{"".join(body)}</table>'

    omitted_count = max(map(len, columns.values()), default=0) - len(body)
    return f"{table}<p>... and {omitted_count:,} more rows</p>" if omitted_count else table
