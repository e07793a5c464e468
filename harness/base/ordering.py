"""Natural sort order for names that contain numbers."""

import re
from typing import Any


def get_natural_sort_key(text: str) -> tuple[Any, ...]:
    """Return a sort key under which t2 comes before t10."""
    parts = re.split(r"(\d+)", text)  # the runs of digits are at the odd indices
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts))
