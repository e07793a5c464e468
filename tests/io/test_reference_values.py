"""Published values keep their printed digits, and every header must name its measure."""

import pytest

import harness
from harness.io.reference_values import read_optima, read_published
from tests.io.tabular.support import build_workbook, save_workbook, write_source
from tests.support import DATA

CASES = DATA / "cases" / "reports"


def read_columns(source, decimal=None):
    columns, _ = read_published(write_source(source), decimal)
    return {(column.source, column.measure): column.values for column in columns}


def test_read_published_keeps_trailing_zeros():
    values = read_columns(CASES / "published_trailing_zeros.csv")["Paper", "cost"]
    assert values == {"a": (12, 0.005), "b": (20, 0.005), "c": (7.5, 0.005), "d": (10, 0.005)}


def test_read_published_does_not_take_cpu_time_for_a_cost():
    columns = read_columns(CASES / "published_cpu_column.csv")
    assert {key: values["a"].value for key, values in columns.items()} == {
        ("Paper", "cost"): 120,
        ("Paper", "seconds"): 3,
        ("Paper", "gap"): 8.3,
    }


@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        ("instance,best_known / a,1.2e3", ("best_known", "cost"), (1200, 50)),
        ("instance,lower_bound / a,7", ("published", "bound"), (7, 0.5)),
        ("instance,Smith time (min) / a,2", ("Smith", "seconds"), (120, 30)),
        ("instance,Smith gap / a,2.5%", ("Smith", "gap"), (2.5, 0.05)),
        (
            "Table 3 // File;Smith COST / a;1.234,50 / b;inf / c;-",
            ("Smith", "cost"),
            (1234.5, 0.005),
        ),
    ],
)
def test_read_published_parses_source_measure_and_digits(text, key, expected):
    assert read_columns(text) == {key: {"a": pytest.approx(expected)}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("instance,Smith nodes / a,7", "cell B1: the header 'Smith nodes' names no measure"),
        ("instance,Smith / a,7", "as in 'Smith cost'"),
        ("instance,Smith cost (s) / a,7", "cost cannot be converted from 'seconds'"),
        ("instance,Smith cost / a,7%", "cost cannot be converted from 'percent'"),
        ("instance,Smith time,Smith CPU / a,7,8", "second column of seconds for Smith"),
        ("instance,Smith cost / a,7,5", "cell C2: the header has no such column"),
        ("instance,Smith cost / a,7 / a,8", "a has another value above"),
        ("instance,Smith cost / a,7 / b,many", "'many' is not a number"),
        ("instance,kind / a,proved", "no column of numbers"),
        ("who,cost / a,7", "needs one table with the columns instance"),
    ],
)
def test_read_published_rejects_what_it_does_not_understand(text, message):
    with pytest.raises(harness.InputError, match=message):
        read_columns(text)


def test_read_optima_reads_a_workbook():
    rows = [["Optima"], ["instance", "optimum", "kind"], ["a", 11.48, "proved"], ["b", None]]
    optima = read_optima(save_workbook(build_workbook(Values=rows)), decimal=",")
    assert optima == {"a": (11.48, 0.005), "b": None}
