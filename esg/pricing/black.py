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
    """Black's price. `total_variance` is the variance of the log forward at expiry. Arguments broadcast."""
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    shape, flat = flattened(low, high, np.sqrt(total_variance))
    return np.multiply(discount, payoff(option, forward, strike) + _time_values(*flat).reshape(shape))


def black_vega(
    forward: ArrayLike, strike: ArrayLike, vol: ArrayLike, maturity: ArrayLike, discount: ArrayLike = 1.0
) -> Floats:
    """The derivative of a call's or a put's price with respect to a positive `vol`."""
    total_vol = np.multiply(vol, np.sqrt(maturity))
    d1 = np.log(np.divide(forward, strike)) / total_vol + total_vol / 2
    return np.multiply(discount, forward) * np.sqrt(maturity) * np.exp(-(d1**2) / 2) / _ROOT_TWO_PI


def implied_vol(
    option: str,
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = 1.0,
) -> Floats:
    """Return the Black (1976) implied volatility of a European option's price. The arguments broadcast.

    Parameters
    ----------
    option : {"call", "put"}
        The type of option.
    price : array_like
        The option's price today.
    forward : array_like
        The forward price of the underlying for the option's expiry.
    strike : array_like
        The strike, in the units of `forward`.
    maturity : array_like
        The time to expiry, in years.
    discount : array_like, default 1
        The discount factor to expiry.

    Returns
    -------
    numpy.ndarray
        The annual volatility, as a decimal. It is 0 for a price at the intrinsic value, and NaN for a
        price outside the no-arbitrage bounds.

    Examples
    --------
    >>> round(float(implied_vol("call", 7.9656, forward=100, strike=100, maturity=1)), 4)
    0.2
    """
    intrinsic = payoff(option, forward, strike)
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    time_value = np.divide(price, discount) - intrinsic
    lost_in_rounding = abs(time_value) <= 4 * np.spacing(intrinsic)
    shape, flat = flattened(low, high, np.where(lost_in_rounding, 0.0, time_value))
    return _total_vols(*flat).reshape(shape) / np.sqrt(maturity)


def flattened(*values: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    arrays = np.broadcast_arrays(*values)
    return arrays[0].shape, [np.array(array, dtype=float).ravel() for array in arrays]


@inline
def _time_value(low: float, high: float, total_vol: float) -> float:
    """The undiscounted price of the out-of-the-money option, which is symmetric in forward and strike."""
    d1 = math.log(low / high) / total_vol + total_vol / 2
    return (low * math.erfc(-d1 / math.sqrt(2)) - high * math.erfc((total_vol - d1) / math.sqrt(2))) / 2


@kernel
def _time_values(low: Floats, high: Floats, total_vol: Floats) -> Floats:
    values = np.empty_like(low)
    for i in range(len(low)):
        value = 0.0 if total_vol[i] == 0 or low[i] <= 0 else _time_value(low[i], high[i], total_vol[i])
        values[i] = 0.0 if value < 0 else value
    return values


@inline
def _total_vol(low: float, high: float, target: float) -> float:
    """Solve for σ·√T by Newton's method on the logarithm of the time value, safeguarded by bisection."""
    log_ratio = math.log(low / high)
    scaled = target / math.sqrt(low * high)
    total_vol = max(-log_ratio / math.sqrt(-2 * math.log(scaled)), _ROOT_TWO_PI * scaled)
    below, above = 0.0, 100.0
    for _ in range(200):
        value = _time_value(low, high, total_vol)
        if value < target:
            below = total_vol
        else:
            above = total_vol
        vega = low * math.exp(-((log_ratio / total_vol + total_vol / 2) ** 2) / 2) / _ROOT_TWO_PI
        step = math.log(target / value) * value / vega if value > 0 else math.inf
        if abs(step) <= 1e-10 * total_vol:
            return total_vol + step
        total_vol = total_vol + step if below < total_vol + step < above else (below + above) / 2
    return total_vol


@kernel
def _total_vols(low: Floats, high: Floats, time_value: Floats) -> Floats:
    total_vols = np.empty_like(low)
    for i in range(len(low)):
        if 0 < time_value[i] < low[i]:
            total_vols[i] = _total_vol(low[i], high[i], time_value[i])
        else:
            total_vols[i] = 0.0 if time_value[i] == 0 else math.nan
    return total_vols
