"""Rolling windows, which define the sets I_k and F_k of the paper's section 2.1."""

from collections.abc import Iterator
from typing import NamedTuple


class Window(NamedTuple):
    """The zero-based indices that one iteration optimises, and the subset that it fixes."""

    optimized: range
    fixed: range


def iter_windows(count: int, length: int, overlap: int) -> Iterator[Window]:
    """Yield windows of `length` indices that cover 0..count-1.

    Each window fixes all but its last `overlap` indices. The last window fixes all of them.
    """
    step = length - overlap
    for index in range(count_windows(count, length, overlap)):
        first = index * step
        end = min(first + length, count)
        fixed_end = end if end == count else end - overlap
        yield Window(optimized=range(first, end), fixed=range(first, fixed_end))


def count_windows(count: int, length: int, overlap: int) -> int:
    """Return the number of windows that `iter_windows` yields."""
    step = length - overlap
    beyond_first_window = max(count - length, 0)
    further_windows = (beyond_first_window + step - 1) // step  # rounded up
    return 1 + further_windows
