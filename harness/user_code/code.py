"""A user's function, in a form that can be sent to the workers and hashed into a run id."""

import inspect
import math
import sys
import traceback
from abc import ABC, abstractmethod
from annotationlib import Format
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, Self

from harness.base.errors import InputError
from harness.base.identity import canonicalize
lazy from harness.user_code import hooks, recorder


class UserCode(ABC):
    """A user's function: a method, a key of `order`, or a builder of instances.

    Attributes:
        name: The function's name in messages and results.
        directory: The directory of its file, or None if it was given as an object.
        untraceable_reason: Why no hash can cover the code, or None if `id` covers it.
    """

    name: str
    directory: Path | None
    untraceable_reason: str | None

    @property
    @abstractmethod
    def id(self) -> str:
        """A hash of the code. It is random if the code is untraceable, so no run is reused."""

    @property
    @abstractmethod
    def scope(self) -> str:
        """A key that is equal for functions that may share state, as those of one file do."""

    @abstractmethod
    def _load(self) -> Callable[..., Any]:
        """Return the function, loading it once in each process."""

    def relocate(self, directory: Path) -> Self:
        """Return the same code with its `__file__`, if it has one, in `directory`."""
        return self

    def load_function(self) -> Callable[..., Any]:
        """Return the function itself. Call it within `record_execution`."""
        with self.record_execution():
            return self._load()

    @contextmanager
    def record_execution(self, declared_paths: frozenset[str] | None = None) -> Iterator[None]:
        """Within the block, record the code's dependencies and send its output to stderr.

        `declared_paths` are the files of the key `dependencies`, which the run id covers.
        """
        code = recorder.RecordedCode(self.id, self.scope, self.directory, declared_paths)
        with redirect_stdout(sys.stderr), hooks.record_code(code):  # stdout is for data
            yield

    def get_defaults(self, skip: int = 0) -> dict[str, Any]:
        """Return the parameters after the first `skip`, each with its default or else None.

        The key "**" is present if the function accepts any keyword.
        """
        defaults = {}
        for parameter in self._get_parameters(skip):
            key = "**" if parameter.kind is parameter.VAR_KEYWORD else parameter.name
            defaults[key] = None if parameter.default is parameter.empty else parameter.default
        return defaults

    def bind_arguments(self, values: Mapping[str, Any], skip: int = 0) -> dict[str, Any]:
        """Return the arguments in `values`, and the defaults that are numbers or text.

        Stating a default therefore gives the same run id as omitting it. The first `skip`
        parameters are those that the harness passes itself.

        Raises:
            InputError: `values` lacks a parameter that has no default.
        """
        arguments = {key: canonicalize(value) for key, value in values.items()}
        for parameter in self._get_parameters(skip):
            if parameter.name in values or parameter.kind is parameter.VAR_KEYWORD:
                continue
            default = parameter.default
            if default is parameter.empty:
                raise InputError(
                    f"{self.name} needs {parameter.name}. Give it a value in the grid."
                )
            if isinstance(default, int | str | float) and default not in (math.inf, -math.inf):
                arguments[parameter.name] = default
        return arguments

    def _get_parameters(self, skip: int) -> list[inspect.Parameter]:
        """Return the function's parameters after the first `skip`, without any *args."""
        # Annotations may name what only a type checker imports, so they are not evaluated.
        signature = inspect.signature(self.load_function(), annotation_format=Format.STRING)
        parameters = list(signature.parameters.values())[skip:]
        return [each for each in parameters if each.kind is not each.VAR_POSITIONAL]


@contextmanager
def translate_user_errors(name: str) -> Iterator[None]:
    """Turn an exception in user code that the launcher runs into an InputError with its line.

    The message starts with `name`. What the code prints goes to stderr.
    """
    try:
        with redirect_stdout(sys.stderr):  # stdout is for data
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        location = _format_location(error)
        raise InputError(f"{name} raised {type(error).__name__}{location}: {error}") from None


def _format_location(error: BaseException) -> str:
    """Return " at file, line n" for the innermost frame in a user's file, or "" if none is."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not Path(frame.filename).is_absolute():  # users' files are compiled under bare names
            return f" at {frame.filename}, line {frame.lineno}"
    return ""
