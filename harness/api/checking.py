"""`check`: the cost and the constraint violations of a plan."""

from pathlib import Path
from typing import Any

from harness.api.reading import read
from harness.base.errors import CheckError, InputError
from harness.base.text import read_bytes
from harness.io.solutions.plan_reading import read_plan_file, read_plan_object
from harness.problems.audit import Audit
from harness.problems.kinds import INSTANCE_TYPES, AnyInstance, create_problem


def check(instance: AnyInstance | str | Path, plan: Any) -> Audit:
    """Compute a plan's cost by component, and find every constraint that it violates.

    Args:
        instance: An instance, an instance file, or a grid of one instance.
        plan: A file with a table of lots, or one that `harness solve --output` wrote. It may also
            be a data frame, a `Plan`, or the quantities as items x periods. For your own model it
            is a solver's .sol file, a table or mapping of variables and values, or a `ModelPlan`.

    Returns:
        The cost, the violations, and a message for each value that had to be inferred.

    Raises:
        InputError: If the plan cannot be read, or does not match the instance.

    Example:
        >>> instance = harness.Instance(demand=[20, 50], setup_cost=100, capacity=60)
        >>> audit = harness.check(instance, [70, 0])
        >>> audit.feasible, audit.cost, audit.violations[0].message
        (False, 150.0, 'the load is above the capacity of 60 in period 1, by 10')
    """
    if isinstance(instance, str | Path):
        instance = read(instance)
    if not isinstance(instance, INSTANCE_TYPES):
        raise InputError("check takes an instance or its file first, and then the plan.")

    problem = create_problem(instance)
    is_file = isinstance(plan, str | Path)
    try:
        if is_file:
            parsed_plan, messages = read_plan_file(Path(plan), read_bytes(Path(plan)), problem)
        else:
            parsed_plan, messages = read_plan_object(plan, problem)
        audit = problem.audit_plan(parsed_plan)
    except InputError:
        raise
    except (CheckError, TypeError, ValueError) as error:
        plan_name = plan if is_file else "this"
        raise InputError(f"{plan_name} is no plan for the instance: {error}.") from None
    audit.remarks += messages
    return audit
