"""Reading and writing of YAML 1.2, with the line number of each key. Duplicate keys are errors."""

import json
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode
from ruamel.yaml.error import YAMLError

from harness.base import limits
from harness.base.errors import InputError
from harness.base.text import decode, detect_encoding, read_bytes

_TAG_PREFIX = "tag:yaml.org,2002:"
_MAX_LINE_WIDTH = 1_000_000  # so that no line is wrapped
# Spaces of either kind where YAML reads them as layout, and any blanks at the end of a line.
_LAYOUT_WHITESPACE = re.compile(r"(?m)^[ \xa0]+|(?<=[:,-])[ \xa0]+|[\t \xa0]+$")
# The keys whose values are text, even if they look like numbers.
_TEXT_KEYS = {"label", "name", "sheet", "title", "xlabel", "ylabel", "account", "queue", "default"}


_LONG_LIST = re.compile(r"\[[\[\]\d\s.,eE+-]{2000,}\]")
_PLACEHOLDER_PREFIX = "long-list-of-numbers-"


class Section(dict[str, Any]):
    """A mapping that records the source location of itself and of each of its keys.

    A location is the prefix of an error message, such as "grid.yaml, line 3". It may be empty.
    """

    def __init__(self, location: str) -> None:
        super().__init__()
        self.location = location
        self.locations: dict[str, str] = {}

    def put(self, key: str, value: Any, location: str) -> None:
        """Set a key's value and its source location."""
        self[key] = value
        self.locations[key] = location

    def make_error(self, key: str | None, message: object) -> InputError:
        """Return an InputError at the location of `key`, or of the section if `key` is absent."""
        location = self.locations.get(key or "", self.location)
        return InputError(f"{location}: {message}" if location else str(message))


def flatten_section(section: Section, nested: Collection[str]) -> Section:
    """Return a copy in which each mapping under a key in `nested` becomes keys outer.inner."""
    flat = Section(section.location)
    for key, value in section.items():
        if key in nested and isinstance(value, Section):
            for inner in value:
                flat.put(f"{key}.{inner}", value[inner], value.locations[inner])
        else:
            flat.put(key, value, section.locations[key])
    return flat


def read_text(path: Path) -> str:
    """Return the text of a YAML file.

    Raises:
        InputError: The file is unreadable or too large, or its encoding had to be guessed and it
            has letters beyond ASCII outside its comments.
    """
    content = read_bytes(path, limits.MAX_YAML_BYTES)
    text = decode(content, path)
    if str(detect_encoding(content)).startswith(("utf", "windows-1252")):
        return text
    for number, line in enumerate(text.split("\n"), start=1):
        before_comment = line.partition("#")[0]
        if not before_comment.isascii():
            raise InputError(f"{path}, line {number}: its encoding is unclear. Save it as UTF-8.")
    return text


def parse(text: str, source: str, *, lines: bool = True, key: str = "") -> Any:
    """Parse YAML text to built-in types, with a `Section` for each mapping. Empty text gives None.

    Args:
        text: One YAML document.
        source: What errors call the text, such as its file's name.
        lines: Whether locations name the line as well as the source.
        key: The key that the text is the value of, if any. A `label` of 1.10 stays text.

    Raises:
        InputError: The text is not YAML, repeats a key, or is too large or too deeply nested.
    """
    # Under YAML 1.1, 1e-6 is text, `off` is false, and 1:30:00 is 5400.
    text = re.sub(r"(?m)^%YAML 1\.1", "%YAML 1.2", text)
    # Text that was pasted from a web page has no-break spaces, which YAML takes for letters.
    if "\xa0" in text or "\t" in text or " \n" in text or text.endswith(" "):
        text = _LAYOUT_WHITESPACE.sub(lambda blanks: " " * len(blanks[0]), text)

    long_lists = _LongLists(text)
    value = _parse_document(_Reader(long_lists.text, source, lines, long_lists), key)
    return (
        value
        if long_lists.is_fully_resolved
        else _parse_document(_Reader(text, source, lines, None), key)
    )


