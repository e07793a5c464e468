"""The commands that launch grids, and `harness init`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import harness
from harness.cli.options import (
    DEFAULT_RESULTS,
    Assignments,
    ClusterFile,
    ClusterName,
    MixHardware,
    Results,
    Workers,
)
lazy from harness.api import sweeps
lazy from harness.api.sweeps import Preview
lazy from harness.io.export.text_tables import write_aligned
lazy from harness.paper.verdict import format_summary

logger = logging.getLogger(__name__)


def reproduce(
    engine: Annotated[
        str, Option(metavar="NAME", help="A solver, such as highs, to run the figures on too.")
    ] = "auto",
    results: Results = DEFAULT_RESULTS,
    cluster: ClusterName = None,
    cluster_file: ClusterFile = None,
    workers: Workers = None,
) -> None:
    """Reproduce Figures 3-8 of the paper, and check its claims.

    The paper is Absi and van den Heuvel (2019). The figures and the table of claims go to
    results/report/. This takes a minute or two, and needs no solver licence.

    Example: harness reproduce
    """
    reproduction = harness.reproduce(
        engine, results=results, cluster=cluster, cluster_file=cluster_file, workers=workers
    )
    print(f"\n{format_summary(reproduction.claims)}\n")
    print(f"The full table is {reproduction.page.with_name('claims.md')}.")
    print(f"Figures 3-8 are in {reproduction.page}.")
    if not reproduction.ok:
        logger.info("A run failed, or a claim differs unexpectedly.")
        raise typer.Exit(1)


def run(
    grids: Annotated[
        list[str], Argument(metavar="GRID...", help="A grid file, or a shipped grid such as fig6.")
    ],
    assignments: Assignments = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check and count the runs, but do none.")
    ] = False,
    report: Annotated[
        bool, Option("--report", help="Then draw the plots and tables, as `report` does.")
    ] = False,
    fail_fast: Annotated[bool, Option("--fail-fast", help="Stop at the first error.")] = False,
    redo: Annotated[
        str | None,
        Option(
            metavar="CONDITION",
            help="Compute again the stored runs that this SQL condition matches, and set their "
            "old rows aside.",
        ),
    ] = None,
    mix_hardware: MixHardware = False,
    results: Results = DEFAULT_RESULTS,
    cluster: ClusterName = None,
    cluster_file: ClusterFile = None,
    workers: Workers = None,
) -> None:
    """Run grids on a cluster, and store their results.

    Runs whose results are stored already are skipped, so the same command resumes a sweep. With no
    cluster file, it runs on this machine.

    Example: harness run grids/overlap.yaml --set periods=24
    """
    if dry_run:
        previews, chosen_cluster = sweeps.preview_grids(
            grids, assignments or (), results, cluster, cluster_file, workers, redo
        )
        for preview in previews:
            _print_preview(preview)
        print(f"Would run on {chosen_cluster.describe()}.")
        if script := chosen_cluster.preview_job_script():
            print(f"\n{script}", end="")
        return

    summaries = harness.run(
        *grids,
        results=results,
        overrides=assignments or (),
        cluster=cluster,
        cluster_file=cluster_file,
        workers=workers,
        fail_fast=fail_fast,
        redo=redo,
        mix_hardware=mix_hardware,
    )
    if report:
        print(harness.report(*(summary.grid for summary in summaries), results=results))
    if any(summary.failed for summary in summaries):
        logger.info(
            'The next launch tries the failed runs again. See `harness query "FROM errors"`.'
        )
        raise typer.Exit(1)


def _print_preview(preview: Preview) -> None:
    """Print a grid's counts of runs, and a table of its first runs."""
    if preview.stored is None:
        print(f"{preview.grid}: about {preview.total:,} runs, of which a sample was checked")
    else:
        print(
            f"{preview.grid}: {preview.total:,} run(s) on {preview.instances:,} instance(s); "
            f"{preview.stored:,} stored, {preview.total - preview.stored:,} to run"
        )

    runs = preview.first_runs
    header = list(runs[0]) if runs else []
    rows = [list(run.values()) for run in runs]
    write_aligned(header, rows, sys.stdout)
    if preview.total > len(runs):
        print("...")
    print()


def init(directory: Annotated[Path, Argument(metavar="DIR", help="Created if necessary.")]) -> None:
    """Create a working directory with examples to start from.

    It gets commented grids, their data, and a cluster.yaml. No file is overwritten.

    Example: harness init study
    """
    written = harness.init(directory)
    logger.info(f"Wrote {len(written)} file(s) in {directory}; any that were there are unchanged.")
    logger.info("From that directory, try: harness run grids/overlap.yaml && harness report")
