"""Importing seaborn without the parts of scipy that it would load and most reports do not use."""

import sys
from importlib import import_module

_UNUSED_MODULES = ("scipy.stats", "scipy.cluster")

is_command = False  # whether this process is the `harness` command


def import_seaborn() -> None:
    """Import seaborn as if `_UNUSED_MODULES` were missing, which saves about a second.

    Only the `harness` command does this, since a user's program may need all of seaborn. Lazy
    imports cannot do it: seaborn imports these modules in `try` blocks, which are always eager.
    """
    hidden = [name for name in _UNUSED_MODULES if is_command and name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import_module("seaborn")
    finally:
        for name in hidden:
            del sys.modules[name]
