"""Rate and equity models restarted at a future time, from a given state of the market."""

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.curve import Curve
from esg.models.equity import EquityModel, StochasticVariance
from esg.models.rates import ConstantRate, HullWhite, Rates, Vasicek
from esg.models.volatility import Vol, VolSchedule, VolSurface


def forward_rates(rates: Rates, time: float, short_rate: float | None, maturities: Floats) -> Rates:
    """The rate model as seen from `time`, given the short rate then, which defaults to its mean.

    Its zero-coupon bond prices are exact at `maturities`, which are in years from `time`.
    """
    if time == 0 and short_rate is None:
        return rates
    rate = float(rates.mean_rate(time)) if short_rate is None else short_rate
    match rates:
        case ConstantRate():
            return rates.replace(rate=rate)
        case Vasicek():
            return rates.replace(initial=rate)
        case HullWhite():
            tenors = np.union1d(maturities[maturities > 0], [1.0])
            spots = np.expm1(-np.log(rates.bond_price(time, tenors, rate)) / tenors)
            return rates.replace(curve=Curve(maturities=tuple(tenors), rates=tuple(spots)))


def forward_equity(
    equity: EquityModel, time: float, spot: float | None, variance: float | None
) -> EquityModel:
    """The equity model as seen from `time`. `spot` defaults to today's, and `variance` to its mean then."""
    spot = equity.spot if spot is None else spot
    if isinstance(equity, StochasticVariance):
        mean = equity.v0 + (equity.v0 - equity.theta) * np.expm1(-equity.kappa * time)
        return equity.replace(spot=spot, v0=float(mean) if variance is None else variance)
    if variance is not None:
        raise InputError(f"variance is not a state of the {equity.model} model")
    return equity.replace(spot=spot, vol=_forward_vol(equity.vol, time))


def _forward_vol(vol: Vol, time: float) -> Vol:
    match vol:
        case VolSchedule():
            remaining = [(t - time, level) for t, level in zip(vol.times, vol.vols, strict=True) if t > time]
            times, vols = zip(*remaining or [(1.0, vol.vols[-1])], strict=True)
            return VolSchedule(times=times, vols=vols)
        case VolSurface():
            knots = np.array([time, *(knot for knot in vol.times if knot > time)])
            return vol.replace(times=(knots - time).tolist(), vols=vol.at_levels(knots).tolist())
    return vol
