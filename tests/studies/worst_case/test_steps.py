"""The steps of a search, in this process."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest

import harness
from harness.studies.grid.expansion import Grid
from harness.studies.worst_case.moves import Neighbourhood
from harness.studies.worst_case.ratio import RatioEvaluator
from harness.studies.worst_case.searched_setting import list_searched_settings
from harness.studies.worst_case.simplification import simplify_point
from harness.studies.worst_case.space import Point

VARY = {
    "periods": {"from": 2, "to": 9},
    "demand": {"from": 0, "to": 6, "per_period": True},
    "setup_cost": {"from": 1, "to": 12},
    "holding_cost": {"from": 0.1, "to": 2, "step": 0.1, "per_period": True},
    "unit_cost": {"from": 0, "to": 3, "per_period": True},
}


def build_settings(vary, instance=None, **method):
    sections = {"instance": instance, "method": method, "search": {"vary": vary}}
    grid = Grid(sections, searching=True)
    return list_searched_settings(grid, grid.search)


def generate_random_walk(space, steps):
    moves = Neighbourhood(space, Random(0))
    point = moves.sample_point()
    for _ in range(steps):
        yield (point := moves.sample_neighbour(point))


@pytest.mark.long
def test_kernel_ratio_equals_that_of_checked_runs():
    for searched in build_settings(
        VARY, window_length=[2, 3], overlap=[0, 1], ties=["early", "late"]
    ):
        ratio = RatioEvaluator(searched.space, searched.sides, lambda limit: None)
        for point in generate_random_walk(searched.space, 300):
            result = harness.solve(
                harness.Instance(**searched.space.decode_point(point)), **searched.method_keys
            )
            expected = result.cost / result.optimum if result.optimum else 0
            assert ratio(point, 0) == pytest.approx(expected, rel=1e-11)
        assert ratio.failed == 0


def test_neighbourhood_covers_each_range_exactly():
    vary = {**VARY, "setup_cost": {**VARY["setup_cost"], "per_item": True}}
    (searched,) = build_settings(vary, {"items": 2}, engine="highs")
    seen = {key: set() for key in vary}
    for point in generate_random_walk(searched.space, 3000):
        for key, value in searched.space.decode_point(point).items():
            seen.get(key, set()).update(np.ravel(value).tolist())
    assert {key: (min(values), max(values)) for key, values in seen.items()} == {
        key: (ends["from"], ends["to"]) for key, ends in vary.items()
    }
    assert len(seen["holding_cost"]) == 20


def test_simplify_point_keeps_only_what_the_predicate_needs():
    vary = {"demand": {"from": 0, "to": 100, "per_period": True}}
    (searched,) = build_settings(vary, {"periods": 6, "setup_cost": 9})

    def is_acceptable(point):
        return any(43 <= a <= 67 and b == 17 for a, b in pairwise(point.rows[0]))

    start = Point(6, [[93, 8, 58, 17, 71, 4]])
    assert simplify_point(searched.space, start, is_acceptable, 1000) == Point(2, [[50, 17]])
    assert simplify_point(searched.space, start, is_acceptable, 0) == start
