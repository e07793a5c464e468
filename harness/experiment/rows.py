"""Conversion of runs and their outcomes to rows of the stored tables."""

import json
import math
import time
from functools import lru_cache
from typing import Any, NamedTuple

from harness.base import machine
from harness.base.identity import canonicalize, to_json
from harness.base.version import __version__
from harness.experiment.columns import BOOKKEEPING, INSTANCE, SETTINGS, TEXT
from harness.experiment.failure import Failure
from harness.experiment.run import NamedInstance, Reference, Run, Setting
from harness.problems.problem import Problem
lazy from harness.experiment.evaluation import Evaluation

Row = tuple[Any, ...]  # values in the order of a table's columns, which columns.py states
# The columns of `runs` that are taken from the instance's `Reference`.
REFERENCE_COLUMNS = ("optimum", "optimum_source", "best_known", "bound", "exact_seconds")
_UNFILLED = (None,) * len(BOOKKEEPING)


class Usage(NamedTuple):
    """What a runner has measured of a run from the outside."""

    peak_memory_bytes: int
    output: str | None  # the end of its stdout and stderr


def build_run_row(
    grid: str,
    run: Run,
    result: Evaluation,
    threads: int,
    version: str | None,
    usage: Usage,
    dependencies: str | None = None,
) -> Row:
    """Return the row of the table `runs` for a run that has just finished on this machine.

    `threads` is the solver's thread limit, and `version` is the engine's version. `dependencies`
    is the record of what a user's code depended on, if the run called any.
    """
    outcome = result.outcome
    named = run.named_instance

    plan = None
    setups = None
    if outcome.plan is not None:
        plan = named.problem.encode_plan(outcome.plan)
        if outcome.bound is not None and math.isfinite(outcome.bound):
            plan["bound"] = outcome.bound
        setups = get_setup_periods(named.problem, plan)
    second_setup = setups[1] if setups and len(setups) > 1 else None
    trace = [step._asdict() for step in outcome.trace] if outcome.trace else None

    optimum, source, best_known, bound, exact_seconds = get_reference_values(named.reference)
    exact_engine = named.exact.engine if named.exact else None

    outcome_values = (
        outcome.status,
        outcome.message,
        result.cost,
        setups,
        second_setup,
        outcome.iterations,
    )
    gap_values = (optimum, source, best_known, bound, result.gap, result.gap_to_bound, plan, trace)
    timing_values = (result.seconds, exact_seconds, exact_engine, _get_timestamp_microseconds())
    machine_values = (
        machine.get_hostname(),
        machine.get_cpu_model(),
        threads,
        version,
        __version__,
    )
    metrics = to_json(outcome.metrics) if outcome.metrics else None
    extended = (result.cpu_seconds, usage.peak_memory_bytes, metrics, usage.output, dependencies)
    return (
        build_leading_columns(grid, run)
        + outcome_values
        + gap_values
        + timing_values
        + machine_values
        + extended
        + _UNFILLED
    )


def get_setup_periods(problem: Problem, encoded_plan: dict[str, Any]) -> list[int] | None:
    """Return the column `setups`: the periods with a setup in the plan of a single item."""
    return encoded_plan.get("period") if problem.items == 1 else None


def build_exact_row(named: NamedInstance, reference: Reference) -> Row:
    """Return the row of the table `exact` for an instance's exact solve."""
    outcome_values = (reference.status, reference.best_known, reference.bound, reference.seconds)
    return (named.exact_id, named.instance_id, *outcome_values, None)


def build_error_row(grid: str, run: Run, failure: Failure, stage: str) -> Row:
    """Return the row of the table `errors` for an attempt that has just failed.

    `stage` is "run", or "exact" if it was the instance's exact solve that failed.
    """
    message = _sanitize_utf8(failure.message)
    traceback = None if failure.traceback is None else _sanitize_utf8(failure.traceback)
    failure_values = (failure.cause, stage, message, traceback)
    context_values = (_get_timestamp_microseconds(), failure.host, __version__)
    return build_leading_columns(grid, run) + failure_values + context_values + (failure.output,)


def _sanitize_utf8(text: str) -> str:
    """Replace characters that are not valid UTF-8, as in some file names. Parquet rejects them."""
    return text.encode(errors="replace").decode()


def get_reference_values(reference: Reference | None) -> Row:
    """Return the values of REFERENCE_COLUMNS. All are None while the exact solve is not done."""
    if reference is None:
        return (None,) * len(REFERENCE_COLUMNS)
    optimum = reference.optimum
    source = None
    if optimum is not None:
        source = "proved" if reference.given is None else "given"
    return optimum, source, reference.best_known, reference.bound, reference.seconds


def build_leading_columns(grid: str, run: Run) -> Row:
    """Return the columns NAMES, INSTANCE and SETTINGS, with which `runs` and `errors` start."""
    named = run.named_instance
    instance_columns, instance_options = _build_instance_columns(named)
    setting_columns, setting_options = _build_setting_columns(run.setting)
    options = _merge_json(instance_options, setting_options)
    names = (run.id, grid, named.name, named.seed, run.vars, options)
    return names + instance_columns + setting_columns


@lru_cache(maxsize=4096)
def _merge_json(first: str, second: str) -> str:
    return to_json(json.loads(first) | json.loads(second))


@lru_cache(maxsize=1)
def _build_instance_columns(named: NamedInstance) -> tuple[Row, str]:
    """Return the columns INSTANCE, and as JSON the instance's attributes that have no column."""
    attributes = {"instance_id": named.instance_id, **named.problem.summarize()}
    columns = tuple([attributes.pop(name, None) for name, _, _ in INSTANCE])

    other_attributes = {key: value for key, value in attributes.items() if value is not None}
    options = other_attributes | named.options
    return columns, to_json(options) if options else "{}"


@lru_cache(maxsize=4096)
def _build_setting_columns(setting: Setting) -> tuple[Row, str]:
    """Return the columns SETTINGS, and as JSON the method's settings that have no column."""
    values = setting.method.get_settings()
    values["method"] = values.pop("name")
    values["engine_reason"] = setting.engine_reason

    columns = []
    for name, column_type, _ in SETTINGS:
        value = values.pop(name, None)
        if column_type == TEXT and value is not None:  # such as big_m, which may be a number
            value = str(canonicalize(value))
        columns.append(value)

    values.pop("trace", None)  # the column `trace` shows whether one was asked for
    return tuple(columns), to_json(values)


def _get_timestamp_microseconds() -> int:
    return time.time_ns() // 1000
