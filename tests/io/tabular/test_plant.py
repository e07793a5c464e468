"""A plant in a workbook, or in one text file, is the same as in Python."""

import numpy as np
import openpyxl
import pytest

import harness
from harness.problems.kinds import create_problem
from tests.support import run_cli

DEMAND = {"Demand": "item,Jan,Feb\nbike,4,6\nwheel,0,1"}
ITEMS = {"Items": "item,setup cost\nbike,80\nwheel,60"}
KEYS = {"demand": [[4, 6], [0, 1]], "setup_cost": [[80], [60]], "item_names": ["bike", "wheel"]}
CASES = {
    "bill": (
        {
            "BOM": "Parent,Component,Quantity\nbike,wheel,2\nwheel,spoke,36",
            "Items": "item,setup cost,lead time,max stock\nbike,80,0,5\nwheel,60,1,9\nspoke,5,0,99",
        },
        {
            "item_names": ["bike", "wheel", "spoke"],
            "demand": [[4, 6], [0, 1], [0, 0]],
            "setup_cost": [[80], [60], [5]],
            "lead_time": [[0], [1], [0]],
            "max_stock": [[5], [9], [99]],
            "bill_of_materials": {"bike": {"wheel": 2}, "wheel": {"spoke": 36}},
        },
    ),
    "machines": (
        {
            "Machines": "machine,capacity,overtime cost\nold,40,3\nnew,50,4",
            "Routings": "item,machine,unit time\nbike,old,2\nbike,new,1\nwheel,new,0.5",
        },
        {
            "machines": {
                "old": {"capacity": 40, "overtime_cost": 3, "unit_time": {"bike": 2}},
                "new": {"capacity": 50, "overtime_cost": 4, "unit_time": {"bike": 1, "wheel": 0.5}},
            }
        },
    ),
    "resources": (
        {
            "Capacity": "resource,Jan,Feb\noven,40,30\ncrew,9,9",
            "Times": "item,resource,unit time\nbike,oven,2\nbike,crew,1\nwheel,crew,3",
        },
        {
            "resources": {
                "oven": {"capacity": [40, 30], "unit_time": {"bike": 2}},
                "crew": {"capacity": 9, "unit_time": {"bike": 1, "wheel": 3}},
            }
        },
    ),
    "families": (
        {
            "Items": "item,setup cost,family\nbike,80,red\nwheel,60,red",
            "Families": "family,setup cost\nred,7",
        },
        {"families": {"red": {"items": ["bike", "wheel"], "setup_cost": 7}}},
    ),
    "changeovers": (
        {"Changeovers": "from,to,changeover cost\nbike,wheel,3\nwheel,bike,5"},
        {"changeover_cost": [[0, 3], [5, 0]]},
    ),
    "a matrix": (
        {"Changeover cost": ",bike,wheel\nbike,-,3\nwheel,5,-"},
        {"changeover_cost": [[0, 3], [5, 0]]},
    ),
    "parameters": (
        {"Settings": "machines,2\ncarry over,yes\nsmall buckets,no\nstorage capacity,12"},
        {"machines": 2, "carry_over": True, "storage_capacity": 12},
    ),
}


