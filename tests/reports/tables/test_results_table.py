"""`tables:` and `short_names:`, on an example that is small enough to work by hand.

With three periods, a demand of 1 and a holding cost of 1, the costs are:

    instance  f   optimum  lot-for-lot  one_lot
    A1        1   3        3            4
    A2        4   7        12           7
    B1        10  13       30           no plan
"""

import html
import io
import json
import shutil
import statistics
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import harness
from harness.io.export import text_tables
from harness.reports.config.tables import Table
from harness.reports.tables.results_table import ResultsTable
from harness.reports.tables.table_data import TableData
from tests.reports.support import open_results, read_cells
from tests.support import MARKUP_TEXT, SOLVERS

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("reports")]
MARKUP = rf"\input{{x}} {MARKUP_TEXT}|"
GRID = {
    "name": "g",
    "instance": [
        {"label": label, "periods": 3, "demand": 1, "setup_cost": f}
        for label, f in {"A1": 1, "A2": 4, "B1": 10}.items()
    ],
    "method": {"name": ["lot-for-lot", "own.py:one_lot"]},
    "short_names": {"LFL": "lot-for-lot", MARKUP: "own.py:one_lot"},
    "tables": [
        {"name": "each", "columns": ["cost", "bound", "gap"], "published": "theirs.csv"},
        {"name": "classes", "pattern": "^([A-Z])", "columns": "cost"},
        {"name": "times", "rows": "periods"},
        {
            "name": "turned",
            "columns": ["cost", "optimum"],
            "transpose": True,
            "digits": {"cost": 2},
        },
    ],
}
OWN = "def one_lot(instance):\n    return [3, 0, 0] if instance.setup_cost.max() < 10 else None"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    root = tmp_path_factory.mktemp("tables")
    (root / "own.py").write_text(OWN)
    (root / "theirs.csv").write_text(
        "instance,Lee cost,note\nA1,3,x\nA2,8,y\nB1.txt,14,z\nA1.5,9,z\n"
    )
    (root / "g.yaml").write_text(json.dumps(GRID))
    harness.run(root / "g.yaml", results=root / "results", workers=1)
    (root / "theirs.csv").unlink()  # the results directory is all that a report needs
    return harness.report(results=root / "results").parent


def test_table_has_a_row_per_instance_and_means_over_the_common_ones(report):
    none = "\u2013"
    assert read_cells(report / "g/each.md") == [
        ["A1", "1", "3.00", "**3.00**", "**0.00**", "4.00", "33.33", "0", "**3**", "**0.00**"],
        ["A2", "1", "7.00", "12.00", "71.43", "**7.00**", "**0.00**", "0", "8", "14.29"],
        ["B1", "1", "13.00", "30.00", "130.77", none, none, "1", "**14**", "**7.69**"],
        ["mean", "2", "5.00", "7.50", "35.71", "**5.50**", "16.67", "1", "**6**", "**7.14**"],
    ]
    table = pd.read_csv(report / "g/each.csv").set_index("instance")
    assert table["LFL: gap_to_optimum"].tolist() == pytest.approx([0, 5 / 7, 17 / 13, 5 / 14])
    note = (report / "g/each.md").read_text()
    assert "rows for A1.5 match no instance" in note
    assert "not used: note" in note


def test_table_has_a_row_per_class(report):
    assert read_cells(report / "g/classes.md") == [
        ["A", "2", "7.50", "**5.50**", "0"],
        ["B", "1", "**30.00**", "\u2013", "1"],
        ["mean", "2", "7.50", "**5.50**", "1"],
    ]


def test_transposed_table_has_a_row_per_setting_with_any_stored_column(report):
    first, second = read_cells(report / "g/turned.md")
    assert first == ["LFL", "**3.00**", "3", "12.00", "7", "**30.00**", "13", "0", "7.50", "5", "0"]
    assert second[-3:] == ["**5.50**", "5", "1"]


def test_head_to_head_table_counts_failures_and_corrects_for_its_rows(report):
    table = pd.read_csv(report / "g/each-head-to-head.csv")
    counts = ["instances", "wins", "ties", "losses", "setting unsolved", "baseline unsolved"]
    assert table[counts].to_numpy().tolist() == [
        [3, 0, 1, 2, 0, 0],
        [2, 1, 0, 1, 1, 0],
        [2, 1, 0, 1, 0, 1],
    ]
    assert (table["p"].tolist(), table["holm p"].tolist()) == ([0.5, 1, 1], [1, 1, 1])


