"""A row of the claims table, and a summary of the table."""

import textwrap
from dataclasses import dataclass

HEADER = ("section", "claim", "paper", "ours", "verdict")
_SUMMARY_WIDTH = 80  # columns of a terminal


@dataclass(frozen=True)
class Verdict:
    """One of the paper's claims, judged by the stored runs.

    Attributes:
        section: Where the paper makes the claim.
        claim: The statement.
        paper: The value that the paper gives.
        ours: The value that was found.
        verdict: Whether it holds, under which tie rules, or why it differs.
        failed: True if it differs in a way that is not known.

    Example:
        >>> claims = harness.reproduce(quiet=True).claims
        >>> [claim.verdict for claim in claims if "f = 7" in claim.claim]
        ['holds']
    """

    section: str
    claim: str
    paper: str
    ours: str
    verdict: str
    failed: bool = False


def to_rows(verdicts: list[Verdict]) -> list[list[str]]:
    """Return the rows of the claims table, with the columns of HEADER."""
    rows = []
    for verdict in verdicts:
        rows.append([getattr(verdict, column) for column in HEADER])
    return rows


def format_summary(verdicts: list[Verdict]) -> str:
    """Return text for a terminal that says how many claims hold, and lists the others."""
    others = [verdict for verdict in verdicts if verdict.verdict != "holds"]
    count = f"{len(verdicts) - len(others)} of {len(verdicts)} claims hold under every tie rule."
    if not others:
        return count

    lines = [f"{count} The others are:"]
    for other in others:
        lines.append(_wrap_text(f"{other.claim} (section {other.section})", first_indent="- "))
        lines.append(_wrap_text(other.verdict, first_indent="    "))
    return "\n".join(lines)


def _wrap_text(text: str, first_indent: str) -> str:
    return textwrap.fill(
        text, _SUMMARY_WIDTH, initial_indent=first_indent, subsequent_indent="    "
    )
