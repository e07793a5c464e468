"""`harness export`, and its package in another directory."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import harness

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("export")]
SECRET = "correct-horse-battery"
FILES = {
    "data/a.csv": "period,demand\n1,4\n2,0\n3,7\n",
    "data/b.csv": "period,demand\n1,5\n2,6\n3,1\n",
    "data/notes.txt": SECRET,
    "study/theirs.csv": "instance,Lee cost\na,21.0\nb,22.0\n",
    "study/lots.py": "def lot_for_lot(instance):\n    return instance.demand\n",
    "study/own.py": (
        "import os\nfrom lots import lot_for_lot\n\ndef plan(instance):\n"
        "    if not instance.demand.all():\n"
        "        raise ValueError(os.getcwd() + open(__file__[:-12] + 'data/notes.txt').read())\n"
        "    return lot_for_lot(instance)\n"
    ),
    "study/g.yaml": (
        "instance: {file: ../data/*.csv, setup_cost: 5}\n"
        "method: [{name: own.py:plan}, {window_length: 2}]\n"
        "tables: [{name: t, published: theirs.csv}]\n"
    ),
}


@pytest.fixture(scope="module")
def project(tmp_path_factory, scheduler):
    root = tmp_path_factory.mktemp("project")
    for name, text in FILES.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text)
    options = {"results": root / "results", "cluster": scheduler, "quiet": True}
    harness.run(root / "study/g.yaml", overrides=["setup_cost=10"], **options)
    return root


@pytest.fixture(scope="module")
def package(project):
    grid = project / "study/g.yaml"
    return harness.export(grid, output=project / "package", results=project / "results")


def read_csv_files(report):
    return {path.relative_to(report): path.read_text() for path in report.rglob("*.csv")}


def test_package_has_the_named_files_and_pinned_versions(package):
    inputs = package / "inputs/g"
    copied = {path.relative_to(inputs).as_posix() for path in inputs.rglob("*.*")}
    assert copied == FILES.keys() - {"data/notes.txt"}
    assert (
        f"seaborn=={sys.modules['seaborn'].__version__}\n"
        in (package / "requirements.txt").read_text()
    )
    readme = (package / "README.md").read_text()
    assert "python -m harness run inputs/g/study/g.yaml --set=setup_cost=10" in readme
    assert harness.load(package / "results")["cpu"][0] in readme.replace("\\", "")


def test_package_has_no_secret_and_no_absolute_path(project, package):
    assert SECRET in harness.query("SELECT message FROM errors", project / "results")["message"][0]
    for path in filter(Path.is_file, package.rglob("*")):
        content = path.read_bytes()
        if path.suffix == ".parquet":
            content = repr(pq.read_table(path).to_pylist()).encode()
        for private in (SECRET, project.parent, Path(harness.__file__).parent):
            assert str(private).encode() not in content, path


@pytest.mark.long
def test_moved_package_redraws_the_same_files_and_reruns_to_the_same_costs(project, package):
    moved = shutil.copytree(package, Path("unpacked").absolute())
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def replicate(*arguments):
        command = [sys.executable, moved / "replicate.py", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert replicate("redraw").returncode == 0
    original = harness.report(results=project / "results").parent
    assert read_csv_files(moved / "redrawn") == read_csv_files(original) != {}
    assert "0 better, 4 equal, 0 worse" in replicate("rerun", "--workers", "1").stdout


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study/g.yaml", "window_length: 2", "window_length: 3", "would not rerun the stored runs"),
        ("study/g.yaml", "../data", "{root}/data", "has the absolute path"),
    ],
)
def test_export_refuses_a_grid_that_a_reader_could_not_rerun(project, name, old, new, message):
    root = shutil.copytree(
        project, Path("copy").absolute(), ignore=shutil.ignore_patterns("package")
    )
    (root / name).write_text(FILES[name].replace(old, new.format(root=root)))
    with pytest.raises(harness.InputError, match=message):
        harness.export(root / "study/g.yaml", output="package", results=root / "results")
    assert not Path("package").exists()


def test_export_refuses_a_builder_that_reads_a_file_that_the_grid_does_not_name(write, scheduler):
    write("cost.txt", "7")
    write(
        "own.py",
        """
        from pathlib import Path
        import harness

        def build():
            cost = float(Path(__file__).with_name("cost.txt").read_text())
            return harness.Instance(periods=2, demand=1, setup_cost=cost)
        """,
    )
    harness.run(write("g.yaml", "instance: {builder: own.py:build}"), cluster=scheduler)
    with pytest.raises(harness.InputError, match=r"needs a file that it does not name.*cost\.txt"):
        harness.export("g.yaml", output="package")
    assert not list(Path().glob("*package*")) + list(Path().glob(".export-*"))


def test_export_overwrites_nothing(project):
    with pytest.raises(harness.InputError, match="exists already"):
        harness.export(project / "study/g.yaml", output=project, results=project / "results")
