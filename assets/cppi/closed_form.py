"""Exact values under unlimited borrowing, with a floor that grows at the short rate.

Let m be the multiplier and X the equity's discounted growth over a period. The period multiplies a positive
discounted cushion by 1 + m·(X − 1), and leaves a negative one unchanged. So the expected positive part of the
cushion grows by the factor 1 + m·E[max(K − X, 0)], a put with strike K = (m − 1)/m.

This is Proposition 4.1.1 of Morley (2011), extended to unequal periods and to double exponential jumps. Its
limit under continuous rebalancing is his equation 4.1.3.
"""

import functools
import math

import numpy as np

from assets.cppi.jump_distribution import jumps_of, moments_below
from assets.cppi.terms import CppiGuarantee, Figures
from esg.models.equity import KnownVolatility
from esg.models.rates import ConstantRate
from esg.models.volatility import VolSurface, total_variance
from esg.pricing.transform import option_prices


def closed_form(contract: CppiGuarantee) -> Figures:
    cushion = contract.wealth - contract.floor * float(contract.rates.discount(contract.maturity))
    if cushion < 0:
        return Figures(-cushion, 1.0, -1.0)
    if contract.multiplier <= 1 or cushion == 0:
        return Figures(0.0, 0.0, 0.0)
    strike = 1 - 1 / contract.multiplier
    log_growth, log_survival = (_continuous if contract.is_continuous else _discrete)(contract, strike)
    return Figures(cushion * math.expm1(log_growth), -math.expm1(log_survival), math.expm1(log_growth))


def _continuous(contract: CppiGuarantee, strike: float) -> tuple[float, float]:
    """The logarithms of the cushion's expected growth and of the probability of no gap."""
    if (jumps := jumps_of(contract.equity)) is None:
        return 0.0, 0.0
    probability, mean = map(float, moments_below(jumps, math.log(strike)))
    expected_jumps = jumps.jump_intensity * contract.maturity
    return expected_jumps * contract.multiplier * (strike * probability - mean), -expected_jumps * probability


def _discrete(contract: CppiGuarantee, strike: float) -> tuple[float, float]:
    """The same as `_continuous`, summed over periods. P(gap) is the put's slope in its strike."""
    equity, times = contract.equity, contract.schedule().times
    assert isinstance(equity, KnownVolatility) and not isinstance(equity.vol, VolSurface)
    lengths = np.diff(times)
    vols = np.sqrt(np.diff(total_variance(equity.vol, times)) / lengths)

    @functools.cache
    def period(length: float, vol: float) -> tuple[float, float]:
        step = 1e-5 * strike
        strikes = strike + step * np.array([-1, 0, 1])
        puts = option_prices("put", strikes, length, ConstantRate(rate=0), equity.replace(spot=1, vol=vol))
        probability = np.clip((puts[2] - puts[0]) / (2 * step), 0, 1 - 1e-16)
        return math.log1p(contract.multiplier * puts[1]), math.log1p(-probability)

    log_growth, log_survival = np.sum(list(map(period, lengths.round(13), vols.round(10))), axis=0)
    return log_growth, log_survival
