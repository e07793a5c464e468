"""Reading of a grid file into its top-level sections."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.base import shipped, yamlfile
from harness.base.errors import InputError, suggest_choice
from harness.base.yamlfile import Section, to_yaml
from harness.mip.credentials import validate_no_credentials
from harness.problems.kinds import INSTANCE_TYPES
from harness.user_code.references import References

GridLike = str | Path | Mapping[str, Any]
SECTIONS = (
    "name",
    "vars",
    "instance",
    "method",
    "where",
    "exact",
    "plots",
    "tables",
    "style",
    "short_names",
    "search",
)
# In a mapping from Python, these keys may hold an instance, a function or a plan.
_OBJECT_KEYS = ("instance", "builder", "method", "name", "start", "order", "search", "against")
# An object in place of a whole section is short for {key: object}, with this key.
_IMPLIED_KEY = {"instance": "builder", "method": "name", "against": "name"}


@dataclass
class GridFile:
    """A grid's sections, before their keys are validated.

    Attributes:
        text: The YAML as it was written, without the overrides.
        references: The users' functions and the Python objects that the grid names.
        top: The whole file, as a mapping.
        name: The name under which its rows are stored.
        vars: The `vars` section.
        instances: The `instance` sections. There is at least one, which may be empty.
        methods: The `method` sections, likewise.
        overrides: The "KEY=VALUE" assignments that have been applied to the sections.
    """

    text: str
    references: References
    top: Section
    name: str
    vars: Section
    instances: list[Section]
    methods: list[Section]
    overrides: list[str] = field(default_factory=list)

    @property
    def directory(self) -> Path:
        """The directory against which the grid's relative paths are resolved."""
        return self.references.directory


def read_grid_file(source: GridLike) -> GridFile:
    """Read a grid from a path, the name of a shipped grid, or a mapping like a file's."""
    if isinstance(source, Mapping):
        references = References()
        stem = "grid"
        text = to_yaml(register_objects(source, references))
        validate_no_credentials(text.replace("\n", " "), "the grid")
        top = yamlfile.parse(text, "", lines=False)
    else:
        path = resolve_grid_path(source)
        text = yamlfile.read_text(path)
        validate_no_credentials(text, str(path))
        references = References(path.parent)
        stem = path.stem
        top = yamlfile.parse(text, str(path))

    if not isinstance(top, Section):
        raise InputError(
            f"{source} is not a grid: it needs the keys `instance` and `method`. "
            "`harness init` writes examples, and `harness solve` takes an instance file."
        )
    if unknown := top.keys() - SECTIONS:
        key = min(unknown)
        raise top.make_error(key, f"unknown key {key!r}. {suggest_choice(key, SECTIONS)}")
    name = top.get("name", stem)
    if not isinstance(name, str) or not name.strip():
        raise top.make_error("name", "name must be a non-empty string.")

    (variables,) = _get_sections(top, "vars", allow_list=False)
    instances = _get_sections(top, "instance")
    methods = _get_sections(top, "method")
    return GridFile(text, references, top, name, variables, instances, methods)


def resolve_grid_path(source: str | Path) -> Path:
    """Return the file for a path or a grid's name, or raise InputError if there is none."""
    path = Path(source)
    shipped_paths = shipped.list_grids() | shipped.list_searches()
    if path.exists() and not path.is_dir():
        return path

    # A user's own grids/NAME.yaml, as `harness init` makes, comes before the shipped one.
    for directory in ("grids", "grids/searches"):
        local_path = Path(directory, f"{source}.yaml")
        if local_path.is_file():
            return local_path
    if str(source) in shipped_paths:
        return shipped_paths[str(source)]
    hint = suggest_choice(path.stem, shipped_paths)
    raise InputError(f"{source} is neither a file nor a shipped grid. {hint}")


def register_objects(raw_value: Mapping[str, Any], references: References) -> dict[str, Any]:
    """Replace the instances and functions in a mapping by strings, so that YAML can hold it.

    The objects are registered in `references` under those strings.
    """
    return {
        key: _replace_objects(key, value, references) if key in _OBJECT_KEYS else value
        for key, value in raw_value.items()
    }


def _replace_objects(key: str, value: Any, references: References) -> Any:
    """Replace each Python object in the value of `key` by a reference string."""
    if isinstance(value, list | tuple):
        return [_replace_objects(key, entry, references) for entry in value]
    if isinstance(value, Mapping):
        if key == "instance" and any(isinstance(entry, INSTANCE_TYPES) for entry in value.values()):
            return _build_labelled_sections(value, references)
        return register_objects(value, references)
    is_plan = key == "start" and (hasattr(value, "cost") or getattr(value, "ndim", 0) == 2)
    if not (callable(value) or isinstance(value, INSTANCE_TYPES) or is_plan):
        return value

    reference = references.register_object(value)
    if key in _IMPLIED_KEY:
        return {_IMPLIED_KEY[key]: reference}
    return reference


def _build_labelled_sections(
    instances: Mapping[str, Any], references: References
) -> list[dict[str, Any]]:
    """Turn {label: instance, ...} into an instance section for each."""
    if not all(isinstance(instance, INSTANCE_TYPES) for instance in instances.values()):
        raise InputError("an Instance takes no other keys. Give {label: instance, ...} alone.")
    return [
        {"builder": references.register_object(instance), "label": label}
        for label, instance in instances.items()
    ]


def _get_sections(top: Section, key: str, allow_list: bool = True) -> list[Section]:
    """Return the sections under `key`, or one empty section. `allow_list` permits several."""
    raw_value = top.get(key)
    if raw_value is None:
        return [Section(top.locations.get(key, top.location))]
    sections = raw_value if isinstance(raw_value, list) and allow_list else [raw_value]
    if not sections or not all(isinstance(section, Section) for section in sections):
        kind = "a mapping of keys to values"
        if allow_list:
            kind += ", or a list of such mappings"
        raise top.make_error(key, f"{key} must be {kind}.")
    return sections
