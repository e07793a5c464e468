"""Sentences and labels that the captions of figures and tables share."""

from collections.abc import Iterable

from harness.reports.results import GAP_REFERENCES


def join_sentences(sentences: Iterable[str]) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, sentences))


def describe_gap(column: str) -> str:
    """Say what a gap is measured to, or return "" if the column is no gap."""
    return f"Gaps are to {GAP_REFERENCES[column][1]}." if column in GAP_REFERENCES else ""


def describe_failed(count: int, total: int) -> str:
    """Say how many of `total` runs have no value, or return "" if `count` is 0."""
    return f"{count:,} of {total:,} runs have no value." if count else ""


def describe_timed_out(count: int, total: int) -> str:
    """Say how many of `total` runs reached a time limit, or return "" if `count` is 0."""
    return f"{count:,} of {total:,} runs reached a time limit with a plan." if count else ""


def append_unsolved(label: str, count: int) -> str:
    """Add the number of unsolved instances to a label, unless it is 0."""
    return f"{label} ({count:,} unsolved)" if count else label
