"""The keys that a grid's sections accept, which depend on the methods and the instance source.

A var, or a parameter of a user's function, may have the name of a built-in key. One rule covers all
keys. A key that is a column of the results has one meaning and one type, whoever takes it. Any
other name is the user's, and it is an error wherever the grid could also mean the built-in key.
"""

from collections.abc import Callable
from functools import cache, partial, reduce
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import InputError, suggest_choice
from harness.base.validation import KeySchema
from harness.base.yamlfile import Section
from harness.experiment.columns import COLUMN_OF_KEY, RESERVED_NAMES
from harness.methods.external.command import CommandMethod
from harness.methods.external.program import parse_command
from harness.methods.factory import DEFAULT_METHOD, METHODS, MethodFactory, is_command
from harness.problems.lot_sizing.generation.generators import GENERATORS
from harness.studies.grid.file_instances import FILE_KEYS
from harness.studies.grid.instance_factory import FILE_SECTION_KEYS, InstanceFactory
from harness.studies.grid.library import LIBRARY_KEYS
from harness.user_code.references import is_code_reference

SOURCES = ("file", "generator", "builder")


class BlockKeys(NamedTuple):
    """The keys that a section accepts, split into built-in and user-defined ones."""

    built_in: KeySchema
    user_defined: KeySchema  # the parameters of users' functions

    @property
    def all(self) -> KeySchema:
        """The built-in keys and the users' keys together."""
        return self.built_in.merge(self.user_defined)


def is_column(key: str) -> bool:
    """Return whether a key's value is stored in a column of its own."""
    return key in RESERVED_NAMES or key in COLUMN_OF_KEY


def get_instance_keys(section: Section, factory: InstanceFactory) -> BlockKeys:
    """Return the keys that an instance section takes, given the source of its instances."""
    sources = [key for key in SOURCES if section.get(key) is not None]
    if "builder" in sources and "generator" not in sources:
        users = _merge_schemas(
            section, "builder", partial(factory.get_keys, "builder")
        ).user_defined
        built_in = ("file", "unstaged") if "file" in sources else ("unstaged",)
        return BlockKeys(KeySchema(dict.fromkeys(built_in)), users)
    if len(sources) > 1:
        raise section.make_error(
            sources[1], f"{' and '.join(sources)} exclude each other. Keep one."
        )
    if "library" in section:
        if sources:
            message = f"library and {sources[0]} exclude each other. Keep one."
            raise section.make_error(sources[0], message)
        return BlockKeys(factory.get_keys("library", None), KeySchema({}))
    if not sources:
        return BlockKeys(factory.get_keys(None, None), KeySchema({}))
    if sources == ["file"]:
        return BlockKeys(factory.get_keys("file", None), KeySchema({}))
    return _merge_schemas(section, "generator", partial(factory.get_keys, "generator"))


def get_method_keys(section: Section, factory: MethodFactory) -> BlockKeys:
    """Return the keys that a method section takes. A missing `name` is set to the default."""
    keys = _get_command_keys(section) if is_command(section) else None
    if "name" not in section:
        section.put("name", DEFAULT_METHOD, section.location)
    built_in, user_defined = keys or _merge_schemas(section, "name", factory.get_keys)
    if "random_seed" in built_in.merge(user_defined).defaults:
        built_in = built_in.merge(KeySchema({"replications": None}))
    return BlockKeys(built_in, user_defined)


def _get_command_keys(section: Section) -> BlockKeys:
    """Return the keys of a section with a `command`. A missing `name` is set to the program's."""
    try:
        arguments = parse_command(section["command"])
    except InputError as error:
        raise section.make_error("command", error) from None
    if "name" not in section:
        section.put("name", Path(arguments[0]).name, section.location)
    return BlockKeys(*CommandMethod.get_keys(arguments))


def _merge_schemas(section: Section, key: str, get_schema: Callable[[str], KeySchema]) -> BlockKeys:
    """Merge the schemas of all the methods, generators or builders that `section[key]` names."""
    choices = section[key] if isinstance(section[key], list) else [section[key]]

    def merge_choices(is_user_code: bool) -> KeySchema:
        chosen = (
            get_schema(choice) for choice in choices if is_code_reference(choice) == is_user_code
        )
        return reduce(KeySchema.merge, chosen, KeySchema({}))

    try:
        if not choices or not all(isinstance(choice, str) for choice in choices):
            raise InputError(f"{key} must be a name, or a list of names.")
        return BlockKeys(merge_choices(is_user_code=False), merge_choices(is_user_code=True))
    except InputError as error:
        raise section.make_error(key, error) from None


@cache
def get_built_in_keys() -> KeySchema:
    """Return the keys of all built-in methods, generators and instance data together."""
    generators = map(KeySchema.from_settings, GENERATORS.values())
    names = KeySchema({}, textual=frozenset({*SOURCES, "label", "start"}))
    return reduce(KeySchema.merge, [get_all_method_keys(), *generators, FILE_SECTION_KEYS, names])


def get_all_method_keys() -> KeySchema:
    """Return the keys that at least one built-in method takes."""
    return reduce(KeySchema.merge, map(KeySchema.from_settings, METHODS.values()))


def validate_section_keys(section: Section, keys: BlockKeys, other: KeySchema, kind: str) -> None:
    """Raise InputError for the first key that a section does not take, or that is ambiguous.

    Args:
        section: The section as it is written.
        keys: The keys that it takes.
        other: The keys that the other kind of section takes.
        kind: "instance" or "method".
    """
    other_kind = "method" if kind == "instance" else "instance"
    for key in section:
        is_shared = key in keys.built_in.defaults and keys.user_defined.accepts(key)
        if kind == "method" and is_shared and not is_column(key):
            raise section.make_error(
                key,
                f"{key} is a built-in key, and also a parameter of your function. "
                "Give the function a block of its own, or rename the parameter.",
            )
        if keys.all.accepts(key):
            continue
        if key in other.defaults:
            hint = f"Move it under `{other_kind}`."
        elif kind == "method" and key == "replications":
            hint = f"{section['name']} takes no random_seed, so its runs would be equal."
        elif kind == "method" and get_all_method_keys().accepts(key):
            hint = f"{section['name']} does not take it. Remove it."
        elif kind == "instance" and key in FILE_KEYS:
            hint = "It goes with `file`."
        elif kind == "instance" and key in LIBRARY_KEYS.defaults:
            hint = "It goes with `library`."
        elif kind == "instance" and _is_generator_key(key):
            hint = f"It goes with a `generator` that takes it: {', '.join(GENERATORS)}."
        else:
            hint = suggest_choice("window_length" if key == "window" else key, keys.all.defaults)
        raise section.make_error(key, f"unknown {kind} key {key!r}. {hint}")


def _is_generator_key(key: str) -> bool:
    return any(key in generator.model_fields for generator in GENERATORS.values())
