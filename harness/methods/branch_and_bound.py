"""Branch and bound on the full model: the baseline for the heuristics."""

import math

from harness.methods.incumbent_trace import IncumbentTrace
from harness.methods.mip_method import MipMethod
from harness.methods.outcome import UNVERIFIED_MESSAGE, Outcome, build_failure_outcome
from harness.mip.big_m import solve_full_model
from harness.mip.subproblem import Deadline
from harness.problems.problem import Problem


class Mip(MipMethod):
    """The `mip` method, which passes the full model to the solver."""

    def search(self, problem: Problem, deadline: Deadline, incumbents: IncumbentTrace) -> Outcome:
        with self.load_formulation(problem.build_formulation(self.model_choice)) as subproblem:
            if self.trace or self.time_limit:  # which also shows whether a plan is late
                subproblem.set_incumbent_callback(incumbents.record)
            result = solve_full_model(subproblem, deadline)

            if result.solution is None:
                outcome = build_failure_outcome(
                    result, nothing_fixed=True, subproblem_name="branch and bound", iterations=1
                )
            else:
                outcome = Outcome("ok", subproblem.build_plan(result.solution), iterations=1)
            if result.termination_status == "limit_reached":
                outcome.status = "time_limit"
            if result.is_unverified:
                outcome.message = UNVERIFIED_MESSAGE
            if math.isfinite(result.bound) and result.termination_status != "infeasible":
                outcome.bound = subproblem.to_original_objective(result.bound)
            return outcome
