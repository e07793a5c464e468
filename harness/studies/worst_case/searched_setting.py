"""The subject of one search: a setting, its reference, and the space of instances."""

from typing import Any

from harness.base.errors import InputError
from harness.base.identity import canonicalize, to_json
from harness.base.validation import validate_known_keys
from harness.experiment.run import Run
from harness.experiment.solver_choice import SolverChoice
from harness.mip.solvers.registry import FREE_SOLVER
from harness.studies.grid.axes import Values, unwrap_value
from harness.studies.grid.block import Block
from harness.studies.grid.expansion import Grid, RunFactory
from harness.studies.grid.expressions import Expression
from harness.studies.grid.search_section import SearchSection
from harness.studies.worst_case.ratio import ComparedMethods
from harness.studies.worst_case.space import Space

_MAX_SETTINGS = 1_000  # each gets a separate search


class SearchedSetting:
    """One combination of a search's grid, with the inputs of its search.

    Attributes:
        run: The grid's run for the combination, with each varied key at its largest value.
        space: The instances that may be tried.
        method_keys: The setting, as the keys of a method section.
        baseline_keys: The keys of the baseline setting, or None to compare with the optimum.
        sides: The methods whose costs are compared.
        axes: The combination's values on the axes that have several.
        key: Text that is the same for equal searches. It goes into the ids of their segments.
    """

    def __init__(
        self, grid: Grid, search: SearchSection, block: Block, factory: RunFactory, values: Values
    ) -> None:
        self._factory = factory
        self.run = factory(values)
        named = self.run.named_instance
        keys = factory.get_instance_keys(values)
        self.label = keys.get("label")
        self.space = Space.from_instance_keys(
            keys, search.varied, named.problem.items, named.problem.periods
        )
        self.method_keys = factory.get_method_keys(values)
        self.axes = {
            key: canonicalize(unwrap_value(values[key]))
            for key, axis in block.axes.items()
            if axis.is_multivalued
        }

        exact = named.exact
        if exact is not None and exact.bound_only:
            exact = None  # a bound is no optimum
        self.baseline_keys = None
        baseline = None
        if search.against is not None:
            try:
                self.baseline_keys = _build_baseline_keys(
                    grid, self.method_keys, search.against, values
                )
                baseline = self.build_run(keys, self.baseline_keys).setting
                baseline.method.validate_problem(named.problem)
            except InputError as error:
                raise search.section.make_error("against", f"against: {error}") from None
            if baseline.key == self.run.setting.key:
                hint = "Change a key, or leave this setting out with `where`."
                raise search.section.make_error("against", f"against is the setting itself. {hint}")
        elif exact is None:
            hint = "Remove `exact`, or give the search a setting to measure `against`."
            raise grid.file.top.make_error("exact", f"cost / optimum needs the optimum. {hint}")

        baseline_method = baseline.method if baseline else None
        baseline_key = baseline.key if baseline else None
        self.sides = ComparedMethods(self.run.setting.method, baseline_method, exact)
        self.key = to_json([self.run.id, baseline_key, search.varied])

    def build_run(self, instance_keys: Values, method_keys: Values) -> Run:
        """Build a run with the combination's vars, and its label unless `instance_keys` has one."""
        labelled = {"label": self.label, **instance_keys}
        return self._factory.build_run(labelled, method_keys, self.run.vars)


def list_searched_settings(grid: Grid, search: SearchSection) -> list[SearchedSetting]:
    """Return the different settings of a search's grid, each of which gets its own search."""
    if grid.estimate_size() > _MAX_SETTINGS:
        message = f"the grid has {grid.estimate_size():,} settings, and each needs its own search"
        raise grid.file.top.make_error(
            None, f"{message}. Reduce them to {_MAX_SETTINGS:,} at most."
        )
    if grid.solver_choice.solver is None:  # for the method under `against`
        reason = "auto: the grid's own methods need no solver"
        grid.solver_choice = SolverChoice(FREE_SOLVER, reason)

    settings: dict[str, SearchedSetting] = {}
    for block in grid.blocks:
        _validate_no_dependents(block, search)
        factory = RunFactory(grid, block)
        for values in block.iter_combinations():
            setting = SearchedSetting(grid, search, block, factory, values)
            settings.setdefault(setting.key, setting)
    return list(settings.values())


def _validate_no_dependents(block: Block, search: SearchSection) -> None:
    """Raise InputError if an expression depends on a varied key. It is evaluated only once."""
    dependent = block.find_dependents([varied.key for varied in search.varied])
    if dependent:
        key = min(dependent)
        hint = "Give it a number; setup_ratio and utilization do follow the search."
        section = block.get_section(key) or block.instance
        raise section.make_error(key, f"{key} is computed from a key that varies. {hint}")


def _build_baseline_keys(
    grid: Grid, method_keys: Values, against: Values, values: Values
) -> dict[str, Any]:
    """Return the baseline's keys: `method_keys`, updated with those of `against`.

    An expression in `against` is evaluated with the combination's `values`.
    """
    keys = grid.method_factory.get_keys(against.get("name", method_keys["name"]))
    if "**" not in keys.defaults:
        validate_known_keys(against, keys.defaults)

    baseline = dict(method_keys)
    for key, value in against.items():
        if isinstance(value, list):
            raise InputError(f"{key} is a list. Give one value, or an expression in a var.")
        # Under a numeric key, text is an expression unless it is one of the key's literals.
        if isinstance(value, str) and key in keys.numeric and value not in keys.numeric[key]:
            formula = Expression(value)
            validate_known_keys(formula.names, values)
            value = formula(values)
        baseline[key] = value

    given = {key: value for key, value in baseline.items() if value is not None}
    return grid.method_factory.filter_values(given)
