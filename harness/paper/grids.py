"""The paper's grids, and how a solver may rerun them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from harness.base import shipped
from harness.mip.solvers.registry import FREE_SOLVER, SOLVERS

TIE_RULES = ("early", "late", "best", "worst")

# The paper's grids, each with the tie rule that its figure draws and its claims are judged by.
TIE_RULE_BY_GRID = {
    "fig3": "early",
    "fig4": "early",
    "fig5": "early",
    "fig6": "early",
    "fig7": "early",
    "fig8": "late",
    "propositions": "early",
    "section43": "early",
}
CROSS_CHECK = "cross-check"
GRIDS = (*TIE_RULE_BY_GRID, CROSS_CHECK)

MAX_SOLVER_PERIODS = 666  # the limit of pip's Gurobi licence; HiGHS is slow above it


def build_solver_conditions(grid: Mapping[str, Any]) -> list[str]:
    """Return a grid's `where` for when a solver runs it too. It leaves long horizons to dp."""
    short_enough = f"engine == 'auto' or periods <= {MAX_SOLVER_PERIODS}"
    if "where" in grid:
        return [grid["where"], short_enough]
    return [short_enough]


def iter_paper_grids(engine: str, with_gurobi: bool) -> Iterator[Path | dict[str, Any]]:
    """Yield the grids of a reproduction, each as its shipped file or as a changed mapping.

    Args:
        engine: If it names a solver, that solver also runs each grid's own tie rule.
        with_gurobi: Whether the cross-check runs on Gurobi as well as on HiGHS.
    """
    for name in TIE_RULE_BY_GRID:
        if engine in SOLVERS:
            yield _add_solver_block(name, engine)
        else:
            yield shipped.list_grids()[name]

    if with_gurobi:
        yield shipped.list_grids()[CROSS_CHECK]
    else:
        grid = _read_shipped_grid(CROSS_CHECK)
        grid["method"] = [{**method, "engine": FREE_SOLVER} for method in grid["method"]]
        yield grid


def _add_solver_block(name: str, solver: str) -> dict[str, Any]:
    """Return a shipped grid with a second block of methods: its own tie rule, on the solver."""
    grid = _read_shipped_grid(name)
    on_solver = {**grid["method"], "ties": TIE_RULE_BY_GRID[name], "engine": solver}
    grid["method"] = [grid["method"], on_solver]
    grid["where"] = build_solver_conditions(grid)
    return grid


def _read_shipped_grid(name: str) -> dict[str, Any]:
    return {"name": name, **shipped.read_grid(name)}
