"""Periods are put in chronological order, and a gap is never closed."""

import calendar

import pytest

from tests.io.tabular.support import get_error, read_source


def build_table(labels):
    return " / ".join(["period;demand", *(f"{label};{n}" for n, label in enumerate(labels, 1))])


@pytest.mark.parametrize(
    ("labels", "demand"),
    [
        (["10", "9", "8"], [3, 2, 1]),
        (["P10", "P9", "P11"], [2, 1, 3]),
        (["1.0", "3.0", "2.0"], [1, 3, 2]),
        (["51", "52", "1"], [1, 2, 3]),
        (["2025", "2024"], [2, 1]),
        (["202601", "202512", "202602"], [2, 1, 3]),
        (["Nov", "Dec", "Jan"], [1, 2, 3]),
        (["Dec", "Jan", "Nov"], [3, 1, 2]),
        (["März", "Februar", "Januar"], [3, 2, 1]),
        (["Jan 2026", "Dec 2025", "Feb 2026"], [2, 1, 3]),
        (["Jan-26", "Dec-25", "Feb-26"], [2, 1, 3]),
        (["Jan 12", "Jan 19", "Jan 26", "Feb 2"], [1, 2, 3, 4]),
        (["2026-02", "2026-01", "2025-12"], [3, 2, 1]),
        (["2026-W01", "2025-W52", "2026-W02"], [2, 1, 3]),
        (["Q1 2026", "Q4 2025"], [2, 1]),
        (["2026-01-12", "2026-01-05", "2026-01-19"], [2, 1, 3]),
        (["2026/01/12", "2026/01/05"], [2, 1]),
        (["19.01.2026", "02.02.2026", "26.01.2026"], [1, 3, 2]),
        (["1/19/26", "2/2/26", "1/26/26"], [1, 3, 2]),
        (["01/12/2025", "01/01/2026", "01/02/2026"], [1, 2, 3]),
        (["12 Jan 2026", "5 Jan 2026", "Jan 19, 2026"], [2, 1, 3]),
        (["9. März 2026", "2. März 2026"], [2, 1]),
        (["20260112", "20260105"], [2, 1]),
        (["46054", "46023", "46082"], [2, 1, 3]),
        (["2026-01-31", "2026-02-28", "2026-03-31"], [1, 2, 3]),
        (["2026-04-01", "2026-01-01", "2026-07-01"], [2, 1, 3]),
        (["2026-01-08", "2026-01-09", "2026-01-12"], [1, 2, 3]),
        (["2026-01-08 14:00", "2026-01-08 06:00", "2026-01-08 22:00"], [2, 1, 3]),
        (["spring", "summer", "autumn"], [1, 2, 3]),
        ([*calendar.month_abbr[1:], "Jan"], list(range(1, 14))),
    ],
)
def test_horizon_is_in_chronological_order(labels, demand):
    assert read_source(build_table(labels)).demand.tolist() == [demand]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["1", "2", "4"], "cell A4 (period): period '4' follows a gap after '2'"),
        (["1", "3", "5"], "follows a gap"),
        (["Jan", "Feb", "Apr"], "follows a gap"),
        (["2026-01-08", "2026-01-09", "2026-01-13"], "follows a gap"),
        (["2026-01-05", "2026-01-12", "2026-01-26"], "follows a gap"),
        (["2026-01-31", "2026-02-28", "2026-04-30"], "follows a gap"),
        (["2025-03", "2025-04", "2026-01"], "follows a gap"),
        (["2025-W11", "2025-W12", "2026-W01"], "follows a gap"),
        (["202601", "202602", "202605"], "follows a gap"),
        (["13/01/26", "14/01/26", "20/03/26"], "follows a gap"),
        (["13/01/26", "01/14/26"], "is not a valid date"),
        (["Jan 5", "Jan 6", "Mar 20"], "has no year"),
        (["5.1.", "12.1."], "has no year"),
        (["1", "2", "three"], "'three' is not written like the other periods"),
        (["Q3", "Q4", "Q1", "Q2"], "may come first or start a new year"),
        (["01/03/2026", "02/01/2026", "01/02/2026"], "its day or its month first"),
        (["2026-01-08 06:00", "2026-01-08 07:00", "2026-01-08 22:00"], "has a time of day"),
    ],
)
def test_horizon_rejects_gaps_and_ambiguous_labels(labels, message):
    assert message in get_error(build_table(labels))


