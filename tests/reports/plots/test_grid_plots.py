import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import stats

import harness
from harness.reports.layout import create_figure
from harness.reports.plots import marks
from harness.reports.plots.grid_plots import NothingToDrawError
from harness.reports.plots.marks import CROSS, RING
from harness.reports.style import COLORS, get_series_style
from tests.reports.support import approx, draw_plot, get_heading, get_legend, get_lines, get_marks

pytestmark = pytest.mark.xdist_group("reports")
NAN = np.nan
COST = {"x": "step", "y": "cost"}
HEAT_MAP = {"kind": "heatmap", "x": "step", "y": "periods", "value": "cost"}


def get_cross_positions(drawing):
    return [x for x, _ in get_marks(drawing, CROSS)]


def test_line_averages_common_instances_and_breaks_at_a_setting_that_solved_none(directory):
    drawing = draw_plot(directory, title="Costs", **COST)
    assert [line.get_ydata().tolist() for line in get_lines(drawing)] == [[60, 33], [27, 30]]
    assert get_marks(drawing, RING) == [(4, 27)]
    assert get_cross_positions(drawing) == [3]
    assert get_heading(drawing).startswith("Costs 3 of 10 runs have no value.")
    assert drawing.data.iloc[:, 2:].to_dict("list") == {
        "instances": [1, 1, 0, 1, 1],
        "unsolved": [0, 0, 2, 1, 0],
        "runs": [1, 1, 0, 1, 1],
        "left out": [1, 1, 2, 1, 1],
        "cut short": [0] * 5,
    }
    assert "1 instance(s) are left out, since not every setting solved them" in drawing.caption
    assert "2 failed, 1 found no plan" in drawing.caption

    axes = drawing.figure.axes[0]
    ((_, height),) = get_marks(drawing, CROSS)
    bottom, top = axes.get_ylim()
    assert bottom + height * (top - bottom) > max(60, *axes.get_yticks())


def test_complete_plot_has_no_heading_and_no_marks(directory):
    drawing = draw_plot(directory, filter="step < 3", **COST)
    assert drawing.data["cost"].tolist() == [90, 49.5]
    assert get_heading(drawing) == ""
    assert get_marks(drawing, RING) + get_marks(drawing, CROSS) == []


@pytest.mark.parametrize(
    ("function", "expected"), [("sum", [60, 33, NAN, 27, 30]), ("count", [2, 2, 0, 1, 2])]
)
def test_aggregate_of_no_values_is_missing_except_for_a_count(directory, function, expected):
    assert draw_plot(directory, aggregate=function, **COST).data["cost"].tolist() == approx(
        expected
    )


def test_random_seed_is_a_replicate_and_no_setting(directory):
    table = draw_plot(directory, "replicates", x="setting", y="cost").data
    assert table["setting"].tolist() == ["lot-for-lot", "own.py:noisy"]
    assert table["cost"].tolist() == approx([90, (60 + 33 + 25) / 2])
    assert (table["instances"].tolist(), table["runs"].tolist()) == ([2, 2], [2, 6])


def test_methods_get_their_own_series_or_panels(directory):
    line = draw_plot(directory, "seeds", x="setup_cost")
    assert list(get_legend(line)) == ["relax-and-fix", "silver-meal"]
    assert "mean of 3 instance(s) over seed, window_length" in line.caption
    heat_map = draw_plot(directory, "seeds", kind="heatmap", x="setup_cost", y="seed")
    titles = [axes.get_title() for axes in heat_map.figure.axes[:2]]
    assert titles == ["relax-and-fix", "silver-meal"]


def test_times_of_different_cpu_models_get_their_own_panels(directory):
    changes = [("seed > 0", "cpu", "old"), ("seed > 1", "cpu", "new")]
    keys = {"x": "window_length", "changes": changes}
    times = draw_plot(directory, "seeds", y="seconds", **keys)
    assert [axes.get_title() for axes in times.figure.axes] == ["new", "old"]
    assert times.data.groupby("cpu")["instances"].max().to_dict() == {"new": 4, "old": 2}
    assert "cpu" not in draw_plot(directory, "seeds", y="cost", **keys).data


def test_heat_map_keeps_its_empty_cells(directory):
    drawing = draw_plot(directory, **HEAT_MAP)
    cells = drawing.figure.axes[0].collections[0].get_array().filled(NAN)
    assert cells.ravel().tolist() == approx([60, 33, NAN, 27, 30, 120, 66, NAN, NAN, 51])
    assert sorted(get_marks(drawing, CROSS)) == [(2.5, 0.5), (2.5, 1.5), (3.5, 1.5)]


def test_heat_map_has_a_labelled_row_for_each_generated_instance(directory):
    drawing = draw_plot(directory, "seeds", kind="heatmap", x="setting", y="instance")
    assert drawing.data["instance"].iloc[0] == "setup_cost 200, seed 1"
    assert drawing.caption.startswith("Each cell is one instance.")


