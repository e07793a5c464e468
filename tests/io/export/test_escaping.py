"""Escaping of users' text in workbooks and LaTeX."""

import io

import pytest
from openpyxl import load_workbook
from openpyxl.utils.escape import unescape

import harness
from harness.io.export.latex_text import escape_latex
from harness.io.export.workbook_writer import Sheet, write_workbook


def run_workbook_round_trip(text):
    write_workbook({"answer": Sheet(["note"], [[text]])}, content := io.BytesIO())
    return unescape(load_workbook(content)["answer"]["A2"].value)


@pytest.mark.parametrize(
    "text", ["a\ufffeb\uffff", "bell\x07\r\n", "_x0041_", "x" * 32_767], ids=len
)
def test_workbook_cell_round_trips_any_text(text):
    assert run_workbook_round_trip(text) == text


@pytest.mark.parametrize("text", ["x" * 32_768, "\N{BICYCLE}" * 16_384], ids=len)
def test_write_workbook_rejects_oversized_text(text):
    with pytest.raises(harness.InputError, match=r"32,767 .* note in row 2 of answer"):
        run_workbook_round_trip(text)


def test_escape_latex_keeps_european_letters():
    assert escape_latex("źňş") == r"\'{z}\v{n}\c{s}"
    assert escape_latex("ą") == r"{\fontencoding{T1}\selectfont \k{a}}"
    assert escape_latex("űī北") == r"\H{u}\={\i}(U+5317)"
    assert "U+" not in escape_latex("Zażółć gęślą jaźń, Příliš žluťoučký, İğşı, țăș, Þórð, ėųū")
