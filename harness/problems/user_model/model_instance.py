"""A user's model as an instance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.base.formatting import format_html_table, format_value
from harness.base.identity import hash_bytes
from harness.mip.model import Model
from harness.problems.user_model.variable_labels import Label

_RESERVED_DECOMPOSITIONS = ("period", "forward", "backward", "fractional", "both", "all")


@dataclass(slots=True, eq=False)
class ModelPlan:
    """A solution of your own model.

    Attributes:
        values: The value of every variable, in the order of `instance.model.names`.
        cost: Its objective.

    Example:
        >>> harness.solve("own-model", name="mip").plan.values.shape
        (12,)
    """

    values: FloatArray
    cost: float | None = None

    def _repr_html_(self) -> str:
        (nonzero,) = np.nonzero(self.values)
        values = np.asarray(self.values)[nonzero].tolist()
        table = format_html_table({"variable number": nonzero.tolist(), "value": values})
        cost = format_value(self.cost)
        return f"<p>The variables that are not 0, at an objective of {cost}</p>{table}"


class UserModel:
    """A user's MIP, with a stage and optional other labels for each integer variable.

    Args:
        model: The MIP, which is solved as it is.
        stage: For each integer column, its stage. Stages count from 0 without gaps, and
            `EVERY_GROUP` marks a column that is integer in every window.
        item: The same for items, or None if the model has none.
        staged: False if the user gave no stages, which only some methods need.
        by_position: Whether the stages come from the order of the columns, not from their names.
        labels: The labels of the integer columns, by their names.
        column_stage: The stage of every column, if the continuous ones have stages too.
    """

    def __init__(
        self,
        model: Model,
        stage: IntArray,
        item: IntArray | None = None,
        *,
        staged: bool = True,
        by_position: bool = False,
        labels: Mapping[str, Label] | None = None,
        column_stage: IntArray | None = None,
    ) -> None:
        self.model = model
        self.stage = stage
        self.staged = staged
        self.column_stage = column_stage
        self.labels = dict(labels or {})
        if item is not None:
            self.labels["item"] = Label(item, list(range(1, item.max() + 2)))
        self.groups = {name: label.rank for name, label in self.labels.items()}
        self.groups |= {"period": stage, "stage": stage}
        self.periods = int(stage.max()) + 1
        self.items = len(self.labels["item"].values) if "item" in self.labels else 1
        self.by_position = by_position

    @cached_property
    def id(self) -> str:
        """A hash of the model and its stages."""
        return self._hash_with_stages(self.stage)

    @cached_property
    def problem_id(self) -> str:
        """A hash of the model alone."""
        return self._hash_with_stages(np.zeros_like(self.stage))

    @cached_property
    def labels_id(self) -> str:
        """A hash of the labels and of the continuous columns' stages, which `id` leaves out."""
        parts = [repr((name, label.values)).encode() for name, label in self.labels.items()]
        ranks = [label.rank for label in self.labels.values()]
        if self.column_stage is not None:
            ranks.append(self.column_stage)
        return hash_bytes(b"".join(parts + [rank.astype("<i8").tobytes() for rank in ranks]))

    def _hash_with_stages(self, stage: IntArray) -> str:
        """Hash the model together with `stage`. Adding 0.0 turns -0.0 into 0.0."""
        model = self.model
        matrix = model.matrix.sorted_indices()
        columns = (model.cost, model.lower, model.upper, model.integer, stage)
        rows = (matrix.data, matrix.indices, matrix.indptr, model.row_lower, model.row_upper)
        head = f"mip {matrix.shape} {model.offset + 0.0!r} {model.maximize} {list(model.names)}"
        body = b"".join((np.asarray(array, "<f8") + 0.0).tobytes() for array in columns + rows)
        return hash_bytes(head.encode() + body)

    def list_warnings(self) -> list[str]:
        """Return the warnings about label names, to be logged whenever the model is read."""
        return [
            f"`decomposition: {name}` has a meaning of its own. To decompose by your label {name}, "
            "rename it."
            for name in self.labels
            if name in _RESERVED_DECOMPOSITIONS
        ]

    def __repr__(self) -> str:
        return f"<Model of {len(self.model.cost):,} variables in {self.periods} stage(s)>"
