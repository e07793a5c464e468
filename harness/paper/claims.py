"""The statements of sections 3.3 and 4 that can be checked.

In the paper's notation, T is the horizon, f the setup cost, l the window length, d the demand,
C the capacity, and M the big-M coefficient in x <= M y. Delta C(k) is the cost of the LP
relaxation with a setup in period k, less its cost without that setup.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from harness.paper.claim import (
    LINEAR_EXPONENT_TOLERANCE,
    Check,
    Claim,
    Finding,
    KnownDifference,
    estimate_growth_exponent,
)
from harness.paper.series import compute_max_gaps, compute_window_saving

CLAIMS: list[Claim] = []  # in the order of the claims table

_MIN_ASYMPTOTIC_LENGTH = 6  # for shorter windows, every curve of Figure 3 bends away from ratio 1
_CLOSED_FORM_TOLERANCE = 1e-6  # the finding says "equal to 6 decimals"


def register_claim(
    section: str,
    grid: str,
    statement: str,
    paper: str,
    known_difference: KnownDifference | None = None,
) -> Callable[[Check], Check]:
    """Return a decorator that adds its function to CLAIMS, as the check of this statement.

    The arguments are the fields of `Claim`.
    """

    def register(check: Check) -> Check:
        CLAIMS.append(Claim(section, grid, statement, paper, known_difference, check))
        return check

    return register


def _format_list(values: Any, template: str = "{:.2f}") -> str:
    return ", ".join(map(template.format, values))


def _select_runs(runs: pd.DataFrame, length: int, overlap: int = 0) -> pd.DataFrame:
    """Select the runs with this window, and with M the remaining demand."""
    return runs.query(
        f"big_m == 'remaining' and window_length == {length} and overlap == {overlap}"
    )


def _check_ratio_growth(runs: pd.DataFrame) -> Finding:
    """Check that cost / optimum grows ever faster from each horizon to the next.

    No finite experiment shows a ratio unbounded, but a ratio that levels off would refute it.
    """
    ratios = (1 + runs["gap"]).to_numpy()
    rises = (np.diff(ratios) > 0).all()
    accelerates = (np.diff(ratios, 2) > 0).all()
    span = f"T = {runs['periods'].min():,} to {runs['periods'].max():,}"
    return rises and accelerates, f"{_format_list(ratios)} for {span}"


def _check_late_setup(runs: pd.DataFrame) -> Finding:
    """Check that no run has its second setup before period T/2."""
    earliest = (runs["second_setup"] / runs["periods"]).min()
    return earliest >= 0.5, f"at least {earliest:.2f} T"


@register_claim(
    "3.3.1", "propositions", "With a large M, the next setup is where holding reaches f", "f + 1"
)
def _check_freeland_colley(runs: pd.DataFrame) -> Finding:
    large = runs.query("big_m != 'remaining'")
    offsets = (large["second_setup"] - large["setup_cost"]).unique()
    return (offsets == 1).all(), f"f + {_format_list(offsets, '{:g}')}"


@register_claim(
    "3.3.1", "propositions", "Proposition 5: with a large M, cost / optimum grows", "unbounded"
)
def _check_proposition_5(runs: pd.DataFrame) -> Finding:
    return _check_ratio_growth(runs.query("big_m != 'remaining'"))


@register_claim(
    "3.3.2", "fig5", "For 1 < k < T/2, delta C(k) has a closed form", "f + 2 - k - f/(T-k)"
)
def _check_closed_form(steps: pd.DataFrame) -> Finding:
    periods = setup_cost = 50  # the instance of Figure 5
    first_half = steps[steps["period"] < periods / 2]
    k = first_half["period"]
    closed_form = setup_cost + 2 - k - setup_cost / (periods - k)
    error = (first_half["delta_c"] - closed_form).abs().max()
    if error < _CLOSED_FORM_TOLERANCE:
        return True, "equal to 6 decimals"
    return False, f"off by {error:.3g}"


@register_claim(
    "3.3.2", "propositions", "Window 1: the setup after period 1 is late", "at least 0.5 T"
)
def _check_late_setup_window_1(runs: pd.DataFrame) -> Finding:
    return _check_late_setup(_select_runs(runs, 1))


@register_claim(
    "3.3.2", "propositions", "Proposition 6: with window 1, cost / optimum grows", "unbounded"
)
def _check_proposition_6(runs: pd.DataFrame) -> Finding:
    return _check_ratio_growth(_select_runs(runs, 1))


@register_claim(
    "3.3.2", "propositions", "Window 2: the setup after period 1 is late", "at least 0.5 T"
)
def _check_late_setup_window_2(runs: pd.DataFrame) -> Finding:
    return _check_late_setup(_select_runs(runs, 2))


@register_claim(
    "3.3.2", "propositions", "Proposition 7: with window 2, cost / optimum grows", "unbounded"
)
def _check_proposition_7(runs: pd.DataFrame) -> Finding:
    return _check_ratio_growth(_select_runs(runs, 2))


@register_claim("3.3.2", "propositions", "Window l = 4: the setup after period 1", "T/l + 1")
def _check_second_setup_window_4(runs: pd.DataFrame) -> Finding:
    length = 4
    runs = _select_runs(runs, length)
    offsets = (runs["second_setup"] - runs["periods"] / length).unique()
    return (offsets == 1).all(), f"T/l + {_format_list(offsets, '{:g}')}"


@register_claim(
    "3.3.2", "propositions", "Proposition 8: with window 4, cost / optimum grows", "unbounded"
)
def _check_proposition_8(runs: pd.DataFrame) -> Finding:
    return _check_ratio_growth(_select_runs(runs, 4))


@register_claim(
    "3.3.2", "propositions", "Proposition 8 also holds with overlap (here 2)", "unbounded"
)
def _check_proposition_8_with_overlap(runs: pd.DataFrame) -> Finding:
    return _check_ratio_growth(_select_runs(runs, 4, overlap=2))


@register_claim(
    "3.3.2", "propositions", "The optimum is that of the economic order quantity", "O(T sqrt(T))"
)
def _check_eoq_optimum(runs: pd.DataFrame) -> Finding:
    runs = _select_runs(runs, 1)
    # With d = h = 1 and f = T, the economic order quantity costs sqrt(2T) a period.
    eoq_cost = runs["periods"] * np.sqrt(2 * runs["periods"])
    fractions = runs["optimum"] / eoq_cost
    return fractions.between(
        0.9, 1
    ).all(), f"{fractions.min():.2f} to {fractions.max():.2f} T sqrt(2T)"


def _get_ratios(runs: pd.DataFrame, power: int) -> pd.Series[float]:
    """Return cost / optimum by window length l, on the horizons T = l^power."""
    return 1 + runs[runs["power"] == power].set_index("window_length")["gap"]


def _estimate_growth(runs: pd.DataFrame, power: int) -> float:
    """Return the exponent with which cost / optimum grows in l, on the horizons T = l^power."""
    return estimate_growth_exponent(_get_ratios(runs, power).loc[_MIN_ASYMPTOTIC_LENGTH:])


@register_claim(
    "3.3.2", "fig3", "Figure 3: for l = T^(1/3) the ratio grows, over this range", "linearly"
)
def _check_cube_root_growth(runs: pd.DataFrame) -> Finding:
    exponent = _estimate_growth(runs, 3)
    return abs(exponent - 1) <= LINEAR_EXPONENT_TOLERANCE, f"like l^{exponent:.2f}"


@register_claim("3.3.2", "fig3", "Figure 3: for l = T^(1/4) the ratio grows faster", "it does")
def _check_fourth_root_is_steeper(runs: pd.DataFrame) -> Finding:
    steep = _get_ratios(runs, 4)
    flat = _get_ratios(runs, 3)
    faster = (steep.diff() > flat.diff()).iloc[1:].all()
    return faster, f"to {steep.iloc[-1]:.2f} at l = 12, against {flat.iloc[-1]:.2f}"


@register_claim(
    "3.3.2",
    "fig3",
    "Figure 3: for l = T^(1/4) the ratio grows",
    "more than linearly",
    KnownDifference("like l^1.04", "it tends to sqrt(T) / (2 sqrt(2) l), a straight line here"),
)
def _check_fourth_root_growth(runs: pd.DataFrame) -> Finding:
    exponent = _estimate_growth(runs, 4)
    return exponent > 1 + LINEAR_EXPONENT_TOLERANCE, f"like l^{exponent:.2f}"


def _find_plateau(runs: pd.DataFrame) -> tuple[pd.Series[float], float, float]:
    """Return the second setup's period by f/T, and the first and last f/T at which it is latest."""
    periods = runs.set_index("setup_ratio")["second_setup"]
    plateau = periods.index[periods == periods.max()]
    return periods, plateau.min(), plateau.max()


