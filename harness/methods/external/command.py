"""A program as a method: it reads an instance file and writes a solution file."""

import signal
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf

from harness.base.errors import CheckError, InputError, ProgramError
from harness.base.identity import canonicalize
from harness.base.resource_usage import get_children_cpu_seconds
from harness.base.validation import KeySchema, NonNegativeCount, parse_settings
from harness.methods.engines import SelectSolver
from harness.methods.external.exchange_files import ExchangeFiles, InstanceFormat
from harness.methods.external.method_result import MethodResult, ResultChecker
from harness.methods.external.program import Program, find_placeholders
from harness.methods.external.program_process import ProgramProcess
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.method import Method
from harness.methods.mip_method import BigMSetting, FormulationName
from harness.methods.outcome import Outcome
from harness.mip.solver import Solver
from harness.mip.subproblem import AnyPlan
from harness.problems.problem import ModelChoice, Problem, Traits

_FILLED_PLACEHOLDERS = ("instance", "solution", "threads")  # which are not grid keys
_MIN_POLL_SECONDS = 0.02
_POLL_FACTOR = 20  # the solution file is checked for at most 1/20 of the time


class CommandMethod(Method):
    """A method that runs a program, in a directory of its own.

    Attributes:
        program: The command line and its files.
        parameters: The values of its placeholders, other than the fields here.
        instance_format: The format of the instance file, or None for the problem type's default.
        formulation: The formulation in a model file.
        big_m: The M in x <= M y, in a model file.
        random_seed: The value of {random_seed}, or None if the command has no such placeholder.
    """

    program: Annotated[InstanceOf[Program], Field(exclude=True)]
    parameters: dict[str, Any]
    instance_format: InstanceFormat | None = None
    formulation: FormulationName | None = None
    big_m: BigMSetting | None = None
    random_seed: NonNegativeCount | None = None

    @classmethod
    def get_keys(cls, arguments: tuple[str, ...]) -> tuple[KeySchema, KeySchema]:
        """Return the built-in grid keys of a command, and the keys of its other placeholders."""
        placeholders = find_placeholders(arguments)
        schema = KeySchema.from_settings(cls)
        defaults = {**schema.defaults, "command": None, "dependencies": None, "random_seed": 0}
        del defaults["program"], defaults["parameters"]
        if "random_seed" not in placeholders:
            del defaults["random_seed"]
        others = [name for name in placeholders if name not in {*defaults, *_FILLED_PLACEHOLDERS}]
        return schema._replace(defaults=defaults), KeySchema(dict.fromkeys(others))

    @classmethod
    def from_grid_values(cls, program: Program, values: Mapping[str, Any]) -> Self:
        """Create the method from grid values.

        Raises:
            InputError: If a value is not valid, or a placeholder has none.
        """
        built_in, user_defined = cls.get_keys(program.arguments)
        settings = {
            key: values.get(key, default)
            for key, default in built_in.defaults.items()
            if key in cls.model_fields
        }
        placeholders = find_placeholders(program.arguments)
        if "solution" not in placeholders:
            raise InputError('command needs "{solution}": the file for its plan.', "command")
        given = {**values, **settings}
        for name in placeholders:
            if name not in _FILLED_PLACEHOLDERS and given.get(name) is None:
                raise InputError(f"command uses {{{name}}}. Give {name} a value.", "command")

        parameters = {key: canonicalize(values[key]) for key in user_defined.defaults}
        return parse_settings(cls, {**settings, "program": program, "parameters": parameters})

    @property
    def model_choice(self) -> ModelChoice:
        """The settings that determine the formulation in a model file."""
        return ModelChoice(self.formulation, self.big_m)

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        if self.instance_format in ("mps", "lp"):
            choice = traits.resolve_choice(self.model_choice)
            return self.model_copy(
                update={"formulation": choice.formulation, "big_m": choice.big_m}
            )
        if key := next((key for key in ("formulation", "big_m") if getattr(self, key)), None):
            raise InputError(f"{key} needs a model file. Set instance_format to mps or lp.", key)
        return self.model_copy(update={"instance_format": "json"})

    def validate_problem(self, problem: Problem) -> None:
        if self.instance_format != "json":
            problem.estimate_model_size(self.model_choice)  # which validates the data
        elif problem.is_user_model:
            message = "a user model has no JSON form. Set instance_format to mps or lp."
            raise InputError(message, "instance_format")

    @property
    def has_predictable_runtime(self) -> bool:
        return False

    @property
    def may_sleep(self) -> bool:
        return True

    def prepare(self) -> None:
        self.program.validate_installed_files()

    def get_settings(self) -> dict[str, Any]:
        settings = super().get_settings()
        del settings["parameters"]
        return self.parameters | settings

    def get_identity(self) -> dict[str, Any]:
        return super().get_identity() | {"program": self.program.id}

    def solve(self, problem: Problem) -> Outcome:
        """Run the program. Its time starts once its files are written."""
        assert self.instance_format is not None
        with tempfile.TemporaryDirectory(prefix="harness-", ignore_cleanup_errors=True) as root:
            directory = self.program.unpack(Path(root))
            files = ExchangeFiles(Path(root), problem, self.instance_format, self.model_choice)
            paths = {"instance": files.instance_path, "solution": files.solution_path}
            values = self.get_settings() | paths | {"threads": Solver.threads}
            try:
                process = ProgramProcess(self.program.substitute(values), directory)
            except OSError as error:
                raise ProgramError(
                    f"cannot start {self.program.arguments[0]}: {error.strerror}. It must be built "
                    "for this machine, and TMPDIR must allow programs to run."
                ) from None
            with process:
                return _ProgramRun(self, problem, files, process).wait_for_outcome()


