"""Keeps licence credentials out of grids, whose text and options are stored with the results."""

import re

from harness.base.errors import InputError

_PARAMETERS = (
    "CloudAccessID",
    "CloudSecretKey",
    "CSAPIAccessID",
    "CSAPISecret",
    "CSAuthToken",
    "LicenseID",
    "ServerPassword",
    "WLSAccessID",
    "WLSSecret",
    "WLSToken",
    "WorkerPassword",
)
# Gurobi ignores letter case and underscores in a parameter's name.
_NAMES = "|".join("_?".join(name) for name in _PARAMETERS)
_ASSIGNMENT = re.compile(rf"""\b({_NAMES})["']?\s*[:=]""", re.IGNORECASE)


def validate_no_credentials(text: str, source: str) -> None:
    """Raise InputError if `text` sets one of Gurobi's credentials, even in a comment.

    The message names `source`, the line and the parameter, and never the value.
    """
    if match := _ASSIGNMENT.search(text):
        line = text.count("\n", 0, match.start()) + 1
        location = f"{source}, line {line}" if "\n" in text else source
        raise InputError(
            f"{location}: {match[1]} is a licence credential, and would be stored with the "
            "results. Move it to gurobi.lic, or to the file that GRB_LICENSE_FILE names."
        )
