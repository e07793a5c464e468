"""The solver for `engine: auto`: `dp` where it applies, and otherwise one solver per grid."""

from collections.abc import Callable
from typing import Any

from harness.base import limits
from harness.methods.engines import AUTO, DP
from harness.methods.method import Method
from harness.mip.solvers.registry import FREE_SOLVER, LICENSED_SOLVER, get_unavailable_reason


class SolverChoice:
    """The solver for `engine: auto`, selected on first use, since probing a licence takes time.

    The choice does not depend on the instances, so adding one changes no other run's id.

    Args:
        solver: The solver, if it is already decided.
        reason: The column `engine_reason` of the runs that use it.
        find_stored_solver: Returns the solver that an earlier launch of the grid used, or None.

    Attributes:
        purposes: The arguments with which `select` has been called.
    """

    def __init__(
        self,
        solver: str | None = None,
        reason: str = "",
        find_stored_solver: Callable[[], str | None] = lambda: None,
    ) -> None:
        self.solver = solver
        self.reason = reason
        self.purposes: set[str] = set()
        self._find_stored_solver = find_stored_solver

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the choice without `find_stored_solver`, which only the launcher can call."""
        return SolverChoice, (self.solver, self.reason)

    def select(self, purpose: str = "methods") -> str:
        """Return the solver, and record the `purpose` for which it is needed."""
        self.purposes.add(purpose)
        if self.solver is None:
            self.solver, self.reason = _choose_solver(self._find_stored_solver())
        return self.solver

    def get_reason(self, written: Method, resolved: Method) -> str | None:
        """Return the column `engine_reason` for a method before and after `resolve_defaults`."""
        if not hasattr(written, "engine"):
            return None
        if written.engine != AUTO:
            return "set by the user"
        return "auto: dp applies" if resolved.get_settings()["engine"] == DP else self.reason


def _choose_solver(stored_solver: str | None) -> tuple[str, str]:
    """Return a solver and the reason for it. A stored one is kept, since run ids include it."""
    unavailable_reason = get_unavailable_reason(
        LICENSED_SOLVER, limits.MAX_MODEL_COLUMNS, limits.MAX_MODEL_COLUMNS
    )
    solver = FREE_SOLVER if unavailable_reason else LICENSED_SOLVER
    if stored_solver is None or stored_solver == solver:
        return solver, f"auto: {unavailable_reason or "Gurobi's licence has no size limit"}"
    return stored_solver, "auto: the grid was launched with it"
