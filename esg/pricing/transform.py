"""Prices of European options, by closed form where there is one and otherwise by Fourier inversion."""

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.equity import BlackScholes, EquityModel, Merton
from esg.models.jumps import NormalJumps
from esg.models.rates import ShortRate
from esg.pricing.black import black_price, implied_vol, payoff
from esg.pricing.characteristic import Complexes, gaussian_variance, heston_cumulant, jump_cumulant
from esg.pricing.fourier import capped_mean

ClosedForm = BlackScholes | Merton
_MIN_TIME_VALUE = 1e-11  # As a share of √(F·K). A smaller time value is below the integration error.


def option_prices(
    option: str,
    strikes: ArrayLike,
    maturity: float,
    rates: ShortRate,
    equity: EquityModel,
    *,
    by_transform: bool = False,
) -> Floats:
    """Price European options of one maturity without simulation. Many strikes cost little more than one.

    Black-Scholes and Merton use closed forms, and the other models use Fourier inversion. Local
    volatility, and stochastic variance with a `rate_correlation`, have neither and raise `InputError`.

    Parameters
    ----------
    option : {"call", "put"}
        The type of option.
    strikes : array_like
        The strikes, in the units of the index's `spot`.
    maturity : float
        The time to expiry, in years.
    rates : ConstantRate, Vasicek, HullWhite or G2
        The short-rate model.
    equity : BlackScholes, Merton, Kou, Heston or Svjd
        The model of the underlying total-return index.
    by_transform : bool, default False
        Use Fourier inversion even where there is a closed form.

    Returns
    -------
    numpy.ndarray
        The prices, in the shape of `strikes`.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate
    >>> index = BlackScholes(spot=100, vol=0.2)
    >>> option_prices("call", [100, 110], 1, ConstantRate(rate=0.05), index).round(2).tolist()
    [10.45, 6.04]
    """
    discount = float(rates.discount(maturity))
    strike_ratio = np.asarray(strikes, dtype=float) * discount / equity.spot
    intrinsic = payoff(option, 1.0, strike_ratio)
    return equity.spot * (intrinsic + time_values(strike_ratio, maturity, rates, equity, by_transform))


def model_vols(
    strikes: ArrayLike, maturity: float, rates: ShortRate, equity: EquityModel, *, by_transform: bool = False
) -> Floats:
    """Black's implied volatility at each strike; NaN where the time value is too small to determine it."""
    strike_ratio = np.asarray(strikes, dtype=float) * rates.discount(maturity) / equity.spot
    if isinstance(equity, BlackScholes) and not by_transform:
        return np.full(strike_ratio.shape, math.sqrt(gaussian_variance(maturity, rates, equity) / maturity))
    values = time_values(strike_ratio, maturity, rates, equity, by_transform)
    vols = implied_vol("call", values, np.minimum(strike_ratio, 1), np.maximum(strike_ratio, 1), maturity)
    return np.where(values > _MIN_TIME_VALUE * np.sqrt(strike_ratio), vols, np.nan)


def time_values(
    strike_ratio: Floats, maturity: float, rates: ShortRate, equity: EquityModel, by_transform: bool = False
) -> Floats:
    """The out-of-the-money option's price as a share of spot, at each ratio of strike to forward."""
    if not (0 <= maturity < math.inf and np.all(np.isfinite(strike_ratio) & (strike_ratio >= 0))):
        raise InputError("an option's maturity and strike must be finite numbers, and not negative")
    variance = gaussian_variance(maturity, rates, equity)
    low = np.minimum(strike_ratio, 1)
    if isinstance(equity, BlackScholes) and not by_transform:
        return black_price("call", low, np.maximum(strike_ratio, 1), variance)
    if isinstance(equity, Merton) and not by_transform:
        added, probabilities, forwards = _poisson_mixture(maturity, equity)
        caps = strike_ratio[..., None] * probabilities
        capped = (forwards - black_price("call", forwards, caps, variance + added)).sum(axis=-1)
    elif isinstance(equity, NormalJumps) and equity.jump_vol < abs(equity.jump_mean) / 20:
        # Jumps of nearly one size make the transform nearly periodic, so each count is inverted on its own.
        capped = sum(
            forward
            * _capped_mean(strike_ratio * probability / forward, maturity, equity, variance + added, False)
            for added, probability, forward in zip(*_poisson_mixture(maturity, equity), strict=True)
            if min(probability, forward) > 1e-40
        )
    else:
        capped = _capped_mean(strike_ratio, maturity, equity, variance, True)
    return np.maximum(low - capped, 0)


def _capped_mean(caps: Floats, maturity: float, equity: EquityModel, variance: float, jumps: bool) -> Floats:
    """E[min(S(T)/F, cap)] under the T-forward measure, with or without the jumps."""

    def cumulant(z: Complexes) -> Complexes:
        exponent = variance / 2 * z * (z - 1) + heston_cumulant(z, maturity, equity)
        return exponent + jump_cumulant(z, maturity, equity) if jumps else exponent

    return capped_mean(cumulant, np.log(np.maximum(caps, 1e-300)))


def _poisson_mixture(maturity: float, jumps: NormalJumps) -> tuple[Floats, Floats, Floats]:
    """For each likely number of jumps: the added variance, the probability, and probability·E[S(T)/F]."""
    mean = jumps.jump_intensity * maturity
    if mean == 0:
        return np.zeros(1), np.ones(1), np.ones(1)
    half_width = 10 * math.sqrt(mean) + 20
    counts = np.arange(max(0, math.floor(mean - half_width)), mean + half_width)
    log_probabilities = counts * math.log(mean) - mean - [math.lgamma(count + 1) for count in counts]
    growth = float(jumps.jump_moment(1.0))
    log_forwards = log_probabilities + counts * math.log(growth) - mean * (growth - 1)
    return counts * jumps.jump_vol**2, np.exp(log_probabilities), np.exp(log_forwards)
