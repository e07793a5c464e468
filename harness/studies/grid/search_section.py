"""A grid's `search` section: the instance keys that a worst-case search varies."""

import math
from typing import Any, NamedTuple

from harness.base.errors import InputError, suggest_choice
from harness.base.validation import Count, NonNegativeCount, Settings, parse_settings
from harness.base.yamlfile import Section
from harness.problems.lot_sizing.from_keys import EQUIVALENT_KEYS
from harness.problems.lot_sizing.instance import QUANTITIES
from harness.studies.grid.axes import Range
from harness.studies.grid.grid_file import GridFile
from harness.studies.grid.keys import SOURCES

MIN_EVALUATIONS = 20
_VARIABLE_KEYS = ("periods", *QUANTITIES, "setup_ratio", "utilization")
_EXAMPLE = "{demand: {from: 0, to: 100, per_period: true}}"


class VariedKey(NamedTuple):
    """An instance key that a search varies, over the values low + level x step.

    The level is an integer from 0 to `max_level`. `per_period` and `per_item` say whether each
    period, and each item, has a level of its own.
    """

    key: str
    low: float
    step: float
    max_level: int
    per_period: bool
    per_item: bool


class _SearchSettings(Settings):
    """The keys of a `search` section, with their types and defaults."""

    vary: dict[str, Any]
    against: dict[str, Any] | str | None = None
    evaluations: Count = 10_000
    seed: NonNegativeCount = 0


class SearchSection:
    """A validated `search` section.

    Reading it writes each varied key's largest value into the grid's instance sections, so that
    the grid has a complete instance.

    Attributes:
        varied: The keys that vary, with their ranges.
        against: The keys of the baseline setting, or None to measure against the optimum.
        evaluations: The number of instances that may be evaluated for each setting.
        notes: Messages for the user.
    """

    def __init__(self, grid: GridFile) -> None:
        section = grid.top.get("search")
        if not isinstance(section, Section) or not section.get("vary"):
            raise grid.top.make_error("search", f"a search needs `search: {{vary: {_EXAMPLE}}}`.")
        self.section = section
        self.notes = list[str]()

        try:
            settings = parse_settings(_SearchSettings, self.section)
        except InputError as error:
            raise self.section.make_error(error.key, f"search: {error}") from None
        if settings.evaluations < MIN_EVALUATIONS:
            hint = f"Give at least {MIN_EVALUATIONS}; a thorough search takes thousands."
            raise self.section.make_error("evaluations", f"the budget is too small. {hint}")
        self.evaluations = settings.evaluations
        self.seed = settings.seed
        against = settings.against
        self.against = {"name": against} if isinstance(against, str) else against

        vary = self.section["vary"]
        try:
            self.varied = [_parse_varied_key(key, entry) for key, entry in vary.items()]
        except InputError as error:
            raise vary.make_error(error.key, f"vary: {error}") from None
        if not any(varied.max_level for varied in self.varied):
            raise self.section.make_error("vary", "each range has only one value. Widen one.")
        for instance in grid.instances:
            self._set_largest_values(instance, vary)

    def _set_largest_values(self, instance: Section, vary: Section) -> None:
        """Set each varied key of the instance section to its largest value."""
        if sources := instance.keys() & {*SOURCES, "library"}:
            source = min(sources)
            hint = f"Remove {source}, and give the other data as keys."
            raise instance.make_error(source, f"a search makes its own instances. {hint}")
        for varied in self.varied:
            for key in (varied.key, EQUIVALENT_KEYS.get(varied.key, "")):
                if instance.pop(key, None) is not None:
                    self.notes.append(f"{varied.key} is varied, so the instance's {key} is unused.")
            largest = varied.low + varied.max_level * varied.step
            instance.put(varied.key, largest, vary.locations[varied.key])


def _parse_varied_key(key: str, raw_value: Any) -> VariedKey:
    """Parse one entry of `vary`."""
    if key not in _VARIABLE_KEYS:
        hint = suggest_choice(key, _VARIABLE_KEYS)
        raise InputError(f"{key} cannot vary, since only an instance's numbers can. {hint}", key)
    if not isinstance(raw_value, dict):
        raise InputError(f"{key} needs a range, as in {_EXAMPLE}.", key)

    shape = _parse_shape(key, raw_value)
    ends = {option: value for option, value in raw_value.items() if option not in shape}
    low, step, max_level = _parse_range(key, ends)
    return VariedKey(key, low, step, max_level, **shape)


def _parse_shape(key: str, raw_value: dict[str, Any]) -> dict[str, bool]:
    """Return the flags per_period and per_item. Raise InputError if `key` cannot have one."""
    shape = {option: raw_value.get(option, False) for option in ("per_period", "per_item")}
    dimensions = QUANTITIES[key].per if key in QUANTITIES else ""
    for option, is_enabled in shape.items():
        if not isinstance(is_enabled, bool):
            raise InputError(f"{key}: {option} is {is_enabled!r}. Give true or false.", key)
        if is_enabled and option.removeprefix("per_") not in dimensions:
            raise InputError(f"{key} cannot vary {option.replace('_', ' ')}. Remove {option}.", key)
    return shape


def _parse_range(key: str, ends: dict[str, Any]) -> tuple[float, float, int]:
    """Return the lowest value, the step and the number of steps of {from, to, step}."""
    if any(isinstance(end, str) for end in ends.values()):
        raise InputError(
            f"{key}: the ends of a search's range must be numbers, not expressions.", key
        )
    try:
        values = Range(ends)({})
    except InputError as error:
        raise InputError(f"{key}: {error}", key) from None

    step = ends.get("step", 1)
    minimum = 1 if key == "periods" else 0
    if not values or step < 0:
        raise InputError(f"the range of {key} is empty. Let `from` be below `to`.", key)
    if values[0] < minimum or not math.isfinite(step):
        raise InputError(f"{key} cannot be below {minimum}. Raise `from`.", key)
    if key == "periods" and (step != 1 or values[0] % 1):
        raise InputError("periods takes every whole number of its range. Remove the step.", key)
    if len(values) == 1 and ends["from"] != ends["to"]:
        raise InputError(f"{key} has one value in steps of {step}. Give a smaller `step`.", key)
    return values[0], step, len(values) - 1
