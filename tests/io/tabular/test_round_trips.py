"""Random instances, written in every layout and format, are read back the same."""

import csv
import random
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import settings as budget
from hypothesis import strategies as st

import harness

PERIODS = {
    "numbers": lambda t: t + 1,
    "weeks": lambda t: f"W{t + 9}",
    "months": lambda t: ["Nov", "Dec", "Jan", "Feb", "Mar", "Apr"][t],
    "dates": lambda t: date(2025, 12, 15) + timedelta(7 * t),
}
HEADERS = {
    "demand": ["demand", "Forecast", "Demand (units)"],
    "setup_cost": ["setup_cost", "Ordering cost", "Set-up cost (EUR)"],
    "holding_cost": ["holding_cost", "Inventory cost", "carrying cost per unit"],
    "initial_stock": ["initial_stock", "Opening stock"],
    "capacity": ["capacity", "Available capacity"],
}


class Plant:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.items = rng.sample(["bolt", "M8 nut", "Öl", "A-1", "x,y", "=1+1"], rng.randint(2, 4))
        self.periods = list(map(rng.choice(list(PERIODS.values())), range(rng.randint(2, 6))))
        self.header = {key: rng.choice(names) for key, names in HEADERS.items()}
        self.demand = {i: [rng.choice([0, 7, 12.5, 300]) for _ in self.periods] for i in self.items}
        self.data = {
            key: {item: rng.choice([1, 2.25, 40]) for item in self.items}
            for key in ("setup_cost", "holding_cost", "initial_stock")
        }
        self.capacity = [rng.choice([900, 1000.5]) for _ in self.periods]

    def build_instance(self):
        data = {key: [[value] for value in values.values()] for key, values in self.data.items()}
        return harness.Instance(demand=list(self.demand.values()), capacity=self.capacity, **data)

    def get_item_values(self, item):
        return [values[item] for values in self.data.values()]

    def get_item_headers(self):
        return [self.header[key] for key in self.data]

    def build_item_table(self):
        rows = [[item, "red", *self.get_item_values(item)] for item in reversed(self.items)]
        return [["SKU", "colour", *self.get_item_headers()], *rows]

    def build_capacity_table(self):
        return [["period", self.header["capacity"]], *zip(self.periods, self.capacity, strict=True)]


def build_long_table(p):
    cells = [(i, t) for t in range(len(p.periods)) for i in p.items]
    rows = [
        [p.periods[t], i, p.demand[i][t], *p.get_item_values(i), p.capacity[t]] for i, t in cells
    ]
    header = ["period", "item", p.header["demand"], *p.get_item_headers(), p.header["capacity"]]
    return {"plan": [["Plan for the plant"], [], header, *rows]}, {}


def build_periods_across(p):
    rows = [[i, *p.get_item_values(i), *p.demand[i], sum(p.demand[i])] for i in p.items]
    capacity = [p.header["capacity"], None, None, None, *p.capacity]
    return {"plan": [["Product", *p.get_item_headers(), *p.periods, "Total"], *rows, capacity]}, {}


def build_items_across(p):
    rows = [
        [period, *(p.demand[i][t] for i in p.items), p.capacity[t]]
        for t, period in enumerate(p.periods)
    ]
    data = [[p.header[key], *values.values()] for key, values in p.data.items()]
    sheets = {
        "plan": [["period", *p.items, p.header["capacity"]], *rows],
        "data": [[None, *p.items], *data],
    }
    return sheets, {"columns": {"demand": p.items}}


def build_quantities_down(p):
    rows = [["item", "measure", *p.periods], [None, p.header["capacity"], *p.capacity]]
    for i in p.items:
        rows.append([i, p.header["demand"], *p.demand[i]])
        rows += [
            [i, p.header[key], *[values[i]] * len(p.periods)] for key, values in p.data.items()
        ]
    return {"plan": rows}, {}


def build_separate_sheets(p):
    demand = [[None, *p.periods], *([i, *p.demand[i]] for i in p.items)]
    return {"Demand": demand, "Items": p.build_item_table(), "Line": p.build_capacity_table()}, {}


def build_stacked_tables(p):
    sheets = build_separate_sheets(p)[0]
    return {"plan": [["Demand"], *sheets["Demand"], [], *sheets["Items"], [], *sheets["Line"]]}, {}


def build_order_lines(p):
    lines = [
        [period, i, p.demand[i][t] / 2]
        for i in p.items
        for t, period in enumerate(p.periods)
        for _ in range(2 if p.demand[i][t] or t == 0 else 0)
    ]
    sheets = {
        "orders": [["period", "Ware", "Menge"], *lines],
        "Items": p.build_item_table(),
        "Line": p.build_capacity_table(),
    }
    return sheets, {"columns": {"demand": "Menge", "item": "Ware"}, "repeats": "sum", "missing": 0}


def save_csv(sheets, delimiter):
    def format_cell(cell):
        return str(cell).replace(".", ",") if delimiter == ";" and type(cell) is float else cell

    for title, rows in sheets.items():
        with Path(f"{title}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=delimiter).writerows(map(format_cell, row) for row in rows)
    first, *others = (f"{title}.csv" for title in sheets)
    return first, {"extra_files": others} if others else {}


def save_xlsx(sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
    book.save("plan.xlsx")
    return "plan.xlsx", {}


def save_xls(sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for r, c, cell in (
            (r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row)
        ):
            sheet.write(r, c, cell, *[dated] * isinstance(cell, date))
    book.save("plan.xls")
    return "plan.xls", {}


def save_ods(sheets):
    with pd.ExcelWriter("plan.ods", engine="odf") as book:
        for title, rows in sheets.items():
            table = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
            table.to_excel(book, sheet_name=title, header=False, index=False)
    return "plan.ods", {}


SAVERS = [
    partial(save_csv, delimiter=","),
    partial(save_csv, delimiter=";"),
    save_xlsx,
    save_xls,
    save_ods,
]


@pytest.mark.long
@pytest.mark.parametrize(
    "layout",
    [
        build_long_table,
        build_periods_across,
        build_items_across,
        build_quantities_down,
        build_separate_sheets,
        build_stacked_tables,
        build_order_lines,
    ],
)
@budget(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(SAVERS))
def test_read_returns_a_random_instance_from_any_layout_and_format(layout, seed, save):
    plant = Plant(seed)
    sheets, keys = layout(plant)
    path, more = save(sheets)
    instance = harness.read(path, **keys, **more)
    assert instance.id == plant.build_instance().id
    assert instance.names == (tuple(plant.items), tuple(map(str, plant.periods)))
