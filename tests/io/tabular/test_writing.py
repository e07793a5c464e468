"""Any instance is written as a file that reads back the same."""

import random
from itertools import combinations

import openpyxl
import pytest

import harness
from harness.problems.lot_sizing.features.registry import FEATURES
from tests.support import run_cli

SUFFIXES = ["xlsx", "csv", "yaml"]
BASE = {"demand": [[1, 0, 2.5], [0, 4, 1]], "setup_cost": [[5], [7]], "capacity": 30}


def assert_round_trip(instance, suffix):
    read = harness.read(harness.write(instance, f"plant.{suffix}"))
    assert read.id == instance.id
    assert all(own in (None, names) for own, names in zip(instance.names, read.names, strict=True))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.__name__)
def test_write_round_trips_every_feature(feature, suffix):
    assert_round_trip(harness.Instance(**BASE | feature.example), suffix)


@pytest.mark.long
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_write_round_trips_every_pair_of_features(suffix):
    for first, second in combinations(FEATURES, 2):
        assert_round_trip(harness.Instance(**BASE | first.example | second.example), suffix)


def generate_plant(rng):
    def draw_numbers(*shape):
        if not shape:
            return rng.choice([0.1 + 0.2, 1.125, 7, 1e-6, 1e12, rng.random()])
        return [draw_numbers(*shape[1:]) for _ in range(shape[0])]

    def draw_by_item():
        mapping = {name: draw_numbers(*rng.choice([(), (3,)])) for name in names[:2]}
        return rng.choice([draw_numbers(), draw_numbers(3, 3), draw_numbers(3), mapping])

    def draw_keys(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.6}

    names = rng.sample(["Total", "=1+1", "007", "7", "setup cost", "Öl", "a,b", "Jan", "A", "a"], 3)
    first = {
        "capacity": draw_numbers(3),
        "items": names,
        **draw_keys(unit_time=draw_by_item(), setup_cost=draw_by_item()),
    }
    second = {
        "capacity": 9,
        "items": names[:2],
        **draw_keys(setup_time=draw_by_item(), overtime_cost=2),
    }
    times = rng.choice([{}, 2, {"crew": draw_numbers(3)}, {"crew": 1, "old": 3}])
    return harness.Instance(
        demand=draw_numbers(3, 3),
        setup_cost=draw_numbers(*rng.choice([(), (3,), (3, 1), (3, 3)])),
        item_names=names,
        period_names=rng.choice([None, ["3", "1", "2"], ["Jan", "Mar", "Total"], ["x", "x", "y"]]),
        machines={"old": first, "new": second | draw_keys(changeover_cost=draw_numbers(3, 3))},
        resources={"crew": {"capacity": 8, **draw_keys(unit_time=draw_by_item())}},
        families={"dark": {"items": names[1:], "setup_cost": draw_numbers(3), "setup_time": times}},
        changeover_cost=draw_numbers(3, 3),
        **draw_keys(
            initial_stock=draw_numbers(3), bill_of_materials={names[0]: {names[2]: 0.1 + 0.2}}
        ),
    )


@pytest.mark.long
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.long) for n in range(6, 60))]
)
def test_write_round_trips_awkward_names_and_numbers(seed, suffix):
    assert_round_trip(generate_plant(random.Random(seed)), suffix)


def test_write_rejects_an_instance_that_would_not_round_trip(tmp_path):
    machines = {"Saw": {"capacity": 5}, "saw": {"capacity": 6}}
    with pytest.raises(harness.InputError, match=r"would not read back.*Write \.yaml"):
        harness.write(harness.Instance(demand=[1, 2], setup_cost=1, machines=machines), "plant.csv")
    assert not (tmp_path / "plant.csv").exists()


@pytest.mark.long
def test_template_explains_each_column_and_is_feasible(tmp_path):
    run_cli("template", "plant.xlsx", cwd=tmp_path)
    help_sheet, _, *others = openpyxl.load_workbook("plant.xlsx").worksheets
    explained = {cell.value.partition(" - ")[0].strip() for (cell,) in help_sheet if cell.value}
    assert {cell.value for sheet in others for cell in sheet[1]} <= explained
    assert harness.solve("plant.xlsx", name="mip", engine="highs").status == "ok"

    run_cli("template", "plant.yaml", "--from", "plant.xlsx", cwd=tmp_path)
    assert harness.read("plant.yaml").id == harness.read("plant.xlsx").id
    assert "exists already" in run_cli("template", "plant.xlsx", cwd=tmp_path, exit_code=2).stderr