@register_claim("4.1", "fig4", "The second setup first gets later as f grows", "linearly")
def _check_second_setup_rises(runs: pd.DataFrame) -> Finding:
    periods, start, _ = _find_plateau(runs)
    rising = periods.loc[:start]
    exponent = estimate_growth_exponent(rising)
    return abs(
        exponent - 1
    ) <= LINEAR_EXPONENT_TOLERANCE, f"like f^{exponent:.2f}, to period {rising.max():g}"


@register_claim(
    "4.1",
    "fig4",
    "It stops getting later at f/T",
    "80%",
    KnownDifference("82%", "the paper's 80% is one step of f short"),
)
def _check_plateau_start(runs: pd.DataFrame) -> Finding:
    _, start, _ = _find_plateau(runs)
    return np.isclose(start, 0.8), f"{start:.0%}"


@register_claim("4.1", "fig4", "It stays constant until f/T", "116%")
def _check_plateau_end(runs: pd.DataFrame) -> Finding:
    periods, start, end = _find_plateau(runs)
    is_constant = periods.loc[start:end].nunique() == 1
    return np.isclose(end, 1.16) and is_constant, f"{end:.0%}"


@register_claim("4.1", "fig4", "After that, a higher f brings the second setup earlier", "in steps")
def _check_second_setup_falls(runs: pd.DataFrame) -> Finding:
    periods, _, end = _find_plateau(runs)
    falling = periods.loc[end:]
    steps = falling.nunique() - 1
    measured = f"from period {falling.iloc[0]:g} to {falling.iloc[-1]:g} in {steps} steps"
    is_staircase = 2 <= steps < len(falling) / 2
    return falling.is_monotonic_decreasing and is_staircase, measured


