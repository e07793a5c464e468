"""The `relax-and-fix` method: its settings, and the choice of sets and engine."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import GetPydanticSchema, PlainSerializer, field_validator, model_validator

from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.base.validation import Count, NonNegativeCount, Positive, Settings
from harness.methods.engines import DP, SelectSolver
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import WindowedMethod, validate_grouping
from harness.methods.outcome import Outcome
from harness.methods.relax_and_fix.fractional import FractionalSets
from harness.methods.relax_and_fix.loop import RelaxAndFixLoop, fix_all, fix_ones
from harness.methods.relax_and_fix.order import Order, OrderKey
from harness.methods.relax_and_fix.ranked import RankedSets
from harness.methods.relax_and_fix.rolling_horizon import RollingHorizon
from harness.methods.relax_and_fix.sets import (
    SetChooser,
    StaticSets,
    build_rolling_sets,
    build_sets,
)
from harness.methods.relax_and_fix.time_shares import TimeShareRule
from harness.methods.windows import count_windows
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.subproblem import Deadline, Subproblem
from harness.problems.problem import BigM, Problem, Traits
lazy from harness.methods.dp import engine as dp_engine

# The value of a setup variable under each tie-breaking rule, if an optimal solution allows it.
_PREFERRED_SETUP = {"early": 1.0, "late": 0.0}
_PERIOD_DECOMPOSITIONS = ("forward", "backward", "fractional")  # decompositions that name no label
_PERIOD_ORDER = Order((OrderKey("period"),))

# A grid writes text, which `MethodFactory` parses before validation.
_OrderSetting = Annotated[
    Order, str, GetPydanticSchema(lambda _, handler: handler(Any)), PlainSerializer(str)
]


class UserSets(Settings):
    """User-defined I_k and F_k: for each iteration, periods, stages or items counted from 1."""

    optimize: list[list[Count]]
    fix: list[list[Count]]

    @model_validator(mode="after")
    def _validate_subsets(self) -> Self:
        if len(self.optimize) != len(self.fix):
            raise InputError("sets needs as many lists in fix as in optimize.")
        for k, (optimized, fixed) in enumerate(zip(self.optimize, self.fix, strict=True), start=1):
            if not set(fixed) <= set(optimized):
                raise InputError(f"iteration {k} fixes what it does not optimize. Add it there.")
        return self


class RelaxAndFix(WindowedMethod):
    """The `relax-and-fix` method, which builds a plan window by window.

    Attributes:
        ties: The rule that selects among a window's optimal solutions. The default is `early` on
            `dp`, otherwise `solver`.
        decomposition: What the windows cover: periods `forward` or `backward`, the groups of a
            label such as `item`, or the most `fractional` variables.
        order: The keys that rank the integer variables. It replaces `decomposition`.
        parts: The number of parts of that ranking. Windows are then measured in parts.
        sets: User-defined sets, which replace the rolling windows.
        backtrack: Whether an infeasible window unfixes the preceding windows, one by one.
        fix: `ones` fixes only the variables that are not 0. `all` is resolved to None.
        window_time_limit: The time limit in seconds of a window that has a feasible solution.
        time_shares: The rule that allocates the time limit to the windows.
        look_ahead: The number of periods modelled after the window, or None for all.
        freeze: `quantities` also fixes the lots of the fixed periods.
    """

    ties: Literal["early", "late", "best", "worst", "solver"] | None = None
    decomposition: str = "forward"
    order: _OrderSetting | None = None
    parts: Count | None = None
    sets: UserSets | None = None
    backtrack: bool = False
    fix: Literal["all", "ones"] | None = None
    window_time_limit: Positive | None = None
    time_shares: TimeShareRule | None = None
    look_ahead: NonNegativeCount | None = None
    freeze: Literal["setups", "quantities"] | None = None

    @field_validator("decomposition", mode="before")
    @classmethod
    def _normalize_decomposition(cls, value: object) -> object:
        """Map the aliases `period` and `stage` to `forward`, which is what run ids hash."""
        return "forward" if value in ("period", "stage") else value

    def get_dp_unsupported_reason(self, traits: Traits) -> str | None:
        if self.decomposition == "fractional":
            return "fractional windows need a MIP solver"
        if self._is_ranked:
            return "order and parts need a MIP solver"
        if self._has_rolling_horizon(traits.periods):
            return "look_ahead and freeze need a MIP solver"
        if self.ties == "solver":
            return "ties 'solver' needs a MIP solver"
        return traits.dp_unsupported_reason

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        method = super().resolve_defaults(traits, select_solver)
        ties = self._resolve_ties(traits, on_dp=method.engine == DP)
        validate_grouping(self._grouping, traits, _PERIOD_DECOMPOSITIONS)
        if self.sets:
            self._validate_user_sets()
        fix = "ones" if self.fix == "ones" else None  # so that `fix: all` names the default run
        resolved_values = {"ties": ties, "fix": fix, **self._resolve_ranking(traits)}
        self._validate_rolling_horizon(traits)

        method = method.model_copy(update=resolved_values)
        by_user_label = self._grouping not in traits.groupings
        if self._is_ranked or by_user_label or self._has_rolling_horizon(traits.periods):
            method._labels_id = traits.labels_id
        return method

    def _resolve_ranking(self, traits: Traits) -> dict[str, object]:
        """Return `order` and `parts`. They default to period order and the number of periods."""
        if not self._is_ranked:
            return {}
        if self.decomposition != "forward" or self.sets:
            other = "sets" if self.sets else "decomposition"
            raise InputError(f"order and parts replace {other}. Remove it.", other)
        if self.order:
            self.order.validate_keys(traits)
        return {"order": self.order or _PERIOD_ORDER, "parts": self.parts or traits.periods}

    def _validate_rolling_horizon(self, traits: Traits) -> None:
        if self.look_ahead is None and self.freeze != "quantities":
            return
        key = "freeze" if self.look_ahead is None else "look_ahead"
        if self.decomposition != "forward" or self.sets or self._is_ranked:
            hint = "Remove it, or remove decomposition, sets, order and parts."
            raise InputError(f"{key} needs windows that roll forward in time. {hint}", key)
        if traits.truncation_requirement and self._has_rolling_horizon(traits.periods):
            raise InputError(f"{key} needs {traits.truncation_requirement}.", key)

    def iter_warnings(self, resolved: Self) -> Iterator[str]:
        yield from super().iter_warnings(resolved)
        if self.time_shares and not self.time_limit:
            yield "time_shares has no effect without a time_limit."

    def get_identity(self) -> dict[str, Any]:
        identity = super().get_identity()
        if self.freeze == "setups":  # the default: shown in rows if given, but not hashed
            del identity["freeze"]
        if self.order and self.order.functions:
            identity["functions"] = [code.id for code in self.order.functions.values()]
        return identity

    def prepare(self) -> str | None:
        for code in self.order.functions.values() if self.order else ():
            code.load_function()
        return super().prepare()

    def _resolve_ties(self, traits: Traits, on_dp: bool) -> str:
        """Return the tie-breaking rule, or raise InputError if it is unsupported."""
        default = "early" if on_dp else "solver"
        ties = self.ties or default
        if ties in ("best", "worst") and not (on_dp and self.is_standard_forward):
            message = f"ties {ties!r} needs engine dp with forward windows"
            if traits.dp_unsupported_reason:
                message += f", and dp cannot run this: {traits.dp_unsupported_reason}"
            raise InputError(
                f"{message}. Use early, late or solver, or leave such runs out with `where`.",
                "ties",
            )
        if ties != "solver" and not traits.binary:
            raise InputError(f"ties {ties!r} needs binary variables. Use solver.", "ties")
        return ties

    def _validate_user_sets(self) -> None:
        if self.decomposition not in ("forward", "backward", "item"):
            raise InputError(
                "sets lists periods or items. Remove it, or change decomposition.", "sets"
            )
        if (self.window_length, self.overlap) != (1, 0):
            raise InputError("sets replaces window_length and overlap. Remove them.", "sets")

    def validate_problem(self, problem: Problem) -> None:
        if self.sets:
            count = problem.items if self._grouping == "item" else problem.periods
            all_groups = set(range(1, count + 1))
            optimized = set().union(*self.sets.optimize)
            fixed = set().union(*self.sets.fix)
            if optimized != all_groups or fixed != all_groups:
                raise InputError(f"sets must fix each of 1 to {count}, and name no other.", "sets")
        super().validate_problem(problem)

    def get_settings(self) -> dict[str, object]:
        unused = ("window_length", "overlap") if self.sets else ()
        return {key: value for key, value in super().get_settings().items() if key not in unused}

    def solve(self, problem: Problem, first_solution_deadline: Deadline | None = None) -> Outcome:
        if self.engine == DP and self.is_standard_forward:
            return self._run_kernels(problem)
        return super().solve(problem, first_solution_deadline)

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        preferred = _PREFERRED_SETUP.get(str(self.ties))
        return self._run_loop(problem, preferred, deadline)

    @property
    def is_standard_forward(self) -> bool:
        """Whether this is the paper's forward heuristic, which `dp` runs in compiled kernels."""
        return self.decomposition == "forward" and self.sets is None and self.fix != "ones"

    @property
    def _is_ranked(self) -> bool:
        return self.order is not None or self.parts is not None

    def _has_rolling_horizon(self, periods: int) -> bool:
        """Return whether some window's model is truncated or has frozen quantities."""
        ends_early = self.look_ahead is not None and self.window_length + self.look_ahead < periods
        return ends_early or self.freeze == "quantities"

    @property
    def _grouping(self) -> str:
        """The key of `Subproblem.groups` in which the windows are measured."""
        return "period" if self.decomposition in _PERIOD_DECOMPOSITIONS else self.decomposition

    def _run_kernels(self, problem: Problem) -> Outcome:
        """Run all the windows inside `dp`, without the general loop."""
        big_m = cast(BigM, self.big_m)
        plan = dp_engine.run_forward_relax_and_fix(
            problem.instance, big_m, self.window_length, self.overlap, str(self.ties)
        )
        if plan is None:
            return Outcome("infeasible")

        # The kernels record no objectives, so the trace replays their choices window by window.
        trace = None
        if self.trace:
            choices = dp_engine.DpSubproblem(problem.instance, big_m).get_integer_values(plan)
            trace = self._run_loop(problem, choices, Deadline()).trace

        iterations = count_windows(problem.periods, self.window_length, self.overlap)
        return Outcome("ok", plan, iterations, trace)

    def _run_loop(
        self, problem: Problem, preferred: FloatArray | float | None, deadline: Deadline
    ) -> Outcome:
        """Run the general loop, on any engine.

        `preferred` is the value to take where optima tie: one for all variables, one for each,
        or None to leave ties to the engine.
        """
        with self._open_window_subproblem(problem) as subproblem:
            variable_count = len(subproblem.groups["period"])
            loop = RelaxAndFixLoop(
                subproblem,
                deadline,
                self._create_ranked_sets(problem, subproblem)
                if self.order
                else self.create_chooser(subproblem),
                fixing_rule=fix_ones if self.fix == "ones" else fix_all,
                preferred=None
                if preferred is None
                else np.full(variable_count, preferred, dtype=float),
                backtrack=self.backtrack,
                trace=[] if self.trace else None,
                window_time_limit=self.window_time_limit or math.inf,
                time_shares=self.time_shares,
            )
            if isinstance(subproblem, RollingHorizon):
                loop.before_window = subproblem.move_to
            outcome = loop.run()

        if outcome.status == "dead_end":
            outcome.message = f"{outcome.message}. {self._explain_dead_end(problem)}"
        return outcome

    def _explain_dead_end(self, problem: Problem) -> str:
        """Return the setting that led to a dead end, and how to change it."""
        look_ahead = self.look_ahead
        if look_ahead is None or self.window_length + look_ahead >= problem.periods:
            return "A longer window or `backtrack: true` may avoid that."
        lead_time = problem.compute_cumulative_lead_time()
        if look_ahead + self.overlap < lead_time:
            return (
                f"With look_ahead {look_ahead} and overlap {self.overlap}, lots are fixed before "
                "their demand is modelled, because of the cumulative lead time of "
                f"{lead_time} period(s). Set look_ahead to {lead_time - self.overlap} or more."
            )
        return f"With look_ahead {look_ahead}, earlier windows did not see later periods. Raise it."

    def _open_window_subproblem(self, problem: Problem) -> AbstractContextManager[Subproblem]:
        if not self._has_rolling_horizon(problem.periods):
            return self.open_subproblem(problem)
        freezes_lots = self.freeze == "quantities"
        return closing(
            RollingHorizon(
                problem, self.model_choice, self.load_formulation, self.look_ahead, freezes_lots
            )
        )

    def _create_ranked_sets(self, problem: Problem, subproblem: Subproblem) -> SetChooser:
        formulation = cast(MipSubproblem, subproblem).formulation
        window = (self.window_length, self.overlap)
        return RankedSets(problem, formulation, cast(Order, self.order), self.parts or 1, window)

    def create_chooser(self, subproblem: Subproblem) -> SetChooser:
        """Return the source of the sets I_k and F_k for these settings."""
        length = self.window_length
        overlap = self.overlap
        if self.decomposition == "fractional":
            return FractionalSets(subproblem, length, overlap)
        if self.sets is None:
            backward = self.decomposition == "backward"
            return StaticSets(
                build_rolling_sets(subproblem, self._grouping, length, overlap, backward)
            )

        windows = [
            (_to_zero_based(optimized), _to_zero_based(fixed))
            for optimized, fixed in zip(self.sets.optimize, self.sets.fix, strict=True)
        ]
        return StaticSets(build_sets(subproblem, self._grouping, windows))


def _to_zero_based(groups: list[int]) -> list[int]:
    return [group - 1 for group in groups]
