"""Reading the rows and redo marks of formats 1 and 2 as those of the current format.

A format only adds columns and fields, which are null in earlier rows. Queries migrate as they
read, and a compaction stores the result.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.base.errors import HarnessError
from harness.base.limits import HUGE, TINY, is_extreme
from harness.experiment.columns import RESERVED_NAMES, REVISION, SUPERSEDED
from harness.store.parquet.layout import GridDirectory
from harness.store.sql import quote_identifier, quote_literal
lazy from harness.base import yamlfile
lazy from harness.problems.problem import Problem
lazy from harness.store.launches.history import read_launches

FAULTY_RELEASE = "0.1.0"
EXTREME_NUMBERS = f"release {FAULTY_RELEASE} computed them with extreme numbers"

_USES_SOLVER = "(engine <> 'dp' OR exact_engine <> 'dp')"
# The instance keys whose extreme values could mislead any engine, and those that only a solver.
_KEYS_FOR_ANY_ENGINE = ("holding_cost", "unit_cost")
_KEYS_FOR_SOLVERS = (
    "setup_cost", "backlog_cost", "lost_sales_cost", "overtime_cost", "changeover_cost",
    "capacity", "max_stock", "storage_capacity", "initial_stock",
    "setup_time", "unit_time", "changeover_time",
)  # fmt: skip
_KEYS = _KEYS_FOR_ANY_ENGINE + _KEYS_FOR_SOLVERS


def is_redo_mark(path: Path) -> bool:
    """Return whether a file in set-aside/ holds rows that a redo of format 2 has covered."""
    return path.name.startswith("redone-")


def mark_superseded_rows(rows: str, grids: Mapping[GridDirectory, str]) -> str:
    """Return SQL for runs of earlier formats, with those marked that 0.1.0 may have got wrong.

    Args:
        rows: SQL for the runs, with the columns of the current format.
        grids: The directories that they are from, each with its grid's name.
    """
    causes = {
        "with extreme numbers": [*_iter_extreme_conditions(grids)],
        "for a user's model, which it may have misread": ["items IS NULL"],
        "under solve_relaxation": ["contains(options, 'solve_relaxation')"],
        "with windows that grew by level or resource": [
            f"{_select_option(prefix + 'grow')} = 'true' "
            f"AND {_select_option(prefix + 'decomposition')} IN ('level', 'resource')"
            for prefix in ("", "start.")
        ],
    }
    cases = " ".join(
        f"WHEN {condition} THEN {quote_literal(f'release {FAULTY_RELEASE} computed them {cause}')}"
        for cause, conditions in causes.items()
        for condition in conditions
    )
    reason = (
        f"CASE WHEN harness_version = {quote_literal(FAULTY_RELEASE)} THEN CASE {cases} END END"
    )
    superseded, revision = quote_identifier(SUPERSEDED), quote_identifier(REVISION)
    return f"""(
        SELECT * REPLACE (if({superseded} IS NULL, {revision}, 1) AS {revision})
        FROM (SELECT * REPLACE ({reason} AS {superseded}) FROM {rows})
    )"""


def has_misleading_numbers(problem: Problem, uses_solver: bool) -> bool:
    """Return whether release 0.1.0 could get an instance wrong, with a solver or with dp alone.

    It sees the series in instance files, which stored rows do not show.
    """
    keys = problem.find_extreme_keys()
    return bool(keys if uses_solver else keys.intersection(_KEYS_FOR_ANY_ENGINE))


def _iter_extreme_conditions(grids: Mapping[GridDirectory, str]) -> Iterator[str]:
    """Yield SQL conditions for the rows whose columns or grid files show an extreme number."""
    for key in _KEYS:
        value = key if key in RESERVED_NAMES else f"TRY_CAST({_select_option(key)} AS DOUBLE)"
        is_misled = "true" if key in _KEYS_FOR_ANY_ENGINE else _USES_SOLVER
        yield f"{is_misled} AND ({value} >= {HUGE} OR {value} > 0 AND {value} <= {TINY})"
    yield f"{_USES_SOLVER} AND list_max(plan.initial_stock) >= {HUGE}"

    # A series leaves its column null, but the launch record has the grid's text.
    for directory, grid in grids.items():
        for key in sorted(_find_extreme_keys(directory)):
            value = key if key in RESERVED_NAMES else _select_option(key)
            is_misled = "true" if key in _KEYS_FOR_ANY_ENGINE else _USES_SOLVER
            yield f"{is_misled} AND grid = {quote_literal(grid)} AND {value} IS NULL"


def _select_option(key: str) -> str:
    return f"(options ->> {quote_literal('/' + key)})"


def _find_extreme_keys(grid: GridDirectory) -> set[str]:
    """Return the instance keys to which any launch of a grid gave an extreme number."""
    keys = set[str]()
    for launch in read_launches(grid).values():
        overrides = (override.replace("=", ": ", 1) for override in launch.overrides)
        for text in (launch.source, *overrides):
            with suppress(HarnessError):
                keys.update(_iter_extreme_keys(yamlfile.parse(text, launch.grid), None))
    return keys


def _iter_extreme_keys(value: Any, key: str | None) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            last_part = str(name).rpartition(".")[2]
            if name not in ("search", "plots", "tables"):
                yield from _iter_extreme_keys(inner, last_part if last_part in _KEYS else key)
    elif isinstance(value, list):
        for inner in value:
            yield from _iter_extreme_keys(inner, key)
    elif key and isinstance(value, int | float) and is_extreme(value):
        yield key
