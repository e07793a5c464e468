"""`harness merge`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

import harness
from harness.cli.options import DEFAULT_RESULTS, Results
lazy from harness.io.export.text_tables import write_aligned

logger = logging.getLogger(__name__)


def merge(
    sources: Annotated[
        list[Path], Argument(metavar="SOURCE...", help="Results directories. They are only read.")
    ],
    results: Results = DEFAULT_RESULTS,
) -> None:
    """Merge other results directories into this one.

    Each run is kept once. Shards of a grid that ran separately are then reported as one grid.

    Example: harness merge from-cluster-a from-cluster-b
    """
    summaries = harness.merge(*sources, results=results)
    rows = [
        [summary.grid, summary.new, summary.repeated, summary.conflicting] for summary in summaries
    ]
    write_aligned(["grid", "new", "repeated", "in conflict"], rows, sys.stdout)

    archive_directory = results / "set-aside"
    for summary in summaries:
        if summary.conflicting:
            logger.info(
                f"{summary.grid}: of two rows in conflict, the one that finished last stays. "
                f"The other is in {archive_directory}."
            )
        if summary.redone:
            logger.info(
                f"{summary.grid}: {summary.redone:,} redone row(s) stay in {archive_directory}."
            )
        if summary.shares > 1:
            logger.info(
                f"{summary.grid} now stands for the runs of {summary.shares} launches together."
            )

    unreadable = [file for summary in summaries for file in summary.unreadable]
    if unreadable:
        logger.info(
            "\n".join(["These files were left out. Copy them again, and merge again:", *unreadable])
        )
        raise typer.Exit(1)
