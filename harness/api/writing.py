"""`write`: export of an instance as data or as a model file."""

import io
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from harness.api.reading import build_grid
from harness.base.atomic import open_output
from harness.base.errors import InputError
from harness.base.yamlfile import to_yaml
from harness.io.export.text_tables import write_csv
from harness.io.export.workbook_writer import Sheet, write_workbook
from harness.io.models import model_file
from harness.io.tabular.writing.as_keys import build_instance_keys
from harness.io.tabular.writing.as_tables import build_tables
from harness.io.tabular.writing.template import build_example, build_help_sheet
from harness.problems.kinds import INSTANCE_TYPES, AnyInstance, create_problem
from harness.problems.lot_sizing.instance import Instance
from harness.problems.problem import ModelChoice

_SUFFIXES = (".xlsx", ".csv", ".yaml", ".yml")


def write(instance: AnyInstance, path: str | Path, *, formulation: str | None = None) -> Path:
    """Write an instance as tables, as a grid's YAML, or as a MIP for another solver.

    Tables and YAML are read back before they are saved, and must give the same instance.

    Args:
        instance: A lot-sizing instance with any features, or for .mps and .lp your own model.
        path: The file, which ends in .xlsx, .csv, .yaml, .mps or .lp. One that exists is replaced.
        formulation: For .mps and .lp, the formulation's name. The default is that of the methods.

    Returns:
        The path.

    Raises:
        InputError: If the format or the formulation cannot hold the instance.

    Example:
        >>> instance = harness.Instance(demand=[4, 0, 7], setup_cost=10)
        >>> harness.read(harness.write(instance, "plant.xlsx")).demand.tolist()
        [[4.0, 0.0, 7.0]]
        >>> path = harness.write(instance, "plant.mps", formulation="facility-location")
        >>> harness.solve(harness.read(path), name="mip").cost
        20.0
    """
    path = Path(path)
    if not isinstance(instance, INSTANCE_TYPES):
        raise InputError("write takes an instance first, and then the path.")
    if path.suffix.lower() in model_file.SUFFIXES:
        model_file.ModelFile(create_problem(instance), ModelChoice(formulation)).write(path)
        return path
    if formulation is not None:
        raise InputError(f"{path} has no formulation. Write .mps or .lp, or leave it out.")
    if not isinstance(instance, Instance):
        raise InputError(f"cannot write your own model as {path}. Give it the suffix .mps or .lp.")
    return _write(instance, path, {})


def write_template(path: Path) -> None:
    """Write an example plant. A workbook also gets a sheet of help."""
    _write(build_example(), path, {"Help": build_help_sheet()})


def _write(instance: Instance, path: Path, extra_sheets: Mapping[str, Sheet]) -> Path:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"cannot write {path}. Use the suffix .xlsx, .csv, .yaml, .mps or .lp.")

    cause = ""
    accepted = None
    for content in _generate_candidates(instance, suffix, extra_sheets):
        try:
            read_back = _read_back(content, path.name)
        except InputError as error:
            cause = f" ({str(error).splitlines()[0]})"
            continue
        if read_back.id == instance.id:
            accepted = content
            if all(
                own in (None, read)
                for own, read in zip(instance.names, read_back.names, strict=True)
            ):
                break
    if accepted is None:
        other = ".xlsx or .csv" if suffix in (".yaml", ".yml") else ".yaml"
        raise InputError(f"{path} would not read back as this instance{cause}. Write {other}.")
    with open_output(path) as file:
        file.write(accepted)
    return path


def _generate_candidates(
    instance: Instance, suffix: str, extra_sheets: Mapping[str, Sheet]
) -> Iterator[bytes]:
    """Yield the contents that the file could have, the most readable first."""
    if suffix in (".yaml", ".yml"):
        yield to_yaml({"instance": build_instance_keys(instance)}).encode()
        return
    for by_number in (False, True):
        sheets = build_tables(instance, by_number)
        yield (
            _encode_csv(sheets)
            if suffix == ".csv"
            else _encode_workbook({**extra_sheets, **sheets})
        )


def _encode_csv(sheets: Mapping[str, Sheet]) -> bytes:
    text = io.StringIO()
    for title, sheet in sheets.items():
        text.write(f"\n{title}\n" if text.tell() else f"{title}\n")
        write_csv(sheet.header, sheet.rows, text)
    return text.getvalue().encode()


def _encode_workbook(sheets: Mapping[str, Sheet]) -> bytes:
    content = io.BytesIO()
    exact = {
        title: Sheet(sheet.header, [list(map(_preserve_digits, row)) for row in sheet.rows])
        for title, sheet in sheets.items()
    }
    write_workbook(exact, content)
    return content.getvalue()


def _preserve_digits(value: Any) -> Any:
    """Return a number as text if it needs 17 digits, since a workbook is written with 16."""
    return repr(value) if isinstance(value, float) and float(f"{value:.16g}") != value else value


def _read_back(content: bytes, name: str) -> Any:
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, f"instance{Path(name).suffix}")
        path.write_bytes(content)
        try:
            return next(build_grid(path, {}).iter_instances())
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