@register_claim("4.2", "fig5", "delta C(k) falls until it is negative in period", "38")
def _check_first_negative_delta(steps: pd.DataFrame) -> Finding:
    values = steps.set_index("period")["delta_c"]
    first = values.index[values < 0].min()
    falls = values.loc[:38].is_monotonic_decreasing
    return first == 38 and falls, f"{first} ({values[first]:.2f})"


@register_claim(
    "4.2", "fig5", "It then starts high again, so it is not monotone", "falls, then rises"
)
def _check_delta_u_shape(steps: pd.DataFrame) -> Finding:
    after = steps.set_index("period")["delta_c"].loc[39:].round(6)
    lowest = after.idxmin()
    falls = after.loc[:lowest].is_monotonic_decreasing
    rises = after.loc[lowest:].is_monotonic_increasing
    dips = after.min() < min(after.iloc[0], after.iloc[-1])
    measured = _format_list((after.iloc[0], after.min(), after.iloc[-1]), "{:g}")
    return falls and rises and dips, measured


def _get_saving(runs: pd.DataFrame) -> pd.Series[float]:
    """Return the fraction of window 1's cost that window 2 saves, by f/T."""
    return compute_window_saving(runs).set_index("setup_ratio").iloc[:, 0]


@register_claim("4.3", "fig6", "Window 2 is never worse than window 1", "never")
def _check_window_2_dominates(runs: pd.DataFrame) -> Finding:
    saving = _get_saving(runs)
    return (saving >= 0).all(), f"worse for {(saving < 0).sum()} of {len(saving)} values of f"


@register_claim("4.3", "section43", "T = 24, f = 7: window 2 beats window 3", "78 and 80")
def _check_counterexample(runs: pd.DataFrame) -> Finding:
    return runs["cost"].tolist() == [78, 80], "{:g} and {:g}".format(*runs["cost"])


