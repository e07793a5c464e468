"""`harness inspect`."""

import logging
from itertools import islice
from typing import Annotated

from typer import Argument, Option

from harness.cli.options import Assignments
lazy from harness.api.reading import build_grid, format_source_reading, iterate_distinct_instances
lazy from harness.base.formatting import format_value
lazy from harness.cli.printing import print_columns
lazy from harness.problems.kinds import create_problem
lazy from harness.problems.problem import Problem
lazy from harness.studies.grid.file_instances import NoSetupCostError

logger = logging.getLogger(__name__)

_MAX_INSTANCES = 5
_MAX_ROWS = 60  # of each table in an instance's overview


def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="An instance file, or a grid.")],
    assignments: Assignments = None,
    reading: Annotated[
        bool,
        Option(
            "--reading",
            help="Print how a file of tables is read, as YAML that the key `reading` takes back.",
        ),
    ] = False,
) -> None:
    """Show what an instance file is read as.

    It prints the data that were found and what was not used. For an MPS or LP model, it prints what
    each stage holds. Nothing is solved.

    Example: harness inspect grids/data/plant.csv
    """
    overrides = assignments or []
    if reading:
        print(format_source_reading(file, overrides), end="")
        return

    grid = build_grid(file, overrides)
    count = _MAX_INSTANCES + 1  # the last only shows that there are more
    missing_keys = []
    try:
        instances = list(islice(iterate_distinct_instances(grid), count))
    except NoSetupCostError:  # a placeholder lets the rest of the file be shown
        grid = build_grid(file, [*overrides, "setup_cost=0"])
        missing_keys = ["setup_cost", "setup_ratio"]
        instances = list(islice(iterate_distinct_instances(grid), count))

    for text in grid.instance_factory.notes:
        print(text)
    for instance in instances[:_MAX_INSTANCES]:
        _print_instance(create_problem(instance), missing_keys)

    if len(instances) > _MAX_INSTANCES:
        logger.info(f"These are the first {_MAX_INSTANCES} of the grid's instances.")
    if missing_keys:
        logger.info("The file has no setup cost. To solve it, give setup_cost or setup_ratio.")


def _print_instance(problem: Problem, missing_keys: list[str]) -> None:
    """Print an instance's summary without `missing_keys`, then its tables and any warning."""
    attributes = [
        f"{key} {format_value(value)}"
        for key, value in problem.summarize().items()
        if value is not None and key not in missing_keys
    ]
    print(f"\n{', '.join(attributes)}")

    for table in problem.build_overview():
        print()
        print_columns(table, _MAX_ROWS)
    if warning := problem.warning:
        print(f"\n{warning}")
