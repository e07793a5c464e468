"""Files as people save them give the same result as a clean one, or an error that names why."""

import bz2
import gzip
import lzma
import zipfile
from datetime import datetime, timedelta

import pandas as pd
import pytest
import xlwt

from harness.base import limits
from tests.io.tabular.support import (
    CASES,
    build_workbook,
    get_error,
    get_id,
    read_source,
    save_workbook,
    write_source,
)

PLAIN = "period,demand,setup_cost\n1,1200,10.5\n2,0,11\n3,7.25,12\n"
GERMAN = "period;demand;setup_cost\n1;1200;10,5\n2;0;11\n3;7,25;12\n"
EXPECTED = {"demand": [1200, 0, 7.25], "setup_cost": [10.5, 11, 12]}
LINE_ENDS = ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n", ",\n", "\n  \n")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        f"Plän für März\n\n{GERMAN}".encode("cp1252"),
        f"План производства\n{GERMAN}".encode("cp1251"),
        *(PLAIN.replace(",", separator) for separator in ("\t", "|", ", ", " ", "   ")),
        *(PLAIN.replace("\n", ending) for ending in LINE_ENDS),
        PLAIN.rstrip().encode(),
        f"sep=;\n{GERMAN}",
        f"Plan for bolts, nuts, and washers\n{GERMAN}",
        f"Demand\nexported today,,\nDate,2026-01-05\n{PLAIN}",
        f"# period, demand\n{PLAIN}",
        f"```csv\n{PLAIN}```",
        f"{PLAIN}Total,1207.25,\n",
        f"{PLAIN}\nSource: the sales department\n",
        PLAIN.replace("\n1,", "\n,units,EUR\n1,"),
        PLAIN.replace("\n3,", "\nperiod,demand,setup_cost\n3,"),
        PLAIN.replace("period,demand,setup_cost", ' Période , "DEMAND (units)",Set-up Costs'),
        PLAIN.replace("demand,setup_cost", "Forecast qty,Ordering cost per order"),
        PLAIN.replace("1200", '"1,200"').replace("10.5", "$10.50"),
        PLAIN.replace("1200", "1.2E+03"),
        PLAIN.replace("1200", "\uff11\uff12\uff10\uff10"),
        PLAIN.replace("1200", '="1200"'),
        GERMAN.replace("1200", "1.200").replace("10,5", "10,50 €"),
        GERMAN.replace("1200", "1\xa0200"),
        'note,setup_cost,demand,period,capacity\n"a,\nb",12,7.25,3,\n,10.5,1200,1,\n,11,0,2,\n',
        "demand,setup_cost\n1200,10.5\n0,11\n7.25,12\n",
        "Demand,1200,0,7.25\nSetup cost,10.5,11,12\n",
        "| Week | 1 | 2 | 3 |\n|---|---|---|---|\n| Demand | 1200 | 0 | 7.25 |\n"
        "| Setup cost | 10.5 | 11 | 12 |",
        *(compress(PLAIN.encode()) for compress in (gzip.compress, bz2.compress, lzma.compress)),
    ],
    ids=lambda content: None if isinstance(content, str) else "bytes",
)
def test_read_returns_the_same_instance_for_any_spelling(content):
    assert read_source(content).id == get_id(**EXPECTED)


def test_read_opens_the_only_file_of_a_zip_archive(tmp_path):
    with zipfile.ZipFile("plan.zip", "w") as archive:
        archive.writestr("plan.csv", PLAIN)
    assert read_source(tmp_path / "plan.zip").id == get_id(**EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_read_decodes_names(encoding):
    content = "Artikel;Jan;Feb\nÖl;1;2\nCafé;3;4\n".encode(encoding)
    assert read_source(content).item_names == ("Öl", "Café")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("period;demand / 1;1.200 / 2;950", r"cell B2 \(demand\): '1.200' may be 1.2 or 1200"),
        ('period,demand / 1,"1,200"', "may be 1.2 or 1200"),
        ("period;demand / 1;1.5 / 2;2,5", "cell B3.*another decimal mark"),
        (PLAIN.replace("1200", "n/a"), "'n/a' is not a number"),
        (PLAIN.replace("1200", "nan"), "'nan' is not a number"),
        (PLAIN.replace("1200", "\u22125"), "cell B2.*demand is -5"),
        ('demand,note / 1,"open / 2, / 3,', "cell B2: a quote is never closed"),
        (b"", "is empty"),
        (",,, / ,,,", "is empty"),
        ('<?xml version="1.0"?> / <plan>3</plan>', "is XML or HTML, not a table"),
        ("3 4 5 / 1.5 / 10 20 30 40 / 7 7", "is not a table with a header"),
        ("# time periods / 10 21 / # prices / 4.0 5.0 6.0 / 7", "is not a table with a header"),
        ("5 / 3 / [[ 7],[ 8],[ 9]] / [[ 1],[ 2]] / [1,2,3,4,5]", "is not a table with a header"),
        ("Dear planner, / please see the attachment.", "is not a table with a header"),
        (b"\x89PNG\x00\x01\x02" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0", "corrupt, or locked"),
        (b"PK\x03\x04 broken", "corrupt zip or workbook"),
        (b"\x1f\x8b broken", "corrupt gzip"),
    ],
    ids=lambda value: None if isinstance(value, str) else "bytes",
)
def test_read_names_what_is_wrong_with_a_file(content, message):
    with pytest.raises(ValueError, match=f"plant.csv.*{message}"):
        read_source(content)


