"""Plans with a solver's noise or a file's printed digits, and plans that give only the lots."""

import random
import shutil
from itertools import product

import numpy as np
import pytest

import harness
from harness.base.errors import CheckError
from harness.mip.printed_digits import estimate_rounding_errors
from tests.support import DATA, needs_scip, parametrize_seeds

CASES = DATA / "cases" / "methods"
STEADY = harness.Instance(periods=4, demand=10, setup_cost=15)
# The one lot of the optimum is 1000.333..., and the check's tolerance on the stock is 3e-7.
THIRDS = harness.Instance(demand=[1000, 1 / 3], setup_cost=100, holding_cost=3)


def solve_returning(instance, returned):
    return harness.solve(instance, name=lambda instance: returned, exact=False)


@pytest.mark.parametrize("function", ["plus", "minus", "clean"])
def test_method_is_not_charged_for_noise(tmp_path, function):
    shutil.copy(CASES / "noise.py", tmp_path)
    result = harness.solve(STEADY, name=f"noise.py:{function}")
    assert (result.status, result.cost, result.setups) == ("ok", 50, [1, 3])


def test_check_rounds_noise_in_every_form_of_plan(write):
    lots = [20, 1e-13, 20, -1e-13]
    table = write("plan.csv", "period,quantity\n1,20\n2,1e-13\n3,20\n4,-1e-13\n")
    plan = harness.Plan([lots], [[1 - 1e-9, 1e-13, 1, -1e-13]])
    for given in (lots, table, plan):
        audit = harness.check(STEADY, given)
        assert (audit.feasible, audit.cost) == (True, 50)


def test_check_rounds_noise_on_machines_and_in_lost_sales():
    instance = harness.Instance(demand=[5, 5], setup_cost=1, machines=2, lost_sales_cost=3)
    by_machine = np.array([[[5, 1e-9]], [[1e-7, -1e-13]]])
    plan = harness.Plan(
        by_machine.sum(axis=0),
        [[1, 0]],
        lost_sales=[[-1e-13, 5 + 1e-12]],
        machine_production=by_machine,
        machine_setups=by_machine > 1,
    )
    audit = harness.check(instance, plan)
    assert (audit.feasible, audit.cost) == (True, pytest.approx(16))


def test_quantity_above_noise_tolerance_counts():
    assert solve_returning(STEADY, [20, 1e-4, 20, 0]).setups == [1, 2, 3]
    with pytest.raises(CheckError, match="negative"):
        solve_returning(STEADY, [21, -1e-4, 20, 0])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1546.3918, 300, 0.33333333], [5e-5, 5e-6, 5e-9]),
        ([1546.391753, 0.333333, 0], [5e-7, 5e-7, 5e-7]),
        ([12345.5, 2e6], [0.05, 0.1]),
        ([33.33, 1234567], [0, 0]),
    ],
)
def test_estimate_rounding_errors_follows_longest_value(values, expected):
    assert estimate_rounding_errors(np.array(values)) == pytest.approx(expected, rel=1e-9, abs=0)


def test_check_accepts_solution_with_eight_digits():
    audit = harness.check(CASES / "cbc_eight_digits.lp", CASES / "cbc_eight_digits.sol")
    assert (audit.violations, audit.cost) == ([], 1300)


def test_check_rejects_error_in_last_printed_digit(write):
    text = (CASES / "cbc_eight_digits.sol").read_text().replace("1546.3918", "1546.3916")
    audit = harness.check(CASES / "cbc_eight_digits.lp", write("wrong.sol", text))
    assert "b_1" in [violation.item for violation in audit.violations]


def test_lots_are_restored_only_within_their_printed_digits(write):
    result = solve_returning(THIRDS, [1000.33, 0])
    assert result.cost == pytest.approx(101)
    assert result.plan.production[0, 0] == pytest.approx(1000 + 1 / 3, abs=1e-7)
    assert harness.check(THIRDS, write("plan.csv", "period,quantity\n1,1000.3333\n")).feasible
    assert not harness.check(THIRDS, [1000.32, 0]).feasible
    assert not harness.check(THIRDS, [1000.3, 0]).feasible


