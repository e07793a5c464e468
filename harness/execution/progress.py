"""A sweep's progress: a bar on a terminal, and log messages elsewhere."""

import logging
import sys
import time
from collections import deque
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Protocol, Self

lazy from rich import progress as rich_progress
lazy from rich.console import Console

from harness.execution.summary import RunSummary
from harness.experiment.failure import Failure
from harness.experiment.run import Run

logger = logging.getLogger(__name__)

_LOG_INTERVAL_SECONDS = 10
_RATE_SAMPLE_COUNT = 30  # the time left is estimated from this many intervals
_MAX_FAILURES_LOGGED = 10  # per grid and cause


class SlotUsage(Protocol):
    """How many runs a cluster can do at once, and how many it is doing."""

    @property
    def slot_count(self) -> int: ...
    @property
    def busy_count(self) -> int: ...


class ProgressDisplay:
    """A context manager that shows progress, unless the logger hides INFO messages."""

    def __init__(self) -> None:
        self._bar: rich_progress.Progress | None = None
        self._logged_at = time.monotonic()
        self._samples: deque[tuple[float, int]] = deque(maxlen=_RATE_SAMPLE_COUNT)

    def __enter__(self) -> Self:
        if logger.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            self._bar = _create_bar()
            self._task_id = self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with suppress(OSError):  # the terminal has closed
                self._bar.stop()
            self._bar = None

    def update(self, summary: RunSummary, usage: SlotUsage | None) -> None:
        """Advance the bar, or log a line if one is due. `usage` is None until a cluster starts."""
        done = summary.total - summary.missing + summary.failed
        if self._bar:
            self._bar.update(
                self._task_id, description=summary.grid, completed=done, total=summary.total
            )
            return
        now = time.monotonic()
        attempted = summary.computed + summary.failed
        if not attempted:  # the wait for workers does not count toward the rate
            self._samples.clear()
        if not self._samples:
            self._samples.append((now, attempted))
        if now - self._logged_at <= _LOG_INTERVAL_SECONDS:
            return
        self._logged_at = now
        self._samples.append((now, attempted))
        busy = f"{usage.busy_count:,} of {usage.slot_count:,}" if usage else "no"
        logger.info(
            f"{datetime.now().astimezone():%H:%M:%S} {summary.grid}: "
            f"{done:,}/{summary.total:,} runs, {summary.failed:,} failed, {busy} worker(s) busy, "
            f"{self._format_time_left(summary.total - done)}"
        )

    def _format_time_left(self, remaining_count: int) -> str:
        first_time, first_count = self._samples[0]
        last_time, last_count = self._samples[-1]
        if last_count == first_count:
            return "time left unknown"
        seconds = remaining_count * (last_time - first_time) / (last_count - first_count)
        return f"about {timedelta(seconds=round(seconds))} left"


def log_failure(summary: RunSummary, run: Run, failure: Failure, stage: str) -> None:
    """Log a failed run that `summary` has counted, unless many have failed for the same cause."""
    count = summary.errors[failure.cause]
    if count <= _MAX_FAILURES_LOGGED:
        job = "the exact solve for run" if stage == "exact" else "run"
        names = ", ".join(filter(None, (run.setting.method.name, run.named_instance.name)))
        logger.warning(
            f"{summary.grid}: {job} {run.id[:8]} ({names}) failed "
            f"[{failure.cause}]: {failure.message}"
        )
    elif count == _MAX_FAILURES_LOGGED + 1:
        logger.warning(f"{summary.grid}: further [{failure.cause}] failures are only in `errors`.")


def log_summary(summary: RunSummary) -> None:
    """Log how many of a grid's runs were computed, were already stored, failed or were not run."""
    statuses = ", ".join(
        f"{count:,} {status}" for status, count in summary.statuses.items() if status != "ok"
    )
    computed = f"{summary.computed:,} computed" + (f" ({statuses})" if statuses else "")
    parts = [computed, f"{summary.stored:,} already stored"]
    if summary.failed:
        parts.append(f"{summary.failed:,} failed")
    if summary.missing > summary.failed:
        parts.append(f"{summary.missing - summary.failed:,} not run")
    logger.info(f"{summary.grid}: {summary.total:,} run(s): {', '.join(parts)}")


def _create_bar() -> rich_progress.Progress:
    """Create a bar. While it is shown, it redirects stderr so that messages appear above it."""
    return rich_progress.Progress(
        rich_progress.TextColumn("{task.description}", markup=False),
        rich_progress.BarColumn(),
        rich_progress.MofNCompleteColumn(),
        rich_progress.TimeElapsedColumn(),
        rich_progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
