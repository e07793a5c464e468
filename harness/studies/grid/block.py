"""The Cartesian product of an instance section and a method section, as nested loops."""

import math
import random
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

from harness.base import limits
from harness.base.errors import InputError
from harness.base.yamlfile import Section, flatten_section
from harness.methods.factory import is_command
from harness.problems.lot_sizing.from_keys import DATA_KEYS
from harness.studies.grid.axes import Axis, CompoundValue, Values, unwrap_value
from harness.studies.grid.expressions import Condition
from harness.studies.grid.file_instances import FILE_KEYS
from harness.studies.grid.globs import find_matching_files, get_base_directory
from harness.studies.grid.grid_file import GridFile
from harness.studies.grid.instance_factory import InstanceFactory
from harness.studies.grid.keys import BlockKeys
from harness.studies.grid.scope import Scope

RANDOM_INDEX = -1  # as a sample's index, selects a random combination
_INSTANCE_ATTRIBUTES = (*DATA_KEYS, "label")  # attributes available to expressions
_COMMAND_LISTS = ("command", "dependencies")  # each is one value, and no axis
_SIZE_SAMPLE_COUNT = 200  # the size limit needs only the order of magnitude


class Level(NamedTuple):
    """One of the nested loops that generate a block's combinations.

    It iterates over an axis, an attribute of the instance (one value), or a condition (one value or
    none).
    """

    name: str
    values: Callable[[Values], Sequence[Any]]  # given the values of the loops outside it
    dependencies: Sequence[str]  # the names that `values` reads
    section: Section  # where an error is reported


