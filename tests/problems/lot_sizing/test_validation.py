import numpy as np
import pytest

import harness
from harness.base.errors import CheckError
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.validation import audit_plan

DATA = {"demand": [2, 0, 3], "setup_cost": 10, "holding_cost": [1, 2, 5], "unit_cost": [1, 1, 4]}


def check_plan(production, setups=(1, 0, 1), cost=None, lost=None, **keys):
    lost = lost and np.array([lost], float)
    plan = harness.Plan(np.array([production], float), np.array([setups], bool), cost, lost)
    return create_problem(harness.Instance(**DATA, **keys)).check_plan(plan)


def test_check_computes_expected_costs():
    assert check_plan([5, 0, 0], (1, 0, 0)) == 10 + 5 + 3 * 1 + 3 * 2
    assert check_plan([5, 0, 0], (1, 1, 0)) == 34  # an unused setup is paid
    assert check_plan([0, 0, 4], (0, 0, 1), initial_stock=2) == 10 + 16 + 5
    assert check_plan([0, 0, 5], (0, 0, 1), backlog_cost=3) == 10 + 20 + 2 * 3 + 2 * 3
    assert check_plan([2, 0, 0], (1, 0, 0), lost=[0, 0, 3], lost_sales_cost=7) == 10 + 2 + 21
    assert check_plan([2, 0, 3], capacity=3, setup_time=1, overtime_cost=6) == 20 + 14 + 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"production": [1, 0, 4]}, "demand is not met for item 1 in period 1"),
        ({"production": [2, 0, 2.999]}, "not met for item 1 in period 3"),
        ({"production": [2, 0, 2], "backlog_cost": 1}, "not met for item 1 in period 3"),
        ({"production": [2, 1e-7, 3]}, "without a setup for item 1 in period 2"),
        ({"production": [6, 0, -1]}, "negative"),
        ({"production": [2, 0, np.nan]}, "not a number"),
        (
            {"production": [2, 0, 3], "capacity": 3, "setup_time": 0.01},
            "capacity of 3 in period 3, by 0.01",
        ),
        ({"production": [2, 0, 3], "cost": 33.99}, "costs 34, not the 33.99"),
        ({"production": [2, 0, 0], "lost": [0, 0, 3]}, "^the plan loses .* no lost_sales_cost$"),
        ({"production": [0, 0, 0], "lost": [5, 0, 0], "lost_sales_cost": 1}, "between 0 and"),
        ({"production": [2, 0, np.inf]}, "not a number for item 1 in period 3"),
        ({"production": [5, 0]}, "shape"),
        ({"production": [5, 0, 0], "setups": [1, 0]}, "shape"),
    ],
)
def test_check_rejects_invalid_plan(arguments, message):
    with pytest.raises(CheckError, match=message):
        check_plan(**arguments)


def test_check_sets_stock_without_noise():
    instance = harness.Instance(demand=[[2, 0, 3], [0.5, 0.5, 0]], setup_cost=1, holding_cost=1e6)
    production = np.array([[2 + 1.9e-6, 0, 4], [1 - 4e-7, 0, 0]])
    plan = harness.Plan(production, production > 0)
    create_problem(instance).check_plan(plan)
    assert plan.stock.tolist() == [[0, 0, pytest.approx(1.0000019)], [pytest.approx(0.5), 0, 0]]


@pytest.mark.parametrize(
    ("demand", "production", "passes"),
    [
        ([1e9, 1e-3], [1e9, 0], False),  # a large demand does not widen the tolerance
        ([4, 0.5], [4.5 - 4e-7, 0], True),
        ([4, 0.5], [4.5 - 6e-7, 0], False),
        ([1e-3, 1e12], [1e12 - 0.05, 0], True),  # rounding in the running sum
        ([1e-3, 1e12], [1e12 - 0.15, 0], False),
    ],
)
def test_check_bounds_tolerated_shortage(demand, production, passes):
    instance = harness.Instance(demand=demand, setup_cost=1, holding_cost=0)
    plan = harness.Plan(np.array([production], float), np.array([[True, False]]))
    if passes:
        assert create_problem(instance).check_plan(plan) == 1
    else:
        with pytest.raises(CheckError, match="demand is not met for item 1 in period 2"):
            create_problem(instance).check_plan(plan)


def test_check_tolerates_overload_only_within_noise():
    def check_load(capacity, **times):
        instance = harness.Instance(demand=[1000], setup_cost=1, capacity=capacity, **times)
        return create_problem(instance).check_plan(
            harness.Plan(np.array([[1000.0]]), np.array([[True]]))
        )

    assert check_load(1000 - 1e-5) == 1
    assert check_load(0.3, unit_time=1e-30, setup_time=0.1 + 0.2) == 1
    with pytest.raises(CheckError, match="capacity"):
        check_load(1000 - 1e-2)


def test_check_requires_machine_arrays_with_alternative_machines():
    instance = harness.Instance(**DATA, machines=2)
    production = np.array([[2.0, 0, 3]])
    plan = harness.Plan(production, production > 0)
    with pytest.raises(CheckError, match=r"^the plan needs machine_production and machine_setups$"):
        create_problem(instance).check_plan(plan)
    plan.machine_production = production[None]
    plan.machine_setups = plan.setups[None]
    with pytest.raises(CheckError, match=r"^a plan by machine has the shape machines x .*periods$"):
        create_problem(instance).check_plan(plan)


def test_check_has_no_tolerance_for_item_without_demand():
    instance = harness.Instance(demand=[[1, 1], [0, 0]], setup_cost=0)
    production = np.array([[1, 1], [0.25, 0]])
    assert create_problem(instance).check_plan(harness.Plan(production, production > 0)) == 0.5


def test_check_ignores_machine_arrays_without_machines():
    production = np.array([[2.0, 0, 3]])
    plan = harness.Plan(production, production > 0)
    plan.machine_production = np.zeros((1, 1, 3))
    plan.machine_setups = np.zeros((1, 1, 3), dtype=bool)
    assert create_problem(harness.Instance(**DATA)).check_plan(plan) == 34
    assert (plan.machine_production, plan.machine_setups) == (None, None)


@pytest.mark.parametrize("machines", [{}, {"machines": {"press": {"items": [1]}}}])
def test_audit_splits_cost_by_component(machines):
    instance = harness.Instance(**DATA, lost_sales_cost=7, backlog_cost=3, **machines)
    production = np.array([[0, 4.0, 0]])
    plan = harness.Plan(production, production > 0, lost_sales=np.array([[0, 0, 1.0]]))
    parts = audit_plan(instance, plan).costs
    assert parts == {
        "setup": 10,
        "production": 4,
        "holding": 4,
        "backlog": 6,
        "lost sales": 7,
        "total": 31,
    }
