"""Lazy expansion of a grid into runs, in memory that is independent of the grid's size."""

import keyword
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import lru_cache
from itertools import count, product
from operator import itemgetter
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.base.identity import to_json
from harness.base.yamlfile import Section
from harness.experiment import ids
from harness.experiment.columns import COLUMN_OF_KEY, RESERVED_NAMES
from harness.experiment.run import NamedInstance, Reference, Run, Setting
from harness.experiment.solver_choice import SolverChoice
from harness.methods.factory import DEFAULT_METHOD, MethodFactory
from harness.methods.method import Method
from harness.problems.kinds import AnyInstance
from harness.problems.lot_sizing.from_keys import DATA_KEYS
from harness.problems.problem import Problem, Traits
from harness.reports.config.presentation import read_presentation
from harness.studies.grid import keys, overrides
from harness.studies.grid.axes import CompoundValue, Values, unwrap_value
from harness.studies.grid.block import RANDOM_INDEX, Block
from harness.studies.grid.exact_section import ExactSection
from harness.studies.grid.grid_file import GridFile, GridLike, read_grid_file
from harness.studies.grid.instance_factory import BuiltInstance, InstanceFactory
from harness.studies.grid.overrides import Overrides
from harness.studies.grid.search_section import SearchSection
from harness.studies.grid.start_plans import StartPlans


