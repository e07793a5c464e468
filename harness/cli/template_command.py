"""`harness template`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harness.base.errors import InputError
from harness.cli.options import Assignments
lazy from harness.api.reading import read_single_instance
lazy from harness.api.writing import write, write_template
lazy from harness.io.models import model_file

logger = logging.getLogger(__name__)


def template(
    out: Annotated[
        Path, Argument(metavar="OUT", help="The new file: .xlsx, .csv, .yaml, .mps or .lp.")
    ],
    source: Annotated[
        str | None,
        Option("--from", metavar="SOURCE", help="An instance file, or a grid of one instance."),
    ] = None,
    formulation: Annotated[
        str | None, Option(metavar="NAME", help="The formulation of an .mps or .lp file.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Write a workbook to fill in, or any instance as a file.

    Without --from, it has a sheet for each table, an example, and a line of help for each column.

    Example: harness template plant.xlsx
    """
    if out.exists():
        raise InputError(f"{out} exists already. Remove it, or choose another name.")
    if source is None and assignments:
        raise InputError("--set changes the instance of --from. Give --from, or leave --set out.")
    if source is None and (formulation or out.suffix.lower() in model_file.SUFFIXES):
        raise InputError("a model file is written from an instance. Give --from SOURCE.")
    if source is None:
        write_template(out)
    else:
        write(read_single_instance(source, assignments or []), out, formulation=formulation)
    logger.info(f"Wrote {out}. To see what it is read as: harness inspect {out}")
