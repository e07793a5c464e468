"""`harness solve`."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harness.base.errors import InputError
from harness.cli.options import AsJson, Assignments
lazy from harness.api.solving import load_single_run
lazy from harness.base.formatting import to_jsonable
lazy from harness.cli.printing import format_summary, print_plan, to_record
lazy from harness.experiment.result import Result, SolveInterrupted
lazy from harness.methods.incumbent_trace import IncumbentTrace
lazy from harness.methods.relax_and_fix.settings import RelaxAndFix
lazy from harness.reports.plans.plan_files import save_plan
lazy from harness.reports.plans.plan_plot import plot_solve

logger = logging.getLogger(__name__)

# An exact solve that ends within this time is not worth a progress report.
_FIRST_REPORT_SECONDS = 1
_MAX_REPORT_INTERVAL_SECONDS = 60  # the interval grows exponentially up to this


def solve(
    file: Annotated[
        str | None, Argument(metavar="[FILE]", help="An instance file, or a grid of one run.")
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the plans and windows: .png, .pdf or .svg.")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write the plan: .xlsx or .csv.")
    ] = None,
) -> None:
    """Solve one instance, and print the plan and its gap.

    The method and the exact solve run in this process, and no result is stored. Ctrl-C stops them
    and prints the best plan so far.

    Example: harness solve grids/data/plant.csv --set name=auto
    """
    _validate_output_paths(file, plot, output)
    if not file and not assignments:
        raise InputError(
            "there is nothing to solve. Give a file, or values such as "
            "--set periods=50 --set demand=1 --set setup_cost=50 --set window_length=4."
        )
    run, checked = load_single_run(file, assignments or ())
    for message in checked.outline.notes:
        logger.info(message)
    if plot and isinstance(run.method, RelaxAndFix):  # the plot shows its windows
        run = run._replace(method=run.method.model_copy(update={"trace": True}))

    printer = _Printer(as_json, plot, output)
    interrupted = False
    try:
        result = run.solve(printer.monitor_exact_solve)
    except SolveInterrupted as interrupt:
        interrupted = True
        result = interrupt.result
        if interrupt.best_plan is not result.plan:
            logger.info("The exact solve has the best plan so far, so that one is given.")
            result = _use_exact_plan(result)
            printer.reset()

    printer.show_final(result)
    if interrupted:
        raise KeyboardInterrupt


def _validate_output_paths(file: str | None, plot: Path | None, output: Path | None) -> None:
    """Raise InputError if an output file has an unsupported suffix, or is the input file."""
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {plot}: end the name in .png, .pdf or .svg.")
    if output and output.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"--output {output}: end the name in .xlsx or .csv.")

    if not file:
        return
    for target in (output, plot):
        if target and target.exists() and Path(file).exists() and target.samefile(file):
            raise InputError(f"{target} is the file that is read. Choose another name.")


def _use_exact_plan(result: Result) -> Result:
    """Return a copy of an interrupted result, with the exact solve's incumbent as its plan."""
    return replace(
        result,
        status="time_limit",
        message="interrupted; the plan and its cost are the exact solve's",
        plan=result.optimal_plan,
        cost=result.best_known,
        gap=None,
        gap_to_bound=None,
        trace=None,
    )


class _Printer:
    """Prints a result and writes its files. Its arguments are the options of `solve`.

    While a long exact solve runs, the method's result is shown early. The final result then adds
    only the lines that are new.
    """

    def __init__(self, as_json: bool, plot: Path | None, output: Path | None) -> None:
        self._as_json = as_json
        self._plot = plot
        self._output = output
        self._printed_lines: list[str] = []  # if there are any, the plan is printed

    @contextmanager
    def monitor_exact_solve(
        self, method_result: Result, incumbents: IncumbentTrace
    ) -> Iterator[None]:
        """Report the progress of the exact solve, which runs within the block, from a thread."""
        finished = threading.Event()
        reporter = threading.Thread(
            target=self._report_progress, args=(method_result, incumbents, finished), daemon=True
        )
        reporter.start()
        try:
            yield
        finally:
            finished.set()
            reporter.join()

    def reset(self) -> None:
        """Forget which lines were printed, because another plan replaces the one shown."""
        self._printed_lines.clear()

    def show_final(self, result: Result) -> None:
        """Write the files that were asked for, and print what has not been printed yet."""
        # The files come first, since a reader such as `head` may end the printing.
        self._write_plan(result)  # again after a long exact solve, which adds the bound and the gap
        self._draw(result)
        if self._as_json:
            print(json.dumps(to_jsonable(to_record(result)), ensure_ascii=False))
        else:
            self._print_new_lines(result)

    def _report_progress(
        self, method_result: Result, incumbents: IncumbentTrace, finished: threading.Event
    ) -> None:
        """Unless the exact solve ends at once, show the method's result and then the progress."""
        if finished.wait(_FIRST_REPORT_SECONDS):
            return
        with suppress(BrokenPipeError):
            self._show_method_result(method_result)
        logger.info(
            "The exact solve goes on, and may take hours. Limit it with --set exact.time_limit=60, "
            "ask only for a bound with --set exact=bound, or skip it with --set exact=false."
        )

        seconds = _FIRST_REPORT_SECONDS
        while True:
            interval = min(2 * seconds, _MAX_REPORT_INTERVAL_SECONDS)
            if finished.wait(interval):
                return
            seconds += interval
            best = (
                f"best {incumbents.steps[-1].objective:.10g}" if incumbents.steps else "no plan yet"
            )
            logger.info(f"exact solve: {seconds} s, {best}")

    def _show_method_result(self, result: Result) -> None:
        if self._as_json:  # stdout is kept for the one final record
            logger.info("\n".join(format_summary(result)))
        else:
            self._write_plan(result)
            self._print_new_lines(result)

    def _print_new_lines(self, result: Result) -> None:
        if not self._printed_lines:
            print_plan(result)
        lines = [line for line in format_summary(result) if line not in self._printed_lines]
        print("\n".join(lines), flush=True)
        self._printed_lines.extend(lines)

    def _write_plan(self, result: Result) -> None:
        if not self._output:
            return
        if save_plan(result, self._output):
            logger.info(f"Wrote {self._output}.")
        else:
            logger.info("There is no plan to write.")

    def _draw(self, result: Result) -> None:
        if not self._plot:
            return
        if plot_solve(result, self._plot):
            logger.info(f"Wrote {self._plot}.")
        else:
            logger.info("There is no lot-sizing plan, and no window, to draw.")
