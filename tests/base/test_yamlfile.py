"""Lists of numbers in YAML."""

import random

import pytest
from ruamel.yaml import YAML

import harness
from harness.base import limits, yamlfile
from tests.support import DATA

LONG = ", ".join(["12.5", "1e3", "-4"] * 300)


@pytest.mark.parametrize(
    "text", ["[1,200, 950, 1,050]", "[1,200, 950]", "[12,500.5, 3]", "[1,050]"]
)
def test_parse_rejects_thousands_separators_in_a_list(text):
    with pytest.raises(
        harness.InputError, match="line 2: a comma in this list seems to separate thousands"
    ):
        yamlfile.parse(f"a: 1\nb: {text}", "grid")


@pytest.mark.parametrize(
    "text",
    [
        "[1,200]",
        "[100,200,\n  300]",
        "[1,2,300, 5]",
        "[[100,200], [300,400]]",
        f"[{LONG}]",
        f"[[{LONG}],\n    [{LONG}]]",
        f"[[{LONG}], x]",
        f"[{LONG}, .5, 010]",
        f"'[{LONG}]'",
        f"1 # [{LONG}]",
        f"{{series: [{LONG}]}}",
        str([[random.Random(0).randint(0, 999)] * 9] * 99).replace(", ", ",").replace("],", "], "),
    ],
    ids=lambda text: text[:20],
)
def test_parse_matches_ruamel_on_unambiguous_lists(text):
    text = f"a: {text}\nb: 1"
    parsed = yamlfile.parse(text, "grid")
    assert parsed == YAML(typ="safe", pure=True).load(text)
    assert parsed.locations["b"] == f"grid, line {text.count(chr(10)) + 1}"


def test_parse_counts_a_long_list_towards_the_value_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_YAML_VALUES", 902)
    assert len(yamlfile.parse(f"a: [{LONG}]", "grid")["a"]) == 900
    with pytest.raises(harness.InputError, match="grid has more than 902 values"):
        yamlfile.parse(f"a: [{LONG}, 1]", "grid")


def test_read_rejects_a_series_with_thousands_separators():
    with pytest.raises(harness.InputError, match=r"thousands\.yaml, line 1"):
        harness.read(DATA / "cases" / "tables" / "thousands.yaml")
