"""The hooks that report what users' code reads, imports and starts.

Audit events show files and programs. The rest raises no audit event: `sys.monitoring` shows reads
of environment variables and tests for a file's existence, and wrappers show the import of a module
that is loaded already.
"""

import builtins
import importlib.util
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any, NamedTuple

from harness.user_code.fingerprints import UNTRACKED
from harness.user_code.modules import is_installed
from harness.user_code.recorder import (
    READS_WHOLE_ENVIRONMENT,
    DependencyRecorder,
    RecordedCode,
    get_module_scope,
)

_MONITORING_TOOL_ID = 4  # Python assigns 0, 1, 2 and 5 to debuggers, profilers and the like
# Packages that read files for their caller and cache none of them, so that they are no scope.
_STATELESS_PACKAGES = sys.stdlib_module_names | {
    "harness", "cloudpickle", "numpy", "scipy", "pandas", "pyarrow", "openpyxl", "numba", "llvmlite"
}  # fmt: skip
# The modules through which code reaches the environment and the file system directly.
_ACCESS_MODULES = {
    "os", "posixpath", "genericpath", "pathlib", "glob", "collections.abc", "_collections_abc"
}  # fmt: skip
# Variables that differ between shells and nodes, or that the harness sets for its runners.
_IGNORED_VARIABLES = {
    "PATH", "LD_LIBRARY_PATH", "HOME", "PWD", "TMPDIR", "TMP", "TEMP", "TERM", "COLUMNS",
    "PYTHONHASHSEED", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS",
}  # fmt: skip
_SHELL_SEPARATORS = {";", "&", "&&", "|", "||", "("}

_active_recorder: DependencyRecorder | None = None


class _Caller(NamedTuple):
    """The code that has caused an event.

    Attributes:
        scope: The scope of the innermost frame outside the stateless packages.
        frame: That frame if it has made the access itself, or None if a library has.
    """

    scope: str
    frame: FrameType | None


def start_recording(recorder: DependencyRecorder) -> None:
    """Have `recorder` record all user code that this process runs from now on."""
    global _active_recorder
    _active_recorder = recorder


def record_code(code: RecordedCode) -> AbstractContextManager[None]:
    """Return a context manager that records a block of user code, if recording has started."""
    if _active_recorder is None:
        return nullcontext()
    _install_hooks(_active_recorder)  # not earlier, since they would slow the built-in methods
    return _active_recorder.record_code(code)


@cache
def _install_hooks(recorder: DependencyRecorder) -> None:
    """Report to `recorder` whenever it has a current scope, for the life of the process."""
    hooks = _Hooks(recorder)
    audit_handlers: dict[str, Callable[..., None]] = {
        "open": hooks.handle_open,
        "sqlite3.connect": hooks.handle_read,
        "ctypes.dlopen": hooks.handle_library,
        "import": lambda caller, _, path, *__: hooks.handle_library(caller, path),
        "os.listdir": hooks.handle_listing,
        "os.scandir": hooks.handle_listing,
        "os.mkdir": hooks.handle_mkdir,
        "os.remove": hooks.handle_removal,
        "os.rename": lambda caller, _, path, __, fd: hooks.handle_removal(caller, path, fd),
        "tempfile.mkdtemp": lambda _, path: recorder.add_output(os.fsdecode(path), True),
        "subprocess.Popen": hooks.handle_program,
        "os.posix_spawn": lambda caller, path, argv, _: hooks.handle_program(caller, path, argv),
        "os.system": lambda caller, text: hooks.handle_program(caller, "sh", ["sh", "-c", text]),
        "os.fork": hooks.handle_process,
    }
    call_handlers: dict[CodeType, Callable[..., None]] = {
        type(os.environ).__getitem__.__code__: hooks.handle_variable,
        type(os.environ).__iter__.__code__: hooks.handle_environment,
        os.path.exists.__code__: hooks.handle_existence_test,
        os.path.isfile.__code__: hooks.handle_existence_test,
        os.path.isdir.__code__: hooks.handle_existence_test,
        BaseProcess.start.__code__: hooks.handle_process,
    }

    def on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event in audit_handlers:
            hooks.dispatch(audit_handlers[event], sys._getframe().f_back, *arguments)

    def on_call(code: CodeType, _: int) -> None:
        frame = sys._getframe(1)
        last_argument = frame.f_locals[code.co_varnames[code.co_argcount - 1]]
        hooks.dispatch(call_handlers[code], frame.f_back, last_argument)

    sys.addaudithook(on_audit_event)
    sys.monitoring.use_tool_id(_MONITORING_TOOL_ID, "harness")
    sys.monitoring.register_callback(_MONITORING_TOOL_ID, sys.monitoring.events.PY_START, on_call)
    for code in call_handlers:
        sys.monitoring.set_local_events(_MONITORING_TOOL_ID, code, sys.monitoring.events.PY_START)
    _wrap_imports(recorder, hooks)