def test_long_line_is_thinned_but_keeps_its_breaks_and_its_extremes():
    heights = np.linspace(1, 2, 20_000)
    heights[[5000, 9000]] = NAN, 7
    data = pd.DataFrame({"x": range(len(heights)), "y": heights, marks.SERIES: 0})
    axes = create_figure().subplots()
    marks.draw_lines(axes, data, "x", "y", [get_series_style(0)], legend=False)
    first, second = (line.get_xdata() for line in axes.lines)
    assert len(first) + len(second) < 2000
    assert (first[-1], second[0]) == (4999, 5001)
    assert 9000 in second


def test_box_plot_keeps_the_position_of_an_empty_box(directory):
    drawing = draw_plot(directory, kind="box", filter="step != 4", **COST)
    assert get_cross_positions(drawing) == [2]
    assert drawing.data["greatest"].tolist() == approx([120, 66, NAN, 51])


def test_scatter_plot_counts_unsolved_instances_in_its_legend(directory):
    drawing = draw_plot(directory, kind="scatter", hue="periods", **COST)
    assert list(get_legend(drawing)) == ["6 (1 unsolved)", "12 (1 unsolved)"]
    assert get_cross_positions(drawing) == [3, 3, 4]
    assert len(drawing.data) == 10


def test_log_axis_counts_the_points_that_it_cannot_show(directory):
    drawing = draw_plot(directory, "many", x="window_length", logy=True)
    zero_count = (drawing.data["gap_to_optimum"] == 0).sum()
    assert sum(len(line.get_xdata()) for line in get_lines(drawing)) == 14 - zero_count < 14
    assert f"{zero_count} value(s) of 0 or less" in get_heading(drawing)


@pytest.mark.long
@pytest.mark.parametrize("keys", [COST, {"kind": "box", **COST}, HEAT_MAP])
def test_plot_counts_missing_and_timed_out_runs(directory, keys):
    changes = [("step == 5", "status", "time_limit")]
    drawing = draw_plot(directory, missing="step == 2", changes=changes, **keys)
    assert "2 of 10 runs are still missing" in get_heading(drawing)
    assert "2 of 8 runs reached a time limit" in drawing.caption
    assert drawing.data.query("step == 5")["cut short"].sum() == 2


@pytest.mark.long
def test_line_breaks_at_a_missing_point_but_not_at_one_that_is_filtered_out(directory):
    keys = {"hue": "periods", "filter": "step IN (1, 2, 5) AND (step, periods) != (2, 6)", **COST}
    unfinished = draw_plot(directory, missing="step == 2 and periods == 6", **keys)
    assert get_lines(unfinished)[0].get_ydata().tolist() == [60]
    assert get_lines(draw_plot(directory, **keys))[0].get_ydata().tolist() == [60, 30]


@pytest.mark.long
@pytest.mark.parametrize("spread", ["sd", "ci", "range"])
def test_spread_is_a_band_that_matches_scipy(directory, spread):
    def compute_ends(costs):
        return {
            "sd": (costs.mean() - stats.tstd(costs), costs.mean() + stats.tstd(costs)),
            "ci": stats.ttest_1samp(costs, 0).confidence_interval(0.95),
            "range": (costs.min(), costs.max()),
        }[spread]

    runs = harness.load(directory, grid="seeds", method="silver-meal")
    expected = np.array([compute_ends(costs) for _, costs in runs.groupby("setup_cost")["cost"]])
    keys = {"y": "cost", "spread": spread, "settings": ["silver-meal"]}
    drawing = draw_plot(directory, "seeds", x="setup_cost", **keys)
    assert drawing.data[["low", "high"]].to_numpy() == pytest.approx(expected)
    (outline,) = drawing.figure.axes[0].collections[0].get_paths()
    assert np.unique(outline.vertices[:, 1]) == pytest.approx(np.sort(expected.ravel()))


@pytest.mark.long
def test_spread_is_a_bar_at_a_category_and_absent_for_one_instance(directory):
    drawing = draw_plot(directory, x="setting", y="cost", spread="range", filter="step < 3")
    bars = drawing.figure.axes[0].collections[-1].get_segments()
    assert [bar[:, 1].tolist() for bar in bars] == [[60, 120], [33, 66]]
    assert draw_plot(directory, spread="ci", **COST).data["low"].isna().all()


@pytest.mark.long
def test_setting_keeps_its_style_whatever_the_filter_and_the_kind(directory):
    keys = {"x": "setup_cost", "hue": "setting"}
    styles = get_legend(draw_plot(directory, "seeds", **keys))
    assert len(set(styles.values())) == 3
    filtered = draw_plot(directory, "seeds", filter="window_length IS DISTINCT FROM 1", **keys)
    assert get_legend(filtered) == dict(list(styles.items())[1:])
    assert get_legend(draw_plot(directory, "seeds", kind="profile")) == styles


def test_short_name_has_the_style_of_its_index_even_if_an_earlier_one_has_no_run(directory):
    legend = get_legend(draw_plot(directory, "named", kind="profile"))
    assert legend["SM"] == (to_hex(COLORS[1]), "s")


def test_plot_of_no_runs_says_what_its_filter_selects(directory):
    with pytest.raises(NothingToDrawError, match="Only runs with step > 9"):
        draw_plot(directory, filter="step > 9", **COST)


def test_unknown_column_gets_a_suggestion(directory):
    with pytest.raises(harness.InputError, match="Did you mean 'step'"):
        draw_plot(directory, x="stepp")
