"""Escaping of text for pdflatex, without extra packages."""

import re
import unicodedata

_SPECIAL = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "\N{NO-BREAK SPACE}": "~",
    "Δ": r"$\Delta$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_SPECIAL |= {
    chr(code_point): f"$\\{name}$"
    for code_point, name in enumerate(_GREEK.split(), start=ord("\N{GREEK SMALL LETTER ALPHA}"))
    if name != "o"  # LaTeX has no omicron
}

# What pdflatex reads from UTF-8 in its default fonts, and what it has only in the T1 fonts.
_DEFAULT_FONT_CHARACTER = re.compile(
    r"[\x20-\x7e\xc0-\xcf\xd1-\xdd\xdf-\xef\xf1-\xfd\xff€£¥¢§©®°±²³µ¼½¾¡¿…—ŁłŒœ"
    r"\u0131\u2013\u2018\u2019\u201c\u201d]"
)
_T1_FONT_CHARACTER = re.compile(r"[ÐðÞþĐđŊŋ«»„]")

# Any other letter is built from its base and its accents. pylatexenc's table would lose Romanian
# letters, and gives Hungarian and Maltese ones the wrong accents.
_ACCENTS_ABOVE = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
}
_ACCENTS_BELOW = {
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING COMMA BELOW}": "textcommabelow",
    "\N{COMBINING CEDILLA}": "c",
    "\N{COMBINING OGONEK}": "k",
}


def escape_latex(text: str) -> str:
    """Escape text for LaTeX. A character that pdflatex cannot render becomes its code point."""
    escaped = "".join(map(_escape_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"-\{\}(?!-)", "-", escaped)  # only -- forms a ligature


def _escape_character(char: str) -> str:
    if char in _SPECIAL:
        return _SPECIAL[char]
    if _DEFAULT_FONT_CHARACTER.match(char):
        return char
    if _T1_FONT_CHARACTER.match(char):
        return _wrap_in_t1(char)
    return _compose_accents(char) or f"(U+{ord(char):04X})"


def _compose_accents(char: str) -> str | None:
    """Compose a letter from an ASCII base and accent commands, or return None if impossible."""
    base, *marks = list(unicodedata.normalize("NFD", char))
    above = [_ACCENTS_ABOVE[mark] for mark in marks if mark in _ACCENTS_ABOVE]
    below = [_ACCENTS_BELOW[mark] for mark in marks if mark in _ACCENTS_BELOW]
    is_drawable = len(above) <= 1 and len(above) + len(below) == len(marks)
    if not (base.isascii() and base.isalpha() and is_drawable):
        return None

    letter = f"\\{base}" if above and base in "ij" else base  # the accent replaces the dot
    for accent in above + below:
        letter = f"\\{accent}{{{letter}}}"
    return _wrap_in_t1(letter) if "k" in below else letter  # only the T1 fonts have the ogonek


def _wrap_in_t1(letter: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont {letter}}}"
