"""Forward variance and variance swaps on arrays, after Baños, Lagunas-Merino and Ortiz-Latorre (2020).

Variance here is the rate of quadratic variation of ln S, so it includes jump_intensity·E[J²]. It is
independent of the short rate in every model, so a swap's value is a bond price times an expectation. Forward
variance to a fixed date is a martingale: it is not a traded price, and does not earn the short rate as the
paper has it.
"""

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.equity import EquityModel, StochasticVariance
from esg.models.jumps import DoubleExponentialJumps, NormalJumps
from esg.models.rates import decay_integral
from esg.models.volatility import VolSchedule, VolSurface, total_variance


def jump_rates(equity: EquityModel) -> tuple[float, float]:
    """The mean and the variance of the sum of the log jumps in one year."""
    match equity:
        case NormalJumps(jump_intensity=intensity, jump_mean=mean, jump_vol=vol):
            return intensity * mean, intensity * (mean**2 + vol**2)
        case DoubleExponentialJumps(jump_intensity=intensity, up_probability=probability):
            up, down = probability / equity.up_rate, (1 - probability) / equity.down_rate
            return intensity * (up - down), 2 * intensity * (up / equity.up_rate + down / equity.down_rate)
    return 0.0, 0.0


def third_cumulant_rate(equity: EquityModel, step: float, variance: ArrayLike) -> Floats:
    """The third cumulant of a short step's log return, per year, where the diffusion has this `variance`."""
    rate = np.zeros(np.shape(variance))
    if isinstance(equity, StochasticVariance):
        rate += 1.5 * equity.rho * equity.xi * step * np.asarray(variance)
    match equity:
        case NormalJumps(jump_intensity=intensity, jump_mean=mean, jump_vol=vol):
            rate += intensity * mean * (mean**2 + 3 * vol**2)
        case DoubleExponentialJumps(jump_intensity=intensity, up_probability=up):
            rate += 6 * intensity * (up / equity.up_rate**3 - (1 - up) / equity.down_rate**3)
    return rate


def variance_ahead(equity: EquityModel, time: ArrayLike, tenor: ArrayLike, variance: ArrayLike) -> Floats:
    """The variance expected at time + tenor, where the diffusion's is now `variance`. Arguments broadcast."""
    if isinstance(equity, StochasticVariance):
        decay = np.exp(-equity.kappa * np.array(tenor))
        diffusion = equity.theta + np.subtract(variance, equity.theta) * decay
    elif isinstance(vol := _deterministic_vol(equity.vol), VolSchedule):
        diffusion = np.square(vol.vols)[np.searchsorted(vol.times[:-1], np.add(time, tenor) + 1e-12)]
    else:
        diffusion = vol**2
    return diffusion + np.full(np.broadcast(time, tenor, variance).shape, jump_rates(equity)[1])


def expected_variation(equity: EquityModel, time: ArrayLike, tenor: ArrayLike, variance: ArrayLike) -> Floats:
    """`variance_ahead` integrated from time to time + tenor."""
    if isinstance(equity, StochasticVariance):
        excess = np.subtract(variance, equity.theta) * decay_integral(equity.kappa, tenor)
        diffusion = np.multiply(equity.theta, tenor) + excess
    else:
        vol = _deterministic_vol(equity.vol)
        diffusion = total_variance(vol, np.add(time, tenor)) - total_variance(vol, time)
    return diffusion + np.full(np.broadcast(time, tenor, variance).shape, jump_rates(equity)[1]) * tenor


def fair_variance(equity: EquityModel, maturity: float) -> float:
    """The strike at which a variance swap from time 0 is worth nothing."""
    now = equity.v0 if isinstance(equity, StochasticVariance) else 0.0
    return float(expected_variation(equity, 0.0, maturity, now)) / maturity


def swap_payoffs(
    equity: EquityModel, times: Floats, levels: Floats, variance: Floats, strike: float
) -> Floats:
    """By time and scenario, the expected payoff of a swap that runs from times[0] to times[-1].

    It pays the sum of the squared log returns of these steps, per year, less `strike`. The steps to come are
    valued as if monitored continuously, which leaves a bias of the order of the step.
    """
    now, remaining = times[:, None], times[-1] - times[:, None]
    realised = np.cumsum(np.diff(np.log(levels), axis=0, prepend=np.log(levels[:1])) ** 2, axis=0)
    variation = realised + expected_variation(equity, now, remaining, variance)
    return variation / remaining[0] - strike


def _deterministic_vol(vol: float | VolSchedule | VolSurface) -> float | VolSchedule:
    if isinstance(vol, VolSurface):
        raise InputError("a volatility that depends on the level has no formula for its forward variance")
    return vol
