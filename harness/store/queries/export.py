"""Streaming a query's result in any output format."""

import io
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO, TextIO

from duckdb import DuckDBPyRelation
lazy import pyarrow.parquet as pq

from harness.base.atomic import open_output
from harness.base.errors import InputError
from harness.experiment.columns import COLUMNS, INSTANCE, NAMES, SETTINGS
from harness.io.export import text_tables
from harness.io.export.workbook_writer import Sheet, write_workbook
from harness.store.parquet.layout import ResultsDirectory
from harness.store.queries.database import STORED_VIEWS, Database
from harness.store.queries.launch_view import LAUNCH_COLUMNS

_WRITERS = {
    "table": text_tables.write_aligned,
    "csv": text_tables.write_csv,
    "json": text_tables.write_json,
}
_ROW_GROUP_SIZE = 50_000
EXAMPLES = (
    "SELECT grid, status, count(*) AS runs FROM latest GROUP BY ALL ORDER BY ALL",
    "SELECT method, window_length, avg(gap), max(gap) FROM latest GROUP BY ALL ORDER BY ALL",
    "SELECT run_id, instance, periods, cost, optimum, gap FROM latest ORDER BY gap DESC LIMIT 5",
    "SELECT cause, message, count(*) FROM errors GROUP BY ALL",
    "SELECT grid, started_at, overrides, harness_version FROM launches ORDER BY started_at",
)


def export_query(sql: str, results: Path, output_format: str, output: Path | None) -> None:
    """Write the result of a user's query in `output_format`, to `output` or else to stdout."""
    if output and ResultsDirectory(results).is_protected(output):
        raise InputError(f"{output} is among the stored results. Choose another path.")
    if output_format in ("parquet", "xlsx") and not output and sys.stdout.isatty():
        raise InputError(f"{output_format} is not for a terminal. Give --output FILE.")
    target = open_output(output) if output else nullcontext(sys.stdout.buffer)
    with Database(results) as database, target as out, database.translate_errors():
        database.warn_of_outdated_rows(sql)
        if output_format == "parquet":
            _write_parquet(database.run_user_query(sql), out)
        elif output_format == "xlsx":
            write_workbook({"answer": Sheet(*database.stream(sql))}, out)
        else:
            _write_text(*database.stream(sql), output_format, out)


def _write_parquet(relation: DuckDBPyRelation, out: BinaryIO) -> None:
    batches = relation.to_arrow_reader(_ROW_GROUP_SIZE)
    with pq.ParquetWriter(out, batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_text(
    columns: list[str], rows: text_tables.Rows, output_format: str, out: BinaryIO
) -> None:
    text = io.TextIOWrapper(out, "utf-8", newline="")
    try:
        _WRITERS[output_format](columns, rows, text)
    finally:
        text.detach()


def describe_columns(results: Path, out: TextIO) -> None:
    """Write each column with its meaning, and some example queries."""
    shared = NAMES + INSTANCE + SETTINGS
    groups = {"runs and errors": shared}
    for view in STORED_VIEWS:
        groups[f"{view} only"] = COLUMNS[view][len(shared) :]
    groups["launches"] = LAUNCH_COLUMNS
    for title, columns in groups.items():
        meanings = [(name, meaning) for name, _, meaning in columns]
        text_tables.write_aligned([title, "meaning"], meanings, out)
        out.write("\n")
    out.write("The view latest has the rows of runs that belong to each grid's last launch.\n\n")
    if results.is_dir():
        with Database(results) as database:
            if parameters := ", ".join(database.parameter_origins):
                out.write(f"From vars, options and metrics, also: {parameters}\n\n")
    out.writelines(f'harness query "{example}"\n' for example in EXAMPLES)
