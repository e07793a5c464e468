"""The view `launches`, which has a row for each launch and each merge of shares."""

import json
from pathlib import Path

from harness.experiment.columns import TEXT, Column
from harness.store.parquet.layout import ResultsDirectory
from harness.store.sql import format_sql_type, quote_literal, quote_path
lazy from harness.store.launches.history import read_launches

LAUNCH_COLUMNS: list[Column] = [
    ("launch_id", TEXT, "name of the launch; a report's page shows it"),
    ("grid", TEXT, "name of the grid"),
    ("is_latest", "BOOLEAN", "whether `latest` and reports show this launch's runs"),
    ("started_at", "TIMESTAMPTZ", "when it began"),
    ("source", TEXT, "text of the grid file"),
    ("overrides", [TEXT], "each --set, as KEY=VALUE"),
    ("total", "BIGINT", "number of its runs"),
    ("study", TEXT, "grid, worst-case or tuning"),
    ("host", TEXT, "host name of the launcher"),
    ("cluster", TEXT, "where it ran"),
    ("harness_version", TEXT, "version of the harness"),
    ("versions", TEXT, "JSON: versions of Python and the libraries"),
    ("functions", TEXT, "JSON: a hash of each user's function"),
    ("notes", [TEXT], "what the launch said, such as its choice of solver"),
    ("shares", [TEXT], "for a merge, the launches that it joined"),
]


def select_launches(results: ResultsDirectory, temporary_path: Path) -> str:
    """Return SQL for the view's rows, which it writes to a file in `temporary_path`."""
    path = temporary_path / "launches.json"
    with path.open("w") as file:
        for grid in results.list_grids():
            launches = list(read_launches(grid).values())
            for launch in launches:
                row = launch.model_dump(mode="json", include={name for name, *_ in LAUNCH_COLUMNS})
                row["launch_id"] = launch.id
                row["is_latest"] = launch is launches[-1] or launch.id in launches[-1].shares
                row["harness_version"] = launch.versions.get("harness")
                row["versions"] = json.dumps(launch.versions)
                row["functions"] = json.dumps(launch.functions)
                print(json.dumps(row), file=file)
    types = ", ".join(
        f"{name}: {quote_literal(format_sql_type(kind))}" for name, kind, _ in LAUNCH_COLUMNS
    )
    return (
        f"read_json({quote_path(str(path))}, format = 'newline_delimited', "
        f"hive_partitioning = false, columns = {{{types}}})"
    )
