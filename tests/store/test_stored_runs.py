"""Which stored rows a launch uses: after a redo, a rename, or a change of dependencies."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import harness
from harness.api import sweeps
from harness.execution.recorder import Recorder
from harness.store.parquet.schema import replace_column
from tests.stores import (
    SEEDS,
    copy_over,
    increase_costs,
    query_seeds,
    read_contents,
    read_with_pandas,
    rewrite_file,
)

FILES = {"name": "files", "instance": {"file": "d/*.csv", "setup_cost": 10}}


def interrupt_launches(patch):
    """Make each launch stop before it stores a computed row."""

    def interrupt(*arguments):
        raise KeyboardInterrupt

    patch.setattr(Recorder, "add_rows", interrupt)


def get_costs(results="results"):
    return dict(harness.load(results, columns=["instance", "cost"]).to_numpy().tolist())


@pytest.mark.long
def test_redone_row_does_not_return_from_a_clock_that_is_ahead(run_grid):
    def postdate(rows):
        later = pc.add(rows["finished_at"], pa.scalar(pd.Timedelta(days=9), pa.duration("us")))
        return replace_column(increase_costs(rows), "finished_at", later)

    run_grid("a", SEEDS, seed=1)
    expected = read_with_pandas("a")["cost"].tolist()
    rewrite_file(*Path("a/runs/seeds").iterdir(), postdate)
    run_grid("a", SEEDS | {"name": "twin"}, seed=1)
    copy_over("a", "b")
    assert run_grid("a", SEEDS, redo="seed = 1", seed=1).computed == 1

    for source, target in (("b", "a"), ("a", "b")):
        copy_over(source, target)
        assert harness.load(target, grid="seeds")["cost"].tolist() == expected
    run_grid("b", SEEDS | {"name": "third"}, seed=1)
    assert harness.load("b", grid="third")["cost"].tolist() == expected
    assert read_with_pandas("b", "runs/seeds")["cost"].tolist() == expected


@pytest.mark.long
def test_interrupted_redo_takes_no_row_of_a_merge_or_another_grid(run_grid, monkeypatch):
    for results, name in (("cluster", "seeds"), ("results", "seeds"), ("elsewhere", "twin")):
        run_grid(results, SEEDS | {"name": name}, seed=1)
        expected = read_with_pandas(results)["cost"].tolist()
        rewrite_file(*Path(results, "runs", name).iterdir(), increase_costs)
    harness.merge("cluster")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        interrupt_launches(patch)
        run_grid("results", SEEDS, redo="true", seed=1)
    harness.merge("cluster", "elsewhere")
    assert harness.load(grid="seeds", latest=False).empty

    assert run_grid("results", SEEDS, seed=1).computed == 1
    assert harness.load(grid="seeds")["cost"].tolist() == expected
    assert len(read_with_pandas("results", "set-aside/runs")) == 2


def test_redo_covers_exact_solves_and_only_the_runs_that_the_grid_still_has(run_grid):
    run_grid("a", SEEDS, seed=[1, 2])
    before = read_with_pandas("a").set_index("seed")
    assert run_grid("a", SEEDS, redo="true", seed=2).computed == 1
    after = read_with_pandas("a").set_index("seed").sort_index()
    for column in ("finished_at", "exact_seconds"):
        assert (after[column] == before[column].sort_index()).tolist() == [True, False]
    assert len(read_with_pandas("a", "set-aside/exact")) == 1


def test_dry_run_and_invalid_redo_condition_change_nothing(run_grid):
    run_grid("a", SEEDS)
    before = read_contents("a")
    (preview,), _ = sweeps.preview_grids([SEEDS], (), Path("a"), None, None, None, "seed = 2")
    assert (preview.total, preview.stored) == (2, 1)
    for condition, message in (("cots > 1", "Did you mean 'cost'"), ("", "needs an SQL condition")):
        with pytest.raises(harness.InputError, match=message):
            run_grid("a", SEEDS, redo=condition)
    assert read_contents("a") == before


def test_row_carries_the_current_name_of_its_file(run_grid, write):
    write("d/current.csv", "period,demand\n1,5\n2,70\n3,9\n")
    run_grid("results", FILES, window_length=1)
    shutil.copytree("results", "backup")
    Path("d/current.csv").rename("d/previous.csv")
    write("d/current.csv", "period,demand\n1,1\n2,1\n3,1\n")
    summary = run_grid("results", FILES, window_length=1)
    assert (summary.stored, summary.computed) == (1, 1)
    assert get_costs() == {"previous": 29, "current": 13}
    assert sorted(read_with_pandas("results")["instance"]) == ["current", "previous"]

    Path("d/previous.csv").rename("d/swap")
    Path("d/current.csv").rename("d/previous.csv")
    Path("d/swap").rename("d/current.csv")
    assert run_grid("results", FILES, window_length=1).computed == 0
    assert get_costs() == {"previous": 13, "current": 29}
    Path("d/current.csv").rename("d/last.csv")
    run_grid("results", FILES, window_length=1)

    copy_over("backup", "results")
    assert get_costs() == {"previous": 13, "last": 29}
    harness.merge("results", results="backup")
    assert get_costs("backup") == {"previous": 13, "last": 29}
    assert not Path("results/set-aside").exists()


def test_rejected_rows_leave_latest_and_are_not_reused(run_grid, monkeypatch, capfd):
    def set_dependencies(rows):
        texts = pa.array([f'{{"version": {seed}}}' for seed in rows["seed"].to_pylist()])
        return replace_column(rows, "run.dependencies", texts)

    run_grid("a", SEEDS, seed=[1, 2, 3])
    rewrite_file(*Path("a/runs/seeds").iterdir(), set_dependencies)
    asked = set()
    run_sweep = sweeps.run_sweep

    def reject_version_2(dependencies):
        asked.add(dependencies)
        return "a file has changed" if dependencies == '{"version": 2}' else None

    def run_with_check(sources, *arguments):
        sources[0].outline.get_stale_reason = reject_version_2
        return run_sweep(sources, *arguments)

    monkeypatch.setattr(sweeps, "run_sweep", run_with_check)
    summary = run_grid("a", SEEDS | {"name": "twin"})
    assert (summary.stored, summary.computed) == (1, 1)
    assert "twin: stored runs are computed again, since a file has" in capfd.readouterr().err
    assert asked == {'{"version": 1}', '{"version": 2}'}

    shutil.rmtree("a/runs/twin")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        interrupt_launches(patch)
        run_grid("a", SEEDS)
    assert query_seeds("a", "latest") == [1]
    assert run_grid("a", SEEDS).computed == 1
    assert sorted(read_with_pandas("a")["seed"]) == [1, 2, 3]
    assert read_with_pandas("a", "set-aside/runs")["seed"].tolist() == [2]
