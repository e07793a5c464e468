"""The README of a replication package, and its script."""

import platform
import shlex
from pathlib import Path
from typing import Any

import jinja2

from harness.base.version import __version__
from harness.io.export.text_tables import escape_markdown
from harness.reports.saving import save_text
from harness.store.launches.record import Launch
from harness.store.queries.database import Database
from harness.store.queries.grid_status import get_grid_status


def write_instructions(database: Database, grid_paths: dict[str, Path], target: Path) -> None:
    """Write README.md and replicate.py. `grid_paths` has each grid's file within `target`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("harness.reports.replication"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(markdown=escape_markdown, python=repr)
    grids = [
        _describe_grid(database, database.launches[name], path.relative_to(target))
        for name, path in grid_paths.items()
    ]
    for name in ("README.md", "replicate.py"):
        template = environment.get_template(f"{name}.jinja")
        text = template.render(grids=grids, version=__version__, python=platform.python_version())
        save_text(target / name, text)


def _describe_grid(database: Database, launch: Launch, path: Path) -> dict[str, Any]:
    """Return the templates' values for one grid."""
    arguments = [path.as_posix(), *(f"--set={override}" for override in launch.overrides)]
    with database.translate_errors():
        hardware = database.sql(
            "SELECT cpu, threads, engine, solver_version, harness_version, count(*), "
            f"round(sum(seconds), 1) FROM runs WHERE {database.select_latest(launch.grid)} "
            "GROUP BY ALL ORDER BY ALL"
        ).fetchall()
    status = get_grid_status(database, launch.grid)
    return {
        "name": launch.grid,
        "date": f"{launch.started_at:%Y-%m-%d}",
        "total": status.total,
        "done": status.done,
        "arguments": arguments,
        "command": shlex.join(["python", "-m", "harness", "run", *arguments]),
        "hardware": hardware,
    }
