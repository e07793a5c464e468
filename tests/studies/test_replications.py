import pytest

import harness
from harness.studies.grid.expansion import Grid
from harness.studies.tuning.candidates import Candidates

INSTANCES = {"generator": "random", "periods": 6, "setup_cost": 300, "seed": [1, 2, 3, 4]}


def seeded(instance, random_seed=0, steps=1):
    return instance.demand


def repeated(instance, replications=1):
    return instance.demand


def seeded_and_repeated(instance, random_seed=0, replications=1):
    return instance.demand


def list_runs(method, overrides=()):
    return list(Grid({"instance": INSTANCES, "method": method}, overrides).iter_runs())


@pytest.mark.parametrize("name", ["auto", seeded])
def test_replications_are_the_runs_of_the_first_seeds(name):
    expected = [run.id for run in list_runs({"name": name, "random_seed": [0, 1, 2]})]
    assert [run.id for run in list_runs({"name": name, "replications": 3})] == expected
    assert [run.id for run in list_runs({"name": name}, {"replications": 3})] == expected


def test_replications_is_an_ordinary_parameter_of_a_function_without_a_seed():
    runs = list_runs({"name": repeated, "replications": 3})
    assert [run.setting.method.parameters for run in runs] == 4 * [{"replications": 3}]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"name": "mip", "replications": 2}, "takes no random_seed"),
        ({"name": "auto", "replications": [2, 3]}, "Give an integer"),
        ({"name": "auto", "replications": 2, "random_seed": 1}, "Keep one"),
        ({"name": seeded_and_repeated, "replications": 2}, "also a parameter of your function"),
    ],
)
def test_invalid_replications_are_refused(method, message):
    with pytest.raises(harness.InputError, match=message):
        list_runs(method)


@pytest.mark.parametrize(
    ("variables", "seeds"),
    [
        ({}, {"replications": 3}),
        ({}, {"random_seed": [0, 1, 2]}),
        ({"repeat": [0, 1, 2]}, {"random_seed": "repeat"}),
    ],
)
def test_tuning_gives_each_instance_a_seed_and_never_tunes_it(variables, seeds):
    method = {"name": seeded, "steps": [1, 2], **seeds}
    candidates = Candidates(Grid({"vars": variables, "instance": INSTANCES, "method": method}))
    assert [sorted(setting) for setting in candidates.settings] == 2 * [["name", "steps"]]
    assert candidates.default == 0
    for runs in candidates.runs:
        assert [run.setting.method.parameters["random_seed"] for run in runs] == [0, 1, 2, 0]
