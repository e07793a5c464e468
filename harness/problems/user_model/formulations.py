"""A user's model as a formulation: as it is given, and strengthened for `auto`."""

from itertools import compress

import numpy as np
lazy from scipy.sparse import csr_array, eye_array

from harness.base.arrays import FloatArray
from harness.mip.formulation import Formulation, Quantities
from harness.mip.subproblem import EVERY_GROUP
from harness.problems.problem import Columns
from harness.problems.user_model.model_instance import ModelPlan, UserModel
lazy from harness.problems.user_model.structure import model_structure

_CUT_ROUNDS = 20


class UserFormulation(Formulation):
    """A user's model, unchanged. A plan is the value of each column."""

    def __init__(self, instance: UserModel) -> None:
        self.model = instance.model
        self.groups = instance.groups
        self._instance = instance

    def build_plan(self, columns: FloatArray, cost: float | None) -> ModelPlan:
        return ModelPlan(columns, cost)

    def get_integer_values(self, plan: ModelPlan) -> FloatArray:
        return plan.values[self.model.integer]

    def describe_variables(self) -> Columns:
        table = {
            name: label.list_variable_values() for name, label in self._instance.labels.items()
        }
        table.setdefault("stage", (self._instance.stage + 1).tolist())
        return {**table, "name": list(compress(self.model.names, self.model.integer))}

    def build_quantities(self) -> Quantities:
        stage = self._instance.column_stage
        assert stage is not None
        columns = np.flatnonzero(~self.model.integer & (stage != EVERY_GROUP))
        return Quantities(eye_array(len(stage), format="csr")[columns], stage[columns])


class StrengthenedFormulation(UserFormulation):
    """A user's model with tightened big-Ms, changeover flows and path cuts, where detected."""

    cuts_integer_solutions = False

    def __init__(self, instance: UserModel) -> None:
        super().__init__(instance)
        self.structure = model_structure.ModelStructure(instance.model, instance.stage)
        self.model = self.structure.model
        self._cuts = self.structure.create_path_cuts()
        self.cut_rounds = _CUT_ROUNDS if self._cuts else 0

    def build_light_formulation(self) -> Formulation:
        """Return the formulation with only the big-Ms tightened, whose LP solves much faster."""
        formulation = UserFormulation(self._instance)
        formulation.model = self.structure.big_m_tightened_model
        return formulation

    def separate(self, columns: FloatArray) -> tuple[csr_array, FloatArray] | None:
        return self._cuts.separate(columns) if self._cuts else None
