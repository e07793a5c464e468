"""Recording what users' code depends on, as it runs in a runner process.

A run may use what an earlier run in the process has imported, or has read and cached. Each
dependency is therefore kept for the life of the process, in the *scope* that could have cached it:
a module of the user's, an installed package, or the code that the launcher has sent. A run depends
on its code's scope, and on all scopes that this imports, directly or not.
"""

import json
import os
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from harness.user_code.fingerprints import (
    CODE_DIRECTORY,
    UNTRACKED,
    FileSignature,
    Fingerprinter,
    get_signature,
    normalize_path,
)
from harness.user_code.modules import is_installed, is_installed_path

# Each row holds its whole record, so the records of runs that each read another file would
# otherwise take quadratic space.
MAX_RECORDED_DEPENDENCIES = 1_000
READS_WHOLE_ENVIRONMENT = "reads all environment variables"

_CHANGED = "changed"  # a fingerprint that matches nothing
_CLOCK_TICK_NS = 10_000_000  # file timestamps lag behind the system clock by up to this
_SYSTEM_DIRECTORIES = ("/dev/", "/proc/", "/sys/")
_CACHE_SUFFIXES = (".pyc", ".nbi", ".nbc")  # of Python and of numba


class RecordedCode(NamedTuple):
    """A user's function, as the recorder sees it.

    Attributes:
        scope: Equal for functions that may share state.
        directory: The directory of its file, if it has one.
        declared_paths: The files of the key `dependencies`, or None if that is not given.
    """

    id: str
    scope: str
    directory: Path | None
    declared_paths: frozenset[str] | None


class _Dependency(NamedTuple):
    kind: str
    name: str
    path: str = ""  # the absolute path behind `name`, if there is one


