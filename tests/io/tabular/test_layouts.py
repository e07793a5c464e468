"""The documented layouts, and what stops the read."""

import shutil

import pytest

from tests.io.tabular.examples import DESK, DESKS, EXAMPLES, PAINT, PAINTS
from tests.io.tabular.support import (
    CASES,
    build_workbook,
    expand_lines,
    get_error,
    get_id,
    read_source,
    save_workbook,
    write_source,
)

ROWS = "period,demand / 1,10 / 2,20"
CUSTOMERS = "customer,item,demand / north,a,1 / north,b,2 / south,a,3 / south,b,4"


@pytest.mark.parametrize(("text", "keys", "expected"), EXAMPLES.values(), ids=EXAMPLES)
def test_read_returns_the_instance_of_a_layout(text, keys, expected):
    assert read_source(text, **keys).id == get_id(**expected)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "no header"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: f"Plän für März\n\n{text}\n\nSource: sales\n".encode("cp1252"),
        lambda text: text.replace("\n", "\n,,\n", 1).encode(),
    ],
    ids=["semicolons", "tabs", "title and note", "empty row"],
)
def test_read_returns_the_same_instance_for_a_resaved_file(name, resave):
    text, keys, expected = EXAMPLES[name]
    assert read_source(resave(expand_lines(text)), **keys).id == get_id(**expected)


@pytest.mark.parametrize(
    "text",
    [
        f"{PAINTS} / Total,4,6",
        f"{PAINTS} / Total demand,4,6",
        f"{PAINTS} / ,4,6",
        "item,Jan,Feb,Grand Total / red,1,2,3 / white,3,4,7 / All products,4,6,10",
        "item,month,demand / A,Jan,1 / A,Feb,2 / A Total,,3 / B,Jan,3 / B,Feb,4 / B Total,,7",
    ],
)
def test_read_checks_and_skips_totals(text):
    assert read_source(text).id == get_id(**PAINT)


