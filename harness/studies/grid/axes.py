"""The values of a grid parameter: constants, lists, ranges and expressions."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, overload

from harness.base import limits
from harness.base.errors import InputError, suggest_choice
from harness.base.identity import canonicalize
from harness.studies.grid.expressions import Expression

Values = Mapping[str, Any]  # one value for each key and var, by name
_RANGE_KEYS = ("from", "to", "step")
_MAX_RANGE_END = 1e18  # of a range, whose length must fit 64 bits
_STEP_TOLERANCE = Decimal("1e-9")  # so that round-off does not exclude a range's end


@dataclass(eq=False)
class CompoundValue:
    """A single value that is a series or a mapping. It is hashed by identity, for speed."""

    content: Any

    def __str__(self) -> str:
        return "(a series)"


def unwrap_value(value: Any) -> Any:
    """Return the content of a CompoundValue, or any other value unchanged."""
    return value.content if isinstance(value, CompoundValue) else value


class _DecimalRange(Sequence[Any]):
    """A lazy range of fractional numbers, in decimal arithmetic so that 0.1 + 2 x 0.1 is 0.3."""

    def __init__(self, first: Decimal, step: Decimal, count: int) -> None:
        self._first = first
        self._step = step
        self._indices = range(count)

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Any]: ...
    def __getitem__(self, index: Any) -> Any:
        return canonicalize(float(self._first + self._indices[index] * self._step))


class Range:
    """A range written as {from, to, step}, with both ends included.

    Each of the three may be an expression, and `names` are the keys and vars that they use.
    """

    def __init__(self, raw_value: Values) -> None:
        if unknown := raw_value.keys() - _RANGE_KEYS:
            key = min(unknown)
            raise InputError(f"a range has no {key!r}. {suggest_choice(key, _RANGE_KEYS)}")
        if not {"from", "to"} <= raw_value.keys():
            raise InputError("a range needs both ends, as in {from: 1, to: 10}.")
        ends = (raw_value["from"], raw_value["to"], raw_value.get("step", 1))
        self._ends = [Expression(end) if isinstance(end, str) else end for end in ends]
        expressions = [end for end in self._ends if isinstance(end, Expression)]
        self.names = _collect_names(expressions)

    def __call__(self, values: Values) -> Sequence[Any]:
        """Return the range's numbers, given the values that its expressions use."""
        ends = [canonicalize(_evaluate_entry(end, values)) for end in self._ends]
        start, _, stride = ends
        are_numbers = all(type(end) in (int, float) and abs(end) < _MAX_RANGE_END for end in ends)
        if not are_numbers or not stride:
            raise InputError(
                f"from, to and step are {ends}. Give numbers, and a step other than 0."
            )

        first, last, step = map(_to_decimal, ends)
        step_count = math.floor((last - first) / step + _STEP_TOLERANCE)
        count = max(step_count + 1, 0)
        if count > limits.MAX_RUNS:
            raise InputError(
                f"this range has {count:,} values, past the limit of {limits.MAX_RUNS:,} runs. "
                "Shorten it, or take a larger step."
            )

        if type(start) is int and type(stride) is int:
            return range(int(first), int(first + count * step), int(step))
        return _DecimalRange(first, step, count)


