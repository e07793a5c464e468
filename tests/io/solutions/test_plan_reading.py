"""Plans that users made or edited: what they cost, and which rules they break."""

import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import harness
from harness.base.noise import round_solver_noise
from harness.reports.plans.plan_files import save_plan
from tests.io.tabular.support import expand_lines
from tests.problems.lot_sizing.features.test_against_enumeration import (
    generate_case,
    generate_planning_case,
)
from tests.support import parametrize_seeds, run_cli

NAMES = {"item_names": ["desk", "leg"], "period_names": ["Jan", "Feb", "Mar"]}
DEMAND = [[10, 20, 30], [0, 5, 0]]
PLANT = harness.Instance(demand=DEMAND, setup_cost=50, **NAMES)
SAWS = {"old": {"capacity": 40}, "new": {"capacity": 40, "setup_cost": 70, "items": ["desk"]}}


def build_plant(**keys):
    return harness.Instance(**{"demand": DEMAND, "setup_cost": 50, **NAMES, **keys})


def solve_and_export(instance, path="plan.xlsx", **settings):
    result = harness.solve(instance, **{"name": "mip", "engine": "highs", **settings})
    save_plan(result, Path(path))
    return result


def edit_cell(sheet, cell, value):
    book = openpyxl.load_workbook("plan.xlsx")
    book[sheet][cell] = value
    book.save("plan.xlsx")


def read_rows(sheet):
    return list(openpyxl.load_workbook("plan.xlsx")[sheet].values)


@pytest.mark.parametrize(
    "text",
    [
        "item,period,quantity / desk,Jan,30 / desk,Mar,30 / leg,Feb,5",
        "Our plan // Month;Product;Qty;Who / jan;DESK;30,0;Al / Mar;desk;30;Al / Feb;leg;5;Bo",
        "item,period,production / 1,1,30 / 1,3,30 / 2,2,5 / Total,,65",
        "item,period,quantity / desk,Jan,10 / desk,Jan,20 / desk,Mar,30 / leg,Feb,5",
        "item,Jan,Feb,Mar,Total / desk,30,,30,60 / leg,0,5,0,5",
        ",Mar,Jan,Feb / leg,,,5 / desk,30,30,",
        "Exported by,Al / Date,2026-01-05 // item,month,qty (pcs) / "
        "desk,January,30 // desk,March,30 / leg,Februar,5",
        "item,colour,Jan,Feb,Mar / desk,red,30,,30 / leg,red,,5,",
        "month,leg,desk / Jan,0,30 / Feb,5,0 / Mar,0,30 / Total,5,60",
    ],
)
def test_check_reads_a_table_of_lots_in_any_layout(write, text):
    audit = harness.check(PLANT, write("plan.csv", expand_lines(text)))
    assert audit.feasible
    assert audit.costs == {"setup": 150, "production": 0, "holding": 20, "total": 170}


@pytest.mark.parametrize(
    "plan",
    [
        [[30, 0, 30], [0, 5, 0]],
        harness.Plan([[30, 0, 30], [0, 5, 0]], [[1, 0, 1], [0, 1, 0]]),
        pd.DataFrame({"item": ["desk", "desk", "leg"], "period": [1, 3, 2], "lot": [30, 30, 5]}),
        pd.DataFrame([[0, 5, 0], [30, 0, 30]], ["leg", "desk"], NAMES["period_names"]),
    ],
)
def test_check_reads_a_python_object(plan):
    assert harness.check(PLANT, plan).cost == 170


def test_check_rejects_lots_in_two_measures(write):
    path = write("plan.csv", "item,period,quantity\ndesk,Jan,30 kg\ndesk,Mar,30 t\n")
    with pytest.raises(harness.InputError, match=r"cell C3.*in t, and another quantity is in kg"):
        harness.check(PLANT, path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,period,quantity / dsek,Jan,3", "cell A2.*no item 'dsek'.*desk"),
        ("item,period,quantity / desk,Apr,3", "no period 'Apr'"),
        ("item,period,quantity / desk,Jan,-3", "-3 is not a quantity"),
        ("item,period,quantity / desk,Jan,lots", "'lots' is not a number"),
        ("item,period,quantity / ,Jan,3", "the cell is empty"),
        ("item,period,quantity,production / desk,Jan,3,4", "second quantity column"),
        ("period,quantity / Jan,3", "no column names the items"),
        ("item,Jan,Fbe / desk,1,2", "no period 'Fbe'"),
        ("item,period,quantity / desk,Jan,3%", "not the instance's unit"),
        ("item;period;quantity / desk;Jan;1.200", "may be 1.2 or 1200"),
        ("who,what / a,b", "is not a table of lots"),
    ],
)
def test_check_names_the_cell_of_an_invalid_table(write, text, message):
    with pytest.raises(harness.InputError, match=f"plan.csv.*{message}"):
        harness.check(PLANT, write("plan.csv", expand_lines(text)))


