"""The distribution of X = ln(S(T)/F) under the T-forward measure, where F = spot/P(0, T).

It is given by its cumulant function K(z) = ln E[exp(z·X)] for complex z with 0 ≤ Re z ≤ 1. X is a sum of
independent parts: a Gaussian one (known volatility and the short rate), Heston's, and the jumps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from esg.core.errors import InputError
from esg.models.equity import EquityModel, KnownVolatility, StochasticVariance
from esg.models.jumps import Jumps
from esg.models.rates import ShortRate, decay_integral
from esg.models.volatility import VolSchedule, VolSurface, total_variance

Complexes = NDArray[np.complex128]


def why_no_formula(rates: ShortRate, equity: EquityModel) -> str | None:
    """The feature that rules out a closed form or a transform for this market, or None if there is none."""
    if isinstance(equity, KnownVolatility):
        return "a volatility that depends on the level" if isinstance(equity.vol, VolSurface) else None
    if equity.rate_correlation != 0 and rates.is_stochastic:
        return "stochastic variance with a rate_correlation other than 0"
    return None


def gaussian_variance(maturity: float, rates: ShortRate, equity: EquityModel) -> float:
    """The variance of X's Gaussian part: that of ∫σ·dW + ∫r·dt."""
    if cause := why_no_formula(rates, equity):
        raise InputError(f'{cause} has no closed form or transform; use method = "monte_carlo"')
    rate_variance = float(rates.integral_variance(maturity)) if rates.is_stochastic else 0.0
    if isinstance(equity, StochasticVariance):
        return rate_variance
    assert not isinstance(equity.vol, VolSurface)
    variance = float(total_variance(equity.vol, maturity)) + rate_variance
    if equity.rate_correlation and rates.is_stochastic:
        vol = equity.vol
        changes, vols = (vol.times[:-1], vol.vols) if isinstance(vol, VolSchedule) else ((), (vol,))
        starts = np.minimum([0.0, *changes, np.inf], maturity)
        covariances = -np.diff(rates.factors.integral_covariance_with_motion(starts, maturity - starts))
        variance += 2 * equity.rate_correlation * float(covariances @ vols)
    return max(variance, 0.0)


def jump_cumulant(z: Complexes, maturity: float, equity: EquityModel) -> Complexes:
    """The part of K(z) that comes from compensated jumps; 0 for a model without them."""
    if not isinstance(equity, Jumps):
        return np.zeros_like(z)
    return equity.jump_intensity * maturity * (equity.jump_moment(z) - 1 - z * (equity.jump_moment(1.0) - 1))


def heston_cumulant(z: Complexes, maturity: float, equity: EquityModel) -> Complexes:
    """The part of K(z) that comes from stochastic variance; 0 for a model without it.

    This is the form whose logarithm stays on its principal branch (Lord and Kahl, 2010), rearranged so that
    it stays precise as xi or kappa goes to 0, or rho to ±1.
    """
    if not isinstance(equity, StochasticVariance):
        return np.zeros_like(z)
    kappa, theta, xi, rho = equity.kappa, equity.theta, equity.xi, equity.rho
    a = z * (z - 1)
    if xi < 1e-30:
        return a / 2 * (theta * maturity + (equity.v0 - theta) * decay_integral(kappa, maturity))
    b = kappa - rho * xi * z
    d = np.sqrt(kappa**2 + xi * z * (xi - 2 * kappa * rho - xi * (1 - rho) * (1 + rho) * z))
    with np.errstate(all="ignore"):
        decay = np.where(d == 0, maturity, -np.expm1(-d * maturity) / d)
        root = np.where(abs(b + d) > abs(b - d), a / (b + d), (b - d) / xi**2)
        x = np.asarray(xi**2 / 2 * root * decay, dtype=complex)
        from_theta = kappa * theta * (root * maturity - 2 / xi**2 * _log1p(x))
        return np.where(a == 0, 0, from_theta + equity.v0 * a * decay / (2 + 2 * x))


def explosion_time(equity: StochasticVariance) -> float:
    """The time from which E[exp(2X)] is infinite (Andersen and Piterbarg, 2007). Before it, K(2) is valid."""
    b = equity.kappa - 2 * equity.rho * equity.xi
    square = b**2 - 2 * equity.xi**2
    d = math.sqrt(abs(square))
    if square < 0:
        return 2 * math.atan2(d, -b) / d
    if b >= 0:
        return math.inf
    return 2 * math.atanh(-d / b) / d if d else -2 / b


def _log1p(x: Complexes) -> Complexes:
    """ln(1 + x). NumPy's own loses the real part of a small complex x."""
    return np.log1p(x.real * (2 + x.real) + x.imag**2) / 2 + 1j * np.arctan2(x.imag, 1 + x.real)
