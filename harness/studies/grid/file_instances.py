"""Instances from files, with the grid's keys filling in or overriding what a file has."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from harness.base.errors import InputError, join_names
from harness.base.identity import to_json
from harness.io.content import FileContent, TableOptions, fill_missing_items, find_partial_keys
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.data.fields import infer_shape
from harness.problems.lot_sizing.from_keys import (
    apply_overrides,
    build_instance,
    collect_resource_keys,
    drop_keys,
    is_setup_cost_missing,
    parse_quantities,
)
from harness.problems.lot_sizing.instance import Instance
from harness.problems.problem import Names, Problem
from harness.problems.user_model.stages import Staging, assign_stages
from harness.studies.grid.library import Library
lazy from harness.io.instance_file import ModelContent, read_instance_file

_MODEL_KEYS = ("stages", "unstaged", "sense")
# These keys say how a file is read. All other instance keys are data.
FILE_KEYS = ("file", "format", "override", *_MODEL_KEYS, *TableOptions._fields)
# A launch reads each file twice unless it is cached. The cache holds this many files of any size,
# and more while their sizes sum to less than this, in which each counts as at least 4 kB.
_MIN_CACHED_FILES = 256
_MAX_CACHED_BYTES = 64 * 2**20
_MIN_FILE_BYTES = 4096


def get_table_options(values: Mapping[str, Any]) -> TableOptions:
    """Return those of a grid's instance keys that say how a table is read."""
    options = {key: values[key] for key in TableOptions._fields if values.get(key) is not None}
    extra_files = tuple(map(Path, options.pop("extra_files", ())))
    return TableOptions(**options, extra_files=extra_files)


class NoSetupCostError(InputError):
    """The file is valid, but neither it nor the grid gives a setup cost."""


