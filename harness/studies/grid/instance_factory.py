"""Instances from the values of a grid's `instance` keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harness.base.errors import InputError, suggest_choice
from harness.base.identity import hash_bytes
from harness.base.text import get_stem, read_bytes
from harness.base.validation import KeySchema, parse_settings
from harness.io.content import FileContent, find_partial_keys
from harness.io.models.libraries.conversion import convert_to_problem
from harness.problems.kinds import INSTANCE_TYPES, create_problem
from harness.problems.lot_sizing.data.fields import infer_shape
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS
from harness.problems.lot_sizing.from_keys import (
    DATA_KEYS,
    EQUIVALENT_KEYS,
    NUMERIC_KEYS,
    apply_overrides,
    build_instance,
    collect_resource_keys,
    parse_quantities,
)
from harness.problems.lot_sizing.generation.generators import GENERATORS
from harness.problems.problem import Names, Problem
from harness.problems.user_model.stages import Staging
from harness.studies.grid.file_instances import FILE_KEYS, FileInstances
from harness.studies.grid.library import LIBRARY_KEYS, Library
from harness.user_code.code import translate_user_errors
from harness.user_code.references import References


class BuiltInstance(NamedTuple):
    """An instance, with its provenance."""

    problem: Problem
    name: str | None = None  # from its file; a label in the grid takes precedence
    seed: int | None = None
    options: Mapping[str, Any] = {}  # of its generator, builder or reader
    code_id: str | None = None  # of its builder's code, and of the file that the builder read
    label: str | None = None  # from the library; like a grid's label, it is part of run ids


_DATA_SCHEMA = KeySchema(
    {"label": None, **DATA_KEYS},
    numeric=dict.fromkeys((*NUMERIC_KEYS, "machines", *CHANGEOVER_KEYS), ()),
    lists=frozenset(Names._fields),
)
_FILE_SCHEMA = KeySchema(
    dict.fromkeys(FILE_KEYS),
    numeric={"missing": ()},
    textual=frozenset(FILE_KEYS),
    lists=frozenset({"extra_files"}),
)
FILE_SECTION_KEYS = _DATA_SCHEMA.merge(_FILE_SCHEMA)
LIST_KEYS = FILE_SECTION_KEYS.lists  # for these keys a list is one value, not an axis


class InstanceFactory:
    """Builds instances from inline data, a file, the library, a generator or a user's builder.

    `notes` collects messages for the user, and `library` the library files that are selected.
    """

    def __init__(self, references: References) -> None:
        self.notes = references.notes
        self._references = references
        self.library = Library()
        self._files = FileInstances(self.notes, self.library)

    def get_keys(self, source: str | None, choice: Any) -> KeySchema:
        """Return the keys that an instance section takes.

        Args:
            source: "file", "library", "generator" or "builder", or None for plain data.
            choice: The name of the generator or the builder. The other sources ignore it.
        """
        if source == "builder":
            defaults = dict.fromkeys(("label", "builder", "stages"))
            if not self._get_prebuilt_problem(choice):
                defaults |= self._references.get_code(choice).get_defaults()
            return KeySchema(defaults)
        if source == "generator":
            if choice not in GENERATORS:
                raise InputError(
                    f"unknown generator {choice!r}. {suggest_choice(choice, GENERATORS)}"
                )
            generator_keys = KeySchema.from_settings(GENERATORS[choice])
            return _DATA_SCHEMA.merge(generator_keys).merge(
                KeySchema({"generator": None, "override": None})
            )
        if source == "library":
            return _DATA_SCHEMA.merge(LIBRARY_KEYS)
        return FILE_SECTION_KEYS if source else _DATA_SCHEMA

    def _get_prebuilt_problem(self, builder: str) -> Problem | None:
        """Return the problem if `builder` refers to an instance object from Python, else None."""
        product = self._references.objects.get(builder)
        return create_problem(product) if isinstance(product, INSTANCE_TYPES) else None

    def build(self, values: Mapping[str, Any]) -> BuiltInstance:
        """Build the instance from one value per instance key. None counts as not given."""
        given = {key: value for key, value in values.items() if value is not None}
        given.pop("label", None)
        if "builder" in given:
            return self._build_from_builder(given)
        if "override" in given:
            raise InputError("write override as a mapping, such as {utilization: 0.8}.", "override")

        override = {}
        for key in list(given):
            if key.startswith("override."):
                override[key.removeprefix("override.")] = given.pop(key)
        if "generator" in given:
            return self._build_from_generator(given, override)
        if "file" not in given:
            return BuiltInstance(create_problem(build_instance(given)))
        instance, options = self._files.build_instance(given, override)
        if "library" in given:
            entry = self.library.entries[given["file"]]
            options = {"family": entry.family, "class": entry.class_name}
            return BuiltInstance(instance, entry.label, options=options, label=entry.label)
        label = getattr(self._files.read_content(given), "label", None)
        return BuiltInstance(instance, label or get_stem(Path(given["file"])), options=options)

    def compute_attributes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Build the instance, and return the attributes that expressions may use."""
        built = self.build(values)
        attributes = {**built.problem.summarize(), "label": values.get("label") or built.name}
        return attributes | ({"family": built.options["family"]} if built.label else {})

    def compute_early_attributes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the attributes that the file and the series determine before the instance is
        built.

        Expressions under instance keys use these. A quantity that is not constant is None.
        """
        series = {key: value for key, value in values.items() if isinstance(value, list)}
        quantities = parse_quantities(series)
        content = None if values.get("file") is None else self._files.read_content(values)
        in_file = content.fields if isinstance(content, FileContent) else {}
        partial = find_partial_keys(in_file)
        quantities |= parse_quantities({k: v for k, v in in_file.items() if k not in partial})
        if not quantities:
            return {}

        items, periods = infer_shape(quantities, None, None)
        constants = {
            key: None if np.ptp(array) else float(np.max(array))
            for key, array in quantities.items()
        }
        return {
            **constants,
            **dict.fromkeys([*collect_resource_keys(in_file), *partial]),
            "items": items,
            "periods": periods,
        }

    def _build_from_generator(
        self, given: dict[str, Any], override: Mapping[str, Any]
    ) -> BuiltInstance:
        """Generate an instance. Data keys that the generator does not take replace its output."""
        name = given.pop("generator")
        generator_class = GENERATORS[name]
        parameters = {}
        data = {}
        for key, value in given.items():
            if key in generator_class.model_fields:
                parameters[key] = value
            elif key in DATA_KEYS:
                data[key] = value

        generator = parse_settings(generator_class, parameters)
        generated = generator.generate()
        if "capacity" in data and "resources" in generated:
            raise InputError(
                "drawn resources get their capacities from utilization. Remove capacity.",
                "capacity",
            )
        for key, equivalent_key in EQUIVALENT_KEYS.items():
            if key in data and equivalent_key not in given:
                generated.pop(equivalent_key, None)

        options = {"generator": name, **generator.get_options()}
        instance = build_instance(apply_overrides(generated | data, override))
        return BuiltInstance(create_problem(instance), seed=generator.seed, options=options)

    def _build_from_builder(self, given: dict[str, Any]) -> BuiltInstance:
        """Call a user's function for the instance, with the file first if the grid names one."""
        if prebuilt := self._get_prebuilt_problem(given["builder"]):
            return BuiltInstance(prebuilt)
        code = self._references.get_code(given.pop("builder"))
        parameter_defaults = code.get_defaults()
        file = given.pop("file", None)

        # These keys are the harness's, unless the builder takes them itself.
        staging_keys = {}
        if "stages" not in parameter_defaults:
            staging_keys["stages"] = given.pop("stages", None)
        if "unstaged" not in parameter_defaults and "**" not in parameter_defaults:
            staging_keys["unstaged"] = given.pop("unstaged", None)

        passed = {
            key: value
            for key, value in given.items()
            if key in parameter_defaults or "**" in parameter_defaults
        }
        arguments = code.bind_arguments(passed, skip=file is not None)
        paths = [Path(file)] if file else []
        caller_name = code.name if file is None else f"{code.name}, on {file},"
        with translate_user_errors(caller_name), code.record_execution():
            product = code.load_function()(*paths, **arguments)

        seed = arguments.pop("seed") if type(arguments.get("seed")) is int else None
        staging_given = {key: value for key, value in staging_keys.items() if value is not None}
        options = {**arguments, **staging_given, "builder": code.name}
        instance, warnings = convert_to_problem(product, Staging(**staging_keys), code.name)
        self.notes.update(dict.fromkeys(warnings))
        if file is None:
            return BuiltInstance(instance, None, seed, options, code.id)
        content_id = hash_bytes(read_bytes(Path(file)))
        return BuiltInstance(
            instance, get_stem(Path(file)), seed, options, f"{code.id} {content_id}"
        )