def test_check_rejects_a_position_among_numbered_periods(write):
    weeks = harness.Instance(demand=[1, 1, 1], setup_cost=5, period_names=["14", "15", "16"])
    with pytest.raises(harness.InputError, match="no period '1'"):
        harness.check(weeks, write("plan.csv", "week,quantity\n1,3\n"))


def test_check_reports_every_violation():
    instance = build_plant(
        capacity=40, max_stock=30, safety_stock=[[0], [2]], min_lot=8, lot_multiple=[[10], [0]]
    )
    audit = harness.check(instance, [[45, 0, 0], [0, 6, 0]])
    assert [(v.rule, v.item, v.period, v.amount) for v in audit.violations] == [
        ("demand", "desk", "Mar", 15),
        ("capacity", None, "Jan", 5),
        ("max_stock", "desk", "Jan", 5),
        ("safety_stock", "leg", "Jan", 2),
        ("safety_stock", "leg", "Feb", 1),
        ("safety_stock", "leg", "Mar", 1),
        ("min_lot", "leg", "Feb", 2),
        ("lot_multiple", "desk", "Jan", None),
    ]
    assert audit.violations[0].message == "demand is not met for desk in Mar, by 15"
    assert audit.cost == 100 + 35 + 15 + 1 + 1


def test_check_counts_unmet_demand_as_lost_sales():
    audit = harness.check(build_plant(lost_sales_cost=7), [[25, 0, 30], [0, 0, 0]])
    assert audit.feasible
    assert audit.costs["lost sales"] == 7 * (5 + 5)


def test_check_requires_the_machine_of_an_ambiguous_lot(write):
    instance = build_plant(machines=SAWS)
    with pytest.raises(harness.InputError, match="desk in Jan could be on old, new"):
        harness.check(instance, [[30, 0, 30], [0, 5, 0]])
    text = "item,period,machine,quantity / desk,Jan,new,30 / desk,Mar,old,30 / leg,Feb,,5"
    assert harness.check(instance, write("plan.csv", expand_lines(text))).costs["setup"] == 170


def test_check_carries_setups_over_where_possible():
    audit = harness.check(
        build_plant(carry_over=True, min_lot=[[60], [0]]), [[10, 20, 30], [5, 0, 0]]
    )
    assert (audit.feasible, audit.costs["setup"]) == (True, 100)


def test_check_takes_the_sequence_from_the_row_order(write):
    instance = build_plant(setup_cost=0, changeover_cost=[[0, 3], [8, 0]])
    rows = {"desk": "desk,Feb,50", "leg": "leg,Feb,5"}
    for first, second, cost in (("desk", "leg", 3), ("leg", "desk", 11)):
        text = f"item,period,quantity / desk,Jan,10 / {rows[first]} / {rows[second]}"
        assert (
            harness.check(instance, write("plan.csv", expand_lines(text))).costs["changeovers"]
            == cost
        )


@pytest.mark.parametrize("drawn", [generate_case, generate_planning_case])
@pytest.mark.parametrize("seed", parametrize_seeds(2, 300))
def test_check_accepts_every_export_at_its_cost(drawn, seed):
    names = [["=1+1", "Total", "2"], ["1", "Jan", "period"]][seed % 2]
    keys = drawn(seed)
    if seed % 3:
        keys["period_names"] = [["x", "x", "y"], ["3", "1", "2"]][seed % 2][
            : len(keys["demand"][0])
        ]
    if not keys.keys() & {"bill_of_materials", "machines", "resources", "families"}:
        keys["item_names"] = names[: len(keys["demand"])]
    instance = harness.Instance(**keys)
    # Random draws leave setups that no lot follows.
    for settings in ({"name": "mip"}, {"name": "probabilistic-fixing", "draws": 3}):
        result = harness.solve(instance, engine="highs", exact=False, **settings)
        for path in ("plan.xlsx", "plan.csv") if result.plan else ():
            save_plan(result, Path(path))
            audit = harness.check(instance, path)
            assert (audit.violations, audit.cost) == ([], pytest.approx(result.cost)), path


@pytest.mark.parametrize("keys", [{}, {"machines": {"saw": {"capacity": 99}}}])
@pytest.mark.parametrize(("sheet", "cell"), [("production", "B2"), ("MRP", "F2")])
def test_check_uses_the_edited_sheet(keys, sheet, cell):
    instance = build_plant(**keys)
    solve_and_export(instance)
    edit_cell(sheet, cell, 25)
    audit = harness.check(instance, "plan.xlsx")
    assert [(v.period, v.amount) for v in audit.violations] == [("Feb", 5), ("Mar", 5)]
    assert f"sheet {sheet}, which was edited" in audit.remarks[0]


