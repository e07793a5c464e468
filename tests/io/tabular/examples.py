"""Files in the documented layouts, each with the keys that it needs and the instance that it is."""

DESKS = "item,Jan,Feb / desk,10,20"
DESK = {"demand": [10, 20]}
PAINTS = "item,Jan,Feb / red,1,2 / white,3,4"
PAINT = {"demand": [[1, 2], [3, 4]]}
CHANGES = [[0, 90], [5, 0]]


def build_desks(*others, **keys):
    return {"demand": [[10, 20], *[[0, 0]] * len(others)], "item_names": ["desk", *others], **keys}


def build_legs(quantity, **keys):
    return build_desks("leg", bill_of_materials={"desk": {"leg": quantity}}, **keys)


def build_saw(axis="machines", **values):
    times = {key: {"desk": value} if "time" in key else value for key, value in values.items()}
    return build_desks(**{axis: {"saw": times}})


EXAMPLES = {
    "a batch of the parent": (
        f"{DESKS} // parent,base qty,component,qty / desk,10,leg,40",
        {},
        build_legs(4),
    ),
    "a bill for each of two sites": (
        f"{DESKS} // parent,component,site,qty / desk,leg,north,4 / desk,leg,south,4",
        {"repeats": "sum"},
        build_legs(4),
    ),
    "a bill for each period": (
        f"{DESKS} // parent,component,planning period,qty / desk,leg,Jan,4 / desk,leg,Feb,4",
        {"repeats": "sum"},
        build_legs(4),
    ),
    "a bill with numbered parts and an index": (
        "item,Jan,Feb / 7,10,20 // ,heading part number,child part number,quantity / 0,7,8,4",
        {"columns": {"parent": "heading part number", "ignore": "column 1"}},
        {**build_legs(4), "item_names": ["7", "8"], "bill_of_materials": {"7": {"8": 4}}},
    ),
    "open orders, twice in a month": (
        f"{DESKS} // item,month,open purchase orders / desk,Feb,4 / desk,Feb,3",
        {"repeats": "sum"},
        build_desks(receipts=[0, 7]),
    ),
    "rules for only some items": (
        f"{PAINTS} // item,Safety Stock Qty,MOQ,Order multiple / red,2,,5 / white,,6,",
        {},
        {**PAINT, "safety_stock": [[2], [0]], "min_lot": [[0], [6]], "lot_multiple": [[5], [0]]},
    ),
    "per 1000": (f"{DESKS} // parent,component,qty per 1000 / desk,leg,4000", {}, build_legs(4)),
    "percent in the cell": (
        f"{DESKS} // parent,component,quantity / desk,leg,40%",
        {},
        build_legs(0.4),
    ),
    "scrap": (
        f"{DESKS} // parent,component,quantity,scrap % / desk,leg,4,25",
        {"columns": {"scrap": "scrap %"}},
        build_legs(5),
    ),
    "grams of what is kept in kilograms": (
        f"{DESKS} // item,uom,unit cost / desk,pcs,9 / leg,kg,2 // parent,component,qty,unit / "
        "desk,leg,500,g",
        {},
        build_legs(0.5, unit_cost=[[9], [2]]),
    ),
    "leading zeros": (
        "item,Jan,Feb / 0042,10,20 // parent,component,quantity / 42,7,4",
        {},
        build_legs(4),
    ),
    "an indented bill with a shared assembly": (
        f"{DESKS} // level,part,qty / 0,desk,1 / .1,box,2 / ..2,pin,3 / .1,lid,1 / ..2,box,4 / "
        "...3,pin,3",
        {},
        build_desks(
            "box",
            "pin",
            "lid",
            bill_of_materials={"desk": {"box": 2, "lid": 1}, "box": {"pin": 3}, "lid": {"box": 4}},
        ),
    ),
    "item data in the bill": (
        f"{DESKS} // item,parent,quantity,lead time / desk,,1,0 / leg,desk,4,1",
        {},
        build_legs(4, lead_time=[0, 1]),
    ),
    "minutes against hours": (
        f"{DESKS} // item,machine,run time (min),setup_time_sec / desk,saw,30,900 // "
        "machine,available hours / saw,40",
        {"columns": {"capacity": "available hours"}},
        build_saw(capacity=40, unit_time=0.5, setup_time=0.25),
    ),
    "a column of units": (
        f"{DESKS} // item,work center,run time,time unit / desk,saw,90,MIN // "
        "work center,capacity (h) / saw,40",
        {},
        build_saw("resources", capacity=40, unit_time=1.5),
    ),
    "times with their units": (
        f"{DESKS} // item,machine,unit time,setup time / desk,saw,6 min,1:30:00 // "
        "machine,capacity / saw,40 h",
        {},
        build_saw(capacity=40, unit_time=0.1, setup_time=1.5),
    ),
    "a rate of production": (
        f"{DESKS} // item,machine,units per hour / desk,saw,20 // machine,capacity (min) / saw,900",
        {"columns": {"rate": "units per hour"}},
        build_saw(capacity=900, unit_time=3),
    ),
    "a capacity per day": (
        "week,demand,capacity per day / 1,10,8 / 2,20,8",
        {"reading": {"working_days": 5}},
        DESK | {"capacity": 40},
    ),
    "a cost per year": (
        f"{DESKS} // item,holding cost per year / desk,6",
        {},
        DESK | {"holding_cost": 0.5},
    ),
    "weeks of lead time": (
        "day,demand / 1,10 / 2,20 // Lead time,2,weeks",
        {},
        DESK | {"lead_time": 14},
    ),
    "days that are rounded up": (
        "item,W1,W2 / a,1,2 / b,3,4 // item,lead time (days) / a,7 / b,8",
        {},
        PAINT | {"lead_time": [1, 2]},
    ),
    "a capacity for each item": (
        f"{PAINTS} // item,capacity / red,5 / white,6",
        {"columns": {"item_capacity": "capacity"}},
        PAINT
        | {
            "resources": {
                "capacity of red": {"capacity": 5, "items": [1], "unit_time": 1},
                "capacity of white": {"capacity": 6, "items": [2], "unit_time": 1},
            }
        },
    ),
    "to down the side": (
        f"{PAINTS} // Changeover cost / to \\ from,red,white / red,,5 / white,90,",
        {},
        PAINT | {"changeover_cost": CHANGES},
    ),
    "side by side": (
        "item,Jan,Feb,,item,setup cost / red,1,2,,white,6 / white,3,4,,red,5",
        {},
        PAINT | {"setup_cost": [[5], [6]]},
    ),
    "side by side, and lower": (
        "Demand,,,, / item,Jan,Feb,, / red,1,2,,month,capacity / white,3,4,,Jan,9 / ,,,,Feb,8",
        {},
        PAINT | {"capacity": [9, 8]},
    ),
    "side by side, below another table": (
        f"{PAINTS} // item,setup cost,,month,capacity / red,5,,Jan,9 / white,6,,Feb,8",
        {},
        PAINT | {"setup_cost": [[5], [6]], "capacity": [9, 8]},
    ),
    "months across, and no item": ("Jan,Feb / 10,20", {}, DESK),
    "a record for each item": (
        "red,21,22 / Gross requirements,1,2 / Net requirements,0,2 // white,21,22 / "
        "Gross requirements,3,4 / Net requirements,3,4",
        {"columns": {"ignore": "Net requirements"}},
        PAINT,
    ),
    "labels that are written once": (
        "item,month,demand / red,Jan,1 / ,Feb,2 / white,Jan,3 / ,Feb,4",
        {"reading": {"blank_labels": "above"}},
        PAINT,
    ),
    "a calendar that is longer than the demand": (
        f"{DESKS} // month,capacity / Jan,30 / Feb,40 / Mar,50",
        {"columns": {"ignore": "(outside the horizon)"}},
        DESK | {"capacity": [30, 40]},
    ),
    "the grid's cost for the other items": (
        f"{DESKS} // item,setup cost / desk,7 // parent,component,quantity / desk,leg,4",
        {},
        build_legs(4, setup_cost=[[7], [50]]),
    ),
    "a bought part": (
        f"{DESKS} // parent,component,quantity / desk,leg,4 // item,machine,unit time,capacity / "
        "desk,saw,2,90",
        {"reading": {"unrouted": "bought"}},
        build_legs(
            4,
            machines={
                "saw": {"capacity": 90, "unit_time": {"desk": 2}},
                "bought": {"capacity": 1, "items": ["leg"], "unit_time": 0, "setup_time": 0},
            },
        ),
    ),
    "a row per period": (
        "period,demand,setup_cost / 1,10,7 / 2,20,8",
        {},
        DESK | {"setup_cost": [7, 8]},
    ),
    "a row per item and period": (
        "Item,Period,Demand,Capacity,Initial stock / red,2,2,, / white,1,3,9,0 / "
        "red,1,1,9,5 / white,2,4,8,",
        {},
        PAINT | {"capacity": [9, 8], "initial_stock": [5, 0]},
    ),
    "quantities down": (
        "Week,W1,W2 / Demand,10,20 / Setup cost,7,8 / Holding cost,2,",
        {},
        DESK | {"setup_cost": [7, 8], "holding_cost": 2},
    ),
    "quantities down, with items": (
        "item,measure,1,2 / ,Capacity,9,8 / red,Demand,1,2 / white,Demand,3,4",
        {},
        PAINT | {"capacity": [9, 8]},
    ),
    "a column of quantities": (
        "t,key figure,value / 1,demand,10 / 2,demand,20 / 1,setup cost,7 / 2,setup cost,8",
        {},
        DESK | {"setup_cost": [7, 8]},
    ),
    "items across": (
        "month,red,white / Jan,1,3 / Feb,2,4 // ,red,white / Setup cost,5,6",
        {"columns": {"demand": ["red", "white"]}},
        PAINT | {"setup_cost": [[5], [6]]},
    ),
    "named periods across": (
        "item,spring,autumn / red,1,2 / white,3,4",
        {"columns": {"demand": ["spring", "autumn"]}},
        PAINT,
    ),
    "order lines": (
        "date,sku,qty / 2026-01-05,red,1 / 2026-01-20,red,3 / 2026-03-09,white,6",
        {"columns": {"demand": "qty"}, "bucket": "month", "repeats": "sum", "missing": 0},
        {"demand": [[4, 0, 0], [0, 0, 6]]},
    ),
    "years down": ("Year,Q1,Q2,Q3,Q4 / 2024,1,2,3,4 / 2025,5,6,7,8", {}, {"demand": range(1, 9)}),
    "no header": ("10 / 20", {"columns": {"demand": "column 1"}}, DESK),
    "a block for each item": (
        "Item: red / Setup cost,3 / Week,1,2 / Demand,1,2 // Item: white / "
        "Setup cost,7 / Week,1,2 / Demand,3,4",
        {},
        PAINT | {"setup_cost": [[3], [7]]},
    ),
    "parameters below each block": (
        "Item: red / Week,1,2 / Demand,1,2 // Setup cost,3 // "
        "Item: white / Week,1,2 / Demand,3,4 // Setup cost,7",
        {},
        PAINT | {"setup_cost": [[3], [7]]},
    ),
    "blocks with different periods": (
        "Item,red / Week,1,2 / Demand,1,2 // Item,white / Week,3,4 / Demand,4,5",
        {"missing": 0},
        {"demand": [[1, 2, 0, 0], [0, 0, 4, 5]]},
    ),
    "parameters above": (
        "Setup cost: €7 per order / Holding cost (EUR per 100),200 / period,demand / 1,10 / 2,20",
        {},
        DESK | {"setup_cost": 7, "holding_cost": 2},
    ),
    "parameters below": (
        "period,demand / 1,10 / 2,20 / Holding cost = 2 // Setup cost,7,per order",
        {},
        DESK | {"setup_cost": 7, "holding_cost": 2},
    ),
    "parameters beside": (
        "period,demand,,Setup cost,7 / 1,10,,Holding cost,2 / 2,20",
        {},
        DESK | {"setup_cost": 7, "holding_cost": 2},
    ),
    "a table of parameters": (
        f"{DESKS} // Parameter,Value,Unit,Source / Setup cost,7,EUR,ours / "
        "carry over,yes,,ours / machines,2",
        {},
        DESK | {"setup_cost": 7, "carry_over": True, "machines": 2},
    ),
    "a row of units": (
        "period,demand,setup time,capacity / ,pcs,min,h / 1,10,30,8 / 2,20,30,8",
        {},
        DESK | {"setup_time": 0.5, "capacity": 8},
    ),
    "thousands of a currency": (
        "period,demand,setup cost (k€),holding cost (€) / 1,10,2,3 / 2,20,2,3",
        {},
        DESK | {"setup_cost": 2000, "holding_cost": 3},
    ),
    "tonnes against kilograms": (
        "period,demand (kg) / 1,10 / 2,20 // MOQ (t),2 / Holding cost (€/t),500 / "
        "Opening stock,300 g",
        {},
        DESK | {"min_lot": 2000, "holding_cost": 0.5, "initial_stock": 0.3},
    ),
    "operations": (
        f"{DESKS} // item,step,machine,unit time / desk,first,saw,1 / "
        "desk,second,saw,2 // machine,capacity / saw,90",
        {},
        build_saw("resources", capacity=90, unit_time=3),
    ),
    "two warehouses": (
        f"{DESKS} // item,warehouse,initial stock / desk,north,4 / desk,south,4",
        {"repeats": "sum"},
        DESK | {"initial_stock": 8},
    ),
    "overdue receipts": (
        "week,demand / 5,10 / 6,20 // week,receipts / 3,4 / 5,1",
        {},
        DESK | {"receipts": [5, 0]},
    ),
}