def _parse_document(reader: _Reader, key: str) -> Any:
    """Parse the reader's document, and convert syntax errors to InputError."""
    source = reader.source
    try:
        node = reader.yaml.compose(reader.text)
        return None if node is None else reader.convert(node, key)
    except RecursionError:
        raise InputError(
            f"{source} is nested too deeply, or contains itself. Flatten it."
        ) from None
    except YAMLError as error:
        location = reader.format_location(getattr(error, "problem_mark", None))
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{location}: this is not YAML: {problem}. {_get_syntax_hint(problem)}."
        ) from None


def _get_syntax_hint(problem: str) -> str:
    if "'\\t'" in problem:
        return "Use spaces, not tabs"
    return "Check the indentation and brackets, and put text with : # * or \\ in 'single quotes'"


def to_yaml(value: Any, flow: bool | None = None) -> str:
    """Serialise a value as YAML, keeping the order of its keys.

    Args:
        value: Arrays in it become lists, and other objects that YAML lacks become text.
        flow: Whether lists and mappings are written in brackets. With None, only the innermost are.
    """
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = flow
    yaml.width = _MAX_LINE_WIDTH
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    text = StringIO()
    yaml.dump(_to_builtin_types(value), text)
    return text.getvalue().removesuffix("...\n")


def _to_builtin_types(value: Any) -> Any:
    """Convert a value recursively to dicts, lists, numbers, strings and None."""
    if isinstance(value, Mapping):
        return {str(key): _to_builtin_types(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_to_builtin_types(entry) for entry in value]
    return value if isinstance(value, int | float | None) else str(value)


class _LongLists:
    """Extracts long lists of numbers from YAML text, and parses them with the faster JSON parser.

    Attributes:
        text: The text with a placeholder for each list. Line numbers are unchanged.
    """

    def __init__(self, text: str) -> None:
        self._lists: list[tuple[list[Any], int]] = []
        self._taken: set[int] = set()
        self.text = (
            text if _PLACEHOLDER_PREFIX in text else _LONG_LIST.sub(self._extract_list, text)
        )

    def _extract_list(self, match: re.Match[str]) -> str:
        """Parse and store a matched list, and return its placeholder, or the match if it is not
        JSON.
        """
        try:
            numbers, end = json.JSONDecoder().raw_decode(match[0])
        except ValueError, RecursionError:
            return match[0]
        list_text = match[0][:end]
        if any(map(has_mixed_commas, list_text.split("["))):
            return match[0]
        self._lists.append((numbers, list_text.count(",") + list_text.count("[") + 1))
        indent = " " * (match.start() - match.string.rfind("\n", 0, match.start()))
        line_ends = f"\n{indent}" * list_text.count("\n")
        return f"[{_PLACEHOLDER_PREFIX}{len(self._lists) - 1}{line_ends}]{match[0][end:]}"

    def resolve_placeholder(self, entries: Sequence[Any]) -> tuple[list[Any], int] | None:
        """Return the list for which `entries` is the placeholder, and its value count, or None."""
        if (
            len(entries) != 1
            or not str(entries[0]).startswith(_PLACEHOLDER_PREFIX)
            or not self._lists
        ):
            return None
        number = int(str(entries[0]).removeprefix(_PLACEHOLDER_PREFIX))
        self._taken.add(number)
        return self._lists[number]

    @property
    def is_fully_resolved(self) -> bool:
        """Whether every placeholder was parsed as a list, and none was in a string or a comment."""
        return len(self._taken) == len(self._lists)


def has_mixed_commas(list_text: str) -> bool:
    """Return whether commas separate both thousands and values, as in [1,200, 950, 1,050]."""
    if not re.search(r"(?<![\d.])\d{1,3},\d{3}(?!\d)", list_text):
        return False
    has_other_tight_comma = re.search(r"\d,(?!\d{3}(?!\d))[\d.+-]|(\d{4}|\.\d+),\d", list_text)
    has_leading_zero = re.search(r"\d,0\d\d(?!\d)", list_text)
    return bool(
        has_leading_zero or (re.search(r"\d, +\d", list_text) and not has_other_tight_comma)
    )


@dataclass
class _Reader:
    """Converts ruamel's nodes to built-in types, and counts the values after alias expansion."""

    text: str
    source: str
    lines: bool
    long_lists: _LongLists | None
    values_read: int = 0
    yaml: YAML = field(default_factory=lambda: YAML(typ="safe", pure=True))

    def format_location(self, mark: Any) -> str:
        """Format a ruamel mark as a location: the source, and the line if `lines` is true."""
        return f"{self.source}, line {mark.line + 1}" if mark and self.lines else self.source

    def convert(self, node: Any, key: str) -> Any:
        """Convert a node that is the value of `key`."""
        self._count_values(1)
        if isinstance(node, ScalarNode):
            return self._convert_scalar(node, key)
        if isinstance(node, MappingNode):
            return self._convert_mapping(node)
        return self._convert_list(node, key)

    def _count_values(self, values: int) -> None:
        self.values_read += values
        if self.values_read > limits.MAX_YAML_VALUES:
            raise InputError(
                f"{self.source} has more than {limits.MAX_YAML_VALUES:,} values. "
                "Use ranges for long axes, and a file for long series."
            )

    def _convert_list(self, node: Any, key: str) -> list[Any]:
        entries = [self.convert(entry, key) for entry in node.value]
        if (
            self.long_lists
            and key not in _TEXT_KEYS
            and (taken := self.long_lists.resolve_placeholder(entries))
        ):
            numbers, count = taken
            self._count_values(count - 2)  # its brackets and its placeholder have been counted
            return numbers
        are_numbers = all(type(entry) in (int, float) for entry in entries)
        if are_numbers and has_mixed_commas(self.text[node.start_mark.index : node.end_mark.index]):
            raise InputError(
                f"{self.format_location(node.start_mark)}: a comma in this list seems to "
                "separate thousands. Write 1200 for 1,200, and put a space "
                "after each comma between values."
            )
        return entries

    def _convert_scalar(self, node: Any, key: str) -> Any:
        kind = str(node.tag).removeprefix(_TAG_PREFIX)
        if kind not in ("null", "bool", "int", "float", "str", "timestamp", "value", "merge"):
            raise InputError(f"{self.format_location(node.start_mark)}: remove the tag {node.tag}.")
        if kind == "null":
            return None
        if key in _TEXT_KEYS:  # a label 1.10 is not 1.1
            return unicodedata.normalize("NFC", node.value)
        if kind not in ("bool", "int", "float"):
            return node.value
        try:
            return self.yaml.constructor.construct_object(node)
        except ValueError, KeyError:
            raise InputError(
                f"{self.format_location(node.start_mark)}: {node.value!r} is not a valid {kind}."
            ) from None

    def _convert_mapping(self, node: Any) -> Section:
        """Convert a mapping node: its own keys first, and then those that it merges with <<."""
        section = Section(self.format_location(node.start_mark))
        inherited = []
        for key_node, value_node in node.value:
            location = self.format_location(key_node.start_mark)
            if not isinstance(key_node, ScalarNode):
                raise InputError(
                    f"{location}: a key must be a word. Quote a value that starts with {{."
                )
            key = key_node.value
            value = self.convert(value_node, key)
            if key == "<<":
                inherited += value if isinstance(value, list) else [value]
            elif key in section:
                first_location = section.locations[key].rpartition(", ")[2]
                raise InputError(
                    f"{location}: duplicate key {key!r} (see {first_location}). Remove one."
                )
            else:
                section.put(key, value, location)

        for other in inherited:
            if not isinstance(other, Section):
                raise InputError(f"{section.location}: only a mapping can be merged with <<.")
            for key, value in other.items():
                if key not in section:
                    section.put(key, value, other.locations[key])
        return section
