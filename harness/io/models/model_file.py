"""An instance as an MPS or LP file, and a solver's solution of that file as a plan."""

import tempfile
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from harness.base.atomic import open_output
from harness.base.errors import InputError
from harness.base.text import read_bytes
from harness.io.models import solution_files
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.model import Model
from harness.mip.printed_digits import solve_within_printed_digits
from harness.mip.solvers.registry import FREE_SOLVER
from harness.mip.subproblem import AnyPlan
from harness.mip.tolerances import INPUT_INTEGRALITY_TOLERANCE
from harness.problems.kinds import FORMULATION_NAMES
from harness.problems.problem import ModelChoice, Problem
lazy from harness.mip.solvers.highs_writer import write_model

SUFFIXES = (".mps", ".lp")


class ModelFile:
    """A formulation of a problem for other programs: in natural units, and with named columns.

    Args:
        problem: A lot-sizing instance, or a user's model, which keeps its names.
        choice: The formulation. Unset values take their defaults.

    Raises:
        InputError: If `choice` cannot express the problem, or the model would be too large.
    """

    def __init__(self, problem: Problem, choice: ModelChoice) -> None:
        choice = problem.traits.resolve_choice(choice)
        problem.validate_model_size(choice)
        self._problem = problem
        self._formulation = problem.build_formulation(choice)

    @cached_property
    def _model(self) -> Model:
        """The file's model. A formulation with cuts has those that its LP relaxation needs."""
        model = self._formulation.model
        if self._formulation.cut_rounds:
            with closing(MipSubproblem(self._formulation, FREE_SOLVER, {})) as subproblem:
                model = subproblem.build_root_model()
        return self._formulation.unscale_model(model)

    def write(self, path: Path) -> None:
        """Write the model in the format that the suffix of `path` names, one of `SUFFIXES`.

        Raises:
            InputError: If the format cannot hold the model's names.
        """
        with tempfile.TemporaryDirectory() as directory:  # HiGHS takes only a file's name
            temporary_path = Path(directory, f"model{path.suffix.lower()}")
            write_model(self._model, temporary_path)
            with open_output(path) as file:
                file.write(temporary_path.read_bytes())

    def read_solution(self, path: Path, content: bytes | None = None) -> AnyPlan:
        """Return the unchecked plan in a solver's solution file. It claims no cost.

        A variable that the file omits is 0. `content` replaces the file's bytes, if given.

        Raises:
            InputError: If the file cannot be read, or names a variable that the model lacks.
        """
        formulation = self._formulation
        model = formulation.unscale_model(formulation.model)
        content = read_bytes(path) if content is None else content
        by_name = solution_files.read_solution(path, content, model.names)
        values = model.round_noise(np.array([by_name.get(name, 0.0) for name in model.names]))
        # A solver may use up its feasibility tolerance, and write 19.999999 for a lot of 20.
        is_nearly_integral = np.abs(values - values.round()) <= INPUT_INTEGRALITY_TOLERANCE
        rounded = np.where(is_nearly_integral & (values.round() != 0), values.round(), values)
        for candidate in (rounded, values):
            plan = formulation.build_plan(formulation.scale_columns(candidate), None)
            if self._problem.accepts_plan(plan):
                return plan
        solved = solve_within_printed_digits(formulation, values)
        return solved if solved and self._problem.accepts_plan(solved) else plan


def read_solution_of_any_formulation(problem: Problem, path: Path, content: bytes) -> AnyPlan:
    """Return the plan in a solution file, under the first formulation that has its variables.

    Raises:
        InputError: The error under the default formulation, if no other one fits either.
    """
    try:
        return ModelFile(problem, ModelChoice()).read_solution(path, content)
    except InputError:
        for name in FORMULATION_NAMES:
            with suppress(InputError):
                return ModelFile(problem, ModelChoice(name)).read_solution(path, content)
        raise