def save_as_workbook(write, sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    book.save("plant.xlsx")
    return "plant.xlsx"


def save_as_text(write, sheets):
    return write("plant.csv", "\n\n".join(f"{title}\n{text}" for title, text in sheets.items()))


@pytest.mark.parametrize("save", [save_as_workbook, save_as_text])
@pytest.mark.parametrize(("sheets", "keys"), CASES.values(), ids=CASES)
def test_read_returns_the_plant_of_its_tables(write, save, sheets, keys):
    instance = harness.read(save(write, DEMAND | ITEMS | sheets))
    assert instance.id == harness.Instance(**KEYS | keys).id


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parent,component,quantity\nbike,wheel,1\nwheel,bike,1", "plant.xlsx.*has a cycle"),
        ("parent,component,quantity\nbike,wheel,1\nbike,wheel,2", "cell C3.*row 2 already has"),
        ("parent,component,quantity\nbike,weel,1", "no setup_cost for weel"),
        ("item,machine,unit time,capacity\nbike,old,2,9", "wheel has no machine"),
        ("from,to,changeover cost\nbike,wheel,3", "no changeover_cost from wheel to bike"),
        ("from,to,changeover cost\nbike,weel,3", "cell B2.*item 'weel' has no row"),
        ("machine,Jan,Feb\nold,40,30", "Plant!table A1.*no title says"),
        ("from,to,changeover cost\nbike,bike,3", "from an item to itself"),
        (
            "item,machine,unit time\nbike,old,2\nwheel,old,1\n\nresource,capacity\nold,9",
            "a machine in one table",
        ),
        (
            "item,machine,unit time\nbike,old,2\nwheel,old,1\n\nmachine,capacity\nold,9\nnew,9",
            "'new'.*no item is assigned",
        ),
        (
            "item,resource,unit time\nbike,old,2\nwheel,new,1\n\nresource,capacity\nold,9",
            "new.*capacity",
        ),
        ("item,step,machine,unit time\nbike,1,a,2\nbike,1,b,2\nbike,2,a,1", "alternative machines"),
        ("level,item,quantity\n0,bike,1\n2,wheel,2", "level '2' does not follow"),
        ("carry over,perhaps", "cell B1.*yes or no"),
    ],
)
def test_read_names_the_error_in_a_plant(write, text, message):
    with pytest.raises(harness.InputError, match=message):
        harness.read(save_as_workbook(write, DEMAND | ITEMS | {"Plant": text}))


@pytest.mark.parametrize("kind", ["machines", "resources"])
@pytest.mark.parametrize(
    ("key", "value"), [("capacity", 7), ("setup_time", 3), ("unit_time", [[4], [5]])]
)
def test_override_applies_to_each_machine_and_resource(write, kind, key, value):
    file = save_as_workbook(write, DEMAND | ITEMS | CASES[kind][0])
    before, after = harness.read(file).plant, harness.read(file, override={key: value}).plant
    named = slice(-2, None)
    used = True if key == "capacity" else after.uses[named, :, None]
    assert (getattr(after, key)[named] == used * np.array(value)).all()
    assert (after.uses == before.uses).all()
    assert after.limited.tolist() == before.limited.tolist()


def test_override_rejects_an_expression_of_machine_times(write):
    file = save_as_workbook(write, DEMAND | ITEMS | CASES["machines"][0])
    assert create_problem(harness.read(file)).summarize()["unit_time"] is None
    with pytest.raises(harness.InputError, match="unit_time, which is not one number"):
        harness.read(file, override={"unit_time": "3 * unit_time"})


@pytest.mark.long
@pytest.mark.parametrize(
    ("sheets", "lines"),
    [
        (CASES["bill"][0], ["wheel spoke 36"]),
        (CASES["resources"][0], ["oven 40 30 none", "crew wheel 3 0"]),
        (CASES["families"][0], ["red 7 bike, wheel"]),
        (CASES["changeovers"][0], ["wheel bike 0 5"]),
        (
            {"Routings": CASES["machines"][0]["Routings"]},
            ["no capacity, so the times play no part"],
        ),
        (
            {
                "Items": "item,setup cost,setup time\nbike,80,1\nwheel,60,1",
                "Oven": "item,resource,unit time,capacity\nbike,oven,2,40",
            },
            ["so setup_time play(s) no part", "no resource is needed for wheel"],
        ),
    ],
)
def test_inspect_shows_the_plant_and_the_unused_times(write, tmp_path, sheets, lines):
    printed = run_cli(
        "inspect", save_as_workbook(write, DEMAND | ITEMS | sheets), cwd=tmp_path
    ).stdout
    assert [line for line in lines if line not in " ".join(printed.split())] == []
