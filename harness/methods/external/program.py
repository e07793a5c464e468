"""A command line with the files that it needs, in a form that can be sent to the workers."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, Self

from harness.base import limits
from harness.base.errors import InputError
from harness.base.identity import hash_bytes
from harness.user_code.fingerprints import ABSENT, hash_file

_PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")


@dataclass(frozen=True)
class Program:
    """A program, its arguments and its files, as they were at launch.

    A file with a relative path is sent to the workers. Any other file, and a program from PATH,
    must be installed there with the same content.

    Attributes:
        arguments: The program and its arguments, with their placeholders.
        sent_files: The content of each file that is sent, by its relative path.
        installed_files: The hash of each other file, by its absolute path or its name on PATH.
    """

    arguments: tuple[str, ...]
    sent_files: frozendict[str, bytes]
    installed_files: frozendict[str, str]

    @classmethod
    def read(cls, arguments: Sequence[str], dependencies: Sequence[str], directory: Path) -> Self:
        """Read the program, its `dependencies`, and each argument that is the path of a file.

        Relative paths start at `directory`.

        Raises:
            InputError: If a file is missing, or the files to send are past the size limit.
        """
        program, *others = arguments
        is_on_path = os.sep not in program
        if is_on_path and not shutil.which(program):
            hint = f"For a file beside the grid, write ./{program}."
            raise InputError(f"the program {program} is not on PATH. {hint}", "command")
        if not is_on_path and not _is_file(directory / program):
            message = f"the program {directory / program} does not exist. Build it first."
            raise InputError(message, "command")
        for name in dependencies:
            if not _is_file(directory / name):
                message = f"the dependency {directory / name} is not a file. Correct its path."
                raise InputError(message, "dependencies")

        names = [*dependencies, *(name for name in others if _is_file(directory / name))]
        names += [] if is_on_path else [program]
        sent = sorted({os.path.normpath(name) for name in names if not Path(name).is_absolute()})
        if sum((directory / name).stat().st_size for name in sent) > limits.MAX_PROGRAM_BYTES:
            raise InputError(
                f"the program's files are past the limit of {limits.MAX_PROGRAM_BYTES // 2**20} MB."
                " Put the large ones on a shared file system, and give their absolute paths.",
                "command",
            )
        installed = [name for name in names if Path(name).is_absolute()]
        installed += [program] if is_on_path else []
        try:
            return cls(
                tuple(arguments),
                frozendict({name: (directory / name).read_bytes() for name in sent}),
                frozendict({name: _hash_installed_file(name) for name in sorted(installed)}),
            )
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename}: {error.strerror}.", "command"
            ) from None

    @cached_property
    def id(self) -> str:
        """A hash of the arguments and of the content of all files."""
        hashes = {name: hash_bytes(content) for name, content in self.sent_files.items()}
        return hash_bytes(repr([self.arguments, hashes, dict(self.installed_files)]).encode())

    def validate_installed_files(self) -> None:
        """Raise InputError if a file that is not sent is missing here, or has other content."""
        for name, expected_hash in self.installed_files.items():
            if expected_hash == ABSENT or _hash_installed_file(name) != expected_hash:
                raise InputError(
                    f"{name} is missing on this machine, or differs from the launcher's copy. "
                    "Install the same build, or give a relative path so that the file is sent."
                )

    def unpack(self, root: Path) -> Path:
        """Write the sent files below `root`, and return the program's working directory."""
        depth = max((PurePosixPath(name).parts.count("..") for name in self.sent_files), default=0)
        directory = root.joinpath(*["run"] * (depth + 1))
        directory.mkdir(parents=True)
        for name, content in self.sent_files.items():
            path = directory / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(0o700)
        return directory

    def substitute(self, values: Mapping[str, Any]) -> list[str]:
        """Return the arguments with each placeholder replaced by its entry in `values`."""
        return [
            _PLACEHOLDER.sub(lambda match: _format_argument(values[match[1]]), argument)
            for argument in self.arguments
        ]


def parse_command(command: Any) -> tuple[str, ...]:
    """Return the value of the key `command` as strings, or raise InputError."""
    is_list = isinstance(command, list | tuple) and command
    if not (is_list and all(isinstance(entry, str | int | float | Path) for entry in command)):
        example = '[./solver, "{instance}", "{solution}"]'
        message = f"command must be a list of arguments, with quotes around braces: {example}."
        raise InputError(message, "command")
    return tuple(map(_format_argument, command))


def find_placeholders(arguments: Sequence[str]) -> list[str]:
    """Return the distinct names that stand in braces in the arguments."""
    return list(dict.fromkeys(_PLACEHOLDER.findall("\0".join(arguments))))


def _format_argument(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (an argument need not be a valid path)


def _hash_installed_file(name: str) -> str:
    return hash_file(shutil.which(name) or name)
