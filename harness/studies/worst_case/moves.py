"""Random sampling of instances, and the neighbourhood moves of the search.

Worst-case instances have demands of very different sizes, with many zeros, in patterns that can
occur anywhere in the horizon. So the sampling favours small values, and some moves shift or copy a
pattern.
"""

from collections.abc import Callable
from random import Random

from harness.studies.worst_case.space import Point, Space

_MAX_ATTEMPTS = 20  # to find a move that changes the point
_SERIES_WEIGHT = 5  # how much more often a series is changed than a constant

# Cumulative probabilities of the kinds of move. The remainder changes a level.
_REPLACE_PERIOD_THRESHOLD = 0.08
_REMOVE_PERIOD_THRESHOLD = 0.12
_INSERT_PERIOD_THRESHOLD = 0.16

# Cumulative probabilities of the distributions of a level. The remainder is log-uniform.
_MIN_LEVEL_THRESHOLD = 0.25
_MAX_LEVEL_THRESHOLD = 0.4
_UNIFORM_THRESHOLD = 0.7

_MIN_BLOCK_LENGTH = 2  # periods that are resampled or copied together
_MAX_RESAMPLED_BLOCK_LENGTH = 4

# A move takes a row of levels, which it changes in place, a period and the maximum level.
_Move = Callable[[list[int], int, int], None]


def _repeat_by_weight(weights: dict[_Move, int]) -> list[_Move]:
    """Repeat each move by its weight, so that a uniform draw from the list follows the weights."""
    moves = []
    for move, weight in weights.items():
        moves += [move] * weight
    return moves


