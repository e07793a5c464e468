"""The main loop of adaptive large neighbourhood search (LNS), for `auto` and `price-and-fix`.

Each iteration solves a sub-MIP of the free variables alone, which is quick even in a large
instance. The variables are sampled at random and their number adapts to the solve times, so two
runs may differ. The search ends at the deadline, when the full model is solved, or when the
incumbent reaches a bound. Fix-and-optimize as published is in `fix_and_optimize/`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.base.arrays import FloatArray
from harness.methods.mip_method import RandomizedMethod
from harness.mip.clock import get_current_clock
from harness.mip.formulation import Formulation
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.registry import load_solver_class
from harness.mip.subproblem import Deadline, SolveResult, is_improvement

_STAGNATION_FRACTION = 1 / 3  # of the time since the last improvement, which a sub-MIP may take

# Size adaptation, by the last sub-MIP's solve time as a fraction of its time limit.
_SHRINK_FACTOR = 0.75  # if it reached the limit
_QUICK_FRACTION = 1 / 3
_GROWTH_IF_QUICK = 1.1
_VERY_QUICK_FRACTION = 1 / 10
_GROWTH_IF_VERY_QUICK = 1.3
_MIN_SIZE = 5.0  # integer variables

_DECAY = 0.85  # the weight of a neighbourhood's past results, relative to its latest
_MIN_WEIGHT = 0.11  # so that an unproductive neighbourhood gets a tenth of the best's time


class SubmodelTimeLimit(NamedTuple):
    """The base time limit of a sub-MIP. Many short solves gain more than a few long ones."""

    min_seconds: float = 0.5
    elapsed_fraction: float = 0.0  # of the search's elapsed time, if that is longer


@dataclass
class _NeighbourhoodStats:
    """The current size and the recent performance of one neighbourhood."""

    size: float  # in integer variables
    virtual_time: float = 0.0  # time used, discounted where it was productive; the lowest runs next
    gain: float = 0.0  # the decayed sum of its improvements
    seconds: float = 0.0  # the decayed sum of its solve times

    @property
    def rate(self) -> float:
        """The recent improvement per second."""
        return self.gain / self.seconds if self.seconds else 0.0

    def record(self, gain: float, seconds: float, best_rate: float) -> None:
        """Record a sub-MIP's result. The nearer to `best_rate`, the sooner it runs again."""
        self.gain = self.gain * _DECAY + gain
        self.seconds = self.seconds * _DECAY + seconds
        weight = self.rate / max(best_rate, self.rate) if best_rate else 1.0
        self.virtual_time += seconds / (_MIN_WEIGHT + weight)

    def resize(self, result: SolveResult, time_fraction: float, max_size: int) -> None:
        """Shrink after a timeout, and grow up to `max_size` after a quick solve."""
        if (
            result.termination_status in ("limit_reached", "no_solution")
            and not result.is_unverified
        ):
            self.size = max(min(self.size, max_size) * _SHRINK_FACTOR, _MIN_SIZE)
        elif time_fraction < _VERY_QUICK_FRACTION:
            self.size = min(self.size * _GROWTH_IF_VERY_QUICK, max_size)
        elif time_fraction < _QUICK_FRACTION:
            self.size = min(self.size * _GROWTH_IF_QUICK, max_size)


class LargeNeighbourhoodSearch(ABC):
    """Adaptive LNS. A subclass selects the free variables and solves for them, in `improve`.

    Each neighbourhood adapts its own size, and those with recent improvements get more time.

    Attributes:
        neighbourhoods: The names of the neighbourhoods that `improve` accepts.
        variable_count: The size at which a neighbourhood is the full model.
        cost: The incumbent's objective value, which is minimised.
        initial_size: The initial number of free integer variables in each neighbourhood.
        solve_count: The number of sub-MIPs that `run` has solved.
        is_solved: Whether it is proven that no better solution exists.
        is_unverified: Whether the full model was solved, but too ill-conditioned for a proof.
    """

    neighbourhoods: tuple[str, ...]
    variable_count: int
    cost: float
    initial_size = 40.0

    def __init__(self, method: RandomizedMethod, time_limit: SubmodelTimeLimit) -> None:
        self._time_limit = time_limit
        self._method = method
        self.rng = np.random.default_rng(method.random_seed)
        self.solve_count = 0
        self.is_solved = False
        self.is_unverified = False

    @property
    def has_ended(self) -> bool:
        """Whether further iterations would be useless."""
        return self.is_solved or self.is_unverified

    @abstractmethod
    def improve(self, neighbourhood: str, size: int, deadline: Deadline) -> SolveResult:
        """Free about `size` integer variables of the named neighbourhood, and solve the sub-MIP.

        Update the incumbent, `cost` and `is_solved`, and return the solver's result.
        """

    def run(self, deadline: Deadline, on_improvement: Callable[[], None]) -> None:
        """Solve sub-MIPs until the deadline, or until the search `has_ended`.

        `on_improvement` is called at the start, and whenever `cost` has decreased.
        """
        clock = get_current_clock()
        min_seconds, elapsed_fraction = self._time_limit
        stats_by_name = {
            name: _NeighbourhoodStats(self.initial_size) for name in self.neighbourhoods
        }
        search_start = last_improvement = clock.get_time()
        on_improvement()

        while not self.has_ended and deadline.seconds_left:
            name = min(stats_by_name, key=lambda name: stats_by_name[name].virtual_time)
            stats = stats_by_name[name]
            started = clock.get_time()
            cost_before = self.cost

            # The longer the search stagnates, the larger the sub-MIPs become.
            base_time_limit = max(min_seconds, (started - search_start) * elapsed_fraction)
            subproblem_time_limit = max(
                base_time_limit, (started - last_improvement) * _STAGNATION_FRACTION
            )
            step_deadline = Deadline(min(subproblem_time_limit, deadline.seconds_left))
            result = self.improve(name, int(stats.size), step_deadline)

            seconds = clock.get_time() - started
            self.solve_count += 1
            self.is_unverified = result.is_unverified and stats.size >= self.variable_count
            if is_improvement(self.cost, cost_before):
                last_improvement = clock.get_time()
                on_improvement()
            best_rate = max(other.rate for other in stats_by_name.values())
            stats.record(max(cost_before - self.cost, 0.0), seconds, best_rate)
            stats.resize(result, seconds / subproblem_time_limit, self.variable_count)

    def solve_submodel(
        self, submodel: Formulation, start: FloatArray | None, deadline: Deadline
    ) -> SolveResult:
        """Solve a sub-MIP. `start` holds the column values of a warm start, or is None."""
        engine = self._method.engine
        integer_count = submodel.model.integer.sum()
        options = dict(self._method.solver_options or {})
        if integer_count < self.variable_count:  # only the full model's optimum is worth proving
            options = {**load_solver_class(engine).quick_options, **options}

        with closing(MipSubproblem(submodel, engine, options)) as subproblem:
            subproblem.make_integer(np.arange(integer_count))
            solution = None if start is None else subproblem.create_solution(start)
            return subproblem.solve(deadline, start=solution)
