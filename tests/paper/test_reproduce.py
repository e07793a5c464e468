import shutil
import subprocess
import sys

import pandas as pd
import pytest

import harness
from harness.paper.claim_checks import check_claims
from harness.store.queries.database import Database
from tests.stores import increase_costs, rewrite_file
from tests.support import DATA, ROOT, RULES, SOLVERS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("paper")]
FIGURES = [f"fig{number}" for number in range(3, 9)]


def read_plotted(results, figure):
    return pd.read_csv(results / "report" / f"{figure}.csv")


def read_reference(figure):
    return pd.read_csv(DATA / "figures" / f"{figure}.csv")


def is_close(actual, expected):
    return actual.to_numpy().ravel() == pytest.approx(expected.to_numpy().ravel(), abs=1e-8)


def compute_reference_gaps(figure):
    table = read_reference(figure)
    return table.assign(**{rule: table[rule] / table["optimum"] - 1 for rule in RULES})


def test_reproduce_plots_the_reference_values(reproduced):
    assert is_close(read_plotted(reproduced, "fig3")[RULES], compute_reference_gaps("fig3")[RULES])
    assert is_close(
        read_plotted(reproduced, "fig4")[RULES[:2]] * 50, read_reference("fig4").iloc[:, 1:]
    )
    assert is_close(read_plotted(reproduced, "fig5"), read_reference("fig5"))
    one, two = (
        part[RULES].reset_index(drop=True)
        for _, part in read_reference("fig6").groupby("window_length")
    )
    assert is_close(read_plotted(reproduced, "fig6")[RULES], 1 - two / one)
    assert is_close(read_plotted(reproduced, "fig6")["least"], 1 - two["worst"] / one["best"])
    assert is_close(
        read_plotted(reproduced, "fig7")[RULES],
        compute_reference_gaps("fig7").sort_values(["overlap", "window_length"])[RULES],
    )
    eight = compute_reference_gaps("fig8")
    assert is_close(
        read_plotted(reproduced, "fig8")[RULES],
        eight.groupby(["big_m", eight["demand"] / eight["capacity"]])[RULES].max(),
    )


def test_reproduce_reports_the_known_differences(reproduced):
    claims = pd.read_csv(reproduced / "report" / "claims.csv").set_index("claim")
    differing = claims[claims["verdict"].str.startswith("differs")]
    assert len(differing) == 2
    assert "82%" in differing["ours"].tolist()
    assert claims["ours"]["The gap at d/C = 50%"] == "late: 0.00%; early: 6.55%"
    assert "68 of 68" in claims["ours"]["HiGHS reruns Figure 7 and section 4.3"]


@pytest.mark.long
def test_check_claims_fails_on_contradicting_stored_rows(reproduced, tmp_path):
    results = shutil.copytree(reproduced, tmp_path / "results")
    (path,) = results.glob("runs/section43/*")
    rewrite_file(path, increase_costs)
    with Database(results) as database:
        failed = [verdict.ours for verdict in check_claims(database) if verdict.failed]
    assert failed[0] == "79 and 81"
    assert failed[-1].startswith("66 of 68")


@pytest.mark.long
def test_report_redraws_deleted_figures_without_a_solver(reproduced, tmp_path):
    shutil.copytree(reproduced, tmp_path / "results", ignore=shutil.ignore_patterns("report"))
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "harness", "report"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "seaborn.utils" in imported
    assert not imported & {"highspy", "gurobipy", "numba"}
    for figure in FIGURES:
        for kind in ("png", "pdf", "svg", "csv"):
            name = f"report/{figure}.{kind}"
            assert (tmp_path / "results" / name).read_bytes() == (reproduced / name).read_bytes()


@pytest.mark.long
def test_report_skips_claims_for_a_partial_grid(write):
    harness.run(write("fig7.yaml", (ROOT / "grids/fig7.yaml").read_text() + "where: overlap > 1"))
    assert not harness.report().with_name("claims.csv").exists()


@pytest.mark.long
def test_report_does_not_draw_a_modified_grid_as_the_papers_figure(tmp_path):
    harness.run("fig7", overrides={"periods": [30, 40], "ties": "early"})
    report = harness.report().parent
    assert not (report / "fig7.png").exists()
    assert not (report / "claims.csv").exists()
    assert list(report.glob("fig7/*gap*.png"))


@pytest.mark.long
@pytest.mark.parametrize("engine", SOLVERS)
def test_reproduce_runs_the_plotted_tie_rule_on_the_solver(reproduced, engine, monkeypatch, capfd):
    shutil.copytree(reproduced, "results")
    monkeypatch.setattr("harness.paper.grids.MAX_SOLVER_PERIODS", 27)
    reproduction = harness.reproduce(engine)
    assert reproduction.ok
    assert "dp takes the longer horizons" in capfd.readouterr().err
    on_solver = harness.load(engine=engine, ties="early")
    assert sorted(on_solver["periods"]) == [4, 8, 9, 16, 16, 24, 24, 25, 27]
    assert (reproduction.claims[-1].ours, reproduction.claims[-1].verdict) == (
        "9 of 9 costs",
        "holds",
    )
