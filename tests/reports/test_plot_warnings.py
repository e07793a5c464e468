"""What is said of a grid's plots before its sweep."""

import json

import pytest

import harness
from harness.studies.grid import preflight
from harness.studies.grid.expansion import Grid
from tests.support import run_cli

GRID = {
    "name": "g",
    "vars": {"size": "small"},
    "instance": {"periods": 4, "demand": 1, "setup_cost": {"from": 1, "to": 41}},
    "method": {"window_length": [1, 2]},
}
PANELS = {"x": "window_length", "col": "setup_cost"}


def get_warnings(**sections):
    (checked,) = preflight.check_grids([Grid({**GRID, **sections})])
    return [note for note in checked.outline.notes if note.startswith("Warning")]


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (PANELS, "it would have 41 panels; 36 is the most"),
        ({**PANELS, "filter": "setup_cost < 38 AND size = 'small'"}, "it would have 37 panels"),
        ({**PANELS, "row": "setting", "filter": "setup_cost < 20"}, "it would have 38 panels"),
        ({"x": "window_length", "hue": "setup_cost"}, "it would have 41 colours"),
        ({"x": "start.overlap"}, "there is no column 'start.overlap'"),
        ({"x": "periods", "filter": {"mean_demand": 1}}, "there is no column 'mean_demand'"),
        ({"x": "periods", "y": "size"}, "size is not a number"),
        ({"x": "periods", "y": "status"}, "status is not a number"),
    ],
)
def test_preflight_warns_of_an_invalid_plot(plot, message):
    (warning,) = get_warnings(plots=[{"x": "window_length"}, plot])
    assert warning.startswith(f"Warning: g, plot 2 will not be drawn: {message}")


@pytest.mark.parametrize(
    "plot",
    [
        {**PANELS, "filter": "setup_cost < 37"},
        {**PANELS, "filter": {"setup_cost": [1, 2]}},
        {**PANELS, "filter": "gap > 0.5"},
        {"kind": "heatmap", "x": "setup_cost", "y": "name", "hue": "setup_cost"},
        {"x": "size", "y": "status", "aggregate": "count"},
    ],
)
def test_preflight_accepts_a_plot_that_may_be_valid(plot):
    assert get_warnings(plots=[plot]) == []


def test_preflight_checks_boxes_tables_and_generator_means():
    instance = {**GRID["instance"], "setup_cost": 9, "generator": "random"}
    instance["seed"] = {"from": 1, "to": 501}
    plots = [{"kind": "box", "x": "seed", "hue": "window_length"}, {"x": "mean_demand"}]
    boxes, table = get_warnings(instance=instance, plots=plots, tables=[{"rows": "mean_size"}])
    assert "plot 1 will not be drawn: it would have 1,002 boxes" in boxes
    assert "table 1 will not be drawn: there is no column 'mean_size'" in table


def test_preflight_warns_for_a_sampled_grid(monkeypatch):
    monkeypatch.setattr(preflight, "MAX_CHECKED_RUNS", 10)
    monkeypatch.setattr(preflight, "_MAX_SAMPLES", 400)
    (warning,) = get_warnings(plots=[PANELS])
    assert "panels; 36 is the most" in warning


@pytest.mark.long
def test_dry_run_prints_the_warning(tmp_path, write):
    write("g.yaml", json.dumps({**GRID, "plots": [PANELS]}))
    assert "41 panels" in run_cli("run", "g.yaml", "--dry-run", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spread": "se"}, "'sd', 'ci' or 'range'"),
        ({"spread": "sd", "kind": "box"}, "only a line plot has a spread"),
        ({"spread": "range", "aggregate": "sum"}, "a sum has no spread"),
        ({"spread": "ci", "aggregate": "median"}, "about the mean, not the median"),
    ],
)
def test_invalid_spread_is_refused(keys, message):
    with pytest.raises(harness.InputError, match=message):
        Grid({**GRID, "plots": [{"x": "periods", **keys}]})