@pytest.mark.parametrize(("decimal", "demand"), [(",", 1200), (".", 1.2)])
def test_decimal_resolves_an_ambiguous_number(decimal, demand):
    assert read_source("demand / 1.200", decimal=decimal).demand.tolist() == [[demand]]


def test_read_rejects_a_file_past_the_size_limit():
    path = write_source(b"")
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "past the limit of 256 MB" in get_error(path)


@pytest.mark.parametrize("text", [PLAIN, "demand / 5 / 6 / 7"])
def test_read_rejects_more_periods_than_the_limit(monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_PERIODS", 2)
    assert "has 3 periods; the limit is 2" in get_error(text)


def test_read_stops_at_the_first_item_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ITEMS", 2)
    message = get_error("item,Jan,Feb / A,1,2 / B,1,2 / C,1,2 / D,1,2")
    assert "cell A4 (item): 'C' is distinct label 3; the limit is 2" in message


def test_read_rejects_a_sheet_past_the_cell_limit():
    book = build_workbook(Plan=[["demand"], [1]])
    book["Plan"]["XFD10000"] = "x"
    assert "spans 10,000 rows and 16,384 columns" in get_error(save_workbook(book))


def test_workbook_may_have_notes_an_offset_and_numbers_as_text():
    rows = [["Plan"], [], [None, "Demand", "setup cost"], [None, 1200, 10.5], [None, 0, "11"]]
    book = build_workbook(Notes=[["see next sheet"]], Plan=[*rows, [None, 7.25, 12]])
    assert read_source(save_workbook(book)).id == get_id(**EXPECTED)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("#N/A", "'#N/A' is not a number"),
        ("=A2*2", "the formula was never calculated"),
        (True, "'True' is not a number"),
    ],
)
def test_workbook_rejects_a_cell_without_a_number(value, message):
    path = save_workbook(build_workbook(Plan=[["demand"], [1], [value]]))
    assert f"sheet 'Plan', cell A3 (demand): {message}" in get_error(path, missing=0)


def test_workbook_rejects_placeholder_values_of_formulas():
    assert "never calculated" in get_error(CASES / "formula_zero.xlsx")


def test_workbook_rejects_an_error_value_as_a_label():
    path = save_workbook(build_workbook(Plan=[["item", "Jan"], ["a", 1], ["#REF!", 3]]))
    assert "cell A3 (item): #REF! is an error value" in get_error(path)


def test_xls_rejects_an_error_value(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Plan")
    for row, value in enumerate(["demand", 1]):
        sheet.write(row, 0, value)
    sheet.row(2).set_cell_error(0, "#N/A!")
    book.save("plan.xls")
    assert "'#N/A' is not a number" in get_error(tmp_path / "plan.xls", missing=0)


def test_workbook_repeats_a_merged_label():
    rows = [
        ["item", "period", "demand"],
        ["a", datetime(2026, 2, 1), 2],
        [None, datetime(2026, 1, 1), 1],
    ]
    book = build_workbook(Plan=rows)
    book["Plan"].merge_cells("A2:A3")
    assert read_source(save_workbook(book)).demand.tolist() == [[1, 2]]


def test_workbook_rejects_a_demand_that_is_merged_over_two_periods():
    book = build_workbook(Plan=[["period", "demand"], [1, 30], [2, None]])
    book["Plan"].merge_cells("B2:B3")
    assert "cell B3 (demand): the cell is merged" in get_error(save_workbook(book))


@pytest.mark.parametrize(
    ("value", "number_format"), [(30, '0 "min"'), (timedelta(0, 1800), "[h]:mm")]
)
def test_workbook_takes_a_unit_from_the_cell_format(value, number_format):
    book = build_workbook(Plan=[["demand", "setup time", "capacity (h)"], [5, value, 8.125]])
    book["Plan"]["B2"].number_format = number_format
    assert read_source(save_workbook(book)).id == get_id(demand=[5], setup_time=0.5, capacity=8.125)


@pytest.mark.parametrize("number_format", ['"$"#,##0.00', "[$€-407] #,##0", '_("$"* #,##0_)', "0%"])
def test_workbook_rejects_a_stock_that_is_formatted_as_money_or_percent(number_format):
    book = build_workbook(Plan=[["demand", "min lot"], [5, 200]])
    book["Plan"]["B2"].number_format = number_format
    assert "min_lot cannot be converted" in get_error(save_workbook(book))


def test_ods_rejects_a_cost_that_is_a_percentage(tmp_path):
    pd.DataFrame({"demand": [5], "holding cost": [0.2]}).to_excel("plain.ods", index=False)
    with zipfile.ZipFile("plain.ods") as source, zipfile.ZipFile("plan.ods", "w") as target:
        for name in source.namelist():
            target.writestr(
                name,
                source.read(name).replace(
                    b'"float" office:value="0.2"', b'"percentage" office:value="0.2"'
                ),
            )
    assert "is a percentage" in get_error(tmp_path / "plan.ods")


def test_hidden_sheet_with_numbers_must_be_ignored():
    book = build_workbook(Plan=[["demand"], [5]], Old=[["Setup cost", 70]])
    book["Old"].sheet_state = "hidden"
    path = save_workbook(book)
    assert "'Old' ('Old', cell B1): a hidden sheet" in get_error(path)
    assert read_source(path, columns={"ignore": "Old"}).id == get_id(demand=[5])
