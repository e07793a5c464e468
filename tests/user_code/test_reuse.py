"""A launch reuses the runs of a user's method only while their dependencies are unchanged."""

import shutil
import sys
from pathlib import Path

import pytest

import harness

pytestmark = pytest.mark.long

INSTANCE = {"periods": 12, "demand": 10, "setup_cost": 80}
COSTS = {1: 960, 2: 540, 4: 420}  # by the interval between lots
LOTS = """
def build_lots(instance, k):
    demand = instance.demand[0]
    return [demand[t : t + k].sum() * (t % k == 0) for t in range(instance.periods)]
"""
RULES = """
import json, os
from pathlib import Path

def from_file(instance):
    return build_lots(instance, json.loads(Path("params.json").read_text())["interval"])

def from_variable(instance):
    return build_lots(instance, int(os.environ["INTERVAL"].removeprefix("secret-")))
"""


def launch(**methods_by_grid):
    """Launch a grid for each list of methods, and return how many runs each has computed."""
    grids = [
        {"name": name, "instance": INSTANCE, "method": {"name": methods}}
        for name, methods in methods_by_grid.items()
    ]
    return [summary.computed for summary in harness.run(*grids, workers=1)]


def get_costs(grid):
    return harness.load(grid=grid, latest=True).set_index("method")["cost"].to_dict()


def test_launch_recomputes_after_data_file_or_variable_changes(write, monkeypatch, capfd):
    write("rules.py", LOTS + RULES)
    write("params.json", '{"interval": 1}')
    monkeypatch.setenv("INTERVAL", "secret-1")
    methods = ["rules.py:from_file", "rules.py:from_variable"]
    assert launch(a=[*methods, "eoq"]) == [3]
    assert launch(a=[*methods, "eoq"]) == [0]
    assert [get_costs("a")[name] for name in methods] == [COSTS[1]] * 2

    write("params.json", '{"interval": 4}')
    monkeypatch.setenv("INTERVAL", "secret-4")
    assert launch(b=methods[:1], a=[*methods, "eoq"])[0] == 1
    assert "the file 'params.json', which has changed" in capfd.readouterr().err
    assert get_costs("b") == {methods[0]: COSTS[4]}
    assert [get_costs("a")[name] for name in methods] == [COSTS[4]] * 2
    assert "secret-" not in harness.query("FROM runs").to_csv()


def test_launch_distinguishes_packages_and_their_versions(write, monkeypatch, tmp_path, request):
    def write_package(directory, name, interval, version=None):
        shutil.rmtree(Path(directory, name), ignore_errors=True)
        write(f"{directory}/{name}/__init__.py", "from .core import rule")
        rule = f"def rule(instance): return build_lots(instance, {interval})"
        write(f"{directory}/{name}/core.py", LOTS + rule)
        if version:
            write(f"{directory}/{name}-1.dist-info/METADATA", f"Name: {name}\nVersion: {version}")
        request.addfinalizer(lambda: [sys.modules.pop(n, None) for n in (name, f"{name}.core")])

    write_package("src", "editable", 1)
    write_package("site-packages", "heura", 1, "1.0")
    write_package("site-packages", "heurb", 2, "1.0")  # with the same __init__.py
    for directory in ("src", "site-packages"):
        monkeypatch.syspath_prepend(tmp_path / directory)
    methods = ["editable:rule", "heura:rule"]
    assert launch(a=methods, b=["heurb:rule"]) == [2, 1]
    assert get_costs("a") == dict.fromkeys(methods, COSTS[1])
    assert get_costs("b") == {"heurb:rule": COSTS[2]}

    write_package("src", "editable", 4)
    write_package("site-packages", "heura", 4, "2.0")
    assert launch(a=methods, b=["heurb:rule"]) == [2, 0]
    assert get_costs("a") == dict.fromkeys(methods, COSTS[4])


def test_merge_joins_only_shares_with_the_same_data_file(write, tmp_path, scheduler):
    write("rules.py", LOTS + RULES.replace('Path("', 'Path(__file__).with_name("'))
    method = {"name": "rules.py:from_file"}
    for periods, interval in ((4, 1), (8, 4), (12, 4)):
        write("params.json", f'{{"interval": {interval}}}')
        grid = {"instance": INSTANCE | {"periods": periods}, "method": method}
        harness.run(grid, results=f"share-{periods}", cluster=scheduler)
    (tmp_path / "params.json").unlink()  # a merge compares the records alone

    (summary,) = harness.merge("share-4", "share-8", "share-12")
    assert "params.json was changed" in summary.remarks[0]
    assert sorted(harness.load(latest=True)["periods"]) == [8, 12]
