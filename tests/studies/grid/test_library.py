"""Grids on a clone of the benchmark library. The clone here is made up."""

import os
from pathlib import Path

import pandas as pd
import pytest

import harness
from harness.io import parse_cache
from harness.io.benchmarks.catalogue import CATALOGUE_PATH
from harness.studies.grid.expansion import Grid
from tests.io.benchmarks.test_lsdm import DOCUMENT
from tests.support import ROOT, run_cli

CLASSES = [("ONE", "A"), ("ONE", "B"), ("TWO", "A"), ("THREE", "")]
FIRST_FILE = Path("clone/benchmarks/ONE/A/instances/LSDM_ONE_n0.xml")


def write_clone(write, instance_count):
    """Write `clone`, whose classes repeat the same names and data. Only ONE/A has values."""
    rows = ["\ufefffamily,subfamily,canonical_xml_path,objective_reference,lower_bound"]
    for family, class_name in CLASSES:
        for index in range(instance_count):
            path = Path(
                "benchmarks", family, class_name, "instances", f"LSDM_{family}_n{index}.xml"
            )
            write("clone" / path, DOCUMENT.replace(">6<", f">{6 - index % 3}<").encode())
            values = "100,40" if (family, class_name) == CLASSES[0] else ","
            windows_path = "\\".join(["D:", "Dev", *path.parts])
            rows.append(f"{family},{class_name},{windows_path},{values}")
    write("clone" / CATALOGUE_PATH, "\r\n".join(rows).encode())


@pytest.fixture(autouse=True)
def _create_clone(write, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    write_clone(write, instance_count=4)


@pytest.fixture
def parsed_paths(monkeypatch):
    """The files that this process parses."""
    paths = []
    read_file = parse_cache.read_instance_file

    def record_and_read(path, file_format):
        paths.append(path)
        return read_file(path, file_format)

    monkeypatch.setattr(parse_cache, "read_instance_file", record_and_read)
    return paths


def list_runs(where=None, **keys):
    sections = {"instance": {"library": "clone", **keys}, "method": {"engine": "highs"}}
    return list(Grid({**sections, "where": where, "exact": False}).iter_runs())


def list_labels(**keys):
    return [run.named_instance.name for run in list_runs(**keys)]


def test_library_gives_each_instance_its_own_run_with_family_and_class():
    runs = list_runs()
    assert len({run.id for run in runs}) == 16
    first, last = runs[0].named_instance, runs[-1].named_instance
    assert (first.name, first.options) == ("ONE/A/n0", {"family": "ONE", "class": "A"})
    assert (last.name, last.options) == ("THREE/all/n3", {"family": "THREE", "class": "all"})
    assert first.instance_id == harness.read(FIRST_FILE).id


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"family": "one"}, {"ONE/A", "ONE/B"}),
        ({"class": "A"}, {"ONE/A", "TWO/A"}),
        ({"family": ["TWO", "THREE"], "class": ["A"]}, {"TWO/A"}),
        ({"where": "family == 'THREE'"}, {"THREE/all"}),
    ],
)
def test_library_selects_by_family_and_class(keys, expected):
    assert {label.rpartition("/")[0] for label in list_labels(**keys)} == expected


def test_library_sample_is_seeded_nested_and_independent_of_the_selection():
    sample = list_labels(sample=2)
    assert len(sample) == 8
    assert set(list_labels(sample=1)) < set(sample)
    assert list_labels(sample=2, family="TWO") == sample[4:6]
    assert list_labels(sample=2, sample_seed=1) != sample


def test_library_takes_overrides_of_the_data():
    (run,) = list_runs(family="TWO", sample=1, override={"holding_cost": 7})
    assert (run.named_instance.problem.instance.holding_cost == 7).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"library": "elsewhere"}, "elsewhere is not a clone.*git clone"),
        ({"library": ["clone"]}, "the path of one clone"),
        ({"family": "FOUR"}, "family 'FOUR'. Choose from: ONE, THREE, TWO"),
        ({"family": "TWO", "class": "B"}, "class 'B'. Choose from: A"),
        ({"sample": 0}, "sample"),
        ({"file": "a.xml"}, "library and file exclude each other"),
    ],
)
def test_library_rejects_invalid_keys(keys, message):
    with pytest.raises(harness.InputError, match=message):
        list_runs(**keys)


