"""Vars and function parameters that have the names of built-in keys."""

import json

import pytest

import harness
from harness.studies.grid.expansion import Grid

INSTANCE = {"periods": 6, "demand": 1, "setup_cost": 20}


def build(machines=1, lead_time="slow", order="any", periods=6):
    demand = {"slow": 1, "fast": 2}[lead_time] * machines
    return harness.Instance(periods=periods, demand=demand, setup_cost=20)


def plan(instance, fix=1, window_length=1, min_lot=0, cut_span=0, start=0):
    return instance.demand


def get_runs(overrides=(), **sections):
    return list(Grid({"instance": INSTANCE, "method": {}, **sections}, overrides).iter_runs())


def test_var_may_have_the_name_of_a_key_that_the_grid_does_not_set():
    runs = get_runs(
        vars={"machines": [2, 3], "backtrack": [1, 2]},
        instance={**INSTANCE, "demand": "machines"},
        method={"window_length": "backtrack"},
    )
    values = [
        (run.named_instance.problem.instance.demand[0, 0], run.setting.method.window_length)
        for run in runs
    ]
    assert values == [(2, 1), (2, 2), (3, 1), (3, 2)]
    assert not any(
        run.setting.method.backtrack or run.named_instance.problem.instance.machines for run in runs
    )


@pytest.mark.parametrize("key", ["backtrack", "min_lot", "look_ahead"])
def test_unused_var_with_the_name_of_a_key_is_refused(key):
    with pytest.raises(harness.InputError, match=f"{key} is a built-in key, which a var does not"):
        get_runs(vars={key: [1, 2]})


def test_builder_parameters_may_have_the_names_of_keys():
    instance = {"builder": build, "machines": 3, "lead_time": ["slow", "fast"]}
    runs = get_runs(instance=instance, method={"order": "cost"})
    assert [run.named_instance.problem.instance.demand[0, 0] for run in runs] == [3, 6]
    assert runs[0].named_instance.options["builder.order"] == "any"
    assert json.loads(runs[0].setting.key)["order"] == "cost"


def test_column_key_goes_to_every_method_of_a_block():
    runs = get_runs(method={"name": ["relax-and-fix", plan], "window_length": "periods"})
    assert [run.setting.method.get_settings()["window_length"] for run in runs] == [6, 6]


@pytest.mark.parametrize("key", ["fix", "cut_span"])
def test_other_key_of_both_a_built_in_method_and_a_function_is_refused(key):
    with pytest.raises(harness.InputError, match=f"{key} is a built-in key, and also a parameter"):
        get_runs(method={"name": ["relax-and-fix", plan], key: 7})


@pytest.mark.parametrize(
    ("key", "text"), [("min_lot", "periods"), ("cut_span", "4 / 2"), ("start", "periods - 1")]
)
def test_text_that_the_built_in_key_would_read_differently_is_refused(key, text):
    with pytest.raises(harness.InputError, match=f"since {key} is also a built-in key"):
        get_runs(method={"name": plan, key: text})


def test_ambiguous_override_is_refused_until_it_names_its_section():
    with pytest.raises(harness.InputError, match=r"instance\.min_lot or method\.min_lot"):
        get_runs(["min_lot=3"], method=plan)
    (run,) = get_runs(["method.min_lot=3"], method=plan)
    assert (
        run.setting.method.get_settings()["min_lot"],
        run.named_instance.problem.instance.min_lot,
    ) == (
        3,
        None,
    )
