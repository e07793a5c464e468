"""Time-limited results belong to their CPU model, thread count and solver version."""

import re
import shlex
from pathlib import Path

import pyarrow as pa
import pytest

import harness
from harness.base import machine
from harness.execution.clusters.local import LocalSpec
from harness.store.parquet.schema import replace_column
from harness.studies.grid.expansion import Grid
from tests.stores import SEEDS, query_seeds, rewrite_file

LIMITED = SEEDS | {"method": {"window_length": 1, "time_limit": 9}}
OTHER_VALUES = {"cpu": "it's $(a) laptop", "threads": 8, "solver_version": "numba 0.1"}


def set_column(results, grid, column, value):
    """Make a grid's stored rows look as if other hardware had computed them."""
    for path in list(Path(results, "runs", grid).iterdir()):
        rewrite_file(path, lambda rows: replace_column(rows, column, pa.repeat(value, len(rows))))


def parse_redo_condition(error):
    return shlex.split(re.search(r"--redo (.*)", str(error))[1])[0]


@pytest.mark.parametrize("name", ["seeds", "other"])
@pytest.mark.parametrize("column", OTHER_VALUES)
def test_launch_stops_before_mixing_and_its_redo_condition_works(run_grid, column, name):
    run_grid("a", LIMITED)
    set_column("a", "seeds", column, OTHER_VALUES[column])
    grid = LIMITED | {"name": name}
    assert run_grid("a", LIMITED).computed == 0
    with pytest.raises(harness.InputError, match=r"(?s)--redo.*--results.*--mix-hardware") as error:
        run_grid("a", grid, seed=[1, 2, 3])
    assert f"stored runs have {column} {OTHER_VALUES[column]}" in str(error.value)
    assert 3 not in query_seeds("a")

    assert run_grid("a", grid, redo=parse_redo_condition(error.value), seed=[1, 2, 3]).computed == 3
    assert harness.load("a", grid=name)[column].nunique() == 1


def test_launch_mixes_hardware_on_request_or_without_a_time_limit(run_grid):
    for results, grid in (("a", LIMITED), ("b", SEEDS)):
        run_grid(results, grid)
        set_column(results, "seeds", "cpu", "laptop")
    assert run_grid("a", LIMITED, mix_hardware=True, seed=[1, 2, 3]).computed == 1
    assert run_grid("a", LIMITED | {"name": "renamed"}, seed=[1, 2, 3]).stored == 3
    assert run_grid("b", SEEDS, seed=[1, 2, 3]).computed == 1


def test_launch_continues_on_other_nodes_of_the_same_cluster(run_grid, monkeypatch):
    monkeypatch.setattr(LocalSpec, "get_id", lambda self: "slurm login1 main")
    run_grid("a", LIMITED)
    set_column("a", "seeds", "cpu", "an older node")
    assert run_grid("a", LIMITED, seed=[1, 2, 3]).computed == 1

    monkeypatch.setattr(LocalSpec, "get_id", lambda self: "slurm login1 fast")
    with pytest.raises(harness.InputError, match="an older node"):
        run_grid("a", LIMITED, seed=[1, 2, 3, 4])


def test_launch_copies_no_rows_beside_those_of_other_hardware(run_grid):
    run_grid("a", LIMITED | {"name": "pilot"}, seed=1)
    set_column("a", "pilot", "cpu", "laptop")
    run_grid("a", LIMITED, seed=2)
    with pytest.raises(harness.InputError, match="stored runs have cpu laptop"):
        run_grid("a", LIMITED)
    assert harness.load("a", grid="seeds")["seed"].tolist() == [2]


def test_host_name_matters_only_for_a_pilot_in_another_grid(run_grid, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(machine, "get_hostname", lambda: "laptop")
        run_grid("a", LIMITED)
    with pytest.raises(harness.InputError, match="stored runs have host laptop"):
        run_grid("a", LIMITED | {"name": "paper"}, seed=[1, 2, 3])
    assert run_grid("a", LIMITED, seed=[1, 2, 3]).computed == 1


@pytest.mark.long
def test_real_workers_report_their_hardware(sweep):
    sweep("a", LIMITED)
    assert sweep("a", LIMITED, seed=[1, 2, 3]).computed == 1
    set_column("a", "seeds", "solver_version", "numba 0.1")
    with pytest.raises(harness.InputError, match=r"numba 0\.1, and those to add have numba"):
        sweep("a", LIMITED, seed=[1, 2, 3, 4])


@pytest.mark.parametrize(("limit", "id_count"), [("work_limit", 2), ("time_limit", 1)])
def test_run_id_covers_the_threads_only_under_a_work_limit(limit, id_count):
    run_ids = set()
    for threads in (1, 2):
        grid = Grid(SEEDS | {"method": {"name": "auto", "engine": "highs", limit: 1}})
        grid.threads = threads
        run_ids.add(next(grid.iter_runs()).id)
    assert len(run_ids) == id_count
