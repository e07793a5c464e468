"""From a file, a data frame or an array to a plan for an instance.

Each function returns the plan, which is not yet checked, and messages about what it filled in.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness.base.errors import InputError, join_names
from harness.io.models import solution_files
from harness.io.models.model_file import read_solution_of_any_formulation
from harness.io.solutions.edited_export import is_export, read_export
from harness.io.solutions.lot_tables import LotReader
from harness.io.solutions.plan_table import LabelIndex, PlanTable
from harness.io.tabular.loading import load_sheets
from harness.io.tabular.names import normalize_header
from harness.io.tabular.sheet import Sheet
from harness.mip.subproblem import AnyPlan
from harness.problems.lot_sizing.data.plan import Plan, parse_plan
from harness.problems.lot_sizing.plans.listed_lots import Listing, complete_plan
from harness.problems.problem import Problem

_SHEET_NAMES = ("plan", "lot", "production")  # of the plan, in a workbook of several sheets


def read_plan_file(path: Path, content: bytes, problem: Problem) -> tuple[AnyPlan, list[str]]:
    """Return the plan in a table or in a solver's solution file."""
    if not {suffix.lower() for suffix in path.suffixes[-2:]} & set(solution_files.SUFFIXES):
        sheets = load_sheets(path, content, "table")
        return _read_sheets([sheet for sheet in sheets if not sheet.is_hidden] or sheets, problem)
    return read_solution_of_any_formulation(problem, path, content), []


def read_plan_object(given: Any, problem: Problem) -> tuple[AnyPlan, list[str]]:
    """Return the plan in a `Plan`, a data frame, an array of quantities, or a model's values."""
    if hasattr(given, "columns"):
        return _read_sheets([_convert_frame(given)], problem)
    if isinstance(given, Plan) or problem.is_user_model:
        return problem.parse_plan(given), []
    production = parse_plan(given).production
    shape = problem.instance.demand.shape
    if production.shape != shape:
        raise ValueError(f"it has the shape {production.shape}, not {shape}")
    listing = Listing.from_quantities(production)
    return complete_plan(problem.instance, listing), listing.remarks


def _convert_frame(frame: Any) -> Sheet:
    """Return a pandas data frame as a sheet. Its index is a column, unless it counts from 0."""
    if list(frame.index) != list(range(len(frame))) and "period" not in frame.columns:
        frame = frame.reset_index(names=frame.index.name or "item")
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet.from_rows(Path("the data frame"), None, [list(frame.columns), *rows])


def _read_sheets(sheets: Sequence[Sheet], problem: Problem) -> tuple[AnyPlan, list[str]]:
    if problem.is_user_model:
        sheet, _ = _select_sheet(sheets)
        return problem.parse_plan(_read_variables(sheet, problem.instance.model.names)), []

    reader = LotReader(problem.instance)
    if is_export(sheets):
        listing = read_export(sheets, reader)
    else:
        sheet, messages = _select_sheet(sheets)
        listing = reader.read_listing(reader.find_table(sheet))
        listing.remarks += messages
    try:
        return complete_plan(problem.instance, listing), listing.remarks
    except InputError as error:
        raise InputError(f"{sheets[0].path}: {error}") from None


def _read_variables(sheet: Sheet, names: Sequence[str]) -> dict[str, float]:
    """Return the value of each variable in a table with the columns variable and value."""
    table = PlanTable.find(
        sheet, lambda row: {"variable", "value"} <= set(map(normalize_header, row))
    )
    if table is None:
        raise InputError(f"{sheet.location} needs the columns variable and value.")
    columns = {normalize_header(header): column for column, header in table.headers.items()}
    variables = table.read_indices(columns["variable"], LabelIndex("variable", names))
    (numbers,) = table.read_quantities([columns["value"]], allow_negative=True).tolist()
    values: dict[str, float] = {}
    for row, variable, number in zip(table.rows, variables, numbers, strict=True):
        if values.setdefault(names[variable], number) != number:
            message = f"{names[variable]} has another value above. Keep one."
            raise table.make_error(row, columns["variable"], message)
    return values


def _select_sheet(sheets: Sequence[Sheet]) -> tuple[Sheet, list[str]]:
    """Return the only sheet with numbers or the one named as a plan, and a message about others."""
    chosen = [sheet for sheet in sheets if sheet.is_number.any()] or list(sheets)
    if len(chosen) > 1:
        chosen = [sheet for sheet in chosen if normalize_header(sheet.identifier) in _SHEET_NAMES]
    if len(chosen) != 1:
        names = join_names(sheet.identifier for sheet in sheets)
        raise InputError(f"{sheets[0].path} has the sheets {names}. Name just one of them Plan.")
    others = [sheet.identifier for sheet in sheets if sheet is not chosen[0]]
    return chosen[0], [f"These sheets are not used: {join_names(others)}."] if others else []
