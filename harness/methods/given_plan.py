"""A user-supplied plan, wrapped as a method so that it can be a warm start."""

from abc import ABC, abstractmethod
from contextlib import closing
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, InstanceOf

from harness.base.errors import CheckError, InputError
from harness.methods.engines import SelectSolver
from harness.methods.method import Method
from harness.methods.outcome import Outcome
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.registry import FREE_SOLVER
from harness.mip.subproblem import AnyPlan, NoDeadline
from harness.problems.problem import ModelChoice, Problem, Traits


class PlanSource(ABC):
    """A file, stored run or object that holds a plan. It is pickled for the workers.

    Attributes:
        name: Its name in result rows and messages.
        id: A hash of its content.
    """

    name: str
    id: str

    @abstractmethod
    def load_plan_for(self, problem: Problem) -> AnyPlan:
        """Return the plan, indexed as in `problem`, without checking its feasibility.

        Raises:
            InputError, TypeError or ValueError: If the plan does not match the instance.
        """


class GivenPlan(Method):
    """Returns the plan of a `PlanSource`.

    If the plan is infeasible, its integer variables are fixed and the continuous ones re-optimised.
    A solution file may therefore have few digits, or only the integer variables.
    """

    version: ClassVar[int] = 2

    source: Annotated[InstanceOf[PlanSource], Field(exclude=True)]

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        return self.model_copy(update={"time_limit": None})

    def validate_problem(self, problem: Problem) -> None:
        self.solve(problem)

    def get_engines(self) -> set[str]:
        return {FREE_SOLVER}

    def get_identity(self) -> dict[str, Any]:
        return {"plan": self.source.id, "version": self.version}

    def solve(self, problem: Problem) -> Outcome:
        try:
            plan = self.source.load_plan_for(problem)
            plan.cost = None  # it may have been computed for other data
            violations = problem.audit_plan(plan).violations
        except InputError as error:
            raise InputError(str(error), "start") from None
        except (CheckError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.name} is not a plan for {problem}: {error}.", "start"
            ) from None
        if not violations:
            return Outcome("ok", plan)

        violation = violations[0].message
        repaired = _reoptimize_quantities(problem, plan)
        if repaired is None:
            raise InputError(
                f"{self.name} is not a feasible start: {violation}, and no other quantities "
                "repair it. `harness check` lists all violations.",
                "start",
            )
        message = f"the start's quantities were planned again, because {violation}"
        return Outcome("ok", repaired, message=message)


def _reoptimize_quantities(problem: Problem, plan: AnyPlan) -> AnyPlan | None:
    """Return the best plan with the same integer values, or None if there is none."""
    formulation = problem.build_formulation(problem.traits.resolve_choice(ModelChoice()))
    values = formulation.get_integer_values(plan)
    if (values != values.round()).any():
        return None
    with closing(MipSubproblem(formulation, FREE_SOLVER, {})) as subproblem:
        subproblem.fix(np.arange(len(values)), values)
        solution = subproblem.solve(NoDeadline()).solution
        return None if solution is None else subproblem.build_plan(solution)
