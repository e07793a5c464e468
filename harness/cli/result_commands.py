"""The commands that read stored results."""

import logging
import math
import sys
from collections.abc import Hashable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import harness
from harness.base.errors import InputError
from harness.cli.options import DEFAULT_RESULTS, Results
lazy from harness.api.reporting import update_report
lazy from harness.io.export.text_tables import write_aligned
lazy from harness.reports.comparison.paired import Comparison
lazy from harness.store.queries.export import describe_columns, export_query
lazy from harness.store.queries.grid_status import GridStatus

logger = logging.getLogger(__name__)

_MAX_ROWS = 10  # of a comparison's changed runs, and of its unpaired ones
_MAX_VALUES = 6  # of a parameter in which the sides of a comparison differ
_UNSUPPORTED_WORKBOOK_SUFFIXES = ("xls", "xlsb", "xlsm", "ods")


class Format(StrEnum):
    """The output formats of `harness query`."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"
    XLSX = "xlsx"


_FORMAT_HELP = f"One of {', '.join(Format)}. The default follows the name of --output."


def status(results: Results = DEFAULT_RESULTS) -> None:
    """Show how many runs of each grid are done or missing.

    Failed runs are counted by cause. It works while a sweep is running.

    Example: harness status
    """
    grid_statuses = harness.status(results) if results.exists() else []
    if not grid_statuses:
        logger.info(f"{results} holds no results yet. Run a grid, such as `harness run fig7`.")
        return

    rows = [_build_status_row(grid_status) for grid_status in grid_statuses]
    write_aligned(["grid", "done", "missing", "errors", "state"], rows, sys.stdout)
    for grid_status in grid_statuses:
        if grid_status.warning:
            print(f"\n{grid_status.warning}")
        if grid_status.earlier:
            logger.info(
                f"{grid_status.grid}: {grid_status.earlier:,} more run(s) are stored, which its "
                "last launch does not have."
            )


def _build_status_row(grid_status: GridStatus) -> list[str | int]:
    if grid_status.running:
        state = f"running ({grid_status.running})"
    elif grid_status.missing:
        state = "incomplete"
    else:
        state = "complete"
    if grid_status.estimated:
        state += "; size estimated"

    errors = ", ".join(f"{count} {cause}" for cause, count in grid_status.errors.items())
    return [grid_status.grid, grid_status.done, grid_status.missing, errors, state]


def query(
    sql: Annotated[
        str | None, Argument(metavar="[SQL]", help="A query. Leave it out to list the columns.")
    ] = None,
    output_format: Annotated[
        Format | None, Option("--format", metavar="FORMAT", help=_FORMAT_HELP)
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write the result to this file.")
    ] = None,
    results: Results = DEFAULT_RESULTS,
) -> None:
    """Query the stored results in SQL.

    The SQL is DuckDB's, and reads the views `runs`, `errors` and `launches`. The view `latest` has
    the runs of each grid as it was last launched.

    Example: harness query "SELECT grid, max(gap) FROM latest GROUP BY grid"
    """
    if sql is None:
        describe_columns(results, sys.stdout)
    else:
        export_query(sql, results, output_format or _infer_format(output), output)


def _infer_format(output: Path | None) -> str:
    """Return the format that the output file's suffix asks for, or else "table"."""
    suffix = output.suffix[1:].lower() if output else ""
    if suffix in _UNSUPPORTED_WORKBOOK_SUFFIXES:
        raise InputError(f"--output {output}: use the suffix .xlsx for a workbook.")
    return suffix if suffix in tuple(Format) else "table"


def report(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[NAME]...", help="Grids, by name or by file. The default is all."),
    ] = None,
    output: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the report here, and nothing to the results directory."),
    ] = None,
    results: Results = DEFAULT_RESULTS,
) -> None:
    """Draw the plots and tables of the stored results.

    They go to results/report/, and index.html there shows them all. Nothing is solved. A grid that
    is given as a file is drawn with the plots and tables that the file has now.

    Example: harness report grids/overlap.yaml
    """
    if results.is_dir():
        logger.info("Drawing what has changed.")
    page, messages = update_report(names or (), results, output)
    print(page)
    for message in messages:
        logger.info(message)


def export(
    grids: Annotated[list[str], Argument(metavar="GRID...", help="The files of launched grids.")],
    output: Annotated[Path, Option(metavar="DIR", help="A new directory for the package.")],
    results: Results = DEFAULT_RESULTS,
) -> None:
    """Write a replication package for a journal.

    It holds a README, the grids with their instances and code, the rows, the figures, pinned
    package versions, and a script that redraws or reruns them.

    Example: harness export study.yaml --output package
    """
    print(harness.export(*grids, output=output, results=results))


