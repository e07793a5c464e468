"""Overrides: values from `--set KEY=VALUE`, or from Python, that replace a grid's own."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harness.base import yamlfile
from harness.base.errors import InputError, suggest_choice
from harness.base.yamlfile import Section, to_yaml
from harness.methods.factory import MethodFactory
from harness.mip.credentials import validate_no_credentials
from harness.problems.lot_sizing.from_keys import EQUIVALENT_KEYS
from harness.problems.user_model.stages import to_grid_value
from harness.studies.grid.file_instances import FILE_KEYS
from harness.studies.grid.grid_file import GridFile, register_objects
from harness.studies.grid.instance_factory import LIST_KEYS, InstanceFactory
from harness.studies.grid.keys import (
    SOURCES,
    BlockKeys,
    get_instance_keys,
    get_method_keys,
    is_column,
)
from harness.user_code.references import is_code_reference

Overrides = Mapping[str, Any] | Sequence[str]

_MAX_QUOTED_CHARACTERS = 200  # of an assignment, in an error message


def apply_grid_overrides(
    grid: GridFile,
    overrides: Overrides,
    instance_factory: InstanceFactory,
    method_factory: MethodFactory,
) -> None:
    """Write the overrides into the grid's sections, and record them in `grid.overrides`.

    A key goes into every section that takes it, unless a prefix such as `method.` narrows that.
    The factories tell which keys a section takes.
    """
    if isinstance(overrides, Mapping):
        serializable = register_objects(overrides, grid.references)
        overrides = [
            f"{key}={to_yaml(value, flow=True).strip()}" for key, value in serializable.items()
        ]
    grid.overrides = list(overrides)
    validate_no_credentials(" ".join(grid.overrides), "--set")
    for assignment in sorted(grid.overrides, key=_get_precedence):
        prefix, key, text = _split_assignment(assignment)
        is_short = len(assignment) <= _MAX_QUOTED_CHARACTERS
        location = (
            f"--set {assignment}" if is_short else f"--set {assignment.partition('=')[0]}=..."
        )
        value = _parse_value(key, text, location)
        if key in ("start", "start.file") and isinstance(value, str) and Path(value).is_file():
            value = str(Path(value).absolute())  # it starts at the working directory, not the grid
        if not prefix and key.startswith("search.") and "search" in grid.top:
            _put_nested(grid.top, key.split("."), value, location)
        elif prefix == "exact":
            _put_nested(grid.top, ["exact", key], value, location)
        elif not prefix and key in ("exact", "where", "plots"):
            grid.top.put(key, value, location)
        else:
            for section in _find_target_sections(
                grid, prefix, key, location, instance_factory, method_factory
            ):
                _put_in_block(section, key, value, location)
                if key == "name":
                    _drop_unsupported_keys(section, method_factory)


def _get_precedence(assignment: str) -> tuple[bool, bool]:
    """Return a sort key that puts first the keys that determine which other keys exist."""
    _, key, _ = _split_assignment(assignment)
    return key != "command", key not in ("name", *SOURCES)


def _parse_value(key: str, text: str, location: str) -> Any:
    """Parse a value as YAML, except for an unquoted stage pattern, condition or decimal mark."""
    starts_like_yaml = text[:1] in "[{'\"0123456789"
    if key in ("stages", "where", "decimal") and not starts_like_yaml:
        return text
    return yamlfile.parse(text, location, lines=False, key=key)


def _put_in_block(section: Section, key: str, value: Any, location: str) -> None:
    """Set a key, and remove its equivalent: setup_ratio replaces setup_cost, for example."""
    section.pop(EQUIVALENT_KEYS.get(key, ""), None)
    outer, _, inner = key.partition(".")
    if outer in ("columns", "reading") and inner:
        entries = section.get(outer) or {}
        if not isinstance(entries, Mapping):
            raise InputError(f"{location}: {outer} is not a mapping here. Set {outer} itself.")
        section.put(outer, {**entries, inner: value}, location)
    else:
        section.put(key, value, location)


def _put_nested(section: Section, path: list[str], value: Any, location: str) -> None:
    """Set the key at the end of `path`, creating any missing intermediate sections."""
    for key in path[:-1]:
        if not isinstance(section.get(key), Section):
            section.put(key, Section(location), location)
        section = section[key]
    section.put(path[-1], value, location)


def _split_assignment(assignment: str) -> tuple[str, str, str]:
    """Split "PREFIX.KEY=VALUE" into its three parts. The prefix is "" if it names no section."""
    name, equals, text = assignment.partition("=")
    name = name.strip()
    text = text.strip()
    if not equals or not name:
        raise InputError(f"--set {assignment}: write it as KEY=VALUE, as in window_length=3.")

    prefix, _, key = name.partition(".")
    if key and prefix in ("exact", "vars", "instance", "method"):
        return prefix, key, text
    if name == "method":
        return "", "name", text
    return "", name, text


def _find_target_sections(
    grid: GridFile,
    prefix: str,
    key: str,
    location: str,
    instance_factory: InstanceFactory,
    method_factory: MethodFactory,
) -> list[Section]:
    """Return the sections that an override of `key` goes into, or raise InputError if none."""
    if prefix == "vars" or (not prefix and key in grid.vars):
        return [grid.vars]
    if key in SOURCES and prefix != "method":
        return grid.instances
    if key == "name" or (key == "command" and not any(map(_names_a_function, grid.methods))):
        return grid.methods

    sections = []
    if prefix != "method":
        sections += [
            (block, get_instance_keys(block, instance_factory)) for block in grid.instances
        ]
    if prefix != "instance":
        sections += [(block, get_method_keys(block, method_factory)) for block in grid.methods]
    if _is_ambiguous(key, [keys for _, keys in sections]):
        raise InputError(
            f"{location}: {key} is a built-in key, and your function takes it too. Write "
            f"instance.{key} or method.{key}, set it in the grid, or rename the parameter."
        )
    blocks = [(block, keys.all) for block, keys in sections]

    # A function that takes any keyword gets the key only if no block has it by name.
    outer, _, _ = key.partition(".")
    targets = [block for block, keys in blocks if outer in keys.defaults or key in block]
    if not targets:
        targets = [block for block, keys in blocks if keys.accepts(key)]
    if not targets:
        known = {*grid.vars, "exact", "where"}
        for _, keys in blocks:
            known.update(keys.defaults)
        raise InputError(
            f"{location}: this grid has no parameter {key!r}. {suggest_choice(key, known)}"
        )
    return targets


def _names_a_function(method: Section) -> bool:
    return is_code_reference(method.get("name"))


def _is_ambiguous(key: str, all_keys: list[BlockKeys]) -> bool:
    """Return whether an override of `key` could mean both a built-in key and a user's parameter."""
    if is_column(key) or not any(key in keys.built_in.defaults for keys in all_keys):
        return False
    if key in FILE_KEYS:  # not meant for **kwargs; a builder's `stages` is the built-in key
        return key != "stages" and any(key in keys.user_defined.defaults for keys in all_keys)
    return any(keys.user_defined.accepts(key) for keys in all_keys)


def _drop_unsupported_keys(section: Section, method_factory: MethodFactory) -> None:
    keys = get_method_keys(section, method_factory).all
    for key in list(section):
        if not keys.accepts(key):
            del section[key]


def to_overrides(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the keyword arguments of a single run to grid overrides.

    A grid would take a list of numbers for an axis, so such a list becomes {series: [...]}.
    """
    overrides: dict[str, Any] = {}
    for key, value in settings.items():
        is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        if key == "stages":
            overrides[key] = to_grid_value(value)
        elif key == "order" and is_list and all(isinstance(entry, str) for entry in value):
            overrides[key] = ", ".join(value)
        elif key in ("command", "dependencies"):
            overrides[key] = value
        elif key == "override" and isinstance(value, Mapping):
            overrides[key] = to_overrides(value)
        elif is_list and key not in LIST_KEYS and not (key == "start" and hasattr(value, "ndim")):
            overrides[key] = {"series": value}
        else:
            overrides[key] = value
    return overrides