def _wrap_imports(recorder: DependencyRecorder, hooks: _Hooks) -> None:
    """Report each import statement, lazy or not, and each call of `import_module`."""
    original_import = builtins.__import__
    original_import_module = importlib.import_module
    reported_imports = set[tuple[Any, ...]]()  # so that a statement in a loop stays cheap

    def import_statement(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        try:
            return original_import(name, globals, locals, fromlist, level)
        finally:
            importer = globals.get("__name__") if globals else None
            key = (recorder.current_scope, importer, name, level, *(fromlist or ()))
            if key not in reported_imports:
                if importer:
                    reported_imports.add(key)
                package = globals.get("__package__") if globals else None
                arguments = ("." * level + name, package, fromlist)
                hooks.dispatch(hooks.handle_import, sys._getframe().f_back, *arguments)

    def import_module(name: str, package: str | None = None) -> ModuleType:
        try:
            return original_import_module(name, package)
        finally:
            hooks.dispatch(hooks.handle_import, sys._getframe().f_back, name, package, ())

    def filter_lazy_import(_: str | None, name: str, fromlist: Any) -> bool:
        # `lazy from` never calls `__import__` if the module is loaded already.
        if name in sys.modules:
            hooks.dispatch(hooks.handle_import, sys._getframe().f_back, name, None, fromlist)
        return True

    builtins.__import__ = import_statement
    importlib.import_module = import_module
    sys.set_lazy_imports_filter(filter_lazy_import)


class _Hooks:
    """Translates events into dependencies. Each handler takes the caller, and the event's data."""

    def __init__(self, recorder: DependencyRecorder) -> None:
        self._recorder = recorder
        # The instruction that has last iterated over the environment.
        self._environment_iteration: tuple[CodeType, int] | None = None

    def dispatch(
        self, handler: Callable[..., None], frame: FrameType | None, *arguments: Any
    ) -> None:
        """Call a handler for an event in `frame`, if users' code has caused the event."""
        scope = self._recorder.current_scope
        if scope is None:
            return
        try:
            if caller := _find_caller(frame, scope):
                handler(caller, *arguments)
        except Exception as error:  # it would otherwise be raised in the user's code
            reason = f"makes a call that cannot be recorded ({type(error).__name__})"
            self._recorder.add_name(scope, UNTRACKED, reason)

    def handle_open(self, caller: _Caller, path: Any, _: str | None, flags: int) -> None:
        if isinstance(path, int):  # a file descriptor
            return
        path = os.fsdecode(path)
        if flags & os.O_TRUNC or (flags & os.O_CREAT and not Path(path).exists()):
            self._recorder.add_output(path)
        elif Path(path).parent.name == "__pycache__" and path.endswith(".pyc"):
            self.handle_read(caller, importlib.util.source_from_cache(path))
        elif not flags & os.O_WRONLY:
            self.handle_read(caller, path)

    def handle_read(self, caller: _Caller, path: Any) -> None:
        self._recorder.add_path(caller.scope, "file", os.fsdecode(path))

    def handle_library(self, caller: _Caller, path: Any) -> None:
        """Add a shared library, unless it is a system library that is loaded by its name."""
        if path and os.sep in os.fsdecode(path):
            self.handle_read(caller, path)

    def handle_listing(self, caller: _Caller, path: Any) -> None:
        if caller.frame and not isinstance(path, int):
            self._recorder.add_path(caller.scope, "listing", os.fsdecode(path or "."))

    def handle_existence_test(self, caller: _Caller, path: Any) -> None:
        if caller.frame and not isinstance(path, int):
            self._recorder.add_path(caller.scope, "exists", os.fsdecode(path))

    def handle_mkdir(self, _: _Caller, path: Any, *__: Any) -> None:
        if not Path(os.fsdecode(path)).exists():
            self._recorder.add_output(os.fsdecode(path))

    def handle_removal(self, _: _Caller, path: Any, directory_descriptor: int) -> None:
        """Handle the removal or replacement of a file, unless its directory is unknown."""
        if directory_descriptor == -1:
            self._recorder.add_output(os.fsdecode(path))

    def handle_variable(self, caller: _Caller, key: str | bytes) -> None:
        frame = caller.frame
        if frame is None or (frame.f_code, frame.f_lasti) == self._environment_iteration:
            return
        if os.fsdecode(key) not in _IGNORED_VARIABLES:
            self._recorder.add_name(caller.scope, "variable", os.fsdecode(key))

    def handle_environment(self, caller: _Caller, _: Any) -> None:
        """Handle an iteration over `os.environ`, which does not show the variables that matter."""
        if caller.frame is None:
            return
        self._environment_iteration = caller.frame.f_code, caller.frame.f_lasti
        if _is_user_scope(caller.scope):
            self._recorder.add_name(caller.scope, UNTRACKED, READS_WHOLE_ENVIRONMENT)

    def handle_process(self, caller: _Caller, *_: Any) -> None:
        self._recorder.add_name(caller.scope, UNTRACKED, "runs Python code in child processes")

    def handle_program(
        self, caller: _Caller, executable: Any, argv: Sequence[Any], cwd: Any = None, *_: Any
    ) -> None:
        """Add a program and the files among its arguments, or those of a shell's commands."""
        words = [os.fsdecode(word) for word in (executable, *argv[1:])]
        is_shell = Path(words[0]).name in ("sh", "bash") and words[1:2] == ["-c"]
        prefix = os.path.join(os.fsdecode(cwd), "") if cwd else ""  # noqa: PTH118

        def resolve(word: str) -> str:
            return word if Path(word).is_absolute() else prefix + word

        for program, *arguments in _split_shell_commands(words[2]) if is_shell else [words]:
            name = resolve(program) if os.sep in program else program
            path = shutil.which(name)
            if is_shell and path is None:
                reason = f"runs a shell command whose program {program!r} cannot be located"
                self._recorder.add_name(caller.scope, UNTRACKED, reason)
            else:
                self._recorder.add_program(caller.scope, name, path or "")
            for argument in arguments:
                for candidate in {resolve(argument), resolve(argument.partition("=")[2])}:
                    if Path(candidate).is_file():
                        self._recorder.add_path(caller.scope, "argument", candidate)
        self._recorder.mark_program_start()

    def handle_import(
        self, caller: _Caller, name: str, package: str | None, members: Sequence[str] | None
    ) -> None:
        """Add a module, its packages, and those of the imported members that are modules."""
        name = importlib.util.resolve_name(name, package)
        parts = name.split(".")
        is_internal = parts[0] in sys.stdlib_module_names or parts[0] in ("harness", "cloudpickle")
        if is_internal or (name not in sys.modules and caller.frame is None):
            return
        for length in range(1, len(parts) + 1):
            self._recorder.add_import(caller.scope, ".".join(parts[:length]))
        if members and "*" in members:
            members = getattr(sys.modules.get(name), "__all__", ())
        for member in members or ():
            if f"{name}.{member}" in sys.modules:
                self._recorder.add_import(caller.scope, f"{name}.{member}")


def _find_caller(frame: FrameType | None, code_scope: str) -> _Caller | None:
    """Return the caller of an event in `frame`, or None if it is Python's import system.

    `code_scope` is the scope of the code that the launcher has sent.
    """
    is_direct = True
    while frame is not None:
        name = str(frame.f_globals.get("__name__"))
        if name.partition(".")[0] not in _STATELESS_PACKAGES:
            module = sys.modules.get(name)
            is_imported = getattr(module, "__spec__", None) and vars(module) is frame.f_globals
            scope = get_module_scope(name) if is_imported else code_scope
            return _Caller(scope, frame if is_direct else None)
        if name == "importlib._bootstrap" and frame.f_code.co_name == "_find_and_load":
            return None
        is_direct = is_direct and name in _ACCESS_MODULES
        frame = frame.f_back
    return _Caller(code_scope, None)


def _is_user_scope(scope: str) -> bool:
    return scope not in sys.modules or not is_installed(sys.modules[scope])


def _split_shell_commands(text: str) -> list[list[str]]:
    """Split a shell's command line into the words of each command, without output redirections."""
    lexer = shlex.shlex(text.replace("\n", " ; "), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    commands: list[list[str]] = [[]]
    for word in lexer:
        if word in _SHELL_SEPARATORS:
            commands.append([])
        elif word in (">", ">>", "&>", ">&"):
            lexer.get_token()
        else:
            commands[-1].append(word)
    return [command for command in commands if command]
