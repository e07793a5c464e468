"""The state that the steps of `auto` share."""

import math
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from harness.base.arrays import FloatArray
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import RandomizedMethod
from harness.methods.outcome import Outcome
from harness.mip.formulation import Formulation
from harness.mip.model import Model
from harness.mip.subproblem import AnyPlan, Deadline
from harness.problems.problem import ModelChoice, Problem


@dataclass
class SearchState:
    """The state of one run of `auto`, which each step reads and updates.

    Attributes:
        problem: The problem to solve.
        method: The settings of `auto`, resolved for the instance.
        deadline: The deadline of the run. Each step takes a fraction of the remaining time.
        incumbents: Records each improvement of the incumbent.
        outcome: Holds the incumbent. Its message names the steps that produced it.
        lp_values: The integer variables' values in the latest LP or Lagrangian relaxation, if any.
        model_with_cuts: The model with the cuts that are binding in the LP relaxation.
        lp_bound: The LP bound, or None if the gap to it should not trigger further steps.
        best_bound: The best bound on the optimum from any step.
        fallback_plan: A trivial feasible plan, too poor to start a search from.
    """

    problem: Problem
    method: RandomizedMethod
    deadline: Deadline
    incumbents: IncumbentTrace
    outcome: Outcome = field(default_factory=lambda: Outcome("no_solution"))
    lp_values: FloatArray | None = None
    model_with_cuts: Model | None = None
    lp_bound: float | None = None
    best_bound: float | None = None
    fallback_plan: AnyPlan | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        """The random number generator that the steps share."""
        return np.random.default_rng(self.method.random_seed)

    @cached_property
    def formulation(self) -> Formulation:
        """The strengthened formulation, built on first use."""
        return self.problem.build_formulation(self.method.model_choice, strengthen=True)

    @cached_property
    def smallest_formulation(self) -> Formulation:
        """The formulation for LPs with every setup fixed, for which it is as good as any."""
        traits = self.problem.traits
        return self.problem.build_formulation(traits.resolve_choice(ModelChoice("aggregated")))

    @property
    def formulation_without_cuts(self) -> Formulation:
        """The same formulation with cut separation disabled."""
        formulation = copy(self.formulation)
        formulation.cut_rounds = 0
        return formulation

    @property
    def has_nontrivial_plan(self) -> bool:
        """Whether there is an incumbent other than the fallback plan."""
        return self.plan is not None and self.plan is not self.fallback_plan

    def is_within_gap(self, gap: float) -> bool:
        """Return whether the incumbent's relative gap to `best_bound` is at most `gap`."""
        if self.plan is None or self.best_bound is None:
            return False
        cost = cast(float, self.plan.cost)
        return abs(cost - self.best_bound) <= gap * abs(cost)

    @property
    def plan(self) -> AnyPlan | None:
        """The incumbent, or None."""
        return self.outcome.plan

    @property
    def lp_gap(self) -> float | None:
        """The incumbent's relative gap to `lp_bound`, or None if either is missing."""
        if self.plan is None or not self.lp_bound:
            return None
        return abs(cast(float, self.plan.cost) / self.lp_bound - 1)

    def update_bound(self, bound: float) -> None:
        """Update `best_bound` with a valid bound on the optimum, if it is finite and tighter."""
        if math.isfinite(bound):
            tighter = min if self.problem.maximize else max
            self.best_bound = bound if self.best_bound is None else tighter(self.best_bound, bound)

    def submit_plan(self, plan: AnyPlan | None, origin: str) -> None:
        """Check a plan, and make it the incumbent if it is the best. `origin` is its message."""
        if plan is None:
            return
        cost = self.problem.check_plan(plan)
        if self._should_accept(cost):
            self.outcome = Outcome("time_limit", plan, iterations=0, message=origin)
            self.incumbents.record(cost, plan)

    def _should_accept(self, cost: float) -> bool:
        if self.plan is None:
            return True
        best_cost = cast(float, self.plan.cost)
        return cost > best_cost if self.problem.maximize else cost <= best_cost
