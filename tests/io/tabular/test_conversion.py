"""A unit is converted or rejected, wherever it stands."""

import pytest

from harness.io.tabular.units import parse_unit
from tests.io.tabular.examples import DESKS
from tests.io.tabular.support import fill_suggested_line, get_error, read_source

KILOGRAMS = "item,week,demand (kg) / resin,1,100 / resin,2,300"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("min", "minutes"),
        ("hrs/day", "hours per day"),
        ("% p.a.", "percent per year"),
        ("€/unit/week", "eur per week"),
        ("k€ per tonne", "thousands eur per t"),
        ("'000", "thousands"),
        ("per 1,000 pcs", "per 1000"),
        ("percent of unit_cost per year", "percent of unit_cost per year"),
        ("units", "none"),
    ],
)
def test_parse_unit_round_trips_through_its_text(text, expected):
    assert str(parse_unit(text)) == expected
    assert parse_unit(expected.replace("none", "")) == parse_unit(text)


@pytest.mark.parametrize("text", ["per pallet", "boxes", "hours days", "per €"])
def test_parse_unit_rejects_unknown_words(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    "key", ["initial_stock", "safety_stock", "max_stock", "min_lot", "lot_multiple"]
)
@pytest.mark.parametrize(
    "table",
    [
        "item,{key} (t) / resin,2",
        "item,{key} in tonnes / resin,2",
        "item,{key} / resin,2 t",
        "item,{key} / ,t / resin,2",
        "item,{key},unit / resin,2,t",
        "{key},2,t",
        "{key}: 2 t",
        "parameter,value,unit / {key},2,t",
    ],
)
def test_amount_is_converted_to_the_measure_of_the_demand(key, table):
    assert read_source(f"{KILOGRAMS} // {table.format(key=key)}").values[key] == 2000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{DESKS} // item,MOQ (t) / desk,2", "this is in t, but demand states no measure"),
        (f"{KILOGRAMS} // item,MOQ (l) / resin,2", "'l' cannot be converted.*measured in kg"),
        (f"{KILOGRAMS} // item,MOQ,unit / resin,2,drums", "'drum' cannot be converted"),
        (f"{DESKS} // item,holding cost per kg / desk,2", "demand states no measure"),
        (f"{DESKS} // item,safety stock (days) / desk,5", "cannot be converted from 'days'"),
        (f"{DESKS} // item,unit time (min per batch) / desk,5", "from 'minutes per setup'"),
        (f"{DESKS} // item,lot multiple (boxes) / desk,5", r"'lot multiple \(boxes\)'.*unknown"),
        (f"{DESKS} // item,setup cost ($),unit cost (€) / desk,5,1", "in one currency"),
        (f"{DESKS} // Holding cost,20,% per year", "a percentage, but of what"),
        (f"{DESKS} // parameter,value,unit / min lot,20,EUR", "'EUR' is not a unit of min_lot"),
        (f"{DESKS} // Holding cost,20,a year", "'a year' is not a known unit"),
        (f"{DESKS} // Holding cost,20,annual", "'annual' is not a known unit"),
        (f"{DESKS} // Holding cost,approx. 3", "'approx. 3' is not a number"),
        ("period,demand,holding cost per year / 1,1,5", "State the length of a period"),
        ("period,demand,holding cost per week / 1,1,5", "State the length of a period"),
        ("week,demand,capacity (per day) / 1,10,30", "per day, but the periods are weeks"),
        ("demand,setup time (min),capacity / 1,5,8", "the capacity states no unit of time"),
    ],
)
def test_unit_that_cannot_be_converted_is_rejected(text, message):
    with pytest.raises(ValueError, match=message):
        read_source(text)


@pytest.mark.parametrize(
    ("header", "key", "expected"),
    [
        ("Lagerung [€/Jahr]", "holding_cost", 2),
        ("annual storage", "holding_cost", 2),
        ("cost (h)", "holding_cost", 24),
        ("h_t", "holding_cost", 24),
        ("price per 100", "unit_cost", 0.24),
        ("price 1000", "unit_cost", 24),
    ],
)
def test_mapped_header_keeps_its_unit(header, key, expected):
    instance = read_source(f"{DESKS} // item,{header} / desk,24", columns={key: header})
    assert instance.values[key] == expected


@pytest.mark.parametrize(
    ("header", "key", "unit"),
    [("stock in weeks", "safety_stock", "weeks"), ("min_value_eur", "min_lot", "eur")],
)
def test_mapped_amount_in_money_or_time_is_rejected(header, key, unit):
    message = get_error(f"{DESKS} // item,{header} / desk,2", columns={key: header})
    assert f"{key} cannot be converted from '{unit}'" in message


def test_title_gives_its_unit_to_the_column_with_its_key():
    instance = read_source("Demand in thousands / period,demand,unit cost / 1,5,2 / 2,6,2")
    assert (instance.demand.tolist(), instance.values["unit_cost"]) == ([[5000, 6000]], 2)


@pytest.mark.parametrize("table", ["item,Jan,Feb / A,5,6", "period,demand / 1,5 / 2,6"])
@pytest.mark.parametrize("note", ["All figures in thousands /", "Unit: millions //"])
def test_scale_in_a_note_stops_the_read_until_it_is_ignored(note, table):
    message = get_error(f"{note} {table}")
    assert "a scale that no header states" in message
    keys = fill_suggested_line(message, "ignore")
    assert read_source(f"{note} {table}", **keys).demand.tolist() == [[5, 6]]


def test_daily_rate_is_rejected_where_its_rows_are_added_up():
    text = "date,demand per day / 2026-01-05,10 / 2026-01-06,20"
    message = get_error(text, bucket="week", repeats="sum", reading={"working_days": 5})
    assert "a rate per day, but its rows are added up by week" in message


def test_reading_overrides_the_unit_of_a_header():
    columns = {"demand": "demand", "stock ($)": {"means": "initial_stock", "unit": "none"}}
    instance = read_source("demand,stock ($) / 5,3", reading={"tables": [{"columns": columns}]})
    assert instance.initial_stock.tolist() == [3]


def test_lenient_reading_takes_the_length_of_a_period_from_its_rates():
    columns = {"demand": "demand", "h": {"means": "holding_cost", "unit": "per week"}}
    instance = read_source("demand,h / 5,3 / 6,3", reading={"tables": [{"columns": columns}]})
    assert instance.values["holding_cost"] == 3


def test_time_unit_states_the_unit_of_the_capacity():
    instance = read_source(
        "demand,setup time (min),capacity / 1,30,8", reading={"time_unit": "hours"}
    )
    assert instance.setup_time.item() == 0.5
