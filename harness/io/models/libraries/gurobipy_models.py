"""The reader of gurobipy models, whose Num* and Is* attributes reveal all their components."""

from typing import Any

lazy from gurobipy import GRB

from harness.io.models.raw_model import RawModel

# The attributes that may be nonzero in a linear model. Any other is rejected, so that a later
# version's components are not silently dropped. Starts, hints, priorities and laziness do not
# change the model.
_LINEAR_ATTRIBUTES = {
    "NumVars", "NumIntVars", "NumBinVars", "NumConstrs", "NumNZs", "NumStart", "IsMIP", "IsConvex",
    "IsMultiObj", "NumObj", "NumObjPasses",  # the objectives have a check of their own
}  # fmt: skip
# Descriptions, for error messages, of the components that these attributes count.
_DESCRIPTIONS = {
    "NumQNZs": "a quadratic objective",
    "NumQConstrs": "quadratic constraints",
    "NumSOS": "SOS constraints",
    "NumGenConstrs": "general constraints",
    "NumNLConstrs": "nonlinear constraints",
    "NumPWLObjVars": "a piecewise-linear objective",
    "NumScenarios": "scenarios",
    "IsNLP": "a nonlinear objective",
}
_SEMI_TYPES = {"S": "semi-continuous", "N": "semi-integer"}


def read_gurobipy(model: Any, raw_model: RawModel) -> None:
    """Copy a gurobipy model into `raw_model`. Raise InputError if it is not linear."""
    model.update()
    _validate_components(model, raw_model)
    _validate_objective(model, raw_model)
    if model.Params.LazyConstraints:
        raw_model.warnings.append(
            "LazyConstraints is set, but rows that a callback adds are not read"
        )

    for column in model.getVars():
        if column.VType not in ("C", "B", "I"):
            kind = _SEMI_TYPES.get(column.VType, f"type {column.VType}")
            raise raw_model.build_nonlinear_error(f"the {kind} variable {column.VarName}")
        variable = raw_model.add_variable(column.VarName, column.LB, column.UB, column.VType == "I")
        variable.cost = column.Obj
        variable.binary = column.VType == "B"

    if rows := model.getConstrs():
        matrix = model.getA().tolil()
        for row, columns, values in zip(rows, matrix.rows, matrix.data, strict=True):
            lower = None if row.Sense == "<" else row.RHS
            upper = None if row.Sense == ">" else row.RHS
            raw_model.add_row(row.ConstrName, lower, upper, dict(zip(columns, values, strict=True)))

    raw_model.offset = model.ObjCon
    raw_model.maximize = model.ModelSense < 0


def _validate_components(model: Any, raw_model: RawModel) -> None:
    attributes = [name for name in dir(GRB.Attr) if name.startswith(("Num", "Is"))]
    described = [name for name in _DESCRIPTIONS if name in attributes]  # for the clearer error
    for name in described + attributes:
        if name in _LINEAR_ATTRIBUTES:
            continue
        if count := getattr(model, name, 0):
            raise raw_model.build_nonlinear_error(
                f"{_DESCRIPTIONS.get(name, 'a part')} ({name} is {count})"
            )


def _validate_objective(model: Any, raw_model: RawModel) -> None:
    if model.NumObj > 1:
        raise raw_model.build_nonlinear_error(f"{model.NumObj} objectives")
    if model.IsMultiObj and model.ObjNWeight != 1:
        raise raw_model.build_error(
            0,
            f"its objective has the weight {model.ObjNWeight:g}, from setObjectiveN. "
            "Multiply the objective by that, and give it with setObjective.",
        )
