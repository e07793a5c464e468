"""Assignment of stages and other labels to the variables of a user's model."""

import re
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from harness.base import limits
from harness.base.arrays import IntArray
from harness.base.errors import InputError
from harness.mip.model import Model
from harness.mip.subproblem import EVERY_GROUP
from harness.problems.user_model.model_instance import UserModel
from harness.problems.user_model.variable_labels import (
    Label,
    LabelTable,
    get_variable_name,
    is_list_of_rows,
    iter_table_rows,
    parse_label_table,
)

_MAX_LISTED_NAMES = 5  # in a message: enough to see how the variables are named


class Staging(NamedTuple):
    """The user's specification of a model's stages.

    Attributes:
        stages: A pattern, a number of blocks, {cycle: N}, a list of each stage's variables, a
            mapping from variables to stages, a table of labels, or None.
        unstaged: How to treat an integer variable without a stage. "integer" keeps it integer
            in every window, "last" puts it in the last stage, and None makes it an error.
    """

    stages: Any = None
    unstaged: str | None = None


def assign_stages(model: Model, staging: Staging) -> UserModel:
    """Return `model` as an instance, with the stages that `staging` specifies.

    Raises:
        InputError: If the model has no integer variables, or the staging does not fit them.
    """
    stages, unstaged = staging
    names = [name for name, integer in zip(model.names, model.integer, strict=True) if integer]
    if not names:
        raise InputError("the model has no integer variables. Mark some as integer.", "file")
    if unstaged not in (None, "integer", "last"):
        raise InputError(f"unstaged is {unstaged!r}. Give integer or last.", "unstaged")

    if stages is None:
        return UserModel(model, np.zeros(len(names), dtype=np.int64), staged=False)
    if isinstance(stages, str):
        return _apply_labels(
            model, _match_labels(_compile_pattern(stages, names), model.names), unstaged
        )
    if table := parse_label_table(stages, dict.fromkeys(model.names)):
        return _apply_labels(model, table, unstaged)
    if isinstance(stages, list | tuple):
        return _apply_labels(model, {"stage": _parse_stage_list(stages)}, unstaged)

    position = np.arange(len(names))
    if not isinstance(stages, Mapping):
        blocks = _validate_stage_count(stages, len(names))
        return UserModel(model, position * blocks // len(names), by_position=True)
    stage_by_name = {get_variable_name(variable): stage for variable, stage in stages.items()}
    if list(stage_by_name) == ["cycle"] and "cycle" not in names:
        cycle = _validate_stage_count(stages["cycle"], len(names))
        return UserModel(model, position % cycle, by_position=True)
    return _apply_labels(model, {"stage": stage_by_name}, unstaged)


def to_grid_value(stages: Any) -> Any:
    """Convert a list or data frame of stages to a mapping, which a grid takes as one value."""
    if hasattr(stages, "columns") or is_list_of_rows(stages):
        return {
            get_variable_name(variable): dict(labels)
            for variable, labels in iter_table_rows(stages)
        }
    return _parse_stage_list(stages) if isinstance(stages, list | tuple) else stages


def _match_labels(pattern: re.Pattern[str], names: Iterable[str]) -> LabelTable:
    """Read the labels from the variables' names: one for each named group of the pattern."""
    table: LabelTable = {label: {} for label in pattern.groupindex}
    for name in names:
        if match := pattern.search(name):
            for label, value in match.groupdict().items():
                table[label][name] = value
    return table


def _parse_stage_list(stages: Iterable[Any]) -> dict[str, int]:
    stage_by_name = {}
    for stage, variables in enumerate(stages):
        if isinstance(variables, str) or not np.iterable(variables):
            message = (
                f"stages has the entry {variables!r}. Give a list of variables for each stage."
            )
            raise InputError(message, "stages")
        for variable in variables:
            stage_by_name[get_variable_name(variable)] = stage
    return stage_by_name


def _apply_labels(model: Model, table: LabelTable, unstaged: str | None) -> UserModel:
    """Return `model` with the labels in `table`, omitting those on no integer variable."""
    names = list(compress(model.names, model.integer))
    stage_by_name = table.pop("stage")
    _validate_unstaged([name for name in names if stage_by_name.get(name) is None], names, unstaged)

    stage = Label.from_values([stage_by_name.get(name) for name in names])
    column_stage = np.empty(len(model.names), dtype=np.int64)
    column_stage[model.integer] = stage.rank
    continuous = compress(model.names, ~model.integer)
    column_stage[~model.integer] = stage.rank_other_values(list(map(stage_by_name.get, continuous)))
    has_all_stages = _has_continuous_stages(column_stage[~model.integer], unstaged)
    if unstaged == "last":
        column_stage[column_stage == EVERY_GROUP] = stage.rank.max()

    labels = {"stage": stage._replace(rank=column_stage[model.integer])}
    for label, value_by_name in table.items():
        values = [value_by_name.get(name) for name in names]
        if any(value not in (None, "") for value in values):
            labels[label] = Label.from_values(values)
    return UserModel(
        model,
        labels["stage"].rank,
        labels=labels,
        column_stage=column_stage if has_all_stages else None,
    )


def _has_continuous_stages(stage: IntArray, unstaged: str | None) -> bool:
    """Return whether all continuous variables have a stage, or some if `unstaged` is set."""
    has_stage = stage != EVERY_GROUP
    return bool(has_stage.all() or (unstaged is not None and has_stage.any()))


def _validate_stage_count(stages: Any, variables: int) -> int:
    if type(stages) is not int or not 1 <= stages <= variables:
        raise InputError(
            f"stages is {stages!r}. Give a pattern, or a whole number from 1 to {variables}, "
            "the number of integer variables.",
            "stages",
        )
    return stages


def _compile_pattern(pattern: str, names: list[str]) -> re.Pattern[str]:
    """Compile the user's pattern, which needs a group `stage`. `names` are for the message."""
    try:
        if len(pattern) > limits.MAX_EXPRESSION_CHARACTERS:
            raise re.error(f"it is longer than {limits.MAX_EXPRESSION_CHARACTERS:,} characters")
        compiled = re.compile(pattern)
    except re.error as error:
        raise InputError(f"stages is not a valid pattern: {error}. Correct it.", "stages") from None
    if "stage" not in compiled.groupindex:
        raise InputError(
            r"stages needs a group named stage, as in 'y_(?P<stage>\d+)'. "
            f"The integer variables include {', '.join(names[:_MAX_LISTED_NAMES])}.",
            "stages",
        )
    return compiled


def _validate_unstaged(unstaged_names: list[str], names: list[str], unstaged: str | None) -> None:
    """Raise InputError if integer variables lack a stage and `unstaged` does not cover them."""
    if unstaged_names == names:
        hint = "Make stages cover them"
    elif unstaged_names and unstaged is None:
        hint = (
            "If they belong to a period, make stages cover them. If not, add `unstaged: "
            "integer` to keep them integer throughout, or `unstaged: last` for the last window"
        )
    else:
        return
    examples = ", ".join(unstaged_names[:_MAX_LISTED_NAMES])
    raise InputError(
        f"{len(unstaged_names)} integer variable(s) have no stage, such as {examples}. {hint}.",
        "stages",
    )
