"""Small files, each of which stands for a kind of misreading."""

import pytest

import harness
from tests.io.tabular.examples import DESKS
from tests.io.tabular.support import CASES, fill_suggested_line, get_error, read_source
from tests.support import run_cli

SUM = {"repeats": "sum"}
ORDERS = {"columns": {"demand": "quantity"}, "bucket": "month", "repeats": "sum", "missing": 0}


def solve_case(name, **keys):
    return harness.solve(read_source(CASES / name, **keys), name="mip", engine="highs")


@pytest.mark.parametrize(
    ("name", "keys", "optimum"),
    [
        ("quarter-and-part.csv", {"setup_cost": 30}, 90),
        ("other-cost-names.csv", {}, 240),
        ("missing-days.csv", {"missing": 0}, 130),
        ("orders.csv", ORDERS, 120),
        ("two-stores.csv", SUM | {"columns": {"ignore": "store"}}, 62),
        ("demand-units.csv", {}, 70),
        ("periods-across.csv", {}, 180),
        ("quantities-down.csv", {}, 120),
        ("items-across.csv", {"columns": {"demand": ["Schraube", "Mutter"]}}, 180),
        ("last_row.csv", {}, 76),
        ("routing-steps.csv", {}, 110),
        ("routing_twice.csv", {}, 105),
        ("per-item-limit.csv", {"columns": {"item_capacity": "capacity"}}, 80),
        ("merged_items.ods", {}, 277.5),
        ("plant.csv", {}, 2278),
        ("plant-low-capacity.csv", {}, 2278),
        ("plain.json", {}, 120),
        ("paint_line.csv", {}, None),
        ("min_lot_in_tonnes.csv", {}, 3550),
    ],
)
def test_case_has_its_optimum(name, keys, optimum):
    assert solve_case(name, **keys).optimum == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("name", "keys", "totals"),
    [
        ("bom_percent.csv", {}, {"paint": 200, "resin": 80, "water": 120}),
        ("bom_amount.csv", {"columns": {"ignore": ["rate", "amount"]}}, {"desk": 30, "leg": 120}),
        ("bom_indented.csv", {}, {"desk": 30, "top": 30, "screw": 120}),
        ("bom_case.csv", {}, {"desk": 60, "leg": 240}),
        ("bom_twice.csv", SUM, {"desk": 60, "bar": 15}),
        ("bom_unit_column.csv", {}, {"desk": 60, "glue": 300}),
        (
            "bom_two_quantities.csv",
            {"columns": {"quantity_per": "Component quantity", "batch": "Quantity"}},
            {"desk": 60, "glue": 3},
        ),
        (
            "dropped-tables.csv",
            {"columns": {"parent": "product", "component": "material", "ignore": "shelf life"}},
            {"stool": 30, "leg": 90, "seat": 30},
        ),
    ],
)
def test_case_has_its_exploded_demand(name, keys, totals):
    instance = read_source(CASES / name, **keys)
    required = instance.bill_of_materials.explode_demand(instance.demand).sum(axis=1)
    assert dict(zip(instance.item_names, required, strict=True)) == pytest.approx(totals)


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("lead-days.csv", {}, {"lead_time": [1]}),
        ("merged_demand.xlsx", SUM, {"demand": [[30, 10]]}),
        ("index-column.csv", {"columns": {"ignore": "column 1"}}, {"demand": [[5, 6], [7, 8]]}),
        ("item-named-cap.csv", {}, {"demand": [[10, 20, 1], [5, 5, 1]]}),
        ("matrix_blank_corner.csv", {}, {"changeover_cost": [[0, 90], [5, 0]]}),
        ("mrp-records.csv", {}, {"receipts": [[0, 15, 0], [0, 0, 0]]}),
        ("ampl.dat", {"columns": {"setup_cost": "setup"}}, {"demand": [[10, 20, 30]]}),
        ("opl.dat", {"columns": {"setup_cost": "setup"}}, {"setup_cost": [[50] * 3, [60] * 3]}),
        ("letter_case.csv", {}, {"demand": [[1200, 290, 360], [610, 75, 2600]]}),
        (
            "status_column.csv",
            {"columns": {"demand": "crates"}},
            {"demand": [[10, 20, 30, 40], [5, 6, 7, 8]]},
        ),
    ],
)
def test_case_has_its_values(name, keys, expected):
    instance = read_source(CASES / name, **keys)
    assert {key: getattr(instance, key).tolist() for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("value_left_of_label.csv", {}, "'cell A1'.*no label to its left.*'cell A2'"),
        ("status_column.csv", {}, r"no header means demand.*'crates' \(cell D1\)"),
        ("bom_two_quantities.csv", {}, r"'Component quantity' \(cell D8\).*quantity_per"),
        ("minimum_order_in_money.csv", {}, "cell E5.*min_lot cannot be converted from 'usd'"),
        ("mrp_opening_stock.csv", {"columns": {"initial_stock": "Inventory"}}, "'column 2'"),
        (
            "mrp_opening_stock.csv",
            {"columns": {"initial_stock": "Inventory", "ignore": "column 2"}},
            "maps Inventory to initial_stock, but no number is read as it",
        ),
        ("advice_ignores_order_cost.csv", {}, r"'Ordering cost per PO \(€\)'.*keys: setup_cost"),
        ("aggregate_beside_items.csv", {}, "'Aggregated Forecast'.*'size 1'.*'size 2'"),
        (
            "bill_cycle_hidden.csv",
            SUM | {"extra_files": [str(CASES / "bill_cycle_hidden_bom.csv")]},
            "has a cycle: (B needs C needs B|C needs B needs C)",
        ),
        ("missing-days.csv", {}, "cell A5.*follows a gap after '2026-01-07'.*`missing: 0`"),
        ("bom-ones.csv", {}, r"'scrap' \(cell D5\)"),
        ("bom_valid_from.csv", {}, r"'valid from' \(cell D4\)"),
        ("item-code.csv", {"columns": {"demand": "QTY"}, "missing": 0}, "'ITEM_CD'"),
        ("percent_cell.xlsx", {}, "cell C2.*of what and for how long"),
        ("no-machine.csv", {}, "seat has no machine.*unrouted: bought"),
        ("not-trigeiro.dat", {}, "Trigeiro's format.*`builder`"),
    ],
)
def test_case_is_rejected_with_its_cause(name, keys, message):
    with pytest.raises(harness.InputError, match=f"(?s){message}"):
        read_source(CASES / name, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"{DESKS} // item,warehouse,initial stock / desk,north,20 / desk,south,20",
            "another warehouse",
        ),
        (f"{DESKS} // item,shelf life (months),yield / desk,1,0.8", "'shelf life.*'yield'"),
        ('{"demand": [[10, 0, 0], [10, 0, 0], [10, 5, 0]]}', "'index 1'.*unnamed index"),
    ],
)
def test_read_stops_where_a_warning_would_hide_a_wrong_result(text, message):
    with pytest.raises(harness.InputError, match=f"(?s){message}"):
        read_source(text)


def test_suggested_line_maps_an_unknown_parameter():
    path = CASES / "advice_ignores_order_cost.csv"
    keys = fill_suggested_line(get_error(path), "setup_cost")
    assert read_source(path, **keys).values["setup_cost"] == 60


def test_overdue_receipt_does_not_move_the_horizon():
    result = solve_case("overdue_receipt_lead_time.csv", missing=0)
    assert (result.status, result.instance.receipts.tolist()) == ("infeasible", [[3, 0, 0, 0]])


def test_plan_may_spell_dates_otherwise():
    audit = harness.check(CASES / "plan_dates_instance.csv", CASES / "plan_dates.csv")
    assert (audit.feasible, audit.costs["setup"]) == (True, 2 * 85.5 + 2 * 1040)


@pytest.mark.long
def test_solve_prints_the_names_of_a_file(tmp_path):
    printed = run_cli("solve", CASES / "names.csv", "--set", "setup_cost=50", cwd=tmp_path).stdout
    labels = [line.split()[:2] for line in printed.splitlines()[2:6]]
    assert labels == [["ZED", "Mar"], ["ZED", "Apr"], ["ALPHA", "Mar"], ["ALPHA", "Apr"]]
