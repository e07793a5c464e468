"""The problem type of a MIP that the user supplies."""

from collections.abc import Mapping
from functools import cached_property
from itertools import compress
from typing import Any, cast

import numpy as np

from harness.base.errors import InputError, join_names
from harness.mip.conditioning import Conditioning, classify_conditioning
from harness.mip.formulation import Formulation
from harness.mip.scaled_objective import ScaledObjective
from harness.mip.subproblem import EVERY_GROUP, Deadline
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.problems.audit import Audit
from harness.problems.problem import SINGLE_ITEM_ONLY, Columns, ModelChoice, Problem, Traits
from harness.problems.user_model.formulations import StrengthenedFormulation, UserFormulation
from harness.problems.user_model.model_instance import ModelPlan, UserModel
from harness.problems.user_model.validation import audit_solution, compute_checked_objective
lazy from harness.mip.printed_digits import solve_within_printed_digits
lazy from harness.problems.user_model import conflict
lazy from harness.problems.user_model.structure import model_structure

_SOLVER_INFINITY = 1e30  # solvers treat a larger side as infinite
_CONTINUOUS_WITHOUT_STAGE = (
    r"a stage for each continuous variable too. Make `stages` cover them, as '(?P<stage>\d+)$' "
    "may, and add `unstaged: integer` if some belong to no stage"
)
_MAX_LISTED_NAMES = 6  # of a stage's variables: enough to see a pattern, on one line


class _ModelTraits(Traits):
    """The traits of a user's model, which leaves no choice of formulation."""

    def resolve_choice(self, choice: ModelChoice) -> ModelChoice:
        for key in ("formulation", "big_m"):
            if getattr(choice, key) is not None:
                raise InputError(f"your own model is solved as it is. Remove {key}.", key)
        return ModelChoice()


