"""The docs' examples and the shipped grids, run as a reader would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import harness
from harness.base import shipped
from harness.experiment.columns import get_column_names
from harness.methods.factory import METHODS
from harness.paper.grids import GRIDS
from harness.problems.lot_sizing.from_keys import DATA_KEYS
from harness.studies.grid.keys import get_all_method_keys
from tests.pages import NOTEBOOK, PAGES, TUTORIAL, build_notebook, list_examples, matches_output
from tests.support import ROOT, run_cli

# As shipped, these take minutes.
THINNED = {
    "formulations": ["setup_cost=[5, 50]"],
    "ls-horizon": ["periods=[10, 25]"],
    "multi-item": ["seed=1", "items=4", "periods=6"],
}


@pytest.fixture
def _add_commands_to_path(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def runs_reproduce(page):
    return any("harness reproduce" in example.code for example in list_examples(page))


def mark_page(page):
    marks = [pytest.mark.long]
    marks += [pytest.mark.xdist_group("paper")] * runs_reproduce(page)
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.usefixtures("_add_commands_to_path")
@pytest.mark.parametrize(
    "page", [mark_page(page) for page in PAGES if list_examples(page) and page != TUTORIAL]
)
def test_page_examples_print_the_documented_output(page, write, request):
    harness.init(".")
    if runs_reproduce(page):  # the paper's runs are computed once for all tests
        shutil.copytree(request.getfixturevalue("reproduced"), "results")
    for example in list_examples(page):
        if example.file_name:
            write(example.file_name, example.code)
        elif not example.code.startswith("make"):  # .ci/run has those
            command = [sys.executable, "-c"] if example.language == "python" else ["bash", "-ec"]
            done = subprocess.run([*command, example.code], capture_output=True, text=True)
            assert done.returncode == 0, example.code + done.stderr
            assert matches_output(example.output, done.stderr + done.stdout), (
                done.stderr + done.stdout
            )


IN_A_KERNEL = """
import importlib.util

