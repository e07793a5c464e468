"""Figures, tables and the page. They read stored results only, and import no solver."""

import os
from importlib.util import find_spec

# A process that a notebook starts inherits its backend, and matplotlib fails if that is missing.
if "inline" in os.environ.get("MPLBACKEND", "") and not find_spec("matplotlib_inline"):
    os.environ["MPLBACKEND"] = "agg"
