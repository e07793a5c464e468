"""Files of every released format, alone and beside current ones."""

import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import harness
from harness.experiment.columns import FORMAT_VERSION, SUPERSEDED, VERSION_KEY
from harness.methods.mip_method import WindowedMethod
from harness.store.parquet.schema import SCHEMAS
from tests.stores import read_contents, read_with_pandas
from tests.support import DATA

FORMAT_1 = DATA / "format-1"
FORMAT_2 = DATA / "format-2"
FIRST = {
    "instance": {"periods": 24, "demand": 1, "setup_cost": 7},
    "method": {"window_length": [2, 3], "trace": True},
}
NEWER = {"instance": {"periods": 5, "demand": 2, "setup_cost": 7}}


@pytest.fixture
def faulty_results(tmp_path):
    """Rows that release 0.1.0 got wrong, with their grid files."""
    for directory in (FORMAT_2 / "grids", DATA / "cases" / "numbers"):
        shutil.copytree(directory, tmp_path, dirs_exist_ok=True)
    return shutil.copytree(FORMAT_2 / "results", Path("results"))


def read_formats():
    paths = Path("results").glob("*/*/*.parquet")
    return {int(pq.read_schema(path).metadata[VERSION_KEY.encode()]) for path in paths}


def assert_format_1_rows_are_unchanged():
    for table in ("runs", "errors", "exact"):
        released = pq.read_table(FORMAT_1 / table / "first")
        migrated = pq.read_table(Path("results", table, "first"))
        assert migrated.select(released.schema.names).cast(released.schema).equals(released)


def test_format_1_opens_whole():
    rows = harness.load(FORMAT_1)
    assert rows.sort_values("window_length")["cost"].tolist() == [78, 80]
    assert set(SCHEMAS["runs"].names) <= set(rows)
    assert harness.load_plan(rows["run_id"][0], FORMAT_1)["production"].sum() == 24
    statuses = harness.status(FORMAT_1)
    assert [(grid.done, grid.errors) for grid in statuses] == [(2, {"exception": 1})]


def test_launch_migrates_all_grids_and_reuses_their_runs(run_grid):
    shutil.copytree(FORMAT_1, "results")
    summary = run_grid("results", {"name": "copy", **FIRST})
    assert (summary.computed, summary.stored) == (0, 2)
    assert read_formats() == {FORMAT_VERSION}
    assert_format_1_rows_are_unchanged()
    for rows in (
        harness.load(),
        read_with_pandas("results"),
        duckdb.sql("FROM 'results/runs/*/*.parquet'").df(),
    ):
        assert sorted(rows["cost"]) == [78, 78, 80, 80]
        assert set(SCHEMAS["runs"].names) <= set(rows)

    shutil.copytree(FORMAT_1, "results", dirs_exist_ok=True)  # as after a kill, or a second copy
    assert sorted(harness.load()["cost"]) == [78, 78, 80, 80]
    run_grid("results", {"name": "copy", **FIRST})
    assert_format_1_rows_are_unchanged()
    assert not Path("results/set-aside").exists()


def test_query_reads_a_mix_of_formats_and_changes_no_file(run_grid):
    run_grid("results", {"name": "newer", **NEWER})
    shutil.copytree(FORMAT_1, "results", dirs_exist_ok=True)
    before = read_contents("results")
    rows = harness.load()
    assert sorted(rows["cost"]) == [22, 78, 80]
    assert all("stock" in plan for plan in rows["plan"])
    assert read_contents("results") == before


def test_earlier_format_with_a_corrupt_page_is_left_out(capfd):
    shutil.copytree(FORMAT_1, "results")
    (path,) = Path("results/runs/first").iterdir()
    group = pq.read_metadata(path).row_group(0)
    columns = map(group.column, range(group.num_columns))
    cost = next(column for column in columns if column.path_in_schema == "cost")
    content = bytearray(path.read_bytes())
    content[cost.data_page_offset - 1] ^= 0x20
    path.write_bytes(content)
    assert harness.load().empty
    assert f"{path} is corrupt" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("version", "change"),
    [
        (None, lambda rows: rows),
        ("one", lambda rows: rows),
        ("1", lambda rows: rows.drop_columns("cost")),
        ("1", lambda rows: rows.append_column("mine", rows["cost"])),
        ("1", lambda rows: rows.drop_columns("cost").append_column("cost", rows["grid"])),
    ],
)
def test_file_that_contradicts_its_format_is_left_out(capfd, version, change):
    shutil.copytree(FORMAT_1, "results")
    (path,) = Path("results/runs/first").iterdir()
    metadata = version and {VERSION_KEY: version}
    pq.write_table(change(pq.read_table(path)).replace_schema_metadata(metadata), path)
    assert harness.load().empty
    assert "was not written by the harness" in capfd.readouterr().err


