"""A grid as a table of runs, with a row per setting and a column per instance."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

from harness.base.errors import InputError
from harness.base.identity import to_json
from harness.experiment.run import Run
from harness.problems.lot_sizing.from_keys import DATA_KEYS
from harness.studies.grid.axes import Values
from harness.studies.grid.block import Block
from harness.studies.grid.expansion import Grid, RunFactory

Keys = dict[str, Any]  # a setting: a method's keys, and instance.KEY for a model's partition
type _RunsByInstance = dict[str, dict[Any, Run]]  # and then by the value of `random_seed`

_SEED = "random_seed"


class Candidates:
    """The settings that a tuning chooses from, each with its run on every instance.

    Attributes:
        settings: The method keys of each setting.
        runs: The runs, by setting and then by instance.
        count: The number of distinct settings in the grid.
        default: The row of the setting with the tuned keys at their defaults, or None if that
            setting cannot run. If the grid lacks it, it is an extra row after the grid's own.
    """

    def __init__(self, grid: Grid) -> None:
        table = _RunTable(grid)
        self.settings: list[Keys] = []
        self.runs: list[list[Run]] = []
        row_by_signature: dict[tuple[str, ...], int] = {}  # equivalent settings share a row
        for name, keys in table.settings.items():
            runs = table.get_runs(name)
            signature = _compute_signature(runs)
            if signature not in row_by_signature:
                row_by_signature[signature] = len(self.runs)
                self.settings.append(keys)
                self.runs.append(runs)
        self.count = len(self.runs)

        self.default: int | None = None
        if default_runs := table.get_default_runs():
            self.default = row_by_signature.get(_compute_signature(default_runs), self.count)
            if self.default == self.count:
                self.settings.append(table.default_setting)
                self.runs.append(default_runs)


class _RunTable:
    """All runs of a grid, by setting and instance. A setting's name is its keys as JSON.

    `random_seed` is no part of a setting. Each instance gets one of a setting's seeds, in turn, so
    that the instance remains the unit of the race and of the holdout set.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._runs: dict[str, _RunsByInstance] = {}
        self.settings: dict[str, Keys] = {}
        # By the instance's id, in order: the block and the seeds that have given a default run.
        self.instances: dict[str, tuple[_TunedKeys, set[Any]]] = {}
        self.default_setting: Keys = {}
        self._default_runs: _RunsByInstance = {}
        self._partition_keys = _find_partition_keys(grid)
        for block in grid.blocks:
            factory = RunFactory(grid, block)
            tuned_keys = _TunedKeys(block)
            for values in block.iter_combinations():
                self._add(factory, tuned_keys, values)

    def get_runs(self, name: str) -> list[Run]:
        """Return a setting's run on each instance, or raise InputError if it misses any."""
        runs = self._runs[name]
        if len(runs) < len(self.instances):
            raise self._grid.file.top.make_error(
                "where",
                f"the setting {name} runs on only {len(runs):,} of {len(self.instances):,} "
                "instances, so it cannot be compared. Tune each group of instances separately.",
            )
        return self._select_replicates(runs)

    def get_default_runs(self) -> list[Run] | None:
        """Return the default setting's run on each instance, or None if it misses any."""
        is_complete = len(self._default_runs) == len(self.instances)
        return self._select_replicates(self._default_runs) if is_complete else None

    def _select_replicates(self, runs: _RunsByInstance) -> list[Run]:
        replicates = [list(runs[instance].values()) for instance in self.instances]
        return [by_seed[index % len(by_seed)] for index, by_seed in enumerate(replicates)]

    def _add(self, factory: RunFactory, tuned_keys: _TunedKeys, values: Values) -> None:
        """Add a combination's run, and the default setting's if its instance or seed is new."""
        run = factory(values)
        instance = run.named_instance.problem.problem_id
        seed = values.get(_SEED)
        instance_keys = factory.get_instance_keys(values)
        partition = {f"instance.{key}": instance_keys.get(key) for key in self._partition_keys}
        for method_keys in map(factory.get_method_keys, tuned_keys.iter_unevaluated(values)):
            method_keys.pop(_SEED, None)
            setting = method_keys | partition
            name = to_json(setting)
            self.settings.setdefault(name, setting)
            self._runs.setdefault(name, {}).setdefault(instance, {}).setdefault(seed, run)
        first_block_keys, seeds = self.instances.setdefault(instance, (tuned_keys, set()))
        if first_block_keys is not tuned_keys or seed in seeds:
            return

        seeds.add(seed)
        if not self.default_setting:
            unevaluated = next(tuned_keys.iter_unevaluated(values))
            self.default_setting = factory.get_method_keys(unevaluated | tuned_keys.unset)
            self.default_setting.pop(_SEED, None)
        unset = tuned_keys.unset | dict.fromkeys(self._partition_keys)
        with suppress(InputError):  # such as a user's parameter without a default
            default_run = factory({**values, **unset})
            if default_run.named_instance.problem.problem_id == instance:
                self._default_runs.setdefault(instance, {})[seed] = default_run


