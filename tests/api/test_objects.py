"""Instances and plain functions in place of files, as a notebook gives them."""

import subprocess
import sys
import threading

import pytest

import harness

INSTANCE = harness.Instance(demand=[1, 2, 3, 4], setup_cost=5)
NOTEBOOK = """
    import dataclasses, functools, sys
    import harness
    import helper

    INTERVAL = int(sys.argv[1])
    WORDS = {"several", "words", "in", "any", "order"}

    @dataclasses.dataclass
    class Lot:
        size: float

    @functools.cache
    def starts(periods):
        return range(0, periods, INTERVAL) if WORDS else starts(periods)

    def every(instance):
        sizes = {t: Lot(helper.total(instance, t, INTERVAL)) for t in starts(instance.periods)}
        return [sizes[t].size if t in sizes else 0 for t in range(instance.periods)]

    grid = {"instance": harness.Instance(demand=[1, 2, 3, 4], setup_cost=5), "method": every}
    (summary,) = harness.run(grid, quiet=True)
    print(summary.computed, harness.load(latest=True)["cost"][0])
"""
HELPER = "def total(instance, t, n):\n    return instance.demand[0, t : t + n].sum(){}\n"


def build_ramp(periods, slope=1):
    return harness.Instance(demand=[slope * (t + 1) for t in range(periods)], setup_cost=5)


@pytest.mark.long
def test_run_accepts_instances_builders_and_methods_as_objects():
    def all_at_once(instance, extra=0):
        return [instance.demand.sum() + extra, *[0] * (instance.periods - 1)]

    harness.run(
        {
            "name": "objects",
            "instance": {"given": INSTANCE},
            "method": [
                {"name": all_at_once, "extra": [0, 1]},
                lambda instance: instance.demand,
                lambda instance: None,
                {"name": "fix-and-optimize", "start": all_at_once, "engine": "highs"},
            ],
        },
        {
            "name": "built",
            "instance": [{"builder": build_ramp, "periods": 4, "slope": 2}, INSTANCE],
        },
        {"name": "keys", "instance": {"demand": {"series": [1, 2, 3, 4]}, "setup_cost": 5}},
        quiet=True,
    )
    rows = harness.load(grid="objects").sort_values("cost")
    assert list(zip(rows["method"], rows["cost"].fillna(0), strict=True)) == [
        ("fix-and-optimize", 16),
        ("lambda", 20),
        ("all_at_once", 25),
        ("all_at_once", 29),
        ("lambda-2", 0),
    ]
    assert set(rows["instance"]) == {"given"}
    built = harness.load(grid="built").sort_values("optimum")
    assert built["optimum"].tolist() == [16, 19]
    assert built["run_id"].iloc[0] == harness.load(grid="keys")["run_id"][0]


@pytest.mark.long
def test_run_recomputes_a_function_only_if_its_dependencies_change(write):
    def run_notebook(interval, blank_lines="", helper=""):
        write("helper.py", HELPER.format(helper))
        script = write("notebook.py", blank_lines + NOTEBOOK)
        command = [sys.executable, "-B", script, str(interval)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    assert run_notebook(2) == ["1", "16.0"]
    assert run_notebook(2, blank_lines="\n\n") == ["0", "16.0"]
    assert run_notebook(4) == ["1", "25.0"]
    assert run_notebook(4, helper=" + 1") == ["1", "29.0"]


def test_solve_sees_a_value_that_changed_since_the_last_call():
    extra = [0]

    def produce_in_first_period(instance):
        return [10 + extra[0], 0, 0, 0]

    assert harness.solve(INSTANCE, name=produce_in_first_period).cost == 25
    extra[0] = 1
    assert harness.solve(INSTANCE, name=produce_in_first_period).cost == 29
    assert harness.solve(demand=[1, 2, 3, 4], setup_cost=5, name=produce_in_first_period).cost == 29


def test_run_rejects_unpicklable_functions_and_mixed_instance_keys():
    lock = threading.Lock()
    with pytest.raises(harness.InputError, match="lambda uses a value that cannot be sent"):
        harness.run({"instance": INSTANCE, "method": lambda instance: lock})
    with pytest.raises(harness.InputError, match="an Instance takes no other keys"):
        harness.run({"instance": {"a": INSTANCE, "setup_cost": 3}})
