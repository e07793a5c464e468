"""A booktabs tabular, for use in the user's table environment."""

from collections.abc import Iterable, Sequence

from harness.io.export.latex_text import escape_latex


def format_latex_row(cells: Iterable[str]) -> str:
    """Join cells, which must be LaTeX already, into one row of a tabular."""
    return " & ".join(cells) + r" \\"


def format_tabular(
    numeric: Sequence[bool],
    head: Sequence[str],
    body: Sequence[str],
    note: str,
    foot: Sequence[str] = (),
) -> str:
    """Return a tabular that shrinks to the width of the line if it is wider.

    Args:
        numeric: For each column, whether it is aligned to the right.
        head: The lines of LaTeX between the top rule and the middle rule.
        body: The lines of LaTeX between the middle rule and the bottom rule.
        note: Plain text, written as a comment for the user to put in the caption. It may be empty.
        foot: The lines of LaTeX below the bottom rule.
    """
    alignment = "".join("r" if is_numeric else "l" for is_numeric in numeric)
    lines = [r"% Needs \usepackage{booktabs}, and graphicx too if it is wider than the page."]
    if note:
        lines.append(f"% For the caption: {escape_latex(note)}")
    lines += [
        r"{\providecommand{\resizebox}[3]{#3}%",
        r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *head,
        r"\midrule",
        *body,
        r"\bottomrule",
        *foot,
        r"\end{tabular}}}",
    ]
    return "\n".join(lines) + "\n"
