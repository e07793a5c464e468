"""Multi-level and multi-machine instances: invalid input, generation, stored plans and plots."""

from pathlib import Path

import pytest

import harness
from harness.base import limits
from tests.support import run_cli

TWO_ITEMS = {"demand": [[2, 2], [1, 1]], "setup_cost": 10, "item_names": ["bolt", "nut"]}
GENERATED = {"generator": "multi-item", "items": 4, "periods": 5, "utilization": 0.5, "seed": 2}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bill_of_materials": {"bolt": {"nut": 1}, "nut": {"bolt": 1}}}, "has a cycle: .*bolt"),
        ({"bill_of_materials": {"bolt": {"bolt": 1}}}, "has a cycle"),
        ({"bill_of_materials": {"bolt": {"nutt": 1}}}, "no item 'nutt'.*nut"),
        ({"bill_of_materials": {"bolt": {"nut": -1}}}, "negative"),
        ({"bill_of_materials": [1, 2]}, "as a mapping"),
        ({"lead_time": 0.5}, "whole periods"),
        ({"machines": 0}, "whole number from 1"),
        ({"machines": limits.MAX_RESOURCES + 1}, "exceed the limit"),
        ({"machines": {"press": {"items": ["bolt"]}}}, "nut has no machine"),
        ({"machines": {"a": {"capacity": 5}, "b": {}}}, "b has no capacity"),
        ({"machines": {"a": {"capacty": 5}}}, "no key 'capacty'.*capacity"),
        ({"machines": {"a": {"capacity": [1, 2, 3]}}}, "3 values.*2 periods"),
        ({"resources": {"oven": {"unit_time": 1}}}, "oven has no capacity"),
        ({"families": {"f": {"items": [3]}}}, "no item '3'"),
        ({"families": {"f": {"items": [1], "setup_time": {"oven": 1}}}}, "no resource 'oven'"),
        ({"changeover_cost": [[0, 1, 2]] * 3}, "is 3 x 3, but there are 2 items"),
        ({"changeover_cost": {"bolt": {"nut": 1}}}, "no changeover_cost from nut to bolt"),
        ({"changeover_time": 1}, "needs a capacity"),
        ({"final_backlog": True}, "needs a backlog_cost"),
        ({"carry_over": "maybe"}, "true or false"),
    ],
)
def test_instance_error_names_invalid_input(keys, message):
    with pytest.raises(harness.InputError, match=message):
        harness.Instance(**TWO_ITEMS | keys)


@pytest.mark.parametrize(
    ("keys", "method", "message"),
    [
        ({"levels": 2}, {"formulation": "facility-location"}, "cannot express bill_of.*echelon"),
        ({"carry_over": True}, {"formulation": "shortest-path"}, "cannot express carry_over"),
        ({"items": 1, "max_stock": 5}, {"engine": "dp"}, "dp cannot run this"),
        ({}, {"decomposition": "level"}, "no levels"),
        ({"levels": 2}, {"big_m": 100}, "would cut off"),
    ],
)
def test_run_refuses_unsupported_method_before_solving(keys, method, message):
    with pytest.raises(harness.InputError, match=message):
        harness.run({"instance": GENERATED | keys, "method": method})
    assert not Path("results/runs").exists()


@pytest.mark.parametrize(
    ("keys", "feature"),
    [
        ({"levels": 3}, "bill_of_materials"),
        ({"lead_time": 1}, "lead_time"),
        ({"machine_count": 2}, "machines"),
        ({"resource_count": 2}, "resources"),
        ({"family_count": 2}, "families"),
        ({"changeovers": True}, "changeover_cost"),
    ],
)
def test_generator_produces_each_feature(keys, feature):
    result = harness.solve(**GENERATED, **keys, name="mip", engine="highs", exact=False)
    assert feature in result.instance.features
    assert result.status == "ok"


@pytest.mark.long
def test_stored_plan_has_machines_sequences_and_families(write):
    write(
        "plant.yaml",
        """
        instance:
          item_names: [bolt, nut, pin]
          demand: {series: [[2, 2], [1, 1], [3, 0]]}
          holding_cost: 50
          machines:
            press:
              items: [bolt, nut]
              capacity: 9
              changeover_cost: {bolt: {nut: 3}, nut: {bolt: 5}}
            lathe: {items: [pin], capacity: 9}
          families: {round: {items: [nut], setup_cost: [1, 2]}}
          unit_cost: [0, 1]
        method: {name: mip, engine: highs}
        """,
    )
    harness.run("plant.yaml", quiet=True)
    rows = harness.load().sort_values("cost")
    assert rows[["cost", "machines"]].to_numpy().tolist() == [[9, 2], [18, 2]]
    run_id = rows["run_id"].iloc[0]
    lots = harness.load_plan(run_id, part="lots").query("machine == 'press'")
    assert lots[["period", "position", "item", "quantity", "carried"]].to_numpy().tolist() == [
        [1, 0, 1, 2, True],
        [1, 1, 2, 1, False],
        [2, 0, 2, 1, True],
        [2, 1, 1, 2, False],
    ]
    assert lots["item_name"].tolist() == ["bolt", "nut", "nut", "bolt"]
    assert harness.load_plan(run_id, part="family_setups")["period"].tolist() == [1]
    plan = harness.load_plan(run_id)
    assert plan["production"].tolist() == [2, 2, 1, 1, 3, 0]
    assert plan["machine"].tolist() == ["press"] * 4 + ["lathe"] * 2

    run_cli("solve", "plant.yaml", "--set", "unit_cost=0", "--plot", "plan.svg", cwd=".")
    assert all(name in Path("plan.svg").read_text() for name in ("press", "setup time"))
