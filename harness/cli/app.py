"""The `harness` command, and its exit codes."""

import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

from harness.base.errors import HarnessError, InputError
from harness.base.version import __version__
from harness.cli.check_command import check
from harness.cli.inspect_command import inspect
from harness.cli.merge_command import merge
from harness.cli.result_commands import compare, export, query, report, status
from harness.cli.solve_command import solve
from harness.cli.study_commands import tune, worst_case
from harness.cli.sweep_commands import init, reproduce, run
from harness.cli.template_command import template
from harness.reports import seaborn_import

_EXIT_FAILED = 1
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130  # as shells report SIGINT
# Allocations between two garbage collections. With Python's default, the collector walks the
# libraries again and again while they are imported.
_COLLECTION_THRESHOLD = 50_000

app = typer.Typer(
    help="Benchmark Relax-and-Fix heuristics on lot-sizing problems.\n\n"
    "Start with `harness reproduce`, or with `harness init DIR` for examples of your own. "
    "`harness COMMAND --help` explains a command, with an example.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class PlainCommand(TyperCommand):
    """A command whose help lists its arguments by their metavars, and then its options."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        metavars = [metavar for metavar, _ in self._get_argument_rows()]
        return ["[OPTIONS]", *metavars]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = {"Arguments": self._get_argument_rows(), "Options": self._get_option_rows(ctx)}
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _get_argument_rows(self) -> list[tuple[str, str]]:
        arguments = [param for param in self.params if isinstance(param, TyperArgument)]
        return [(str(argument.metavar), str(argument.help)) for argument in arguments]

    def _get_option_rows(self, ctx: Any) -> list[tuple[str, str]]:
        options = [param for param in self.get_params(ctx) if not isinstance(param, TyperArgument)]
        rows = [option.get_help_record(ctx) for option in options]
        return [row for row in rows if row]  # a hidden option has none


def _add_error_handling(command: Callable[..., None], resumable: bool) -> Callable[..., None]:
    """Wrap a command to convert its errors and Ctrl-C to a message and an exit code.

    If the command is `resumable`, the message on Ctrl-C says how to resume it.
    """

    @wraps(command)
    def run_command(**options: Any) -> None:
        try:
            command(**options)
            sys.stdout.flush()
        except HarnessError as error:
            print(f"error: {error}", file=sys.stderr)
            code = _EXIT_BAD_INPUT if isinstance(error, InputError) else _EXIT_FAILED
            raise typer.Exit(code) from None
        except KeyboardInterrupt:
            message = "Interrupted."
            if resumable:
                message += " Finished runs are saved. Run the same command again to do the rest."
            print(message, file=sys.stderr)
            raise typer.Exit(_EXIT_INTERRUPTED) from None
        except BrokenPipeError:  # a reader such as `head` closed the pipe
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    return run_command


_RESUMABLE_COMMANDS = (reproduce, run, tune, worst_case)
_OTHER_COMMANDS = (
    solve,
    check,
    inspect,
    template,
    status,
    query,
    report,
    compare,
    export,
    merge,
    init,
)
for _command in (*_RESUMABLE_COMMANDS, *_OTHER_COMMANDS):
    app.command(cls=PlainCommand)(
        _add_error_handling(_command, resumable=_command in _RESUMABLE_COMMANDS)
    )


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"harness {__version__}")
        raise typer.Exit


@app.callback()
def _parse_global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Set up the process, and run the command that its arguments name."""
    seaborn_import.is_command = True
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # SIGTERM acts as Ctrl-C does
    # BLAS is barely used, and its idle threads would spin on the cores that runs are timed on.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = "agg"  # a notebook's own may not be installed here
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_COLLECTION_THRESHOLD)

    try:
        app(prog_name="harness")
    finally:
        gc.freeze()  # or the collector would walk the libraries once more at exit