class UserModelProblem(Problem):
    """The operations on a `UserModel`."""

    is_user_model = True
    instance: UserModel

    def __init__(self, instance: UserModel) -> None:
        self.instance = instance
        self.items = instance.items
        self.periods = instance.periods
        self.size = int(instance.model.matrix.nnz)
        self.maximize = instance.model.maximize

    @property
    def problem_id(self) -> str:
        return self.instance.problem_id

    @cached_property
    def traits(self) -> Traits:
        instance = self.instance
        model = instance.model
        is_in_unit_interval = (model.lower >= 0) & (model.upper <= 1)
        groupings = ("period", "item") if "item" in instance.labels else ("period",)
        return _ModelTraits(
            items=1,  # so that no method decomposes by item unless it is told to
            periods=self.periods,
            features=("your own model",),
            groupings=groupings if instance.staged else (),
            binary=bool(is_in_unit_interval[model.integer].all()),
            dp_unsupported_reason=SINGLE_ITEM_ONLY,
            labels=tuple(dict.fromkeys(["stage", *instance.labels])) if instance.staged else (),
            labels_id=instance.labels_id,
            truncation_requirement=_CONTINUOUS_WITHOUT_STAGE
            if instance.column_stage is None
            else None,
        )

    def truncate(self, end: int) -> UserModelProblem:
        """Return the model without the variables of later stages and the rows that contain them."""
        instance = self.instance
        assert instance.column_stage is not None
        mask = instance.column_stage < end
        stage = instance.column_stage[mask]
        model = instance.model.select_columns(mask)
        return UserModelProblem(UserModel(model, stage[model.integer], column_stage=stage))

    def find_bounding_rows(self, end: int) -> list[str]:
        model = self.instance.model
        assert self.instance.column_stage is not None
        mask = self.instance.column_stage < end
        ray = np.zeros(len(mask))
        ray[mask] = conflict.find_improving_ray(model.select_columns(mask))
        is_violated = model.to_recession_cone().compute_violations(ray) > FEASIBILITY_TOLERANCE
        return list(compress(model.row_names, is_violated))

    def summarize(self) -> dict[str, Any]:
        periods = self.periods if self.instance.staged else None
        return {"periods": periods, "sense": "max" if self.maximize else "min"}

    def build_overview(self) -> list[Columns]:
        instance = self.instance
        names_by_stage = self._group_names_by_stage()
        table: Columns = {
            "stage": [self._format_stage(stage) for stage in names_by_stage],
            "integer variables": [len(names) for names in names_by_stage.values()],
            "names": [join_names(names, _MAX_LISTED_NAMES) for names in names_by_stage.values()],
        }
        others = {name: label.values for name, label in instance.labels.items() if name != "stage"}
        rows = model_structure.ModelStructure(instance.model, instance.stage).tabulate_rows()
        if not others:
            return [table, rows]
        labels: Columns = {
            "label": list(others),
            "groups": list(map(len, others.values())),
            "values": [join_names(values, _MAX_LISTED_NAMES) for values in others.values()],
        }
        return [table, labels, rows]

    def _format_stage(self, stage: int) -> int | str:
        if stage == EVERY_GROUP:
            return "every"
        return stage + 1 if self.instance.staged else "none"

    def find_extreme_keys(self) -> set[str]:
        has_wide_costs = ScaledObjective(self.instance.model).is_wide
        if has_wide_costs or classify_conditioning(self.instance.model) > Conditioning.GOOD:
            return {"model"}
        return set()

    @property
    def warning(self) -> str | None:
        if not self.instance.by_position:
            return None
        first_stage = join_names(self._group_names_by_stage()[0], _MAX_LISTED_NAMES)
        return (
            "The stages go by the order of the columns, and so may not be periods: stage 1 holds "
            f"{first_stage}. `harness inspect` shows them all. Export the model with its names "
            "(in Pyomo, io_options={'symbolic_solver_labels': True}) and give a pattern, or use "
            "`stages: {cycle: N}` if the columns go through N periods in turn."
        )

    def _group_names_by_stage(self) -> dict[int, list[str]]:
        """Return the names of each stage's integer variables, with the stages in order."""
        names: dict[int, list[str]] = {
            stage: [] for stage in np.unique(self.instance.stage).tolist()
        }
        columns = np.flatnonzero(self.instance.model.integer).tolist()
        for column, stage in zip(columns, self.instance.stage.tolist(), strict=True):
            names[stage].append(self.instance.model.names[column])
        return names

    def estimate_model_size(self, choice: ModelChoice) -> tuple[int, int]:
        lower = self.instance.model.row_lower
        upper = self.instance.model.row_upper
        # Gurobi gets a row with two sides twice.
        ranged = (lower > -_SOLVER_INFINITY) & (lower < upper) & (upper < _SOLVER_INFINITY)
        return len(self.instance.model.cost), len(upper) + int(ranged.sum())

    def build_formulation(self, choice: ModelChoice, *, strengthen: bool = False) -> Formulation:
        return (
            StrengthenedFormulation(self.instance) if strengthen else UserFormulation(self.instance)
        )

    def parse_plan(self, returned: Any) -> ModelPlan:
        """Convert a `ModelPlan`, a value per column, or a mapping from names to values to a plan.

        A variable that a mapping leaves out is 0.
        """
        model = self.instance.model
        if isinstance(returned, Mapping):
            if unknown := returned.keys() - set(model.names):
                name = min(unknown, key=str)
                raise ValueError(f"the model has no variable {name!r}")
            returned = [returned.get(name, 0.0) for name in model.names]
        elif isinstance(returned, ModelPlan):
            returned = returned.values

        values = np.array(returned, np.float64)
        plan = ModelPlan(values)
        if values.shape != model.cost.shape or not np.isfinite(values).all():
            return plan  # the check reports it
        values[:] = model.round_noise(values)
        if self.accepts_plan(plan):
            return plan
        solved = solve_within_printed_digits(UserFormulation(self.instance), values)
        return cast(ModelPlan, solved) if solved and self.accepts_plan(solved) else plan

    def _compute_checked_cost(self, plan: ModelPlan) -> tuple[float, float]:
        return compute_checked_objective(self.instance.model, plan.values)

    def compute_trivial_bound(self) -> float:
        """Return the objective with each variable at its more favourable bound."""
        model = self.instance.model
        has_cost = model.cost != 0
        best_bounds = np.where((model.cost > 0) == model.maximize, model.upper, model.lower)
        return float(model.cost[has_cost] @ best_bounds[has_cost]) + model.offset

    def is_feasible(self, deadline: Deadline) -> bool | None:
        return conflict.is_feasible(self.instance.model, deadline)

    def explain_infeasibility(self, deadline: Deadline) -> str:
        return conflict.explain_infeasibility(self.instance.model, deadline)

    def audit_plan(self, plan: ModelPlan) -> Audit:
        return audit_solution(self.instance.model, plan.values)

    def encode_plan(self, plan: ModelPlan) -> dict[str, Any]:
        nonzero = np.flatnonzero(plan.values).tolist()
        return {
            "variable": [self.instance.model.names[j] for j in nonzero],
            "value": plan.values[nonzero],
        }

    def restore_plan(self, row: Mapping[str, Any]) -> ModelPlan:
        table = self.decode_plan(row)
        if table is None:
            raise ValueError("it is a plan of a plant, and not of your own model")
        return self.parse_plan(dict(zip(table["variable"], table["value"], strict=True)))

    @staticmethod
    def decode_plan(row: Mapping[str, Any]) -> Columns | None:
        plan = row["plan"]
        if plan.get("variable") is None:
            return None
        return {"variable": plan["variable"], "value": list(map(float, plan["value"]))}