def test_check_lists_violation_that_digits_do_not_explain():
    instance = harness.Instance(demand=[0, 1000.33], setup_cost=1, lead_time=1)
    audit = harness.check(instance, [0, 1000.33])
    assert [violation.rule for violation in audit.violations] == ["lead_time", "demand"]


def test_check_restores_printed_digits_of_model_file(write):
    solution = write("plan.sol", "y_1_1 1\nx_1_1 1000.3333\nstock_1_1 0.33333333\n")
    audit = harness.check(THIRDS, solution)
    assert (audit.feasible, audit.cost) == (True, pytest.approx(101))


def test_check_chooses_between_lost_sales_and_backlog():
    audit = harness.check(CASES / "lost_sales_backlog.yaml", CASES / "lost_sales_backlog_plan.csv")
    assert (audit.feasible, audit.cost) == (True, 101)
    assert (
        solve_returning(harness.read(CASES / "lost_sales_backlog.yaml"), [0, 0, 0, 10]).cost == 101
    )


def find_least_cost(instance, plans):
    audits = (harness.check(instance, plan) for plan in plans)
    return min(audit.cost for audit in audits if audit.feasible)


@pytest.mark.parametrize("seed", parametrize_seeds(6, 40))
def test_completed_lost_sales_match_enumeration(seed):
    rng = random.Random(seed)
    demand = [rng.randint(1, 2) for _ in range(3)]
    lots = [rng.choice([0, 0, 1, 2, 9]) for _ in range(3)]  # which may exceed all demand
    keys = rng.choice([{}, {"backlog_cost": 3}, {"safety_stock": 1, "safety_stock_cost": 7}])
    lost_sales_cost = rng.choice([4, [rng.randint(1, 9) for _ in range(3)]])
    instance = harness.Instance(
        demand=demand, setup_cost=2, lost_sales_cost=lost_sales_cost, **keys
    )

    plans = (
        harness.Plan([lots], [np.array(lots) > 0], lost_sales=[lost])
        for lost in product(*(range(quantity + 1) for quantity in demand))
    )
    assert harness.check(instance, lots).cost == pytest.approx(find_least_cost(instance, plans))


def test_completed_carry_overs_have_least_cost():
    # Carrying item 1 into period 2 saves 10, but then it cannot be carried on, which saves 50.
    lots = [[1, 1, 1], [1, 1, 0]]
    instance = harness.Instance(demand=lots, setup_cost=[[10, 10, 50], [9, 9, 9]], carry_over=True)
    audit = harness.check(instance, lots)
    assert (audit.feasible, audit.cost) == (True, 29)
    assert solve_returning(instance, lots).plan.carried.tolist() == [[-1, 1, 0]]


@pytest.mark.parametrize("digits", [17, 7])
@pytest.mark.parametrize("seed", parametrize_seeds(3, 80))
def test_lots_of_optimal_plan_are_completed_to_optimum(seed, digits):
    rng = np.random.default_rng(seed)
    optional = {
        "carry_over": True,
        "backlog_cost": 2,
        "min_lot": 8,
        "lead_time": [0, 1, 0],
        "max_stock": 25,
        "bill_of_materials": {1: {2: 0.7}},
    }
    instance = harness.Instance(
        demand=rng.uniform(0, 3, (3, 4)) ** 3,
        setup_cost=rng.uniform(5, 60, (3, 4)),
        lost_sales_cost=rng.choice([9, 50]),
        capacity=45,
        setup_time=3,
        **{key: value for key, value in optional.items() if rng.random() < 0.5},
    )
    optimal = harness.solve(instance, name="mip", engine="highs", exact=False).plan
    lots = [[float(f"{lot:.{digits}g}") for lot in row] for row in optimal.production]

    audit = harness.check(instance, lots)
    assert (audit.violations, audit.cost) == ([], pytest.approx(optimal.cost, rel=1e-5))


@needs_scip
@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_plans_of_scip_pass_check(tmp_path, seed):
    shutil.copy(CASES / "scip.py", tmp_path)
    keys = {"generator": "multi-item", "items": 8, "periods": 12, "utilization": 0.85}
    result = harness.solve(**keys, seed=seed, name="scip.py:solve", time_limit=2, exact=False)
    assert result.plan is not None
    assert result.plan.production[result.plan.setups].min() > 1e-6
