"""A reading: where each table of a file is, and the key and unit of each of its columns."""

import textwrap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationError

from harness.base import limits, yamlfile
from harness.base.errors import InputError, suggest_choice
from harness.io.content import TableOptions
from harness.io.tabular import keys
from harness.io.tabular.aliases import Header, describe_unknown
from harness.io.tabular.sheet import parse_address
from harness.io.tabular.units import NO_UNIT, Unit, parse_unit

_COMMENT_WIDTH = 98


def _require_one_of(*choices: str) -> PlainValidator:
    def validate(value: Any) -> Any:
        if value is not None and value not in choices:
            raise ValueError(f"{value!r} is not valid. {suggest_choice(value, choices)}")
        return value

    return PlainValidator(validate)


def _parse_text(value: Any) -> str | None:
    if isinstance(value, list | Mapping):
        raise ValueError("it takes one name.")
    return None if value is None else str(value)


def _parse_stated_unit(value: Any) -> Unit:
    unit = NO_UNIT if value in (None, "none") else parse_unit(str(value))
    if unit is None:
        raise ValueError(
            f"{value!r} is not a unit. Write one such as minutes, hours per day, kg, per 1000, "
            "thousands, or percent of unit_cost per year."
        )
    return unit


def _validate_address(value: Any) -> str:
    parse_address(str(value))
    return str(value)


def _split_labels(cls: Any) -> BeforeValidator:
    """Return a validator that rejects unknown keys, and moves those of AXES into `labels`."""

    def validate(value: Any) -> Any:
        value = (
            {"means": value or keys.IGNORE}
            if cls is Meaning and not isinstance(value, Mapping)
            else value
        )
        if not isinstance(value, Mapping):
            raise ValueError("it must be a mapping, as `harness inspect --reading` prints it.")
        names = [one.name for one in fields(cls)]
        known = [*(set(names) - {"labels"}), *(keys.AXES if "labels" in names else ())]
        for key in value:
            if key not in known:
                raise InputError(f"unknown key {key!r}. {suggest_choice(key, known)}", key)
        labels = {axis: value[axis] for axis in keys.AXES if axis in value and axis not in names}
        given = {key: entry for key, entry in value.items() if entry is not None}
        return given | ({"labels": labels} if labels else {})

    return BeforeValidator(validate)


