"""An example plant with every table, and a line of help for each column."""

from harness.io.export.workbook_writer import Sheet
from harness.io.tabular.writing.as_tables import build_tables
from harness.problems.lot_sizing.instance import Instance

_INTRODUCTION = (
    "Replace the example in each sheet by your own data. Only the sheet Demand is needed.",
    "Delete the sheets and the columns that you do not need.",
    "A unit may follow a header in brackets, such as (minutes) or (days).",
    "To see what the workbook is read as, run harness inspect on it.",
)
_HELP = {
    "item": "the item's name or code, spelt alike in all sheets",
    "period": "the period, written as in the sheet Demand",
    "setup cost": "the cost of making it in a period at all",
    "holding cost": "the cost of a unit in stock at the end of a period",
    "unit cost": "the cost of making a unit",
    "initial stock": "the stock before the first period",
    "lead time": "the whole periods from making a lot until it is in stock",
    "max stock": "the most that may be in stock at the end of a period",
    "storage capacity": "the most of all items together that may be in stock",
    "safety stock": "the least that must be in stock at the end of a period; 0 for none",
    "safety stock cost": "the cost of a unit below that for a period; without it, none may lack",
    "receipts": "what is on its way already, and arrives at the start of that period",
    "min lot": "the least that a lot may be; 0 for no rule",
    "lot multiple": "what a lot must be a multiple of; 1 for whole units, and 0 for no rule",
    "backlog cost": "the cost of a unit that is one period late; without it, none may be",
    "parent": "the item that is made",
    "component": "an item that goes into it; it needs no row of demand",
    "quantity": "how many units of the component go into one unit of the parent",
    "machine": "a machine or line; a lot is made on any one machine that has a row for its item",
    "resource": "a crew or an oven, say; a lot needs every resource that has a row for its item",
    "capacity": "the time that it has in a period",
    "overtime cost": "the cost of a unit of time beyond that; without it, there is no overtime",
    "unit time": "the time that a unit takes there",
    "setup time": "the time that a setup takes there",
    "family": "a group of items that share a setup, on top of their own",
    "from": "the item that the machine is set up for",
    "to": "the item that it changes to",
    "changeover time": "the time that this change takes; every pair on a machine needs a row",
    "changeover cost": "what this change costs",
    "parameter": "any column above that has one value for everything; or carry over, small "
    "buckets or final backlog",
    "value": "its number; or yes or no",
}


def build_example() -> Instance:
    """Return a small plant that has every kind of table."""
    changes = {"table": {"chair": 1}, "chair": {"table": 2}}
    return Instance(
        item_names=["table", "chair", "leg"],
        period_names=["Jan", "Feb", "Mar", "Apr"],
        demand=[[0, 20, 35, 10], [10, 60, 80, 40], [0, 0, 0, 0]],
        setup_cost=[[200], [150], [60]],
        holding_cost=[[4], [2], [0.2]],
        unit_cost=[[30], [12], [1]],
        initial_stock=[5, 0, 100],
        lead_time=[0, 0, 1],
        max_stock=[[50], [150], [900]],
        storage_capacity=[900, 900, 800, 800],
        backlog_cost=40,
        safety_stock=[[0], [5], [40]],
        safety_stock_cost=8,
        receipts=[[0, 0, 0, 0], [0, 0, 0, 0], [0, 200, 0, 0]],
        min_lot=[[10], [20], [100]],
        lot_multiple=[[1], [1], [50]],
        bill_of_materials={"table": {"leg": 4}, "chair": {"leg": 4}},
        machines={
            "bench": {
                "capacity": 60,
                "overtime_cost": 25,
                "unit_time": {"table": 0.5, "chair": 0.3},
                "setup_time": {"table": 2, "chair": 1},
                "changeover_time": changes,
                "changeover_cost": {"table": {"chair": 15}, "chair": {"table": 20}},
            },
            "lathe": {
                "capacity": 50,
                "overtime_cost": 20,
                "unit_time": {"leg": 0.08},
                "setup_time": {"leg": 2},
            },
        },
        resources={
            "varnish": {"capacity": [30, 30, 40, 30], "unit_time": {"table": 0.4, "chair": 0.2}}
        },
        families={"furniture": {"items": ["table", "chair"], "setup_cost": 50}},
    )


def build_help_sheet() -> Sheet:
    """Return the sheet that explains the example's tables, column by column."""
    lines = [*_INTRODUCTION[1:], None, "Sheet Demand", f"    item - {_HELP['item']}"]
    lines.append("    Jan, Feb, ... - the demand, with a column for each month, week or date")
    for title, sheet in list(build_tables(build_example()).items())[1:]:
        lines += [None, f"Sheet {title}"]
        lines += [f"    {header} - {_HELP[header]}" for header in sheet.header]
    return Sheet(_INTRODUCTION[:1], [[line] for line in lines])
