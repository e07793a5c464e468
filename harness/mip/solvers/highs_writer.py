"""MPS and LP files, written by HiGHS."""

import re
from pathlib import Path

import highspy
import numpy as np

from harness.base.errors import InputError
from harness.mip.model import Model
from harness.mip.solvers.highs import check_status, to_highs_lp

# So that HiGHS neither rejects nor drops a number.
_OPTIONS = {
    "output_flag": False,
    "infinite_cost": np.inf,
    "large_matrix_value": np.inf,
    "small_matrix_value": 1e-12,
}
# HiGHS writes a column of such a name, which a reader then takes for a section or a bound.
_LP_KEYWORD = re.compile(
    r"(min|max)(imize|imum)?|st|s\.t\.|bounds?|free|inf(inity)?|bin(ary|aries)?|gen(erals?)?"
    r"|integers?|semis?|sos|end",
    re.IGNORECASE,
)


def write_model(model: Model, path: Path) -> None:
    """Write `model`, which must have column names, to a path that ends in .mps or .lp.

    Raises:
        InputError: If the format cannot hold those names.
    """
    lp = to_highs_lp(model)
    lp.offset_ = model.offset
    lp.sense_ = highspy.ObjSense.kMaximize if model.maximize else highspy.ObjSense.kMinimize
    lp.integrality_ = [highspy.HighsVarType(flag) for flag in model.integer.astype(int).tolist()]
    lp.col_names_ = names = list(model.names)
    lp.row_names_ = list(model.row_names)

    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        check_status(highs.setOptionValue(name, value), f"set {name} to {value!r}")
    check_status(highs.passModel(lp), "load the model")
    check_status(highs.writeModel(str(path)), "write the model")

    is_lp_format = path.suffix == ".lp"
    has_keyword = is_lp_format and any(map(_LP_KEYWORD.fullmatch, names))
    if has_keyword or highs.getLp().col_names_ != names:  # HiGHS replaces invalid names
        hint = (
            "Use the format mps, or names without spaces, brackets, operators and LP keywords"
            if is_lp_format
            else "Remove the spaces from them"
        )
        raise InputError(f"an {path.suffix} file cannot hold the model's variable names. {hint}.")
