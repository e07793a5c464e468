"""Solvers' solution files: those of Gurobi, HiGHS, SCIP, CBC, CPLEX and MIPLIB."""

import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from harness.base.errors import InputError, join_names
from harness.base.text import decode

SUFFIXES = (".sol", ".mst")

_FORMATS = "Give a solution file of Gurobi, HiGHS, SCIP, CBC, CPLEX or MIPLIB."
_PAIR = re.compile(r"(?P<name>\S.*?)\s+(?P<value>\S+)(\s+\(obj:[^)]*\))?")
_CBC_HEAD = re.compile(r"(?P<status>\w.*) - objective value\b.*")
_CBC_ROW = re.compile(r"(\*\*\s*)?\d+\s+(?P<name>\S+)\s+(?P<value>\S+)\s+\S+")
_HIGHS_HEAD = re.compile(r"# Columns (-?\d+)( sparse)?")
_HIGHS_SPARSE_ROW = re.compile(r"(?P<name>\S+)\s+(?P<value>\S+)\s+\d+")
# The lines of the plain formats that hold no variable.
_COMMENT = re.compile(r"#.*|=obj=.*|(solution status|objective value):.*")

_Lines = list[tuple[int, str]]  # each with its number


class _Entry(NamedTuple):
    location: str
    name: str
    value: str


def read_solution(path: Path, content: bytes, variables: Collection[str]) -> dict[str, float]:
    """Return the value of each variable that a solution file names.

    Raises:
        InputError: If a line is not understood, or names something that is not in `variables`.
    """
    text = decode(content, path).strip("\x1a")
    is_xml = text.lstrip().startswith("<")
    entries = _read_cplex_entries(path, text) if is_xml else _read_text_entries(path, text)

    known = set(variables)
    values: dict[str, float] = {}
    for location, name, text in entries:
        if name not in known:
            raise InputError(
                f"{location}: the model has no variable {name!r}. Its variables include "
                f"{join_names(variables, 5)}. Write the file from this model, with its names."
            )
        value = _parse_value(location, text)
        if values.setdefault(name, value) != value:
            raise InputError(f"{location}: {name} has another value above. Keep one solution.")
    if not values:
        raise InputError(f"{path} gives no variable a value. Write it after a solution is found.")
    return values


def _parse_value(location: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{location}: {text!r} is no value of a variable. Give a finite number.")


def _read_text_entries(path: Path, text: str) -> Iterator[_Entry]:
    numbered = enumerate(map(str.strip, text.splitlines()), start=1)
    lines, row = _find_value_lines(path, [(number, line) for number, line in numbered if line])
    for number, line in lines:
        location = f"{path}, line {number}"
        match = row.fullmatch(line)
        if not match:
            raise InputError(f"{location}: this is not a variable's name and value. {_FORMATS}")
        yield _Entry(location, match["name"], match["value"])


def _find_value_lines(path: Path, lines: _Lines) -> tuple[_Lines, re.Pattern[str]]:
    """Return the lines that hold the variables, and the pattern of such a line."""
    if head := lines and _CBC_HEAD.fullmatch(lines[0][1]):
        if not head["status"].startswith(("Optimal", "Stopped")):
            raise InputError(f"{path} holds no solution: CBC ended with {head['status']!r}.")
        return _skip_cbc_rows(lines[1:]), _CBC_ROW

    if not any(line == "# Primal solution values" for _, line in lines):
        return [(number, line) for number, line in lines if not _COMMENT.fullmatch(line)], _PAIR
    for at, (_, line) in enumerate(lines):
        if head := _HIGHS_HEAD.fullmatch(line):  # the first has the primal values
            count = int(head[1])  # it is negative where zeros are left out
            values = lines[at + 1 : at + 1 + abs(count)]
            if len(values) < abs(count):
                raise InputError(
                    f"{path} ends before its {abs(count):,} columns do. Write it again."
                )
            return values, _HIGHS_SPARSE_ROW if count < 0 else _PAIR
    return [], _PAIR


def _skip_cbc_rows(lines: _Lines) -> _Lines:
    """With `printingOptions all`, the rows come first, and the columns then count from 0 again."""
    starts = [at for at, (_, line) in enumerate(lines) if re.match(r"(\*\*\s*)?0\s", line)]
    return lines[starts[1] :] if len(starts) == 2 else lines


def _read_cplex_entries(path: Path, text: str) -> Iterator[_Entry]:
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL))
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not well-formed XML: {error}. Write it again.") from None
    solutions = list(root.iter("CPLEXSolution"))
    if len(solutions) != 1:
        raise InputError(f"{path} holds {len(solutions)} solutions of CPLEX. Give a file with one.")
    for variable in solutions[0].iter("variable"):
        name = variable.get("name", "")
        yield _Entry(f"{path}, variable {name!r}", name, variable.get("value", ""))
