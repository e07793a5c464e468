"""The rule that decides which of a grid's stored rows count, as one SQL query.

Of the rows with one key, the last computed counts, unless a tombstone covers it. The rule does not
look at which result is better, since that would favour a method that was run twice.
"""

from typing import NamedTuple

from harness.experiment.columns import LAUNCH_ID, REVISION
from harness.store.sql import quote_identifier

_RELATIVE_TOLERANCE = 1e-9  # two machines may differ in the last digits of a result
_LAUNCH_ID = quote_identifier(LAUNCH_ID)


class _Terms(NamedTuple):
    """SQL expressions over a table's row.

    Attributes:
        key: What at most one current row of a grid has.
        computed_at: What orders the rows with one key.
        computation: A hash that only copies of the row share.
        launch_id: The launch that computed the row.
        revision: What orders the copies of a row.
        status: Two rows with one key conflict if they differ in this, or in `results`.
        results: A list of numbers.
    """

    key: str
    computed_at: str = "0"
    computation: str = "hash(0)"
    launch_id: str = "NULL::VARCHAR"
    revision: str = "0"
    status: str = "0"
    results: str = "[0.0]"


_RUN_TERMS = _Terms(
    key="run_id",
    computed_at="finished_at",
    computation="hash(finished_at, seconds, cost)",
    launch_id=_LAUNCH_ID,
    revision=quote_identifier(REVISION),
    status="status",
    results="[cost, optimum, best_known, bound]",
)
TERMS = {
    "exact": _Terms("exact_id", _LAUNCH_ID, "hash(seconds, best_known)", _LAUNCH_ID),
    "errors": _Terms("concat(run_id, epoch_us(finished_at))"),
    "held": _RUN_TERMS,
    "runs": _RUN_TERMS,
    "tombstones": _Terms("id", _LAUNCH_ID, launch_id=_LAUNCH_ID),
}


def select_terms(table: str, rows: str, files: str) -> str:
    """Return SQL for the position and the terms of each row.

    Args:
        table: The name of the table.
        rows: SQL for its rows, with their `filename` and `file_row_number`.
        files: SQL for a relation `files` with each filename's `directory` and `rank`.
    """
    terms = ", ".join(f"{sql} AS {name}" for name, sql in TERMS[table]._asdict().items())
    return f"""(
        SELECT filename, file_row_number, files.directory, files.rank, {terms}
        FROM {rows} JOIN {files} USING (filename)
    )"""


def select_covered_rows(stored: str, tombstones: str, scope: str) -> str:
    """Return SQL for the positions of the rows that a tombstone covers.

    A tombstone covers the rows of its key that earlier launches computed. Launch ids are a logical
    clock, so a wrong system clock cannot bring a row back.

    Args:
        stored: SQL from `select_terms`.
        tombstones: SQL from `Snapshot.select_tombstones`.
        scope: A condition on the row `stored` and the tombstone `tombstone`.
    """
    return f"""(
        SELECT DISTINCT stored.filename, stored.file_row_number
        FROM {stored} AS stored JOIN {tombstones} AS tombstone USING (key)
        WHERE {scope} AND (
            coalesce(stored.launch_id, '') < tombstone.launch_id
            OR stored.computation = tombstone.computation
        )
    )"""


def select_obsolete_rows(table: str, stored: str, tombstones: str) -> str:
    """Return SQL for the rows that do not count. The arguments are as above.

    Each has a `state`: "redone" if a tombstone covers it, and else "repeated" or "conflicting",
    by comparison with the row that counts. `is_copy` is true for all but one copy of a row.

    Of equal copies, the one whose file has the highest rank counts. A row therefore only ever
    gives way to a copy in a later file, and concurrent compactions cannot delete both.
    """
    # An exact solve is shared by all grids, and a run is redone in one.
    scope = "true" if table == "exact" else "stored.directory = tombstone.directory"
    return f"""
        WITH candidates AS NOT MATERIALIZED (FROM {stored}),
        covered AS (
            SELECT *, true AS is_covered
            FROM {select_covered_rows("candidates", tombstones, scope)}
        ),
        repeated_keys AS (
            SELECT hash(directory, key) AS key_hash FROM candidates GROUP BY 1 HAVING count(*) > 1
        ),
        ranked AS (
            SELECT *,
                row_number() OVER by_key AS position,
                computation IS NOT DISTINCT FROM lag(computation) OVER by_key AS is_copy,
                status IS DISTINCT FROM first_value(status) OVER by_key AS has_other_status,
                list_zip(results, first_value(results) OVER by_key) AS result_pairs
            FROM candidates LEFT JOIN covered USING (filename, file_row_number)
            WHERE is_covered OR hash(directory, key) IN (FROM repeated_keys)
            WINDOW by_key AS (
                PARTITION BY directory, key, is_covered
                ORDER BY computed_at DESC NULLS LAST, computation, revision DESC NULLS LAST,
                    rank DESC, file_row_number
            )
        )
        SELECT filename, file_row_number, directory, key, computation, is_copy, CASE
            WHEN is_covered THEN 'redone'
            WHEN has_other_status OR list_bool_or([
                (pair[1] IS NULL) <> (pair[2] IS NULL)
                OR abs(pair[1] - pair[2]) > {_RELATIVE_TOLERANCE} * abs(pair[2])
                FOR pair IN result_pairs
            ]) THEN 'conflicting'
            ELSE 'repeated'
        END AS state
        FROM ranked WHERE is_covered OR position > 1
    """
