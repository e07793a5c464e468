"""JSON, AMPL and OPL data files."""

import pytest

import harness

TWO_ITEMS = harness.Instance(demand=[[1, 2, 3], [4, 5, 6]], setup_cost=[[7], [8]], holding_cost=2)
ROWS = "a 1 1\n a 2 2\n a 3 3\n b 1 4\n b 2 5\n b 3 6"
COSTS = "param setup_cost := a 7 b 8;\nparam holding_cost := 2;"


@pytest.mark.parametrize(
    "text",
    [
        '{"demand": [[1, 2, 3], [4, 5, 6]], "setup_cost": [7, 8], "holding_cost": 2}',
        '{"T": 3, "demand": [[1, 4], [2, 5], [3, 6]], "setup_cost": [7, 8], '
        '"costs": {"holding": 2}}',
        '{"products": ["a", "b"], "months": ["Jan", "Feb", "Mar"], "holding_cost": 2, '
        '"demand": [[1, 4], [2, 5], [3, 6]], "setup_cost": {"b": 8, "a": 7}}',
        '{"holding_cost": 2, "items": [{"id": "a", "setup_cost": 7, "demand": [1, 2, 3]}, '
        '{"id": "b", "setup_cost": 8, "demand": [4, 5, 6]}]}',
        '{"products": {"a": {"demand": {"W1": 1, "W2": 2, "W3": 3}, '
        '"setupCost": 7, "holdingCost": 2},'
        '"b": {"demand": {"W1": 4, "W2": 5, "W3": 6}, "setupCost": 8, "holdingCost": 2}}}',
        "[\n"
        + ",\n".join(
            f'{{"sku": "{i}", "week": {t}, "demand": {d}, "setup_cost": {f}, "holding_cost": 2}}'
            for i, f, ds in (("a", 7, "123"), ("b", 8, "456"))
            for t, d in enumerate(ds, start=1)
        )
        + "]",
        f"data; # a comment\nset PROD := a b;\nparam demand :=\n {ROWS};\n{COSTS}\nend;",
        f"param demand := {ROWS.replace(chr(10), '')};\n{COSTS}",
        f"param demand : 1 2 3 :=\n a 1 2 3\n b 4 5 6;\n{COSTS}",
        f"param demand (tr) : a b :=\n 1 1 4\n 2 2 5\n 3 3 6;\n{COSTS}",
        f"param demand := [a,*] 1 1, 2 2, 3 3 [b,*] 1 4, 2 5, 3 6;\n{COSTS}",
        "param demand default 3 : 1 2 3 :=\n a 1 2 .\n b 4 5 6;\n"
        "param : ITEMS : setup_cost holding_cost :=\n a 7 2\n b 8 2;",
        "/* a comment */\nT = 3;\ndemand = [[1 2 3]\n [4 5 6]];\n"
        "setupCost = [7, 8]; // each\nholdingCost = 2.;",
        'Products = {"a", "b"};\nPeriods = 1..3;\nDemand = #["a": [1, 2, 3], "b": [4, 5, 6]]#;\n'
        "SetupCost = [7, 8];\nHoldingCost = 2;",
    ],
)
def test_read_returns_one_instance_for_all_data_formats(write, text):
    assert harness.read(write("instance.txt", text)).id == TWO_ITEMS.id


def test_columns_names_the_indices_of_a_square_matrix(write):
    text = "Products = {bolt nut}; demand = [[1 2] [3 4]]; holding_cost = [5 6];"
    columns = {"item": "index 2", "period": "index 1"}
    instance = harness.read(write("square.dat", text), setup_cost=1, columns=columns)
    expected = harness.Instance(
        demand=[[1, 3], [2, 4]], setup_cost=1, holding_cost=[[5, 5], [6, 6]]
    )
    assert (instance.id, instance.item_names) == (expected.id, ("bolt", "nut"))


def test_read_returns_a_plant_from_json(write):
    text = """{"setup_cost": 5, "demand": {"bike": [4, 6]},
        "bom": [{"parent": "bike", "component": "wheel", "quantity": 2}],
        "machines": [{"name": "bench", "capacity": 40}],
        "routings": [{"item": "bike", "machine": "bench", "unit_time": 2},
                     {"item": "wheel", "machine": "bench", "unit_time": 1}]}"""
    expected = harness.Instance(
        demand=[[4, 6], [0, 0]],
        setup_cost=5,
        bill_of_materials={1: {2: 2}},
        machines={"bench": {"capacity": 40, "unit_time": {1: 2, 2: 1}}},
    )
    assert harness.read(write("plant.json", text)).id == expected.id


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"demand": [1, 2,]}', "line 1: this is not JSON"),
        ('{"demand": [1], "demand": [2]}', "the key 'demand' twice"),
        ('{"demand": [1, 2, null]}', "the cell is empty"),
        ('{"demand": [[1, 2], [3, 4]], "unit_cost": [5, 6]}', "unnamed index"),
        ('{"demand": [[1, 2], [3, 4], [5, 6]]}', "unnamed index"),
        ("param demand := 1 5 2 6;\nvar x;", "line 2: var is not read"),
        ("param demand : 1 2 :=\n a 1 2\n b 3;", "needs a label and 2 values"),
        ('demand = [1, 2];\ncost from SheetRead(s, "A1");', "line 2: cost must be followed by ="),
    ],
)
def test_read_names_the_error_in_a_data_file(write, text, message):
    with pytest.raises(harness.InputError, match=f"(?s)instance.txt.*({message})"):
        harness.read(write("instance.txt", text), setup_cost=1)
