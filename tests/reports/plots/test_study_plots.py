from dataclasses import replace

import numpy as np
import pytest

from harness.paper.figures import specify_paper_figure
from harness.reports.plots import study_plots
from harness.reports.plots.marks import CROSS, RING
from harness.store.launches.study_results import Finalist, Tuning, WorstCase
from tests.reports.support import get_heading, get_lines, get_marks, open_results


def test_worst_ratio_line_breaks_at_a_search_without_a_ratio():
    def create_case(step, **found):
        return WorstCase({"name": "lots"}, None, {"step": step}, 8, **found)

    cases = [create_case(1, ratio=2.0), create_case(2, unfinished=1)]
    cases.append(create_case(3, ratio=1.5, unsolved=4))
    _, drawing = next(study_plots.draw_worst_cases(None, "search", cases))
    assert [line.get_ydata().tolist() for line in get_lines(drawing)] == [[2], [1.5]]
    assert (get_marks(drawing, CROSS)[0][0], get_marks(drawing, RING)) == (2, [(3, 1.5)])
    assert "On 4 instance(s) no plan was found" in get_heading(drawing)


def test_tuning_figure_keeps_a_finalist_without_a_gap():
    winner = Finalist("winner", {"k": 1}, 0.1, 2.0, 0, None, None, on_front=True, cut_short=3)
    partial = replace(winner, role="runner-up", seconds=3.0, unsolved=1, cut_short=0)
    gapless = replace(partial, role="default", mean_gap=None, unsolved=0, without_gap=4)
    tuning = Tuning({}, 9, 0, 3, 2, 4, [winner, partial, gapless], [])
    ((_, drawing),) = study_plots.draw_tuning(tuning)
    assert (get_marks(drawing, RING), get_marks(drawing, CROSS)[0][0]) == ([(3, 0.1)], 3)
    assert "5 of 12 runs have no value. 3 of 12 runs reached a time limit" in drawing.caption
    assert drawing.data["without_gap"].tolist() == [0, 0, 4]


@pytest.mark.xdist_group("reports")
def test_paper_figure_breaks_at_failed_and_missing_runs(directory):
    failed = "overlap == 1 and (window_length == 5 or window_length == 8 and ties == 'best')"
    missing = "overlap == 2 and window_length == 7"
    with open_results(
        directory, "fig7", missing=missing, changes=[(failed, "gap", np.nan)]
    ) as data:
        drawing = specify_paper_figure(data).draw()
    segments = [line.get_xdata().tolist() for line in get_lines(drawing)]
    assert segments[:4] == [[4], [6, 7, 8], [4, 5, 6], [8]]
    assert [x for gid in (CROSS, RING) for x, _ in get_marks(drawing, gid)] == [5, 8]
    assert drawing.data["left out"][:5].tolist() == [0, 4, 0, 0, 1]
    assert "4 of 60 runs are still missing" in get_heading(drawing)
