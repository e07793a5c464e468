"""Names, overrides and workbooks, from the input file to the exported output."""

from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import harness
from harness.problems.kinds import create_problem
from harness.studies.grid.expansion import Grid
from tests.support import ROOT, run_cli

PLANT = ROOT / "grids" / "data" / "plant.csv"
NAMED = "month,sku,demand\nMar,{0},10\nApr,{0},10\nMar,ALPHA,7\nApr,ALPHA,7\n"


def read_sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


@pytest.mark.long
def test_solve_writes_the_plan_as_workbook_and_csv(write, tmp_path):
    path = write("plan.csv", NAMED.format("=1+1"))
    keys = [
        f"--set={key}" for key in ("setup_cost=50", "capacity=30", "overtime_cost=2", "name=mip")
    ]
    run_cli("solve", path, *keys, "--output", "plan.xlsx", "--plot", "plan.svg", cwd=tmp_path)
    book = read_sheets("plan.xlsx")
    assert book["production"] == [("item", "Mar", "Apr"), ("=1+1", 20, 0), ("ALPHA", 14, 0)]
    assert book["stock"][1:] == [("=1+1", 10, 0), ("ALPHA", 7, 0)]
    loads = [row[1:] for row in book["load"][1:]]
    assert loads == [("Mar", 34, 30, 4, 113.3), ("Apr", 0, 30, 0, 0)]
    assert dict(book["costs"][1:]) == {
        "setup": 100,
        "production": 0,
        "holding": 17,
        "overtime": 8,
        "total": 125,
    }
    assert openpyxl.load_workbook("plan.xlsx")["stock"]["A2"].data_type == "s"
    assert all(
        f"<!-- {text} -->" in Path("plan.svg").read_text() for text in ("ALPHA", "Apr", "capacity")
    )
    run_cli("solve", path, *keys, "--output", "out.csv", cwd=tmp_path)
    assert pd.read_csv("out.csv")["item_name"].tolist() == ["'=1+1", "'=1+1", "ALPHA", "ALPHA"]
    assert (
        "the file that is read"
        in run_cli("solve", path, "--output", path, cwd=tmp_path, exit_code=2).stderr
    )


@pytest.mark.long
def test_query_writes_a_workbook(results, tmp_path):
    sql = "SELECT instance, count(*) AS n FROM runs WHERE instance LIKE '=%' GROUP BY 1"
    run_cli("query", sql, "--output", "x.xlsx", cwd=tmp_path)
    assert read_sheets("x.xlsx") == {"answer": [("instance", "n"), ("=1+1", 24)]}
    run_cli("query", "FROM runs", "--output", "all.xlsx", cwd=tmp_path)
    assert len(read_sheets("all.xlsx")["answer"]) == 67


@pytest.mark.long
def test_run_renames_items_of_stored_plans_without_recomputing(write):
    def launch(name, grid):
        path = write("plan.csv", NAMED.format(name))
        (summary,) = harness.run(
            {"name": grid, "instance": {"file": path, "setup_cost": 50}}, quiet=True
        )
        plan = harness.load_plan(harness.load()["run_id"][0], grid=grid)
        assert (plan["item"].tolist(), plan["period_name"].tolist()) == (
            [1, 1, 2, 2],
            ["Mar", "Apr"] * 2,
        )
        return summary.computed, plan["item_name"][0]

    assert launch("ZED", "a") == (1, "ZED")
    assert launch("Bolt", "a") == (0, "Bolt")
    assert launch("Nut", "b") == (0, "Nut")
    assert harness.load_plan(harness.load()["run_id"][0])["item_name"][0] == "Bolt"


def test_override_replaces_and_sweeps_values_of_a_file():
    override = {"utilization": [0.5, 0.8], "setup_cost": ["10 * periods", None]}
    grid = Grid({"instance": {"file": PLANT, "override": override}, "where": "utilization > 0.6"})
    summaries = [create_problem(instance).summarize() for instance in grid.iter_instances()]
    assert [(s["utilization"], s["setup_cost"]) for s in summaries] == [(0.8, 60), (0.8, None)]
    assert grid.list_axis_columns() == ["utilization", "setup_cost"]
    assert harness.read(PLANT, override={"capacity": [1, 2, 3, 4, 5, 6]}).capacity[5] == 6
    (instance,) = Grid({"instance": {"file": PLANT}}, ["override.setup_time=0"]).iter_instances()
    assert not instance.setup_time.any()
    with pytest.raises(harness.InputError, match="Did you mean 'capacity'"):
        harness.read(PLANT, override={"capacty": 3})


def test_inspect_shows_a_file_that_cannot_be_solved_yet(write, tmp_path):
    path = write("plan.csv", NAMED.format("ZED").replace("demand", "Menge"))
    process = run_cli("inspect", path, "--set", "columns.demand=Menge", cwd=tmp_path)
    assert process.stdout.startswith("plan.csv: 2 items x 2 months; with demand; Menge as demand\n")
    assert process.stdout.splitlines()[-1].split() == ["ALPHA", "Apr", "7"]
    assert "no setup cost" in process.stderr


@pytest.mark.parametrize(
    ("published", "gap"),
    [("11.48", 0), ("11.5", 0), ("11.47", 0.008 / 11.47), ("11.480", None), ("12", None)],
)
def test_given_optimum_is_compared_to_its_printed_precision(write, published, gap):
    write("optima.csv", f"instance,optimum\na,{published}\n")
    solve = partial(
        harness.solve, label="a", demand=[1], setup_cost=11.478, exact={"optima": "optima.csv"}
    )
    if gap is None:
        with pytest.raises(harness.HarnessError, match="beats the given optimum"):
            solve()
    else:
        assert solve().gap == pytest.approx(gap)
