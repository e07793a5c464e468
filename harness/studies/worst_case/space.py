"""The search space: instances encoded as integer levels within the ranges of the varied keys."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from harness.base.identity import canonicalize, round_float_error
from harness.studies.grid.search_section import VariedKey


class Point(NamedTuple):
    """One instance of a space: its horizon, and the level of each value that varies."""

    periods: int
    rows: list[list[int]]  # for each of the space's ranges, a level per period or a single level

    def replace_row(self, index: int, row: list[int]) -> Point:
        """Return a copy of the point, with `row` in place of the row at `index`."""
        return Point(self.periods, [*self.rows[:index], row, *self.rows[index + 1 :]])


@dataclass(frozen=True)
class Space:
    """The instances that a search may try, with `min_periods` to `max_periods` periods."""

    fixed: dict[str, Any]  # the instance keys that do not vary
    ranges: list[VariedKey]  # a key that varies per item is here once for each item
    min_periods: int
    max_periods: int

    @classmethod
    def from_instance_keys(
        cls, keys: dict[str, Any], varied: list[VariedKey], items: int, periods: int
    ) -> Space:
        """Build the space from a grid's instance and the keys that vary.

        Args:
            keys: The instance's keys, with each varied key at its largest value.
            varied: The keys that vary, which may include `periods`.
            items: The instance's number of items.
            periods: The instance's horizon, which is the longest that is searched.
        """
        excluded = {"label", *(entry.key for entry in varied)}
        fixed = {
            key: value for key, value in keys.items() if value is not None and key not in excluded
        }
        ranges = []
        min_periods = periods
        for entry in varied:
            if entry.key == "periods":
                min_periods = int(entry.low)
            elif entry.per_item:
                ranges += [entry] * items
            else:
                ranges.append(entry)
        return cls(fixed, ranges, min_periods, periods)

    def decode_point(self, point: Point) -> dict[str, Any]:
        """Decode a point to the instance keys that `build_instance` takes."""
        keys = {**self.fixed, "periods": point.periods}
        for varied, row in zip(self.ranges, point.rows, strict=True):
            values = decode_levels(varied, row)
            if varied.per_item:
                keys.setdefault(varied.key, []).append(values)
            else:
                keys[varied.key] = values if varied.per_period else values[0]
        return keys

    def remove_periods(self, point: Point, first: int, count: int = 1) -> Point:
        """Return the point with `count` periods removed, starting at the index `first`."""
        rows = [
            row[:first] + row[first + count :] if varied.per_period else row
            for varied, row in zip(self.ranges, point.rows, strict=True)
        ]
        return Point(point.periods - count, rows)


def decode_levels(varied: VariedKey, levels: list[int]) -> list[Any]:
    """Return the value low + level x step of each level, without floating-point round-off."""
    low = varied.low
    step = varied.step
    if type(low) is int and type(step) is int:
        return [low + step * level for level in levels]
    return [canonicalize(round_float_error(float(low + step * level))) for level in levels]
