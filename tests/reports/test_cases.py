"""The grids in tests/data/cases/reports, whose reports used to mislead."""

import shutil

import pandas as pd
import pytest

import harness
from tests.reports.support import approx, read_cells
from tests.support import DATA

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("report cases")]
# Smaller instances than the files have, which take minutes.
OVERRIDES = {
    "gap_to_itself": {"items": 3, "periods": 6, "exact": False},
    "three_gaps": {"items": 2, "periods": 5},
    "ten_settings": {"items": 2, "periods": [5, 6], "seed": [1, 2]},
}


@pytest.fixture(scope="module")
def report(tmp_path_factory, scheduler):
    root = shutil.copytree(DATA / "cases/reports", tmp_path_factory.mktemp("cases") / "grids")
    options = {"results": root / "results", "cluster": scheduler, "quiet": True}
    for path in root.glob("*.yaml"):
        harness.run(path, overrides=OVERRIDES.get(path.stem, {}), **options)
    return harness.report(results=root / "results").parent


def test_repeats_of_three_instances_count_as_three(report):
    (row,) = pd.read_csv(report / "repeat/t-head-to-head.csv").to_dict("records")
    assert (row["instances"], row["p"]) == (3, 0.25)
    assert pd.read_csv(report / "repeat/ci.csv")["instances"].tolist() == [3, 3]
    comparison = harness.compare("repeat:window_length=4", "repeat:window_length 2", report.parent)
    assert (comparison.worse, comparison.instances, comparison.cost_p_value) == (3, 3, 0.25)
    assert [comparison.cost_change, *comparison.cost_interval] == approx(
        [row["signed gap"], row["signed gap low"], row["signed gap high"]]
    )


def test_gap_without_a_bound_is_named_after_the_best_plan_found(report):
    assert "gap to best found (%)" in (report / "gap_to_itself/t.md").read_text()
    assert "lp-rounding: gap_to_best" in pd.read_csv(report / "gap_to_itself/t.csv")
    assert "mean_gap_to_best" in pd.read_csv(report / "gap_to_itself/summary.csv")


def test_all_tables_and_plots_of_a_grid_have_one_gap(report):
    def read(name):
        return pd.read_csv(report / f"three_gaps/{name}.csv")

    runs = harness.load(report.parent, grid="three_gaps")
    expected = approx(runs.groupby("window_length")["gap_to_bound"].mean())
    (column,) = [name for name in read("g") if name.startswith("gap")]
    assert column == ("gap_to_bound" if runs["optimum"].isna().any() else "gap_to_optimum")
    for name in ("g", "h", "byset"):
        assert read(name)[column].tolist() == expected
    assert read("t").iloc[-1, 1:].tolist() == expected
    assert read("summary").sort_values("setting")[f"mean_{column}"].tolist() == expected


def test_means_are_over_the_instances_that_both_methods_solved(report):
    mean = read_cells(report / "mean_drops_failures/t.md")[-1]
    assert mean == ["mean", "2", "480", "22.62", "2", "**400**", "**2.38**"]
    summary = pd.read_csv(report / "mean_drops_failures/summary.csv")
    assert summary["mean_gap_to_optimum"].round(4).tolist() == [0.0238, 0.2262]
    assert summary["unsolved"].tolist() == [0, 2]


def test_ten_settings_keep_methods_apart_and_fit_a_page(report):
    def read(name):
        return pd.read_csv(report / f"ten_settings/{name}.csv")

    assert read("window")["method"].value_counts().to_dict() == {
        "relax-and-fix": 8,
        "fix-and-optimize": 1,
    }
    assert read("profile-time")["setting"].nunique() == len(read("gap-against-time")) == 10
    assert read("drivers")["instance"].nunique() == 8
    assert len(read("main")) == 10
    assert len(read("main").columns) < 16


def test_published_values_keep_their_trailing_zeros(report):
    row = pd.read_csv(report / "published_trailing_zeros/paper-head-to-head.csv").iloc[0]
    assert row[["wins", "ties", "losses"]].tolist() == [1, 0, 3]
    assert read_cells(report / "published_trailing_zeros/paper.md")[0][3] == "**12.00**"


def test_published_cpu_time_is_no_cost(report):
    table = pd.read_csv(report / "published_cpu_column/paper.csv")
    assert table["lot-for-lot: gap_to_best"].tolist() == [0, 0, 0]
