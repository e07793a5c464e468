"""Base classes for MIP-based methods, with the settings for engine, formulation and big-M.

Such a method supports every feature that its engine and formulation support.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import (
    AfterValidator,
    PlainSerializer,
    PlainValidator,
    field_validator,
    model_validator,
)

from harness.base import limits
from harness.base.errors import InputError, suggest_choice
from harness.base.validation import Count, NonNegativeCount, Positive, validate_choice
from harness.methods.engines import AUTO, DP, ENGINES, SelectSolver
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.method import Method
from harness.methods.outcome import Outcome
from harness.mip.clock import use_work_clock
from harness.mip.credentials import validate_no_credentials
from harness.mip.formulation import Formulation
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.registry import FREE_SOLVER, SOLVERS, load_solver_class
from harness.mip.subproblem import Deadline, Subproblem
from harness.problems.kinds import FORMULATION_NAMES
from harness.problems.problem import BigM, ModelChoice, Problem, Traits
lazy from harness.methods.dp import engine as dp_engine

BIG_M_RULES = ("remaining", "tight")
_DEFAULT_ANYTIME_LIMIT = 60.0  # seconds, for methods that need a limit to terminate
_NOT_REPRODUCIBLE_MESSAGE = (
    "time_limit came before work_limit, so another run may give another plan"
)


def _validate_big_m(value: Any) -> Any:
    """Return a rule's name unchanged and a number as a float, or raise ValueError."""
    if type(value) in (int, float) and 0 < value <= limits.MAX_MAGNITUDE:
        return float(value)
    if value not in BIG_M_RULES:
        raise ValueError("it should be 'remaining', 'tight' or a positive number up to 1e15")
    return value


BigMSetting = Annotated[BigM, PlainValidator(_validate_big_m), PlainSerializer(lambda value: value)]
FormulationName = Annotated[
    str, AfterValidator(lambda name: validate_choice("formulation", name, FORMULATION_NAMES))
]


def _get_option_error(engine: str, name: str, value: bool | int | float | str) -> str | None:
    """Return the error message for an entry of `solver_options`, or None if it is valid."""
    if engine not in SOLVERS:
        return f"solver_options belong to one solver. Set engine to {' or '.join(SOLVERS)}."
    solver = load_solver_class(engine)
    if name.lower() in solver.reserved_options:
        return (
            f"{name} is set by the harness, or would apply to a rescaled objective. "
            "Use time_limit, the cluster's threads, or a relative gap."
        )
    if not solver.accepts_option(name, value):
        return f"{engine} does not take {name} = {value!r}. See its list of options."
    if not solver.is_algorithmic_option(name, value):
        return (
            f"{name} may change the problem that is solved, and not only how. Remove it. "
            "For a relaxation's value, use `exact: bound`."
        )
    return None


class MipMethod(Method):
    """A method that works on a MIP formulation. A subclass implements `search`.

    Attributes:
        engine: The engine that solves the subproblems. `auto` selects `dp` if it applies, otherwise
            a MIP solver.
        formulation: The name of the MIP formulation, or None for the default.
        big_m: The M in x <= M y, as a rule's name or a number, or None for the default.
        cut_span: The maximum number of periods in an (l,S) inequality.
        cut_rounds: The maximum number of separation rounds per solve.
        solver_options: Options for the solver that `engine` names.
        trace: Whether the outcome records the method's progress.
    """

    allows_light_solves: ClassVar[bool] = False  # see `Solver.enable_light_solves`

    engine: str = AUTO
    formulation: FormulationName | None = None
    big_m: BigMSetting | None = None
    cut_span: Count | None = None
    cut_rounds: Count | None = None
    solver_options: dict[str, bool | int | float | str] | None = None
    trace: bool = False

    @field_validator("engine")
    @classmethod
    def _validate_engine(cls, name: str) -> str:
        return validate_choice("engine", name, (AUTO, *ENGINES))

    @field_validator("solver_options", mode="before")
    @classmethod
    def _validate_no_credentials(cls, options: Any) -> Any:
        validate_no_credentials(repr(options), "solver_options")
        return options

    @model_validator(mode="after")
    def _validate_solver_options(self) -> Self:
        for name, value in (self.solver_options or {}).items():
            if error_message := _get_option_error(self.engine, name, value):
                raise InputError(error_message, "solver_options")
        return self

    def get_dp_unsupported_reason(self, traits: Traits) -> str | None:
        """Return why `dp` cannot run this method on such an instance, or None if it can."""
        return f"{self.name} needs a MIP solver"

    def _choose_model(self, traits: Traits, engine: str) -> ModelChoice:
        """Return the requested formulation settings. Unset ones default by instance."""
        return self.model_choice

    @property
    def model_choice(self) -> ModelChoice:
        """The settings that determine the MIP formulation."""
        return ModelChoice(self.formulation, self.big_m, self.cut_span, self.cut_rounds)

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        engine = self._resolve_engine(traits, select_solver)
        choice = traits.resolve_choice(self._choose_model(traits, engine))
        resolved_values = {"engine": engine, "solver_options": self.solver_options or None}
        return self.model_copy(update=resolved_values | choice._asdict())

    def _resolve_engine(self, traits: Traits, select_solver: SelectSolver) -> str:
        """Return the given engine. Resolve `auto` to `dp` if it applies, otherwise to a solver."""
        reason = self.get_dp_unsupported_reason(traits)
        if reason is None and self.formulation not in (None, "aggregated"):
            reason = "it has only the aggregated formulation"
        if self.engine == DP and reason:
            raise InputError(f"engine dp cannot run this: {reason}. Use auto.", "engine")
        if self.engine != AUTO:
            return self.engine
        return select_solver() if reason else DP

    def iter_warnings(self, resolved: Self) -> Iterator[str]:
        for key in ("formulation", "big_m"):
            given = getattr(self, key)
            used = getattr(resolved, key)
            if given not in (None, used):
                yield f"{self.name} does not use the given {key}, and takes {used}."

    def validate_problem(self, problem: Problem) -> None:
        if self.engine != DP:
            problem.validate_model_size(self.model_choice)
        elif not isinstance(self.big_m, str):  # a rule is always valid, and this call is slow
            problem.estimate_model_size(self.model_choice)  # which validates big_m

    def get_engines(self) -> set[str]:
        return {self.engine}

    def solve(self, problem: Problem, first_solution_deadline: Deadline | None = None) -> Outcome:
        """Run `search` under the time limit, and attach the trace if requested.

        Args:
            problem: The problem to solve.
            first_solution_deadline: A later deadline that applies until a plan is found.
        """
        incumbents = IncumbentTrace(problem.maximize, self.cutoff_seconds)
        outcome = self._search_within_limits(problem, first_solution_deadline, incumbents)
        incumbents.annotate(outcome)
        if self.trace and outcome.trace is None:
            incumbents.record(outcome.plan.cost if outcome.plan else None)
            outcome.trace = incumbents.steps
        return outcome

    def _search_within_limits(
        self, problem: Problem, first_solution_deadline: Deadline | None, incumbents: IncumbentTrace
    ) -> Outcome:
        return self.search(problem, Deadline(self.time_limit, first_solution_deadline), incumbents)

    @abstractmethod
    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        """Search for a plan until `deadline`, optionally recording progress in `incumbents`."""

    def load_formulation(self, formulation: Formulation) -> closing[MipSubproblem]:
        """Return a context manager that holds `formulation` in the method's solver."""
        subproblem = MipSubproblem(formulation, self.engine, self.solver_options or {})
        if self.uses_light_solves:
            subproblem.enable_light_solves()
        return closing(subproblem)

    @property
    def uses_light_solves(self) -> bool:
        """Whether each MIP gets a light solve first. `solver_options` would not apply to that."""
        return self.allows_light_solves and self.engine == FREE_SOLVER and not self.solver_options

    @contextmanager
    def open_subproblem(self, problem: Problem) -> Iterator[Subproblem]:
        """Yield the problem's LP relaxation as a subproblem on the method's engine."""
        if self.engine == DP:
            yield dp_engine.DpSubproblem(problem.instance, cast(BigM, self.big_m))
            return
        with self.load_formulation(problem.build_formulation(self.model_choice)) as subproblem:
            yield subproblem


