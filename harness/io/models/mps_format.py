"""The free and fixed MPS formats. Input on which readers differ gives an error or a warning."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import InputError, join_names
from harness.io.models.raw_model import LINEAR_ONLY_MESSAGE, Constraint, RawModel, Variable

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?|inf(inity)?)", re.I | re.ASCII)
# Where each field of a line starts and ends, in the fixed format.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_SNIFFED_CHARACTERS = 100_000  # in which ROWS must come, after any comments

_NONLINEAR_SECTIONS = {
    "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS",
    "GENCONS", "PWLOBJ", "PWLCON", "PWLNAM", "NLCONS", "NLOBJ", "SCENARIOS",
}  # fmt: skip
_ROW_SECTIONS = {"ROWS", "LAZYCONS", "USERCUTS"}
_SENSE_SECTIONS = {"OBJSENSE", "OBJSENS", "OBJSEN"}
_ONE_WORD_SECTIONS = {"OBJNAME", *_SENSE_SECTIONS}  # their one entry may look like a heading
# The sections whose heading may have more words on its line.
_SECTIONS_WITH_ARGUMENT = {"NAME", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION", "SCENARIOS"}
_SECTIONS_WITH_ARGUMENT |= _SENSE_SECTIONS
_SECTIONS = {"COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_SECTIONS |= _NONLINEAR_SECTIONS | _ROW_SECTIONS | _SECTIONS_WITH_ARGUMENT

# Upper, lower, fixed, and an integer variable's lower and upper bound.
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI")
# Free, from minus infinity, up to plus infinity, and binary.
_VALUELESS_BOUNDS = ("FR", "MI", "PL", "BV")

# PuLP 4 writes 1.000000000000e0, where PuLP 3 writes 1.000000000000e+00.
_PULP_4_NUMBER = re.compile(r"\s-?\d\.\d{12}e(\d+|-\d)\s")
_PULP_3_NUMBER = re.compile(r"\s-?\d\.\d{12}e(\+\d|-0)\d\s")
_CBC_SENSE_WARNING = "python-mip's MPS files never state a maximisation: for one, add `sense: max`"


def is_mps_format(path: Path, text: str) -> bool:
    """Return whether the text has the lines ROWS and COLUMNS."""
    has_rows = re.search(r"(?im)^[ \t]*ROWS\s*$", text[:_SNIFFED_CHARACTERS])
    return bool(has_rows and re.search(r"(?im)^[ \t]*COLUMNS\s*$", text))


def read_mps(path: Path, text: str) -> RawModel:
    """Parse the text of an MPS file as free MPS, or else as fixed MPS.

    If both fail, the error is that of free MPS.
    """
    try:
        return _MpsParser(path, str.split).read(text)
    except InputError:
        with suppress(InputError):  # only in fixed columns may names have spaces
            return _MpsParser(path, _split_fixed_fields).read(text)
        raise


def _split_fixed_fields(line: str) -> list[str]:
    """Split a line at the fixed columns, and return the fields that are not empty."""
    fields = [line[start:end].strip() for start, end in _FIXED_FIELDS]
    written = "".join(line.split())
    within_fields = "".join("".join(fields).split())
    if written != within_fields:
        raise InputError("the line is not in fixed columns")
    return [field for field in fields if field]


class _Row(NamedTuple):
    kind: str  # N for an objective, or E, L or G for =, <= or >=
    constraint: Constraint


class _MpsParser:
    """A parser for one attempt at a file. `split` divides each data line into fields."""

    def __init__(self, path: Path, split: Callable[[str], list[str]]) -> None:
        self._raw_model = RawModel(path)
        self._split = split
        self._line = 0
        self._objective: str | None = None
        self._rows: dict[str, _Row] = {}
        self._row_values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}  # by row name
        self._set_names: dict[str, str] = {}  # by section
        self._columns_are_integer = False  # between the markers INTORG and INTEND
        self._is_named = False
        self._states_sense = False
        self._first_bounds: dict[tuple[str, str], float] = {}  # by column and side
        # An ordered set of the locations that change a bound.
        self._second_bounds: dict[str, None] = {}

    def read(self, text: str) -> RawModel:
        """Parse the lines up to ENDATA, and return the model."""
        section = ""
        maximized_by_comment = False
        lines = text.split("\n")
        for number, line in enumerate(lines, start=1):
            self._line = number
            if line.startswith("*"):
                maximized_by_comment |= line.startswith("*SENSE:Max")
                continue
            if "$" in line:
                line = self._strip_comment(line, section)
            words = line.split()
            if not words:
                continue
            if words[:2] == ["NAME", "BLANK"]:
                self._raw_model.warnings.append(_CBC_SENSE_WARNING)

            first = words[0].upper()
            is_indented = line[0].isspace()
            may_be_heading = len(words) == 1 or (
                first in _SECTIONS_WITH_ARGUMENT and not is_indented
            )
            if may_be_heading and first == "ENDATA":
                self._check_trailing_lines(lines[number:])
                return self._finalize(text if maximized_by_comment else None)

            if may_be_heading and first in _SECTIONS:
                section = first
                words = words[1:]
            elif may_be_heading and not is_indented and section not in _ONE_WORD_SECTIONS:
                raise self._build_error(
                    f"{words[0]!r} is not a supported section. Correct or remove it."
                )
            elif section not in _SECTIONS_WITH_ARGUMENT:
                words = self._split(line)

            if words:
                self._parse_entry(section, words)
        raise self._build_error("there is no ENDATA line, so the file may be truncated.")

    def _strip_comment(self, line: str, section: str) -> str:
        """Truncate the line at the first word that starts with $ and cannot be a name."""
        # Elsewhere a type comes first, so that the second word may be a new name too.
        last_new_name = 0 if section in ("COLUMNS", "RHS", "RANGES") else 1
        for index, match in enumerate(re.finditer(r"\S+", line)):
            word = match[0]
            is_known = word in self._rows or word in self._raw_model.variables
            may_be_new = index <= last_new_name and word != "$"
            if word.startswith("$") and not (is_known or may_be_new):
                return line[: match.start()]
        return line

    def _check_trailing_lines(self, lines: list[str]) -> None:
        """Warn of text after ENDATA, and reject a nonlinear section there, which CPLEX reads."""
        first_words = [
            (number, line.split()[0])
            for number, line in enumerate(lines, start=self._line + 1)
            if line.strip(" \t\r\x1a") and not line.startswith("*")  # \x1a ends a file from DOS
        ]
        for number, word in first_words:
            if word.upper() in _NONLINEAR_SECTIONS:
                raise self._raw_model.build_error(number, _describe_nonlinear_section(word))
        if first_words:
            first_line, _ = first_words[0]
            self._raw_model.warnings.append(
                f"what follows ENDATA, from line {first_line}, is not used"
            )

    def _parse_entry(self, section: str, words: list[str]) -> None:
        """Parse the fields of one line of `section`."""
        if section in _NONLINEAR_SECTIONS:
            raise self._build_error(_describe_nonlinear_section(section))
        if section in _SENSE_SECTIONS and re.fullmatch(r"(?i)m(ax|in)(imi[sz]e)?", words[0]):
            self._states_sense = True
            self._raw_model.maximize = words[0].upper().startswith("MAX")
            if section == "OBJSEN":
                self._raw_model.warnings.append(
                    "OBJSEN is read as OBJSENSE, unlike in most solvers"
                )
        elif section == "OBJNAME" and self._objective is None:
            self._objective = words[0]
        elif section == "NAME" and not self._is_named:
            self._is_named = True
        elif section in _ROW_SECTIONS:
            self._parse_row(section, words)
        elif section == "COLUMNS":
            self._parse_column(words)
        elif section in self._row_values:
            self._parse_rhs_or_ranges(section, words)
        elif section == "BOUNDS":
            self._parse_bound(words)
        else:
            raise self._build_error(
                f"{words[0]!r} has no meaning here. Correct or remove the line."
            )

    def _parse_row(self, section: str, words: list[str]) -> None:
        """Read `type name`. The first N row is the objective, unless OBJNAME has named another."""
        kind = words[0].upper()
        if kind == "N" and len(words) == 6:  # with a priority, a weight and two tolerances
            raise self._build_error(f"the model has several objectives. {LINEAR_ONLY_MESSAGE}")
        max_words = 2 if section == "ROWS" else 3  # a lazy row may state how lazy it is
        if kind not in ("N", "E", "L", "G") or not 2 <= len(words) <= max_words:
            raise self._build_error("a row is a type (N, E, L or G) and a name. Correct the line.")

        name = words[1]
        if name in self._rows:
            raise self._build_error(f"there is a second row named {name}. Rename one.")
        self._rows[name] = _Row(kind, Constraint(name, self._line))
        if kind == "N":
            self._objective = self._objective or name

    def _parse_column(self, words: list[str]) -> None:
        """Read `column row value [row value]`, or a marker for integer columns."""
        if any(word.strip("'\"") == "MARKER" and word not in self._rows for word in words[1:3]):
            self._parse_marker(words[-1].strip("'\""))
            return
        if len(words) not in (3, 5):
            raise self._build_error(
                "a column's line has its name, then rows with values. Correct it."
            )

        variable = self._raw_model.get_or_add_variable(words[0])
        variable.integer |= self._columns_are_integer
        for name, value in self._iter_row_values(words[1:]):
            terms = self._rows[name].constraint.terms
            if variable.index in terms:
                raise self._build_error(
                    f"{words[0]} is in row {name} twice. Add the two values up."
                )
            terms[variable.index] = value

    def _parse_marker(self, kind: str) -> None:
        if kind not in ("INTORG", "INTEND"):
            raise self._build_error(
                f"the marker {kind} is neither INTORG nor INTEND. {LINEAR_ONLY_MESSAGE}"
            )
        self._columns_are_integer = kind == "INTORG"

    def _parse_rhs_or_ranges(self, section: str, words: list[str]) -> None:
        """Read `[set] row value [row value]`, in the section RHS or RANGES."""
        if len(words) % 2:
            self._validate_set_name(section, words.pop(0))
        if not words:
            raise self._build_error(f"{section} needs a row and a value here. Correct the line.")
        for name, value in self._iter_row_values(words):
            if self._row_values[section].setdefault(name, value) != value:
                raise self._build_error(f"row {name} has a second value in {section}. Keep one.")

    def _iter_row_values(self, words: list[str]) -> Iterator[tuple[str, float]]:
        """Yield the pairs of a row's name and a value. The rows must be known."""
        for name, value in zip(words[::2], words[1::2], strict=True):
            if name not in self._rows:
                raise self._build_error(
                    f"there is no row {name!r}. Correct its spelling, or add it to ROWS."
                )
            yield name, self._parse_number(value)

    def _parse_bound(self, words: list[str]) -> None:
        """Read `type [set] column [value]`."""
        kind = words.pop(0).upper()
        if kind not in _VALUED_BOUNDS + _VALUELESS_BOUNDS:
            is_semi_continuous = kind in ("SC", "SI")
            hint = LINEAR_ONLY_MESSAGE if is_semi_continuous else "Correct it."
            raise self._build_error(f"{kind} is not a supported bound type. {hint}")

        value = 0.0
        if kind in _VALUED_BOUNDS and words:
            value = self._parse_number(words.pop())
        elif kind in _VALUELESS_BOUNDS and self._has_redundant_value(words):
            words.pop()
        if len(words) == 2:
            self._validate_set_name("BOUNDS", words.pop(0))
        if len(words) != 1:
            raise self._build_error(
                "a bound has a type, a set, a column and a value. Correct the line."
            )

        self._set_bound(self._raw_model.get_or_add_variable(words[0]), kind, value)

    def _has_redundant_value(self, words: list[str]) -> bool:
        """Return whether the last of `[set] column [value]` is a value, not a column such as 12."""
        if len(words) < 2 or not _NUMBER.fullmatch(words[-1]):
            return False
        return len(words) == 3 or words[-1] not in self._raw_model.variables

    def _set_bound(self, variable: Variable, kind: str, value: float) -> None:
        variable.integer |= kind in ("LI", "UI")
        variable.binary |= kind == "BV"
        if kind in ("LO", "LI", "FX", "FR", "MI"):
            variable.lower = value if kind in _VALUED_BOUNDS else -math.inf
            self._record_bound(variable, "lower", variable.lower)
        if kind in ("UP", "UI", "FX", "FR", "PL"):
            variable.upper = value if kind in _VALUED_BOUNDS else math.inf
            variable.line = self._line
            self._record_bound(variable, "upper", variable.upper)
        if kind == "BV":
            self._record_bound(variable, "lower", 0.0)
            self._record_bound(variable, "upper", 1.0)

    def _record_bound(self, variable: Variable, side: str, value: float) -> None:
        """Record a variable's first bound on this side, and any later one that differs."""
        first = self._first_bounds.setdefault((variable.name, side), value)
        if value != first:
            self._second_bounds[f"{variable.name} (line {self._line})"] = None

    def _validate_set_name(self, section: str, name: str) -> None:
        first = self._set_names.setdefault(section, name)
        if name != first:
            raise self._build_error(
                f"{section} has the sets {first} and {name}. Some solvers take the first alone, "
                "and others take all. Give them one name, or remove a set."
            )

    def _parse_number(self, word: str) -> float:
        if not _NUMBER.fullmatch(word):
            raise self._build_error(f"{word!r} is not a number. Correct it.")
        return float(word.lower().replace("d", "e"))  # Fortran writes 1d3 for 1e3

    def _finalize(self, pulp_text: str | None) -> RawModel:
        """Add the objective and the rows to the model, and return it.

        `pulp_text` is the whole file if a comment in PuLP's manner says to maximise, or else None.
        """
        raw_model = self._raw_model
        rhs_values = self._row_values["RHS"]
        ranges = self._row_values["RANGES"]
        if self._objective is not None and self._objective not in self._rows:
            raise raw_model.build_error(
                0, f"OBJNAME is {self._objective}, which is not a row. Correct it."
            )

        costs = self._rows[self._objective].constraint.terms if self._objective else {}
        raw_model.offset = -rhs_values.get(self._objective or "", 0.0)
        if pulp_text and not self._states_sense:
            self._apply_pulp_sense(pulp_text)
        sign = -1.0 if raw_model.is_objective_negated else 1.0
        for variable in raw_model.variables.values():
            variable.cost = sign * costs.get(variable.index, 0.0) + 0.0  # + 0.0 turns -0.0 to 0.0

        self._resolve_ambiguities()
        for name, (kind, row) in self._rows.items():
            if kind != "N":
                row.lower, row.upper = _compute_row_bounds(
                    kind, rhs_values.get(name, 0.0), ranges.get(name)
                )
                raw_model.constraints.append(row)
        return raw_model

    def _apply_pulp_sense(self, text: str) -> None:
        """Set the sense to maximise, and detect whether the file's objective is negated.

        PuLP 4 negates it and PuLP 3 does not. Only the way they write numbers tells them apart.
        """
        raw_model = self._raw_model
        by_pulp_3 = _PULP_3_NUMBER.search(text)
        by_pulp_4 = _PULP_4_NUMBER.search(text)
        if by_pulp_3 and by_pulp_4:
            raise raw_model.build_error(
                1,
                "*SENSE:Maximize means a negated objective in PuLP 4 but not in PuLP 3, and the "
                "numbers are written as by both. Add the lines OBJSENSE and MAX, or MIN.",
            )
        raw_model.maximize = True
        raw_model.is_objective_negated = bool(by_pulp_4)
        if by_pulp_4:
            raw_model.warnings.append("PuLP 4 wrote the objective negated, and that is undone")
        else:
            raw_model.warnings.append(
                "it is maximised for its comment *SENSE, which solvers ignore"
            )

    def _resolve_ambiguities(self) -> None:
        """Make unbounded integer variables binary, and warn where other readers would differ."""
        warnings = self._raw_model.warnings

        unbounded = []
        for variable in self._raw_model.variables.values():
            has_no_bound = variable.lower is None and variable.upper is None
            if variable.integer and not variable.binary and has_no_bound:
                variable.binary = True
                unbounded.append(variable.name)
        if unbounded:
            names = join_names(unbounded)
            warnings.append(f"integer with no bound, and so binary as in Gurobi and HiGHS: {names}")

        if self._second_bounds:
            warnings.append(
                f"a second bound on one side is used for {join_names(self._second_bounds)}, "
                "where Gurobi and HiGHS keep the first"
            )

        free_rows = [name for name, row in self._rows.items() if row.kind == "N"]
        unused = [name for name in free_rows if name != self._objective]
        if unused:
            warnings.append(
                f"the objective is {self._objective}, and not the N row(s) {join_names(unused)}"
            )

    def _build_error(self, message: str) -> InputError:
        return self._raw_model.build_error(self._line, message)


def _compute_row_bounds(kind: str, side: float, width: float | None) -> tuple[float, float]:
    """Return a row's lower and upper bound, from its right-hand side b and its range R.

        G, or E with R >= 0:   b       <= row <= b + |R|
        L, or E with R < 0:    b - |R| <= row <= b

    A row without a range has R = 0 if its kind is E, and an infinite R otherwise.
    """
    if width is None:
        width = 0.0 if kind == "E" else math.inf

    reaches_down = kind == "L" or (kind == "E" and width < 0)
    if math.isinf(width):
        return (-math.inf, side) if reaches_down else (side, math.inf)
    if reaches_down:
        return -(abs(width) - side), side
    return side, abs(width) + side


def _describe_nonlinear_section(section: str) -> str:
    return f"the section {section} is not part of a linear model. {LINEAR_ONLY_MESSAGE}"
