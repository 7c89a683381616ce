"""The Academy's random numbers: three linear congruential generators and a shuffle.

The generator is weak by today's standards. It is here only to match the Academy's scenarios one for one.
"""

import math

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel
from esg.simulation.sobol import normal_quantile

RATE_SEED, FUND_SEED = 199, 10_199
"""A scenario's number, from 1, is added to these to give its two seeds."""

_SLOTS = 97
_X_MODULUS, _Y_MODULUS, _Z_MODULUS = 259_200, 134_456, 243_000


@inline
def _next_x(x: int) -> int:
    return (7141 * x + 54_773) % _X_MODULUS


@inline
def _next_y(y: int) -> int:
    return (8121 * y + 28_411) % _Y_MODULUS


@inline
def _next_z(z: int) -> int:
    return (4561 * z + 51_349) % _Z_MODULUS


@inline
def _uniform(x: int, y: int) -> float:
    """The factors are the rounded reciprocals of the moduli, so the sum can just pass 1."""
    u = (x + 0.0000074373773 * y) * 0.0000038580247
    return u if 0 < u < 1 else 1 + math.floor(u) - u


@kernel
def uniforms(seed: int, count: int) -> Floats:
    """The first `count` uniforms of a seed. X and Y make each number, and Z shuffles them."""
    x = _next_x(54_773 - seed)
    y = x % _Y_MODULUS
    x = _next_x(x)
    z = x % _Z_MODULUS
    slots = np.empty(_SLOTS)
    for slot in range(_SLOTS):
        x, y = _next_x(x), _next_y(y)
        slots[slot] = _uniform(x, y)
    drawn = np.empty(count)
    for draw in range(count):
        x, y, z = _next_x(x), _next_y(y), _next_z(z)
        slot = _SLOTS * z // _Z_MODULUS
        drawn[draw] = slots[slot]
        slots[slot] = _uniform(x, y)
    return drawn


@kernel
def correlated_normals(seeds: Ints, months: int, cholesky: Floats) -> Floats:
    """Normals by (series, month, scenario), with the correlations whose lower Cholesky factor is given."""
    series = len(cholesky)
    independent = np.empty((months * series, len(seeds)))
    for scenario, seed in enumerate(seeds):
        drawn = uniforms(seed, months * series)
        for draw in range(len(drawn)):
            drawn[draw] = normal_quantile(drawn[draw])
        independent[:, scenario] = drawn
    normals = np.zeros((series, months, len(seeds)))
    for month in range(months):
        for row in range(series):
            total = normals[row, month]
            for column in range(row + 1):
                weight, normal = cholesky[row, column], independent[month * series + column]
                for scenario in range(len(seeds)):
                    total[scenario] += weight * normal[scenario]
    return normals
