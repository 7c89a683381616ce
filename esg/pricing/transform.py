"""Exact prices of European options: by closed form where there is one, and else by transform."""

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.equity import BlackScholes, EquityModel, Merton
from esg.models.jumps import NormalJumps
from esg.models.rates import Rates
from esg.pricing.black import black_price, implied_vol, payoff
from esg.pricing.characteristic import Complexes, gaussian_variance, heston_cumulant, jump_cumulant
from esg.pricing.fourier import capped_mean

ClosedForm = BlackScholes | Merton
_NOISE = 1e-11  # a transform's time value below this share of √(F·K) says nothing about volatility


def option_prices(
    option: str,
    strikes: ArrayLike,
    maturity: float,
    rates: Rates,
    equity: EquityModel,
    *,
    by_transform: bool = False,
) -> Floats:
    """Prices at one maturity, in the shape of `strikes`. Many strikes cost little more than one.

    `by_transform` passes over a closed form.
    """
    discount = float(rates.discount(maturity))
    moneyness = np.asarray(strikes, dtype=float) * discount / equity.spot
    intrinsic = payoff(option, 1.0, moneyness)
    return equity.spot * (intrinsic + time_values(moneyness, maturity, rates, equity, by_transform))


def model_vols(
    strikes: ArrayLike, maturity: float, rates: Rates, equity: EquityModel, *, by_transform: bool = False
) -> Floats:
    """Black's implied volatility at each strike; NaN where the option's time value is too small to tell."""
    moneyness = np.asarray(strikes, dtype=float) * rates.discount(maturity) / equity.spot
    if isinstance(equity, BlackScholes) and not by_transform:
        return np.full(moneyness.shape, math.sqrt(gaussian_variance(maturity, rates, equity) / maturity))
    values = time_values(moneyness, maturity, rates, equity, by_transform)
    vols = implied_vol("call", values, np.minimum(moneyness, 1), np.maximum(moneyness, 1), maturity)
    return np.where(values > _NOISE * np.sqrt(moneyness), vols, np.nan)


def time_values(
    moneyness: Floats, maturity: float, rates: Rates, equity: EquityModel, by_transform: bool = False
) -> Floats:
    """The price over spot of the out-of-the-money option at each strike over forward."""
    if not (0 <= maturity < math.inf and np.all(np.isfinite(moneyness) & (moneyness >= 0))):
        raise InputError("an option's maturity and strike must be finite numbers, and not negative")
    variance = gaussian_variance(maturity, rates, equity)
    low = np.minimum(moneyness, 1)
    if isinstance(equity, BlackScholes) and not by_transform:
        return black_price("call", low, np.maximum(moneyness, 1), variance)
    if isinstance(equity, Merton) and not by_transform:
        added, chances, forwards = _given_jump_counts(maturity, equity)
        caps = moneyness[..., None] * chances
        capped = (forwards - black_price("call", forwards, caps, variance + added)).sum(axis=-1)
    elif isinstance(equity, NormalJumps) and equity.jump_vol < abs(equity.jump_mean) / 20:
        # Jumps of nearly one size make the transform nearly periodic, so each count is inverted on its own.
        capped = sum(
            forward * _capped(moneyness * chance / forward, maturity, equity, variance + added, False)
            for added, chance, forward in zip(*_given_jump_counts(maturity, equity), strict=True)
            if min(chance, forward) > 1e-40
        )
    else:
        capped = _capped(moneyness, maturity, equity, variance, True)
    return np.maximum(low - capped, 0)


def _capped(caps: Floats, maturity: float, equity: EquityModel, variance: float, jumps: bool) -> Floats:
    """E[min(S(T)/F, cap)] under the T-forward measure, with or without the jumps."""

    def cumulant(z: Complexes) -> Complexes:
        exponent = variance / 2 * z * (z - 1) + heston_cumulant(z, maturity, equity)
        return exponent + jump_cumulant(z, maturity, equity) if jumps else exponent

    return capped_mean(cumulant, np.log(np.maximum(caps, 1e-300)))


def _given_jump_counts(maturity: float, jumps: NormalJumps) -> tuple[Floats, Floats, Floats]:
    """For each number of jumps that matters: its variance, its chance, and that times its E[S(T)/F]."""
    mean = jumps.jump_intensity * maturity
    if mean == 0:
        return np.zeros(1), np.ones(1), np.ones(1)
    reach = 10 * math.sqrt(mean) + 20
    counts = np.arange(max(0, math.floor(mean - reach)), mean + reach)
    log_chances = counts * math.log(mean) - mean - [math.lgamma(count + 1) for count in counts]
    growth = float(jumps.jump_moment(1.0))
    log_forwards = log_chances + counts * math.log(growth) - mean * (growth - 1)
    return counts * jumps.jump_vol**2, np.exp(log_chances), np.exp(log_forwards)