@pytest.mark.parametrize(
    ("path", "old", "new", "message"),
    [
        ("clone" / CATALOGUE_PATH, "subfamily", "group", "line 2: the column 'subfamily' is"),
        ("clone" / CATALOGUE_PATH, "ONE\\B", "..\\..", "line 6: canonical_xml_path is not below"),
        ("clone" / CATALOGUE_PATH, "ONE_n0", "ONE_n9", "no file matches .*ONE_n9.xml"),
        (FIRST_FILE, ">6<", ">x<", "n0.xml, line .*quantities is 'x'"),
    ],
)
def test_library_names_the_invalid_file(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(harness.InputError, match=message):
        list_runs()


def test_relaunch_parses_only_changed_files(parsed_paths):
    before = list_runs()
    assert len(parsed_paths) == 16
    assert [run.id for run in list_runs()] == [run.id for run in before]
    assert len(parsed_paths) == 16

    status = FIRST_FILE.stat()
    FIRST_FILE.write_text(FIRST_FILE.read_text().replace(">6<", ">2<"))
    os.utime(FIRST_FILE, ns=(status.st_atime_ns, status.st_mtime_ns + 1))
    assert list_runs()[0].named_instance.instance_id == harness.read(FIRST_FILE).id
    assert parsed_paths[16:] == [FIRST_FILE.absolute()]


def test_parse_cache_replaces_a_truncated_entry():
    expected = [run.id for run in list_runs(sample=1)]
    for entry in Path("cache/harness/lsdm").iterdir():
        entry.write_bytes(entry.read_bytes()[:-20])
    assert [run.id for run in list_runs(sample=1)] == expected


@pytest.mark.long
@pytest.mark.skipif(os.process_cpu_count() < 2, reason="needs two cores")
def test_library_parses_many_files_in_other_processes(write, parsed_paths):
    write_clone(write, instance_count=30)
    assert len(list_runs()) == 120
    assert parsed_paths == []


def test_reference_values_cover_the_documented_instances():
    values = pd.read_csv(ROOT / "grids" / "data" / "reference-values.csv", index_col="instance")
    counts = values.index.str.rpartition("/").get_level_values(0).value_counts()
    assert (len(values), len(counts)) == (406, 33)
    assert counts.filter(like="CATTRYSSE1990").sum() == 120
    assert counts.filter(like="DJ2000").sum() == 176
    assert (values["reference bound"] <= values["reference cost"]).all()


@pytest.mark.long
def test_library_grid_tabulates_classes_against_the_catalogue_and_exports(tmp_path):
    harness.init(".")
    Path("grids/data/reference-values.csv").write_text("instance,reference cost\nONE/A/n0,50")
    grid = Path("grids/library.yaml")
    grid.write_text(grid.read_text().replace("../LotSizingDataModel.Benchmarks", "../clone"))
    run_cli("run", "library", "--set", "family=ONE", "--report", cwd=tmp_path)
    runs = harness.load()
    assert (len(runs), set(runs["family"]), set(runs["class"])) == (32, {"ONE"}, {"A", "B"})

    def read_gaps():
        (path,) = Path("results/report").rglob("*classes-signed-gaps.csv")
        return pd.read_csv(path).set_index("class").loc["A"].iloc[0]

    mean_cost = runs.loc[runs["class"] == "A", "cost"].mean()
    assert read_gaps().filter(like="catalogue").tolist() == pytest.approx(
        [mean_cost / 100 - 1, mean_cost / 40 - 1]
    )
    grid.write_text(grid.read_text().replace("[cost, gap, time]", "[cost]"))
    harness.report(grid)
    assert len(read_gaps().filter(like="catalogue")) == 2

    package = harness.export(grid, output="package")
    assert len(list(package.rglob("LSDM_*.xml"))) == 8
