"""A copy of a grid's current rows and launch record, without what is private to its author."""

from typing import Any

import pyarrow as pa

from harness.base.atomic import copy_file
from harness.experiment.columns import DEPENDENCIES, OUTPUT
from harness.store.launches.record import Launch
from harness.store.parquet.files import write_file
from harness.store.parquet.layout import ResultsDirectory
from harness.store.parquet.schema import SCHEMAS
from harness.store.queries.database import Database
from harness.store.sql import quote_identifier, quote_literal

_ROWS_PER_FILE = 100_000
# Users' code can put anything into these columns.
_PRIVATE_COLUMNS = {
    "runs": (OUTPUT, DEPENDENCIES),
    "errors": (OUTPUT, "message", "traceback"),
}
_COLUMNS_WITH_PATHS = ("message", "options", "vars")
_DIRECTORY_PATTERN = quote_literal(r"""(^|[\s"'(=])(/[^/"']+)+/""")  # of an absolute path


def copy_rows(database: Database, launch: Launch, target: ResultsDirectory) -> None:
    """Write the rows, the open errors and the record of a grid's last launch to `target`."""
    grid = launch.grid
    sources = {
        "runs": f"runs WHERE {database.select_latest(grid)}",
        "errors": database.select_open_errors(grid),
    }
    for table, source in sources.items():
        select_list = ", ".join(_select_column(table, name) for name in SCHEMAS[table].names)
        with database.translate_errors():
            relation = database.sql(f"SELECT {select_list} FROM {source}")
            for batch in relation.to_arrow_reader(_ROWS_PER_FILE):
                rows = pa.Table.from_arrays(batch.columns, SCHEMAS[table].names)
                write_file(target.get_grid(grid).get_path(table), rows.cast(SCHEMAS[table]))
    for table in ("names", "problems"):
        for path in database.directory.list_files(table, grid):
            copy_file(path, target.get_grid(grid).get_path(table) / path.name)

    private_fields: dict[str, Any] = {"notes": [], "replaces": [], "shares": [], "cluster_id": None}
    tables = [
        {key: value for key, value in table.items() if key not in ("path", "path_id")}
        for table in launch.tables
    ]
    record = launch.model_copy(update=private_fields | {"cluster": "a cluster", "tables": tables})
    record.save(target)
    copy_file(launch.get_run_ids_path(database.directory), record.get_run_ids_path(target))


def _select_column(table: str, name: str) -> str:
    if name in _PRIVATE_COLUMNS[table]:
        return "NULL::VARCHAR"
    if name in _COLUMNS_WITH_PATHS:
        return rf"regexp_replace({name}, {_DIRECTORY_PATTERN}, '\1', 'g')"
    return quote_identifier(name)
