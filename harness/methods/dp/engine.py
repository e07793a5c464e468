"""The interface of the `dp` engine: the optimum, forward Relax-and-Fix, and subproblems."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast

import numba
import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.base.compiled import FloatArray1D, kernel
from harness.methods.dp.capacitated import CapacitatedRecursion
from harness.methods.dp.cost_ceilings import HEADROOM
from harness.methods.dp.recursion import Recursion
from harness.methods.dp.tie_enumeration import find_extreme_plan
from harness.methods.dp.uncapacitated import UncapacitatedRecursion
from harness.mip.subproblem import Deadline, Groups, Solution, SolveResult
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.stock_levels import discretize_stock, is_capacity_binding
from harness.problems.problem import BigM


def load() -> str:
    """Call the kernels once on a tiny instance, and return numba's version.

    A kernel's first call resolves its type signature, which would add to the first run's time.
    """
    for capacity in (None, 2):
        instance = Instance(periods=3, demand=1, setup_cost=2, capacity=capacity)
        find_optimal_plan(instance)
        for ties in ("early", "best"):
            run_forward_relax_and_fix(instance, "remaining", length=2, overlap=0, ties=ties)
    return f"numba {numba.__version__}"


def _create_recursion(instance: Instance, ceiling: float) -> Recursion[Any]:
    """Return the recursion for the instance, with its costs capped at `ceiling`."""
    if not is_capacity_binding(instance):
        return UncapacitatedRecursion(instance, ceiling)
    levels = discretize_stock(instance)
    assert levels is not None, "dp does not support such instances"
    return CapacitatedRecursion(instance, ceiling, levels)


@kernel
def _is_well_scaled(d: FloatArray1D, f: FloatArray1D, h: FloatArray1D, c: FloatArray1D) -> bool:
    """Return whether no cost exceeds `HEADROOM` times the first setup cost.

    This is a quick sufficient condition for needing no ceiling. Every plan pays a setup by its
    first demand, so a ceiling that far above the optimum would cap no cost.
    """
    first_setup = np.inf
    max_setup_cost = 0.0
    max_unit_cost = 0.0
    max_demand = 0.0
    for t in range(len(d)):
        if max_demand == 0:
            first_setup = min(first_setup, f[t])
        max_setup_cost = max(max_setup_cost, f[t])
        max_unit_cost = max(max_unit_cost, h[t], c[t])
        max_demand = max(max_demand, d[t])
    return max(max_setup_cost, max_unit_cost * max_demand) <= HEADROOM * first_setup


@lru_cache(maxsize=1)  # the runs on one instance are consecutive
def _get_recursions(instance: Instance) -> list[Recursion[Any]]:
    """Return the recursions to try in order, until one's plan pays no capped cost.

    The last has the original costs. If their range is too wide, a capped recursion precedes it.
    """
    uncapped = _create_recursion(instance, math.inf)
    if _is_well_scaled(uncapped.d, uncapped.f, uncapped.h, uncapped.c):
        return [uncapped]
    ceiling = uncapped.original_costs.compute_initial_ceiling(uncapped.d)
    if ceiling == math.inf:
        return [uncapped]

    # Raise the ceiling until the optimal plan pays no capped cost.
    while True:
        capped = _create_recursion(instance, ceiling)
        plan = _solve_recursion(capped)
        if plan is None or not capped.has_capped_cost(plan):
            break
        ceiling *= HEADROOM

    # Go far enough above the optimum that no window of a heuristic pays the ceiling by choice.
    optimum = cast(float, plan.cost) - capped.constant if plan else 0.0
    ceiling = max(HEADROOM * optimum, ceiling)
    return [_create_recursion(instance, ceiling), uncapped]


def _solve_recursion(recursion: Recursion[Any]) -> Plan | None:
    setups = np.empty(len(recursion.d), dtype=bool)
    cost = recursion.solve(recursion.f, recursion.c, setups)
    return recursion.build_plan(setups, cost) if cost < np.inf else None


def find_optimal_plan(instance: Instance) -> Plan | None:
    """Return an optimal plan, or None if the instance is infeasible."""
    return _solve_recursion(_get_recursions(instance)[0])


def run_forward_relax_and_fix(
    instance: Instance, big_m: BigM, length: int, overlap: int, ties: str
) -> Plan | None:
    """Return the plan of forward Relax-and-Fix, or None if the instance is infeasible.

    With one item and no setup times, fixing never leads to a dead end.

    Args:
        instance: One item, with at most a capacity.
        big_m: The M in x <= M y, as a rule's name or a number.
        length: The number of periods in a window.
        overlap: The number of those left unfixed.
        ties: "early", "late", "best" or "worst".
    """
    for recursion in _get_recursions(instance):
        r = recursion.compute_relaxed_unit_cost(big_m)
        setups = np.empty(instance.periods, dtype=bool)
        if ties in ("early", "late"):
            cost = recursion.run_relax_and_fix(r, length, overlap, ties == "early", setups)
        else:
            cost = find_extreme_plan(recursion, r, length, overlap, ties == "best", setups)
        if cost == np.inf:
            return None
        plan = recursion.build_plan(setups, cost)
        if not recursion.has_capped_cost(plan):
            break
    return plan


class DpSubproblem:
    """A `Subproblem` for any mix of relaxed, binary and fixed setups, solved by a recursion.

    A solve is always exact, and ignores its deadline.
    """

    def __init__(self, instance: Instance, big_m: BigM) -> None:
        period = np.arange(instance.periods)
        self.groups: Groups = {"period": period, "item": np.zeros_like(period)}
        self.linked_items: Sequence[tuple[int, int]] = ()
        self._recursion_list = _get_recursions(instance)
        self._big_m = big_m
        self._relaxed = np.ones(instance.periods, dtype=bool)
        self._fixed = np.full(instance.periods, np.nan)  # NaN where a setup is not fixed

    def make_integer(self, variables: IntArray) -> None:
        self._relaxed[variables] = False
        self._fixed[variables] = np.nan

    def fix(self, variables: IntArray, values: FloatArray) -> None:
        self._relaxed[variables] = False
        self._fixed[variables] = values

    def solve(
        self,
        deadline: Deadline,
        *,
        start: Solution | None = None,
        first_solution_deadline: Deadline | None = None,
    ) -> SolveResult:
        fixed_to_one = self._fixed == 1
        fixed_to_zero = self._fixed == 0
        for recursion in self._recursion_list:
            f = recursion.f
            r = recursion.compute_relaxed_unit_cost(self._big_m)
            # A setup that is fixed to 1 is free to use, and is paid for whether used or not.
            setup_cost = np.select([fixed_to_zero, fixed_to_one | self._relaxed], [np.inf, 0.0], f)
            unit_cost = np.where(self._relaxed, r, recursion.c)
            setups = np.empty(len(f), dtype=bool)
            objective = recursion.solve(setup_cost, unit_cost, setups) + float(
                f[fixed_to_one].sum()
            )
            if objective == np.inf:
                return SolveResult("infeasible")
            if objective < recursion.uncapped_threshold:
                break

        values = (setups | fixed_to_one).astype(np.float64)
        solution = Solution(objective, values, integral=not self._relaxed.any(), columns=values)
        return SolveResult("optimal", solution, objective)

    def build_plan(self, solution: Solution) -> Plan:
        return self._recursion_list[-1].build_plan(solution.values == 1, solution.objective)

    def get_integer_values(self, plan: Plan) -> FloatArray:
        return plan.setups.ravel().astype(np.float64)

    def to_original_objective(self, objective: float) -> float:
        return objective + self._recursion_list[-1].constant
