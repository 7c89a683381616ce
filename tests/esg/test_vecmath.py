import mpmath
import numba
import numpy as np
import pytest
from scipy.special import erfcx

from esg.simulation import vecmath


def elementwise(function):
    @numba.njit
    def loop(values):
        out = np.empty_like(values)
        for j in range(len(values)):
            out[j] = function(values[j])
        return out

    return loop


def ulps(ours, exact_function, arguments):
    with mpmath.workdps(40):
        errors = [float(abs(y - exact_function(mpmath.mpf(x)))) for x, y in zip(arguments, ours, strict=True)]
    return np.array(errors) / np.spacing(abs(ours))


def test_exp_is_within_two_ulp():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-707, 709, 3000), rng.normal(0, 0.3, 3000), [0, 1e-300]])
    assert ulps(elementwise(vecmath.exp)(x), mpmath.exp, x).max() < 2


def test_exp_underflows_to_zero_and_keeps_nan():
    values = elementwise(vecmath.exp)(np.array([-709, -1e6, -1e300, -np.inf, np.nan]))
    np.testing.assert_array_equal(values, [0, 0, 0, 0, np.nan])


def test_log_is_within_two_ulp():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-700, 700, 3000)), rng.uniform(0.5, 2, 3000), [1, 1 - 2**-53]])
    assert ulps(elementwise(vecmath.log)(x), mpmath.log, x).max() < 2


@pytest.mark.parametrize(("which", "exact"), [(0, mpmath.cos), (1, mpmath.sin)])
def test_cos_and_sin_are_within_two_ulp(which, exact):
    x = np.linspace(-np.pi / 4, np.pi / 4, 2000)
    ours = elementwise(numba.njit(lambda angle: vecmath.cos_sin(angle)[which]))(x)
    assert ulps(ours, exact, x).max() < 2


def test_normal_tail_matches_scipy():
    @numba.njit
    def scaled_tail(z):
        above, below = vecmath.scaled_normal_tail(z)
        return above / below

    z = np.linspace(-0.85, 10, 5000)
    np.testing.assert_allclose(elementwise(scaled_tail)(z), erfcx(z / np.sqrt(2)) / 2, rtol=5e-15)


def test_log_ratio_matches_the_log_of_the_ratio():
    @numba.njit
    def log_ratios(above, below):
        return [vecmath.log_ratio(above[j], below[j]) for j in range(len(above))]

    rng = np.random.default_rng(0)
    above, below = np.exp(np.hstack([rng.uniform(-340, 340, (2, 3000)), rng.normal(0, 1, (2, 3000))]))
    np.testing.assert_allclose(log_ratios(above, below), np.log(above / below), rtol=5e-16, atol=7e-16)
