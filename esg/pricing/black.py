"""The formula of Black (1976) for an option on a lognormal forward, and its inverse."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.core.jit import inline, kernel

Option = Literal["call", "put"]
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def payoff(option: str, level: ArrayLike, strike: ArrayLike) -> Floats:
    if option not in ("call", "put"):
        raise InputError(f"there is no option '{option}'; {suggest(option, ['call', 'put'])}")
    return np.maximum(np.subtract(level, strike) if option == "call" else np.subtract(strike, level), 0.0)


def black_price(
    option: str, forward: ArrayLike, strike: ArrayLike, total_variance: ArrayLike, discount: ArrayLike = 1.0
) -> Floats:
    """The price, where `total_variance` is that of the forward's logarithm. The arguments broadcast."""
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    shape, flat = _flattened(low, high, np.sqrt(total_variance))
    return np.multiply(discount, payoff(option, forward, strike) + _time_values(*flat).reshape(shape))


def black_vega(
    forward: ArrayLike, strike: ArrayLike, vol: ArrayLike, maturity: ArrayLike, discount: ArrayLike = 1.0
) -> Floats:
    """The derivative of a call's or a put's price with respect to a positive `vol`."""
    spread = np.multiply(vol, np.sqrt(maturity))
    d1 = np.log(np.divide(forward, strike)) / spread + spread / 2
    return np.multiply(discount, forward) * np.sqrt(maturity) * np.exp(-(d1**2) / 2) / _ROOT_TWO_PI


def implied_vol(
    option: str,
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = 1.0,
) -> Floats:
    """The volatility at which `black_price` is `price`: 0 at the intrinsic value, NaN where there is none."""
    intrinsic = payoff(option, forward, strike)
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    time_value = np.divide(price, discount) - intrinsic
    lost_in_rounding = abs(time_value) <= 4 * np.spacing(intrinsic)
    shape, flat = _flattened(low, high, np.where(lost_in_rounding, 0.0, time_value))
    return _spreads(*flat).reshape(shape) / np.sqrt(maturity)


def _flattened(*values: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    arrays = np.broadcast_arrays(*values)
    return arrays[0].shape, [np.array(array, dtype=float).ravel() for array in arrays]


@inline
def _time_value(low: float, high: float, spread: float) -> float:
    """The undiscounted price of whichever option is out of the money: it is symmetric in F and K."""
    d1 = math.log(low / high) / spread + spread / 2
    return (low * math.erfc(-d1 / math.sqrt(2)) - high * math.erfc((spread - d1) / math.sqrt(2))) / 2


@kernel
def _time_values(low: Floats, high: Floats, spread: Floats) -> Floats:
    values = np.empty_like(low)
    for i in range(len(low)):
        value = 0.0 if spread[i] == 0 or low[i] <= 0 else _time_value(low[i], high[i], spread[i])
        values[i] = 0.0 if value < 0 else value
    return values


@inline
def _spread(low: float, high: float, target: float) -> float:
    """σ·√T, by Newton's method on the logarithm of the time value, inside a bracket that narrows."""
    moneyness = math.log(low / high)
    scaled = target / math.sqrt(low * high)
    spread = max(-moneyness / math.sqrt(-2 * math.log(scaled)), _ROOT_TWO_PI * scaled)
    below, above = 0.0, 100.0
    for _ in range(200):
        value = _time_value(low, high, spread)
        if value < target:
            below = spread
        else:
            above = spread
        vega = low * math.exp(-((moneyness / spread + spread / 2) ** 2) / 2) / _ROOT_TWO_PI
        step = math.log(target / value) * value / vega if value > 0 else math.inf
        if abs(step) <= 1e-10 * spread:
            return spread + step
        spread = spread + step if below < spread + step < above else (below + above) / 2
    return spread


@kernel
def _spreads(low: Floats, high: Floats, time_value: Floats) -> Floats:
    spreads = np.empty_like(low)
    for i in range(len(low)):
        if 0 < time_value[i] < low[i]:
            spreads[i] = _spread(low[i], high[i], time_value[i])
        else:
            spreads[i] = 0.0 if time_value[i] == 0 else math.nan
    return spreads
