"""The incumbent's objective value over time."""

import math
import time

from harness.methods.outcome import Outcome, Step
from harness.mip.subproblem import AnyPlan
from harness.mip.tolerances import COST_TOLERANCE


class IncumbentTrace:
    """Records each improvement of the incumbent.

    Args:
        maximize: Whether a greater objective is better.
        cutoff_seconds: The time, counted from this call, after which a plan is late.

    Attributes:
        steps: One step per improvement. Its window is empty, and its seconds count from the
            previous step.
        best_plan: The last plan that was recorded without being worse than the incumbent.
    """

    def __init__(self, maximize: bool = False, cutoff_seconds: float = math.inf) -> None:
        self.steps: list[Step] = []
        self.best_plan: AnyPlan | None = None
        self._sign = -1 if maximize else 1
        self._last_step_time = time.perf_counter()
        self._cutoff_time = self._last_step_time + cutoff_seconds
        self._plan_at_cutoff: AnyPlan | None = None

    @property
    def is_past_cutoff(self) -> bool:
        """Whether a plan that is found now would be late."""
        return time.perf_counter() > self._cutoff_time

    def record(
        self, cost: float | None, plan: AnyPlan | None = None, found_at: float | None = None
    ) -> None:
        """Append a step if `cost` improves the incumbent beyond the tolerance. Ignore None.

        `found_at` is the value of `time.perf_counter` when it was found, by default the present.
        """
        if cost is None:
            return
        now = found_at or time.perf_counter()
        best = self.steps[-1].objective if self.steps else None
        improvement = math.inf if best is None else self._sign * (best - cost)
        if plan is not None and improvement >= 0:
            self.best_plan = plan
            if now <= self._cutoff_time:
                self._plan_at_cutoff = plan
        if improvement > COST_TOLERANCE * abs(best or 0):
            seconds = now - self._last_step_time
            step = Step(window=[], fixed=[], objective=cost, seconds=seconds, delta_c=None)
            self.steps.append(step)
            self._last_step_time = now

    def annotate(self, outcome: Outcome) -> None:
        """Record in an outcome what was found by the cutoff."""
        outcome.is_found_in_time = bool(self.steps) and self._last_step_time <= self._cutoff_time
        outcome.earlier_plan = self._plan_at_cutoff