def test_later_format_is_rejected(run_grid):
    shutil.copytree(FORMAT_1, "results")
    (path,) = Path("results/runs/first").iterdir()
    pq.write_table(pq.read_table(path).replace_schema_metadata({VERSION_KEY: b"99"}), path)
    for command in (harness.load, lambda: run_grid("results", NEWER)):
        with pytest.raises(harness.HarnessError, match=r"format 99.*Upgrade"):
            command()
    assert path.exists()


@pytest.mark.long
def test_rows_that_release_0_1_0_repeated_count_once(faulty_results, run_grid):
    (path,) = Path("results/runs/fine").iterdir()
    pq.write_table(pa.concat_tables([pq.read_table(path)] * 3), path)
    expected = sorted(read_with_pandas(FORMAT_2 / "results")["finished_at"])
    assert sorted(harness.query("FROM runs")["finished_at"]) == expected
    assert run_grid("results", "fine.yaml").computed == 0
    assert sorted(read_with_pandas("results")["finished_at"]) == expected


@pytest.mark.long
def test_redo_mark_of_format_2_still_covers_its_row(faulty_results, run_grid):
    (path,) = Path("results/runs/fine").iterdir()
    Path("results/set-aside/runs/fine").mkdir(parents=True)
    pq.write_table(pq.read_table(path)[:1], f"results/set-aside/runs/fine/redone-{path.name}")
    assert len(harness.load(grid="fine", latest=False)) == 1
    assert run_grid("results", "fine.yaml").computed == 1
    shutil.copytree(FORMAT_2 / "results", "results", dirs_exist_ok=True)
    assert sorted(harness.load(grid="fine")["harness_version"]) == ["0.1.0", harness.__version__]


@pytest.mark.parametrize("is_migrated", [False, True])
def test_suspect_rows_are_in_runs_but_not_in_latest(faulty_results, run_grid, is_migrated):
    if is_migrated:
        run_grid("results", "fine.yaml")
    assert {grid.grid: (grid.done, grid.suspect, grid.earlier) for grid in harness.status()} == {
        "fine": (2, 0, 0),  # a setup cost of 1e7 does not mislead dp
        "grow_level": (0, 1, 0),
        "mixed": (1, 1, 0),
        "own": (0, 1, 0),
        "storage_infeasible": (0, 1, 0),
        "storage_wrong_optimum": (0, 1, 0),
    }
    assert sorted(harness.load()["grid"]) == ["fine", "fine", "mixed"]
    rows = harness.load(grid="storage_wrong_optimum", latest=False)
    assert rows["optimum"].tolist() == [14]
    assert "extreme numbers" in rows[SUPERSEDED].item()


@pytest.mark.long
def test_launch_recomputes_superseded_rows_and_archives_them(faulty_results, run_grid, monkeypatch):
    # With light solves, grow_level would be computed for its new id, whether superseded or not.
    monkeypatch.setattr(WindowedMethod, "allows_light_solves", False)
    optima = {"mixed": 240, "own": 8.39, "grow_level": 97}
    optima |= {"storage_infeasible": 26, "storage_wrong_optimum": 2}
    before = read_with_pandas("results")
    assert [run_grid("results", f"{name}.yaml").computed for name in optima] == [1] * 5
    assert not any(grid.suspect or grid.missing for grid in harness.status())

    after = read_with_pandas("results")
    assert sorted(after["run_id"]) == sorted(before["run_id"])
    for name, optimum in optima.items():
        rows = after[after["grid"] == name]
        assert [*rows["cost"], *rows["optimum"]] == pytest.approx([optimum] * 2 * len(rows))
    kept = pd.concat([after, read_with_pandas("results", "set-aside/runs")])
    old_rows = kept[kept["harness_version"] == "0.1.0"]
    assert sorted(old_rows["finished_at"]) == sorted(before["finished_at"])


@pytest.mark.parametrize("has_launch_record", [True, False])
def test_wrong_optimum_is_not_copied_into_a_new_grid(faulty_results, run_grid, has_launch_record):
    """Without the record nothing stored shows the extreme series, and the launch must see it."""
    if not has_launch_record:
        shutil.rmtree("results/launches")
    shutil.copy("storage_wrong_optimum.yaml", "twin.yaml")
    assert run_grid("results", "twin.yaml").computed == 1
    assert harness.load(grid="twin")[["cost", "optimum"]].to_numpy().tolist() == [[2, 2]]
