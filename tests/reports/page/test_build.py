import html
import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.text import Text

import harness
from harness.api.reporting import update_report
from harness.io.export import text_tables
from harness.reports.saving import format_csv
from harness.store.queries.database import Database
from tests.support import MARKUP_TEXT

PLOTS = """
    name: mixed
    vars: {scale: 1}
    instance: {}
    plots:
      - {name: line, x: window_length, hue: instance, col: scale, aggregate: max,
         filter: {method: relax-and-fix}}
      - {name: box, kind: box, x: method, hue: scale}
      - {name: scatter, kind: scatter, x: seconds, y: cost, row: scale, logx: true,
         filter: seed < 3}
      - {name: heat, kind: heatmap, x: instance, y: window_length, value: cost}
"""


@pytest.fixture(scope="module")
def page(swept, tmp_path_factory):
    copy = shutil.copytree(swept / "results", tmp_path_factory.mktemp("page") / "results")
    return harness.report(results=copy)


def test_page_has_each_grids_plots_tables_and_errors(page):
    text, files = page.read_text(), {path.name for path in page.parent.glob("mixed/*")}
    stems = ["profile-cost", "profile-time", "gap-against-time"]
    assert {f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf", "svg", "csv")} <= files
    assert "Every attempt failed" in text
    assert "ValueError: &lt;i&gt;no&lt;/i&gt; plan" in text
    assert html.escape(MARKUP_TEXT) in text
    assert MARKUP_TEXT not in text
    assert {path.parent for path in page.parent.parent.rglob("*.html")} <= {
        page.parent,
        *page.parent.iterdir(),
    }

    table = pd.read_csv(page.parent / "mixed/summary.csv").set_index("setting")
    runs = harness.load(page.parent.parent, grid="mixed", window_length=2)
    assert table.loc["relax-and-fix, window_length 2", "mean_gap_to_optimum"] == pytest.approx(
        runs["gap"].mean()
    )
    assert table.loc["own.py:broken", ["instances", "unsolved", "wins"]].tolist() == [0, 6, 0]


def test_unchanged_report_opens_no_database(page, monkeypatch):
    monkeypatch.setattr(Database, "__init__", None)
    page_path, messages = update_report((), page.parent.parent, None)
    assert page_path == page
    expected = f"doomed ../{MARKUP_TEXT}: "
    assert any(message.startswith(expected) and "are missing" in message for message in messages)


@pytest.mark.long
def test_report_is_renewed_when_a_figure_or_the_results_change():
    grid = {"name": "g", "instance": {"periods": 4, "demand": 1, "setup_cost": [2, 3]}}
    grid["plots"] = [{"name": "p", "x": "setup_cost", "y": "cost"}]
    harness.run(grid)
    table = harness.report().parent / "g/p.csv"
    table.unlink()
    harness.report()
    assert len(pd.read_csv(table)) == 2

    grid["instance"]["setup_cost"].append(4)
    harness.run(grid)
    harness.report()
    assert len(pd.read_csv(table)) == 3


@pytest.mark.long
def test_edited_plots_are_drawn_without_solving(page, write, tmp_path):
    results = shutil.copytree(page.parent.parent, tmp_path / "results")
    mine = write("results/report/mixed/mine.png", "mine")
    script = f"""if True:
        import sys, harness
        harness.report({str(write("g.yaml", PLOTS))!r})
        assert not {{"highspy", "gurobipy", "numba", "distributed"}} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], check=True)
    pictures = {path.stem for path in results.glob("report/mixed/*.png")}
    assert pictures == {
        "line",
        "box",
        "scatter",
        "heat",
        mine.stem,
        "profile-cost",
        "profile-time",
        "gap-against-time",
        "critical-difference",
    }
    assert 'id="grid-wide"' in (results / "report/index.html").read_text()

    runs = harness.load(grid="mixed", method="relax-and-fix", instance=MARKUP_TEXT)
    line = pd.read_csv(results / "report/mixed/line.csv").query("instance == @AWKWARD")
    assert line["gap_to_optimum"].tolist() == pytest.approx(
        runs.groupby(["window_length", "scale"])["gap"].max().tolist()
    )
    scattered = pd.read_csv(results / "report/mixed/scatter.csv")
    assert scattered["cost"].count() == 16
    assert scattered["unsolved"].sum() == 4


@pytest.mark.long
@pytest.mark.xdist_group("reports")
def test_invalid_plot_or_table_spoils_no_other(directory):
    shutil.copytree(directory, "results")
    for path in Path("results").glob("*/*"):
        if path.is_dir() and path.name != "invalid":
            shutil.rmtree(path)
    with pytest.raises(harness.InputError) as error:
        harness.report()
    starts = [
        "invalid, plot 1 (1-gap-by-start.overlap): there is no column 'start.overlap'",
        "invalid, plot 2 (2-gap-by-low): in its filter",
        "invalid, table 1: there is no column 'mean_size'",
    ]
    assert all(start in str(error.value) for start in starts)
    assert Path("results/report/invalid/valid.md").exists()

    table = pd.read_csv("results/report/invalid/3-cost-by-low.csv")  # vars keep their names
    assert (table["low"].tolist(), table["runs"].tolist()) == ([1, 2], [1, 1])
    assert table["low of cost"].tolist() == table["cost"].tolist()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["line", "box", "scatter"])
def test_labels_show_as_typed(results, kind):
    keys = {"x": "instance", "hue": "instance", "col": "instance", "title": "$\\no{"}
    figure = harness.plot("mixed", kind=kind, **keys)
    texts = [text for text in figure.findobj(Text) if "$x$</b>" in text.get_text()]
    assert len(texts) >= 3
    assert not any(text.get_parse_math() for text in texts)
    figure.savefig("figure.pdf")


def test_mistyped_grid_gets_a_suggestion(results):
    with pytest.raises(harness.InputError, match="Did you mean 'mixed'"):
        harness.report("mixd")


@pytest.mark.long
def test_sections_of_different_grids_are_independent(tmp_path):
    instance = {"periods": [12, 24], "demand": 1, "setup_cost": 9, "initial_stock": [0, 2]}
    first = {
        "name": "first",
        "vars": {"size": [2, 10], "T": 1},
        "instance": instance,
        "method": [{"window_length": "periods / 4"}, {"name": "eoq"}],
        "plots": [{"name": "p", "x": "size", "hue": "initial_stock", "col": "name"}],
    }
    second = {"name": "second", "vars": {"size": "big", "t": 1}, "instance": instance}
    harness.run(first, {**second, "plots": [{"x": "t", "y": "status"}]})
    with pytest.raises(harness.InputError, match=r"(?s)status is not a number.*All else is drawn"):
        harness.report()
    assert "status is not a number" in (tmp_path / "results/report/index.html").read_text()
    plotted = pd.read_csv("results/report/first/p.csv")
    assert (set(plotted["initial_stock"]), plotted["size"].tolist()) == ({0, 2}, [2] * 4 + [10] * 4)
    assert len(pd.read_csv("results/report/first/summary.csv")) == 2
    assert harness.load(grid="first")["size"].max() == 10

    harness.run(second)  # its section is now out of date, so it is drawn though not named
    assert "status is not a number" not in harness.report("first").read_text()


@pytest.mark.long
def test_mean_columns_replace_keys_only_for_generators():
    plots = [{"name": "p", "x": "demand", "y": "cost"}]
    fixed = {"periods": 1, "demand": [1, 2], "setup_cost": 7}
    own = {"name": "own", "vars": {"mean_cost": 99}, "instance": fixed, "plots": plots}
    harness.run(
        own, {"name": "drawn", "instance": {**fixed, "generator": "random"}, "plots": plots}
    )
    report = harness.report().parent
    assert pd.read_csv(report / "own/p.csv")["cost"].tolist() == [7, 7]
    assert pd.read_csv(report / "drawn/p.csv")["mean_demand"].tolist() == [1, 2]


def test_markdown_keeps_text():
    assert text_tables.format_markdown(["a|b"], [[MARKUP_TEXT]]).splitlines()[::2] == [
        r"| a\|b |",
        r"| \<b\>50%\_a \& \$x\$\</b\> |",
    ]


@pytest.mark.system
def test_latex_tables_compile_and_keep_text(page, write):
    labels = [MARKUP_TEXT, r"\input{x} #1 ~ ^ a--b", "[1] *", "März, λ, 北"]
    labels += ["".join(map(chr, range(k, k + 32))) for k in range(0xA0, 0x250, 32)]
    write(
        "labels.tex",
        text_tables.format_latex(
            ["label", "n"], [[label, -1.5] for label in labels], "a note\nof lines"
        ),
    )
    inputs = r"\input{labels}\par\input{summary}"
    shutil.copy(page.parent / "mixed/summary.tex", "summary.tex")
    write(
        "main.tex",
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + inputs
        + r"\end{document}",
    )
    subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], check=True, capture_output=True)
    text = subprocess.run(
        ["pdftotext", "main.pdf", "-"], check=True, capture_output=True, text=True
    ).stdout
    assert "<b>50%" in text
    assert "a & $x$</b>" in text
    assert "own.py:broken" in text


@pytest.mark.system
@pytest.mark.parametrize("width", [1280, 375])
def test_page_loads_and_sorts_in_a_browser(page, width):
    from playwright.sync_api import sync_playwright

    problems, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": width, "height": 800})
        tab.on("console", lambda message: problems.append(message.text))
        tab.on("pageerror", problems.append)
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(page.as_uri())
        table = tab.locator("#grid-mixed details table").first

        def click_and_read_gaps():
            table.get_by_role("button", name="mean gap to optimum").click()
            *texts, last = table.locator("td:nth-child(3)").all_inner_texts()
            assert last == ""  # the setting with no plans
            return [float(text.rstrip("%")) for text in texts]

        rising = click_and_read_gaps()
        assert rising == sorted(rising) != sorted(rising, reverse=True) == click_and_read_gaps()
        assert tab.get_by_role("heading", name=f"doomed ../{MARKUP_TEXT}").is_visible()
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]


def test_format_csv_writes_many_rows_like_few():
    rows = pd.DataFrame(
        {"label": ["=1+1", MARKUP_TEXT, 'a,"b"', None], "x": [0.1, 2.0, None, 1e-9]}
    )
    many = pd.concat([rows.astype({"label": "category"})] * 6000)
    few, first = (pd.read_csv(io.StringIO(format_csv(table)), nrows=4) for table in (rows, many))
    pd.testing.assert_frame_equal(few, first)
