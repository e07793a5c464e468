"""Each rule on demands 20, 50, 10, 50, 50, 10, with f = 100 and h = 1."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.methods.classical import RULES
from tests.brute_force import cases

INSTANCE = harness.Instance(demand=[20, 50, 10, 50, 50, 10], setup_cost=100)


@pytest.mark.parametrize(
    ("name", "lots", "cost"),
    [
        # Per period from 1: 100, 75, 56.7, 80. From 4: 100, 75, 56.7.
        ("silver-meal", [80, 0, 0, 110, 0, 0], 340),
        # Per unit from 1: 5, 2.14, 2.125, 2.46. From 4: 2, 1.5, 1.545.
        ("least-unit-cost", [80, 0, 0, 100, 0, 10], 420),
        # Holding from 1: 0, 50, 70, 220, of which 70 is nearest 100. From 4: 0, 50, 70.
        ("part-period-balancing", [80, 0, 0, 110, 0, 0], 340),
        # Nearest sqrt(2 x 100 x 31.67) = 79.6. From 1: 20, 70, 80, 130. From 4: 50, 100, 110.
        ("eoq", [80, 0, 0, 100, 0, 10], 420),
        ("lot-for-lot", [20, 50, 10, 50, 50, 10], 600),
        # Holding each next demand from 1: 50, 20, 150. From 4: 50, 20.
        ("freeland-colley", [80, 0, 0, 110, 0, 0], 340),
        ("wagner-whitin", [80, 0, 0, 110, 0, 0], 340),
    ],
)
def test_rule_matches_the_worked_example(name, lots, cost):
    result = harness.solve(INSTANCE, name=name)
    assert (result.plan.production[0].tolist(), result.cost) == (lots, cost)


@pytest.mark.parametrize(
    ("name", "setups"),
    [
        ("silver-meal", [1, 5]),  # per period: 12, 7, 6, 6, then 6.4; a tie extends the lot
        ("part-period-balancing", [1, 5]),  # holding: 0, 2, 6, 12, 20
        ("freeland-colley", [1, 7]),  # holding the next demand: 2, 4, 6, 8, 10, then 12
        ("eoq", [1, 4, 7]),  # the quantity is 6.9, and 6 is nearer than 8
    ],
)
def test_rules_differ_on_constant_demand(name, setups):
    instance = harness.Instance(periods=8, demand=2, setup_cost=12)
    assert harness.solve(instance, name=name).setups == setups


def test_part_period_balancing_extends_where_silver_meal_stops():
    instance = harness.Instance(demand=[10, 10, 50], setup_cost=100)  # holding: 0, 10, 110
    assert harness.solve(instance, name="part-period-balancing").setups == [1]
    assert harness.solve(instance, name="silver-meal").setups == [1, 3]


@pytest.mark.long
@given(cases(capacities=False), st.sampled_from(list(RULES)))
def test_rules_set_up_only_to_produce(case, name):
    plan = harness.solve(case.build_instance(), name=name).plan
    assert plan.production.sum() == pytest.approx(max(sum(case.demand) - case.initial_stock, 0))
    assert (plan.production[plan.setups] > 1e-9).all()


@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 3)), min_size=1, max_size=25),
    st.integers(1, 60),
)
def test_window_of_one_with_large_big_m_matches_freeland_colley(periods, setup_cost):
    demand, holding_cost = zip(*periods, strict=True)
    instance = harness.Instance(demand=demand, holding_cost=holding_cost, setup_cost=setup_cost)
    rolled = harness.solve(instance, window_length=1, big_m=1e9)
    assert rolled.setups == harness.solve(instance, name="freeland-colley").setups


def test_rules_reject_capacities():
    with pytest.raises(harness.InputError, match="for one item with no capacity"):
        harness.solve(harness.Instance(demand=[1], setup_cost=1, capacity=5), name="eoq")