class DependencyRecorder:
    """Collects the dependencies that the hooks report, and returns a record for each run.

    The hooks run within a method's measured time, so files are hashed only after the run.

    Attributes:
        current_scope: The scope of the user's function that is running, or None if none is.
    """

    def __init__(self, hash_key: bytes) -> None:
        self.current_scope: str | None = None
        self._fingerprinter = Fingerprinter(hash_key)
        self._initial_sys_path = set(sys.path)
        self._dependencies: dict[str, set[_Dependency]] = defaultdict(set)  # by scope
        self._imports: dict[str, set[str]] = defaultdict(set)  # by scope
        self._fingerprints: dict[_Dependency, tuple[FileSignature | None, str]] = {}
        self._temporary_directories: set[str] = set()

        # The state of the current run.
        self._codes: dict[str, RecordedCode] = {}
        self._pending: dict[tuple[str, _Dependency], FileSignature | None] = {}
        self._outputs: set[str] = set()
        self._first_program_ns: int | None = None

    @contextmanager
    def record_code(self, code: RecordedCode) -> Iterator[None]:
        """Record the block as part of the current run. In nested blocks, the outermost counts."""
        if self.current_scope is not None:
            yield
            return
        self._codes[code.id] = code
        self.current_scope = code.scope
        try:
            yield
        finally:
            self.current_scope = None

    def finish_run(self) -> str | None:
        """Return the record of all user code that ran since the last call, or None if none did."""
        if not self._codes:
            return None
        pending, self._pending = self._pending, {}
        for (scope, dependency), signature in pending.items():
            self._commit(scope, dependency, signature)
        self._temporary_directories -= {path for path in self._outputs if not Path(path).exists()}
        self._outputs.clear()
        self._first_program_ns = None
        codes, self._codes = self._codes, {}
        return json.dumps({code.id: self._build_entries(code) for code in codes.values()})

    def add_name(self, scope: str, kind: str, name: str) -> None:
        """Add a dependency that has no file, such as an environment variable."""
        self._pending[scope, _Dependency(kind, name)] = None

    def add_path(self, scope: str, kind: str, name: str) -> None:
        """Add a dependency on a path, unless it is a run's output or part of a library."""
        path = normalize_path(name)
        is_portable = not Path(name).is_absolute() and os.getcwd() == self._fingerprinter.directory  # noqa: PTH109
        key = scope, _Dependency(kind, name if is_portable else path, path)
        if key in self._pending or self._is_output(path) or _is_ignored(path):
            return
        signature = get_signature(path)
        started_ns = self._first_program_ns
        if signature and started_ns and signature.changed_ns > started_ns - _CLOCK_TICK_NS:
            self.add_output(path)  # a program that this run has started has written it
        else:
            self._pending[key] = signature

    def add_program(self, scope: str, name: str, path: str) -> None:
        """Add the program at `path`, which was started as `name`."""
        if os.sep in name:
            self.add_path(scope, "program", name)
        elif os.environ.get("PATH") != self._fingerprinter.environment.get("PATH"):
            self.add_path(scope, "program", path)
        else:
            key = scope, _Dependency("program", name, path)
            self._pending.setdefault(key, get_signature(path))

    def mark_program_start(self) -> None:
        """Treat a file that changes from now until the run first reads it as an output."""
        self._first_program_ns = self._first_program_ns or time.time_ns()

    def add_output(self, path: str, is_temporary_directory: bool = False) -> None:
        """Add a path that the run creates, overwrites or removes."""
        self._outputs.add(normalize_path(path))
        if is_temporary_directory:
            self._temporary_directories.add(path)

    def add_import(self, scope: str, name: str) -> None:
        """Add the import of a module, which may have failed."""
        module = sys.modules.get(name)
        if module is not None and getattr(module, "__spec__", None) is None:
            return  # the launcher has sent it, so it is part of the code's id
        name = get_module_scope(name)
        if name in self._imports[scope]:
            return
        self._imports[scope].add(name)
        path = getattr(sys.modules.get(name), "__file__", None) or ""
        added_entries = (Path(entry).absolute() for entry in set(sys.path) - self._initial_sys_path)
        if not is_installed_path(path) and any(map(Path(path).is_relative_to, added_entries)):
            self.add_path(name, "file", path)  # the launcher might not find it by its name
        elif path or module is None or is_installed(module):
            self._pending.setdefault((name, _Dependency("module", name, path)), get_signature(path))

    def _is_output(self, path: str) -> bool:
        ancestors = {path, *map(str, Path(path).parents)}
        return bool(ancestors & self._outputs or ancestors & self._temporary_directories)

    def _commit(self, scope: str, dependency: _Dependency, signature: FileSignature | None) -> None:
        """Fingerprint a dependency of the finished run. `signature` is from its first access."""
        kind, name, path = dependency
        current_signature = get_signature(path)
        was_input = kind == "file" and signature and current_signature
        if path and not was_input and self._is_output(path):
            return
        if kind == "exists":
            signature = current_signature = None
        elif kind == "argument" and signature != current_signature:
            dependency = _Dependency(UNTRACKED, f"gives a program {name}, which changed meanwhile")
        elif kind == "argument":
            dependency = _Dependency("file", name, path)

        self._dependencies[scope].add(dependency)
        if dependency not in self._fingerprints:
            self._fingerprints[dependency] = signature, self._compute_fingerprint(dependency)
        if not (self._fingerprints[dependency][0] == signature == current_signature):
            self._fingerprints[dependency] = signature, _CHANGED

    def _compute_fingerprint(self, dependency: _Dependency) -> str:
        kind, name, _ = dependency
        if kind == UNTRACKED:
            return ""
        fingerprint = self._fingerprinter.compute(kind, name)
        if kind != "variable":
            return fingerprint
        # If the code sets the variable as it is loaded, it does so on the launcher too.
        assigned = self._fingerprinter.hash_variable(name, os.environ.get(name))
        return fingerprint if assigned == fingerprint else f"{fingerprint} {assigned}"

    def _build_entries(self, code: RecordedCode) -> dict[str, dict[str, str]]:
        """Return the fingerprints of all that a function depends on, by kind and name."""
        dependencies = self._collect_dependencies(code.scope)
        if any(dependency.kind == "program" for dependency in dependencies):
            # The usual reason to copy the environment is to pass it to a program.
            dependencies.discard(_Dependency(UNTRACKED, READS_WHOLE_ENVIRONMENT))
        if (declared := code.declared_paths) is not None:
            dependencies = {
                each
                for each in dependencies
                if each.kind != UNTRACKED and each.path not in declared
            }
        if len(dependencies) > MAX_RECORDED_DEPENDENCIES:
            return {UNTRACKED: {f"has over {MAX_RECORDED_DEPENDENCIES:,} dependencies": ""}}

        entries: dict[str, dict[str, str]] = defaultdict(dict)
        for dependency in sorted(dependencies):
            name = _relativize_path(dependency.name, code.directory)
            entries[dependency.kind][name] = self._fingerprints[dependency][1]
        return entries

    def _collect_dependencies(self, scope: str) -> set[_Dependency]:
        """Return the dependencies of a scope, and of those that it imports, directly or not."""
        dependencies = set[_Dependency]()
        visited = {scope}
        stack = [scope]
        while stack:
            scope = stack.pop()
            dependencies |= self._dependencies[scope]
            stack += self._imports[scope] - visited
            visited |= self._imports[scope]
        return dependencies


def get_module_scope(name: str) -> str:
    """Return the scope of a module: its top-level package if that is installed, or else itself."""
    package = name.partition(".")[0]
    return package if package in sys.modules and is_installed(sys.modules[package]) else name


def _relativize_path(name: str, code_directory: Path | None) -> str:
    """Express an absolute path relative to the code's directory if it may be in the same project.

    A copy of the project then checks its own files. A hidden directory is taken for a library's.
    """
    if code_directory is None or Path(name).parts[:2] != code_directory.parts[:2]:
        return name
    relative_path = os.path.relpath(name, code_directory)
    is_hidden = re.search(r"\.\./\.[^./]", relative_path)
    return name if is_hidden else CODE_DIRECTORY + relative_path


def _is_ignored(path: str) -> bool:
    """Return whether a path is a device, a compiler's cache, or covered by a library's version."""
    is_cache = path.endswith(_CACHE_SUFFIXES)
    return is_cache or path.startswith(_SYSTEM_DIRECTORIES) or is_installed_path(path)
