"""The LP file format, as Gurobi and CPLEX read it. Input on which they differ is an error."""

import math
from pathlib import Path

from harness.base.errors import InputError
from harness.io.models.lp_tokens import Token, tokenize_sections
from harness.io.models.raw_model import LINEAR_ONLY_MESSAGE, Constraint, RawModel

_END = Token("end", "the end of the section", 0)
_LOOKAHEAD = 4  # end tokens that pad a section, so that lookahead stays in range
# The writers with their own dialect, each with the text that identifies it in a file's header.
_WRITER_SIGNATURES = {"CBC": "OBJROW:", "OR-Tools": "MPModelProtoExporter"}
_HEADER_CHARACTERS = 1000
# The unsupported sections, and their descriptions in the error message.
_NONLINEAR_SECTIONS = {
    "logical": "logical or piecewise linear",
    "nonlinear": "nonlinear",
    "scenario": "a scenario",
    "semi": "semi-continuous",
}
_FLIPPED_SENSES = {"<": ">", ">": "<", "=": "="}

_Bound = tuple[str, float]  # a sense, which is <, > or =, and the number on its right


def read_lp(path: Path, text: str) -> RawModel:
    """Parse the text of an LP file. `path` names the file in error messages."""
    raw_model = RawModel(path)
    writer = _detect_writer(text)
    sections = [
        (name, _SectionParser(raw_model, tokens, writer))
        for name, tokens in tokenize_sections(text, raw_model)
    ]

    senses = [name for name, _ in sections if name in ("minimize", "maximize")]
    if len(senses) != 1:
        raise raw_model.build_error(
            1, "an LP file has one line Minimize or Maximize, then its objective."
        )
    raw_model.maximize = senses == ["maximize"]
    for name, section in sections:
        if name in _NONLINEAR_SECTIONS:
            section.reject_unless_empty(_NONLINEAR_SECTIONS[name])

    # This order numbers the variables, and so is part of the model's id.
    for names, read in (
        (("",), _SectionParser.validate_preamble),
        (senses, _SectionParser.read_objective),
        (("rows", "cuts"), _SectionParser.read_constraints),
        (("bounds",), _SectionParser.read_bounds),
        (("general",), _SectionParser.read_integers),
        (("binary",), _SectionParser.read_binaries),
    ):
        for name, section in sections:
            if name in names:
                read(section)
    return raw_model


def _detect_writer(text: str) -> str | None:
    """Return the program that wrote the file, if it is one that has a dialect."""
    for writer, signature in _WRITER_SIGNATURES.items():
        if signature in text[:_HEADER_CHARACTERS]:
            return writer
    return None


