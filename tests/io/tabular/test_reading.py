"""A reading is printed, edited and given back, and also fits the next export."""

import json

import pytest

import harness
from harness.api.reading import format_source_reading
from harness.base import yamlfile
from tests.io.tabular.examples import DESKS, EXAMPLES, PAINTS
from tests.io.tabular.support import CASES, get_error, get_id, read_source, write_source
from tests.support import DATA, run_cli

RELEASED = json.loads((DATA / "released-readings.json").read_text())


def save_reading(source, *replacements, **keys):
    text = format_source_reading(write_source(source), keys)
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return str(write_source(text.encode(), "reading.yaml"))


@pytest.mark.long
@pytest.mark.parametrize(("text", "keys", "expected"), EXAMPLES.values(), ids=EXAMPLES)
def test_printed_reading_needs_no_other_key(text, keys, expected):
    assert read_source(text, reading=save_reading(text, **keys)).id == get_id(**expected)


@pytest.mark.long
@pytest.mark.parametrize("case", RELEASED)
def test_reading_of_release_0_2_gives_the_same_instance(case):
    source = CASES / case["file"] if "file" in case else case["text"].encode()
    assert read_source(source, reading=case["reading"]).id == case["id"]


def test_printed_reading_marks_all_that_the_error_lists():
    text = "Budget,9 // Week,1,2,Weight / Demand,1,2, / Colour,3,4,5"
    printed = format_source_reading(write_source(text), {})
    reading = yamlfile.parse(printed, "the reading")
    (table,) = reading["tables"]
    asked = [reading["parameters"]["Budget"], table["columns"]["Weight"], table["rows"]["Colour"]]
    assert asked == ["ask"] * 3
    assert "'Budget' (cell A1)" in printed
    assert get_error(text, reading=reading).count("(cell") == 3
    answered = save_reading(text, (": ask ", ": ignore "))
    assert read_source(text, reading=answered).demand.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("this_month", "next_month", "expected"),
    [
        (
            f"{PAINTS} // item,setup cost,colour / red,5,r / white,6,w // "
            "Capacity / line,Jan,Feb / L,9,9",
            "Plan of March // item,Mar,Apr,May / a,1,2,3 / b,4,5,6 / c,7,8,9 // "
            "setup cost,item / 1,a / 2,b / 3,c // Capacity / line,Mar,Apr,May / L,30,31,32",
            {
                "demand": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
                "setup_cost": [[1], [2], [3]],
                "machines": {"L": {"capacity": [30, 31, 32]}},
            },
        ),
        (
            "a,21,22 / Demand,1,2 // b,21,22 / Demand,3,4",
            "c,23,24 / Demand,1,2 // a,23,24 / Demand,3,4 // b,23,24 / Demand,5,6",
            {"demand": [[1, 2], [3, 4], [5, 6]]},
        ),
        (
            "item,Jan,Feb,,item,unit cost / a,1,2,,a,7",
            "item,Jan,Feb,Mar,,item,unit cost / a,1,2,3,,a,8",
            {"demand": [1, 2, 3], "unit_cost": 8},
        ),
    ],
)
def test_reading_fits_the_next_export(this_month, next_month, expected):
    assert read_source(next_month, reading=save_reading(this_month)).id == get_id(**expected)


@pytest.mark.parametrize("strict", ["true", "false"])
@pytest.mark.parametrize(
    ("next_month", "message"),
    [
        (f"{DESKS} // item,unit cost,weight / desk,7,1", "'weight' (cell C4)"),
        (f"Capacity,90 // {DESKS} // item,unit cost / desk,7", "'Capacity' (cell A1)"),
        (f"item,lead time / desk,1 // {DESKS} // item,unit cost / desk,7", "(cell "),
        (DESKS, "table is not at A4"),
    ],
)
def test_reading_rejects_what_the_next_export_gains_or_loses(next_month, message, strict):
    reading = save_reading(f"{DESKS} // item,unit cost / desk,7", ("true", strict))
    assert message in get_error(next_month, reading=reading)


