"""The base class of all methods."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Self

from harness.base.validation import Positive, Settings
from harness.methods.engines import DP, SelectSolver, load_engine
from harness.methods.outcome import Outcome
from harness.mip.solvers.registry import LICENSED_SOLVER
from harness.problems.problem import Problem, Traits

# A plan counts until this multiple of the time limit plus these seconds. No method stops at once.
_CUTOFF_FACTOR = 1.1
_CUTOFF_EXTRA_SECONDS = 1.0


class Method(Settings):
    """An algorithm that finds a plan for an instance. Its fields are its grid keys.

    The calls come in this order: `resolve_defaults` completes the settings, `validate_problem`
    checks the instance, `prepare` loads dependencies, and `solve` is timed.

    Attributes:
        name: The method's name in the grid.
        time_limit: The time limit of the entire run in seconds, or None.
    """

    # Part of every run_id. Increment it whenever the method's results change, even by a new
    # default.
    version: ClassVar[int] = 1

    name: str
    time_limit: Positive | None = None

    @abstractmethod
    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        """Return the method with its defaults filled in for instances with these traits.

        Args:
            traits: What the defaults may depend on, such as the instance's size and features.
            select_solver: Returns the solver for `engine: auto` if `dp` does not apply.

        Raises:
            InputError: Unless the method supports each of the instance's features.
        """

    def iter_warnings(self, resolved: Self) -> Iterator[str]:
        """Yield a warning for each given setting that the `resolved` method ignores."""
        yield from ()

    def validate_problem(self, problem: Problem) -> None:
        """Raise InputError if the instance's data, which its traits omit, are unsupported."""

    def get_engines(self) -> set[str]:
        """Return the names of the engines that `solve` uses."""
        return set()

    @property
    def uses_solver(self) -> bool:
        """Whether `solve` calls a MIP solver."""
        return not self.get_engines() <= {DP}

    @property
    def is_limited(self) -> bool:
        """Whether a run has a time limit or a work limit."""
        return self.time_limit is not None

    @property
    def has_work_limit(self) -> bool:
        """Whether the method or its start has a `work_limit`, whose plan depends on the threads."""
        return any(key.rpartition(".")[2] == "work_limit" for key in self.get_settings())

    @property
    def cutoff_seconds(self) -> float:
        """The time after which a plan no longer counts. It is infinite without a time limit."""
        return _CUTOFF_FACTOR * (self.time_limit or math.inf) + _CUTOFF_EXTRA_SECONDS

    @property
    def may_sleep(self) -> bool:
        """Whether `solve` may wait for something other than the CPU, such as another process."""
        return LICENSED_SOLVER in self.get_engines()  # which may solve on a server

    @property
    def has_predictable_runtime(self) -> bool:
        """Whether instances of equal size take about equally long, as without a MIP solver."""
        return not self.uses_solver

    def prepare(self) -> str | None:
        """Load the dependencies of `solve`, so that loading is not timed.

        Returns:
            The engines' versions, or None if the method uses no engine.
        """
        versions = map(load_engine, sorted(self.get_engines()))
        return ", ".join(versions) or None

    @abstractmethod
    def solve(self, problem: Problem) -> Outcome:
        """Search for a plan. The defaults must be resolved, and the caller checks the plan."""

    def get_settings(self) -> dict[str, Any]:
        """Return the settings that are not None, keyed as in a result row."""
        return {key: value for key, value in self.model_dump().items() if value is not None}

    def get_identity(self) -> dict[str, Any]:
        """Return the method's contribution to the run id.

        Defaults are omitted, so that a setting added in a later release changes no stored run's id.
        """
        return {**self.model_dump(exclude_defaults=True), "version": self.version}
