"""Prices, gains and greeks of hedge instruments along paths, in the set's own model."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from assets.hedging.programme import Bond, Futures, Instrument, Put, VarianceSwap
from assets.hedging.valuation_dates import Market
from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.models.equity import EquityModel, KnownVolatility, StochasticVariance
from esg.models.rates import Rates, decay_integral
from esg.models.volatility import VolSurface
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import time_values
from esg.pricing.variance import expected_variation

_LOG_STRIKES = 0.03 * np.sinh(np.linspace(-6, 6, 121))  # over the forward, out to e⁶ either way
_VOLS = 2 * np.linspace(0.04, 1, 25) ** 2
_TINY = 1e-100  # an index that has fallen to 0 still has a logarithm


class Quotes(NamedTuple):
    """One contract over each step, (step, scenario). It is financed in cash."""

    gain: Floats  # discounted to time 0
    greeks: dict[str, Floats]  # at the step's start; those left out are 0
    opening_cost: Floats  # of trading it at the step's start, discounted
    closing_cost: Floats  # at the step's end
    bought: Ints  # (step,): the date on which the contract was bought


def check_instrument(instrument: Instrument, rates: Rates, equity: EquityModel) -> None:
    vol = equity.vol if isinstance(equity, KnownVolatility) else 0.0
    if isinstance(instrument, VarianceSwap) and isinstance(vol, VolSurface):
        raise InputError("a variance swap has no formula under a volatility that depends on the level")
    if isinstance(instrument, Put):
        if cause := why_no_formula(rates, equity):
            raise InputError(f"a put has no formula under {cause}")
        if not isinstance(vol, float):
            raise InputError("a put cannot be rolled under a schedule of volatility; use a variance swap")


def quote(instrument: Instrument, market: Market, index: int) -> Quotes:
    """`index` is the underlying's place among the market's indices. A bond has none, and ignores it."""
    steps = np.arange(len(market.times) - 1)
    if isinstance(instrument, Futures):
        bought, level = 0 * steps, market.level[index]
        start, end, greeks = level[:-1], level[1:], {"delta": level[:-1]}
        sizes = start, end
    else:
        bought = steps - steps % (instrument.roll_months * market.per_month)
        pricer = _bond if isinstance(instrument, Bond) else _put if isinstance(instrument, Put) else _swap
        start, size, greeks = pricer(instrument, market, index, bought, steps)
        end, last_size, _ = pricer(instrument, market, index, bought, steps + 1)
        sizes = size, last_size
    before, after, cost = market.discount[:-1], market.discount[1:], instrument.transaction_cost
    return Quotes(
        after * end - before * start, greeks, cost * before * sizes[0], cost * after * sizes[1], bought
    )


_Priced = tuple[Floats, Floats, dict[str, Floats]]  # the value, what costs are a share of, and the greeks


def _zero_coupon(contract: Any, market: Market, bought: Ints, now: Ints) -> tuple[Floats, Floats, Floats]:
    """The years left, the price of 1 paid then, and its duration."""
    rates, tenor = market.model.rates, contract.maturity - (now - bought)[:, None] / market.per_year
    return (
        tenor,
        rates.bond_price(market.times[now], tenor, market.rate[now]),
        decay_integral(rates.speed, tenor),
    )


def _bond(bond: Any, market: Market, index: int, bought: Ints, now: Ints) -> _Priced:
    _, price, duration = _zero_coupon(bond, market, bought, now)
    return price, price, {"rho": -duration * price}


def _swap(swap: Any, market: Market, index: int, bought: Ints, now: Ints) -> _Priced:
    """On the sum of squared log returns between the market's dates.

    The returns to come are valued as if watched continuously, which leaves a bias of the order of the step.
    """
    equity, variance = list(market.model.risky_assets.values())[index], market.variance[index]
    tenor, bond, duration = _zero_coupon(swap, market, bought, now)
    logs = np.log(market.level[index] + _TINY)
    realised = np.cumsum(np.diff(logs, axis=0, prepend=logs[:1]) ** 2, axis=0)
    ahead = expected_variation(equity, market.times[now], tenor, variance[now])
    strike = expected_variation(equity, market.times[bought], swap.maturity, variance[bought])
    value = bond * (realised[now] - realised[bought] + ahead - strike)
    greeks = {"gamma": 2 * bond, "rho": -duration * value}
    if isinstance(equity, StochasticVariance):
        greeks["vega"] = bond * decay_integral(equity.kappa, tenor)
    return value, bond * ahead, greeks


def _put(put: Any, market: Market, index: int, bought: Ints, now: Ints) -> _Priced:
    """Price = (S + K·P)·f(ln(K·P/S), √v), with P the bond and f interpolated between exact prices."""
    equity, level = list(market.model.risky_assets.values())[index], market.level[index] + _TINY
    tenor, bond, duration = _zero_coupon(put, market, bought, now)
    spot, strike = level[now], put.strike * level[bought] * bond
    log_strike = np.log(strike / spot).clip(_LOG_STRIKES[0], _LOG_STRIKES[-1])
    vol = np.sqrt(market.variance[index][now]).clip(_VOLS[0], _VOLS[-1])
    f, slope, curve, by_vol = parts = np.zeros((4, *spot.shape))
    for years in np.unique(tenor):
        dates, surface = tenor[:, 0] == years, _put_surface(market.model.rates, equity, float(years))
        for part, (dx, dy) in zip(parts, ((0, 0), (1, 0), (2, 0), (0, 1)), strict=True):
            part[dates] = surface(log_strike[dates], vol[dates], dx, dy)
    total = spot + strike
    greeks = {
        "delta": spot * f - total * slope,
        "gamma": (strike - spot) * slope + total * curve,
        "rho": -duration * (strike * f + total * slope),
    }
    if isinstance(equity, StochasticVariance):
        greeks["vega"] = total * by_vol / (2 * vol)
    return total * f, total * abs(f), greeks


@functools.lru_cache(1024)
def _put_surface(rates: Rates, equity: EquityModel, tenor: float) -> Callable[..., Floats]:
    from scipy.interpolate import RectBivariateSpline

    strikes = np.exp(_LOG_STRIKES)
    stochastic = isinstance(equity, StochasticVariance)
    models = [equity.replace(v0=vol**2) for vol in _VOLS] if stochastic else [equity]
    prices = [time_values(strikes, tenor, rates, model) + np.maximum(strikes - 1, 0) for model in models]
    table = np.broadcast_to(prices / (1 + strikes), (len(_VOLS), len(strikes)))
    return RectBivariateSpline(_LOG_STRIKES, _VOLS, table.T).ev
