"""The interface of a problem type, through which methods and experiments use an instance."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

from harness.base import limits
from harness.base.errors import CheckError, InputError
from harness.base.identity import round_float_error
from harness.mip.formulation import Formulation
from harness.mip.subproblem import AnyPlan, Deadline
from harness.mip.tolerances import ABSOLUTE_COST_TOLERANCE, FEASIBILITY_TOLERANCE
from harness.problems.audit import Audit

SINGLE_ITEM_ONLY = "it solves single-item lot sizing only"  # a reason why `dp` does not apply

# The M in x <= M y: the largest useful lot, the same capped by capacity, or a given number.
BigM = Literal["remaining", "tight"] | float
Columns = dict[str, list[Any]]  # a table, as a list of values under each header


class Names(NamedTuple):
    """The names of an instance's items and periods. None means that they have only numbers."""

    item_names: Sequence[str] | None = None
    period_names: Sequence[str] | None = None

    def fill_with_numbers(self, items: int, periods: int) -> tuple[Sequence[str], Sequence[str]]:
        """Return the item names and the period names, using numbers from 1 where there are none."""
        return (
            self.item_names or [str(i + 1) for i in range(items)],
            self.period_names or [str(t + 1) for t in range(periods)],
        )


class ModelChoice(NamedTuple):
    """A method's formulation settings. None selects the default.

    Attributes:
        formulation: The formulation's name.
        big_m: The rule for the M in x <= M y.
        cut_span: The maximum number of periods that an (l,S) inequality may cover.
        cut_rounds: The maximum number of cut rounds per solve.
    """

    formulation: str | None = None
    big_m: BigM | None = None
    cut_span: int | None = None
    cut_rounds: int | None = None


class Traits(NamedTuple):
    """The properties of an instance from which a method resolves its defaults.

    The instances of a sweep mostly have equal traits, so each setting is resolved only once.

    Attributes:
        features: The instance's extensions of the basic model. A formulation, engine
            or method must support each of them.
        groupings: The dimensions by which the integer variables can be decomposed, such as
            "period" and "item".
        binary: Whether every integer variable is 0 or 1.
        dp_unsupported_reason: Why the engine `dp` cannot solve the instance, or None if it can.
        labels: The names that the user gave to labels of the integer variables.
        labels_id: A hash of those labels, which the instance's own id leaves out.
        truncation_requirement: What the instance lacks for `Problem.truncate`, or None.
    """

    items: int
    periods: int
    features: tuple[str, ...]
    groupings: tuple[str, ...]
    binary: bool
    dp_unsupported_reason: str | None
    labels: tuple[str, ...] = ()
    labels_id: str | None = None
    truncation_requirement: str | None = None

    def resolve_choice(self, choice: ModelChoice) -> ModelChoice:
        """Fill in the defaults of `choice`. Raises InputError if it cannot express the instance."""
        raise NotImplementedError

    def choose_for_exact_solve(self, choice: ModelChoice) -> ModelChoice:
        """Return `choice` with the defaults under which a solver proves an optimum soonest."""
        return choice

    def choose_smallest(self, choice: ModelChoice) -> ModelChoice:
        """Return `choice` with the defaults that give the fewest columns and rows."""
        return choice

    def choose_strongest(self, choice: ModelChoice) -> ModelChoice:
        """Return `choice` with the defaults whose LP relaxation gives the best bound."""
        return choice


