"""For each feature, the check accepts a feasible plan and rejects an infeasible one."""

import pytest

import harness
from harness.base.errors import CheckError
from harness.problems.kinds import create_problem

TWO_ITEMS = {"demand": [[2, 2], [1, 1]], "setup_cost": 10}
LOT_FOR_LOT, SINGLE_LOT = [[2, 2], [1, 1]], [[4, 0], [2, 0]]
CHANGEOVERS = {"changeover_cost": [[0, 3], [5, 0]], "setup_cost": 0}


def make_plan(production, setups=None, **fields):
    setups = setups or [[quantity > 0 for quantity in row] for row in production]
    return harness.Plan(production, setups, **fields)


def make_machine_plan(*production):
    total = [
        [sum(cell) for cell in zip(*rows, strict=True)] for rows in zip(*production, strict=True)
    ]
    setups = [make_plan(lots).setups for lots in production]
    return make_plan(total, machine_production=production, machine_setups=setups)


NO_PRODUCTION, FIRST_ITEM, SECOND_ITEM = [[0, 0], [0, 0]], [[2, 2], [0, 0]], [[0, 0], [1, 1]]
CASES = {
    "bill": (
        {"bill_of_materials": {1: {2: 3}}},
        make_plan([[2, 2], [7, 7]]),
        40,
        make_plan(LOT_FOR_LOT),
        "demand",
    ),
    "a component is never late": (
        {"bill_of_materials": {1: {2: 1}}, "backlog_cost": 1},
        make_plan([[0, 4], [1, 5]]),
        32,
        make_plan([[2, 2], [0, 6]]),
        "demand",
    ),
    "lead time": (
        {"lead_time": 1, "initial_stock": [[2], [1]]},
        make_plan([[2, 0], [1, 0]]),
        20,
        make_plan([[0, 2], [1, 0]]),
        "after the last period",
    ),
    "a machine's capacity": (
        {"machines": 2, "capacity": 2},
        make_machine_plan(FIRST_ITEM, SECOND_ITEM),
        40,
        make_machine_plan(LOT_FOR_LOT, NO_PRODUCTION),
        "capacity",
    ),
    "a machine's items": (
        {"machines": {"a": {"items": [1], "setup_cost": 1}, "b": {"items": [2]}}},
        make_machine_plan(FIRST_ITEM, SECOND_ITEM),
        22,
        make_machine_plan(SECOND_ITEM, FIRST_ITEM),
        "no routing for item 2 on a",
    ),
    "resources": (
        {"resources": {"oven": {"capacity": 9}, "crew": {"capacity": 3, "unit_time": {2: 2}}}},
        make_plan([[4, 0], [1, 1]]),
        32,
        make_plan(SINGLE_LOT),
        "crew",
    ),
    "families": (
        {"families": {"all": {"items": [1, 2], "setup_cost": 7}}},
        make_plan(SINGLE_LOT),
        30,
        make_plan(LOT_FOR_LOT, family_setups=[[[True, False]]]),
        "family all is not set up in period 2",
    ),
    "a family's time": (
        {"families": {"all": {"items": [1, 2], "setup_time": 2}}, "capacity": 6},
        make_plan(LOT_FOR_LOT),
        40,
        make_plan(SINGLE_LOT),
        "capacity",
    ),
    "carry-over": (
        {"carry_over": True},
        make_plan(LOT_FOR_LOT, [[1, 0], [1, 1]], carried=[[-1, 0]]),
        30,
        make_plan(LOT_FOR_LOT, [[0, 1], [1, 1]], carried=[[0, -1]]),
        "carried over for item 1 in period 1",
    ),
    "one item is carried": (
        {"carry_over": True},
        make_plan(LOT_FOR_LOT, [[1, 1], [1, 0]], carried=[[-1, 1]]),
        30,
        make_plan(LOT_FOR_LOT, [[1, 0], [1, 0]], carried=[[-1, 1]]),
        "without a setup",
    ),
    "changeovers": (
        CHANGEOVERS,
        make_plan(LOT_FOR_LOT, [[0, 1], [1, 0]], sequences=[[[0, 1], [1, 0]]]),
        8,
        make_plan(LOT_FOR_LOT, [[0, 0], [1, 1]], sequences=[[[0, 1], [0, 1]]]),
        "does not start where",
    ),
    "a changeover's time": (
        {"changeover_time": [[0, 0], [4, 0]], "capacity": 6},
        make_plan(SINGLE_LOT, [[0, 0], [1, 0]], sequences=[[[0, 1], [1]]]),
        13,
        make_plan(SINGLE_LOT, [[1, 0], [0, 0]], sequences=[[[1, 0], [0]]]),
        "capacity",
    ),
    "small buckets": (
        {"small_buckets": True, "backlog_cost": 5},
        make_plan([[4, 0], [0, 2]]),
        27,
        make_plan(SINGLE_LOT),
        "several items are set up in period 1",
    ),
    "max_stock": (
        {"max_stock": 1},
        make_plan([[2, 2], [2, 0]]),
        31,
        make_plan(SINGLE_LOT),
        "max_stock",
    ),
    "storage": (
        {"storage_capacity": 2},
        make_plan([[4, 0], [1, 1]]),
        32,
        make_plan(SINGLE_LOT),
        "storage",
    ),
    "final backlog": (
        {"backlog_cost": 1, "final_backlog": True, "bill_of_materials": {1: {2: 1}}},
        make_plan([[0, 0], [2, 0]]),
        17,
        make_plan(NO_PRODUCTION),
        "demand",
    ),
}


@pytest.mark.parametrize(("keys", "good", "cost", "bad", "message"), CASES.values(), ids=CASES)
def test_check_accepts_feasible_and_rejects_infeasible_plan(keys, good, cost, bad, message):
    instance = harness.Instance(**TWO_ITEMS | keys)
    assert create_problem(instance).check_plan(create_problem(instance).parse_plan(good)) == cost
    with pytest.raises(CheckError, match=message):
        create_problem(instance).check_plan(create_problem(instance).parse_plan(bad))
