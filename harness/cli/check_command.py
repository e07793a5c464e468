"""`harness check`."""

import json
import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from harness.cli.options import AsJson, Assignments
lazy from harness.api import checking
lazy from harness.api.reading import read_single_instance
lazy from harness.cli.printing import print_columns
lazy from harness.problems.audit import Audit

logger = logging.getLogger(__name__)

_MAX_VIOLATIONS = 200


def check(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="An instance file, or a grid of one instance.")
    ],
    plan: Annotated[
        Path, Argument(metavar="PLAN", help="A table of lots, or a file from `solve --output`.")
    ],
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Print a plan's cost, and every constraint that it violates.

    The exit code is 1 if it violates any. `harness solve` then shows what another plan would save.

    Example: harness check grids/data/juice.xlsx grids/data/juice-plan.csv
    """
    audit = checking.check(read_single_instance(source, assignments or []), plan)
    for message in audit.remarks:
        logger.info(message)
    if as_json:
        print(json.dumps(_to_record(audit), ensure_ascii=False))
    else:
        _print_audit(audit)
    if not audit.feasible:
        raise Exit(1)


def _to_record(audit: Audit) -> dict[str, object]:
    return {
        "feasible": audit.feasible,
        "cost": audit.cost,
        "costs": audit.costs,
        "violations": [violation._asdict() for violation in audit.violations],
        "remarks": audit.remarks,
    }


def _print_audit(audit: Audit) -> None:
    print_columns({"kind": list(audit.costs), "cost": list(audit.costs.values())}, len(audit.costs))
    count = len(audit.violations)
    print(f"\nThe plan breaks {count:,} rule(s):" if count else "\nThe plan keeps every rule.")
    for violation in audit.violations[:_MAX_VIOLATIONS]:
        print(f"- {violation.message}")
    if count > _MAX_VIOLATIONS:
        print(f"... and {count - _MAX_VIOLATIONS:,} more, which --json has")