class Problem(ABC):
    """Formulates an instance as a MIP, and checks and encodes its plans.

    Attributes:
        instance: The immutable data, as users and their functions see them.
        size: Roughly how many numbers the instance holds.
        periods: The number of periods, or of a user model's stages.
        is_user_model: Whether the instance is a MIP that the user supplies.
        names: The names of the items and periods. They are in no id.
    """

    is_user_model: ClassVar[bool] = False

    instance: Any
    size: int
    items: int
    periods: int
    maximize: bool = False
    names = Names()

    @abstractmethod
    def __init__(self, instance: Any) -> None: ...

    def __reduce__(self) -> tuple[type[Problem], tuple[Any]]:
        """Pickle only the instance, from which all else follows."""
        return type(self), (self.instance,)

    @property
    def id(self) -> str:
        """A hash of all the instance's data."""
        return str(self.instance.id)

    @property
    def problem_id(self) -> str:
        """A hash of the data that determine the optimum, which a user model's stages do not."""
        return self.id

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """The properties of the instance on which a method's defaults depend."""

    @property
    def warning(self) -> str | None:
        """A warning about how the instance was given, for dead ends and `harness inspect`."""
        return None

    @abstractmethod
    def summarize(self) -> dict[str, Any]:
        """Return the scalars that describe the instance, by the names of the results' columns."""

    @abstractmethod
    def build_overview(self) -> list[Columns]:
        """Return the tables that `harness inspect` prints."""

    @abstractmethod
    def find_extreme_keys(self) -> set[str]:
        """Return the keys whose values are large or small enough to mislead a solver."""

    # Formulating. Each `choice` has been completed by `Traits.resolve_choice`.

    @abstractmethod
    def estimate_model_size(self, choice: ModelChoice) -> tuple[int, int]:
        """Return upper bounds on the formulation's columns and rows, without building it.

        Raises:
            InputError: If the data rule `choice` out, such as a big-M below the largest lot.
        """

    def validate_model_size(self, choice: ModelChoice) -> None:
        """Raise InputError if the data rule `choice` out, or its model would be too large."""
        columns, _ = self.estimate_model_size(choice)
        if choice.formulation and columns > limits.MAX_MODEL_COLUMNS:
            raise InputError(
                f"{choice.formulation} would have {columns:,} variables, past the limit of "
                f"{limits.MAX_MODEL_COLUMNS:,}. Use a smaller formulation or fewer periods.",
                "formulation",
            )

    @abstractmethod
    def build_formulation(self, choice: ModelChoice, *, strengthen: bool = False) -> Formulation:
        """Return the instance as a MIP. `strengthen` allows changes to a user model's rows."""

    @abstractmethod
    def truncate(self, end: int) -> Problem:
        """Return the problem of the first `end` periods, for a rolling horizon.

        Its formulation has the integer variables of those periods, in the same order.
        """

    def compute_cumulative_lead_time(self) -> int:
        """Return the maximum number of periods by which a lot must precede its demand."""
        return 0

    def find_bounding_rows(self, end: int) -> list[str]:
        """Return the names of rows whose removal makes `truncate(end)` unbounded."""
        return []

    @abstractmethod
    def compute_trivial_bound(self) -> float:
        """Return a bound on the optimum that needs no solver. It may be infinite."""

    # Checking plans.

    @abstractmethod
    def parse_plan(self, returned: Any) -> AnyPlan:
        """Convert what a user's method `returned` to a plan. Raises TypeError or ValueError.

        A solver's noise is rounded away. If the plan is infeasible only because its values were
        printed with few digits, the result is the best feasible plan that would print the same.
        """

    def accepts_plan(self, plan: AnyPlan) -> bool:
        """Return whether a plan is feasible, whatever cost it claims."""
        try:
            self._compute_checked_cost(plan)
        except CheckError:
            return False
        return True

    def check_plan(self, plan: AnyPlan) -> float:
        """Check a plan against the instance's data, and set and return its true cost.

        Raises:
            CheckError: If the plan is infeasible, or claims another cost.
        """
        cost, magnitude = self._compute_checked_cost(plan)
        allowed_error = FEASIBILITY_TOLERANCE * magnitude + ABSOLUTE_COST_TOLERANCE
        if plan.cost is not None and not abs(plan.cost - cost) <= allowed_error:
            raise CheckError(f"the plan costs {cost:.12g}, not the {plan.cost:.12g} claimed for it")
        plan.cost = round_float_error(cost)
        return plan.cost

    @abstractmethod
    def _compute_checked_cost(self, plan: Any) -> tuple[float, float]:
        """Return a plan's objective and the sum of its terms' magnitudes, or raise CheckError."""

    @abstractmethod
    def audit_plan(self, plan: Any) -> Audit:
        """Return a plan's cost by kind, and every constraint that it violates.

        Raises:
            CheckError: If the plan does not fit the instance at all, as with another shape.
        """

    # Diagnosing infeasibility.

    def find_infeasibility_proof(self) -> str | None:
        """Return a proof that no plan exists, if one is found without a solver."""
        return None

    @abstractmethod
    def is_feasible(self, deadline: Deadline) -> bool | None:
        """Return whether any plan exists, or None if that is undecided at `deadline`."""

    @abstractmethod
    def explain_infeasibility(self, deadline: Deadline) -> str | None:
        """Return the causes of infeasibility that can be found by `deadline`."""

    # Storing plans.

    @abstractmethod
    def encode_plan(self, plan: Any) -> dict[str, Any]:
        """Return a checked plan as the results' column `plan` holds it."""

    @abstractmethod
    def restore_plan(self, row: Mapping[str, Any]) -> AnyPlan:
        """Return a stored row's plan, unchecked. Raises ValueError if it does not fit."""

    @staticmethod
    @abstractmethod
    def decode_plan(row: Mapping[str, Any]) -> Columns | None:
        """Return a stored row's plan as a table, or None if the row is of another problem type."""

    def tabulate_plan(self, plan: AnyPlan) -> Columns:
        """Return a checked plan as the table that `decode_plan` gives once it is stored."""
        row = {**self.summarize(), **self.names._asdict(), "plan": self.encode_plan(plan)}
        return self.decode_plan(row) or {}
