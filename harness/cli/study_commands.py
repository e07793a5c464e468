"""The commands that choose their own runs."""

import json
import logging
import shlex
import sys
import textwrap
from dataclasses import asdict
from typing import Annotated

import typer
from typer import Argument, Option

import harness
from harness.cli.options import (
    DEFAULT_RESULTS,
    AsJson,
    Assignments,
    ClusterFile,
    ClusterName,
    MixHardware,
    Results,
    Workers,
)
lazy from harness.base.formatting import format_value
lazy from harness.io.export.text_tables import write_aligned
lazy from harness.reports.study_text import (
    NO_PROOF,
    describe_case,
    describe_tuning,
    format_case_title,
    get_finalist_rows,
    get_finalists_header,
)
lazy from harness.store.launches.study_results import Tuning, WorstCase

logger = logging.getLogger(__name__)

_TEXT_WIDTH = 80  # sentences are wrapped to fit any terminal


def worst_case(
    grid: Annotated[
        str, Argument(metavar="GRID", help="A grid with a search section, or a shipped search.")
    ],
    assignments: Assignments = None,
    as_json: AsJson = False,
    results: Results = DEFAULT_RESULTS,
    cluster: ClusterName = None,
    cluster_file: ClusterFile = None,
    workers: Workers = None,
    mix_hardware: MixHardware = False,
) -> None:
    """Search for the instance on which a setting does worst.

    The worst instance is simplified, confirmed on a second engine, and written as a grid file.
    Running the command again resumes the search.

    Example: harness worst-case longer-window
    """
    cases = harness.worst_case(
        grid,
        results=results,
        overrides=assignments or (),
        cluster=cluster,
        cluster_file=cluster_file,
        workers=workers,
        mix_hardware=mix_hardware,
    )

    if as_json:
        records = [asdict(case) for case in cases]
        print(json.dumps(records if len(cases) > 1 else records[0], ensure_ascii=False))
    else:
        _print_cases(cases)

    if any(case.ratio is None or case.unfinished for case in cases):
        logger.info("A search found no instance, or some of its runs failed.")
        raise typer.Exit(1)


def _print_cases(cases: list[WorstCase]) -> None:
    for case in cases:
        print(format_case_title(case))
        print(_wrap_text(" ".join(describe_case(case))))
        if case.instance:
            for key, value in case.instance.items():
                print(f"  {key}: {format_value(value)}")
            print(f"Run it again with: harness run {shlex.quote(str(case.grid_file))}")
        print()
    print(_wrap_text(NO_PROOF))


def tune(
    grid: Annotated[str, Argument(metavar="GRID", help="A grid file, or a shipped grid's name.")],
    budget: Annotated[
        str, Option(metavar="RUNS", help="A number of runs, or their total time, such as 10m.")
    ],
    seed: Annotated[int, Option(metavar="N", help="Decides which instances are held out.")] = 0,
    assignments: Assignments = None,
    as_json: AsJson = False,
    results: Results = DEFAULT_RESULTS,
    cluster: ClusterName = None,
    cluster_file: ClusterFile = None,
    workers: Workers = None,
    mix_hardware: MixHardware = False,
) -> None:
    """Find a grid's best setting with a small part of its runs.

    The settings race over the instances, and the losers are dropped early. The winner is tested on
    instances that were held out, and printed as YAML.

    Example: harness tune classical --budget 500
    """
    tuning = harness.tune(
        grid,
        budget,
        seed=seed,
        results=results,
        overrides=assignments or (),
        cluster=cluster,
        cluster_file=cluster_file,
        workers=workers,
        mix_hardware=mix_hardware,
    )

    if as_json:
        print(json.dumps(asdict(tuning), ensure_ascii=False))
    else:
        _print_tuning(tuning)

    winner = tuning.finalists[0]
    if winner.mean_gap is None and not winner.without_gap:
        logger.info("The winner has no plan on any instance that was held out.")
        raise typer.Exit(1)


def _print_tuning(tuning: Tuning) -> None:
    print(_wrap_text(describe_tuning(tuning)))
    print()
    write_aligned(get_finalists_header(tuning), get_finalist_rows(tuning), sys.stdout)
    print()
    for caveat in tuning.remarks:
        print(_wrap_text(caveat))
    print(f"\n{tuning.yaml}")


def _wrap_text(text: str) -> str:
    return textwrap.fill(text, _TEXT_WIDTH)
