"""Conversion of a modelling library's model and its stages to a problem."""

from collections.abc import Callable
from typing import Any

from harness.base.errors import InputError
from harness.io.models.libraries.gurobipy_models import read_gurobipy
from harness.io.models.libraries.pulp_models import read_pulp
from harness.io.models.libraries.pyomo_models import read_pyomo
from harness.io.models.raw_model import RawModel
from harness.problems.kinds import INSTANCE_TYPES, create_problem
from harness.problems.problem import Problem
from harness.problems.user_model.stages import Staging, assign_stages
from harness.user_code.code import translate_user_errors

# Each library's reader, under the name of a method that only that library's models have.
_READERS = {"getConstrs": read_gurobipy, "writeMPS": read_pulp, "collect_ctypes": read_pyomo}


def convert_to_problem(value: Any, staging: Staging, source: str) -> tuple[Problem, list[str]]:
    """Convert a user's object to a problem, and return it with warnings on how it was read.

    Args:
        value: An instance, or a gurobipy, Pyomo or PuLP model, optionally paired with its stages.
        staging: The stages from the user's settings, which override those of a pair.
        source: The origin of `value`, for messages.
    """
    if isinstance(value, INSTANCE_TYPES):
        return create_problem(value), []

    is_pair = isinstance(value, tuple) and len(value) == 2
    model, paired_stages = value if is_pair else (value, None)
    read = _find_reader(model)
    if read is None:
        raise InputError(
            f"{source} gave a {type(value).__name__}. It should give a harness.Instance, "
            "or a gurobipy, Pyomo or PuLP model and its stages.",
            "builder",
        )

    raw_model = RawModel(f"the model of {source}")
    with translate_user_errors(f"reading the model of {source}"):
        read(model, raw_model)
    if staging.stages is None:
        staging = staging._replace(stages=paired_stages)
    instance = assign_stages(raw_model.build_model(), staging)
    warnings = [*raw_model.warnings, *instance.list_warnings()]
    return create_problem(instance), [f"{raw_model.source}: {warning}" for warning in warnings]


def _find_reader(model: Any) -> Callable[[Any, RawModel], None] | None:
    for method_name, reader in _READERS.items():
        if hasattr(model, method_name):
            return reader
    return None
