import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

import harness
from harness.cli.app import app
from tests.support import run_cli

SET_OPTIONS = ["--set", "periods=24", "--set", "demand=1", "--set", "setup_cost=7"]


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "harness", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reproduce" in process.stdout
    assert not any(name in process.stderr for name in ("numpy", "pydantic", "pyarrow", "dask"))


def get_help(name):
    process = CliRunner().invoke(app, [name, "--help"])
    assert process.exit_code == 0
    return process.output


COMMANDS = list(typer.main.get_command(app).commands)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_no_python_types(name):
    assert f"Example: harness {name}" in get_help(name)
    assert re.findall(r"[{}<>]|\[\[|\.\.\.\W*\.\.\.", get_help(name)) == []


@pytest.mark.long
@pytest.mark.xdist_group("paper")
def test_help_examples_run(reproduced, tmp_path):
    for directory in ("results", "results-before", "from-cluster-a", "from-cluster-b"):
        shutil.copytree(reproduced, directory)
    harness.init(".")
    for name in COMMANDS:
        run_cli(*shlex.split(re.search("Example: harness (.*)", get_help(name))[1]), cwd=tmp_path)


def test_public_names_are_all_callable():
    assert all(callable(getattr(harness, name)) for name in harness.__all__)


def test_solve_prints_the_plan_and_the_gap(tmp_path):
    stdout = run_cli("solve", *SET_OPTIONS, "--set", "window_length=3", cwd=tmp_path).stdout
    assert stdout.splitlines()[2].split() == ["1", "1", "yes", "3", "2"]
    assert "gap           2.56%" in stdout


@pytest.mark.long
def test_solve_prints_json_and_writes_a_plot(tmp_path):
    options = ["--set", "window_length=3", "--set", "overlap=1", "--json", "--plot", "plan.png"]
    result = json.loads(run_cli("solve", *SET_OPTIONS, *options, cwd=tmp_path).stdout)
    assert (result["status"], result["optimum"], result["engine"]) == ("ok", 78, "dp")
    assert sum(result["plan"]["production"]) == 24
    assert (result["trace"][1]["window"], result["trace"][1]["fixed"]) == ([3, 4, 5], [3, 4])
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_solve_reports_an_infeasible_instance_as_a_result(tmp_path):
    result = json.loads(
        run_cli(
            "solve",
            *SET_OPTIONS,
            "--set",
            "capacity=0.5",
            "--plot",
            "none.png",
            "--json",
            cwd=tmp_path,
        ).stdout
    )
    assert (result["status"], result["cost"], result["plan"]) == ("infeasible", None, None)


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve"], "nothing to solve"),
        (["solve", "fig7"], "a grid of several runs, over window_length, overlap, ties"),
        (["solve", "absent.csv"], "no file matches absent.csv"),
        (["solve", "fig5", "--plot", "plan.doc"], "end the name in .png"),
        (["run", "fig9"], "neither a file nor a shipped grid"),
        (["run", "fig5", "fig5"], "two grids are named 'fig5'"),
        (["run", "fig5", "--workers", "0"], "Give 1 or more"),
        (["run", "fig5", "--cluster-file", "absent.yaml"], "cannot read absent.yaml"),
        (["reproduce", "--engine", "high"], "Did you mean 'highs'"),
        (["query", "SELECT 1"], "no results directory"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    process = run_cli(*arguments, cwd=tmp_path, exit_code=2)
    assert message in process.stderr
    assert (process.stdout, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.long
def test_dry_run_prints_a_non_ascii_name_in_an_ascii_locale(tmp_path, write):
    write("g.yaml", "name: März\ninstance: {periods: 2, demand: 1, setup_cost: 1}")
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert "1 run(s)" in run_cli("run", "g.yaml", "--dry-run", cwd=tmp_path, env=ascii_only).stdout


def test_init_does_not_overwrite_existing_files(tmp_path, write):
    existing_file = write("work/grids/fig7.yaml", "mine")
    run_cli("init", "work", cwd=tmp_path)
    assert existing_file.read_text() == "mine"
    assert {"cluster.yaml", "overlap.yaml", "plant.csv"} <= {
        path.name for path in tmp_path.rglob("*")
    }
