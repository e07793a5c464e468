"""`harness merge`."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import harness
from harness.studies.grid import preflight
from tests.store.conftest import InProcessExecutor
from tests.stores import (
    SEEDS,
    copy_over,
    increase_costs,
    query_seeds,
    read_contents,
    read_with_pandas,
    rewrite_file,
)
from tests.support import DATA, run_cli

EDITED = "def lots(instance):\n    return [instance.demand.sum() + {}] + [0] * 11"
USER_METHOD = SEEDS | {"method": {"name": "own.py:lots"}}


def get_counts(summaries):
    return [(each.new, each.repeated, each.conflicting) for each in summaries]


def test_merge_combines_shares_into_one_grid(run_grid, tmp_path):
    run_grid("a", SEEDS, seed=[1, 2])
    run_grid("b", SEEDS, seed=[2, 3, 4])
    run_grid("c", SEEDS, seed=4)
    rewrite_file(*Path("c/runs/seeds").iterdir(), increase_costs)
    sources = read_contents(".")

    done = run_cli("merge", "a", "b", "c", "./a", cwd=tmp_path)
    assert done.stdout.splitlines()[2].split() == ["seeds", "4", "1", "1"]
    assert "the one that finished last stays" in done.stderr
    assert "3 launches together" in done.stderr
    assert read_contents(".").items() >= sources.items()
    assert {path.parts[0] for path in read_contents(".").keys() - sources.keys()} == {"results"}

    assert (
        sorted(read_with_pandas("results")["seed"])
        == query_seeds("results", "latest")
        == [1, 2, 3, 4]
    )
    assert sorted(read_with_pandas("results", "set-aside/runs")["seed"]) == [2, 4]
    assert [(grid.done, grid.total) for grid in harness.status()] == [(4, 4)]
    assert harness.query("SELECT count(*) FROM launches WHERE is_latest").iloc[0].item() == 4

    merged = read_contents("results")
    assert get_counts(harness.merge("c", "b", "a")) == [(0, 5, 1)]
    assert read_contents("results") == merged

    harness.report()
    assert pd.read_csv("results/report/seeds/p.csv")["gap_to_optimum"].item() == pytest.approx(
        read_with_pandas("results").eval("cost / optimum - 1").mean()
    )
    assert run_grid("results", SEEDS, seed=[1, 2, 3, 4]).computed == 0


@pytest.mark.long
def test_merge_omits_the_launches_that_a_later_one_replaced(run_grid):
    run_grid("home", SEEDS, seed=[1, 2])
    for cluster, seeds in (("a", [2, 3]), ("b", [4])):
        copy_over("home", cluster)
        run_grid(cluster, SEEDS, seed=seeds)
    assert get_counts(harness.merge("a", results="home")) == [(1, 2, 0)]
    assert query_seeds("home", "latest") == [2, 3]
    harness.merge("b", results="home")
    assert query_seeds("home", "latest") == [2, 3, 4]

    run_grid("a", SEEDS, seed=[3, 5])
    harness.merge("a", results="home")
    assert query_seeds("home", "latest") == [3, 4, 5]
    run_grid("home", SEEDS, seed=1)
    harness.merge("a", "b", results="home")
    assert query_seeds("home", "latest") == [1]
    assert query_seeds("home") == [1, 2, 3, 4, 5]


def test_merge_joins_shares_that_were_copied_together(run_grid):
    run_grid("a", SEEDS, seed=1)
    run_grid("b", SEEDS, seed=2)
    copy_over("b", "a")
    assert query_seeds("a", "latest") == [2]
    harness.merge("b", results="a")
    assert query_seeds("a", "latest") == [1, 2]


def test_merge_does_not_join_versions_of_a_function(run_grid, write):
    for directory, seed in (("a", 1), ("b", 2)):
        write("own.py", EDITED.format(seed))
        run_grid(directory, USER_METHOD, seed=seed)
    (summary,) = harness.merge("a", "b")
    assert "own.py:lots was changed" in summary.remarks[0]
    assert (query_seeds("results"), query_seeds("results", "latest")) == ([1, 2], [2])


def test_merge_does_not_join_versions_of_an_instance_file(run_grid, write):
    grid = {"instance": {"file": "plant.csv", "setup_cost": 9, "capacity": 9}}
    for directory, demand, windows in (("a", 1, [1, 2]), ("b", 2, [2])):
        write("plant.csv", f"item,period,demand\nbolt,May,{demand}\nbolt,June,3\n")
        run_grid(directory, grid, window_length=windows)
    (summary,) = harness.merge("a", "b")
    assert "other runs for the same parameters" in summary.remarks[0]
    (run_id,) = harness.load(latest=True)["run_id"]
    plan = harness.load_plan(run_id)
    assert plan[["item_name", "demand"]].to_numpy().tolist() == [["bolt", 2], ["bolt", 3]]


def test_merge_applies_the_tombstones_of_either_side(run_grid):
    run_grid("a", SEEDS)
    copy_over("a", "b")
    run_grid("b", SEEDS, redo="seed = 2")
    redone = sorted(read_with_pandas("b")["finished_at"])
    for source, target in (("a", "b"), ("b", "a")):
        (summary,) = harness.merge(source, results=target)
        assert (summary.redone, summary.conflicting) == (1, 0)
        assert sorted(read_with_pandas(target)["finished_at"]) == redone


def test_merge_keeps_the_rows_of_every_released_format(run_grid):
    released = [DATA / "format-1", DATA / "format-2" / "results"]
    run_grid("results", SEEDS)
    before = [read_contents(directory) for directory in released]
    harness.merge(*released)
    assert [read_contents(directory) for directory in released] == before

    for table in ("runs", "errors", "exact"):
        for directory in (directory for directory in released if (directory / table).exists()):
            for grid in (directory / table).iterdir():
                old = pq.read_table(grid)
                new = pq.read_table(Path("results", table, grid.name))
                assert new.select(old.column_names).cast(old.schema).equals(old)
    assert {grid.grid: grid.done for grid in harness.status()}["first"] == 2
    assert run_grid("results", DATA / "format-2" / "grids" / "fine.yaml").computed == 0
    assert len(harness.query("FROM launches WHERE grid = 'fine'")) == 2


@pytest.mark.long
def test_merge_names_a_corrupt_file_and_merges_the_rest(run_grid, tmp_path):
    run_grid("a", SEEDS, seed=1)
    (corrupt,) = Path("a/runs/seeds").iterdir()
    run_grid("a", SEEDS, seed=2)
    corrupt.write_bytes(corrupt.read_bytes()[:-99])
    assert corrupt.name in run_cli("merge", "a", cwd=tmp_path, exit_code=1).stderr
    assert query_seeds("results") == [2]


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([], "at least one"),
        (["nowhere"], "there is no directory nowhere"),
        (["study"], "Did you mean study/results"),
        (["study/results", "results"], "the directory that is merged into"),
        (["results/runs/inner"], "among the other's stored files"),
    ],
)
def test_merge_rejects_an_invalid_source_before_writing(sources, message):
    for directory in ("results", "study/results", "results/runs/inner"):
        shutil.copytree(DATA / "format-1", directory)
    before = read_contents(".")
    with pytest.raises(harness.InputError, match=message):
        harness.merge(*sources)
    assert read_contents(".") == before


def test_second_merge_completes_a_share_that_was_running(run_grid, monkeypatch):
    run_grid("results", SEEDS, seed=9)
    step = InProcessExecutor.step

    def merge_then_step(executor, pending):
        harness.merge("cluster")
        step(executor, pending)

    monkeypatch.setattr(preflight, "MAX_CHECKED_RUNS", 1)  # so that its list of runs grows
    monkeypatch.setattr(InProcessExecutor, "step", merge_then_step)
    run_grid("cluster", SEEDS, seed=[1, 2, 3])
    assert query_seeds("results", "latest") == [9]
    harness.merge("cluster")
    assert query_seeds("results", "latest") == [1, 2, 3, 9]
    assert [(grid.missing, grid.estimated) for grid in harness.status()] == [(0, False)]