class _SectionParser:
    """A recursive-descent parser for one section, which adds what it reads to the model."""

    def __init__(self, raw_model: RawModel, tokens: list[Token], writer: str | None) -> None:
        self._raw_model = raw_model
        self._position = 0
        self._writer = writer
        last_line = tokens[-1].line if tokens else 0
        self._tokens = tokens + [_END._replace(line=last_line)] * _LOOKAHEAD

    def validate_preamble(self) -> None:
        """Raise InputError if any token precedes the file's first section heading."""
        self._expect("end", "Minimize or Maximize")

    def reject_unless_empty(self, kind: str) -> None:
        """Raise InputError for a section of this `kind`, but accept an empty one."""
        if self._next.kind != "end":
            raise self._build_error(f"this section is {kind}. {LINEAR_ONLY_MESSAGE}")

    def read_objective(self) -> None:
        self._parse_label()
        terms, constants = self._parse_sum()
        self._expect("end", "+ or -")
        self._raw_model.offset = sum(constants)
        for variable in self._raw_model.variables.values():
            variable.cost = terms[variable.index]

    def read_constraints(self) -> None:
        while self._next.kind != "end":
            self._raw_model.constraints.append(self._parse_constraint())

    def read_bounds(self) -> None:
        while self._next.kind != "end":
            self._parse_bound()

    def read_integers(self) -> None:
        while self._next.kind != "end":
            name = self._expect("name", "a variable").text
            self._raw_model.get_or_add_variable(name).integer = True

    def read_binaries(self) -> None:
        while self._next.kind != "end":
            name = self._expect("name", "a variable").text
            self._raw_model.get_or_add_variable(name).binary = True

    def _parse_constraint(self) -> Constraint:
        """Parse one row, `[label:] [number sense] sum [sense number]`, with at least one bound."""
        row = Constraint(self._parse_label(), self._next.line)
        bounds = self._parse_leading_bound()
        row.terms, constants = self._parse_sum()
        if any(constants):
            raise self._raw_model.build_error(
                row.line,
                "the row has a constant on the left-hand side, which solvers read in "
                "different ways. Move it to the right.",
            )

        is_complete = bool(bounds and row.terms)
        if self._next.kind == "sense" or not is_complete:
            bounds.append((self._parse_sense(), self._parse_number()))
        self._validate_row_end()
        if len(bounds) > 1 and {sense for sense, _ in bounds} != {"<", ">"}:
            raise self._raw_model.build_error(row.line, "write a range as 4 <= a + b <= 9.")

        for sense, side in bounds:
            if sense != "<":
                row.lower = side
            if sense != ">":
                row.upper = side
        return row

    def _validate_row_end(self) -> None:
        """Raise InputError if a name follows a row on its line, unless it labels the next row."""
        previous = self._tokens[self._position - 1]
        name_follows = self._next.kind == "name" and self._next.line == previous.line
        if name_follows and not self._is_at_label():
            raise self._build_error(
                "the right-hand side must be one number. Move variables to the left."
            )

    def _parse_bound(self) -> None:
        """Parse one bound: `name free`, or `[number sense] name [sense number]`."""
        bounds = self._parse_leading_bound()
        token = self._expect("name", "a variable")
        variable = self._raw_model.get_or_add_variable(token.text)

        if not bounds and self._next.text.lower() == "free":
            self._position += 1
            bounds = [(">", -math.inf)]
            # CBC keeps an earlier upper bound. Other solvers drop it.
            if variable.upper not in (None, math.inf) and self._writer != "CBC":
                raise self._raw_model.build_error(
                    token.line,
                    f"{token.text} is both free and bounded. Give it one line, as in "
                    "-inf <= x <= 5.",
                )
        elif self._next.kind == "sense" or not bounds:
            bounds.append((self._parse_sense(), self._parse_number()))
        if self._writer == "OR-Tools" and [sense for sense, _ in bounds] == ["<"]:
            bounds.append((">", -math.inf))  # it writes every finite lower bound, 0 included

        for sense, bound in bounds:
            if sense != "<":
                variable.lower = bound
            if sense != ">":
                variable.upper = bound
                variable.line = token.line

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _is_at_label(self) -> bool:
        return self._tokens[self._position + 1].kind == "colon"

    def _parse_label(self) -> str:
        """Parse `label:` and return the label, or return "" if there is none."""
        if not self._is_at_label():
            return ""
        label = self._next.text
        self._position += 2
        return label

    def _parse_sum(self) -> tuple[dict[int, float], list[float]]:
        """Parse a sum, and return its coefficients by variable index, and its constants."""
        terms: dict[int, float] = {}
        constants: list[float] = []
        starts_a_term: tuple[str, ...] = ("sign", "number", "name")
        while self._next.kind in starts_a_term or self._is_at_signed_number():
            starts_a_term = ("sign",)  # only the first term may lack its sign
            factor = self._parse_sign()
            has_number = self._next.kind == "number"
            if has_number:
                factor *= float(self._expect("number", "a number").text)

            if has_number and self._next.kind != "name":
                constants.append(factor)
            else:
                name = self._expect("name", "a variable").text
                index = self._raw_model.get_or_add_variable(name).index
                terms[index] = terms.get(index, 0.0) + factor
        return terms, constants

    def _is_at_signed_number(self) -> bool:
        return self._next.kind == "number" and self._next.text[0] in "+-"

    def _parse_leading_bound(self) -> list[_Bound]:
        """Parse the `4 <=` of a range, if present, and return it as the bound `>= 4`."""
        start = self._position
        if self._next.kind == "sign":
            start += 1
        number, sense = self._tokens[start : start + 2]
        if not (_is_number(number) and sense.kind == "sense"):
            return []
        if number.text == "0" and not self._has_variable_ahead(start + 2):
            return []  # a row without terms, as in 0 <= 5

        bound = self._parse_number()
        return [(_FLIPPED_SENSES[self._parse_sense()], bound)]

    def _has_variable_ahead(self, position: int) -> bool:
        """Return whether the signs and numbers from `position` lead to a name on the same line."""
        line = self._tokens[position].line
        while self._tokens[position].kind in ("sign", "number"):
            position += 1
        token = self._tokens[position]
        return token.kind == "name" and token.line == line

    def _parse_sign(self) -> float:
        """Parse any number of signs, and return their product, 1 or -1."""
        sign = 1.0
        while self._next.kind == "sign":
            if self._next.text == "-":
                sign = -sign
            self._position += 1
        return sign

    def _parse_number(self) -> float:
        """Parse a number with its signs. It may be an infinity, whose token is a name."""
        sign = self._parse_sign()
        kind = self._next.kind if _is_number(self._next) else "number"
        return sign * float(self._expect(kind, "a number").text)

    def _parse_sense(self) -> str:
        """Parse a sense in any of its spellings, and return <, > or =."""
        return self._expect("sense", "+, -, <=, >= or =").text.strip("=") or "="

    def _expect(self, kind: str, expected: str) -> Token:
        """Consume the next token, which must be of this `kind`. Errors call it `expected`."""
        token = self._next
        if token.kind == "other":
            raise self._build_error(
                f"{token.text!r} makes a quadratic or logical term. {LINEAR_ONLY_MESSAGE} "
                "Write a coefficient as 3 x."
            )
        if token.kind != kind:
            found = token.text if token.kind == "end" else repr(token.text)
            raise self._build_error(f"expected {expected}, but found {found}. Correct the line.")
        self._position += 1
        return token

    def _build_error(self, message: str) -> InputError:
        return self._raw_model.build_error(self._next.line, message)


def _is_number(token: Token) -> bool:
    return token.kind == "number" or token.text.lower().lstrip("+-") in ("inf", "infinity")