class Grid:
    """A parsed grid with validated keys, which generates its runs.

    Args:
        source: A grid file, the name of a shipped grid, a mapping like a file's, or the sections
            of one that has been read.
        changes: Values that replace the grid's own, as `--set` gives them.
        searching: Whether the grid must have a `search` section. If not, it must have none.
        results: The directory in which `start` finds stored runs.

    Attributes:
        blocks: A block for each pair of an instance section and a method section.
        method_keys: The keys that the method sections write.
        solver_choice: The solver for `engine: auto`. It may be replaced before any run is made.
        threads: The solver threads of each run, which may be replaced likewise.
        search: The `search` section, or None unless `searching`.
    """

    def __init__(
        self,
        source: GridLike | GridFile,
        changes: Overrides = (),
        searching: bool = False,
        results: str | Path = "results",
    ) -> None:
        self.file = file = source if isinstance(source, GridFile) else read_grid_file(source)
        self.name = file.name
        self.solver_choice = SolverChoice()
        self.threads = 1
        self.instance_factory = InstanceFactory(file.references)
        self.method_factory = MethodFactory(file.references, StartPlans(file.references, results))
        overrides.apply_grid_overrides(file, changes, self.instance_factory, self.method_factory)

        if "search" in file.top and not searching:
            raise file.top.make_error("search", "this grid is a search. Use `harness worst-case`.")
        self.search = SearchSection(file) if searching else None
        self.exact = ExactSection(file)
        self.blocks = self._build_blocks()
        self.method_keys = {key for block in self.blocks for key in block.method}
        self.presentation = read_presentation(
            file.top,
            self._names,
            file.directory,
            self.instance_factory.library.get_catalogue_values(),
        )

    def _build_blocks(self) -> list[Block]:
        """Validate all keys and vars, and build a block per pair of instance and method section."""
        file = self.file
        instances = [
            (section, keys.get_instance_keys(section, self.instance_factory))
            for section in file.instances
        ]
        methods = [
            (section, keys.get_method_keys(section, self.method_factory))
            for section in file.methods
        ]
        _, first_instance_keys = instances[0]
        _, first_method_keys = methods[0]
        for section, known in instances:
            keys.validate_section_keys(section, known, first_method_keys.all, "instance")
        for section, known in methods:
            keys.validate_section_keys(section, known, first_instance_keys.all, "method")

        built_in: set[str] = set()
        written_names: set[str] = set()
        for section, known in instances + methods:
            built_in.update(known.built_in.defaults)
            written_names.update(section, known.user_defined.defaults)
        written_names.discard("**")
        self._validate_vars(key_names=written_names)
        self._names = built_in | written_names | file.vars.keys()

        # A condition may name any method's key, so that `--set name=...` leaves it valid.
        names = self._names | keys.get_all_method_keys().defaults.keys()
        library = self.instance_factory.library
        for index, (section, known) in enumerate(instances):
            if "library" in known.built_in.defaults:
                instances[index] = (library.expand_section(section, file.directory), known)
        blocks = [
            Block(file, instance, method, instance_keys, method_keys, names, self.instance_factory)
            for (instance, instance_keys), (method, method_keys) in product(instances, methods)
        ]
        for name in sorted(built_in.intersection(file.vars)):
            if not any(block.find_dependents([name]) for block in blocks):
                raise file.vars.make_error(
                    name,
                    f"{name} is a built-in key, which a var does not set. "
                    "Move it under `instance` or `method`, or rename the var.",
                )
        return blocks

    def _validate_vars(self, key_names: set[str]) -> None:
        variables = self.file.vars
        for name in variables:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise variables.make_error(
                    name, f"{name!r} cannot name a var. Use letters, digits and _."
                )
            if name in key_names or name.lower() in RESERVED_NAMES:
                raise variables.make_error(
                    name, f"{name} is a parameter or a column. Rename the var."
                )

    def copy_without_exact(self) -> Grid:
        """Return a copy of the grid that solves for no optima, as with `exact: false`."""
        grid = copy(self)
        top = Section(self.file.top.location)
        top.put("exact", False, top.location)
        grid.exact = ExactSection(replace(self.file, top=top))
        return grid

    def estimate_size(self) -> int:
        """Count the runs before `where`. It is an estimate if a range depends on other axes."""
        return sum(block.estimate_size() for block in self.blocks)

    def list_axis_columns(self) -> list[str]:
        """Return the column names of the parameters that have more than one value."""
        raw_values = defaultdict[str, set[str]](set)
        multivalued = set()
        for block in self.blocks:
            for name, axis in block.axes.items():
                section = block.get_section(name)
                assert section is not None
                raw_values[name].add(repr(section[name]))
                if axis.is_multivalued:
                    multivalued.add(name)

        names = [
            name
            for name, distinct in raw_values.items()
            if name in multivalued or len(distinct) > 1
        ]
        columns = [COLUMN_OF_KEY.get(name, name.removeprefix("override.")) for name in names]
        return list(dict.fromkeys(columns))

    def iter_runs(self) -> Iterator[Run]:
        """Yield the runs.

        Two combinations may resolve to the same run, which is then yielded twice with the same id.
        """
        for block in self.blocks:
            yield from map(RunFactory(self, block), block.iter_combinations())

    def iter_instances(self) -> Iterator[AnyInstance]:
        """Yield the instance of each run, without checking that the run's method supports it."""
        for block in self.blocks:
            factory = RunFactory(self, block)
            for values in block.iter_combinations():
                yield factory.get_problem(values).instance

    def get_first_instance_keys(self) -> dict[str, Any]:
        """Return the instance keys of the first run, without building its instance."""
        for block in self.blocks:
            for values in block.iter_combinations():
                return {key: unwrap_value(values[key]) for key in block.instance}
        return {}

    def sample_runs(self) -> Iterator[Run | None]:
        """Yield an endless sample of the runs, with None for each one that `where` rejects.

        Systematic samples, which cycle through each axis's values, alternate with random ones.
        """
        factories = [RunFactory(self, block) for block in self.blocks]
        rng = random.Random(0)
        for sample_index in count():
            for block, make_run in zip(self.blocks, factories, strict=True):
                for index in (sample_index, RANDOM_INDEX):
                    _, values = block.sample(index, rng)
                    yield None if values is None else make_run(values)

    def locate_error(self, error: InputError) -> InputError:
        """Return `error` prefixed with the location at which the grid sets `error.key`."""
        for block in self.blocks:
            if (section := block.get_section(error.key)) is not None:
                return section.make_error(error.key, error)
        return self.file.top.make_error("method", error)