class Block:
    """The combinations of values that one instance section and one method section give.

    Args:
        grid: The grid file, whose vars and `where` apply to every block.
        instance: The instance section, as it is written.
        method: The method section, as it is written.
        instance_keys: The keys that the instance section takes.
        method_keys: The keys that the method section takes.
        names: All keys and vars that the grid's expressions may use.
        instance_factory: Builds an instance if an expression uses one of its attributes.

    Attributes:
        instance: The instance section, with nested keys as `override.KEY`.
        method: The method section, with nested keys as `start.KEY` and `solver_options.KEY`.
        axes: The axis of each key and var that is written.
    """

    def __init__(
        self,
        grid: GridFile,
        instance: Section,
        method: Section,
        instance_keys: BlockKeys,
        method_keys: BlockKeys,
        names: set[str],
        instance_factory: InstanceFactory,
    ) -> None:
        self._grid = grid
        self._list_keys = instance_keys.built_in.lists
        is_library = "library" in instance_keys.built_in.defaults
        self._attribute_names = {*_INSTANCE_ATTRIBUTES, *["family"] * is_library}
        self._method_list_keys = {*method_keys.user_defined.lists, "start.dependencies"}
        self.instance = flatten_section(
            instance, {"override"} & instance_keys.built_in.defaults.keys()
        )
        self.method = flatten_section(method, ("start", "solver_options"))
        if "replications" in method and "replications" in method_keys.built_in.defaults:
            _expand_replications(self.method)

        keys = BlockKeys(
            built_in=instance_keys.built_in.merge(method_keys.built_in),
            user_defined=instance_keys.user_defined.merge(method_keys.user_defined),
        )
        user_keys = {key for key in instance if instance_keys.user_defined.accepts(key)}
        user_keys |= {key for key in method if method_keys.user_defined.accepts(key)}
        self._scope = Scope(keys, grid.vars, user_keys, names)
        self._defaults = self._scope.defaults

        self.axes: dict[str, Axis] = {}
        self._levels: dict[str, Level] = {}
        for section in (self.instance, grid.vars, self.method):
            for key in section:
                self._add_axis(section, key)
        self._add_conditions(
            missing_names=names - {*keys.all.defaults, *self.axes, *self._attribute_names}
        )
        self._add_instance_attributes(instance_factory)

        self._constants = {
            name: default for name, default in self._defaults.items() if name not in self._levels
        }
        self._order = self._sort_levels()

    def get_section(self, key: str | None) -> Section | None:
        """Return the section that a key or var belongs to, or None if the block does not set it."""
        return self._levels[key].section if key in self._levels else None

    def find_dependents(self, names: Collection[str]) -> set[str]:
        """Return the keys and vars whose expressions depend on any of `names`, transitively."""
        direct = {key for key, axis in self.axes.items() if not set(names).isdisjoint(axis.names)}
        if not direct:
            return set()
        return direct | self.find_dependents(direct)

    def iter_combinations(self) -> Iterator[Values]:
        """Yield each combination of values that satisfies `where`.

        The same mapping is updated and yielded each time, so copy it to retain a combination.
        """
        return self._iterate_levels(0, dict(self._constants))

    def _iterate_levels(self, depth: int, values: dict[str, Any]) -> Iterator[Values]:
        """Run the loops from `depth` inwards. `values` holds the values of the outer loops."""
        if depth == len(self._order):
            yield values
            return
        level = self._order[depth]
        innermost = depth + 1 == len(self._order)
        for value in _evaluate_level(level, values):
            values[level.name] = value
            if innermost:
                yield values
            else:
                yield from self._iterate_levels(depth + 1, values)

    @cached_property
    def _strides(self) -> list[int]:
        """The number of positions from each outer fixed-length loop inwards, followed by 1."""
        lengths = []
        for level in self._order:
            axis = self.axes.get(level.name)
            if axis is not None and axis.is_ragged:
                break
            lengths.append(1 if axis is None else len(axis))
        return [math.prod(lengths[depth:]) for depth in range(len(lengths) + 1)]

    @property
    def position_count(self) -> int:
        """The number of combinations of the loops outside the first ragged one, before `where`."""
        return self._strides[0]

    def iter_combinations_between(self, start: int, stop: int) -> Iterator[tuple[int, Values]]:
        """Yield (position, combination) for the positions from `start` to `stop` - 1.

        As in `iter_combinations`, the mapping is reused.
        """
        strides = self._strides
        values = dict(self._constants)

        def iterate_levels(depth: int, first: int) -> Iterator[tuple[int, Values]]:
            if depth == len(strides) - 1:
                for _ in self._iterate_levels(depth, values):
                    yield first, values
                return
            level = self._order[depth]
            stride = strides[depth + 1]
            options = _evaluate_level(level, values)
            lowest = max((start - first) // stride, 0)
            highest = min((stop - 1 - first) // stride, len(options) - 1)
            innermost = depth + 1 == len(self._order)
            for index in range(lowest, highest + 1):
                values[level.name] = options[index]
                if innermost:
                    yield first + index, values
                else:
                    yield from iterate_levels(depth + 1, first + index * stride)

        return iterate_levels(0, 0) if max(start, 0) < min(stop, strides[0]) else iter(())

    def sample(self, index: int, rng: random.Random) -> tuple[int, Values | None]:
        """Select one combination without enumerating the others.

        Args:
            index: 0 selects each axis's last value, and 1, 2, ... select its values in order.
            RANDOM_INDEX draws each value from `rng`.
            rng: The random number generator.

        Returns:
            An estimate of the block's size before `where`, and the combination, or None if `where`
            rejects it. With RANDOM_INDEX, the estimate is unbiased (Knuth, 1975).
        """
        values = dict(self._constants)
        size = 1
        is_accepted = True
        for level in self._order:
            axis = self.axes.get(level.name)
            if not is_accepted:  # a rejected combination may not be computable
                size *= len(axis) if axis else 1
                continue

            options = _evaluate_level(level, values)
            if axis:
                size *= len(options)
            if not options:
                is_accepted = False
            elif index == RANDOM_INDEX:
                values[level.name] = options[rng.randrange(len(options))]
            else:
                values[level.name] = options[(index - 1) % len(options)]
        return size, (values if is_accepted else None)

    def estimate_size(self) -> int:
        """Count the combinations before `where`. It is an estimate if an axis is ragged."""
        if not any(axis.is_ragged for axis in self.axes.values()):
            return math.prod(map(len, self.axes.values()))
        rng = random.Random(0)
        estimates = [self.sample(RANDOM_INDEX, rng)[0] for _ in range(_SIZE_SAMPLE_COUNT)]
        return sum(estimates) // _SIZE_SAMPLE_COUNT

    def _add_axis(self, section: Section, key: str) -> None:
        if key in self.axes:
            raise section.make_error(key, f"{key} is also set elsewhere in this grid. Rename one.")
        raw_value = section[key]
        try:
            if section is self.instance:
                raw_value = self._get_instance_entries(key)
            elif section is self.method and key in ("order", "start.order"):
                raw_value = _join_nested_lists(raw_value)
            elif section is self.method and key in _COMMAND_LISTS and is_command(section):
                raw_value = CompoundValue(raw_value)
            elif section is self.method and key in self._method_list_keys and raw_value is not None:
                raw_value = CompoundValue(self._find_files(section, key))
            interpret = partial(self._scope.interpret, key, is_scalar=isinstance(raw_value, str))
            axis = Axis(raw_value, interpret)
            self._scope.validate_names(axis.names)
        except InputError as error:
            raise section.make_error(key, f"{key}: {error}") from None
        self.axes[key] = axis
        self._levels[key] = Level(key, axis, axis.names, section)

    def _get_instance_entries(self, key: str) -> Any:
        """Return the raw value of an instance key, prepared for parsing as an axis.

        Globs are expanded, and a list under a key that takes a list becomes a single value.
        """
        raw_value = self.instance[key]
        takes_list = key.removeprefix("override.") in self._list_keys
        names_files = key == "file" or (key == "extra_files" and takes_list)
        if key == "reading" and "file" in self.instance and "builder" not in self.instance:
            entries = raw_value if isinstance(raw_value, list) else [raw_value]
            names_files = all(isinstance(entry, str) for entry in entries)
        if names_files and raw_value is not None:
            raw_value = self._find_files(self.instance, key)
        if takes_list and isinstance(raw_value, list):
            return CompoundValue(raw_value)
        return raw_value

    def _find_files(self, section: Section, key: str) -> list[str]:
        """Return the files that match the paths and glob patterns under a key."""
        directory = get_base_directory(section, key, self._grid.directory)
        return find_matching_files(section[key], directory)

    def _add_conditions(self, missing_names: set[str]) -> None:
        """Add a level for each `where` condition. `missing_names` are undefined in this block."""
        top = self._grid.top
        raw_value = top.get("where")
        if raw_value is None:
            return
        conditions = raw_value if isinstance(raw_value, list) else [raw_value]
        for number, text in enumerate(conditions):
            try:
                condition = Condition(str(text), missing_names)
                self._scope.validate_names(condition.names)
            except InputError as error:
                raise top.make_error("where", f"where: {error}") from None
            name = f"where {number}"
            self._levels[name] = Level(
                name, partial(_evaluate_condition, condition), condition.names, top
            )

    def _add_instance_attributes(self, instance_factory: InstanceFactory) -> None:
        """Add a level for each name that is an attribute of the instance, such as `periods`."""
        sources = [key for key in self.instance if key in FILE_KEYS or self.axes[key].has_series]
        final = _InstanceAttributes(
            instance_factory.compute_attributes, list(self.instance), self._defaults
        )
        early = _InstanceAttributes(
            instance_factory.compute_early_attributes, sources, self._defaults
        )
        has_early_attributes = "builder" not in self.instance and "generator" not in self.instance

        # Names that the instance's own keys use must be known before the instance is built.
        needed_early: set[str] = set()
        for key in (*self.instance, *self._grid.vars):
            needed_early.update(self.axes[key].names)

        needed: set[str] = set()
        for level in self._levels.values():
            needed.update(level.dependencies)

        for name in sorted(needed.intersection(self._attribute_names) - self._levels.keys()):
            if name in needed_early and has_early_attributes:
                attributes = early
            elif name in needed_early and self._defaults[name] is not None:
                continue  # its default is used
            else:
                attributes = final
            self._levels[name] = Level(
                name, partial(attributes.get_level_values, name), attributes.keys, self.instance
            )

    def _sort_levels(self) -> list[Level]:
        """Sort the levels topologically by their dependencies, from the outermost loop inwards.

        Instance keys come first, so that the runs on an instance are consecutive. A condition comes
        as soon as it can be evaluated. An axis with one static value becomes a constant, not a
        loop.
        """
        order: dict[str, Level] = {}
        conditions = [level for name, level in self._levels.items() if name.startswith("where ")]

        def is_ready(level: Level) -> bool:
            return all(
                dependency in order or dependency not in self._levels
                for dependency in level.dependencies
            )

        def visit(name: str, path: tuple[str, ...]) -> None:
            if name in order or name not in self._levels:
                return
            level = self._levels[name]
            if name in path:
                cycle = " -> ".join((*path[path.index(name) :], name))
                raise level.section.make_error(
                    name, f"{cycle} is a cycle. Give one of them a number."
                )
            for dependency in level.dependencies:
                visit(dependency, (*path, name))
            order[name] = level
            for condition in conditions:
                if is_ready(condition):
                    order.setdefault(condition.name, condition)

        for name, axis in self.axes.items():
            if axis.static_values is not None and not axis.is_multivalued:
                self._constants[name] = axis.static_values[0]
                order[name] = self._levels[name]
        constants = set(order)
        loops = [name for name in self._levels if name not in constants]
        if len(loops) > limits.MAX_LOOP_DEPTH:
            raise self._levels[loops[-1]].section.make_error(
                None,
                f"{len(loops):,} keys, vars and conditions are expressions or have several "
                f"values; the limit is {limits.MAX_LOOP_DEPTH}. Replace some by numbers.",
            )
        for name in self._levels:
            visit(name, ())
        return [level for name, level in order.items() if name not in constants]


class _InstanceAttributes:
    """The attributes that `find` computes from the values of `keys`, cached for one instance."""

    def __init__(self, find: Callable[[Values], Values], keys: list[str], defaults: Values) -> None:
        self.keys = keys
        self._defaults = defaults

        @lru_cache(maxsize=1)
        def find_attributes(*values: Any) -> Values:
            return find(dict(zip(keys, map(unwrap_value, values), strict=True)))

        self._find_attributes = find_attributes

    def get_level_values(self, name: str, values: Values) -> list[Any]:
        """Return the attribute `name`, or else its default, as the only value of a level."""
        attributes = self._find_attributes(*(values[key] for key in self.keys))
        return [attributes.get(name, self._defaults[name])]


def _expand_replications(method: Section) -> None:
    """Replace `replications: N` in a method section by the values 0 to N - 1 of `random_seed`."""
    count = method.pop("replications")
    if type(count) is not int or count < 1:
        raise method.make_error("replications", f"replications is {count!r}. Give an integer >= 1.")
    if "random_seed" in method:
        raise method.make_error("replications", "replications sets random_seed. Keep one of them.")
    method.put("random_seed", {"from": 0, "to": count - 1}, method.locations["replications"])


def _join_nested_lists(raw_value: Any) -> Any:
    """Convert an axis of orders such as [[line, stage], cost] to ["line, stage", "cost"]."""
    if not isinstance(raw_value, list):
        return raw_value
    return [", ".join(map(str, entry)) if isinstance(entry, list) else entry for entry in raw_value]


def _evaluate_level(level: Level, values: Values) -> Sequence[Any]:
    """Return a level's values, and add the location in the grid file to any InputError."""
    try:
        return level.values(values)
    except InputError as error:
        grid_key = level.name.split()[0]  # the level "where 2" is written under `where`
        raise level.section.make_error(error.key or grid_key, error) from None


def _evaluate_condition(condition: Condition, values: Values) -> Sequence[Any]:
    """Return the values of a condition's level: none if it is false, and otherwise one.

    A condition on a key that the method lacks, such as `window_length`, is unknown, and keeps the
    run.
    """
    return () if condition(values) is False else (True,)
