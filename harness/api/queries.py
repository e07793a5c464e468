"""Stored results as DataFrames."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, cast

import pandas as pd

from harness.store.parquet.retry import retry_stale_reads
from harness.store.queries.database import Database
from harness.store.sql import format_match_condition, quote_identifier
lazy from harness.store.queries.stored_plans import read_stored_plan


@retry_stale_reads
def query(sql: str, results: str | Path = "results") -> pd.DataFrame:
    """Run an SQL query on the stored results.

    Args:
        sql: One SELECT in DuckDB's dialect, over the views `runs`, `latest`, `errors` and
            `launches`. Of names that differ only in case, write each in double quotes.
        results: The results directory.

    Returns:
        The result of the query.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> harness.query("SELECT max(cost) AS worst FROM runs WHERE grid = 'section43'")
           worst
        0   80.0
    """
    with Database(results) as database, database.translate_errors():
        relation = database.run_user_query(sql)
        database.warn_of_outdated_rows(sql)
        return cast(pd.DataFrame, relation.df())


@retry_stale_reads
def load(
    results: str | Path = "results",
    *,
    columns: Sequence[str] | None = None,
    where: str | None = None,
    latest: bool = True,
    **equal: Any,
) -> pd.DataFrame:
    """Load stored runs. Only the requested rows and columns are read.

    Args:
        results: The results directory.
        columns: The columns to read, or None for all.
        where: A condition in SQL. Like the other arguments, it takes each name as it is typed.
        latest: Whether to read the view `latest`. If false, it reads `runs`, which also has the
            rows of earlier launches and superseded rows.
        **equal: A column with its value, or with a list of values.

    Returns:
        A row per run, with each var and each option as a column.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> harness.load(grid="section43", ties="early", window_length=3, columns=["cost"])
           cost
        0  80.0
    """
    with (
        Database(results, _list_grid_names(equal.get("grid"))) as database,
        database.translate_errors(),
    ):
        condition = format_match_condition(equal)
        if where:
            condition += f" AND ({database.resolve_names(where)})"
        selected = ", ".join(map(quote_identifier, columns)) if columns else "*"
        sql = f"SELECT {selected} FROM {'latest' if latest else 'runs'} WHERE {condition}"
        rows = cast(pd.DataFrame, database.sql(sql).df())
        database.warn_of_outdated_rows(sql)
        if columns:
            return rows.set_axis(
                [_get_requested_name(columns, c, database) for c in rows.columns], axis=1
            )
        # Beside the column c_, which SQL needs when there is a C, the var has its own name too.
        for column in list(rows.columns):
            if (name := database.get_parameter_name(column)) != column:
                rows[name] = rows[column]
        return rows


def _get_requested_name(columns: Sequence[str], column: str, database: Database) -> str:
    """Return the name under which the caller requested a column of the views."""
    return column if column in columns else database.get_parameter_name(column)


def _list_grid_names(grid: str | Iterable[str] | None) -> list[str] | None:
    """List the grids whose files `load` has to open. None stands for all grids."""
    if grid is None:
        return None
    return [grid] if isinstance(grid, str) else list(grid)


@retry_stale_reads
def load_plan(
    run_id: str,
    results: str | Path = "results",
    *,
    grid: str | None = None,
    part: Literal["lots", "family_setups"] | None = None,
) -> pd.DataFrame:
    """Load a stored run's plan.

    Args:
        run_id: The run's id, or a unique prefix of it.
        results: The results directory.
        grid: The grid whose names to use, if several have this run. The default is the first.
        part: "lots" gives a row for each item that a machine is ready for in a period, in their
            sequence. "family_setups" gives a row for each setup of a family. Both have the
            names of their periods, and "lots" those of its items.

    Returns:
        A row per item and period, with demand, setup, production, lost_sales, stock, item_name
        and period_name. Stock is negative under backlog. Where they apply, there are also
        machine, carried and position. For your own model, a row per variable that is not zero.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> run_id = harness.load(grid="section43")["run_id"][0]
        >>> harness.load_plan(run_id)["production"].sum().item()
        24.0
    """
    with Database(results) as database:
        return pd.DataFrame(read_stored_plan(database, run_id, grid, part))
