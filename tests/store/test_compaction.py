"""Results directories that are copied over each other, linked, or corrupted."""

import errno
import shutil
import struct
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import harness
from harness.base.errors import StorageError
from harness.store import compaction
from harness.store.launches.lease import Lease
from harness.store.launches.lock import acquire_lock
from harness.store.parquet import files
from harness.store.parquet.layout import ResultsDirectory
from tests.stores import (
    SEEDS,
    copy_over,
    increase_costs,
    query_seeds,
    read_contents,
    read_with_pandas,
    rewrite_file,
)

RULES = {
    "name": "rules",
    "instance": {"periods": 12, "demand": 10, "setup_cost": 80},
    "method": {"name": ["silver-meal", "lot-for-lot"]},
}


def flip_bit(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 0x20
    path.write_bytes(content)


@pytest.mark.long
@pytest.mark.parametrize(("source", "target", "launch_count"), [("a", "b", 1), ("b", "a", 5)])
def test_copy_of_diverged_directories_loses_no_row(run_grid, source, target, launch_count):
    common = list(range(1, launch_count + 1))
    for seed in common:
        run_grid("a", SEEDS, seed=seed)
    copy_over("a", "b")
    run_grid("a", SEEDS, seed=[*common, 10])
    run_grid("b", SEEDS, seed=[*common, 20])
    copy_over(source, target)
    assert query_seeds(target) == [*common, 10, 20]
    assert query_seeds(target, "latest") == [*common, 20]

    assert run_grid(target, SEEDS, seed=[*common, 10, 20]).computed == 0
    assert sorted(read_with_pandas(target)["seed"]) == [*common, 10, 20]
    assert read_with_pandas(target, "exact")["exact_id"].is_unique
    assert not Path(target, "set-aside").exists()


@pytest.mark.long
def test_compaction_combines_small_files(run_grid):
    file_counts = []
    for seed in range(1, 7):
        run_grid("a", SEEDS, seed=seed)
        file_counts.append(len(list(Path("a/runs/seeds").iterdir())))
    assert file_counts == [1, 2, 3, 4, 1, 2]
    assert sorted(read_with_pandas("a")["seed"]) == [1, 2, 3, 4, 5, 6]


@pytest.mark.long
def test_repeated_run_counts_once_until_any_launch_removes_it(run_grid, capfd):
    run_grid("a", SEEDS, seed=[1, 2])
    run_grid("b", SEEDS, seed=[2, 3])
    copy_over("b", "a")
    assert len(read_with_pandas("a")) == 4

    assert query_seeds("a") == sorted(harness.load("a", latest=False)["seed"]) == [1, 2, 3]
    assert [(grid.done, grid.missing, grid.earlier) for grid in harness.status("a")] == [(2, 0, 1)]

    capfd.readouterr()
    run_grid("a", SEEDS | {"name": "other"}, seed=3)
    assert "seeds: 1 repeated row(s) were removed." in capfd.readouterr().err
    assert sorted(read_with_pandas("a", "runs/seeds")["seed"]) == [1, 2, 3]
    assert read_with_pandas("a", "set-aside/runs")["seed"].tolist() == [2]


@pytest.mark.parametrize(("source", "target"), [("a", "b"), ("b", "a")])
def test_later_row_counts_even_if_it_is_worse(run_grid, capfd, source, target):
    run_grid("a", SEEDS, seed=1)
    run_grid("b", SEEDS, seed=1)
    rewrite_file(*Path("b/runs/seeds").iterdir(), increase_costs)
    earlier_cost = read_with_pandas("a")["cost"].item()

    for _ in range(2):  # a second copy archives nothing more
        copy_over(source, target)
        assert harness.load(target)["cost"].tolist() == [earlier_cost + 1]
        run_grid(target, SEEDS, seed=1)
        assert read_with_pandas(target)["cost"].tolist() == [earlier_cost + 1]
        assert read_with_pandas(target, "set-aside/runs")["cost"].tolist() == [earlier_cost]
    assert "1 row(s) were in conflict" in capfd.readouterr().err


@pytest.mark.parametrize("location", ["cost", "footer"])
def test_query_names_file_with_flipped_bit_and_omits_its_rows(run_grid, capfd, location):
    run_grid("results", RULES)
    assert sorted(harness.load()["cost"]) == [420, 960]
    (path,) = Path("results/runs/rules").iterdir()
    find = bytes.index if location == "cost" else bytes.rindex
    flip_bit(path, find(path.read_bytes(), struct.pack("<d", 960.0)) + 6)

    capfd.readouterr()
    assert harness.load().empty
    assert f"{path} is corrupt" in capfd.readouterr().err
    assert [(grid.done, grid.missing) for grid in harness.status()] == [(0, 2)]
    assert run_grid("results", RULES).computed == 2
    assert sorted(read_with_pandas("results")["cost"]) == [420, 960]
    assert Path("results/set-aside/runs/rules", path.name).exists()


def test_query_verifies_each_file_once(run_grid, monkeypatch):
    run_grid("a", SEEDS)
    copy_over("a", "b")
    opened = []
    open_file = files._open_file
    monkeypatch.setattr(files, "_open_file", lambda *args: opened.append(args) or open_file(*args))
    for results, expected_count in (("a", 0), ("b", 1), ("b", 1)):
        assert query_seeds(results, "latest") == [1, 2]
        assert len(opened) == expected_count


@pytest.mark.parametrize("error_number", [errno.ESTALE, errno.ENOENT])
def test_stale_file_handle_is_retried(run_grid, monkeypatch, error_number):
    run_grid("a", SEEDS)
    copy_over("a", "b")
    errors = []
    open_file = files.pa.OSFile

    def fail_if_planned(path):
        if errors:
            raise errors.pop()
        return open_file(path)

    monkeypatch.setattr(files.pa, "OSFile", fail_if_planned)
    for command in (
        lambda: query_seeds("b"),
        lambda: run_grid("b", SEEDS),
        lambda: harness.merge("b", results="c"),
    ):
        errors += [OSError(error_number, "stale")] * 2
        command()
        assert not errors
    assert query_seeds("c") == [1, 2]


def test_row_does_not_give_way_to_its_corrupt_copy(run_grid):
    run_grid("a", SEEDS)
    (valid,) = Path("a/runs/seeds").iterdir()
    copy = Path(shutil.copy(valid, valid.with_name("2999" + valid.name[4:])))
    flip_bit(copy, 6000)
    assert run_grid("a", SEEDS).computed == 0
    assert list(Path("a/runs/seeds").iterdir()) == [valid]


def test_launch_takes_no_lock_of_another_grid(run_grid, monkeypatch):
    run_grid("a", SEEDS)
    run_grid("b", SEEDS)
    copy_over("b", "a")
    locked = []
    acquire = Lease.acquire
    monkeypatch.setattr(Lease, "acquire", lambda self: locked.append(self._path) or acquire(self))
    run_grid("a", RULES)
    assert [path.parent.name for path in locked] == ["rules"]
    assert sorted(read_with_pandas("a", "runs/seeds")["seed"]) == [1, 2]


def test_launch_leaves_a_running_grid_alone(run_grid):
    run_grid("a", SEEDS)
    run_grid("b", SEEDS)
    copy_over("b", "a")
    before = read_contents("a/runs/seeds")
    with acquire_lock(ResultsDirectory(Path("a")).get_grid("seeds")):
        assert run_grid("a", SEEDS | {"name": "other"}).stored == 2
    assert read_contents("a/runs/seeds") == before


def test_concurrent_compactions_lose_no_row(run_grid, monkeypatch):
    """A second compaction runs between the first one's decisions and its writes."""
    run_grid("a", SEEDS, seed=[1, 2])
    run_grid("b", SEEDS, seed=[2, 3])
    copy_over("b", "a")
    results = ResultsDirectory(Path("a"))
    flush = compaction._Output.flush

    def compact_then_flush(output):
        if output._replaced and output._directory.parent.name == "runs":
            monkeypatch.setattr(compaction._Output, "flush", flush)
            compaction.compact_store(results, [])
        flush(output)

    monkeypatch.setattr(compaction._Output, "flush", compact_then_flush)
    compaction.compact_store(results, [])
    assert sorted(read_with_pandas("a")["seed"]) == [1, 1, 2, 3]
    assert query_seeds("a") == [1, 2, 3]


@pytest.mark.long
@pytest.mark.parametrize("linked", ["runs/seeds", "runs", "launches/seeds"])
def test_linked_directory_is_followed(run_grid, linked):
    run_grid("a", SEEDS)
    target = Path("a", linked).rename("scratch").resolve()
    Path("a", linked).symlink_to(target)
    assert [run_grid("a", SEEDS).computed for _ in range(2)] == [0, 0]
    assert run_grid("a", SEEDS, seed=[1, 2, 3]).computed == 1
    assert query_seeds("a") == query_seeds("a", "latest") == [1, 2, 3]
    assert Path("a", linked).is_symlink()

    target.rename("purged")
    for command in (lambda: harness.status("a"), lambda: run_grid("a", SEEDS)):
        with pytest.raises(StorageError, match=r"is a link to .*scratch, which does not exist"):
            command()


def test_two_links_to_one_directory_are_rejected(run_grid):
    run_grid("a", SEEDS)
    Path("a/runs/alias").symlink_to("seeds")
    before = read_contents("a/runs/seeds")
    for command in (lambda: harness.load("a"), lambda: run_grid("a", SEEDS)):
        with pytest.raises(StorageError, match="are the same directory"):
            command()
    assert read_contents("a/runs/seeds") == before


@pytest.mark.parametrize("copy", ["runs/seeds/seeds", "runs/backup"])
def test_copy_in_another_directory_counts_once(run_grid, copy):
    run_grid("a", SEEDS)
    shutil.copytree("a/runs/seeds", "scratch")
    Path("scratch").rename(Path("a", copy))
    assert query_seeds("a") == [1, 2]
    assert run_grid("a", SEEDS).computed == 0
    assert sorted(read_with_pandas("a")["seed"]) == [1, 2]


def test_copy_of_a_failed_attempt_counts_once(run_grid, write):
    write("broken.py", "def broken(instance):\n    raise ValueError")
    grid = SEEDS | {"method": {"name": "broken.py:broken"}}
    run_grid("a", grid)
    (attempts,) = Path("a/errors/seeds").iterdir()
    shutil.copy(attempts, attempts.with_name("0.parquet"))
    assert len(harness.query("FROM errors", "a")) == 2
    run_grid("a", grid)
    assert len(harness.query("FROM errors", "a")) == len(read_with_pandas("a", "errors")) == 4


@pytest.mark.parametrize("content", ["junk", "extract"])
def test_launch_sets_unexpected_files_aside_without_overwriting(run_grid, capfd, content):
    run_grid("a", SEEDS)
    for _ in range(2):
        path = Path("a/runs/seeds/0.parquet")
        pq.write_table(pq.read_table("a/runs/seeds", columns=["run_id", "grid"]), "extract")
        path.write_bytes(b"junk" if content == "junk" else Path("extract").read_bytes())
        assert query_seeds("a") == [1, 2]
        assert "Its rows are left out" in capfd.readouterr().err
        assert run_grid("a", SEEDS).computed == 0
    assert len(list(Path("a/set-aside/runs/seeds").iterdir())) == 2
