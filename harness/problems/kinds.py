"""The problem types, by the class of their instances."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from harness.problems.lot_sizing.formulations.choice import FORMULATIONS
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.problem import LotSizingProblem
from harness.problems.problem import Columns, Problem
from harness.problems.user_model.model_instance import UserModel
from harness.problems.user_model.problem import UserModelProblem

PROBLEM_TYPES: dict[type, type[Problem]] = {Instance: LotSizingProblem, UserModel: UserModelProblem}
INSTANCE_TYPES = tuple(PROBLEM_TYPES)
FORMULATION_NAMES = tuple(FORMULATIONS)  # the values of the key `formulation`

type AnyInstance = Instance | UserModel


@lru_cache(maxsize=1)  # consecutive solves of one instance share its traits
def create_problem(instance: Any) -> Problem:
    """Wrap an instance in its problem type. Raises TypeError if it is none of `INSTANCE_TYPES`."""
    for instance_type, problem_type in PROBLEM_TYPES.items():
        if isinstance(instance, instance_type):
            return problem_type(instance)
    raise TypeError(f"a {type(instance).__name__} is not an instance of any problem type")


def tabulate_stored_plan(row: Mapping[str, Any]) -> Columns:
    """Return a stored row's plan as a table, decoded by the problem type of that row."""
    tables = (problem_type.decode_plan(row) for problem_type in PROBLEM_TYPES.values())
    return next(table for table in tables if table is not None)
