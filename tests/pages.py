"""The manual's examples. Run as a module, it makes the notebook from the tutorial's page."""

import re
from typing import NamedTuple

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL, NOTEBOOK = ROOT / "docs" / "tutorial.md", ROOT / "docs" / "tutorial.ipynb"
_EXAMPLE = re.compile(r"(?ms)^```(sh|python|yaml|csv)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?")


class Example(NamedTuple):
    language: str
    code: str
    output: str
    file_name: str | None  # to save it under, unless it is to be run


def list_examples(page):
    text, found = page.read_text(), []
    for block in _EXAMPLE.finditer(text):
        named = re.match(r"# (\S+\.(?:py|yaml))\n", block[2]) or re.search(
            r"`(\w+\.csv)`\.\s*\Z", text[: block.start()]
        )
        found.append(Example(*block.groups(""), named and named[1]))
    return found


def matches_output(expected, printed):
    """Whether the lines that a page shows were printed, one after the other."""

    def normalize_lines(text):  # a table's widths follow from its values, which may be left out
        lines = (" ".join(re.sub("-{2,}", "--", line).split()) for line in text.splitlines())
        return [line for line in lines if line]

    patterns = (
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"
        for line in normalize_lines(expected)
    )
    return bool(re.search(f"(?m)^{''.join(patterns)}", "\n".join([*normalize_lines(printed), ""])))


def build_notebook():
    from nbformat import v4

    text, cells = TUTORIAL.read_text(), []
    passages = _EXAMPLE.split(text)[:: _EXAMPLE.groups + 1]
    for passage, example in zip(passages, [*list_examples(TUTORIAL), None], strict=True):
        cells += [v4.new_markdown_cell(passage.strip())] if passage.strip() else []
        if example:
            magic = f"%%writefile {example.file_name}\n" if example.file_name else ""
            magic = "%%bash -e\n" if example.language == "sh" else magic
            outputs = [v4.new_output("stream", text=example.output)] if example.output else []
            cells.append(v4.new_code_cell(magic + example.code.strip(), outputs=outputs))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    import nbformat

    nbformat.write(build_notebook(), NOTEBOOK)
