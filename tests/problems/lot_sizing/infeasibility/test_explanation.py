"""Explanations of infeasibility, and that each suggested remedy restores feasibility."""

import re

import pytest

import harness
from harness.methods.branch_and_bound import Mip
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.data.fields import collapse_table
from harness.problems.lot_sizing.infeasibility.explanation import remove_costs
from harness.problems.lot_sizing.infeasibility.remedies import iter_remedies
from tests.problems.lot_sizing.features.test_against_enumeration import generate_planning_case
from tests.support import DATA, parametrize_seeds

CASES = DATA / "cases" / "planners"
ON_HIGHS = {"name": "mip", "engine": "highs", "exact": False}


def apply_remedy(instance, remedy):
    if remedy.key == "initial_stock":
        stock = collapse_table((instance.initial_stock + remedy.amounts)[:, None])
        return instance.replace({"initial_stock": stock})
    if remedy.key in ("backlog_cost", "final_backlog"):
        return instance.replace(
            {"backlog_cost": 3.0, remedy.key: remedy.key == "final_backlog" or 3.0}
        )
    if remedy.key != "capacity":
        return instance.replace({remedy.key: None})

    plant = instance.plant
    capacity = dict(zip(plant.names, plant.capacity + remedy.amounts, strict=True))
    changes = (
        {"capacity": capacity["capacity"][None]}
        if instance.has("capacity") and "capacity" in capacity
        else {}
    )
    for key in instance.values.keys() & {"machines", "resources"}:
        changes[key] = tuple(
            resource._replace(values=resource.values | {"capacity": capacity[resource.name]})
            for resource in instance.values[key]
        )
    return instance.replace(changes)


def verify_remedies(instance):
    remedies = list(iter_remedies(remove_costs(instance), Deadline()))
    for remedy in remedies:
        assert harness.solve(apply_remedy(instance, remedy), **ON_HIGHS).status == "ok", remedy.text
    return remedies


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "cause", "advice"),
    [
        ("late_part.csv", "leg is short by 40 for desk in Jan", "initial stock: 40 of leg"),
        ("infeasible-lead.csv", "top is short by 5 for table in W1", "initial stock: 5 of top"),
        (
            "infeasible-saw.csv",
            "saw needs a capacity of 46 by the end of W3, and has 35",
            "more capacity: 11 on saw in W1",
        ),
    ],
)
def test_explanation_names_cause_and_remedy_for_case_file(name, cause, advice):
    result = harness.solve(CASES / name, engine="highs")
    assert result.status == "infeasible"
    assert result.message.startswith(cause)
    assert advice in result.message
    assert len(verify_remedies(result.instance)) > 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"capacity": 3}, "production needs a capacity of 10 by the end of period 2, and has 6"),
        (
            {"capacity": 2, "machines": 2},
            "M1, M2 together need a capacity of 10 by the end of period 2",
        ),
        ({"receipts": 9, "max_stock": 7}, "item 1 has a stock of at least 8 in period 1"),
        ({"safety_stock": 3, "storage_capacity": 5}, "at least 6 in period 1, and the storage"),
        # No solver-free proof finds these.
        ({"min_lot": 6, "capacity": 11}, "through period 1 without more capacity: 1 in period 1"),
        ({"min_lot": 9, "max_stock": 2}, "no plan gets through period 1.*\n(.*\n)*- no min_lot"),
    ],
)
def test_explanation_names_each_type_of_cause(keys, cause):
    instance = harness.Instance(demand=[[1, 4, 0], [1, 4, 0]], setup_cost=1, **keys)
    assert re.search(cause, harness.solve(instance, **ON_HIGHS).message)


@pytest.mark.parametrize("seed", parametrize_seeds(10, 600))
def test_feasibility_check_matches_mip_and_remedies_are_feasible(seed):
    keys = generate_planning_case(seed)
    keys["capacity"] = [capacity * (0.4, 0.7)[seed % 2] for capacity in keys["capacity"]]
    instance = harness.Instance(**keys)
    has_plan = (
        Mip(name="mip", engine="highs")
        .resolve_defaults(create_problem(instance).traits, lambda: "highs")
        .solve(create_problem(instance))
        .plan
        is not None
    )
    assert create_problem(instance).is_feasible(Deadline()) == has_plan
    if not has_plan:
        assert verify_remedies(instance) or "by itself" in create_problem(
            instance
        ).explain_infeasibility(Deadline())


@pytest.mark.parametrize("exact", [True, False])
def test_solve_distinguishes_dead_end_from_infeasible_instance(exact):
    keys = {"demand": [[0, 4], [0, 4]], "setup_cost": 9, "min_lot": 6, "capacity": [6, 8]}
    result = harness.solve(harness.Instance(**keys), engine="highs", exact=exact)
    assert result.status == "dead_end"
    assert "The instance has a plan" in result.message

    result = harness.solve(
        harness.Instance(**keys | {"capacity": [5, 8]}), engine="highs", exact=exact
    )
    assert result.status == "infeasible"
    assert "more capacity: 1 in period 1" in result.message


@pytest.mark.long
def test_sweep_stores_infeasibility_cause():
    instance = {"demand": {"series": [1, 9]}, "setup_cost": 1, "capacity": 4}
    harness.run({"name": "tight", "instance": instance, "method": {"window_length": 1}})
    assert "needs a capacity of 10" in harness.load()["message"][0]


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        (
            "need: x + y >= 9\n limit_x: x <= 3\n limit_y: y <= 4",
            "3 row.*bounds: need, limit_x, limit_y",
        ),
        ("odd: 2 x + 2 y = 5", "1 row.*in whole numbers: odd"),
    ],
)
def test_explanation_lists_infeasible_subsystem_of_user_model(write, rows, named):
    others = "".join(f" spare_{k}: x + z{k} >= {k}\n" for k in range(1, 30))
    text = f"Minimize\n x + y\nSubject To\n{others} {rows}\nGeneral\n x y\nEnd\n"
    result = harness.solve(write("model.lp", text), **ON_HIGHS)
    assert result.status == "infeasible"
    assert re.search(f"{named}$", result.message)
