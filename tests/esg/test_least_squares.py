import numpy as np
import pytest

from esg.least_squares import LeastSquares

RANDOM = np.random.default_rng(0)
GROUPS = [RANDOM.normal(size=(30, 6)) for _ in range(3)]  # Four regressors and two targets.


def test_a_fit_without_one_group_matches_numpy_on_the_remaining_rows():
    rows = np.vstack([GROUPS[0], GROUPS[2]])
    expected = np.linalg.lstsq(rows[:, :4], rows[:, 4:])[0]
    problem = LeastSquares.from_groups(GROUPS, 4)
    assert problem.solve(1) == pytest.approx(expected)
    residuals = GROUPS[1][:, 4:] - GROUPS[1][:, :4] @ expected
    assert problem.squared_errors(1, expected[None])[0] == pytest.approx((residuals**2).sum(axis=0))


def test_a_repeated_regressor_shares_its_coefficient():
    x = RANDOM.normal(size=20)
    assert LeastSquares.from_groups([np.column_stack([x, x, 4 * x])], 2).solve().ravel() == pytest.approx(
        [2, 2]
    )


def test_a_ridge_penalty_matches_augmented_rows():
    fits = LeastSquares.from_groups(GROUPS, 4).solve(penalty=np.multiply.outer([4.0, 9.0], np.eye(4)))
    for fit, root in zip(fits, (2, 3), strict=True):
        rows = np.vstack([*GROUPS, root * np.eye(4, 6)])
        assert fit == pytest.approx(np.linalg.lstsq(rows[:, :4], rows[:, 4:])[0])


def test_the_banded_spline_fit_matches_a_dense_one():
    padded = [np.vstack([rows, np.eye(4, 6)]) for rows in GROUPS]
    design = np.vstack([np.pad(rows[:, :4], ((0, 0), (2 * k, 4 - 2 * k))) for k, rows in enumerate(padded)])
    expected = np.linalg.lstsq(design, np.vstack(padded)[:, 4:])[0].reshape(4, 2, 2)
    assert LeastSquares.from_groups(GROUPS, 4).solve_spline(np.eye(4)) == pytest.approx(expected)
