"""The reader of concrete Pyomo models. As in Pyomo's writers, only active components count."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

lazy import pyomo.environ as pyo
lazy from pyomo.repn import generate_standard_repn

from harness.io.models.raw_model import RawModel, round_if_nearly_integer

_KNOWN_COMPONENTS = {
    "Var", "Objective", "Constraint", "Block",
    "Param", "Set", "RangeSet", "SetOf", "Expression", "Suffix", "BuildAction", "BuildCheck",
}  # fmt: skip
_SOS_SUFFIX = "sosno"  # which states SOS constraints to solvers that read AMPL's format


class _LinearExpression(NamedTuple):
    """A linear expression: the body of a row, or an objective."""

    variables: list[Any]
    coefficients: list[float]
    constant: float  # with the terms of the fixed variables

    def get_terms(self, index_by_id: dict[int, int]) -> dict[int, float]:
        """Return the coefficients by column. `index_by_id` maps a variable's id() to it."""
        indices = [index_by_id[id(variable)] for variable in self.variables]
        return dict(zip(indices, self.coefficients, strict=True))


def read_pyomo(model: Any, raw_model: RawModel) -> None:
    """Copy a concrete Pyomo model into `raw_model`. Raise InputError if it is not linear."""
    _validate_components(model, raw_model)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise raw_model.build_nonlinear_error(
            f"the objectives {objectives[0].name} and {objectives[1].name}"
        )

    declared = list(model.component_data_objects(pyo.Var))
    with _round_fixed_integers(declared, raw_model):
        bodies = [_parse_linear(row.body, f"row {row.name}", raw_model) for row in rows]
        linear_objectives = [
            _parse_linear(objective.expr, f"objective {objective.name}", raw_model)
            for objective in objectives
        ]
        index_by_id = _add_variables(model, declared, bodies + linear_objectives, raw_model)

    for row, body in zip(rows, bodies, strict=True):
        lower = None if row.lb is None else row.lb - body.constant
        upper = None if row.ub is None else row.ub - body.constant
        raw_model.add_row(row.name, lower, upper, body.get_terms(index_by_id))

    if linear_objectives:
        costs = linear_objectives[0].get_terms(index_by_id)
        for variable in raw_model.variables.values():
            variable.cost = costs.get(variable.index, 0.0)
        raw_model.offset = linear_objectives[0].constant
        raw_model.maximize = not objectives[0].is_minimizing()


def _add_variables(
    model: Any, declared: list[Any], expressions: list[_LinearExpression], raw_model: RawModel
) -> dict[int, int]:
    """Add the declared variables that are active or used, and return their columns by id().

    An active row may use a variable of a block that is not active.
    """
    active = {id(variable) for variable in model.component_data_objects(pyo.Var, active=True)}
    used = {}
    for expression in expressions:
        for variable in expression.variables:
            used[id(variable)] = variable

    index_by_id = {}
    for variable in declared:
        if id(variable) in active or id(variable) in used:
            index_by_id[id(variable)] = _add_variable(variable, raw_model)

    foreign = [variable for key, variable in used.items() if key not in index_by_id]
    if foreign:
        raise raw_model.build_error(
            0, f"it uses {foreign[0].name}, which is not its own. Add that to it."
        )
    return index_by_id


def _validate_components(model: Any, raw_model: RawModel) -> None:
    if not hasattr(model, "is_constructed"):
        raise raw_model.build_error(0, "it is made with pyomo.kernel. Build it with pyomo.environ.")
    if not model.is_constructed():
        raise raw_model.build_error(0, "it is abstract. Return model.create_instance(data).")
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind not in _KNOWN_COMPONENTS:
            raise raw_model.build_nonlinear_error(f"the {kind} {component.name}")
        if component.ctype is pyo.Suffix and component.local_name == _SOS_SUFFIX and len(component):
            raise raw_model.build_nonlinear_error(
                f"SOS constraints, in the suffix {component.name}"
            )


@contextmanager
def _round_fixed_integers(variables: list[Any], raw_model: RawModel) -> Iterator[None]:
    """Temporarily round the integer variables that are fixed at nearly integral values.

    A binary is often fixed at what a solver returned, such as 0.9999999.
    """
    fixed = [
        (variable, variable.value)
        for variable in variables
        if variable.fixed and variable.is_integer() and variable.value is not None
    ]
    noisy = [
        (variable, value) for variable, value in fixed if round_if_nearly_integer(value) != value
    ]
    try:
        for variable, value in noisy:
            variable.set_value(round(value), skip_validation=True)
            raw_model.rounded_names.append(variable.name)
        yield
    finally:
        for variable, value in noisy:
            variable.set_value(value, skip_validation=True)


def _parse_linear(expression: Any, name: str, raw_model: RawModel) -> _LinearExpression:
    """Split an expression into its terms. Raise InputError with `name` if it is not linear."""
    parts = generate_standard_repn(expression)
    if not parts.is_linear():
        raise raw_model.build_nonlinear_error(f"the nonlinear {name}")
    for variable in parts.linear_vars:
        if not (variable.is_continuous() or variable.is_integer()):
            raise raw_model.build_nonlinear_error(
                f"the variable {variable.name} in the set {variable.domain}"
            )
    return _LinearExpression(list(parts.linear_vars), list(parts.linear_coefs), parts.constant)


def _add_variable(variable: Any, raw_model: RawModel) -> int:
    """Add a variable to `raw_model`, and return its index. A fixed one gets equal bounds."""
    value = variable.value
    is_integer = variable.is_integer()
    if variable.fixed and is_integer and value is not None and value != round(value):
        message = f"the integer variable {variable.name} is fixed at {value:g}"
        raise raw_model.build_error(0, f"{message}. Round that value, or relax the variable.")
    lower, upper = (value, value) if variable.fixed else variable.bounds
    return raw_model.add_variable(variable.name, lower, upper, is_integer).index