def build_table(directory, grid, missing=None, changes=(), **keys):
    table = Table(**keys)
    with open_results(directory, grid, tables=[table], missing=missing, changes=changes) as results:
        return ResultsTable(TableData(results, table)).build("t")


def test_table_counts_timed_out_and_missing_runs(directory):
    changes = [("step == 5 and periods == 6", "status", "time_limit")]
    table = build_table(directory, "lots", "step == 2", changes, columns="cost")
    header, *rows = table.to_csv().splitlines()
    assert header.endswith("step 5: cost,step 5: cut short")
    assert [row.split(",")[-1] for row in rows] == ["1", "0", "1"]
    assert "1 of 8 runs reached a time limit" in table.note
    assert r"\footnotesize The sweep is unfinished: 2 of 10 runs" in table.to_latex()


def test_table_has_a_column_of_times_for_each_cpu_model(directory):
    changes = [("seed > 0", "cpu", "a"), ("seed > 1", "cpu", "b")]
    changes += [("seed > 0", "seconds", 1), ("seed > 1", "seconds", 7)]
    table = build_table(directory, "seeds", changes=changes, rows="setting", columns="time")
    assert table.to_csv().splitlines()[::3] == [
        "setting,instances,seconds on a,seconds on b",
        "silver-meal,6,1.0,7.0",
    ]


def test_table_shows_the_best_mean_and_sd_of_the_replicates(directory):
    table = build_table(directory, "replicates", columns="cost", replicates=["best", "mean", "sd"])
    row = pd.read_csv(io.StringIO(table.to_csv())).iloc[0, 1:].to_dict()
    assert row == pytest.approx(
        {
            "lot-for-lot: best cost": 60,
            "lot-for-lot: cost": 60,
            "own.py:noisy: best cost": 25,
            "own.py:noisy: cost": 118 / 3,
            "own.py:noisy: sd cost": statistics.stdev([60, 33, 25]),
        }
    )


def test_wide_table_is_split_into_tabulars_that_repeat_its_keys(directory):
    latex = build_table(
        directory, "many", columns=["cost", "gap_to_best"], transpose=False
    ).to_latex()
    assert latex.count(r"\toprule") == latex.count("\nmean &") > 1


def test_labels_stay_text_on_the_page_and_the_demessage_figure_has_a_row_per_setting(report):
    page = (report / "index.html").read_text()
    assert html.escape(MARKUP) in page
    assert MARKUP_TEXT not in page
    drawn = pd.read_csv(report / "g/by-setting.csv").set_index("setting")
    assert drawn["unsolved"].to_dict() == {"LFL": 0, MARKUP: 1}
    assert drawn["greatest_gap_to_optimum"]["LFL"] == pytest.approx(5 / 7)


@pytest.mark.system
def test_latex_tables_compile_and_escape_labels(report, write):
    names = ("each", "classes", "times")
    inputs = "".join(rf"\input{{{shutil.copy(report / f'g/{n}.tex', '.')}}}\par " for n in names)
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}\tiny "
    write("main.tex", start + inputs + r"\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "main.pdf", "-"], text=True)
    assert all(part in text for part in ("input{x}", "$x$</b>", "130.77", "unsolved"))


@pytest.mark.system
def test_wide_latex_table_fits_the_page(write):
    write("wide.tex", text_tables.format_latex([f"setting {k}" for k in range(20)], [range(20)]))
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    write("main.tex", start + r"\begin{table}\centering\input{wide}\end{table}\end{document}")
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "main.tex"], text=True)
    assert "Overfull" not in log
    assert "19" in subprocess.check_output(["pdftotext", "main.pdf", "-"], text=True)


