"""Simplification of an instance at no loss of ratio: fewer periods, and rounder numbers."""

from collections.abc import Callable, Iterator
from itertools import product

from harness.studies.grid.search_section import VariedKey
from harness.studies.worst_case.space import Point, Space, decode_levels

_DIVISORS = (10, 5, 3, 2)  # the largest first, since it simplifies the most
# Scaling either group leaves the ratio unchanged, up to rounding. Keys are matched by suffix.
_SCALED_TOGETHER = (("demand", "capacity", "initial_stock", "setup_cost"), ("_cost",))
_MAX_INTERIOR_REMOVAL = 4  # periods; a longer range is removed only at either end
# A value is rounded to multiples of 0.001, 0.005, 0.01, 0.05, and so on.
_ROUND_UNITS = [digit * 10.0**power for power, digit in product(range(-3, 16), (1, 5))]


def simplify_point(
    space: Space, point: Point, is_acceptable: Callable[[Point], bool], max_evaluations: int
) -> Point:
    """Apply first-improvement local search towards simpler points that satisfy `is_acceptable`.

    `is_acceptable` is called at most `max_evaluations` times, and at most once per point.
    """
    tried = {repr(point)}
    while True:
        for simpler in _iter_simpler_points(space, point):
            if len(tried) > max_evaluations:
                return point
            if repr(simpler) in tried:
                continue
            tried.add(repr(simpler))
            if is_acceptable(simpler):
                point = simpler
                break
        else:
            return point


def _iter_simpler_points(space: Space, point: Point) -> Iterator[Point]:
    """Yield the points that are one step simpler, with the largest gains first."""
    yield from _iter_shorter_points(space, point)
    for divisor in _DIVISORS:
        yield from _iter_scaled_points(space, point, divisor)
    for index, (varied, row) in enumerate(zip(space.ranges, point.rows, strict=True)):
        for period, level in enumerate(row):
            for rounder in _find_rounder_levels(varied, level):
                yield point.replace_row(index, [*row[:period], rounder, *row[period + 1 :]])


def _iter_shorter_points(space: Space, point: Point) -> Iterator[Point]:
    """Yield the point with a range of periods removed, the longest ranges first.

    A fixed horizon may shrink too, unless a fixed series determines its length.
    """
    if any(isinstance(value, list) for value in space.fixed.values()):
        return
    shortest = space.min_periods if space.min_periods < space.max_periods else 1
    for count in range(point.periods - shortest, 0, -1):
        last = point.periods - count
        starts = range(last + 1) if count <= _MAX_INTERIOR_REMOVAL else (0, last)
        for first in starts:
            yield space.remove_periods(point, first, count)


def _iter_scaled_points(space: Space, point: Point, divisor: int) -> Iterator[Point]:
    """Yield the point with each group of keys divided, unless that gives it more digits."""
    for key_suffixes in _SCALED_TOGETHER:
        rows = []
        for varied, row in zip(space.ranges, point.rows, strict=True):
            if varied.key.endswith(key_suffixes):
                row = [
                    _find_nearest_level(varied, value / divisor)
                    for value in decode_levels(varied, row)
                ]
            rows.append(row)
        if _count_total_digits(space, rows) <= _count_total_digits(space, point.rows):
            yield Point(point.periods, rows)


def _find_rounder_levels(varied: VariedKey, level: int) -> list[int]:
    """Return levels with fewer digits, or smaller levels with as many, the simplest first."""
    (value,) = decode_levels(varied, [level])
    levels = {0, min(level, 1), max(level - 1, 0), _find_nearest_level(varied, value / 2)}
    for unit in _ROUND_UNITS:
        if unit <= 2 * value:
            levels.add(_find_nearest_level(varied, unit * (value // unit)))
            levels.add(_find_nearest_level(varied, unit * (value // unit + 1)))

    def get_complexity(candidate: int) -> tuple[float, int]:
        return _count_digits(varied, candidate), candidate

    simpler = [
        candidate for candidate in levels if get_complexity(candidate) < get_complexity(level)
    ]
    return sorted(simpler, key=get_complexity)


def _find_nearest_level(varied: VariedKey, value: float) -> int:
    """Return the level within the range whose value is nearest to `value`."""
    steps = round((value - varied.low) / varied.step)
    return min(max(steps, 0), varied.max_level)


def _count_total_digits(space: Space, rows: list[list[int]]) -> float:
    """Count the significant digits of all the values in a point's rows."""
    total = 0.0
    for varied, row in zip(space.ranges, rows, strict=True):
        total += sum(_count_digits(varied, level) for level in row)
    return total


def _count_digits(varied: VariedKey, level: int) -> float:
    """Count the significant digits of a level's value. A 5 after other digits counts for half."""
    (value,) = decode_levels(varied, [level])
    digits = f"{value:.12f}".replace(".", "").strip("0")
    if len(digits) > 1 and digits.endswith("5"):
        return len(digits) - 0.5
    return len(digits)
