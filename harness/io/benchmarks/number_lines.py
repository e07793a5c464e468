"""A line reader for benchmark files that consist of rows of numbers."""

import re
from collections import deque
from pathlib import Path

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.base.text import decode, read_bytes

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)  # never negative
_QUOTED_CHARACTERS = 60  # of an invalid line, in its error message


class NumberLineReader:
    """A cursor over a file's nonempty lines, each split into words.

    Args:
        path: The file, for messages and for finding its companions.
        text: Its content.
        format_name: The detected format's name, for error messages.
        separator: What separates the words, or None for white space.
    """

    def __init__(
        self, path: Path, text: str, format_name: str, separator: str | None = None
    ) -> None:
        self.path = path
        self._format_name = format_name
        self._lines = deque[tuple[int, list[str]]]()  # each line's number, and its words
        for number, line in enumerate(text.split("\n"), start=1):
            if stripped := line.strip():
                words = stripped.rstrip(separator).split(separator)
                self._lines.append((number, words))

    def open_companion(
        self, name: str, directory: Path | None = None, separator: str | None = None
    ) -> NumberLineReader:
        """Open a companion file in `directory`, by default this file's directory.

        Its name may be in any letter case, and may end in .gz.
        """
        directory = directory or self.path.parent
        matches = [path for path in sorted(directory.iterdir()) if _is_named(path, name)]
        if not matches:
            raise InputError(
                f"{self.path} was read as {self._format_name}, and needs {directory / name}. "
                "Copy that file there."
            )

        companion = matches[0]
        text = decode(read_bytes(companion), companion)
        return NumberLineReader(companion, text, self._format_name, separator)

    @property
    def next_words(self) -> list[str]:
        """The words of the next line, without consuming it. Empty at the end of the file."""
        if not self._lines:
            return []
        _, words = self._lines[0]
        return words

    @property
    def is_at_numbers(self) -> bool:
        """Whether there is a next line, and it holds only nonnegative numbers."""
        if not self._lines:
            return False
        return all(_NUMBER.fullmatch(word.strip()) for word in self.next_words)

    def skip_text(self) -> str:
        """Skip to the next line of numbers, and return the skipped text."""
        skipped = []
        while self._lines and not self.is_at_numbers:
            _, words = self._lines.popleft()
            skipped.append(" ".join(words))
        return "\n".join(skipped)

    def skip_line(self) -> None:
        """Skip the next line, if there is one."""
        if self._lines:
            self._lines.popleft()

    def read_heading(self, heading: str) -> None:
        """Skip the next line, which must start with `heading`, in any letter case."""
        if not "".join(self.next_words).lower().startswith(heading.lower()):
            raise self.build_error(f"the heading {heading} is missing here")
        self.skip_line()

    def read_named_rows(
        self, rows: int, width: int, description: str
    ) -> tuple[FloatArray, list[str]]:
        """Read lines of `width` numbers and a name, and return the numbers and the names."""
        names = []
        for index in range(min(rows, len(self._lines))):
            number, words = self._lines[index]
            names.append(" ".join(words[width:]) or str(index + 1))
            self._lines[index] = number, words[:width]
        return self.read_rows(rows, width, description), names

    def read_rows(self, rows: int, width: int, description: str) -> FloatArray:
        """Read the next lines as an array of rows x width. `description` names them in errors."""
        table = []
        for _ in range(rows):
            if not self._lines:
                raise self.build_error(f"it ends before {description} is complete")
            if len(self.next_words) != width or not self.is_at_numbers:
                line = " ".join(self.next_words)[:_QUOTED_CHARACTERS]
                raise self.build_error(
                    f"{description} needs {width} number(s) here, none negative, "
                    f"but the line is {line!r}"
                )
            _, words = self._lines.popleft()
            table.append([float(word) for word in words])
        return np.array(table).reshape(rows, width)

    def read_remaining_rows(self, width: int, description: str) -> FloatArray:
        """Read rows of `width` numbers, up to the next text or the next line of one number."""
        rows = []
        while self.is_at_numbers and len(self.next_words) > 1:
            rows.append(self.read_rows(1, width, description))
        return np.vstack([np.empty((0, width)), *rows])

    def build_error(self, message: str) -> InputError:
        """Return an InputError that names the file, and the next line if there is one."""
        location = str(self.path)
        if self._lines:
            number, _ = self._lines[0]
            location += f", line {number}"
        return InputError(
            f"{location}: {message}. The file was read as {self._format_name}. "
            "If that is right, check the file and its counts. If it has another format, "
            "read it with a `builder` of your own."
        )


def _is_named(path: Path, name: str) -> bool:
    return path.name.lower() in (name.lower(), f"{name.lower()}.gz")
