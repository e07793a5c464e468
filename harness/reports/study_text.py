"""What a search or a tuning found, in words and tables. The terminal and the page share them."""

from collections.abc import Iterator, Mapping
from typing import Any

from harness.base.formatting import format_percent, format_value
from harness.store.launches.study_results import Finalist, Tuning, WorstCase

NO_PROOF = (
    "Each ratio is the worst that a search found. It is a lower bound on the worst case, and no "
    "proof that no instance is worse."
)
_FINALISTS_HEADER = (
    "role",
    "setting",
    "mean gap",
    "behind winner",
    "95% interval",
    "seconds",
    "unsolved",
    "front",
)
# Fields of a finalist that get a column only if some finalist has a count.
_RARE_COUNTS = ("without_gap", "cut_short")
_ROUNDING = 1e-9  # a ratio that is no further above 1 is a tie


def format_keys(keys: Mapping[str, Any]) -> str:
    """Write grid keys as a label, such as 'relax-and-fix, window_length 3'."""
    parts = [
        format_value(value) if key == "name" else f"{key} {format_value(value)}"
        for key, value in keys.items()
    ]
    return ", ".join(parts)


def format_case_title(case: WorstCase) -> str:
    """Name a search by its axes and its setting, and by any setting that it is measured against."""
    keys = {"name": None, **case.axes, **case.setting}  # the method's name comes first
    if case.against is None:
        return format_keys(keys)
    changes = {key: value for key, value in case.against.items() if case.setting.get(key) != value}
    return f"{format_keys(keys)}, against {format_keys(changes or case.against)}"


def describe_case(case: WorstCase) -> Iterator[str]:
    """Say what a search found, how far that is confirmed, and what went wrong on the way."""
    if case.unsolved_instance:
        yield (
            f"The setting found NO PLAN on {case.unsolved:,} instance(s) that have one, which is "
            f"worse than any ratio. The first has {format_keys(case.unsolved_instance)}."
        )

    if case.ratio is None:
        advice = "" if case.unsolved else " Check that the ranges hold feasible instances."
        yield f"None of {case.evaluations:,} instances had a positive optimum and a plan.{advice}"
    else:
        yield from _describe_ratio(case, case.ratio)

    if case.uncounted:
        yield (
            f"An earlier release stored {case.uncounted:,} of the evaluations, and did not count "
            "the instances without a plan. To count them, search into another results folder."
        )
    if case.failed:
        yield f"{case.failed:,} instance(s) ended in an error, the first in {case.fault}."


def _describe_ratio(case: WorstCase, ratio: float) -> Iterator[str]:
    reference = "the other setting" if case.against else "the optimum"
    yield (
        f"The worst of {case.evaluations:,} instances costs {format_value(case.cost)} against "
        f"{format_value(case.reference_cost)} for {reference}, a ratio of {ratio:.4f}."
    )
    if case.against and ratio <= 1 + _ROUNDING:
        yield "So no counter-example was found."

    if case.confirmed is None:
        yield "No second engine could solve it again."
    elif case.confirmed:
        yield f"It is confirmed on {case.second_engine}."
    else:
        yield (
            f"It is NOT confirmed: {case.second_engine} gives another ratio, as can happen "
            "under a time limit, or where a solver breaks the ties."
        )

    if case.depends_on_ties:
        by_rule = ", ".join(f"{rule} {value:.4f}" for rule, value in case.ratio_by_ties.items())
        yield f"It depends on the tie rule: {by_rule}."
    elif case.depends_on_ties is not None:
        yield "It does not depend on the tie rule."


def describe_tuning(tuning: Tuning) -> str:
    """Say how many runs, settings and instances a tuning's result rests on."""
    return (
        f"{tuning.runs:,} runs chose among {tuning.candidates:,} settings. The winner was raced "
        f"on {tuning.raced_on:,} instance(s), and these figures are from {tuning.held_out:,} "
        "others that were held out."
    )


def format_finalists(tuning: Tuning) -> list[str]:
    """Label each finalist by those of its keys that some other finalist does not share."""
    settings = [finalist.setting for finalist in tuning.finalists]

    def is_shared(key: str, value: Any) -> bool:
        return all(setting.get(key) == value for setting in settings)

    labels = []
    for setting in settings:
        differing = {key: value for key, value in setting.items() if not is_shared(key, value)}
        labels.append(format_keys(differing) or "default keys")
    return labels


def get_finalists_header(tuning: Tuning) -> list[str]:
    """Return the header of the table of finalists."""
    return [*_FINALISTS_HEADER, *(name.replace("_", " ") for name in get_rare_counts(tuning))]


def get_finalist_rows(tuning: Tuning) -> list[list[Any]]:
    """Return a row for each finalist, with the columns of `get_finalists_header`."""
    rows = []
    for finalist, label in zip(tuning.finalists, format_finalists(tuning), strict=True):
        counts = [getattr(finalist, name) for name in get_rare_counts(tuning)]
        rows.append(_get_finalist_row(finalist, label) + counts)
    return rows


def get_rare_counts(tuning: Tuning) -> list[str]:
    """Return those of the fields `without_gap` and `cut_short` that are not 0 for all finalists."""
    finalists = tuning.finalists
    return [name for name in _RARE_COUNTS if any(getattr(each, name) for each in finalists)]


def _get_finalist_row(finalist: Finalist, label: str) -> list[Any]:
    seconds = finalist.seconds
    if seconds:
        seconds = float(f"{seconds:.2g}")
    return [
        finalist.role,
        label,
        format_percent(finalist.mean_gap),
        format_percent(finalist.behind_winner),
        " to ".join(map(format_percent, finalist.interval or ())),
        seconds,
        finalist.unsolved,
        "yes" if finalist.on_front else "",
    ]
