"""The definition of a claim, and the growth exponent that several claims estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Finding = tuple[Any, str]  # whether the statement holds, and the measured value
Check = Callable[[pd.DataFrame], Finding]  # gets one grid's runs under one tie rule

LINEAR_EXPONENT_TOLERANCE = 0.2  # the distance from 1 of a linear exponent; a square root has 0.5
_EXPONENTS = np.linspace(0.01, 4, 400)  # between which a curve's exponent is interpolated


class KnownDifference(NamedTuple):
    """A finding that is known to differ from the paper, with the reason why.

    The claim counts as no failure only while its finding is exactly the text `measured`.
    """

    measured: str
    reason: str


@dataclass(frozen=True)
class Claim:
    """A statement of the paper that stored runs can confirm or refute.

    Attributes:
        section: Where the paper makes the statement.
        grid: The shipped grid whose runs it is checked on.
        statement: The statement, as the claims table shows it.
        paper: The value that the paper gives.
        known_difference: How the finding is known to differ, or None if the claim should hold.
        check: The function that checks it.
    """

    section: str
    grid: str
    statement: str
    paper: str
    known_difference: KnownDifference | None
    check: Check

    def is_known_difference(self, measured: str) -> bool:
        """Return whether `measured` is exactly the claim's known difference from the paper."""
        return self.known_difference is not None and self.known_difference.measured == measured


def estimate_growth_exponent(curve: pd.Series[float]) -> float:
    """Return the p of the curve a + b x^p through both ends and the middle of `curve`.

    The series is indexed by x. The result is NaN unless it rises. Since a and b cancel, p solves

        (x2^p - x1^p) / (x1^p - x0^p) = (y2 - y1) / (y1 - y0)
    """
    x = np.linspace(curve.index[0], curve.index[-1], 3)
    y = np.interp(x, curve.index, curve)
    first_rise, second_rise = np.diff(y)
    if not (curve.is_monotonic_increasing and first_rise > 0 and second_rise > 0):
        return math.nan

    rises = np.diff(x ** _EXPONENTS[:, None])
    rise_ratios = rises[:, 1] / rises[:, 0]
    return float(np.interp(second_rise / first_rise, rise_ratios, _EXPONENTS))
