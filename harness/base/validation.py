"""Validated settings: pydantic base classes, and conversion of their errors to InputError."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from harness.base.errors import InputError, suggest_choice


def _reject_bool(value: Any) -> Any:
    """Reject Booleans, which pydantic would coerce to 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


_NOT_BOOL = BeforeValidator(_reject_bool)
Count = Annotated[int, Field(ge=1, le=10**9), _NOT_BOOL]
NonNegativeCount = Annotated[int, Field(ge=0, le=10**9), _NOT_BOOL]
Positive = Annotated[float, Field(gt=0, le=1e15), _NOT_BOOL]
NonNegative = Annotated[float, Field(ge=0, le=1e15), _NOT_BOOL]


class Settings(BaseModel):
    """The base class of settings: immutable, and with no unknown keys allowed."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def validate_known_keys(keys: Iterable[str], known: Collection[str]) -> None:
    """Raise an InputError, with a suggestion, for the first of `keys` that is not `known`."""
    for key in keys:
        if key not in known:
            raise InputError(f"unknown key {key!r}. {suggest_choice(key, known)}", key)


def validate_choice(key: str, name: str, choices: Collection[str]) -> str:
    """Return `name`, or raise an InputError with a suggestion if it is not one of `choices`."""
    if name not in choices:
        raise InputError(f"unknown {key} {name!r}. {suggest_choice(name, choices)}", key)
    return name


def parse_settings[S: Settings](settings_class: type[S], values: Mapping[str, Any]) -> S:
    """Validate a user's `values`, and return them as an instance of `settings_class`.

    Raises:
        InputError: For the first key that is unknown, missing or has a bad value.
    """
    validate_known_keys(values, settings_class.model_fields)
    try:
        return settings_class.model_validate(dict(values))
    except ValidationError as errors:
        first_error = errors.errors()[0]
    raise _to_input_error(first_error) from None


def _to_input_error(error: Mapping[str, Any]) -> InputError:
    """Convert one entry of a pydantic ValidationError to an InputError."""
    cause = error.get("ctx", {}).get("error")  # what one of our own validators raised
    location = error["loc"]
    key = str(location[0]) if location else None
    if isinstance(cause, InputError):
        return InputError(str(cause), cause.key or key)
    if error["type"] == "missing":
        # A location also holds indices and the names of classes, which users do not write.
        keys = [part for part in location[:2] if isinstance(part, str) and part.islower()]
        return InputError(f"{'.'.join(keys)} is missing. Give it a value.", key)
    reason = str(cause) if cause else error["msg"].replace("Input", "it", 1)
    return InputError(f"{key} is {error['input']!r}, but {reason}.", key)


class KeySchema(NamedTuple):
    """The keys that a section of a grid accepts, and the type of each key's value.

    Attributes:
        defaults: Every key, with its default or None. The key "**" stands for any key.
        numeric: The keys that take numbers, each with the string literals that it also accepts.
        textual: The keys that take text, and no numbers.
        lists: The keys under which a list is one value, and not an axis of the grid.
    """

    defaults: Mapping[str, Any]
    numeric: Mapping[str, tuple[str, ...]] = {}
    textual: frozenset[str] = frozenset()
    lists: frozenset[str] = frozenset()

    @staticmethod
    @cache
    def from_settings(settings_class: type[Settings]) -> KeySchema:
        """Build the schema of a settings class from the types and defaults of its fields."""
        defaults = {}
        numeric = {}
        textual = set()
        for key, field in settings_class.model_fields.items():
            defaults[key] = None if field.is_required() else field.default
            choices = set(_iter_choices(field.annotation))
            literals = tuple(choice for choice in choices if isinstance(choice, str))
            if choices & {int, float}:
                numeric[key] = literals
            elif literals or str in choices:
                textual.add(key)
        return KeySchema(defaults, numeric, frozenset(textual))

    def merge(self, other: KeySchema) -> KeySchema:
        """Return the union of both schemas. For a key in both, `other` takes precedence."""
        return KeySchema(
            {**self.defaults, **other.defaults},
            {**self.numeric, **other.numeric},
            self.textual | other.textual,
            self.lists | other.lists,
        )

    def accepts(self, key: str) -> bool:
        """Return whether `key` is in the schema. For outer.inner, the outer key decides."""
        return key.partition(".")[0] in self.defaults or "**" in self.defaults


def _iter_choices(annotation: Any) -> Iterator[Any]:
    """Yield the types and the literal values that an annotation allows."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        # `Annotated[T, str]` marks a value that a grid writes as text.
        yield from _iter_choices(str if str in arguments else arguments[0])
    elif origin in (Literal, Union, UnionType):
        for argument in arguments:
            yield from _iter_choices(argument)
    else:
        yield annotation