def compare(
    a: Annotated[str, Argument(metavar="A", help="A grid, GRID:SETTING, or a results directory.")],
    b: Annotated[str, Argument(metavar="B", help="What to compare with A, given in the same way.")],
    fail_on_regression: Annotated[
        bool, Option("--fail-on-regression", help="Exit with 1 if B is worse on any run.")
    ] = False,
    results: Results = DEFAULT_RESULTS,
) -> None:
    """Compare two grids, two settings or two results directories.

    It counts the costs that are better, equal and worse in B, and compares the times.

    Example: harness compare mine:window_length=2 mine:window_length=4
    """
    comparison = harness.compare(a, b, results)
    print(f"B ({b}) against A ({a}): {len(comparison.pairs):,} pair(s)")
    for name, (in_a, in_b) in (comparison.differing | comparison.surroundings).items():
        print(f"  {name} differs: {_format_values(in_a)} in A, {_format_values(in_b)} in B")

    _print_statistics(comparison)
    _print_largest_changes(comparison)
    _print_unpaired(comparison)

    if comparison.unfinished:
        print(f"B is unfinished: {comparison.unfinished:,} of its runs are still to be done.")
    if fail_on_regression and (comparison.worse or comparison.unfinished):
        raise typer.Exit(1)


def _format_values(values: list[str]) -> str:
    return ", ".join(values[:_MAX_VALUES]) or "(none)"


def _print_statistics(comparison: Comparison) -> None:
    """Print how the costs and the times compare, each with its significance test."""
    counts = f"{comparison.better:,} better, {comparison.equal:,} equal, {comparison.worse:,} worse"
    print(f"\ncost: {counts}")
    if comparison.cost_change is not None:
        change = f"{comparison.cost_change:+.2%} over {comparison.instances:,} instance(s)"
        if comparison.cost_interval:
            low, high = comparison.cost_interval
            change += f" (95% confidence interval {low:+.2%} to {high:+.2%})"
        print(f"mean change: {change}{_format_p_value(comparison.cost_p_value)}")
    if comparison.time_ratio is None:
        return

    interval = ""
    if comparison.time_interval:
        low, high = comparison.time_interval
        interval = f", 95% confidence interval {low:.3g} to {high:.3g}"
    ratio = f"ratio B/A {comparison.time_ratio:.3g} (geometric mean{interval})"
    print(f"time: {ratio}{_format_p_value(comparison.time_p_value)}")

    lacks_a_plan = comparison.pairs[["cost_a", "cost_b"]].isna().any(axis=1)
    if omitted_count := int(lacks_a_plan.sum()):
        print(f"The tests and the ratio leave out {omitted_count:,} pair(s) that lack a plan.")


def _format_p_value(p_value: float | None) -> str:
    return "" if p_value is None else f"; Wilcoxon signed-rank p = {p_value:.3g}"


def _print_largest_changes(comparison: Comparison) -> None:
    changed = comparison.pairs[comparison.pairs["change"] != 0]
    if changed.empty:
        return

    print("\nLargest changes (+ is worse):")
    largest = changed.sort_values("change", key=abs, ascending=False).head(_MAX_ROWS)
    rows = []
    for pair in largest.to_dict("records"):
        in_a = _get_cost_or_status(pair, "a")
        in_b = _get_cost_or_status(pair, "b")
        rows.append((pair["instance"], pair["setting"], in_a, in_b, _format_change(pair["change"])))
    write_aligned(["instance", "setting", "A", "B", "change"], rows, sys.stdout)


def _get_cost_or_status(pair: Mapping[Hashable, Any], side: str) -> Any:
    """Return the cost on side "a" or "b" of a pair, or the run's status if it has no plan."""
    cost = pair[f"cost_{side}"]
    return pair[f"status_{side}"] if math.isnan(cost) else cost


def _format_change(change: float) -> str:
    """Format a relative change as a percentage, or as "worse" or "better" if it is infinite."""
    if math.isinf(change):
        return "worse" if change > 0 else "better"
    return f"{change:+.2%}"


def _print_unpaired(comparison: Comparison) -> None:
    sides = comparison.unpaired["side"]
    print(f"\nunpaired: {(sides == 'A').sum():,} in A, {(sides == 'B').sum():,} in B")
    if len(sides):
        examples = comparison.unpaired.groupby("side").head(_MAX_ROWS // 2)
        write_aligned(list(examples.columns), examples.to_numpy().tolist(), sys.stdout)
