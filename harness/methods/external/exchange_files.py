"""The instance file that a program reads, and the solution file that it writes."""

import dataclasses
import json
from pathlib import Path
from typing import Any, Literal

from harness.base.errors import InputError, suggest_choice
from harness.methods.external.method_result import MethodResult
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.problem import ModelChoice, Problem
lazy from harness.io.instance_json import encode_instance
lazy from harness.io.models.model_file import ModelFile
lazy from harness.io.solutions.plan_reading import read_plan_file, read_plan_object

type InstanceFormat = Literal["json", "mps", "lp"]


class ExchangeFiles:
    """The two files of one run. The constructor writes the instance's.

    Attributes:
        instance_path: The file for the placeholder {instance}.
        solution_path: The file for the placeholder {solution}.
    """

    def __init__(
        self, directory: Path, problem: Problem, file_format: InstanceFormat, choice: ModelChoice
    ) -> None:
        self._problem = problem
        self._model_file = None if file_format == "json" else ModelFile(problem, choice)
        self.instance_path = directory / f"instance.{file_format}"
        self.solution_path = directory / ("solution.sol" if self._model_file else "solution.json")
        if self._model_file:
            self._model_file.write(self.instance_path)
        else:
            self.instance_path.write_bytes(encode_instance(problem.instance))

    def read_solution(self) -> bytes:
        """Return the solution file's present content, which is empty if there is no file."""
        try:
            return self.solution_path.read_bytes()
        except FileNotFoundError:
            return b""

    def parse_solution(self, content: bytes) -> MethodResult:
        """Parse JSON, or else a solver's solution of a model file or a table of lots.

        Raises:
            InputError: If the content is not a complete solution.
        """
        if content.lstrip().startswith((b"{", b"[")):
            try:
                return self._parse_json(json.loads(content))
            except (TypeError, ValueError) as error:
                raise InputError(f"{self.solution_path.name}: {error}") from None
        if self._model_file is None:
            plan, _ = read_plan_file(Path("solution.csv"), content, self._problem)
            return MethodResult(plan)
        return MethodResult(self._model_file.read_solution(Path(self.solution_path.name), content))

    def _parse_json(self, document: Any) -> MethodResult:
        fields = document if isinstance(document, dict) else {"plan": document}
        _validate_fields(fields, MethodResult)
        plan = fields.get("plan")
        if isinstance(plan, dict) and not self._problem.is_user_model:
            _validate_fields(plan, Plan)
            plan = Plan(**plan)
        if plan is not None:
            plan, _ = read_plan_object(plan, self._problem)
        return MethodResult(**{**fields, "plan": plan})


def _validate_fields(given: dict[str, Any], data_class: type) -> None:
    known = [field.name for field in dataclasses.fields(data_class)]
    for key in sorted(given.keys() - known):
        raise ValueError(f"unknown key {key!r}. {suggest_choice(key, known)}")