def test_check_rejects_conflicting_edits():
    solve_and_export(PLANT)
    edit_cell("production", "B2", 25)
    edit_cell("MRP", "F2", 26)
    with pytest.raises(harness.InputError, match="production and MRP differ on desk in Jan"):
        harness.check(PLANT, "plan.xlsx")


def test_check_reports_a_setup_without_a_lot():
    solve_and_export(PLANT)
    edit_cell("production", "B2", 60)
    edit_cell("production", "D2", 0)
    assert "a setup but no lot for desk in Mar" in harness.check(PLANT, "plan.xlsx").remarks[1]


def test_export_has_summary_mrp_and_load():
    instance = build_plant(
        bill_of_materials={"desk": {"leg": 4}},
        lead_time=[0, 1],
        initial_stock=[0, 40],
        receipts=[[0, 0, 0], [0, 5, 0]],
        holding_cost=9,
        capacity=200,
    )
    solve_and_export(instance)
    summary = dict(read_rows("summary"))
    assert [summary[fact] for fact in ("method", "status", "cost", "bound", "gap (%)")] == [
        "mip", "ok", 250, 250, 0,
    ]  # fmt: skip
    assert read_rows("MRP")[0] == (
        "item", "period", "demand", "dependent demand", "receipts", "lot", "release period",
        "stock", "backlog",
    )  # fmt: skip
    assert read_rows("MRP")[5] == ("leg", "Feb", 5, 80, 5, 80, "Jan", 0, 0)
    assert [row[-1] for row in read_rows("load")] == ["load (%)", 45, 70, 15]


def test_export_rounds_solver_noise():
    instance = harness.Instance(demand=[67.5, 0.1, 0.2], setup_cost=[1, 0, 9], capacity=100)
    result = harness.solve(instance)
    result.plan.production[0, 0] = 67.49999999
    save_plan(result, Path("plan.xlsx"))
    assert read_rows("production")[1][1:] == (67.5, 0.3, 0)
    assert read_rows("stock")[1][1:] == (0, 0.2, 0)


def test_without_noise_keeps_significant_digits():
    given = [67.49999999, 123456.4999999, 0.1 + 0.2, 1 / 3, 1e-7, 12345678901234.5, 0.0]
    assert round_solver_noise(given).tolist() == [
        67.5,
        123456.5,
        0.3,
        1 / 3,
        1e-7,
        12345678901234.5,
        0,
    ]


@pytest.mark.long
def test_check_command_reports_feasibility_by_exit_code(write, tmp_path):
    harness.write(PLANT, "plant.csv")
    write("good.csv", expand_lines("item,Jan,Feb,Mar / desk,30,0,30 / leg,0,5,0"))
    write("bad.csv", expand_lines("item,Jan,Feb,Mar / desk,30,0,29 / leg,0,5,0"))
    assert "keeps every rule" in run_cli("check", "plant.csv", "good.csv", cwd=tmp_path).stdout
    found = json.loads(
        run_cli("check", "plant.csv", "bad.csv", "--json", cwd=tmp_path, exit_code=1).stdout
    )
    assert (found["feasible"], found["cost"], len(found["violations"])) == (False, 170, 1)
    assert (
        "missing.csv"
        in run_cli("check", "plant.csv", "missing.csv", cwd=tmp_path, exit_code=2).stderr
    )


@pytest.mark.parametrize("path", ["plan.csv", "plan.xlsx"])
def test_check_reads_the_plan_of_a_user_model(path):
    model = harness.read("own-model")
    result = solve_and_export(model, path)
    assert harness.check(model, path).cost == result.cost
    broken = harness.check(model, {"batches_1": 0.5, "batches_2": -1})
    assert {violation.rule for violation in broken.violations} == {"integer", "bound", "row"}


@pytest.mark.parametrize(
    ("names", "label", "period"),
    [
        (["2026-01-05", "2026-01-12"], "12.01.2026", 1),
        (["2026-01-05", "2026-01-12"], "46034", 1),
        (["5/1/2026", "12/1/2026", "19/1/2026"], "12 Jan 2026", 1),
        (["2026-01", "2026-02"], "2026-02-01", 1),
        (["W14", "W15"], "Week 15", 1),
        (["2026-01-02", "2026-02-01"], "1/2/2026", None),
    ],
)
def test_check_matches_periods_in_another_spelling(write, names, label, period):
    demand = [index == period for index in range(len(names))]
    instance = harness.Instance(demand=list(map(int, demand)), setup_cost=5, period_names=names)
    path = write("plan.csv", f"period,quantity\n{label},1\n")
    if period is None:
        with pytest.raises(harness.InputError, match=r"may be period 1 .* or 2"):
            harness.check(instance, path)
    else:
        audit = harness.check(instance, path)
        assert (audit.feasible, audit.cost) == (True, 5)