class Axis:
    """The values that one key or var of a grid takes.

    Args:
        raw_value: One entry or a list of entries, each a constant, a range, a series or a string.
        interpret: Converts a string under this key to an Expression, or returns it unchanged.

    Attributes:
        names: The keys and vars that its expressions use.
        is_ragged: Whether the number of its values depends on other axes.
        has_series: Whether any of its values is a series, a list or a mapping.
        static_values: Its values, or None if they depend on other axes.
        is_multivalued: Whether it can have more than one value.
    """

    def __init__(self, raw_value: Any, interpret: Callable[[str], Any]) -> None:
        entries = raw_value if isinstance(raw_value, list) else [raw_value]
        if not entries:
            raise InputError("the list is empty, so the grid has no runs. Give it a value.")
        self._entries = [_parse_entry(entry, interpret) for entry in entries]
        formulas = [entry for entry in self._entries if isinstance(entry, Expression | Range)]
        self.names = tuple(dict.fromkeys(_collect_names(formulas)))
        self.is_ragged = any(isinstance(entry, Range) and entry.names for entry in formulas)
        self.has_series = any(isinstance(entry, CompoundValue) for entry in self._entries)

        self.static_values: Sequence[Any] | None = None
        if not self.names:
            self.static_values = self({})
            if not self.static_values:
                raise InputError("the range is empty. Swap its ends, or give a negative step.")
        self.is_multivalued = self.is_ragged or len(self) > 1

    def __len__(self) -> int:
        """Count the values. A range whose length depends on other axes counts as one value."""
        if self.static_values is not None:
            return len(self.static_values)
        count = 0
        for entry in self._entries:
            is_fixed_range = isinstance(entry, Range) and not entry.names
            count += len(entry({})) if is_fixed_range else 1
        return count

    def find_source_entries(self, value: Any, values: Values) -> list[Any]:
        """Return each grid entry that evaluates to `value` in the combination `values`.

        An expression is returned as its text, and any other entry as `value` itself.
        """
        source_entries = []
        for entry in self._entries:
            entry_values = (
                entry(values) if isinstance(entry, Range) else [_evaluate_entry(entry, values)]
            )
            if value in entry_values:
                source_entries.append(entry.text if isinstance(entry, Expression) else value)
        return source_entries

    def __call__(self, values: Values) -> Sequence[Any]:
        """Return the axis's values, given the values of the keys and vars in `names`."""
        if self.static_values is not None:
            return self.static_values
        if len(self._entries) == 1 and isinstance(self._entries[0], Range):
            return self._entries[0](values)

        axis_values: list[Any] = []
        for entry in self._entries:
            if not isinstance(entry, Range):
                axis_values.append(_evaluate_entry(entry, values))
                continue
            steps = entry(values)
            if len(axis_values) + len(steps) > limits.MAX_YAML_VALUES:
                raise InputError(
                    f"the list has more than {limits.MAX_YAML_VALUES:,} values. "
                    "Move the long range to a block of its own."
                )
            axis_values += steps
        return axis_values


def _collect_names(formulas: Iterable[Expression | Range]) -> tuple[str, ...]:
    names: list[str] = []
    for formula in formulas:
        names += formula.names
    return tuple(names)


def _to_decimal(number: float) -> Decimal:
    """Convert via the decimal string, so that 0.1 becomes exactly one tenth."""
    return Decimal(str(number))


def _evaluate_entry(entry: Any, values: Values) -> Any:
    return entry(values) if isinstance(entry, Expression) else entry


def _parse_entry(raw_value: Any, interpret: Callable[[str], Any]) -> Any:
    """Parse one entry of an axis as a constant, an Expression, a Range or a CompoundValue."""
    if isinstance(raw_value, str):
        return interpret(raw_value)
    if isinstance(raw_value, list):
        raise InputError(
            "a nested list is not a valid axis. For a value per period, write {series: [...]}."
        )
    if isinstance(raw_value, float) and not math.isfinite(raw_value):
        raise InputError(
            f"{raw_value} is not a usable number. Give a finite one, or null for none."
        )
    if not isinstance(raw_value, dict):
        return canonicalize(raw_value)
    if raw_value.keys() & _RANGE_KEYS:
        return Range(raw_value)
    if "series" in raw_value:
        return CompoundValue(_parse_number_list("series", raw_value))
    if "per_item" in raw_value:
        return CompoundValue([[value] for value in _parse_number_list("per_item", raw_value)])
    return CompoundValue(raw_value)


def _parse_number_list(key: str, raw_value: Values) -> list[Any]:
    """Return the list in {key: [...]}, which must hold only numbers or lists of numbers."""
    numbers = raw_value[key]
    if len(raw_value) > 1 or not isinstance(numbers, list):
        raise InputError(f"write this as {{{key}: [4, 0, 7]}}, with nothing else.")
    _validate_numbers(numbers, key)
    return numbers


def _validate_numbers(entries: list[Any], key: str) -> None:
    for position, entry in enumerate(entries, start=1):
        if isinstance(entry, list):
            _validate_numbers(entry, key)
        elif type(entry) not in (int, float):
            raise InputError(f"value {position} of the {key} is {entry!r}. Give a number.")
