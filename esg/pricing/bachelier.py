"""The formula of Bachelier (1900) for an option on a normally distributed forward, and its inverse.

Both work with the time value: the undiscounted price less the intrinsic value, which a call and a put share.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.jit import inline, kernel
from esg.pricing.black import flattened

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MOST_DEVIATIONS = 37.0  # Further from the money, the time value underflows.


def normal_time_value(vol: ArrayLike, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Floats:
    """The time value at a normal volatility. The arguments broadcast."""
    shape, flat = flattened(abs(np.subtract(forward, strike)), np.multiply(vol, np.sqrt(expiry)))
    return _time_values(*flat).reshape(shape)


def normal_vol(time_value: ArrayLike, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike) -> Floats:
    """The normal volatility that gives a time value, or NaN for a negative one. The arguments broadcast."""
    shape, flat = flattened(abs(np.subtract(forward, strike)), time_value)
    return _deviations(*flat).reshape(shape) / np.sqrt(expiry)


@inline
def _time_value(distance: float, deviation: float) -> float:
    d = distance / deviation
    return deviation * math.exp(-d * d / 2) / _ROOT_TWO_PI - distance * math.erfc(d / math.sqrt(2)) / 2


@kernel
def _time_values(distance: Floats, deviation: Floats) -> Floats:
    values = np.zeros_like(distance)
    for i in range(len(values)):
        if deviation[i] != 0:
            values[i] = _time_value(distance[i], deviation[i])
    return values


@inline
def _deviation(distance: float, target: float) -> float:
    """Solve for σ·√T by Newton's method in logarithms, where the time value is concave."""
    deviation = (target + distance / 2) * _ROOT_TWO_PI
    for _ in range(60):
        value = _time_value(distance, deviation)
        elasticity = deviation * math.exp(-((distance / deviation) ** 2) / 2) / _ROOT_TWO_PI / value
        step = math.log(target / value) / elasticity
        deviation = max(deviation * math.exp(step), distance / _MOST_DEVIATIONS)
        if abs(step) < 1e-10:
            break
    return deviation


@kernel
def _deviations(distance: Floats, time_value: Floats) -> Floats:
    deviations = np.empty_like(distance)
    for i in range(len(distance)):
        if time_value[i] > 0:
            deviations[i] = _deviation(distance[i], time_value[i])
        else:
            deviations[i] = 0.0 if time_value[i] == 0 else math.nan
    return deviations
