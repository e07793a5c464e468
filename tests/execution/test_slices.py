"""Large grids of tiny runs, which the workers expand for themselves."""

import mmap
import pickle
import random
from itertools import pairwise

import pytest

import harness
from harness.execution.protocol import SHARED_BYTES, Request, RunnerConfig
from harness.execution.slices import Slice
from harness.execution.workers.runner import Runner
from harness.studies.grid.expansion import Grid
from harness.studies.grid.positions import GridPositions
from harness.studies.grid.preflight import check_grids
from tests.stores import read_with_pandas
from tests.sweeps import run_without_cluster

# It has a condition, a ragged axis, a fact of the instance, two blocks, and runs that repeat.
GRID = {
    "name": "large",
    "vars": {"scale": [1, 2.5]},
    "instance": {"periods": 6, "demand": 1, "setup_cost": [{"from": 1, "to": 60}, 7]},
    "method": [
        {"window_length": [1, 2, 3], "overlap": {"from": 0, "to": "window_length - 1"}},
        {"name": ["silver-meal", "relax-and-fix"], "window_length": [2, 4]},
    ],
    "where": ["setup_cost != 13", "items == 1"],
}


@pytest.mark.parametrize("seed", range(5))
def test_slices_of_any_length_add_up_to_the_grid(seed):
    grid = Grid(GRID)
    positions = GridPositions.from_grid(grid)
    cuts = [0, *sorted(random.Random(seed).choices(range(positions.count), k=9)), positions.count]
    pickled = pickle.dumps(positions)
    parts = [Slice(pickled, start, stop) for start, stop in pairwise(cuts)]
    assert [run.id for part in parts for _, run in part.iter_runs()] == [
        r.id for r in grid.iter_runs()
    ]


def test_grid_with_files_or_item_names_is_not_sliced(write):
    write("plant.csv", "period,demand\n1,2\n")
    for keys in ({"file": "plant.csv"}, {"periods": 1, "demand": 1, "item_names": ["bolt"]}):
        assert GridPositions.from_grid(Grid({"instance": keys | {"setup_cost": 1}})) is None


def test_runner_stops_a_slice_between_two_positions_after_max_seconds():
    grid_slice = Slice(pickle.dumps(GridPositions(Grid(GRID))), 2, 50)
    runner = Runner(RunnerConfig(("dp",), 1, None, 1), mmap.mmap(-1, SHARED_BYTES))
    reply = runner.run_batch("key", Request("run_slice", "g", [grid_slice], max_seconds=0))
    stop, solves, rows = pickle.loads(reply.results)
    assert (stop, len(solves), rows["overlap"].to_pylist()) == (3, 1, [0, 1, 2])


@pytest.fixture
def _sliced(monkeypatch):
    """Makes every grid count as large, so that it is run in slices."""
    monkeypatch.setattr("harness.studies.grid.preflight.MAX_CHECKED_RUNS", 10)
    monkeypatch.setattr("harness.studies.grid.preflight._MAX_SAMPLES", 20)
    monkeypatch.setattr("harness.execution.missing_runs._CHUNK_RUNS", 50)
    assert check_grids([Grid(GRID)])[0].ask_for_positions()


def assert_holds_the_grid(directory, grid):
    rows = read_with_pandas(directory, f"runs/{grid['name']}")
    runs = {run.id: run for run in Grid(grid).iter_runs()}
    assert sorted(rows["run_id"]) == sorted(runs)
    assert sorted(harness.load(directory, grid=grid["name"], latest=True)["run_id"]) == sorted(runs)
    for row in rows.sample(40, random_state=0).itertuples():
        run = runs[row.run_id]
        expected = harness.solve(run.named_instance.problem.instance, name="wagner-whitin")
        assert row.optimum == expected.cost
        assert row.cost == run.named_instance.problem.check_plan(
            run.setting.method.solve(run.named_instance.problem).plan
        )


@pytest.mark.long
@pytest.mark.usefixtures("_sliced")
def test_sliced_grid_stores_each_run_once_and_computes_none_twice(sweep):
    first = sweep("a", GRID)
    assert (first.computed, first.missing) == (first.total, 0)
    assert_holds_the_grid("a", GRID)

    assert sweep("a", GRID).stored == first.total
    assert read_with_pandas("a", "exact")["exact_id"].is_unique

    wider = GRID | {"instance": GRID["instance"] | {"setup_cost": {"from": 0, "to": 70}}}
    for grid in (wider | {"name": "other", "vars": {"scale": [1, 3]}}, wider):
        before = set(read_with_pandas("a")["run_id"])
        summary = sweep("a", grid)
        assert (summary.computed, summary.missing) == (
            len(set(read_with_pandas("a")["run_id"]) - before),
            0,
        )
        assert_holds_the_grid("a", grid)
    of_first_launch = read_with_pandas("a", "runs/large").query("1 <= setup_cost <= 60")
    assert of_first_launch.groupby("instance_id")["exact_seconds"].nunique().eq(1).all()


@pytest.mark.long
@pytest.mark.usefixtures("_sliced")
@pytest.mark.parametrize("max_seconds", [0, 1])
def test_slices_that_are_lost_or_cut_off_store_each_run_once(max_seconds):
    rng = random.Random(1)

    def count_losses(batch):
        weights = [2, 1, 1] if max_seconds else [50, 5, 1]
        return rng.choices([None, 0, 1], weights)[0] if batch.kind.is_slice else None

    half = run_without_cluster(GRID | {"vars": {"scale": 1}}, count_losses, max_seconds)
    assert run_without_cluster(GRID, count_losses, max_seconds).computed == half.computed
    assert_holds_the_grid("results", GRID)


@pytest.mark.long
@pytest.mark.usefixtures("_sliced")
def test_sliced_grid_handles_the_runs_that_its_sample_missed(sweep):
    instance = {"periods": "2000 if n == 333 else 4", "demand": 1, "setup_cost": "n"}
    grid = {"name": "large", "vars": {"n": {"from": 1, "to": 500}}, "instance": instance}
    assert check_grids([Grid(grid)])[0].ask_for_positions()
    assert sweep("a", grid).computed == 500
    with pytest.raises(harness.InputError, match="setup_cost is negative"):
        sweep("b", grid, setup_cost="-1 if n == 333 else n")
