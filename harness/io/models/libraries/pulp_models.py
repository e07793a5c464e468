"""The reader of PuLP 3 and 4 models: variables, linear rows, an objective and SOS groups."""

from typing import Any

from harness.io.models.raw_model import RawModel


def read_pulp(problem: Any, raw_model: RawModel) -> None:
    """Copy a PuLP problem into `raw_model`. Raise InputError if it has SOS constraints."""
    is_pulp_4 = hasattr(problem, "has_sos")
    has_sos = problem.has_sos() if is_pulp_4 else (problem.sos1 or problem.sos2)
    if has_sos:
        raise raw_model.build_nonlinear_error("SOS constraints")

    # They are sorted as PuLP 3 lists them, so that a model has the same id under both.
    columns = problem.exported_variables() if is_pulp_4 else problem.variables()
    for column in sorted(columns, key=lambda column: column.name):
        raw_model.add_variable(
            column.name, column.lowBound, column.upBound, column.cat == "Integer"
        )
        if column.cat not in ("Integer", "Continuous"):
            message = f"{column.name} has the category {column.cat!r}"
            raw_model.warnings.append(f"{message}, which PuLP treats as continuous")

    constraints = problem.constraints  # a method since PuLP 3.3, and a mapping before
    rows = constraints() if callable(constraints) else constraints.values()
    for row in rows:
        # A row is terms + constant <= 0, = 0 or >= 0, for a sense of -1, 0 or 1.
        lower = None if row.sense < 0 else -row.constant
        upper = None if row.sense > 0 else -row.constant
        terms = {raw_model.variables[column.name].index: value for column, value in row.items()}
        raw_model.add_row(row.name, lower, upper, terms)

    if problem.objective is not None:
        for column, cost in problem.objective.items():
            raw_model.variables[column.name].cost = cost
        raw_model.offset = problem.objective.constant
    raw_model.maximize = problem.sense < 0