assert not importlib.util.find_spec("ipywidgets")
assert harness.query("SELECT count(*) AS n FROM runs WHERE grid = 'study'")["n"][0] == 36
assert [status.missing for status in harness.status()] == [0, 0]
assert harness.compare("study", "juice-tuning").equal
assert harness.report().exists()
result = harness.solve("grids/data/juice.xlsx", engine="highs", exact=False)
display(result, result.plan)
"""


@pytest.mark.long
@pytest.mark.usefixtures("_add_commands_to_path")
def test_tutorial_notebook_runs_in_a_kernel():
    import nbformat
    from nbclient import NotebookClient

    def printed(cell):
        streams = sorted(cell.outputs, key=lambda stream: stream.name)
        return "".join(stream.text for stream in streams)

    written, run = build_notebook(), nbformat.read(NOTEBOOK, 4)
    assert run.cells == written.cells, "run `python -m tests.pages`"
    run.cells.append(nbformat.v4.new_code_cell(IN_A_KERNEL))
    NotebookClient(run, timeout=300).execute()
    for shown, cell in zip(written.cells, run.cells[:-1], strict=True):
        if shown.get("outputs"):
            assert matches_output(printed(shown), printed(cell)), printed(cell)
    displayed = [output.data["text/html"] for output in run.cells[-1].outputs if "data" in output]
    assert ["<table" in page for page in displayed] == [True, True]
    assert "apple" in displayed[0]


@pytest.mark.parametrize(
    ("shown", "fits"),
    [
        ("a 1\nb 2", True),
        ("a ...\n...\nc 3", True),
        ("a 1\nc 3", False),
        ("a 2", False),
        ("a", False),
    ],
)
def test_output_matching_is_line_by_line(shown, fits):
    assert matches_output(shown, "a   1\n\nb   2\nc   3\n") == fits


@pytest.mark.long
def test_example_grids_run_and_draw():
    grids = sorted(shipped.list_grids().keys() - GRIDS - {"library"})  # which needs a clone
    harness.run(*(name for name in grids if name not in THINNED))
    for name, overrides in THINNED.items():
        harness.run(name, overrides=overrides)
    assert [(s.grid, s.missing) for s in harness.status()] == [(name, 0) for name in grids]
    assert "nothing to draw" not in harness.report().read_text()
    assert harness.load(grid="formulations", where="formulation != 'aggregated'")["gap"].max() == 0


@pytest.mark.long
def test_ls_horizon_grid_gives_the_documented_ratios():
    harness.run("ls-horizon")
    runs = harness.load().sort_values("cut_span", na_position="first")
    text = (ROOT / "docs" / "worst-case.md").read_text()
    assert len(runs) == 20
    for periods, gaps in runs.groupby("periods")["gap"]:
        ratios = " | ".join(f"{1 + gap:.4f}" for gap in gaps)
        assert f"| {periods} | {ratios} |" in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_links_have_targets(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_manual_documents_every_column_key_and_public_name():
    method_keys = get_all_method_keys().defaults
    for pages, expected_names in (
        (["store"], get_column_names("runs")),
        (["api"], harness.__all__),
        (["grids", "models"], DATA_KEYS),
        (["methods"], [*METHODS, *method_keys]),
    ):
        text = "".join(page.read_text() for page in PAGES if page.stem in pages)
        mentioned = re.findall(r"`([\w.-]+)[`(:]", text)
        assert [name for name in expected_names if name not in mentioned] == []


def apply_walkthroughs():
    """Copy the package and its tests here, and apply the files and diffs of development.md."""
    shutil.copytree(ROOT / "tests", "tests", ignore=shutil.ignore_patterns("data"))
    shutil.copytree(ROOT / "harness", "harness")
    text = (ROOT / "docs" / "development.md").read_text()
    for name, code in re.findall(r"(?ms)^```py\n# (\S+)\n(.*?)^```", text):
        Path(name).write_text(code)
    for name, lines in re.findall(r"(?ms)^```diff\n--- (\S+)\n(.*?)^```", text):
        before = re.sub(r"(?m)^\+.*\n", "", lines)
        source = Path(name).read_text()
        for old, new in zip(before.split("@@\n"), lines.split("@@\n"), strict=True):
            old, new = (re.sub(r"(?m)^[ +]", "", part) for part in (old, new))
            assert source.count(old) == 1
            source = source.replace(old, new)
        Path(name).write_text(source)


def run_pytest(path, *options):
    command = [sys.executable, "-m", "pytest", "-q", path, *options]
    return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.mark.long
def test_walkthroughs_add_a_feature_a_method_and_a_solver(tmp_path):
    apply_walkthroughs()
    Path("sales.csv").write_text("period,demand,minimum_lot\n1,2,6\n2,3,6\n3,4,6\n")
    Path("new.yaml").write_text(
        "instance: [{file: sales.csv, setup_cost: 1}, {periods: 3, demand: 1, setup_cost: 1,"
        " minimum_lot: periods + 1}]\nmethod: {name: [mip, greedy-lookahead], lookahead: periods}"
    )
    run_cli("run", "new.yaml", cwd=tmp_path)
    rows = harness.load().sort_values(["cost", "method"])
    assert rows["cost"].tolist() == [7, 7, 10, 10]
    assert rows["minimum_lot"].tolist() == [4, 4, 6, 6]
    assert rows["lookahead"].dropna().tolist() == [3, 3]
    every_pair = "tests/problems/lot_sizing/features/test_every_feature.py"
    assert "18 passed" in run_pytest(every_pair, "-m", "long", "-k", "MinimumLot")
    for setting in ("formulation=facility-location", "engine=dp", "name=silver-meal"):
        options = ["--set", "setup_cost=1", "--set", setting]
        refusal = run_cli("solve", "sales.csv", *options, cwd=tmp_path, exit_code=2).stderr
        assert re.search("minimum_lot|other feature", refusal)

    engine = "highs-no-presolve"
    options = ["--set", f"engine={engine}", "--set", f"exact.engine={engine}"]
    run_cli("run", "new.yaml", *options, "--results", "other", cwd=tmp_path)
    rows = harness.load("other")
    assert sorted(rows["cost"]) == [7, 7, 10, 10]
    assert {*rows["engine"], *rows["exact_engine"]} == {engine}
    summary = run_pytest("tests/mip", "-k", engine).splitlines()[-1]
    assert re.match(r"\d+ passed", summary), summary
