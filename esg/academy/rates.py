"""The Academy's Treasury yields: a stochastic log volatility model of two yields, and a curve through them.

Each month, with L = ln(20-year yield), a = 20-year less 1-year yield and v = ln(volatility of L):

    v' = (1 − β₃) v + β₃ ln τ₃ + σ₃ Z₃
    L' = (1 − β₁) L + β₁ ln τ₁ + ψ (τ₂ − a) + exp(v') Z₁
    a' = (1 − β₂) a + β₂ τ₂ + φ (L − ln τ₁) + σ₂ exp(L) Z₂

τ₁ is the mean reversion point. Yields are bond-equivalent par yields.
"""

import math
from typing import NamedTuple

import numpy as np

from esg.academy.random_numbers import RATE_SEED, correlated_normals
from esg.arrays import Floats, Ints
from esg.core.jit import kernel

MATURITIES = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0, 30.0)
SHORT, LONG = MATURITIES.index(1), MATURITIES.index(20)
YIELD_FLOOR = 0.0001

_BETA_1, _BETA_2, _BETA_3 = 0.00509, 0.02685, 0.04001
_TAU_2, _TAU_3 = 0.01, 0.0287
_SIGMA_2, _SIGMA_3 = 0.04148, 0.11489
_PSI, _PHI = 0.25164, 0.0002
_RHO_12 = -0.19197
_CHOLESKY = np.array([[1, 0, 0], [_RHO_12, math.sqrt(1 - _RHO_12**2), 0], [0, 0, 1]])
_LOG_SOFT_FLOOR, _LOG_SOFT_CAP = math.log(0.0115), math.log(0.18)
_NELSON_SIEGEL_DECAY = 0.4
_GRADING_MONTHS = 12
_FORWARD_CAP = 0.5


class RateModel(NamedTuple):
    """The initial 1-year and 20-year yields, τ₁, and whether L is clipped after its drift or before."""

    short: float
    long: float
    mean_reversion_point: float
    cap_after_drift: bool


def key_yields(model: RateModel, numbers: Ints, months: int) -> tuple[Floats, Floats]:
    """The 1-year and 20-year yields of the scenarios with these numbers, by (time, scenario)."""
    return _step_yields(model, correlated_normals(RATE_SEED + numbers, months, _CHOLESKY))


@kernel
def _step_yields(model: RateModel, normals: Floats) -> tuple[Floats, Floats]:
    _, months, count = normals.shape
    short, long = np.full((months + 1, count), model.short), np.full((months + 1, count), model.long)
    log_long = np.full(count, math.log(model.long))
    spread = np.full(count, model.long - model.short)
    log_vol = np.full(count, math.log(_TAU_3))
    log_target = math.log(model.mean_reversion_point)
    for month in range(months):
        for i in range(count):
            long_shock, spread_shock, vol_shock = normals[:, month, i]
            log_vol[i] += _BETA_3 * (math.log(_TAU_3) - log_vol[i]) + _SIGMA_3 * vol_shock
            start = log_long[i]
            if not model.cap_after_drift:
                start = min(max(start, _LOG_SOFT_FLOOR), _LOG_SOFT_CAP)
            drifted = start + _BETA_1 * (log_target - start) + _PSI * (_TAU_2 - spread[i])
            if model.cap_after_drift:
                drifted = min(max(drifted, _LOG_SOFT_FLOOR), _LOG_SOFT_CAP)
            spread_drift = _BETA_2 * (_TAU_2 - spread[i]) + _PHI * (start - log_target)
            spread[i] += spread_drift + _SIGMA_2 * math.exp(log_long[i]) * spread_shock
            log_long[i] = drifted + math.exp(log_vol[i]) * long_shock
            new_long = math.exp(log_long[i])
            long[month + 1, i] = max(new_long, YIELD_FLOOR)
            short[month + 1, i] = max(new_long - spread[i], YIELD_FLOOR)
    return short, long


def par_curves(initial: Floats, short: Floats, long: Floats) -> Floats:
    """Par yields by (maturity, time, scenario), on a Nelson-Siegel curve through the two key yields.

    The amount by which that curve misses the initial yields is added back, grading to nothing in a year.
    """
    decay = _NELSON_SIEGEL_DECAY * np.array(MATURITIES)
    loading = -np.expm1(-decay) / decay
    short_weight = (loading - loading[LONG]) / (loading[SHORT] - loading[LONG])
    curves = short_weight[:, None, None] * (short - long)
    curves += long
    miss = initial - curves[:, 0, 0]
    grading = 1 - np.arange(min(_GRADING_MONTHS, len(long))) / _GRADING_MONTHS
    curves[:, : len(grading)] += np.outer(miss, grading)[..., None]
    return np.maximum(curves, YIELD_FLOOR, out=curves)


def zero_yields(par_yields: Floats) -> Floats:
    """Continuously compounded zero-coupon yields at `MATURITIES`, by (maturity, time, scenario).

    Par yields are interpolated linearly at each half-year, and bootstrapped with half-yearly coupons. No
    positive price fits some steep curves at very high yields, so forward rates are capped at 50% a year.
    """
    coupon_dates = np.arange(1, round(2 * MATURITIES[-1]) + 1) / 2
    positions = np.interp(coupon_dates, MATURITIES, np.arange(len(MATURITIES)))
    prices = _bootstrap(par_yields, positions)
    prices[0] = (1 + par_yields[0] / 2) ** (-2 * MATURITIES[0])
    return np.log(prices) / -np.reshape(MATURITIES, (-1, 1, 1))


@kernel
def _bootstrap(par_yields: Floats, positions: Floats) -> Floats:
    """Zero-coupon prices at the maturities from 6 months. `positions` places each coupon date among them."""
    maturities, times, count = par_yields.shape
    prices = np.empty_like(par_yields)
    least_ratio = math.exp(-_FORWARD_CAP / 2)
    for time in range(times):
        annuity, price = np.zeros(count), np.ones(count)
        for position in positions:
            left = min(int(position), maturities - 2)
            before, after, share = par_yields[left, time], par_yields[left + 1, time], position - left
            for i in range(count):
                coupon = (before[i] + share * (after[i] - before[i])) / 2
                price[i] = max((1 - coupon * annuity[i]) / (1 + coupon), least_ratio * price[i])
                annuity[i] += price[i]
            if position == int(position):
                prices[int(position), time] = price
    return prices
