"""An equity model restarted at a future time, from a given state of the market."""

import numpy as np

from esg.core.errors import InputError
from esg.models.equity import EquityModel, StochasticVariance
from esg.models.volatility import Vol, VolSchedule, VolSurface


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