class RandomizedMethod(MipMethod):
    """A method that makes random choices, seeded by `random_seed`."""

    random_seed: NonNegativeCount = 0


class AnytimeMethod(RandomizedMethod):
    """A method that improves its incumbent until a limit is reached, and so always has one.

    Attributes:
        work_limit: A deterministic budget, in units of about a second. With it, `time_limit` only
            guards against a very slow machine.
    """

    work_limit: Positive | None = None

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        resolved = super().resolve_defaults(traits, select_solver)
        if self.is_limited:
            return resolved
        return resolved.model_copy(update={"time_limit": _DEFAULT_ANYTIME_LIMIT})

    @property
    def is_limited(self) -> bool:
        return super().is_limited or self.work_limit is not None

    def _search_within_limits(
        self, problem: Problem, first_solution_deadline: Deadline | None, incumbents: IncumbentTrace
    ) -> Outcome:
        if self.work_limit is None:
            return super()._search_within_limits(problem, first_solution_deadline, incumbents)
        with use_work_clock(self.time_limit) as clock:
            outcome = self.search(problem, Deadline(self.work_limit), incumbents)
            if clock.has_stopped:
                outcome.message = "; ".join(
                    filter(None, [outcome.message, _NOT_REPRODUCIBLE_MESSAGE])
                )
        return outcome


class WindowedMethod(MipMethod):
    """A method that processes the integer variables in windows.

    Attributes:
        window_length: The number of periods, or other groups of variables, in a window.
        overlap: The number of those that it shares with the next window.
    """

    allows_light_solves = True

    window_length: Count = 1
    overlap: NonNegativeCount = 0
    _labels_id: str | None = None  # set if the windows follow the user's own labels

    def get_identity(self) -> dict[str, Any]:
        labels = {"labels": self._labels_id} if self._labels_id else {}
        # A light solve chooses differently among tied optima. Other runs keep their ids.
        version = {"version": self.version + 1} if self.uses_light_solves else {}
        return super().get_identity() | labels | version

    @model_validator(mode="after")
    def _validate_overlap(self) -> Self:
        if self.overlap >= self.window_length:
            raise InputError(
                f"overlap {self.overlap} is not below window_length {self.window_length}. "
                "Lower it, or leave such runs out with `where: overlap < window_length`.",
                "overlap",
            )
        return self

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        if "period" not in traits.groupings:
            raise InputError(
                f"{self.name} needs the model's stages. Give the instance `stages: N` for N blocks "
                r"of integer columns, or a pattern such as `stages: 'y_(?P<stage>\d+)'`.",
                "file",
            )
        return super().resolve_defaults(traits, select_solver)


def validate_grouping(grouping: str, traits: Traits, other_choices: Iterable[str]) -> None:
    """Raise InputError unless the integer variables can be grouped by `grouping`, such as "item".

    `other_choices` are the method's other values of `decomposition`, for the suggestion.
    """
    known = dict.fromkeys([*traits.groupings, *traits.labels])
    if grouping not in known:
        raise InputError(
            f"this instance has no {grouping}s to decompose by. "
            f"{suggest_choice(grouping, [*known, *other_choices])} A user model gets labels "
            "from the named groups of `stages`.",
            "decomposition",
        )