@register_claim("4.3", "fig6", "Up to f/T = 8% the two windows differ", "very little, or not")
def _check_saving_starts_small(runs: pd.DataFrame) -> Finding:
    largest = _get_saving(runs).loc[:0.08].abs().max()
    return largest <= 0.01, f"by at most {largest:.1%}"


@register_claim("4.3", "fig6", "For f/T from 40% to 100% the gap between them is about", "30%")
def _check_saving_plateau(runs: pd.DataFrame) -> Finding:
    middle = _get_saving(runs).loc[0.4:1.0]
    mean_is_near = abs(middle.mean() - 0.3) <= 0.03
    all_are_near = middle.between(0.25, 0.35).all()
    return (
        mean_is_near and all_are_near,
        f"{middle.min():.0%} to {middle.max():.0%}, mean {middle.mean():.0%}",
    )


@register_claim("4.3", "fig6", "Beyond f/T = 100% that gap", "decreases")
def _check_saving_decreases(runs: pd.DataFrame) -> Finding:
    late = _get_saving(runs).loc[1.0:]
    bands = np.ceil(late.index).astype(int)  # f/T = 1, up to 2, up to 3, and so on
    means = late.groupby(bands).mean()
    measured = f"{_format_list(means, '{:.0%}')} at 100% and in each further 100%"
    return (np.diff(means) < 0).all(), measured


def _pivot_costs(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the costs, with a row for each window length and a column for each overlap."""
    return runs.pivot(index="window_length", columns="overlap", values="cost")


@register_claim("4.4", "fig7", "At window length 10, overlap 1 beats overlaps 2 and 3", "it does")
def _check_overlap_1_is_best(runs: pd.DataFrame) -> Finding:
    one, two, three = _pivot_costs(runs).loc[10].to_numpy()
    return one < min(two, three), _format_list((one, two, three), "{:g}")


@register_claim("4.4", "fig7", "At other lengths, overlap 2 or 3 is best", "each somewhere")
def _check_no_overlap_dominates(runs: pd.DataFrame) -> Finding:
    costs = _pivot_costs(runs)
    is_best = costs.eq(costs.min(axis=1), axis=0)
    has_sole_winner = is_best.sum(axis=1) == 1
    wins = is_best[has_sole_winner].sum()
    return (
        wins > 0
    ).all(), f"overlaps 1, 2, 3 alone are best at {_format_list(wins, '{}')} lengths"


def _get_max_gap_by_utilization(runs: pd.DataFrame) -> pd.Series[float]:
    """Return the largest gap by d/C, with M the remaining demand."""
    table = compute_max_gaps(runs[runs["big_m"] == "remaining"])
    return table.set_index("utilization").iloc[:, 1]  # after big_m comes the one tie rule


@register_claim(
    "4.5", "fig8", "Gaps are highest for d/C < 30%, and lowest for d/C > 70%", "in that order"
)
def _check_gap_falls_with_utilization(runs: pd.DataFrame) -> Finding:
    gaps = _get_max_gap_by_utilization(runs)
    utilization = gaps.index
    loose = gaps[utilization < 0.3].max()
    middle = gaps[(utilization > 0.3) & (utilization < 0.7)].max()
    tight = gaps[utilization > 0.7].max()
    return loose > middle > tight, _format_list((loose, middle, tight), "{:.2%}")


@register_claim("4.5", "fig8", "The gap at d/C = 50%", "0")
def _check_zero_gap_at_half(runs: pd.DataFrame) -> Finding:
    gap = _get_max_gap_by_utilization(runs)[0.5]
    return gap == 0, f"{gap:.2%}"


@register_claim("4.5", "fig8", "The largest gap over the 550 instances", "almost 15%")
def _check_max_gap(runs: pd.DataFrame) -> Finding:
    largest = _get_max_gap_by_utilization(runs).max()
    tight = runs["gap"][runs["big_m"] == "tight"].max()
    return 0.14 <= largest <= 0.15, f"{largest:.2%} ({tight:.2%} with a tight M)"
