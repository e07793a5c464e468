"""The engines that solve subproblems: the MIP solvers, and dynamic programming."""

from collections.abc import Callable
from functools import cache

from harness.mip.solvers.registry import SOLVERS, load_solver_class
lazy from harness.methods.dp import engine as dp_engine

AUTO = "auto"  # the default `engine`: `DP` where it applies, otherwise a MIP solver
DP = "dp"
ENGINES = (DP, *SOLVERS)

# Returns the solver for `engine: auto`. It may probe a licence, so it is called only when needed.
type SelectSolver = Callable[[], str]


@cache
def load_engine(engine: str) -> str:
    """Import, compile or license an engine outside the timed run, and return its version."""
    return dp_engine.load() if engine == DP else load_solver_class(engine).load()