class _ProgramRun:
    """Follows a running program, and checks each version of its solution file."""

    def __init__(
        self, method: CommandMethod, problem: Problem, files: ExchangeFiles, process: ProgramProcess
    ) -> None:
        self._method = method
        self._files = files
        self._process = process
        self._started_at = time.perf_counter()
        self._cpu_seconds_at_start = get_children_cpu_seconds()
        self._incumbents = IncumbentTrace(problem.maximize)  # no cutoff: the program is killed
        self._checker = ResultChecker(method.name, problem, self._incumbents)
        self._content = b""  # of the last solution that passed the check
        self._result = MethodResult(None)
        self._plan: AnyPlan | None = None

    def wait_for_outcome(self) -> Outcome:
        """Wait for the program to exit or reach its limit, and return its last complete solution.

        Raises:
            ProgramError: If it fails before its limit.
            CheckError: If it exits before its limit, and its last solution is not valid.
        """
        limit = self._method.time_limit or float("inf")
        cutoff = self._method.cutoff_seconds
        # A program that watches its own clock gets half of the tolerance to write its solution.
        exit_code = self._poll_until((limit + cutoff) / 2)
        if exit_code is None:
            self._process.terminate()
            self._poll_until(cutoff)
        seconds = time.perf_counter() - self._started_at
        self._process.kill()

        output = self._process.read_output()
        sys.stderr.write(output)
        if exit_code:
            raise ProgramError(_describe_exit(self._method.name, exit_code, output))
        try:
            self._check_solution()
        except (CheckError, InputError) as error:
            if exit_code == 0:
                raise CheckError(f"the solution of {self._method.name}: {error}") from None

        outcome = self._checker.build_outcome(self._result, self._plan)
        outcome.seconds = seconds
        outcome.cpu_seconds = get_children_cpu_seconds() - self._cpu_seconds_at_start
        outcome.trace = self._incumbents.steps
        if self._plan is not None and self._result.status is None and seconds >= limit:
            outcome.status = "time_limit"
        if not self._content:
            ending = "exited" if exit_code == 0 else "was stopped at its time limit"
            outcome.message = f"{self._method.name} {ending} without a complete solution"
        return outcome

    def _poll_until(self, end_seconds: float) -> int | None:
        """Return the exit code, or None if the program still runs `end_seconds` after its start."""
        interval = _MIN_POLL_SECONDS
        while (remaining := self._started_at + end_seconds - time.perf_counter()) > 0:
            if (exit_code := self._process.wait(min(interval, remaining))) is not None:
                return exit_code
            check_started_at = time.perf_counter()
            with suppress(CheckError, InputError):  # the program may be writing the file
                self._check_solution()
            check_seconds = time.perf_counter() - check_started_at
            interval = max(_MIN_POLL_SECONDS, min(_POLL_FACTOR * check_seconds, 1.0))
        return self._process.wait(0)

    def _check_solution(self) -> None:
        """Take the solution file as the result if it has changed, or raise if it is not valid."""
        content = self._files.read_solution()
        if not content or content == self._content:
            return
        result = self._files.parse_solution(content)
        self._plan = None if result.plan is None else self._checker.add_plan(result.plan)
        self._result = result
        self._content = content


def _describe_exit(name: str, exit_code: int, output: str) -> str:
    cause = f"exited with code {exit_code}"
    if exit_code < 0:
        cause = f"died of signal {-exit_code} ({signal.strsignal(-exit_code)})"
    last_lines = "\n".join(output.splitlines()[-10:])
    return f"{name} {cause}." + (f" Its output ends with:\n{last_lines}" if last_lines else "")
