"""Tables and one run's result, as text on stdout and as a record for JSON."""

import sys
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from harness.base.formatting import format_percent, format_value
from harness.experiment.result import Result
from harness.io.export.text_tables import write_aligned
from harness.methods.outcome import Step
from harness.problems.kinds import create_problem

_RESULT_FIELDS = (
    "status",
    "message",
    "cost",
    "optimum",
    "best_known",
    "bound",
    "gap",
    "gap_to_bound",
    "setups",
    "iterations",
    "seconds",
    "exact_seconds",
)
_NAME_WIDTH = 14
_MAX_ROWS = 200  # a longer plan is truncated, and a longer trace is omitted


def to_record(result: Result) -> dict[str, Any]:
    """Return what `--json` prints: the result's fields, instance, settings, plan and trace."""
    settings = result.settings
    method = settings.pop("name")
    plan = create_problem(result.instance).tabulate_plan(result.plan) if result.plan else None
    trace = None if result.trace is None else [step._asdict() for step in result.trace]
    return {
        **{name: getattr(result, name) for name in _RESULT_FIELDS},
        **create_problem(result.instance).summarize(),
        "method": method,
        **settings,
        "plan": plan,
        "trace": trace,
    }


def print_plan(result: Result) -> None:
    """Print the method's plan and its trace as tables, if the result has them."""
    if result.plan:
        columns = _simplify_columns(create_problem(result.instance).tabulate_plan(result.plan))
        print_columns(columns, _MAX_ROWS, ", which --output and --json have")
        print()
    if result.trace and len(result.trace) <= _MAX_ROWS:
        _print_trace(result.trace)
        print()


def _simplify_columns(columns: dict[str, Any]) -> dict[str, Any]:
    """Edit a plan's table in place for display: use names, and drop uninformative columns."""
    for key in ("item", "period"):
        if f"{key}_name" in columns:
            columns[key] = columns.pop(f"{key}_name")

    has_one_unnamed_item = set(columns.get("item", ())) == {"1"}
    if has_one_unnamed_item:
        del columns["item"]
    if not any(columns.get("lost_sales", ())):
        columns.pop("lost_sales", None)

    for key in columns.keys() & {"setup", "carried"}:
        columns[key] = ["yes" if flag else "" for flag in columns[key]]
    return columns


def _print_trace(trace: list[Step]) -> None:
    columns: dict[str, Sequence[Any]] = {
        "iteration": range(1, len(trace) + 1),
        "window": [_format_window(step) for step in trace],
        "objective": [step.objective for step in trace],
    }
    if any(step.delta_c is not None for step in trace):
        columns["delta_c"] = [step.delta_c for step in trace]
    print_columns(columns, _MAX_ROWS)


def _format_window(step: Step) -> str:
    return f"{step.window[0]}-{step.window[-1]}" if step.window else ""


def format_summary(result: Result) -> list[str]:
    """Return a line for the method with its settings, and one for each field that has a value."""
    settings = dict(result.settings)
    method = settings.pop("name")
    enabled_settings = [
        f"{key} {format_value(value)}" for key, value in settings.items() if value is not False
    ]
    lines = {"method": ", ".join([method, *enabled_settings])}

    omitted = {"setups"}
    if result.optimum is not None:
        omitted |= {"best_known", "bound", "gap_to_bound"}  # they repeat the optimum and gap
    for name in _RESULT_FIELDS:
        value = getattr(result, name)
        if value is not None and name not in omitted:
            lines[name] = format_percent(value) if name.startswith("gap") else format_value(value)
    next_line = "\n".ljust(_NAME_WIDTH + 1)
    return [name.ljust(_NAME_WIDTH) + text.replace("\n", next_line) for name, text in lines.items()]


def print_columns(columns: Mapping[str, Sequence[Any]], max_rows: int, hint: str = "") -> None:
    """Print the first `max_rows` rows of a table on stdout, and the number of omitted rows.

    `hint` is appended to that last line, to say where the other rows can be found.
    """
    row_count = len(next(iter(columns.values())))
    rows = zip(*columns.values(), strict=True)
    write_aligned(list(columns), islice(rows, max_rows), sys.stdout)
    if row_count > max_rows:
        print(f"... and {row_count - max_rows:,} more rows{hint}")
