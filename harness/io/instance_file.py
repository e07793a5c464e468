"""Reading an instance file of any format, which is recognised from its content."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import InputError, suggest_choice
from harness.base.text import decode, read_bytes
from harness.io.benchmarks.james_almada_lobo import (
    is_james_almada_lobo_format,
    read_james_almada_lobo,
)
from harness.io.benchmarks.lsdm import is_lsdm_format, read_lsdm
from harness.io.benchmarks.multilsb import is_multilsb_format, read_multilsb
from harness.io.benchmarks.pigment import is_pigment_format, read_pigment
from harness.io.benchmarks.tempelmeier_buschkuehl import (
    is_tempelmeier_buschkuehl_format,
    read_tempelmeier_buschkuehl,
)
from harness.io.benchmarks.tempelmeier_derstroff import (
    is_tempelmeier_derstroff_format,
    read_tempelmeier_derstroff,
)
from harness.io.benchmarks.trigeiro import is_trigeiro_format, read_trigeiro
from harness.io.content import FileContent, TableOptions
from harness.io.models.lp_format import read_lp
from harness.io.models.lp_tokens import is_lp_format
from harness.io.models.mps_format import is_mps_format, read_mps
from harness.io.models.raw_model import RawModel
from harness.io.tabular.data_files.formats import FORMATS as DATA_FORMATS
from harness.io.tabular.reader import TableReader
from harness.io.tabular.workbooks import WORKBOOK_SIGNATURES
from harness.mip.model import Model

_TABLE_FORMATS = ("table", "csv", "xlsx", "xls", "xlsb", "ods", *DATA_FORMATS)


class _TextFormat(NamedTuple):
    looks_like: Callable[[Path, str], bool]
    read: Callable[[Path, str], FileContent | RawModel]


# A file has the first of these formats that it looks like, and is a table if there is none.
_TEXT_FORMATS = {
    "lsdm": _TextFormat(is_lsdm_format, read_lsdm),
    "tempelmeier-buschkuehl": _TextFormat(
        is_tempelmeier_buschkuehl_format, read_tempelmeier_buschkuehl
    ),
    "trigeiro": _TextFormat(is_trigeiro_format, read_trigeiro),
    "tempelmeier-derstroff": _TextFormat(
        is_tempelmeier_derstroff_format, read_tempelmeier_derstroff
    ),
    "multilsb": _TextFormat(is_multilsb_format, read_multilsb),
    "james-almada-lobo": _TextFormat(is_james_almada_lobo_format, read_james_almada_lobo),
    "pigment": _TextFormat(is_pigment_format, read_pigment),
    "mps": _TextFormat(is_mps_format, read_mps),
    "lp": _TextFormat(is_lp_format, read_lp),
}


class ModelContent(NamedTuple):
    """The model of an MPS or LP file, and phrases that say how it was read."""

    model: Model
    summary: Sequence[str]
    written_negated: bool  # whether the file holds the negative of what the model maximises

    def apply_sense(self, sense: str | None) -> Model:
        """Return the model with the sense "min" or "max", or as it was read if `sense` is None."""
        if not sense:
            return self.model
        if sense == "min" and self.written_negated:  # then the costs are meant as they are written
            return replace(self.model, cost=0.0 - self.model.cost, maximize=False)
        return replace(self.model, maximize=sense == "max")


def read_instance_file(
    path: Path,
    file_format: str | None = None,
    options: TableOptions | None = None,
) -> FileContent | ModelContent:
    """Read a file of tables, a benchmark file, or a model in MPS or LP format.

    Args:
        path: The file.
        file_format: The name of its format, or None to tell the format from the content.
        options: How to read a table. Other formats refuse all but `sheet` and `decimal`.
    """
    options = options or TableOptions()
    content = read_bytes(path)
    file_format = _resolve_format(path, content, file_format)
    if file_format not in _TEXT_FORMATS:
        return TableReader(path, content, options, file_format).read()

    found = _TEXT_FORMATS[file_format].read(path, decode(content, path))
    _validate_no_table_options(path, file_format, options)
    if isinstance(found, RawModel):
        return ModelContent(found.build_model(), found.warnings, found.is_objective_negated)
    return found


def format_file_reading(path: Path, file_format: str | None, options: TableOptions) -> str:
    """Return the reading of a file of tables as YAML. The arguments are as above."""
    content = read_bytes(path)
    file_format = _resolve_format(path, content, file_format)
    if file_format in _TEXT_FORMATS:
        raise InputError(
            f"{path} is in the format {file_format} and not a table, so it has no reading."
        )
    return TableReader(path, content, options, file_format).format_reading()


def _resolve_format(path: Path, content: bytes, file_format: str | None) -> str | None:
    """Return the format that is given or recognised. None stands for any file of tables."""
    formats = (*_TABLE_FORMATS, *_TEXT_FORMATS)
    if file_format not in (None, *formats):
        raise InputError(
            f"unknown format {file_format!r}. {suggest_choice(file_format, formats)}", "format"
        )
    if file_format is not None or content.startswith(WORKBOOK_SIGNATURES):
        return file_format
    return _recognize_format(path, decode(content, path))


def _recognize_format(path: Path, text: str) -> str | None:
    for name, text_format in _TEXT_FORMATS.items():
        if text_format.looks_like(path, text):
            return name
    return None


def _validate_no_table_options(path: Path, file_format: str, options: TableOptions) -> None:
    for key, value in options._asdict().items():
        if value not in (None, ()) and key not in ("sheet", "decimal"):
            raise InputError(
                f"{path} is in the format {file_format} and not a table. Remove {key}.", key
            )
