"""The solvers by name. Each is imported on first use: they load slowly, and clash with others."""

import pkgutil
from typing import cast

from harness.base.errors import InputError
lazy from harness.mip.solver import Solver

SOLVERS = {
    "highs": "harness.mip.solvers.highs:Highs",
    "gurobi": "harness.mip.solvers.gurobi:Gurobi",
    "scip": "harness.mip.solvers.scip:Scip",
}
FREE_SOLVER = "highs"  # needs no licence, so the harness's own auxiliary solves use it
LICENSED_SOLVER = "gurobi"  # `engine: auto` prefers it if its licence has no size limit


def load_solver_class(engine: str) -> type[Solver]:
    """Import and return the solver that `engine`, a key of `SOLVERS`, names.

    Raises:
        InputError: If its package is not installed.
    """
    try:
        return cast("type[Solver]", pkgutil.resolve_name(SOLVERS[engine]))
    except ModuleNotFoundError as error:
        raise InputError(
            f"{error.name} is not installed. Run: pip install {error.name}", "engine"
        ) from None


def get_unavailable_reason(engine: str, columns: int = 1, rows: int = 1) -> str | None:
    """Return why a solver cannot take a model of this size on this host, or None if it can."""
    try:
        return load_solver_class(engine).get_licence_error(columns, rows)
    except InputError, ImportError:
        return f"{engine} is not installed"
