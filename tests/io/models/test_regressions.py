"""Regression tests on small model files, one for each class of reading error."""

import re
from functools import partial

import pandas as pd
import pytest

import harness
from tests.support import DATA, needs_gurobi, run_cli

MODELS = DATA / "cases" / "models"


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("models/tiny-coefficient.lp", "line 4: the coefficient 1e-10 of x in row c"),
        ("models/negative-upper-bound.mps", "line 16: z has the upper bound -2 and no lower bound"),
    ],
)
def test_read_names_the_line_of_an_ambiguous_model(path, message):
    with pytest.raises(harness.InputError, match=message):
        harness.read(DATA / "cases" / path)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("objsense-one-line.mps", 72),
        ("binary-with-bound.lp", 3),
        ("pyomo-integers.mps", 330),
        ("unused-variable.lp", 3),
        ("lazy-constraints.lp", 330),
        ("two-sided-row.lp", 12),
    ],
)
def test_model_has_the_optimum_of_its_writer(name, optimum, capsys):
    result = harness.solve(MODELS / name, name="mip", engine="highs")
    assert (result.cost, result.optimum) == (optimum, optimum)
    assert ("(misspelt?): y_0" in capsys.readouterr().err) == (name == "unused-variable.lp")


@pytest.mark.parametrize("engine", ["highs", pytest.param("gurobi", marks=needs_gurobi)])
def test_integer_lots_are_exact_under_a_large_big_m(engine):
    keys = {"stages": r"_(?P<stage>\d+)", "window_length": 2, "engine": engine}
    result = harness.solve(MODELS / "big-m-integer-lots.lp", **keys, exact={"engine": engine})
    assert (result.status, result.optimum) == ("ok", 360)


@pytest.mark.long
@pytest.mark.parametrize(("unstaged", "first_objective"), [("integer", 7), ("last", 6.5)])
def test_unstaged_assigns_integer_variables_without_a_stage(unstaged, first_objective):
    solve = partial(harness.solve, MODELS / "always-integer.lp", stages=r"y_(?P<stage>\d+)")
    with pytest.raises(harness.InputError, match=r"such as trucks.*`unstaged: integer`"):
        solve()
    result = solve(unstaged=unstaged, trace=True)
    assert (result.cost, result.trace[0].objective) == (7, first_objective)
    assert solve(unstaged=unstaged, name="fix-and-optimize").cost == 7


@pytest.mark.long
def test_stages_warn_if_they_do_not_follow_the_periods(tmp_path):
    path, windows = (
        MODELS / "anonymous-names.lp",
        {"window_length": 2, "overlap": 1, "exact": False},
    )
    by_blocks = harness.solve(path, stages=12, exact=False)
    assert by_blocks.status == "dead_end"
    printed = run_cli("inspect", path, "--set", "stages=12", cwd=tmp_path).stdout
    assert "x35, x36, x37" in printed
    for text in (by_blocks.message, printed):
        assert re.search("stage 1 holds x2, x3, x4.*symbolic_solver_labels", text)
    by_period = harness.solve(path, stages={"cycle": 12}, **windows)
    table = harness.solve(path.with_suffix(".csv"), **windows)
    assert by_period.cost == table.cost == 7190.5


@pytest.mark.long
def test_summary_counts_the_runs_that_miss_an_optimum_of_zero():
    files = [str(MODELS / name) for name in ("zero-optimum.lp", "unused-variable.lp")]
    instance = {"file": files, "stages": r"y_(?P<stage>\d+)"}
    harness.run({"instance": instance, "method": {"window_length": [1, 2]}}, quiet=True)
    report_directory = harness.report().parent / "grid"
    table = pd.read_csv(report_directory / "summary.csv").set_index("setting")
    assert table["without_gap"].to_dict() == {"window_length 1": 1, "window_length 2": 0}
    assert "1 result(s) missed a reference of 0" in (report_directory / "summary.md").read_text()
