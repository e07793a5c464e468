"""Branch and cut on HiGHS's LPs, against enumeration."""

import math
from contextlib import closing
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from harness.mip.model import Model
from harness.mip.solvers.highs import Highs

COLUMNS, UPPER = 6, 2
POINTS = np.array(list(product(range(UPPER + 1), repeat=COLUMNS)))


def create_model(seed):
    """Return a random integer program with narrow ranged rows, and its optimum."""
    rng = np.random.default_rng(seed)
    cost = rng.integers(-20, 20, COLUMNS).astype(float)
    matrix = rng.integers(1, 20, (2, COLUMNS)).astype(float)
    upper = matrix.sum(axis=1)
    lower = upper - rng.integers(0, 6)
    activities = POINTS @ matrix.T
    is_feasible = ((lower <= activities) & (activities <= upper)).all(axis=1)
    bounds = np.zeros(COLUMNS), np.full(COLUMNS, float(UPPER))
    model = Model(cost, *bounds, np.ones(COLUMNS, dtype=bool), csr_array(matrix), lower, upper)
    return model, (POINTS[is_feasible] @ cost).min(initial=math.inf)


def solve_lightly(model, seconds=math.inf, max_nodes=10_000):
    with closing(Highs(model, {})) as solver:
        solver.set_integer(np.arange(COLUMNS), integer=True)
        solver.enable_light_solves(lambda columns, is_integer: None, max_nodes)
        return solver._optimize_lightly(seconds, start=None)


@pytest.mark.parametrize("seed", range(8))
def test_search_proves_optimum_or_infeasibility(seed):
    model, optimum = create_model(seed)
    status, columns, bound = solve_lightly(model)
    assert status == ("optimal" if optimum < math.inf else "infeasible")
    assert bound == pytest.approx(optimum)
    assert (math.inf if columns is None else model.cost @ columns) == pytest.approx(optimum)


@pytest.mark.parametrize("node_limit", [1, 5, 15])
def test_search_gives_valid_bound_at_node_limit(node_limit):
    model, optimum = create_model(0)
    status, _, bound = solve_lightly(model, max_nodes=node_limit)
    assert status in ("limit_reached", "no_solution")
    assert -math.inf < bound <= optimum


def test_search_proves_nothing_without_time():
    assert solve_lightly(create_model(0)[0], seconds=0.0) == ("no_solution", None, -math.inf)