def test_read_takes_a_total_for_an_item_if_columns_says_so():
    text = f"{PAINTS} / Total Care,5,8"
    assert "an item, or a total" in get_error(text)
    assert read_source(text, columns={"item": "Total Care"}).item_names[-1] == "Total Care"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,demand,setup_cots / 1,2,3", r"'setup_cots' \(cell C1\).*nearest keys: setup_cost"),
        ("period,sales / 1,2", r"no header means demand.*\n  'sales' \(cell B1\)"),
        ("month,Demand_A,Demand_B / 1,10,1", r"'Demand_A'.*\n.*'Demand_B'"),
        ("period,demand,unit_cost,production_cost / 1,1,1,2", "'production_cost'.*ambiguous"),
        ("order_date,due_date,demand / 2026-01-01,2026-02-01,1", "'due_date'.*ambiguous"),
        ("name,demand / bolt,5 / nut,7", r"'name' \(cell A1\)"),
        ("week,item cd,demand / 1,bolt,5 / 2,nut,7", r"'item cd' \(cell B1\)"),
        (f"{PAINTS} // item,capacity / red,5 / white,5", "'capacity'.*ambiguous"),
        (f"{DESKS} // parent,component,qty,valid from / desk,oak,1,2027-01-01", "'valid from'"),
        (f"{DESKS} // Budget,5000", r"'Budget' \(cell A4\)"),
        (f"Machine hours: 80 / {ROWS}", r"'Machine hours' \(cell A1\)"),
        (f"{ROWS} // ,,,7", "'cell D5'.*no label"),
        ("Period,1,2 / Demand,1,2 / Colour,3,4", r"'Colour' \(cell A3\)"),
        ("item,1,2,3 (plan) / A,1,2,3", r"'3 \(plan\)' \(cell D1\)"),
        ("iso_week,sku,units / 2026-W01,a,1 / 2026-W02,a,2", r"'iso_week'.*\n.*'units'"),
        ("1,2,3 / 4,5,6 / 7,8,9 / 1,5,2", "'column 1'.*no header.*down: item"),
        ("period,demand / 1,1,5", "'column 3'.*1,5 was split"),
        (f"{PAINTS} / Total,4,7", "'Total'.*not the sum"),
        ("item,Jan,Feb,Total / red,1,2,4", "'Total'.*not the sum"),
        (f"{DESKS} // machine,Jan,Feb / saw,4,3", "'table A4'.*no title"),
        (f"{DESKS} // Prices / item,Jan,Feb / desk,4,3", "'table A1'.*\n.*'table A5'"),
        (f"{DESKS} // month,capacity / Jan,3 / Feb,4 / Mar,5", r"outside the horizon.*cell B7"),
        (f"Holding cost: 2 per pallet // {ROWS}", "'2 per pallet' is not a number"),
        (f"Holding cost,2,per pallet // {ROWS}", "'per pallet' is not a known unit"),
        (f"Setup cost,#REF! // {ROWS}", "'#REF!' is not a number"),
        (f"Setup cost,5,6 // {ROWS}", "several numbers beside it"),
        (f"Periods,3 // {ROWS}", "it is 3, but the file has 2 periods"),
        ("period,demand", "no rows"),
        (f"# Setup cost,7 // {ROWS}", "'# Setup cost'"),
        (f"{DESKS} // parent,component,qty / desk,leg,", r"cell C5 \(qty\): the cell is empty"),
        (
            "Item: A / Week,1,2 / Demand,1,2 // Item: B / Week,1,2 / Demand,3,4 // Setup cost,3",
            "may be for B, or for all items",
        ),
        ("period,demand / 1, / 2,3", r"cell B2 \(demand\): the cell is empty.*`missing: 0`"),
        ("period,demand,setup_cost / 1,1,5 / 2,1,", r"cell C3 \(setup_cost\): the cell is empty"),
        ("period,demand / 1,1 / ,2 / 3,3", r"cell A3 \(period\): the cell is empty"),
        ("period,demand / 1,1 / 1,2", "cell B3.*row 2 already has a demand.*`repeats: sum`"),
        ("month,shop,demand / Jan,A,1 / Jan,B,1", r"`columns: \{item: shop\}`.*`repeats: sum`"),
        ("item,period,demand / a,1,1 / a,2,1 / b,1,1", "item 'b' has no row for period '2'"),
        ("item,demand,capacity / a,1,5 / b,1,6", "a different capacity.*item_capacity"),
        (f"{DESKS} // item,in transit / desk,5", "receipts need a period"),
        (f"{DESKS} // item,unit cost / bed,5", "item 'bed' has no row of demand"),
        (f"{PAINTS} // item,unit cost / red,5", "no unit_cost for white"),
        (f"{ROWS} // item,unit cost / a,5 / b,6", "the demand names no item"),
    ],
)
def test_read_names_the_location_and_the_cause(text, message):
    with pytest.raises(ValueError, match=f"(?s)plant.csv.*{message}"):
        read_source(text)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (ROWS, {"columns": {"item": "Artikel"}}, "no header 'Artikel'.*period, demand"),
        (ROWS, {"columns": {"ignore": "Stock"}}, "ignores 'Stock', which the file lacks"),
        (ROWS, {"columns": {"demnd": "x"}}, "Did you mean 'demand'"),
        (ROWS, {"columns": {"demand": "x", "item": "X"}}, "maps 'X' to two keys"),
        ("period,demand,h / 1,1,", {"columns": {"holding_cost": "h"}}, "no number is read as it"),
        (ROWS, {"bucket": "year"}, "bucket: 'year' is not valid.*day, month, week"),
        (ROWS, {"bucket": "week"}, "is not a date"),
        (CUSTOMERS, {"columns": {"ignore": "customer"}}, "distinguishes the rows.*`repeats: sum`"),
        (
            f"{DESKS} // parent,component,qty,waste / desk,leg,4,2",
            {"columns": {"scrap": "waste"}},
            "scrap must be a fraction",
        ),
        ("date,demand,lead time (days) / 2026-01-01,5,1", {}, "length of a period"),
        (
            "period,demand,setup_cost / 1,1,5 / 3,1,6",
            {"missing": 0},
            "no setup_cost for period '2'",
        ),
        (
            "date,demand,capacity / 2026-01-05,1,8 / 2026-01-06,1,8",
            {"bucket": "week", "repeats": "sum"},
            "capacity is in rows that are added up",
        ),
        (
            "period,store,demand,opening stock / 1,a,1,5 / 1,b,1,5",
            {"repeats": "sum"},
            "initial_stock is in rows that are added up",
        ),
    ],
)
def test_read_rejects_a_key_that_does_not_resolve_the_file(text, keys, message):
    with pytest.raises(ValueError, match=message):
        read_source(text, **keys)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("period,demand,weight / 1,10,3 / 2,20,4", "Weight"),
        (f"{ROWS} / rest,40", "rest"),
        (f"{ROWS} // Budget,5000", "Budget"),
        (f"{ROWS} // Holding cost,3", "holding cost"),
        (f"{ROWS} // ,,,7", "cell D5"),
        (f"{ROWS} // colour,weight / pink,17", "table A5"),
        (f"{ROWS} // Paints / colour,weight / pink,17", "Paints"),
        ("Week,1,2 / Demand,10,20 / ,5,6", "(empty)"),
        ("item,Jan,Feb,Mar / desk,10,20,30", "Mar"),
    ],
)
def test_ignore_leaves_out_what_it_names(text, name):
    assert read_source(text, columns={"ignore": name}).id == get_id(**DESK)


