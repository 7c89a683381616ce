"""The QE kernel against the formulas of Andersen (2008), written out plainly."""

import numpy as np
import pytest
from scipy.special import ndtr

from esg import ConstantRate, Heston, MonteCarlo, Svjd, Vasicek
from esg.simulation.final_levels import final_levels
from esg.simulation.heston_step import heston_constants, step_heston
from esg.simulation.philox import normals

STEPS, COUNT, DT = 60, 500, 1 / 12


def andersen_step(model, v, z_variance, z_asset):
    """The next variance and the log return, with the martingale correction of his section 4.3."""
    kappa, theta, xi, rho = model.kappa, model.theta, model.xi, model.rho
    decay = np.exp(-kappa * DT)
    m = theta + (v - theta) * decay
    psi = xi**2 * (1 - decay) / kappa * (v * decay + theta * (1 - decay) / 2) / m**2
    k2, k3 = DT / 2 * (kappa * rho / xi - 0.5) + rho / xi, DT / 2 * (1 - rho**2)
    tilt = k2 + k3 / 2
    with np.errstate(invalid="ignore"):
        b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
        a, p = m / (1 + b2), (psi - 1) / (psi + 1)
        beta = (1 - p) / m
        exponential = np.maximum(np.log((1 - p) / ndtr(-z_variance)), 0) / beta
        next_v = np.where(psi <= 1.5, a * (np.sqrt(b2) + z_variance) ** 2, exponential)
        quadratic_moment = tilt * b2 * a / (1 - 2 * tilt * a) - np.log(1 - 2 * tilt * a) / 2
        log_moment = np.where(psi <= 1.5, quadratic_moment, np.log(p + beta * (1 - p) / (beta - tilt)))
    return next_v, k2 * next_v - log_moment - k3 * v / 2 + np.sqrt(k3 * (v + next_v)) * z_asset


def run_kernel(model, count=COUNT):
    shocks = [normals(1, stream, range(count), STEPS) for stream in (0, 1)]
    equity, variance = np.zeros((STEPS + 1, count)), np.full((STEPS + 1, count), model.v0)
    equity[0] = 1
    step_heston(heston_constants(model, np.arange(STEPS + 1) * DT), *shocks, equity, variance)
    return shocks, equity, variance


@pytest.mark.parametrize(
    ("kappa", "theta", "xi", "rho"),
    [(0.5, 0.04, 1, -0.9), (5.87, 0.059, 2.66, -0.66), (1.5, 0.04, 0.45, 0.5), (2, 0.04, 0.2, -0.7)],
)
def test_each_step_follows_andersen(kappa, theta, xi, rho):
    model = Heston(v0=0.03, kappa=kappa, theta=theta, xi=xi, rho=rho)
    shocks, equity, variance = run_kernel(model)
    next_v, log_return = andersen_step(model, variance[:-1], *shocks)
    np.testing.assert_allclose(variance[1:], next_v, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(np.diff(np.log(equity), axis=0), log_return, atol=1e-11)


def test_a_path_does_not_depend_on_the_branches_that_others_take():
    model = Heston(v0=0.03, kappa=1.5, theta=0.04, xi=0.45, rho=-0.7)
    np.testing.assert_array_equal(run_kernel(model, 1)[1], run_kernel(model)[1][:, :1])


@pytest.mark.parametrize(("v0", "xi"), [(0.04, 0), (0.04, 1e-9), (0, 0.5), (1e-200, 0.5)])
def test_a_variance_without_reversion_or_without_shocks_stays_put(v0, xi):
    (_, z_asset), equity, variance = run_kernel(Heston(v0=v0, kappa=0, theta=0, xi=xi, rho=0))
    np.testing.assert_allclose(variance, v0, atol=1e-8)
    expected = np.sqrt(v0 * DT) * z_asset - v0 * DT / 2
    np.testing.assert_allclose(np.diff(np.log(equity), axis=0), expected, atol=1e-7)


@pytest.mark.parametrize(
    "rates", [ConstantRate(rate=0.03), Vasicek(initial=0.01, mean=0.04, speed=0.3, vol=0)]
)
@pytest.mark.parametrize(
    ("xi", "rho", "intensity"), [(1, -0.9, 0), (2.66, -1, 0.5), (0.2, 0.6, 2), (0, 0.5, 0)]
)
def test_final_levels_are_the_ends_of_the_stored_paths(rates, xi, rho, intensity):
    jumps = {"jump_intensity": intensity, "jump_mean": -0.1, "jump_vol": 0.1}
    model = Svjd(spot=50, v0=0.03, kappa=1.5, theta=0.04, xi=xi, rho=rho, rate_correlation=0, **jumps)
    sampling = MonteCarlo(count=1100, steps_per_year=12, seed=5)
    source = sampling.source(rates, model, sampling.grid([0.3, 4.2]))
    paths = source.paths(range(1100))
    np.testing.assert_allclose(final_levels(source), [paths.equity[0, -1], paths.discount[-1]], rtol=1e-12)
