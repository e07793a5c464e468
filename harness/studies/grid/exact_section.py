"""A grid's `exact` section: whether optima are computed, read from a file, or skipped."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.errors import InputError
from harness.base.identity import to_json
from harness.base.text import remove_file_suffix
from harness.base.yamlfile import Section
from harness.experiment.solver_choice import SolverChoice
from harness.methods.exact import Exact
from harness.problems.problem import Problem, Traits
from harness.studies.grid.globs import get_base_directory
from harness.studies.grid.grid_file import GridFile
lazy from harness.io.reference_values import PublishedValue, read_optima


class ResolvedExact(NamedTuple):
    """The exact solve for one kind of instance, with its engine and other defaults resolved."""

    method: Exact | None  # None if nothing is solved
    key: str  # the same for equal solves; it goes into their ids
    options: dict[str, Any]  # the non-default settings, for the column `options`


class ExactSection:
    """The source of a grid's optima.

    Attributes:
        section: The section's settings, with their locations for error messages.
        method: The exact solve as it is written. None if optima are given or skipped.
        resolve: Returns the solve for an instance's traits and the grid's solver choice, cached.
    """

    def __init__(self, grid: GridFile) -> None:
        raw_value = grid.top.get("exact", True)
        self.section = Section(grid.top.locations.get("exact", grid.top.location))
        self.method: Exact | None = None
        self.resolve = lru_cache(maxsize=1024)(self._resolve)
        self._optima: dict[str, PublishedValue | None] | None = None
        self._problem_ids: dict[str, str] = {}  # by name, the instance that an optimum is for

        if isinstance(raw_value, Section):
            self.section = raw_value

        try:
            if "optima" in self.section:
                self._read_optima(grid.directory)
            else:
                self.method = Exact.parse(raw_value)
        except InputError as error:
            raise self.section.make_error(error.key or "optima", f"exact: {error}") from None

    def _read_optima(self, grid_directory: Path) -> None:
        if other_keys := self.section.keys() - {"optima", "decimal"}:
            key = min(other_keys)
            raise InputError(f"with optima nothing is solved. Remove {key}.", key)
        directory = get_base_directory(self.section, "optima", grid_directory)
        self._path = directory / str(self.section["optima"])
        by_name = read_optima(self._path, self.section.get("decimal"))

        # A table may name an instance by its whole file name.
        by_stem = {remove_file_suffix(name): optimum for name, optimum in by_name.items()}
        self._optima = by_stem | by_name

    def get_given_optimum(self, name: str | None, problem: Problem) -> PublishedValue | None:
        """Return the optimum that the grid's table gives for the instance called `name`.

        It is None if the grid has no table of optima, or the instance's cell is empty.

        Raises:
            InputError: If the table has no such row, or different instances would share an optimum.
        """
        if self._optima is None:
            return None
        if name not in self._optima:
            raise self.section.make_error(
                "optima",
                f"{self._path} has no row for {name or 'an instance without a label or a file'}. "
                "Add one, and leave its optimum empty if none is known.",
            )
        if self._optima[name] is not None:
            first_id = self._problem_ids.setdefault(name, problem.problem_id)
            if first_id != problem.problem_id:
                raise self.section.make_error(
                    "optima",
                    f"several different instances are named {name}, and cannot share one optimum. "
                    "Give each its own label, or solve for their optima.",
                )
        return self._optima[name]

    def _resolve(self, traits: Traits, choice: SolverChoice) -> ResolvedExact:
        if self.method is None:
            return ResolvedExact(None, "none", {})
        try:
            method = self.method.resolve_defaults(traits, partial(choice.select, "exact solves"))
        except InputError as error:
            raise self.section.make_error(error.key, f"exact: {error}") from None
        non_defaults = self.method.model_dump(exclude_defaults=True, exclude={"engine"})
        options = {f"exact.{key}": value for key, value in non_defaults.items()}
        return ResolvedExact(method, to_json(method.get_identity()), options)
