"""A local search that drops or shifts one setup at a time, with a warm-started LP per move.

With high setup costs and tight capacity, it evaluates hundreds of plans in one sub-MIP's time.
"""

from collections.abc import Iterator

import numpy as np

from harness.base.arrays import FloatArray
from harness.mip.subproblem import Deadline, Solution, Subproblem, is_improvement


def descend_by_setup_moves(
    subproblem: Subproblem, setups: FloatArray, deadline: Deadline, rng: np.random.Generator
) -> Solution | None:
    """Apply improving moves, until there is none or the deadline passes.

    Args:
        subproblem: A subproblem whose only integer variables are the setups.
        setups: The setups to start from, as 0 or 1, with a row for each route (an item on a
            machine) and a column for each period.
        deadline: When to stop and return the incumbent.
        rng: Shuffles the order in which the setups are tried.

    Returns:
        The best solution, or None if no solution was found for the given setups.
    """
    variables = np.arange(setups.size)

    def solve_with(trial: FloatArray) -> Solution | None:
        subproblem.fix(variables, trial.ravel())
        return subproblem.solve(deadline).solution

    incumbent = solve_with(setups)
    improved = True
    while incumbent and improved:
        improved = False
        shuffled_setups = rng.permutation(np.argwhere(setups)).tolist()
        for route, period in shuffled_setups:
            for trial in _iter_moves(setups, route, period):
                if not deadline.seconds_left:
                    return incumbent
                solution = solve_with(trial)
                if solution and is_improvement(solution.objective, incumbent.objective):
                    incumbent = solution
                    setups = trial
                    improved = True
                    break
    return incumbent


def _iter_moves(setups: FloatArray, route: int, period: int) -> Iterator[FloatArray]:
    """Yield the setups with one of them dropped, then moved a period later, then earlier."""
    dropped = setups.copy()
    dropped[route, period] = 0.0
    yield dropped
    for other in (period + 1, period - 1):
        if 0 <= other < setups.shape[1] and not setups[route, other]:
            moved = dropped.copy()
            moved[route, other] = 1.0
            yield moved
