"""The `auto` method, which selects the algorithms that suit the instance."""

from collections.abc import Callable, Sequence
from typing import Self, cast

from harness.methods.auto.constants import MAX_CELLS_FOR_CUTS
from harness.methods.auto.search_state import SearchState
from harness.methods.column_generation import can_price
from harness.methods.column_generation.price_and_fix import PRICE_AND_FIX_MODEL
from harness.methods.engines import DP, SelectSolver
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import AnytimeMethod
from harness.methods.outcome import Outcome
from harness.mip.subproblem import Deadline
from harness.mip.tolerances import COST_TOLERANCE
from harness.problems.problem import ModelChoice, Problem, Traits
lazy from harness.methods.auto.lot_sizing_steps import LOT_SIZING_STEPS
lazy from harness.methods.auto.setup_steps import open_all_setups, price_and_anneal
lazy from harness.methods.auto.user_model_steps import USER_MODEL_STEPS
lazy from harness.methods.column_generation.reduced_cost_lns import ReducedCostLns
lazy from harness.methods.dp import engine as dp_engine
lazy from harness.problems.lot_sizing.validation import compute_checked_cost


class Auto(AnytimeMethod):
    """The `auto` method: `dp` or price-and-fix where they apply, otherwise a list of steps."""

    version = 4
    _is_priced: bool = False  # `_uses_pricing` for the traits that it was resolved for

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        if self.engine == DP:
            plan = dp_engine.find_optimal_plan(problem.instance)
            if plan is None:
                return Outcome("infeasible", message="dynamic programming")
            return Outcome("ok", plan, bound=plan.cost, message="dynamic programming")

        state = SearchState(problem, self, deadline, incumbents)
        if problem.is_user_model:
            return _run_steps(state, USER_MODEL_STEPS)

        # This plan is too poor to start from, so the steps do not see it.
        reserve = open_all_setups(state)
        if reserve:
            incumbents.record(reserve.cost, reserve)
            state.deadline = Deadline(deadline.seconds_left)  # no overrun for a first plan
        if self._uses_pricing(problem.traits):
            outcome = price_and_anneal(state)
        else:
            outcome = _run_steps(state, LOT_SIZING_STEPS)
        if reserve is None or outcome.status == "ok":
            return outcome
        if outcome.plan and cast(float, outcome.plan.cost) <= cast(float, reserve.cost):
            return outcome
        return Outcome("time_limit", reserve, bound=outcome.bound, message="all setups open")

    def get_dp_unsupported_reason(self, traits: Traits) -> str | None:
        return traits.dp_unsupported_reason

    def _choose_model(self, traits: Traits, engine: str) -> ModelChoice:
        if engine == DP or self.formulation:
            return self.model_choice
        if can_price(traits):
            return PRICE_AND_FIX_MODEL
        if traits.items > 1 and traits.items * traits.periods > MAX_CELLS_FOR_CUTS:
            return ModelChoice("aggregated")
        return traits.choose_strongest(self.model_choice)

    def validate_problem(self, problem: Problem) -> None:
        if not self._uses_pricing(problem.traits):  # whose sub-MIPs are smaller than the full model
            super().validate_problem(problem)

    def resolve_defaults(self, traits: Traits, select_solver: SelectSolver) -> Self:
        method = super().resolve_defaults(traits, select_solver)
        method._is_priced = method._uses_pricing(traits)
        return method

    def prepare(self) -> str | None:
        """Resolve the lazy imports of just the branch that `search` takes, and so its kernels."""
        if self._is_priced:
            _ = price_and_anneal, ReducedCostLns, compute_checked_cost
        elif self.formulation is None:  # as for user models only
            _ = USER_MODEL_STEPS
        elif self.engine != DP:
            _ = LOT_SIZING_STEPS, ReducedCostLns, compute_checked_cost
        return super().prepare()

    def _uses_pricing(self, traits: Traits) -> bool:
        return self.formulation == PRICE_AND_FIX_MODEL.formulation and can_price(traits)


def _run_steps(state: SearchState, steps: Sequence[Callable[[SearchState], None]]) -> Outcome:
    """Run the steps in turn, until the deadline or until the incumbent meets the bound."""
    deadline = state.deadline
    state.update_bound(state.problem.compute_trivial_bound())
    for step in steps:
        if not (deadline if state.plan else deadline.first_solution_deadline).seconds_left:
            break
        step(state)
        if state.is_within_gap(COST_TOLERANCE):
            state.outcome.status = "ok"
            break
    if state.outcome.status != "infeasible":
        state.outcome.bound = state.best_bound
    return state.outcome