def test_report_redraws_only_what_has_changed(report, write):
    results = shutil.copytree(report.parent, "results")
    harness.report()  # a copy is drawn again
    figure = Path(results, "report/g/by-setting.pdf")
    (record,) = Path(results, "launches/g").glob("launch-*.json")
    before, launched = figure.stat().st_ino, record.read_bytes()
    harness.report()
    assert figure.stat().st_ino == before
    figure.unlink()
    harness.report()
    assert figure.exists()

    renamed = {
        **GRID,
        "tables": {"pattern": "A"},
        "short_names": {"both": {"name": GRID["method"]["name"]}},
    }
    with pytest.raises(harness.InputError, match="not in the name of B1"):
        harness.report(write("g.yaml", json.dumps(renamed)))
    assert "both, lot-for-lot" in Path(results, "report/g/summary.csv").read_text()
    assert not Path(results, "report/g/each.tex").exists()
    assert record.read_bytes() == launched  # which only a launcher may write


@pytest.mark.parametrize("engine", SOLVERS)
def test_labels_show_each_parameter_that_differs_and_traces_are_drawn(engine):
    common = {"engine": engine, "trace": True, "time_limit": 5}
    methods = [
        {**common, "name": "mip", "time_limit": 2},
        {**common, "window_length": 2, "overlap": 1},
        {**common, "name": "fix-and-optimize", "window_length": 3},
    ]
    instance = {"generator": "multi-item", "items": 2, "periods": 4, "seed": [1, 2]}
    grid = {"instance": instance, "method": methods, "exact": False, "tables": [{}]}
    harness.run(grid, workers=1)
    page = harness.report()
    summary = pd.read_csv(page.parent / "grid/summary.csv").set_index("setting")
    assert sorted(summary.index) == [
        "fix-and-optimize, window_length 3, overlap 0, time_limit 5",
        "mip, time_limit 2",
        "relax-and-fix, window_length 2, overlap 1, time_limit 5",
    ]
    assert summary["primal_integral"].between(0, 5, "neither").all()
    assert (page.parent / "grid/best-over-time.png").exists()
    table = pd.read_csv(page.parent / "grid/table-1.csv")
    assert [name for name in table if name.endswith(": bound")] == ["mip, time_limit 2: bound"]
    assert ("may not be published" in page.read_text()) == (engine == "gurobi")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tables": {"rows": "perids"}}, "Did you mean 'periods'"),
        ({"tables": {"pattern": "("}}, "no regular expression"),
        ({"tables": {"columns": ["speed"]}}, "unknown column 'speed'"),
        ({"tables": {"digits": {"optimum": 1}}}, "digits names 'optimum'"),
        ({"style": {"width": 0}}, "width"),
        ({"tables": {"published": "absent.csv"}}, "cannot read absent.csv"),
        ({"tables": {"published": "bad.csv"}}, r"bad.csv, cell B3.*'many' is not a number"),
        ({"short_names": {"A": {"windw_length": 1}}}, "Did you mean 'window_length'"),
        ({"short_names": ["A"]}, "maps each name to its keys"),
    ],
)
def test_invalid_section_is_refused_before_any_run(write, change, message):
    write("bad.csv", "instance,Lee cost\nA,1\nB,many\n")
    with pytest.raises(harness.InputError, match=message):
        harness.run({"instance": GRID["instance"], **change})


def test_published_values_are_validated_and_reloaded_when_edited(write):
    write("theirs.csv", "instance,Lee cost\nA,2\n")
    instance = {"label": "A", "periods": 3, "demand": 1, "setup_cost": [5, 6]}
    tables = [{"published": "theirs.csv", "filter": only} for only in (None, {"setup_cost": 5})]
    harness.run({"instance": instance, "tables": tables}, workers=1)
    with pytest.raises(harness.InputError, match="several different instances are named A"):
        harness.report()
    note = Path("results/report/grid/table-2.md").read_text()
    assert "Lee beats the optimum on 1 instance(s)" in note

    write("theirs.csv", "instance,Lee cost\nA,8.00\n")
    with pytest.raises(harness.InputError, match="table 1"):
        harness.report("grid")
    assert "| **8.00** |" in Path("results/report/grid/table-2.md").read_text()


def test_stored_path_of_published_values_is_read_only_if_the_launch_read_it(write):
    table = Table(published="a.csv").load_published(write("a.csv", "instance,Lee cost\nA,1\n"))
    write("private.csv", "instance,Lee cost\nA,2\n")
    foreign = table.model_copy(update={"path": "private.csv"})
    assert foreign.reload_published().values == {"Lee cost": {"A": 1}}