class FileInstances:
    """Makes instances from files, and caches what it reads.

    It adds messages for the user to `notes`, such as what each file was read as.
    """

    def __init__(self, notes: dict[str, None], library: Library) -> None:
        self._notes = notes
        self._library = library
        self._cache: dict[tuple[Any, ...], FileContent | ModelContent] = {}
        self._read_bytes = 0

    def read_content(self, values: Mapping[str, Any]) -> FileContent | ModelContent:
        """Return what `values["file"]` holds, read as the other FILE_KEYS in `values` say."""
        path = Path(values["file"])
        options = get_table_options(values)
        # As JSON the options are hashable, which the cache needs.
        key = (
            path,
            values.get("format"),
            to_json(options._replace(extra_files=())),
            options.extra_files,
        )
        if key not in self._cache:
            if self._read_bytes > _MAX_CACHED_BYTES and len(self._cache) >= _MIN_CACHED_FILES:
                del self._cache[next(iter(self._cache))]
            try:
                if values["file"] in self._library.entries:
                    self._cache[key] = self._library.cache.read_content(path)
                else:
                    self._cache[key] = read_instance_file(path, values.get("format"), options)
            except InputError as error:
                raise InputError(str(error), error.key or "file") from None
            self._read_bytes += max(path.stat().st_size, _MIN_FILE_BYTES)
        return self._cache[key]

    def build_instance(
        self, instance_keys: Mapping[str, Any], override: Mapping[str, Any]
    ) -> tuple[Problem, dict[str, Any]]:
        """Make the instance of a file.

        Args:
            instance_keys: The grid's instance keys. Their data supplies what the file lacks.
            override: Data that replaces the file's own.

        Returns:
            The instance, and the keys that its rows show as options.
        """
        path = Path(instance_keys["file"])
        content = self.read_content(instance_keys)
        data = {key: value for key, value in instance_keys.items() if key not in FILE_KEYS}
        data.pop("library", None)

        def select(*keys: str) -> dict[str, Any]:
            return {key: instance_keys[key] for key in keys if key in instance_keys}

        try:
            if isinstance(content, ModelContent):
                model = self._build_model(path, content, instance_keys, [*data, *override])
                return model, {"stages": None, **select("stages", "unstaged")}
            return self._build_lot_sizing(path, content, data, override), select("sheet", "bucket")
        except InputError as error:
            raise type(error)(f"{path}: {error}", error.key) from None

    def _build_model(
        self,
        path: Path,
        content: ModelContent,
        instance_keys: Mapping[str, Any],
        data_keys: list[str],
    ) -> Problem:
        """Make the instance of a model file, which takes no lot-sizing data."""
        if data_keys:
            key = data_keys[0]
            raise InputError(f"{key} does not apply to a model file. Remove it.", key)
        sense = instance_keys.get("sense")
        if sense not in (None, "min", "max"):
            raise InputError(f"sense is {sense!r}. Give min or max.", "sense")
        model = content.apply_sense(sense)
        instance = assign_stages(
            model, Staging(instance_keys.get("stages"), instance_keys.get("unstaged"))
        )
        self._notes.update(
            dict.fromkeys(f"{path}: {warning}" for warning in instance.list_warnings())
        )

        direction = "maximise" if model.maximize else "minimise"
        description = [
            f"{direction} over {len(model.cost):,} variables "
            f"({model.integer.sum():,} integer) and {len(model.row_lower):,} rows"
        ]
        if instance.staged:
            description.append(_format_count(instance.periods, "stages"))
        description += content.summary
        self._notes[f"{path.name}: {'; '.join(description)}"] = None
        return create_problem(instance)

    def _build_lot_sizing(
        self, path: Path, content: FileContent, data: dict[str, Any], override: Mapping[str, Any]
    ) -> Problem:
        """Make a lot-sizing instance. `override` overrides the file, and the file `data`."""
        in_file = {key: value for key, value in content.fields.items() if value is not None}
        partial = find_partial_keys(in_file)
        in_file, filled = fill_missing_items(in_file, {**dict.fromkeys(override, 0), **data})
        fallback = drop_keys(data, in_file)
        if "utilization" in fallback and in_file.keys() & {"machines", "resources"}:
            del fallback["utilization"]  # it would replace their capacities
        for key in data.keys() - fallback.keys() - set(partial):
            hint = f"To replace that, write `override: {{{key}: ...}}`."
            self._notes[f"The given {key} is not used: a file's own comes first. {hint}"] = None
        keys = apply_overrides(fallback | in_file, override)

        items, periods = infer_shape(parse_quantities(in_file), None, None)
        size = f"{_format_count(items, 'items')} x {_format_count(periods, content.period_unit)}"
        quantities = ", ".join(key for key in in_file if key not in Names._fields)
        description = "; ".join([size, f"with {quantities}", *filled, *content.summary])
        if is_setup_cost_missing(keys):
            raise NoSetupCostError(
                "the instance has no setup cost. Give setup_cost or setup_ratio, or name the "
                f"file's own under `columns`. The file was read as {description}."
            )
        if str(path) not in self._library.entries:  # of which there may be thousands
            self._notes[f"{path.name}: {description}"] = None

        instance = build_instance(keys)
        for warning in _find_unused_times(instance, keys):
            self._notes[f"{path.name}: {warning}"] = None
        return create_problem(instance)


def _find_unused_times(instance: Instance, keys: Mapping[str, Any]) -> Iterator[str]:
    """Yield warnings about times and items that take no capacity, which is rarely intended."""
    time_keys = {"unit_time", "setup_time"}
    shared_times = sorted(time_keys & keys.keys())
    resources = instance.resources or ()
    has_times = shared_times or time_keys & collect_resource_keys(keys)
    with_own_times = sum(not time_keys.isdisjoint(resource.values) for resource in resources)

    if has_times and not len(instance.plant.limited):
        yield "there is no capacity, so the times play no part"
    elif shared_times and len(instance.plant.limited) == with_own_times:
        yield f"each resource has its own times, so {' and '.join(shared_times)} play(s) no part"

    if resources and not instance.machines and not instance.has("capacity"):
        served = np.any([resource.serves for resource in resources], axis=0)
        unserved = [instance.format_item(item) for item in np.flatnonzero(~served).tolist()]
        if unserved:
            yield f"no resource is needed for {join_names(unserved)}"


def _format_count(count: int, plural: str) -> str:
    noun = plural.removesuffix("s") if count == 1 else plural
    return f"{count:,} {noun}"