@pytest.mark.parametrize(
    ("labels", "keys", "expected"),
    [
        (["1", "3"], {}, {"1": 1, "2": 0, "3": 2}),
        (["W1", "W3"], {}, {"W1": 1, "W2": 0, "W3": 2}),
        (["Nov", "Jan"], {}, {"Nov": 1, "Dec": 0, "Jan": 2}),
        (["2026-01", "2026-04"], {}, {"2026-01": 1, "2026-02": 0, "2026-03": 0, "2026-04": 2}),
        (["2026-W52", "2027-W01"], {}, {"2026-W52": 1, "2026-W53": 0, "2027-W01": 2}),
        (["2026-01-09", "2026-01-11"], {}, {"2026-01-09": 1, "2026-01-10": 0, "2026-01-11": 2}),
        (
            ["2026-01-04", "2026-01-05", "2026-01-11"],
            {"bucket": "week"},
            {"2026-W01": 1, "2026-W02": 5},
        ),
        (
            ["2026-01-31 08:00", "2026-02-01 09:30"],
            {"bucket": "month"},
            {"2026-01": 1, "2026-02": 2},
        ),
        (["01/02/26", "02/02/26"], {"bucket": "month", "date_order": "dmy"}, {"2026-02": 3}),
        (
            ["01/02/26", "02/02/26"],
            {"bucket": "month", "date_order": "mdy"},
            {"2026-01": 1, "2026-02": 2},
        ),
    ],
)
def test_missing_fills_gaps_and_bucket_groups_dates(labels, keys, expected):
    instance = read_source(build_table(labels), missing=0, repeats="sum", **keys)
    assert dict(zip(instance.period_names, instance.demand[0], strict=True)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "year,period,demand / 2026,1,3 / 2025,3,1 / 2025,4,2",
        "Year,Month,demand / 2026,Feb,3 / 2026,Jan,2 / 2025,Dec,1",
        "item,demand / M 8,1 / M\xa08,2 / M  8,3",
    ],
)
def test_horizon_joins_years_or_numbers_the_rows(text):
    assert read_source(text).demand.tolist() == [[1, 2, 3]]


def test_twelve_months_for_each_store_are_not_two_years():
    rows = [f"{month},{store},1" for store in "AB" for month in calendar.month_abbr[1:]]
    assert "`columns: {item: shop}`" in get_error(" / ".join(["month,shop,demand", *rows]))


@pytest.mark.parametrize(
    ("demand_labels", "other_labels"),
    [
        ("Jan,Feb", "February,January"),
        ("Jan,Feb", "2,1"),
        ("W14,W15", "15,14"),
        ("2026-01-05,2026-01-12", "12 Jan 2026,5 Jan 2026"),
    ],
)
def test_other_tables_may_spell_the_periods_otherwise(demand_labels, other_labels):
    second, first = other_labels.split(",")
    text = f"item,{demand_labels} / a,1,2 // period,capacity / {second},8 / {first},9"
    assert read_source(text).capacity.tolist() == [9, 8]


def test_receipts_after_the_horizon_do_not_extend_it():
    text = "week,demand / 1,10 / 2,20 // week,receipts / 2,4 / 9,5"
    assert "receipts for a period that the demand does not have" in get_error(text, missing=0)
    instance = read_source(text, missing=0, columns={"ignore": "(outside the horizon)"})
    assert instance.receipts.tolist() == [[0, 4]]
