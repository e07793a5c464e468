"""Probabilistic fixing (Pochet and Van Vyve, 2004): randomised rounding of the LP solution."""

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.validation import Count
from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import RandomizedMethod
from harness.methods.outcome import Outcome, build_failure_outcome
from harness.methods.rounding.lp_rounding import build_dive_outcome, dive, round_largest_up
from harness.mip.subproblem import Deadline, Solution, Subproblem
from harness.mip.tolerances import ZERO_TOLERANCE
from harness.problems.problem import Problem

# Without backlog, nearly every draw from a weak relaxation would have too few setups. A fractional
# part f is therefore rounded up with probability f^power, and the power decreases until the draws
# are feasible.
_POWER_AFTER_FAILURE = 0.8
_POWER_AFTER_SUCCESS = 1.1


class ProbabilisticFixing(RandomizedMethod):
    """The `probabilistic-fixing` method, which rounds the LP relaxation at random.

    Attributes:
        successive: Whether to round one variable at a time, and solve again after each.
        draws: Otherwise, the number of simultaneous roundings of all variables. The best is kept.
    """

    version = 2

    successive: bool = False
    draws: Count = 100

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        rng = np.random.default_rng(self.random_seed)

        def round_one_at_random(fractions: FloatArray) -> tuple[IntArray, BoolArray]:
            fractional = np.flatnonzero(
                (fractions > ZERO_TOLERANCE) & (fractions < 1 - ZERO_TOLERANCE)
            )
            if len(fractional):
                chosen = rng.choice(fractional, 1)
            else:
                chosen, _ = round_largest_up(fractions)
            up = rng.random(1) < fractions[chosen]
            return chosen, up

        with self.open_subproblem(problem) as subproblem:
            if self.successive:
                result, relaxation_count = dive(
                    subproblem, deadline.first_solution_deadline, round_one_at_random
                )
                return build_dive_outcome(subproblem, result, relaxation_count)
            return self._round_simultaneously(subproblem, rng, deadline, incumbents)

    def _round_simultaneously(
        self,
        subproblem: Subproblem,
        rng: np.random.Generator,
        deadline: Deadline,
        incumbents: IncumbentTrace,
    ) -> Outcome:
        """Round all variables of one relaxation `draws` times, and keep the best plan."""
        relaxed = subproblem.solve(deadline.first_solution_deadline)
        if relaxed.solution is None:
            return build_failure_outcome(
                relaxed, nothing_fixed=True, subproblem_name="the relaxation", iterations=1
            )
        # A value within ZERO_TOLERANCE of an integer, on either side, has no fraction.
        floors, fractions = np.divmod(relaxed.solution.values + ZERO_TOLERANCE, 1)
        fractions[fractions < 2 * ZERO_TOLERANCE] = 0.0
        variables = np.arange(len(floors))

        power = 1.0
        draw_count = 0
        incumbent: Solution | None = None
        while draw_count < self.draws:
            draw_deadline = deadline if incumbent else deadline.first_solution_deadline
            if not draw_deadline.seconds_left:
                break
            up = rng.random(len(variables)) < fractions**power
            subproblem.fix(variables, floors + up)
            solution = subproblem.solve(draw_deadline).solution
            draw_count += 1

            factor = _POWER_AFTER_SUCCESS if solution else _POWER_AFTER_FAILURE
            power = min(power * factor, 1.0)
            if solution and (incumbent is None or solution.objective < incumbent.objective):
                incumbent = solution
                incumbents.record(subproblem.to_original_objective(incumbent.objective))

        finished = draw_count == self.draws and deadline.first_solution_deadline.seconds_left > 0
        if incumbent:
            return Outcome(
                "ok" if finished else "time_limit", subproblem.build_plan(incumbent), draw_count
            )
        message = f"none of {draw_count} draws was feasible"
        return Outcome(
            "dead_end" if finished else "no_solution", iterations=draw_count, message=message
        )