def _find_partition_keys(grid: Grid) -> list[str]:
    """Return the instance keys that change only the stages of a model, and so are settings."""
    first_by_problem: dict[str, tuple[str, Keys]] = {}  # by problem: an instance's id, and its keys
    keys: dict[str, None] = {}
    for block in grid.blocks:
        if block.instance.keys().isdisjoint({"builder", "stages"}):
            continue
        factory = RunFactory(grid, block)
        for values in block.iter_combinations():
            problem = factory.get_problem(values)
            instance_keys = factory.get_instance_keys(values)
            first_id, first = first_by_problem.setdefault(
                problem.problem_id, (problem.id, instance_keys)
            )
            if problem.id != first_id:
                keys |= {
                    key: None
                    for key in first | instance_keys
                    if first.get(key) != instance_keys.get(key)
                }
    return [key for key in keys if key not in ("label", "file", "seed")]


class _TunedKeys:
    """Identifies a block's settings, even if their values depend on the instance.

    `window_length: periods / 4` is one setting, though its value differs between instances.

    Attributes:
        unset: None for each method key that is tuned, which gives that key its default.
    """

    def __init__(self, block: Block) -> None:
        self._block = block
        axes = block.axes
        instance_names = {*DATA_KEYS, *block.instance} - block.method.keys()
        for key in block.instance:
            instance_names.update(axes[key].names)
        dependents = block.find_dependents(instance_names)

        self._dependent_keys = sorted(dependents & block.method.keys())
        self._setting_vars = axes.keys() - block.method.keys() - instance_names - dependents
        tuned = [key for key in block.method if axes[key].is_multivalued or axes[key].names]
        self.unset = dict.fromkeys(key for key in tuned if key not in ("name", "time_limit", _SEED))

    def iter_unevaluated(self, values: Values) -> Iterator[Keys]:
        """Yield the combination, with its instance-dependent values as unevaluated expressions.

        If several entries of an axis give the same value, it is yielded once for each.
        """
        axes = self._block.axes
        source_entries = [
            axes[key].find_source_entries(values[key], values) for key in self._dependent_keys
        ]
        for entries in product(*source_entries):
            combination = dict(values)
            for key, entry in zip(self._dependent_keys, entries, strict=True):
                combination[key] = self._substitute_vars(entry, values)
            yield combination

    def _substitute_vars(self, entry: Any, values: Values) -> Any:
        """Substitute the setting's vars: `periods * fraction` becomes `periods * 0.25`."""
        if not isinstance(entry, str):
            return entry

        def substitute(match: re.Match[str]) -> str:
            name = match[0]
            return repr(values[name]) if name in self._setting_vars else name

        return re.sub(r"\w+", substitute, entry)


def _compute_signature(runs: list[Run]) -> tuple[str, ...]:
    """Return a key per run, which is equal for settings that resolve to the same runs."""
    return tuple(run.named_instance.instance_id + run.setting.key for run in runs)
