"""A report's files. Saving takes most of a report's time, so figures are saved in parallel."""

import io
import multiprocessing
import os
import sys
import warnings
from collections import deque
from pathlib import Path
from typing import Any, Self
lazy from multiprocessing.process import BaseProcess

lazy import pandas as pd
lazy import pyarrow as pa
lazy from pyarrow import csv

from harness.base.atomic import open_atomic
from harness.io.export.text_tables import escape_csv_cell, write_csv
lazy from harness.reports.config.plots import Style
lazy from harness.reports.layout import Drawing, lay_out
lazy from harness.reports.style import apply_style

# Each format of a figure, with the metadata that keeps the date out of its file.
_METADATA_BY_FORMAT: dict[str, dict[str, Any]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_MAX_ROWS_WITHOUT_ARROW = 20_000  # above this, CSV is written by Arrow, which is much faster
_MAX_CHILDREN = 8  # processes at once, since each holds a figure's pixels in memory
_TIMEOUT_SECONDS = 60  # after this wait, a child is taken to hang


class FigureSaver:
    """Saves figures in forked processes, while the caller goes on to draw the next.

    Use it in a `with` block: only at its end are all files written. If a child fails or hangs,
    this process saves the figure itself, so that any error is raised here.
    """

    def __init__(self) -> None:
        self._is_first = True
        self._max_children = _get_max_children()
        self._children: deque[tuple[BaseProcess, Drawing, Style, Path]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        while self._children and not failure:
            self._finish_oldest()
        for process, *_ in self._children:
            process.kill()

    def save(self, drawing: Drawing, style: Style, stem: Path) -> list[Path]:
        """Save a figure as PNG, PDF and SVG, its data as CSV, and its caption as text.

        Returns the files' paths, which are `stem` with each suffix added.
        """
        save_text(_add_suffix(stem, "txt"), f"{drawing.title}. {drawing.caption}\n")
        save_text(_add_suffix(stem, "csv"), format_csv(drawing.data))
        # The first figure loads the backends, fonts and font tables, which the children inherit.
        if self._is_first or not self._start_child(drawing, style, stem):
            _save_figure(drawing, style, stem)
        self._is_first = False
        return [_add_suffix(stem, suffix) for suffix in (*_METADATA_BY_FORMAT, "csv", "txt")]

    def _start_child(self, drawing: Drawing, style: Style, stem: Path) -> bool:
        """Hand a figure to a new process, once there is room. Return False if none can start."""
        if not self._max_children:
            return False
        if len(self._children) >= self._max_children:
            self._finish_oldest()

        context = multiprocessing.get_context("fork")
        process = context.Process(target=_save_and_exit, args=(drawing, style, stem))
        try:
            # Python warns of a fork beside threads, but the child uses matplotlib, which has none.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                process.start()
        except OSError:
            return False
        self._children.append((process, drawing, style, stem))
        return True

    def _finish_oldest(self) -> None:
        """Wait for the oldest child, and save its figure here if the child did not."""
        process, drawing, style, stem = self._children[0]
        process.join(_TIMEOUT_SECONDS)
        process.kill()
        self._children.popleft()
        if process.exitcode != 0:
            _save_figure(drawing, style, stem)


def _get_max_children() -> int:
    """Return how many processes may save at once, or 0 where forking is unsafe or of no use."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 0
    cores = len(os.sched_getaffinity(0))
    return min(cores, _MAX_CHILDREN) if cores > 1 else 0


def _save_and_exit(drawing: Drawing, style: Style, stem: Path) -> None:
    """Save a figure in a child, and leave without a traceback or the parent's clean-up."""
    exit_code = 1
    try:
        _save_figure(drawing, style, stem)
        exit_code = 0
    finally:
        os._exit(exit_code)


def _save_figure(drawing: Drawing, style: Style, stem: Path) -> None:
    figure = drawing.figure
    with apply_style(style):
        lay_out(figure, style.height)
        figure.set_layout_engine(None)  # or each format would be drawn twice
        for suffix, metadata in _METADATA_BY_FORMAT.items():
            with open_atomic(_add_suffix(stem, suffix)) as file:
                figure.savefig(file, format=suffix, metadata=metadata)


def _add_suffix(stem: Path, suffix: str) -> Path:
    return stem.with_name(f"{stem.name}.{suffix}")


def format_csv(frame: pd.DataFrame) -> str:
    """Return a frame as CSV without its index. No text in it is a formula to a spreadsheet."""
    header = list(frame.columns)
    text = io.StringIO()
    if len(frame) > _MAX_ROWS_WITHOUT_ARROW:
        write_csv(header, [], text)
        return text.getvalue() + _format_csv_with_arrow(frame)
    write_csv(header, frame.astype(object).where(frame.notna(), None).to_numpy().tolist(), text)
    return text.getvalue()


def _format_csv_with_arrow(frame: pd.DataFrame) -> str:
    for name in frame.select_dtypes(exclude=["number", "bool"]).columns:
        texts = frame[name].astype("category").map(escape_csv_cell, na_action="ignore")
        frame = frame.assign(**{name: texts})

    content = io.BytesIO()
    options = csv.WriteOptions(include_header=False)
    csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), content, options)
    return content.getvalue().decode()


def save_text(path: Path, text: str) -> Path:
    """Write a UTF-8 file, so that no reader sees it half written, and return its path."""
    with open_atomic(path) as file:
        file.write(text.encode())
    return path
