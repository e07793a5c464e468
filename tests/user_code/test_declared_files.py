"""The files under `dependencies` are part of the run id, and reach a worker that lacks them."""

import pickle
import shutil
from pathlib import Path

import pytest

import harness
from harness.experiment.evaluation import evaluate
from harness.experiment.run import Reference
from harness.studies.grid.expansion import Grid
from harness.user_code import declared_files

RULE = """
    from pathlib import Path

    K = int(Path(__file__).with_name("k.txt").read_text())

    def f(instance, time_limit=None):
        assert Path("project/k.txt").exists()
        return [10 * K * (t % K == 0) for t in range(12)]

    def with_parameter(instance, dependencies):
        return [10 * dependencies * (t % dependencies == 0) for t in range(12)]
"""
INSTANCE = {"periods": 12, "demand": 10, "setup_cost": 80}


@pytest.fixture
def list_runs(write):
    """Return a function that lists the runs of a grid with the given method section."""
    write("project/rule.py", RULE)
    write("project/k.txt", "4")
    write("project/other.txt", "")

    def expand(method):
        path = write("project/grid.yaml", f"instance: {INSTANCE}\nmethod: {method}")
        return list(Grid(path).iter_runs())

    return expand


def compute_cost(run):
    method = pickle.loads(pickle.dumps(run.setting.method))
    method.prepare()
    return evaluate(run.named_instance.problem, method, Reference()).cost


@pytest.mark.parametrize(
    "method",
    [
        "{name: 'rule.py:f', dependencies: [k.txt, other.txt]}",
        "{name: 'rule.py:f', dependencies: '*.txt'}",
        "{name: fix-and-optimize, start: {name: 'rule.py:f', dependencies: [k.txt, other.txt]}}",
    ],
)
def test_run_id_changes_with_declared_file(list_runs, write, method):
    (first,), (unchanged,) = list_runs(method), list_runs(method)
    write("project/other.txt", "edited")
    (changed,) = list_runs(method)
    assert first.id == unchanged.id != changed.id


def test_method_uses_copies_where_the_files_are_missing(list_runs, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (run,) = list_runs("{name: 'rule.py:f', dependencies: [k.txt], time_limit: 9}")
    shutil.rmtree("project")
    assert compute_cost(run) == 420
    assert Path.cwd() == tmp_path


def test_method_fails_if_declared_file_has_changed(list_runs, write):
    (run,) = list_runs("{name: 'rule.py:f', dependencies: [k.txt]}")
    assert compute_cost(run) == 420
    write("project/k.txt", "12")
    with pytest.raises(harness.InputError, match=r"k\.txt has changed since the launch"):
        compute_cost(run)


def test_method_fails_if_missing_file_is_too_large_to_send(list_runs, monkeypatch):
    monkeypatch.setattr(declared_files, "MAX_SENT_BYTES", 0)
    (run,) = list_runs("{name: 'rule.py:f', dependencies: [k.txt]}")
    Path("project/k.txt").unlink()
    with pytest.raises(harness.InputError, match="are not sent"):
        compute_cost(run)


def test_grid_rejects_missing_declared_file(list_runs):
    with pytest.raises(harness.InputError, match=r"grid.yaml.*no file matches .*absent"):
        list_runs("{name: 'rule.py:f', dependencies: [absent]}")


def test_parameter_named_dependencies_stays_an_axis(list_runs):
    runs = list_runs("{name: 'rule.py:with_parameter', dependencies: [2, 4]}")
    assert [compute_cost(run) for run in runs] == [540, 420]


@pytest.mark.usefixtures("list_runs")
def test_solve_accepts_dependencies():
    keys = {"name": "project/rule.py:f", "dependencies": [Path("project/k.txt")]}
    assert harness.solve(**INSTANCE, **keys).cost == 420
    assert harness.solve(harness.Instance(**INSTANCE), **keys).cost == 420
    with pytest.raises(harness.InputError, match="absent is not a readable file"):
        harness.solve(harness.Instance(**INSTANCE), **keys | {"dependencies": "absent"})
