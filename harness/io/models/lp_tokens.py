"""The tokenizer for LP files, which splits them into sections."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from harness.io.models.raw_model import LINEAR_ONLY_MESSAGE, RawModel

# Each section's name here, and a pattern for the headings that open it.
SECTIONS = {
    "minimize": r"min(imi[sz]e|imum)?",
    "maximize": r"max(imi[sz]e|imum)?",
    "logical": r"general\s+constraints?|gen\s*cons?|g\.c\.|pwlobj|pwl|sos[12]?",
    "nonlinear": r"nonlinear\s+(constraints?|objective)",
    "scenario": r"scenarios?",
    "semi": r"semi-continuous|semi-integer|semis?",
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?|lazy\s+constraints(\s+[123]\s*$)?",
    "cuts": r"user\s+cuts",
    "bounds": r"bounds?",
    "general": r"gen(erals?)?|int(egers?)?",
    "binary": r"bin(ary|aries)?",
    "end": r"end",
}
_ANY_SECTION = "|".join(f"(?P<{name}>{words})" for name, words in SECTIONS.items())
# A heading ends its line, or is followed by something other than a colon or a sense.
_HEADING = re.compile(rf"(?i)\s*({_ANY_SECTION})(\s*:\s*$|\s*$|\s+(?![\s:<>=]))")
_SEVERAL_OBJECTIVES = re.compile(r"(?i)\s*m(in|ax)\w*\s+multi-objectives")

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_OPERATORS = r"(?P<other>->|[\[\]*^])|(?P<sense>[<>]=?|=[<>=]?)|(?P<sign>[+-])|(?P<colon>:)"
# An index in brackets belongs to its name, whatever it holds.
_NAME = r"[^\s\d+\-<>=:\[\]*^,;](?:[^\s+\-<>=:\[\]*^]|\[[^\s\]]*\])*"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|{_OPERATORS}|(?P<name>{_NAME})|(?P<separator>[,;])")
# Gurobi separates all tokens by spaces, and so allows names such as a-b or 2nd.
_SPACED_TOKEN = re.compile(
    rf"(?P<number>[+-]?{_NUMBER})(?=\s|$)|(?:{_OPERATORS})(?=\s|$)|(?P<name>\S+?(?=:?(\s|$)))"
)

_GUROBI_SIGNATURE = "LP format - for model browsing"  # in the comment at the top of its files
_HEADER_CHARACTERS = 500  # searched for that comment
_SNIFFED_CHARACTERS = 100_000  # in which the objective must start, after any comments


class Token(NamedTuple):
    """A token of an LP file. Its kind is number, name, sense, sign, colon, other or separator.

    "other" is an operator that no linear model has, and "separator" is a comma or a semicolon.
    """

    kind: str
    text: str
    line: int


def is_lp_format(path: Path, text: str) -> bool:
    """Return whether the text has an objective heading, and one for rows, bounds or the end."""
    objective = rf"(?im)^\s*({SECTIONS['minimize']}|{SECTIONS['maximize']})\b(?![,;])"
    later_section = r"(?im)^\s*(subject to|such that|s\.t\.|st\.?|bounds|end)(\s|:|$)"
    return bool(re.search(objective, text[:_SNIFFED_CHARACTERS]) and re.search(later_section, text))


def tokenize_sections(text: str, raw_model: RawModel) -> Iterator[tuple[str, list[Token]]]:
    """Yield each section before End, as its key in `SECTIONS` and its tokens.

    The first has the name "", and holds whatever precedes the first heading. Errors and warnings
    are reported through `raw_model`.
    """
    pattern = _SPACED_TOKEN if _GUROBI_SIGNATURE in text[:_HEADER_CHARACTERS] else _TOKEN
    section = ""
    tokens = list[Token]()
    words_seen = set[str]()
    lines = _split_without_comments(text)
    for line_number, line in enumerate(lines, start=1):
        if _SEVERAL_OBJECTIVES.match(line):
            raise raw_model.build_error(
                line_number, f"the model has several objectives. {LINEAR_ONLY_MESSAGE}"
            )

        heading = _HEADING.match(line)
        # A variable may be called bin or st. A line that starts with such a variable is indented.
        if heading and not (line[0].isspace() and heading[1] in words_seen):
            new_section = next(name for name in SECTIONS if heading[name])
            rest = line[heading.end() :]
            if not _is_continuation(tokens, new_section, rest):
                yield section, tokens
                section = new_section
                tokens = []
                line = rest

        if section == "end":
            after_end = "".join([line, *lines[line_number:]])
            if after_end.strip(" \t\r\x1a"):  # \x1a ends a file from DOS
                raw_model.warnings.append(
                    f"what follows End, in or after line {line_number}, is not used"
                )
            return

        for match in pattern.finditer(line):
            tokens.append(Token(str(match.lastgroup), match[0], line_number))
            words_seen.add(match[0])
    raise raw_model.build_error(line_number, "there is no End line, so the file may be truncated.")


def _is_continuation(tokens: list[Token], section: str, rest: str) -> bool:
    """Return whether a section keyword, such as gen, is a variable within a statement here.

    `tokens` are those before the word, and `rest` is what follows it on its line.
    """
    may_start_with_a_sign = section in ("minimize", "maximize", "rows")
    starts_a_sum = rest.startswith(("+", "-")) and not may_start_with_a_sign
    follows_an_operator = bool(tokens) and tokens[-1].kind in ("sign", "sense")
    return starts_a_sum or follows_an_operator


def _split_without_comments(text: str) -> list[str]:
    """Split the text into lines without comments, preserving the line numbers.

    A backslash starts a comment to the line's end, and \\* ... *\\ may span several lines.
    """

    def keep_line_breaks(comment: re.Match[str]) -> str:
        return "\n" * comment[0].count("\n")

    text = re.sub(r"(?s)\\\*(?:(?!\\).)*?\*\\|\\[^\n]*", keep_line_breaks, text)
    return text.split("\n")
