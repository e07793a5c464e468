import numpy as np
import pytest

import harness
from harness.reports.figures import GridFigures
from harness.reports.plots.marks import CROSS, RING
from tests.reports.support import approx, draw_plot, get_legend, get_marks, open_results

pytestmark = pytest.mark.xdist_group("reports")
NAN = np.nan


def get_steps(drawing, setting):
    return drawing.data.query("setting == @setting").iloc[:, 1:3].to_numpy().ravel().tolist()


def test_profile_has_ratios_to_the_best_of_the_chosen_settings(directory):
    drawing = draw_plot(directory, kind="profile")
    assert get_steps(drawing, "step 4") == [1, 0.5]
    assert get_steps(drawing, "step 2") == approx([33 / 27, 0.5, 66 / 51, 1])
    assert "step 3 (2 unsolved)" in get_legend(drawing)

    chosen = draw_plot(directory, kind="profile", settings=["step 1", "step=2"])
    assert list(get_legend(chosen)) == ["step 1", "step 2"]
    assert get_steps(chosen, "step 2") == [1, 1]


def test_profile_counts_a_cost_beside_a_best_of_zero_as_without_factor(directory):
    changes = [("step == 1 and periods == 6", "cost", 0)]
    drawing = draw_plot(directory, kind="profile", settings=["step 1", "step 2"], changes=changes)
    assert "1 result(s) have no factor" in drawing.caption
    assert drawing.data.groupby("setting")["without_factor"].max().tolist() == [0, 1]


def test_ecdf_ends_below_one_for_a_setting_with_unsolved_instances(directory):
    drawing = draw_plot(directory, kind="ecdf", value="cost")
    assert get_steps(drawing, "step 1") == [60, 0.5, 120, 1]
    assert get_steps(drawing, "step 4") == [27, 0.5]


def test_versus_has_a_point_per_instance_and_a_cross_for_an_unsolved_one(directory):
    drawing = draw_plot(directory, kind="versus", value="cost", settings=["step 2", "step 4"])
    table = drawing.data.set_index("instance")
    assert table.loc["periods 6"].tolist() == [33, 27]
    assert table.loc["periods 12"].tolist() == approx([66, NAN])
    ((x, y),) = get_marks(drawing, CROSS)
    assert x == 66 < y


def test_unknown_setting_is_refused_with_the_labels(directory):
    with pytest.raises(harness.InputError, match=r"'step 9' matches 0 settings.*'step 1'"):
        draw_plot(directory, kind="ecdf", settings=["step 9"])


def test_default_settings_include_the_fastest_even_if_its_gap_is_the_worst(directory):
    changes = [("window_length > 0", "seconds", 1), ("window_length == 1", "seconds", 0.1)]
    drawing = draw_plot(directory, "many", kind="profile", value="seconds", changes=changes)
    assert len(get_legend(drawing)) == 10
    assert "window_length 1" in get_legend(drawing)
    assert "Drawn are 10 of 14 settings" in drawing.caption


def test_summary_figures_count_unsolved_timed_out_and_missing_runs(directory):
    changes = [("step == 5", "status", "time_limit")]
    with open_results(directory, "lots", missing="step == 2", changes=changes) as results:
        figures = GridFigures(results)
        specs = [*figures.specify_comparisons(), figures.specify_by_setting("")]
        drawings = {spec.name: spec.draw() for spec in specs}
        table = figures.summaries[""].table.set_index("setting")
    assert table["unsolved"].to_dict() == {"step 5": 0, "step 1": 0, "step 4": 1, "step 3": 2}
    assert table["wins"].tolist() == [1, 0, 1, 0]
    assert table["mean_gap_to_optimum"].tolist() == approx([0.2, 1.4, 0.08, NAN])
    for drawing in drawings.values():
        assert "2 of 10 runs are still missing" in drawing.figure.get_suptitle()
        assert "2 of 8 runs reached a time limit" in drawing.caption
        assert set(drawing.data["setting"]) == set(table.index)
    assert len(get_marks(drawings["gap-against-time"], RING)) == 1
    assert [text.get_position()[1] for text in drawings["by-setting"].figure.axes[0].texts] == [3]


def test_time_limited_runs_of_two_cpu_models_get_a_summary_each(directory):
    changes = [("seed > 0", "time_limit", 9), ("seed > 0", "cpu", "a"), ("seed > 1", "cpu", "b")]
    with open_results(directory, "seeds", changes=changes) as results:
        summaries = GridFigures(results).summaries
        counts = {name: each.table["instances"].max() for name, each in summaries.items()}
    assert counts == {"-cpu1": 2, "-cpu2": 4}


def test_critical_difference_diagram_has_the_mean_ranks_of_the_costs(directory):
    with open_results(directory, "seeds") as results:
        specs = {spec.name: spec for spec in GridFigures(results).specify_comparisons()}
        table = specs["critical-difference"].draw().data.sort_index()
    runs = harness.load(directory, grid="seeds").fillna({"window_length": 9})
    ranks = runs.pivot(index="instance_id", columns="window_length", values="cost").rank(axis=1)
    assert table["mean_rank"].tolist() == approx(ranks.mean())