class RunFactory:
    """Converts a block's combinations to runs, and caches the components that they share."""

    def __init__(self, grid: Grid, block: Block) -> None:
        self._grid = grid
        self._block = block
        self._solver_choice = grid.solver_choice
        self._option_keys = _list_option_keys(block)

        # Each part of a run is cached by the values that it is made from.
        self._get_instance_values = _make_value_getter(list(block.instance))
        self._get_method_values = _make_value_getter(list(block.method))
        self._get_var_values = _make_value_getter(list(grid.file.vars))
        self._get_named_instance = lru_cache(maxsize=4)(self._make_named_instance)
        self._get_problem = lru_cache(maxsize=4)(self._make_problem)
        self._get_method = lru_cache(maxsize=4096)(self._make_method)
        self._get_setting = lru_cache(maxsize=4096)(self._make_setting)
        self._get_vars_json = lru_cache(maxsize=4096)(self._make_vars)

    def __call__(self, values: Values) -> Run:
        """Return the run for one of the block's combinations."""
        named, traits, key = self._get_named_instance(self._get_instance_values(values))
        setting = self._get_setting(self._get_method_values(values), traits)
        return _build_run(named, key, setting, self._get_vars_json(self._get_var_values(values)))

    def get_problem(self, values: Values) -> Problem:
        """Return a combination's problem, without resolving its method or its exact solve."""
        return self._get_problem(self._get_instance_values(values))

    def get_instance_keys(self, values: Values) -> dict[str, Any]:
        """Return the values that a combination gives to the keys of the instance section."""
        return {key: unwrap_value(values[key]) for key in self._block.instance}

    def get_method_keys(self, values: Values) -> dict[str, Any]:
        """Return the keys that a combination's method takes, as a grid would write them.

        Keys such as `start.name` are nested again, and those that are None are left out.
        """
        keys: dict[str, Any] = {"name": None}
        for name in self._block.method:
            value = unwrap_value(values[name])
            if value is None:
                continue
            key, _, inner = name.partition(".")
            if inner:
                outer = keys.get(key, {})
                nested = outer if isinstance(outer, dict) else {"name": outer}
                keys[key] = {**nested, inner: value}
            else:
                keys[key] = value

        keys["name"] = keys["name"] or DEFAULT_METHOD
        return self._grid.method_factory.filter_values(keys)

    def build_run(self, instance_keys: Values, method_keys: Values, variables: str) -> Run:
        """Build a run that is not in the grid, with the grid's exact solve.

        `variables` holds the values of the grid's vars, as JSON.
        """
        named, traits, key = self._build_named_instance(instance_keys)
        setting = self._resolve_setting(self._grid.method_factory.create(method_keys), traits)
        return _build_run(named, key, setting, variables)

    def _make_named_instance(
        self, key_values: tuple[Any, ...]
    ) -> tuple[NamedInstance, Traits, str]:
        return self._build_named_instance(self._to_instance_keys(key_values))

    def _make_problem(self, key_values: tuple[Any, ...]) -> Problem:
        return self._build_instance(self._to_instance_keys(key_values)).problem

    def _to_instance_keys(self, key_values: tuple[Any, ...]) -> Values:
        return dict(zip(self._block.instance, map(unwrap_value, key_values), strict=True))

    def _build_named_instance(self, values: Values) -> tuple[NamedInstance, Traits, str]:
        """Build the instance of `values`, and return it with its traits and its key in run ids."""
        built = self._build_instance(values)
        problem = built.problem
        label = built.label if values.get("label") is None else str(values["label"])
        name = label or built.name
        traits = problem.traits

        exact = self._grid.exact.resolve(traits, self._solver_choice)
        given = self._grid.exact.get_given_optimum(name, problem)
        optimum, rounding = given or (None, 0.0)
        exact_id = ids.compute_exact_id(problem.id, exact.key)
        is_extreme = exact.method and exact.method.uses_solver and problem.find_extreme_keys()
        shared_id = exact_id
        if problem.problem_id != problem.id:
            shared_id = ids.compute_exact_id(problem.problem_id, exact.key)

        # A value such as `machines: 1` has no effect, but its column should still show it.
        written_options = {
            key.removeprefix("override."): values[key]
            for key in self._option_keys
            if isinstance(values.get(key), int | float)
        }
        named = NamedInstance(
            problem=problem,
            instance_id=problem.id,
            name=name,
            seed=built.seed,
            options={
                **written_options,
                **exact.options,
                **self._disambiguate_options(built.options),
            },
            exact=exact.method,
            exact_id=ids.compute_extreme_exact_id(shared_id) if is_extreme else shared_id,
            reference=None if exact.method else Reference(given=optimum, rounding=rounding),
            size=problem.size,
        )
        key = ids.build_instance_key(
            exact_id, label, built.seed, optimum, built.options, built.code_id
        )
        return named, traits, key

    def _disambiguate_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Rename a builder's parameter to builder.KEY where the grid gives its methods that KEY."""
        method_options = {key for key in self._grid.method_keys if not keys.is_column(key)}
        return {f"builder.{key}" if key in method_options else key: options[key] for key in options}

    def _build_instance(self, values: Values) -> BuiltInstance:
        """Build the instance of `values`, and add the location in the grid to any InputError."""
        try:
            return self._grid.instance_factory.build(values)
        except InputError as error:
            section = self._block.instance
            candidate_keys = (f"override.{error.key}", error.key, "builder")
            invalid_key = next((key for key in candidate_keys if key in section), None)
            raise type(error)(str(section.make_error(invalid_key, error))) from None

    def _make_method(self, key_values: tuple[Any, ...]) -> Method:
        values = dict(zip(self._block.method, key_values, strict=True))
        return self._grid.method_factory.create(self.get_method_keys(values))

    def _make_setting(self, key_values: tuple[Any, ...], traits: Traits) -> Setting:
        try:
            return self._resolve_setting(self._get_method(key_values), traits)
        except InputError as error:
            block = self._block
            nested = [name for name in block.method if name.partition(".")[0] == error.key]
            key = nested[0] if nested else error.key
            section = block.get_section(key) or block.method
            raise section.make_error(key, error) from None

    def _resolve_setting(self, unresolved: Method, traits: Traits) -> Setting:
        """Resolve a method's defaults for an instance's traits, and record its warnings."""
        method = unresolved.resolve_defaults(traits, self._solver_choice.select)
        self._grid.file.references.notes.update(dict.fromkeys(unresolved.iter_warnings(method)))
        engine_reason = self._solver_choice.get_reason(unresolved, method)
        identity = method.get_identity()
        if self._grid.threads > 1 and method.has_work_limit:
            identity["cluster.threads"] = self._grid.threads
        return Setting(method, engine_reason, to_json(identity))

    def _make_vars(self, key_values: tuple[Any, ...]) -> str:
        variables = self._grid.file.vars
        for name, value in zip(variables, key_values, strict=True):
            if isinstance(value, CompoundValue):
                raise variables.make_error(name, f"{name} must be numbers or text, or a range.")
        return to_json(dict(zip(variables, key_values, strict=True)))


def _list_option_keys(block: Block) -> list[str]:
    """Return a block's keys for instance data that have no column. Rows show them as options."""
    if "builder" in block.instance:
        return []
    option_keys = {key for key in DATA_KEYS if not keys.is_column(key)}
    return [key for key in block.instance if key.removeprefix("override.") in option_keys]


def _build_run(named: NamedInstance, instance_key: str, setting: Setting, variables: str) -> Run:
    return Run(ids.compute_run_id(instance_key, setting.key, variables), named, setting, variables)


def _make_value_getter(names: list[str]) -> Callable[[Values], tuple[Any, ...]]:
    """Return a function that extracts the values of `names` from a combination, as a tuple."""
    if len(names) > 1:
        return itemgetter(*names)  # fastest, but returns no tuple for a single name
    return lambda values: tuple(map(values.get, names))
