"""A stored run's plan, as a table."""

from typing import Any

from harness.base.errors import InputError
from harness.problems.kinds import tabulate_stored_plan
from harness.store.given_names import read_instance_names
from harness.store.queries.database import Database

_COLUMNS = (
    "run_id",
    "status",
    "plan",
    "items",
    "periods",
    "demand",
    "grid",
    "instance_id",
    "instance",
)


def read_row_with_plan(database: Database, run_id: str, grid: str | None) -> dict[str, Any]:
    """Return the plan of the run whose id starts with `run_id`, and the columns that decode it."""
    with database.translate_errors():
        rows = database.sql(
            f"SELECT DISTINCT ON (run_id) {', '.join(_COLUMNS)} FROM runs "
            "WHERE starts_with(run_id, ?) AND grid = coalesce(?, grid) "
            "ORDER BY run_id, grid LIMIT 2",
            [run_id, grid],
        ).fetchall()
    if len(rows) != 1:
        subject = "several runs' ids start" if rows else "no run's id starts"
        root = database.directory.root
        raise InputError(f"{subject} with {run_id!r} in {root}. Give a whole run_id.")
    row = dict(zip(_COLUMNS, rows[0], strict=True))
    if row["plan"] is None:
        raise InputError(f"run {run_id} has no plan: its status is {row['status']}.")
    return row


def read_stored_plan(
    database: Database, run_id: str, grid: str | None, part: str | None = None
) -> Any:
    """Return a stored plan as columns, or the rows of its `part`."""
    row = read_row_with_plan(database, run_id, grid)
    names = read_instance_names(
        database.directory, row["grid"], row["instance_id"], row["instance"]
    )
    if part is None:
        return tabulate_stored_plan(row | names._asdict())
    if part not in ("lots", "family_setups") or row["plan"][part] is None:
        raise InputError(f"the plan of run {run_id} has no {part}. Leave `part` out.")
    item_names, period_names = names.fill_with_numbers(row["items"], row["periods"])
    for entry in row["plan"][part]:
        if "item" in entry:
            entry["item_name"] = item_names[entry["item"] - 1]
        entry["period_name"] = period_names[entry["period"] - 1]
    return row["plan"][part]
