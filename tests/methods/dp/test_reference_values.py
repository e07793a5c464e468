"""The values behind the paper's figures, and textbook optima."""

import json

import pandas as pd
import pytest

import harness
from tests.support import DATA, ENGINES, RULES

TEXTBOOK = json.loads((DATA / "textbook.json").read_text())


@pytest.mark.long
@pytest.mark.parametrize("figure", ["fig3", "fig6", "fig7", "fig8"])
def test_figure_costs_match_under_every_tie_rule(figure):
    for row in pd.read_csv(DATA / "figures" / f"{figure}.csv").to_dict("records"):
        data = {
            key: row[key] for key in ("periods", "setup_cost", "demand", "capacity") if key in row
        }
        instance = harness.Instance(**{"periods": 50, "setup_cost": 50, "demand": 1, **data})
        settings = {key: row[key] for key in ("window_length", "overlap", "big_m") if key in row}
        for ties in RULES:
            result = harness.solve(instance, engine="dp", ties=ties, **settings)
            assert (result.cost, result.optimum) == (row[ties], row["optimum"]), (row, ties)


def test_second_setups_match_figure_4():
    for row in pd.read_csv(DATA / "figures" / "fig4.csv").to_dict("records"):
        instance = harness.Instance(periods=50, demand=1, setup_cost=row["setup_cost"])
        for ties in ("early", "late"):
            assert harness.solve(instance, ties=ties).setups[1] == row[f"second_setup_{ties}"]


@pytest.mark.parametrize("engine", ENGINES)
def test_delta_c_matches_figure_5(engine):
    instance = harness.Instance(periods=50, demand=1, setup_cost=50)
    result = harness.solve(instance, engine=engine, ties="early", trace=True)
    expected = pd.read_csv(DATA / "figures" / "fig5.csv")
    assert result.trace[0].delta_c is None  # period 1 cannot do without a setup
    assert [step.window for step in result.trace[1:]] == [[k] for k in expected["period"]]
    assert [step.delta_c for step in result.trace[1:]] == pytest.approx(
        expected["delta_c"], abs=1e-8
    )
    assert result.trace[-1].objective == pytest.approx(result.cost)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("example", TEXTBOOK, ids=lambda example: example["name"])
def test_exact_solve_matches_textbook_optima(example, engine):
    data = {k: v for k, v in example.items() if k not in ("name", "optimum", "source")}
    result = harness.solve(harness.Instance(**data), exact={"engine": engine})
    assert result.optimum == pytest.approx(example["optimum"], rel=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_longer_window_can_give_a_higher_cost(engine):
    instance = harness.Instance(periods=24, demand=1, setup_cost=7)
    assert [harness.solve(instance, engine=engine, window_length=n).cost for n in (2, 3)] == [
        78,
        80,
    ]