def test_strict_decides_on_numbers_outside_the_tables(capsys):
    tables = [{"columns": {"item": "item"}, "across": "period", "numbers": "demand"}]
    text = f"Page,3 // {DESKS}"
    assert "'Page' (cell A1)" in get_error(text, reading={"tables": tables, "strict": True})
    read_source(text, reading={"tables": tables})
    assert "not used: Page" in capsys.readouterr().err


def test_columns_overrides_a_reading():
    text = f"{DESKS} // item,price,weight / desk,7,3"
    columns = {"unit_cost": "price", "ignore": "weight"}
    assert read_source(text, reading=save_reading(text), columns=columns).values["unit_cost"] == 7


@pytest.mark.parametrize(
    ("text", "tables", "expected"),
    [
        (
            "sku,month,qty / a,Jan,1 / a,Feb,2 // sku,qty / a,9",
            [
                {"columns": {"sku": "item", "month": "period", "qty": "demand"}},
                {"at": "A5", "columns": {"sku": "item", "qty": "initial_stock"}},
            ],
            {"demand": [1, 2], "initial_stock": 9},
        ),
        (
            "1 2 3 / 9 8 7",
            [
                {"header": False, "across": "period", "numbers": "demand"},
                {"header": False, "across": "period", "numbers": "setup_cost", "at": "A2"},
            ],
            {"demand": [1, 2, 3], "setup_cost": [9, 8, 7]},
        ),
        (
            "1,2 / 3,4",
            [{"header": False, "across": "period", "down": "item", "numbers": "demand"}],
            {"demand": [[1, 2], [3, 4]]},
        ),
        (
            "Plant,week,demand / North,1,5 / South,1,6 / North,2,7",
            [{"columns": {"week": "period", "demand": "demand"}, "only": {"Plant": "north"}}],
            {"demand": [5, 7]},
        ),
        (
            "y,m,d,demand / 2026,Jan,6,7 / 2026,Jan,5,5",
            [{"columns": {"y": "year", "m": "period", "d": "day", "demand": "demand"}}],
            {"demand": [5, 7]},
        ),
        (
            "demand,saw / 5,40 / 7,30",
            [{"columns": {"demand": "demand", "saw": {"means": "capacity", "machine": "saw"}}}],
            {"demand": [5, 7], "machines": {"saw": {"capacity": [40, 30]}}},
        ),
    ],
)
def test_reading_states_what_no_layout_covers(text, tables, expected):
    assert read_source(text, reading={"tables": tables}).id == get_id(**expected)


def test_reading_gives_a_percentage_its_base():
    unit = "holding cost: {means: holding_cost, unit: percent of unit_cost per year}"
    path = CASES / "percent_cell.xlsx"
    reading = save_reading(path, ("holding cost: holding_cost", unit))
    assert read_source(path, reading=reading).holding_cost[0, 0] == pytest.approx(20 / 12)


@pytest.mark.parametrize(
    ("replacement", "message"),
    [
        (("item: item", "item: itme"), "line 6: item: 'itme' is not valid. Did you mean 'item'"),
        (("across:", "acros:"), "reading.yaml, line 7: unknown key 'acros'"),
        (("at: A1", "at: top"), "line 4: at: 'top' is not a cell address"),
        (("at: A1", "width: 0"), "line 4: width: Input should be greater than or equal to 1"),
        (("s: demand", "s: {means: demand, unit: ell}"), "line 8: unit: 'ell' is not a unit"),
        (("numbers: demand", "numbers: capacity"), "no header means demand"),
        (("item: item", "product: item"), "no other row has its headers product"),
    ],
)
def test_invalid_reading_is_rejected_at_its_line(replacement, message):
    assert message in get_error(PAINTS, reading=save_reading(PAINTS, replacement))


@pytest.mark.long
def test_inspect_prints_only_the_reading_which_a_grid_finds_beside_itself(write, tmp_path):
    write("study/orders.csv", "Monat,Menge\nJan,10\nFeb,20\n")
    printed = run_cli("inspect", "study/orders.csv", "--reading", cwd=tmp_path).stdout
    write("study/reading.yaml", printed.replace("Menge: ask", "Menge: demand"))
    write("study/grid.yaml", "instance: {file: orders.csv, reading: reading.yaml, setup_cost: 5}")
    assert harness.read("study/grid.yaml").demand.tolist() == [[10, 20]]
