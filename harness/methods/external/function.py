"""A user's function as a method: `function(instance, **parameters)` returns a plan."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf

from harness.base.errors import CheckError, InputError
from harness.base.resource_usage import get_cpu_seconds
from harness.base.validation import KeySchema, parse_settings
from harness.methods.engines import SelectSolver
from harness.methods.external.method_result import MethodResult, ResultChecker
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.method import Method
from harness.methods.outcome import Outcome
from harness.problems.problem import Problem, Traits
from harness.user_code.code import UserCode
from harness.user_code.declared_files import DeclaredFiles

_DEPENDENCIES = "dependencies"
_CALLBACK = "on_incumbent"


class UserMethod(Method):
    """A method that calls a user's function.

    Attributes:
        code: The function. Its first parameter receives the instance.
        parameters: The values for its other parameters.
        dependencies: The files that it reads where the recorder cannot see it, if any are declared.
    """

    version = 2

    code: Annotated[InstanceOf[UserCode], Field(exclude=True)]
    parameters: dict[str, Any]
    dependencies: Annotated[InstanceOf[DeclaredFiles] | None, Field(exclude=True)] = None

    @staticmethod
    def get_keys(code: UserCode) -> KeySchema:
        """Return the grid keys of a function. If `dependencies` is a parameter, it stays one."""
        parameters = code.get_defaults(skip=1)
        defaults = {"name": None, "time_limit": None, _DEPENDENCIES: None, **parameters}
        defaults.pop(_CALLBACK, None)
        return KeySchema(defaults, lists=frozenset({_DEPENDENCIES} - parameters.keys()))

    @classmethod
    def from_grid_values(
        cls,
        code: UserCode,
        values: Mapping[str, Any],
        read_files: Callable[[Sequence[str]], DeclaredFiles],
    ) -> UserMethod:
        """Create the method from grid values. `read_files` reads those under `dependencies`.

        Raises:
            InputError: If a parameter has no value, or a value that results cannot store.
        """
        harness_keys = {"name"}
        if "time_limit" not in code.get_defaults(skip=1):
            harness_keys.add("time_limit")
        declared_files = None
        if _DEPENDENCIES in cls.get_keys(code).lists:
            harness_keys.add(_DEPENDENCIES)
            if values.get(_DEPENDENCIES) is not None:
                declared_files = read_files(_parse_paths(values[_DEPENDENCIES]))
        given = {key: value for key, value in values.items() if key not in harness_keys}
        parameters = code.bind_arguments({**given, _CALLBACK: None}, skip=1)
        del parameters[_CALLBACK]

        for key in ("window_length", "overlap"):
            if not isinstance(parameters.get(key, 0), int | None):
                raise InputError(f"{key} is stored in an integer column. Give an integer.", key)

        settings = {
            "name": code.name,
            "code": code,
            "time_limit": values.get("time_limit"),
            "parameters": parameters,
            "dependencies": declared_files,
        }
        return parse_settings(cls, settings)

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        return self  # the plan check detects any feature that the function ignores

    @property
    def has_predictable_runtime(self) -> bool:
        return False

    @property
    def may_sleep(self) -> bool:
        return True

    def prepare(self) -> None:
        with self._enter_code() as code:
            code.load_function()

    def get_settings(self) -> dict[str, Any]:
        limit = {"time_limit": self.time_limit} if self.time_limit else {}
        return {**self.parameters, **limit, "name": self.name}

    def get_identity(self) -> dict[str, Any]:
        return {
            "code": self.code.id,
            "dependencies": self.dependencies and self.dependencies.id,
            "parameters": self.parameters,
            "time_limit": self.time_limit,
            "version": self.version,
        }

    def solve(self, problem: Problem) -> Outcome:
        """Call the function, and return the best plan that it reports or returns."""
        accepted = self._parameter_names
        started_at = time.perf_counter()
        cpu_seconds_at_start = get_cpu_seconds()
        incumbents = IncumbentTrace(problem.maximize, self.cutoff_seconds)
        checker = ResultChecker(self.name, problem, incumbents)
        callback = _IncumbentCallback(checker, incumbents)
        arguments = deepcopy(self.parameters)
        returned = MethodResult(None, "time_limit")
        with self._enter_code() as code, suppress(_StopMethod):
            if self.time_limit and "time_limit" in accepted:
                arguments["time_limit"] = self.time_limit
            if _CALLBACK in accepted:
                arguments[_CALLBACK] = callback
            # Pass a copy, so that the function cannot alter the data of the check or of later runs.
            returned = code.load_function()(deepcopy(problem.instance), **arguments)
        seconds = time.perf_counter() - started_at  # without the check of the returned plan
        cpu_seconds = get_cpu_seconds() - cpu_seconds_at_start
        if callback.error:
            raise CheckError(f"a plan that was passed to {_CALLBACK}: {callback.error}")

        result = returned if isinstance(returned, MethodResult) else MethodResult(returned)
        if result.plan is not None:
            checker.add_plan(result.plan)
        outcome = checker.build_outcome(result, incumbents.best_plan)
        outcome.seconds = seconds
        outcome.cpu_seconds = cpu_seconds
        outcome.trace = incumbents.steps if _CALLBACK in accepted else None
        if outcome.plan is None and returned is None:
            outcome.message = f"{self.name} returned None"
        return outcome

    @cached_property
    def _parameter_names(self) -> frozenset[str]:
        with self._enter_code() as code:
            return frozenset(code.get_defaults(skip=1))

    @contextmanager
    def _enter_code(self) -> Iterator[UserCode]:
        """Yield the code, within the context in which it must be loaded and called."""
        if self.dependencies is None:
            with self.code.record_execution():
                yield self.code
        else:
            with self.dependencies.provide_to(self.code) as code:
                yield code


def _parse_paths(value: Any) -> list[str]:
    """Return the paths of a value of `dependencies`, which is one path or a list of them."""
    entries = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(entry, str | os.PathLike) for entry in entries):
        raise InputError(f"dependencies is {value!r}. Give a list of files.", _DEPENDENCIES)
    return list(map(str, entries))


class _StopMethod(BaseException):
    """Ends a user's function. It is no Exception, so that the function does not catch it."""


class _IncumbentCallback:
    """The function `on_incumbent`. It stops the method after an invalid plan or a late one.

    Attributes:
        error: Why a plan failed the check, or None if none has.
    """

    def __init__(self, checker: ResultChecker, incumbents: IncumbentTrace) -> None:
        self._checker = checker
        self._incumbents = incumbents
        self.error: CheckError | None = None

    def __call__(self, plan: Any) -> None:
        try:
            self._checker.add_plan(plan)
        except CheckError as error:
            self.error = error
        if self.error or self._incumbents.is_past_cutoff:
            raise _StopMethod
