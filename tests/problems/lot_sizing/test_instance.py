import pickle

import numpy as np
import pytest

import harness
from harness.problems.kinds import create_problem
from harness.studies.grid.instance_factory import InstanceFactory
from harness.user_code.references import References


def generate_instance(tmp_path, **values):
    return InstanceFactory(References(tmp_path)).build({"periods": 6, **values}).problem.instance


def test_instance_id_depends_only_on_values():
    one = harness.Instance(periods=3, demand=1, setup_cost=2)
    assert one.id == harness.Instance(demand=[1.0, 1, 1], setup_cost=[[2]], unit_cost=-0.0).id
    assert one.id == pickle.loads(pickle.dumps(one)).id
    assert one.id != harness.Instance(demand=[1, 1, 1.0000001], setup_cost=2).id
    assert one.id != harness.Instance(periods=3, demand=2, setup_cost=1).id


def test_instance_is_immutable():
    demand = np.array([1.0, 2.0])
    instance = harness.Instance(demand=demand, setup_cost=1)
    demand[0] = 9
    with pytest.raises(ValueError, match="read-only"):
        instance.demand[0, 0] = 9
    for key in ("demand", "periods", "capacity"):
        with pytest.raises(AttributeError, match=f"cannot set {key}: an Instance is read-only"):
            setattr(instance, key, 3)
    assert instance.demand.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"demand": [1, -2]}, r"demand is negative \(-2, period 2\)"),
        ({"demand": [1, float("nan")]}, "out of range"),
        ({"demand": [1, 2], "holding_cost": [1, 2, 3]}, "holding_cost has 3 periods, but demand"),
        ({"demand": 1}, "number of periods is unknown"),
        ({"demand": 1, "periods": 2.5}, "whole number"),
        ({"demand": 1, "periods": 10**9}, "from 1 to 5,000,000"),
        ({"demand": 1, "periods": 10**6, "items": 11}, "exceeds the limit"),
        ({"demand": 1, "periods": 1, "items": 10**5}, "from 1 to 10,000"),
        ({"demand": [1], "overtime_cost": 1}, "needs a capacity"),
    ],
)
def test_instance_rejects_invalid_data(values, message):
    with pytest.raises(harness.InputError, match=message):
        harness.Instance(setup_cost=1, **values)


def test_generators_return_fixed_values_for_seed(tmp_path):
    """Stored runs depend on them, so they may never change."""
    random = generate_instance(tmp_path, generator="random", seed=1, setup_cost=1)
    assert random.demand.tolist() == [[101, 145, 64, 145, 81, 92]]
    seasonal = generate_instance(tmp_path, generator="seasonal", setup_cost=1, demand_variation=0)
    assert seasonal.demand.tolist() == [[100, 125, 143, 150, 143, 125]]
    many = generate_instance(tmp_path, generator="multi-item", items=2, seed=1)
    assert many.demand.tolist() == [[101, 145, 64, 145, 81, 92], [0, 91, 105, 53, 125, 104]]


def test_multi_item_generator_follows_its_parameters(tmp_path):
    instance = generate_instance(
        tmp_path,
        generator="multi-item",
        items=300,
        periods=40,
        time_between_orders=3,
        setup_time=20,
        utilization=0.8,
        demand_variation=0.2,
    )
    assert create_problem(instance).summarize()["utilization"] == 0.8
    assert (instance.demand[:, 2:].min(), instance.demand.max()) == (80, 120)
    assert np.sqrt(2 * instance.setup_cost / 100).mean() == pytest.approx(3, rel=0.03)
    assert instance.setup_time.mean() == pytest.approx(20, rel=0.05)
