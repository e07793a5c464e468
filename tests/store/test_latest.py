"""Old rows cannot pass for new ones, and each launch can be traced."""

import json
import shutil
from pathlib import Path

import pytest

import harness
from tests.stores import SEEDS, query_seeds, read_contents
from tests.support import DATA, run_cli

METHOD = """
def lots(instance):
    demand = instance.demand[0]
    return [demand[t : t + {0}].sum() * (t % {0} == 0) for t in range(instance.periods)]
"""
GRID = """
instance: {periods: 12, demand: 1, setup_cost: 10}
method: {name: own.py:lots}
plots: [{name: p, x: demand, y: cost}]
"""


@pytest.mark.long
def test_latest_omits_the_rows_of_an_edited_method(run_grid, write, capfd, tmp_path):
    def answer(sql):
        capfd.readouterr()
        return harness.query(sql).iloc[0].item(), capfd.readouterr().err

    write("edited.yaml", GRID)
    write("own.py", METHOD.format(1))
    run_grid("results", "edited.yaml")
    assert answer("SELECT avg(cost) FROM runs") == (120, "")

    write("own.py", METHOD.format(4))
    capfd.readouterr()
    harness.report("edited.yaml")
    assert "it has 1 that were not launched, and it lacks 1 that were" in capfd.readouterr().err
    run_grid("results", "edited.yaml")
    capfd.readouterr()
    harness.report("edited.yaml")
    assert not capfd.readouterr().err

    assert answer("SELECT avg(cost) AS runs FROM latest") == (48, "")
    mean, warning = answer("SELECT avg(cost) FROM runs")
    assert (mean, "1 of edited" in warning) == (84, True)
    assert "`latest`" in run_cli("query", "FROM Runs", cwd=tmp_path).stderr
    assert harness.load()["cost"].tolist() == [48]
    assert not capfd.readouterr().err
    assert len(harness.load(latest=False)) == 2
    assert "1 of edited" in capfd.readouterr().err

    launches = harness.query("FROM launches ORDER BY started_at")
    assert launches["is_latest"].tolist() == [False, True]
    assert set(launches["source"]) == {GRID}
    assert launches["functions"].nunique() == 2
    assert json.loads(launches["versions"][0])["harness"] == harness.__version__
    assert launches["launch_id"][1] in Path("results/report/index.html").read_text()


def test_launch_is_the_last_despite_an_earlier_clock_that_was_ahead(run_grid):
    run_grid("a", SEEDS, seed=1)
    (record,) = Path("a/launches/seeds").glob("launch-*")
    stamp = record.name.split("-")[1]
    record.with_name(record.name.replace(stamp, "29990101")).write_text(
        record.read_text().replace(stamp, "29990101")
    )
    run_grid("a", SEEDS, seed=2)
    assert query_seeds("a", "latest") == [2]
    overrides = harness.query("SELECT overrides[1] FROM launches WHERE is_latest", "a")
    assert overrides.iloc[0].item() == "seed=2"


def test_status_omits_the_errors_of_an_earlier_launch(run_grid, write):
    write("own.py", "def broken(instance):\n    raise ValueError")
    assert run_grid("results", SEEDS | {"method": {"name": "own.py:broken"}}).failed == 2
    run_grid("results", SEEDS)
    assert [(grid.done, grid.total, grid.errors) for grid in harness.status()] == [(2, 2, {})]


def test_launches_view_has_the_records_of_release_0_1_0():
    directory = DATA / "format-2" / "results"
    launches = harness.query("SELECT grid, harness_version FROM launches", directory)
    assert set(launches["harness_version"]) == {"0.1.0"}
    assert set(launches["grid"]) == set(harness.query("FROM runs", directory)["grid"])


@pytest.mark.long
def test_report_with_an_output_directory_leaves_the_results_unchanged(run_grid, write, capfd):
    grid = write("seeds.yaml", json.dumps(SEEDS))
    run_grid("results", grid, seed=3)
    before = read_contents("results")
    grid.write_text(json.dumps(SEEDS | {"plots": [{"name": "q", "x": "seed"}]}))
    assert harness.report(grid, output="slides") == Path("slides/index.html")
    assert "was launched with --set seed=3" in capfd.readouterr().err
    assert [path.name for path in Path("slides/seeds").glob("*.png")] == ["q.png"]
    assert read_contents("results") == before
    with pytest.raises(harness.InputError, match="among the stored results"):
        harness.report(output="results/runs/slides")


@pytest.mark.long
def test_report_draws_a_grid_whose_instance_files_are_absent(capfd):
    shutil.copytree(DATA / "format-2" / "results", "results")
    shutil.copy(DATA / "format-2" / "grids" / "own.yaml", "own.yaml")
    assert harness.report("own.yaml").exists()
    assert "cannot be told" in capfd.readouterr().err


@pytest.mark.long
def test_latest_is_refused_without_the_list_of_run_ids(run_grid):
    run_grid("results", SEEDS, seed=[1, 2, 3])
    run_grid("results", SEEDS)
    next(Path("results/launches/seeds").glob("ids-*.txt")).unlink()
    for command in (harness.load, harness.status):
        with pytest.raises(harness.HarnessError, match=r"ids-\w+\.txt is missing.*launch the grid"):
            command()
    assert query_seeds("results", "runs") == [1, 2, 3]
    assert run_grid("results", SEEDS).computed == 0
    assert query_seeds("results", "latest") == [1, 2]


def test_latest_and_status_take_each_grid_as_it_was_last_launched(run_grid):
    expected = {"a": [2], "b": [1, 2, 3], "c": [1, 3]}
    for name, seeds in expected.items():
        run_grid("results", SEEDS | {"name": name}, seed=[1, 2, 3])
        run_grid("results", SEEDS | {"name": name}, seed=seeds)
    assert harness.load().groupby("grid")["seed"].agg(sorted).to_dict() == expected
    assert [(grid.done, grid.earlier) for grid in harness.status()] == [(1, 2), (3, 0), (2, 1)]
