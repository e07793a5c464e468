"""The host name, processor and library versions that are stored with a run."""

import platform
import re
import socket
from functools import cache
from importlib import metadata
from pathlib import Path

from harness.base.version import __version__

_LIBRARIES = ("numpy", "numba", "highspy", "gurobipy", "distributed", "pyarrow")


@cache
def get_hostname() -> str:
    """Return this machine's host name."""
    return socket.gethostname()


@cache
def get_cpu_model() -> str:
    """Return the processor's model name, or its architecture if the name is unavailable."""
    info = Path("/proc/cpuinfo")
    if info.exists():
        model_name = re.search(r"model name\s*: (.+)", info.read_text())
        if model_name:
            return model_name[1]
    return platform.processor() or platform.machine()


def get_versions() -> dict[str, str]:
    """Return the versions of the harness, Python, and the installed libraries of `_LIBRARIES`."""
    versions = {"harness": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        for distribution in metadata.distributions(name=library):
            versions.setdefault(library, distribution.version)
    return versions