def test_repeats_adds_up_customers_without_a_column_of_periods():
    instance = read_source(CUSTOMERS, columns={"ignore": "customer"}, repeats="sum")
    assert instance.id == get_id(demand=[[4], [6]])


def test_read_logs_what_it_found_and_did_not_use(capsys):
    read_source("month,sku,demand,production_cost,colour / Jan,a,1,2,red / Feb,A,1,2,red")
    assert capsys.readouterr().err == (
        "plant.csv: 1 item x 2 months; with demand, unit_cost; "
        "A as a, production_cost as unit_cost; not used: colour\n"
    )


def test_grid_keys_fill_in_only_what_the_file_lacks():
    instance = read_source("demand,setup_cost / 1,7 / 2,8", holding_cost=3)
    assert instance.id == get_id(demand=[1, 2], setup_cost=[7, 8], holding_cost=3)
    assert "the instance has no setup cost" in get_error("demand / 1", setup_cost=None)


@pytest.mark.parametrize("name", ["capacity", "demand", "setup cost", "total"])
@pytest.mark.parametrize("case", ["plant.csv", "stock_plan.csv", "plain.json"])
def test_file_name_does_not_affect_a_single_file(case, name):
    renamed = shutil.copy(CASES / case, write_source(b"", f"{name}.csv"))
    assert read_source(renamed).id == read_source(CASES / case).id


def test_file_name_is_the_title_among_several_files():
    write_source("machine,Jan,Feb / saw,30,40", "capacity.csv")
    assert read_source(DESKS, extra_files="capacity.csv").plant.capacity.tolist() == [[30, 40]]


def test_sheet_selects_among_several_demands():
    path = save_workbook(build_workbook(A=[["demand"], [1]], B=[["demand"], [2]]))
    assert "`sheet: A`" in get_error(path)
    assert read_source(path, sheet="B").demand.tolist() == [[2]]
    assert "no visible sheet 'C'" in get_error(path, sheet="C")


def test_columns_names_a_sheet_for_each_item():
    sheets = {
        name: [["Setup cost", cost], [], ["Week", 1, 2], ["Demand", *demand]]
        for name, demand, cost in (("A", [1, 2], 3), ("B", [3, 4], 7))
    }
    instance = read_source(save_workbook(build_workbook(**sheets)), columns={"demand": ["A", "B"]})
    assert (instance.id, instance.item_names) == (
        get_id(**PAINT, setup_cost=[[3], [7]]),
        ("A", "B"),
    )


def test_columns_scopes_a_name_to_one_sheet():
    book = build_workbook(
        Orders=[["week", "qty"], [1, 10], [2, 20]], Stock=[["qty"], [4]], Old=[["qty"], [9]]
    )
    columns = {"demand": "Orders!qty", "initial_stock": "Stock!qty", "ignore": "Old"}
    assert read_source(save_workbook(book), columns=columns).id == get_id(**DESK, initial_stock=4)
