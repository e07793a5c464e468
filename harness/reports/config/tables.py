"""The schema of a grid's section `tables`, and the published values that a table stores."""

import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harness.base.errors import InputError
from harness.base.identity import hash_bytes
from harness.base.validation import Settings
from harness.base.yamlfile import Section
from harness.reports.config.plots import Filter, parse_entries, validate_columns
lazy from harness.io.reference_values import read_published

_ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Column = Annotated[str, BeforeValidator(lambda value: "seconds" if value == "time" else value)]
_Statistic = Literal["best", "mean", "sd"]
_Digits = Annotated[int, Field(ge=0, le=12)]


class WrittenTable(Settings):
    """One entry of a grid's `tables`. docs/report-reference.md explains its keys."""

    name: str | None = None
    title: str | None = None
    rows: Annotated[list[str], _ONE_OR_MORE] = []  # none for a row per instance
    pattern: str | None = None
    columns: Annotated[list[_Column], _ONE_OR_MORE, Field(min_length=1)] = [
        "cost",
        "bound",
        "gap",
        "seconds",
    ]
    aggregate: Literal["mean", "geomean", "median", "min", "max"] = "mean"
    replicates: Annotated[list[_Statistic], _ONE_OR_MORE, Field(min_length=1)] = ["mean"]
    digits: _Digits | dict[_Column, _Digits] = {}
    transpose: bool | None = None
    filter: Filter = None
    published: str | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("pattern")
    @classmethod
    def _validate_pattern(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"it is no regular expression ({error})") from None
        return pattern

    @model_validator(mode="after")
    def _validate_digits(self) -> Self:
        for name in self.digits if isinstance(self.digits, dict) else ():
            if name not in self.columns:
                raise InputError(f"digits names {name!r}. Add it to columns.", "digits")
        return self


class Table(WrittenTable):
    """A table with its published values, so that a copy of the results can draw it.

    Attributes:
        values: The published values by "SOURCE MEASURE", and then by instance name.
        catalogue_values: The same from the benchmark library's catalogue.
        roundings: Half a unit of the last printed digit of each of the `values`.
        unused_headers: The headers of the file's columns of text.
        path: The file's path from the working directory of the launch.
        path_id: The result of `_identify_path` for that path.
    """

    values: dict[str, dict[str, float]] = {}
    catalogue_values: dict[str, dict[str, float]] = {}
    roundings: dict[str, dict[str, float]] = {}
    unused_headers: list[str] = []
    path: str | None = None
    path_id: str | None = None

    def rename_columns(self, columns: Mapping[str, str]) -> Self:
        """Return a copy in which each name that is a key of `columns` is replaced by its value."""
        update: dict[str, object] = {
            "rows": [columns.get(name, name) for name in self.rows],
            "columns": list(dict.fromkeys(columns.get(name, name) for name in self.columns)),
        }
        if isinstance(self.digits, dict):
            update["digits"] = {columns.get(key, key): count for key, count in self.digits.items()}
        return self.model_copy(update=update)

    def load_published(self, path: Path) -> Self:
        """Return a copy with the values of the file at `path`, or raise InputError."""
        columns, unused_headers = read_published(path, self.decimal)
        values, roundings = {}, {}
        for source, measure, cells in columns:
            values[f"{source} {measure}"] = {name: cell.value for name, cell in cells.items()}
            roundings[f"{source} {measure}"] = {name: cell.rounding for name, cell in cells.items()}
        update = {"values": values, "roundings": roundings, "unused_headers": unused_headers}
        location = {"path": os.path.relpath(path), "path_id": _identify_path(path)}
        return self.model_copy(update=update | location)

    def reload_published(self) -> Self:
        """Return a copy with the file's current values, if the file is where the launch read it."""
        if self.path and self.path_id and self.path_id == _identify_path(Path(self.path)):
            return self.load_published(Path(self.path))
        return self


def _identify_path(path: Path) -> str | None:
    """Return a digest of a file's absolute path and its directory's inode, or None for no file.

    The author of someone else's results knows neither, and so cannot make a report read a file.
    """
    with suppress(OSError, ValueError):
        resolved = path.resolve(strict=True)
        return hash_bytes(repr((str(resolved), resolved.parent.stat().st_ino)).encode())
    return None


def read_tables(
    top: Section,
    parameters: Collection[str],
    directory: Path,
    catalogue_values: dict[str, dict[str, float]],
) -> list[Table]:
    """Return a grid's validated tables, each with the `catalogue_values` of the grid's instances.

    Files of published values are relative to `directory`.
    """
    tables = []
    for section, written in parse_entries(top, "tables", WrittenTable, "{rows: items}"):
        columns = [*written.rows, *written.columns]
        validate_columns(section, columns, written.filter, parameters)
        table = Table(**written.model_dump(), catalogue_values=catalogue_values)
        if written.published:
            try:
                table = table.load_published(directory / written.published)
            except InputError as error:
                raise section.make_error("published", error) from None
        tables.append(table)
    return tables
