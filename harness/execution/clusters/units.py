"""Durations and amounts of memory, written so that they cannot be misread."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator
lazy from dask.utils import parse_bytes

_SECONDS_PER_UNIT = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_duration(value: Any) -> float:
    """Return the seconds in a time such as 12:00:00, 2-12:00:00 (with days), 90m or 1.5h.

    Raises:
        ValueError: For any other form. A bare number and 12:00 could both be misread.
    """
    text = str(value).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = map(int, clock.groups(default="0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if amount := re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text):
        return float(amount[1]) * _SECONDS_PER_UNIT[amount[2]]
    raise ValueError("it should be hours:minutes:seconds, as in 12:00:00, or like 90m or 12h")


def _parse_seconds_or_duration(value: Any) -> float:
    """Parse a time as `parse_duration` does, or a bare number as seconds."""
    if type(value) in (int, float) and value >= 0:
        return float(value)
    return parse_duration(value)


def _parse_memory(value: Any) -> int:
    """Return the bytes in an amount that has a unit."""
    if re.fullmatch(r"\d+(\.\d+)? ?[kmgt]i?b?", str(value).strip().lower()):
        return parse_bytes(str(value))
    raise ValueError("it should have a unit, as in 4GB or 500MB")


def _split_lines(value: Any) -> Any:
    return value.splitlines() if isinstance(value, str) else value


Walltime = Annotated[float, BeforeValidator(parse_duration)]  # a bare number is refused
Duration = Annotated[float, BeforeValidator(_parse_seconds_or_duration)]  # a bare number is seconds
Memory = Annotated[int, BeforeValidator(_parse_memory)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_split_lines)]  # a list, or one text
