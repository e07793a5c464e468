"""The words, numbers and punctuation of an AMPL or OPL data file."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.errors import InputError
from harness.base.identity import canonicalize

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Token(NamedTuple):
    """A piece of the text, and the line that it is on."""

    text: str
    line: int

    @property
    def value(self) -> Any:
        """The number that it is, or else its text without any quotes."""
        if _NUMBER.fullmatch(self.text):
            return canonicalize(float(self.text))
        return self.text[1:-1] if self.text[0] in "'\"" else self.text


class Tokens:
    """The tokens of a text, to be taken one after the other.

    `pattern` matches a token, or else a comment in its first group. `language` names the format.
    """

    def __init__(self, path: Path, text: str, pattern: re.Pattern[str], language: str) -> None:
        self._path = path
        self._language = language
        self._tokens = []
        self._index = 0
        line = 1
        counted_to = 0
        for found in pattern.finditer(text):
            line += text.count("\n", counted_to, found.start())
            counted_to = found.start()
            if found[1] is None:
                self._tokens.append(Token(found[0], line))

    def __bool__(self) -> bool:
        return self._index < len(self._tokens)

    def peek(self) -> str:
        """Return the text of the next token, which is empty past the end."""
        return self._tokens[self._index].text if self else ""

    def take(self) -> Token:
        """Return the next token, and move past it."""
        if not self:
            raise self.make_error("the file ends in the middle of an entry")
        self._index += 1
        return self._tokens[self._index - 1]

    def skip(self, *texts: str) -> bool:
        """Move past the next token if it is one of these, and return whether it was."""
        is_next = self.peek() in texts
        self._index += is_next
        return is_next

    def expect(self, text: str) -> None:
        """Move past the next token, which must be this one."""
        if not self.skip(text):
            raise self.make_error(f"{text} should come before {self.peek() or 'the end'}")

    def take_until(self, *ends: str) -> list[Token]:
        """Return the tokens before the next of these, or before the end, without commas."""
        taken = []
        while self and self.peek() not in ends:
            taken.append(self.take())
        return [token for token in taken if token.text != ","]

    def make_error(self, message: str) -> InputError:
        """Return an error at the next token."""
        line = self._tokens[min(self._index, len(self._tokens) - 1)].line if self._tokens else 1
        hint = f"The file was parsed as {self._language} data. Correct it, or set `format`."
        return InputError(f"{self._path}, line {line}: {message}. {hint}")
