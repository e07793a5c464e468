"""Statistics of the finalists on the holdout instances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.statistics import compute_confidence_interval
from harness.store.launches.study_results import Finalist
from harness.studies.tuning.race import compute_excesses

# Lexicographic penalties: missing an optimum of 0 outweighs any gap, and a run without a plan
# outweighs any number of such misses.
_MISSED_ZERO_PENALTY = 1e3
_NO_PLAN_PENALTY = 1e9


def summarize_finalists(
    roles: Mapping[int, str],
    settings: Sequence[dict[str, Any]],
    costs: FloatArray,
    seconds: FloatArray,
    optima: FloatArray,
    time_limit_counts: Sequence[int],
) -> list[Finalist]:
    """Summarise each finalist's runs on the holdout instances.

    Args:
        roles: Each finalist's role, by its index in `settings`. The winner comes first.
        settings: The method keys of all the candidates.
        costs: Finalists x instances, in the order of `roles`. It is infinite for no plan.
        seconds: The times of the same runs.
        optima: Each instance's optimum, or NaN if it is not known.
        time_limit_counts: For each finalist, the number of these runs that hit the time limit.
    """
    has_plan = np.isfinite(costs)
    excess = compute_excesses(costs, optima)
    gaps = np.where(has_plan & np.isfinite(excess), excess, np.nan)
    winner_gaps = gaps[0]
    solvable_count = int(has_plan.any(axis=0).sum())

    summaries: list[Finalist] = []
    for row, (setting, role) in enumerate(roles.items()):
        solved = has_plan[row]
        has_gap = ~np.isnan(gaps[row])
        differences = gaps[row] - winner_gaps
        is_winner = row == 0
        paired_differences = np.empty(0) if is_winner else differences[~np.isnan(differences)]
        finalist = Finalist(
            role=role,
            setting=settings[setting],
            mean_gap=_compute_mean(gaps[row, has_gap]),
            seconds=_compute_mean(seconds[row, solved]),
            unsolved=solvable_count - int(solved.sum()),
            behind_winner=_compute_mean(paired_differences),
            interval=compute_confidence_interval(paired_differences),
            without_gap=int((solved & ~has_gap).sum()),
            cut_short=time_limit_counts[row],
        )
        summaries.append(finalist)
    _mark_pareto_front(summaries)
    return summaries


def _mark_pareto_front(summaries: list[Finalist]) -> None:
    """Set `on_front` for the finalists that are Pareto-optimal in gap and time."""
    timed = [finalist for finalist in summaries if finalist.seconds is not None]
    points = []
    for finalist in timed:
        penalty = finalist.unsolved * _NO_PLAN_PENALTY + finalist.without_gap * _MISSED_ZERO_PENALTY
        points.append([penalty + (finalist.mean_gap or 0), finalist.seconds])
    for index in find_pareto_front(np.array(points)):
        timed[index].on_front = True


def find_pareto_front(points: FloatArray) -> list[int]:
    """Return the indices of the Pareto-optimal rows of (gap, time), in order of time."""
    by_time_then_gap = sorted(range(len(points)), key=lambda row: (points[row, 1], points[row, 0]))
    pareto_indices: list[int] = []
    min_gap = np.inf
    for index in by_time_then_gap:
        gap = points[index, 0]
        if not pareto_indices or gap < min_gap:
            pareto_indices.append(index)
            min_gap = gap
    return pareto_indices


def _compute_mean(values: FloatArray) -> float | None:
    return float(values.mean()) if len(values) else None