type _Text = Annotated[str, PlainValidator(_parse_text)]
type _Count = Annotated[int, Field(ge=1, strict=True)]
type _Repeats = Annotated[str | None, _require_one_of("sum")]
type _Meaning = Annotated[Meaning, _split_labels(Meaning)]
type _TableReading = Annotated[TableReading, _split_labels(TableReading)]
type _Texts = Annotated[list[_Text], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


@dataclass(frozen=True)
class Meaning:
    """What a column, a row or a parameter holds.

    Attributes:
        means: Its key.
        labels: The item, period, machine and so on that all its numbers belong to, by axis.
        unit: The unit of its numbers. With None, the header states it.
        of: For a column of units, the header of the column that they apply to.
        repeats: "sum" adds up its numbers that have the same labels.
    """

    means: Annotated[
        str, _require_one_of(*keys.LABEL_KEYS, *keys.VALUE_KEYS, keys.VALUE, keys.IGNORE, keys.ASK)
    ]
    labels: Mapping[str, _Text] = field(default_factory=dict)
    unit: Annotated[Unit | None, PlainValidator(_parse_stated_unit)] = None
    of: _Text | None = None
    repeats: _Repeats = None

    @property
    def has_values(self) -> bool:
        """Whether its cells are values that go into the instance."""
        return self.means in keys.VALUE_KEYS or self.means == keys.VALUE


IGNORED = Meaning(keys.IGNORE)
UNKNOWN = Meaning(keys.ASK)
_KINDS = ("demand", "data", "routing", "bill", "changeovers", keys.IGNORE, keys.ASK)


@dataclass
class TableReading:
    """Where a table is, and what it holds. docs/files.md explains each field."""

    kind: Annotated[str, _require_one_of(*_KINDS)] = "data"
    file: _Text | None = None
    sheet: _Text | None = None
    at: Annotated[str | None, PlainValidator(_validate_address)] = None
    title: _Text | None = None
    ends_before: _Text | None = None
    width: _Count | None = None
    last_line: _Count | None = None
    each: Annotated[str | None, _require_one_of("corner", "line")] = None
    header: bool = True
    labels: dict[str, _Text] = field(default_factory=dict)
    only: dict[_Text, _Texts] = field(default_factory=dict)
    columns: dict[_Text, _Meaning] = field(default_factory=dict)
    across: Annotated[str | None, _require_one_of(*keys.AXES)] = None
    down: Annotated[str | None, _require_one_of("item")] = None
    numbers: _Meaning | None = None
    rows: dict[_Text, _Meaning] = field(default_factory=dict)

    def get_meanings(self) -> list[Meaning]:
        """Return the meanings of its columns, its rows and its numbers."""
        return [*self.columns.values(), *self.rows.values(), *filter(None, [self.numbers])]

    def has(self, *names: str) -> bool:
        """Return whether the table has one of these keys, as values or as labels."""
        found = {self.across, self.down, *self.labels, "item" if self.each else None}
        for meaning in self.get_meanings():
            found |= {meaning.means, *meaning.labels}
        return not found.isdisjoint(names)


@dataclass
class Reading:
    """How a file is read. docs/files.md explains each field.

    `tables` is None until the layouts have been recognised.
    """

    decimal: Annotated[str | None, _require_one_of(".", ",")] = None
    date_order: Annotated[str | None, _require_one_of("dmy", "mdy", "ymd")] = None
    bucket: Annotated[str | None, _require_one_of("day", "week", "month")] = None
    repeats: _Repeats = None
    missing: Annotated[float, Field(ge=0, le=limits.MAX_MAGNITUDE, strict=True)] | None = None
    period: Annotated[str | None, _require_one_of("day", "week", "month", "quarter", "year")] = None
    working_days: Annotated[float, Field(gt=0, le=7, strict=True)] | None = None
    time_unit: Annotated[str | None, _require_one_of("seconds", "minutes", "hours")] = None
    blank_labels: Annotated[str | None, _require_one_of("above")] = None
    unrouted: Annotated[str | None, _require_one_of("bought")] = None
    strict: bool | None = None
    tables: list[_TableReading] | None = None
    parameters: dict[_Text, _Meaning] = field(default_factory=dict)


def to_meaning(header: Header) -> Meaning:
    """Return the meaning of a header's key and unit."""
    return Meaning(header.key, unit=None if header.unit == NO_UNIT else header.unit)


@cache
def _get_adapter() -> TypeAdapter[Reading]:
    return TypeAdapter(Annotated[Reading, _split_labels(Reading)])


def parse_reading(options: TableOptions) -> Reading:
    """Return the key `reading`, with the settings that other instance keys give on top.

    Raises:
        InputError: For an unknown key or an invalid value. It names the line of a reading's file.
    """
    source: Any = options.reading or {}
    if isinstance(source, str | Path):
        source = yamlfile.parse(yamlfile.read_text(Path(source)), str(source)) or {}
    settings = {
        one.name: value
        for one in fields(Reading)
        if (value := getattr(options, one.name, None)) is not None
    }
    try:
        given = {**source, **settings} if isinstance(source, Mapping) else source
        reading = _get_adapter().validate_python(given) if given else Reading()
    except ValidationError as errors:
        raise _convert_error(errors.errors()[0], source, settings) from None
    if reading.strict is None:
        reading.strict = reading.tables is None
    return reading


def _convert_error(error: Any, source: Any, instance_keys: Collection[str]) -> InputError:
    """Return pydantic's `error` as an InputError at the line of `source` that caused it."""
    cause = error.get("ctx", {}).get("error")
    path = [*error["loc"], *filter(None, [getattr(cause, "key", None)])]
    message = str(cause) if cause else f"{error['msg']}."
    if path and path[0] in instance_keys:
        return InputError(f"{path[0]}: {message}", path[0])

    location, name = "reading", ""
    for part in path:
        if part in (source if isinstance(source, Mapping) else ()):
            location = getattr(source, "locations", {}).get(part, location)
            name = f"{part}: "
        elif not isinstance(source, list):
            break
        source = source[part]
    prefix = "" if isinstance(cause, InputError) else name
    return InputError(f"{location}: {prefix}{message}", "reading")


def format_reading(reading: Reading, comment: str = "") -> str:
    """Return a reading as YAML, with `comment` above it."""
    lines = [
        f"# {line}"
        for paragraph in comment.splitlines()
        for line in textwrap.wrap(paragraph, _COMMENT_WIDTH)
    ]
    return "\n".join([*lines, *_format_fields(reading), ""])


def format_inline(value: Any) -> str:
    """Return a value as YAML on one line."""
    if isinstance(value, Mapping):
        return yamlfile.to_yaml(value, flow=True).strip()
    return yamlfile.to_yaml([value], flow=True).strip()[1:-1]  # quoted as it must be in brackets


def _format_fields(source: Reading | TableReading) -> Iterator[str]:
    """Yield the lines of the fields that differ from their defaults."""
    for one in fields(source):
        value = getattr(source, one.name)
        if one.name == "tables":
            yield "tables:" if value else "tables: []"
            for table in value:
                first, *others = _format_fields(table)
                yield from (f"  - {first}", *(f"    {line}" for line in others))
        elif one.name == "labels":
            yield from (f"{axis}: {format_inline(label)}" for axis, label in value.items())
        elif value == {} or (value == one.default and one.name != "kind"):
            continue
        elif one.name in ("columns", "rows", "parameters"):
            yield f"{one.name}:"
            for name, meaning in value.items():
                yield f"  {format_inline(name)}: {_format_meaning(name, meaning)}"
        else:
            text = _format_meaning("", value) if one.name == "numbers" else format_inline(value)
            yield f"{one.name}: {text}"


def _format_meaning(name: str, meaning: Meaning) -> str:
    if meaning.means == keys.ASK:
        return f"ask  # {describe_unknown(name) if name else 'unknown'}"
    parts = {"means": meaning.means, **meaning.labels}
    optional = {"unit": meaning.unit, "of": meaning.of, "repeats": meaning.repeats}
    parts |= {key: str(value) for key, value in optional.items() if value is not None}
    return format_inline(parts) if len(parts) > 1 else meaning.means