class Neighbourhood:
    """Samples points of a space, and neighbours of a point, with the generator `rng`."""

    def __init__(self, space: Space, rng: Random) -> None:
        self._space = space
        self._random = rng.random
        self._scalar_moves = _repeat_by_weight({self._perturb_level: 6, self._resample_level: 4})
        self._series_moves = self._scalar_moves + _repeat_by_weight(
            {
                self._shift_to_neighbour: 4,
                self._shift_to_random_period: 2,
                self._copy_block: 2,
                self._perturb_two_levels: 2,
                self._swap_adjacent: 1,
                self._resample_block: 1,
            }
        )

        self._changeable_rows: list[int] = []  # each index is repeated by its weight
        for index, varied in enumerate(space.ranges):
            if varied.max_level:
                weight = _SERIES_WEIGHT if varied.per_period else 1
                self._changeable_rows += [index] * weight

    def sample_point(self) -> Point:
        """Sample an independent point: its horizon, and then all its levels."""
        space = self._space
        periods = space.min_periods + self._sample_index(space.max_periods - space.min_periods + 1)
        rows = []
        for varied in space.ranges:
            length = periods if varied.per_period else 1
            rows.append([self._sample_level(varied.max_level) for _ in range(length)])
        return Point(periods, rows)

    def sample_neighbour(self, point: Point) -> Point:
        """Sample a neighbour of `point`. It equals `point` if no attempted move changed it."""
        for _ in range(_MAX_ATTEMPTS):
            moved = self._apply_random_move(point)
            if moved != point:
                break
        return moved

    def _apply_random_move(self, point: Point) -> Point:
        """Make one random move: replace, remove or insert a period, or change a row's levels."""
        space = self._space
        draw = self._random()
        if not self._changeable_rows:
            draw *= _INSERT_PERIOD_THRESHOLD  # only the horizon can change

        if draw < _REPLACE_PERIOD_THRESHOLD:
            shorter = space.remove_periods(point, self._sample_index(point.periods))
            return self._insert_period(shorter)
        if draw < _REMOVE_PERIOD_THRESHOLD and point.periods > space.min_periods:
            return space.remove_periods(point, self._sample_index(point.periods))
        if (
            _REMOVE_PERIOD_THRESHOLD <= draw < _INSERT_PERIOD_THRESHOLD
            and point.periods < space.max_periods
        ):
            return self._insert_period(point)
        if not self._changeable_rows:
            return point

        index = self._changeable_rows[self._sample_index(len(self._changeable_rows))]
        row = point.rows[index].copy()
        moves = self._series_moves if len(row) > 1 else self._scalar_moves
        move = moves[self._sample_index(len(moves))]
        period = self._sample_index(len(row))
        move(row, period, space.ranges[index].max_level)
        return point.replace_row(index, row)

    def _insert_period(self, point: Point) -> Point:
        """Insert a period with random levels, at a random index."""
        period = self._sample_index(point.periods + 1)
        rows = []
        for varied, row in zip(self._space.ranges, point.rows, strict=True):
            if varied.per_period:
                row = [*row[:period], self._sample_level(varied.max_level), *row[period:]]
            rows.append(row)
        return Point(point.periods + 1, rows)

    def _perturb_level(self, row: list[int], period: int, max_level: int) -> None:
        """Increase or decrease one level by a log-uniform amount."""
        change = self._sample_log_uniform(max_level / 2) * self._sample_sign()
        row[period] = min(max(row[period] + change, 0), max_level)

    def _perturb_two_levels(self, row: list[int], period: int, max_level: int) -> None:
        self._perturb_level(row, period, max_level)
        self._perturb_level(row, self._sample_index(len(row)), max_level)

    def _resample_level(self, row: list[int], period: int, max_level: int) -> None:
        row[period] = self._sample_level(max_level)

    def _resample_block(self, row: list[int], first: int, max_level: int) -> None:
        length = _MIN_BLOCK_LENGTH + self._sample_index(
            _MAX_RESAMPLED_BLOCK_LENGTH - _MIN_BLOCK_LENGTH + 1
        )
        for period in range(first, min(first + length, len(row))):
            row[period] = self._sample_level(max_level)

    def _shift_to_neighbour(self, row: list[int], period: int, max_level: int) -> None:
        neighbour = (period + self._sample_sign()) % len(row)
        self._shift_amount(row, period, neighbour, max_level)

    def _shift_to_random_period(self, row: list[int], period: int, max_level: int) -> None:
        self._shift_amount(row, period, self._sample_index(len(row)), max_level)

    def _shift_amount(self, row: list[int], source: int, target: int, max_level: int) -> None:
        """Move a random amount from one period to another, which keeps the row's total."""
        amount = min(self._sample_log_uniform(max_level), row[source], max_level - row[target])
        row[source] -= amount
        row[target] += amount

    def _copy_block(self, row: list[int], source: int, max_level: int) -> None:
        """Copy a block of levels that starts at `source` to a random index."""
        target = self._sample_index(len(row))
        drawn_length = _MIN_BLOCK_LENGTH + self._sample_index(len(row) // 2)
        length = min(drawn_length, len(row) - max(source, target))
        row[target : target + length] = row[source : source + length]

    def _swap_adjacent(self, row: list[int], period: int, max_level: int) -> None:
        """Swap a level with the level before it. The first period swaps with the last."""
        row[period - 1], row[period] = row[period], row[period - 1]

    def _sample_level(self, max_level: int) -> int:
        """Sample a level from 0 to `max_level`, favouring both ends and small values."""
        draw = self._random()
        if draw < _MIN_LEVEL_THRESHOLD:
            return 0
        if draw < _MAX_LEVEL_THRESHOLD:
            return max_level
        if draw < _UNIFORM_THRESHOLD:
            return self._sample_index(max_level + 1)
        return min(self._sample_log_uniform(max_level), max_level)

    def _sample_sign(self) -> int:
        return 1 if self._random() < 0.5 else -1

    def _sample_log_uniform(self, maximum: float) -> int:
        """Sample an integer from 1 to about `maximum`, log-uniformly."""
        return max(int((maximum + 1) ** self._random()), 1)

    def _sample_index(self, count: int) -> int:
        """Sample an integer from 0 to `count` - 1, uniformly."""
        return int(self._random() * count)
