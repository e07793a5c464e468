"""Each rule of the Relax-and-Fix loop, on an instance where it determines the result."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.methods.outcome import UNVERIFIED_MESSAGE
from harness.methods.relax_and_fix.fractional import FractionalSets
from harness.methods.relax_and_fix.loop import RelaxAndFixLoop, fix_ones
from harness.methods.relax_and_fix.sets import StaticSets, build_rolling_sets, build_sets
from harness.methods.relax_and_fix.settings import RelaxAndFix
from harness.mip.subproblem import Deadline, SolveResult
from harness.problems.kinds import create_problem

# in the LP relaxation, only the last setup is integral
CONSTANT_DEMAND = {"demand": [1] * 6, "setup_cost": 0.5}
# The relaxation underestimates the setup time in period 3, and so leaves period 2 idle.
DEAD_END = {
    "demand": [1, 0, 5.25, 9],
    "capacity": [2, 9, 6, 10],
    "setup_time": 1,
    "setup_cost": [1, 50, 1, 1],
}
TIED = {"demand": [1, 1], "setup_cost": 1}  # a second setup costs what it saves


class SpySubproblem:
    """A real subproblem that records its deadlines. `changes` alters the results of some solves."""

    def __init__(self, problem, changes):
        self._problem = problem
        self._changes = changes
        self.seconds = []
        self.first_solution_deadlines = []

    def __getattr__(self, name):
        return getattr(self._problem, name)

    def solve(self, deadline, *, first_solution_deadline=None):
        self.seconds.append(deadline.seconds_left)
        self.first_solution_deadlines.append(first_solution_deadline)
        result = self._problem.solve(deadline, first_solution_deadline=first_solution_deadline)
        change = self._changes.get(len(self.seconds))
        return change(result) if change else result


def mark_limit_reached(result):
    return replace(result, termination_status="limit_reached")


def return_no_solution(result):
    return SolveResult("no_solution")


@pytest.fixture
def loop():
    with ExitStack() as stack:

        def make(data, length=1, overlap=0, *, windows=None, changes=None, seconds=None, **keys):
            instance = harness.Instance(**data)
            method = RelaxAndFix(name="relax-and-fix", engine="highs", big_m="remaining")
            method = method.resolve_defaults(create_problem(instance).traits, lambda: "highs")
            problem = SpySubproblem(
                stack.enter_context(method.open_subproblem(create_problem(instance))), changes or {}
            )
            if windows:
                sets = build_sets(problem, "period", windows)
            else:
                sets = build_rolling_sets(problem, "period", length, overlap)
            return RelaxAndFixLoop(problem, Deadline(seconds), StaticSets(sets), **keys)

        yield make


def get_setups(outcome):
    return outcome.plan.setups[0].astype(int).tolist()


def test_loop_stops_at_the_first_integral_optimum(loop):
    outcome = loop({"demand": [1, 1, 1, 0, 0], "setup_cost": 0.5}).run()
    assert (outcome.status, outcome.iterations, outcome.message) == ("ok", 2, None)
    outcome = loop({"demand": [5, 0, 0, 0], "setup_cost": 1}).run()
    assert (outcome.iterations, get_setups(outcome), outcome.trace) == (1, [1, 0, 0, 0], None)


def test_loop_continues_after_an_integral_solution_without_proof(loop):
    outcome = loop({"demand": [5, 0, 0, 0], "setup_cost": 1}, changes={1: mark_limit_reached}).run()
    assert (outcome.status, outcome.iterations) == ("time_limit", 2)


def test_loop_reports_an_unverified_solve(loop):
    outcome = loop(
        CONSTANT_DEMAND, changes={1: lambda result: SolveResult.create_unverified(result.solution)}
    ).run()
    assert (outcome.status, outcome.message) == ("time_limit", UNVERIFIED_MESSAGE)


def test_windows_split_the_remaining_time(loop):
    shared = loop(CONSTANT_DEMAND, 2, seconds=6e6)
    shared.run()
    assert shared.subproblem.seconds == pytest.approx([2e6, 3e6, 6e6], rel=1e-3)
    assert shared.subproblem.first_solution_deadlines == [shared.deadline] * 3

    capped = loop(CONSTANT_DEMAND, 2, seconds=6e6, window_time_limit=2.5e6)
    capped.run()
    assert capped.subproblem.seconds == pytest.approx([2e6, 2.5e6, 2.5e6], rel=1e-3)


def test_window_without_a_solution_ends_the_run(loop):
    outcome = loop(
        CONSTANT_DEMAND, 3, changes={2: return_no_solution}, backtrack=True, trace=[]
    ).run()
    assert (outcome.status, outcome.iterations) == ("no_solution", 2)
    assert outcome.message == "time ran out in window 2 (4-6)"
    assert [step.window for step in outcome.trace] == [[1, 2, 3]]

    outcome = loop(CONSTANT_DEMAND, windows=[([], [])], changes={1: return_no_solution}).run()
    assert outcome.message == "time ran out in window 1"


def test_dead_end_is_distinguished_from_infeasibility(loop):
    outcome = loop(DEAD_END | {"capacity": 1}).run()
    assert (outcome.status, outcome.message) == ("infeasible", None)

    outcome = loop(DEAD_END).run()
    assert (outcome.status, outcome.iterations) == ("dead_end", 3)
    assert outcome.message == "earlier fixing made window 3 (3-3) infeasible"


def test_backtracking_unfixes_the_last_window_with_double_time(loop):
    backtracking = loop(DEAD_END, backtrack=True, seconds=12e6)
    outcome = backtracking.run()
    assert (outcome.status, get_setups(outcome)[:2]) == ("ok", [1, 1])
    assert backtracking.subproblem.seconds[:4] == pytest.approx([3e6, 4e6, 6e6, 8e6], rel=1e-3)


def test_unfixed_window_is_optimized_and_fixed_with_the_next(loop):
    seen = []

    def record_sets(sets, solution):
        seen.append((sets.optimized.tolist(), sets.fixed.tolist()))
        return sets.fixed

    loop(DEAD_END, backtrack=True, fixing_rule=record_sets).run()
    assert seen[2] == ([1, 2], [1, 2])


def test_chooser_receives_the_previous_solution(loop):
    by_value = loop(CONSTANT_DEMAND, trace=[])
    by_value.chooser = FractionalSets(by_value.subproblem, 1, 0)
    # The relaxed setup of period t is 1 / (7 - t), which is nearest to a half in period 5.
    assert [step.window for step in by_value.run().trace[:3]] == [[], [5], [4]]


def test_backtracking_ends_when_nothing_is_fixed(loop):
    outcome = loop(DEAD_END | {"capacity": [2, 0, 6, 10]}, backtrack=True).run()
    assert outcome.status == "infeasible"


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("preferred", [0, 1])
def test_tie_breaking_selects_the_preferred_value(loop, length, preferred):
    outcome = loop(TIED, length, preferred=np.full(2, float(preferred))).run()
    assert (outcome.status, get_setups(outcome)) == ("ok", [1, preferred])
    assert outcome.iterations == 2 / length


@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_tie_breaking_ignores_a_near_tie(loop, scale):
    data = {"demand": [1, 1], "holding_cost": scale, "setup_cost": scale * (1 + 1e-6)}
    assert get_setups(loop(data, 2, preferred=np.ones(2)).run()) == [1, 0]


def test_tie_breaking_timeout_gives_status_time_limit(loop):
    timed_out = loop(TIED, 2, preferred=np.zeros(2), changes={2: return_no_solution})
    assert timed_out.run().status == "time_limit"
    assert timed_out.subproblem.first_solution_deadlines[:2] == [timed_out.deadline, None]


def test_tie_breaking_stops_at_the_last_fixed_variable(loop):
    windows = [([0, 1, 2], [0]), ([1, 2], []), ([1, 2], [1, 2])]
    high_setup_cost = {"demand": [1, 1, 1], "setup_cost": 100}
    spied = loop(high_setup_cost, windows=windows, preferred=np.ones(3))
    assert get_setups(spied.run()) == [1, 0, 0]
    # the windows, and tie checks for periods 2 and 3
    assert len(spied.subproblem.seconds) == 3 + 2


def test_unfixed_variable_is_free_again_after_tie_breaking(loop):
    data = {"demand": [1] * 24, "setup_cost": 12}
    fixing_all = loop(data, preferred=np.ones(24)).run()
    fixing_ones = loop(data, preferred=np.ones(24), fixing_rule=fix_ones).run()
    assert fixing_ones.plan.cost < fixing_all.plan.cost


def test_trace_records_each_window(loop):
    data = {"demand": [1, 1, 1], "setup_cost": [5, 2, 0.5]}
    trace = loop(data, trace=[], preferred=np.ones(3)).run().trace
    assert [(step.window, step.fixed) for step in trace] == [([k], [k]) for k in (1, 2, 3)]
    assert [step.objective for step in trace] == pytest.approx([6.5, 6.5, 6.5])
    assert [step.delta_c for step in trace] == [None, pytest.approx(1), pytest.approx(-1.5)]
    assert all(0 < step.seconds < 1000 for step in trace)


def test_delta_c_is_zero_at_a_tie_and_none_without_proof(loop):
    def get_last_delta_c(data, **keys):
        return loop(data, trace=[], preferred=np.ones(2), **keys).run().trace[-1].delta_c

    assert get_last_delta_c({"demand": [1, 3], "setup_cost": 0.3, "holding_cost": 0.1}) == 0
    assert (
        get_last_delta_c({"demand": [1, 1], "setup_cost": 0.5}, changes={5: mark_limit_reached})
        is None
    )
    assert loop(TIED, 2, trace=[]).run().trace[0].delta_c is None
