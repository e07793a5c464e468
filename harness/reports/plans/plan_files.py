"""One solve's plan as a file that a planner can use."""

import io
from pathlib import Path

from harness.base.atomic import open_output
from harness.base.formatting import format_value
from harness.base.noise import round_solver_noise
from harness.base.version import __version__
from harness.experiment.result import Result
from harness.io.export.exported_plan import build_export_table, round_plan
from harness.io.export.plan_sheets import build_plan_sheets, hash_production
from harness.io.export.text_tables import write_csv
from harness.io.export.workbook_writer import Sheet, write_workbook
from harness.problems.kinds import create_problem

_GAP_DECIMALS = 6


def save_plan(result: Result, path: Path) -> bool:
    """Write a plan as a workbook if the path ends in .xlsx, and else as one table in CSV.

    Returns False, and writes nothing, if the result has no plan.
    """
    if result.plan is None:
        return False
    problem = create_problem(result.instance)
    plan = round_plan(problem, result.plan)
    with open_output(path) as file:
        if path.suffix.lower() == ".xlsx":
            summary = _build_summary(
                result, None if problem.is_user_model else hash_production(plan.production)
            )
            write_workbook(build_plan_sheets(problem, plan) | {"summary": summary}, file)
        else:
            sheet = Sheet.from_columns(build_export_table(problem, plan))
            text = io.StringIO()
            write_csv(sheet.header, sheet.rows, text)
            file.write(text.getvalue().encode())
    return True


def _build_summary(result: Result, plan_hash: str | None) -> Sheet:
    """Return how the plan was made and how good it is. A figure that is not known stays empty."""
    settings = dict(result.settings)
    name = settings.pop("name")
    gap = result.gap_to_bound if result.gap is None else result.gap
    figures = {"cost": result.cost, "optimum": result.optimum, "bound": result.bound}
    facts = {
        "method": name,
        "settings": ", ".join(f"{key} {format_value(value)}" for key, value in settings.items()),
        "status": result.status,
        "message": result.message,
        **{key: value and float(round_solver_noise(value)) for key, value in figures.items()},
        "gap (%)": gap and round(100 * gap, _GAP_DECIMALS),
        "harness version": __version__,
        "fingerprint": plan_hash,
    }
    return Sheet(["fact", "value"], list(facts.items()))
