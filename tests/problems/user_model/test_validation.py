import numpy as np
import pytest
from scipy.sparse import csr_array

from harness.base.errors import CheckError
from harness.mip.model import Model
from harness.problems.user_model.validation import compute_checked_objective

MODEL = Model(
    cost=np.array([2.0, -3.0, 0.0]),
    lower=np.array([1.0, 0.0, 0.0]),
    upper=np.array([1e7, 4.0, 1e7]),
    integer=np.array([False, True, False]),
    matrix=csr_array([[0.0, 1.0, 0.0], [1.0, 0.0, -1.0]]),
    row_lower=np.array([1.0, 0.0]),
    row_upper=np.array([3.0, 0.0]),
    offset=-10.0,
    names=["x", "y", "z"],
    row_names=["range", "equal"],
)


def check_values(*values):
    return compute_checked_objective(MODEL, np.array(values, dtype=float))


def test_check_returns_objective_and_term_magnitude():
    assert check_values(2.5, 2, 2.5) == (5 - 6 - 10, 5 + 6 + 10)


@pytest.mark.parametrize(
    "values", [(1 - 9e-7, 1, 1 - 9e-7), (2, 3, 2 + 9e-7), (1e6, 1, 1e6 + 1.9e-3)]
)
def test_check_accepts_solver_noise(values):
    x, y, _ = values
    assert check_values(*values)[0] == pytest.approx(2 * x - 3 * y - 10)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((1, 1), "the plan must have a finite value for all 3 variables"),
        ((1, 1, np.nan), "the plan must have a finite value for all 3 variables"),
        ((1, 1.5, 1), "y = 1.5 is not whole"),
        ((1, 5, 1), "y = 5 is outside its bounds"),
        ((0.999998, 1, 1), "x = 0.999998 is outside its bounds"),
        ((1, 0, 1), "row range is violated by 1"),
        ((1, 4, 1), "row range is violated by 1"),
        ((2, 1, 2.000002), "row equal is violated by 2e-06"),
        ((1e6, 1, 1e6 + 0.0021), "row equal is violated by 0.0021"),
    ],
)
def test_check_rejects_infeasible_solution(values, message):
    with pytest.raises(CheckError) as error:
        check_values(*values)
    assert str(error.value) == message
