"""Prices, gains and greeks of hedge instruments along paths, in the hedger's model."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from assets.hedging.programme import Futures, Instrument, PutOption, VarianceSwap
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.models.derived_rates import FactorsAlone
from esg.models.equity import EquityModel, KnownVolatility, StochasticVariance
from esg.models.rate_factors import GaussianFactors
from esg.models.rates import Rates, decay_integral
from esg.models.volatility import VolSurface
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import time_values
from esg.pricing.variance import expected_variation

_LOG_STRIKES = 0.03 * np.sinh(np.linspace(-6, 6, 121))  # ln(strike / forward), from −6 to 6
_VOLS = 2 * np.linspace(0.04, 1, 25) ** 2
_TINY = 1e-100  # keeps the logarithm finite for an index that has fallen to 0


class InstrumentPaths(NamedTuple):
    """One contract, financed in cash and held over each step. Arrays have shape (step, scenario)."""

    gain: Floats  # discounted to time 0
    greeks: dict[str, Floats]  # at the step's start; a missing greek is 0, and rho is also by factor
    opening_cost: Floats  # the discounted cost of trading it at the step's start
    closing_cost: Floats  # the same at the step's end
    bought: Ints  # (step,): the date on which the contract was bought


def check_instrument(instrument: Instrument, rates: Rates, equity: EquityModel) -> None:
    """Refuse an instrument that cannot be priced in this model."""
    vol = equity.vol if isinstance(equity, KnownVolatility) else 0.0
    if isinstance(instrument, VarianceSwap) and isinstance(vol, VolSurface):
        raise InputError("a variance swap has no pricing formula under local volatility")
    if isinstance(instrument, PutOption):
        if cause := why_no_formula(rates, equity):
            raise InputError(f"a put has no pricing formula under {cause}")
        if not isinstance(vol, float):
            raise InputError("a put cannot be rolled under time-dependent volatility; use a variance swap")


def price_instrument(instrument: Instrument, market: HedgeMarket, index: int) -> InstrumentPaths:
    """Price one contract along the paths. `index` selects its underlying, and is ignored for a bond."""
    steps = np.arange(len(market.times) - 1)
    if isinstance(instrument, Futures):
        bought = np.zeros_like(steps)
    else:
        bought = steps - steps % (instrument.roll_months * market.per_month)
    price = {"futures": _futures, "bond": _bond, "put": _put, "variance_swap": _variance_swap}[
        instrument.kind
    ]
    start, start_size, greeks = price(instrument, market, index, bought, steps)
    end, end_size, _ = price(instrument, market, index, bought, steps + 1)
    before, after = market.discount[:-1], market.discount[1:]
    cost = instrument.transaction_cost
    gain = after * end - before * start
    return InstrumentPaths(gain, greeks, cost * before * start_size, cost * after * end_size, bought)


# A contract's value, the amount on which transaction costs are charged, and its greeks.
_Priced = tuple[Floats, Floats, dict[str, Floats]]


def _futures(futures: Any, market: HedgeMarket, index: int, bought: Ints, now: Ints) -> _Priced:
    level = market.level[index, now[0] : now[-1] + 1]
    return level, level, {"delta": level}


def _zero_coupon(
    contract: Any, market: HedgeMarket, bought: Ints, now: Ints
) -> tuple[Floats, Floats, Floats]:
    """The remaining term in years, and the price and factor durations of a bond that matures with it."""
    tenor = contract.maturity - (now - bought)[:, None] / market.per_year
    price = market.curves.prices(now * market.steps.step, tenor)
    return tenor, price, market.model.rates.factors.durations(tenor)


def _bond(bond: Any, market: HedgeMarket, index: int, bought: Ints, now: Ints) -> _Priced:
    _, price, duration = _zero_coupon(bond, market, bought, now)
    return price, price, {"rho": -duration * price}


def _variance_swap(swap: Any, market: HedgeMarket, index: int, bought: Ints, now: Ints) -> _Priced:
    """A swap on the sum of squared log returns between the valuation dates.

    Future returns are valued as if monitored continuously, which leaves a bias of the order of the step.
    """
    equity = list(market.indices.values())[index]
    variance = market.variance[index]
    tenor, bond, duration = _zero_coupon(swap, market, bought, now)
    logs = np.log(market.level[index] + _TINY)
    realised = np.cumsum(np.diff(logs, axis=0, prepend=logs[:1]) ** 2, axis=0)
    remaining = expected_variation(equity, market.times[now], tenor, variance[now])
    strike = expected_variation(equity, market.times[bought], swap.maturity, variance[bought])
    value = bond * (realised[now] - realised[bought] + remaining - strike)
    greeks = {"gamma": 2 * bond, "rho": -duration * value}
    if isinstance(equity, StochasticVariance):
        greeks["vega"] = bond * decay_integral(equity.kappa, tenor)
    return value, bond * remaining, greeks


def _put(put: Any, market: HedgeMarket, index: int, bought: Ints, now: Ints) -> _Priced:
    """Price = (S + K·P)·f(ln(K·P/S), √v), with P the bond and f interpolated between exact prices."""
    equity = list(market.indices.values())[index]
    level = market.level[index] + _TINY
    tenor, bond, duration = _zero_coupon(put, market, bought, now)
    spot = level[now]
    strike = put.strike * level[bought] * bond
    log_strike = np.log(strike / spot).clip(_LOG_STRIKES[0], _LOG_STRIKES[-1])
    vol = np.sqrt(market.variance[index][now]).clip(_VOLS[0], _VOLS[-1])
    f, slope, curvature, by_vol = parts = np.zeros((4, *spot.shape))
    dates_by_terms = defaultdict(list)
    for date, (time, years) in enumerate(zip(market.times[now, 0], tenor[:, 0].tolist(), strict=True)):
        dates_by_terms[market.model.rates.factors.after(time, years), years].append(date)
    for (factors, years), dates in dates_by_terms.items():
        surface = _put_surface(factors, equity, years)
        for part, (dx, dy) in zip(parts, ((0, 0), (1, 0), (2, 0), (0, 1)), strict=True):
            part[dates] = surface(log_strike[dates], vol[dates], dx, dy)
    total = spot + strike
    greeks = {
        "delta": spot * f - total * slope,
        "gamma": (strike - spot) * slope + total * curvature,
        "rho": -duration * (strike * f + total * slope),
    }
    if isinstance(equity, StochasticVariance):
        greeks["vega"] = total * by_vol / (2 * vol)
    return total * f, total * abs(f), greeks


@functools.lru_cache(1024)
def _put_surface(factors: GaussianFactors, equity: EquityModel, tenor: float) -> Callable[..., Floats]:
    from scipy.interpolate import RectBivariateSpline

    rates = FactorsAlone(given=factors)
    strikes = np.exp(_LOG_STRIKES)
    stochastic = isinstance(equity, StochasticVariance)
    models = [equity.replace(v0=vol**2) for vol in _VOLS] if stochastic else [equity]
    prices = [time_values(strikes, tenor, rates, model) + np.maximum(strikes - 1, 0) for model in models]
    table = np.broadcast_to(prices / (1 + strikes), (len(_VOLS), len(strikes)))
    return RectBivariateSpline(_LOG_STRIKES, _VOLS, table.T).ev
