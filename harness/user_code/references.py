"""What a grid refers to by text: users' functions in files, and objects given from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness.user_code.code import UserCode
from harness.user_code.code_files import CodeFile
lazy from harness.user_code.code_objects import CodeObject
lazy from harness.user_code.declared_files import DeclaredFiles
lazy from harness.user_code.fingerprints import RecordChecker

_OBJECT_PREFIX = "python:"


def is_code_reference(name: Any) -> bool:
    """Return whether a name refers to a user's function, as `file.py:function` does."""
    return isinstance(name, str) and ":" in name


class References:
    """The functions and objects that one grid refers to. Each file is read once.

    Attributes:
        directory: The directory against which relative file names are resolved.
        objects: The objects that were given from Python, by their references.
        notes: Messages for the user, as the keys of a dict, which keeps them in order.
    """

    def __init__(self, directory: Path = Path()) -> None:
        self.directory = directory
        self.objects: dict[str, Any] = {}
        self.notes: dict[str, None] = {}
        self._code: dict[str, UserCode] = {}
        self._declared_files: dict[tuple[str, ...], DeclaredFiles] = {}
        self._checker: RecordChecker | None = None

    def register_object(self, value: Any) -> str:
        """Register an object, and return its reference.

        Two objects of one name get different references, such as python:<rule> and python:<rule-2>.
        """
        name = getattr(value, "__name__", None) or type(value).__name__
        name = name.strip("<>")  # as of <lambda>
        reference = f"{_OBJECT_PREFIX}<{name}>"
        count = 1
        while self.objects.setdefault(reference, value) is not value:
            count += 1
            reference = f"{_OBJECT_PREFIX}<{name}-{count}>"
        return reference

    def get_code(self, reference: str) -> UserCode:
        """Return the function of `file.py:function`, `module:function`, or a registered object."""
        if reference in self._code:
            return self._code[reference]
        code = self._load_code(reference)
        self._code[reference] = code
        if code.untraceable_reason:
            note = (
                f"Whether {code.name} has changed cannot be told: {code.untraceable_reason}. "
                "So every launch computes its runs again."
            )
            self.notes[note] = None
        return code

    def get_code_ids(self) -> dict[str, str]:
        """Map the name of each function that has been read to its id, if an id can cover it."""
        return {code.name: code.id for code in self._code.values() if not code.untraceable_reason}

    def get_declared_files(self, paths: Sequence[str]) -> DeclaredFiles:
        """Return the files of a method's key `dependencies`."""
        key = tuple(paths)
        if key not in self._declared_files:
            self._declared_files[key] = DeclaredFiles.read(paths)
        return self._declared_files[key]

    def get_stale_reason(self, record: str | None) -> str | None:
        """Return why a stored run with this record of dependencies cannot be reused, or None."""
        if record is None:
            return None
        self._checker = self._checker or RecordChecker()
        functions = {code.id: (code.name, code.directory) for code in self._code.values()}
        return self._checker.get_stale_reason(record, functions)

    def _load_code(self, reference: str) -> UserCode:
        if reference not in self.objects:
            return CodeFile.from_reference(reference, self.directory)
        name = reference.removeprefix(_OBJECT_PREFIX).strip("<>")
        return CodeObject.from_function(self.objects[reference], name)
