"""Reading a file of tables, together with its `extra_files`."""

from pathlib import Path

from harness.base.errors import InputError, join_names
from harness.base.text import read_bytes
from harness.io.content import FileContent, TableOptions
from harness.io.tabular import keys
from harness.io.tabular.aliases import ColumnMap
from harness.io.tabular.assembly import assemble_content
from harness.io.tabular.cell_groups import Extraction
from harness.io.tabular.cell_tracker import CellTracker
from harness.io.tabular.extraction import extract_cells
from harness.io.tabular.layouts import recognize_layouts
from harness.io.tabular.loading import load_sheets
from harness.io.tabular.reading import format_reading, parse_reading
from harness.io.tabular.resolution import resolve_sheets


class TableReader:
    """Reads one instance. Call only one of its methods, once.

    Args:
        path: The main file.
        content: Its bytes, decompressed.
        options: The instance keys that say how to read it.
        file_format: The instance key `format`.
    """

    def __init__(
        self, path: Path, content: bytes, options: TableOptions, file_format: str | None = None
    ) -> None:
        self._reading = parse_reading(options)
        self._column_map = ColumnMap(options.columns)
        self._is_given = self._reading.tables is not None
        if self._is_given and options.sheet is not None:
            raise InputError("the reading names the sheets itself. Remove `sheet`.", "sheet")

        self._sheets = load_sheets(path, content, file_format)
        for extra in options.extra_files:
            self._sheets += load_sheets(extra, read_bytes(extra))
        if not self._is_given:
            self._reading.tables = recognize_layouts(self._sheets, self._column_map, options.sheet)

    def read(self) -> FileContent:
        """Return what the files hold.

        Raises:
            InputError: If a number would be dropped, or the data are invalid or ambiguous.
        """
        sheets, reading, column_map = self._sheets, self._reading, self._column_map
        path = sheets[0].path
        tracker = CellTracker(sheets, reading, column_map)
        extraction = Extraction(reading, tracker)
        extract_cells(
            *resolve_sheets(sheets, reading, column_map, tracker, self._is_given), extraction
        )
        if not extraction.get_groups("demand"):
            message = "no header means demand. Name its column, as in `columns: {demand: HEADER}`."
            raise InputError(f"{path}: {message}")
        for key, names in column_map.names_by_key.items():
            if key in keys.VALUE_KEYS and not extraction.get_groups(key):
                message = (
                    f"`columns` maps {join_names(names)} to {key}, but no number is read as it."
                )
                raise InputError(
                    f"{path}: {message} Check the layout, or remove the key.", "columns"
                )

        content = assemble_content(extraction)
        if unmatched := column_map.get_unmatched_names(include_ignored=True):
            message = f"`columns` ignores {join_names(map(repr, unmatched))}, which the file lacks."
            raise InputError(f"{path}: {message} Check the spelling, or remove it.", "columns")
        return content

    def format_reading(self) -> str:
        """Return the reading as YAML. An error that stops the read comes first, as a comment."""
        try:
            self.read()
        except InputError as error:
            return format_reading(self._reading, str(error))
        return format_reading(self._reading)
