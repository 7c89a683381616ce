"""The quadratic-exponential step of Heston's model with its martingale correction (Andersen 2008).

The next variance matches its exact conditional mean m and variance s². While s² ≤ 1.5·m² it is a squared
normal; nearer to zero it is an exponential with an atom at zero. The correction makes the asset's expected
growth exact. Integrated variance is by the trapezium rule, whose bias grows with kappa times the step.
"""

import math

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.jit import inline, kernel
from esg.models.equity import StochasticVariance
from esg.models.rates import decay_integral
from esg.simulation.vecmath import exp, fma, log_ratio, scaled_normal_tail

_PSI_CRITICAL = 1.5
_TINY = 1e-300
_ALWAYS_ZERO = (
    -0.85
)  # The exponential branch is zero with a probability of at least 0.2, so below this shock.


def heston_constants(model: StochasticVariance, times: Floats) -> Floats:
    """The constants of each time step, in the order in which `step_variance` unpacks them."""
    dt, rho = np.diff(times), model.leverage
    decay_time = decay_integral(model.kappa, dt)
    decay, reversion = np.exp(-model.kappa * dt), model.theta * model.kappa * decay_time
    variance_scale = model.xi**2 * decay_time
    slope = rho / model.xi if rho else 0.0
    k2 = slope + dt * (model.kappa * slope - 0.5) / 2
    k4 = dt * (1 - rho**2) / 2
    if np.any((k2 + k4 / 2) * variance_scale > 1.1):
        raise InputError(
            f"steps of {dt.max():.3g} years are too long for rho = {rho:g} and xi = {model.xi:g}: "
            "raise steps_per_year"
        )
    return np.column_stack([decay, reversion, variance_scale * decay, variance_scale * reversion / 2, k2, k4])


@inline
def _quadratic(m: float, s2: float, z: float, k2: float, k4: float) -> tuple[float, float, float]:
    """The quadratic branch: the next variance, and its effect on the index as factor·exp(exponent).

    This is Andersen's a·(b + z)² with a·b² as `centre`, arranged to keep its precision as xi goes to 0.
    """
    centre = math.sqrt(abs(m * m - 0.5 * s2))
    a = 0.5 * s2 / (m + centre + _TINY)
    cross = math.sqrt(a * centre)
    move = z * (2 * cross + a * z)
    tilt = k2 + 0.5 * k4
    denominator = 1 - 2 * tilt * a
    exponent = k2 * move - 0.5 * k4 * centre - 2 * (tilt * cross) ** 2 / denominator
    return abs(centre + move), math.sqrt(abs(denominator)), exponent


@inline
def _scale_and_ratio(m: float, s2: float, z: float, tilt: float) -> tuple[float, float, float]:
    """The first half of either branch: its scale, and the two terms of the ratio whose logarithm it needs.

    A vectorised loop computes both branches for every scenario, so they share each division and the
    logarithm. The quadratic branch's scale is a, and its ratio 1 − 2·tilt·a. The exponential branch's scale
    is its mean size, and its ratio P(next variance > 0) / (P(Z > z)·exp(z²/2)).
    """
    square = m * m
    exponential = s2 > _PSI_CRITICAL * square
    centre = math.sqrt(abs(fma(-0.5, s2, square)))
    scale = (s2 + square if exponential else 0.5 * s2) / (m + _TINY + (m if exponential else centre))
    tail_above, tail_below = scaled_normal_tail(z if z > _ALWAYS_ZERO else _ALWAYS_ZERO)
    above = fma(2 * square, tail_below, _TINY) if exponential else fma(-2 * tilt, scale, 1.0)
    return scale, above, fma(s2 + square, tail_above, _TINY) if exponential else 1.0


@inline
def _either_branch(
    m: float, s2: float, z: float, scale: float, logarithm: float, k2: float, k4: float
) -> tuple[float, float, float]:
    """The second half of either branch, which returns what `_quadratic` does."""
    exponential = s2 > _PSI_CRITICAL * (m * m)
    tilt, centre = k2 + 0.5 * k4, m - scale
    cross_squared = abs(scale * centre)
    move = z * fma(scale, z, 2 * math.sqrt(cross_squared))
    excess = fma(0.5 * z, z, logarithm)
    drawn = scale * excess if (excess > 0) & (z > _ALWAYS_ZERO) else 0.0
    rest = fma(-tilt, scale, 1.0)
    above = rest if exponential else -2 * tilt * tilt * cross_squared
    correction = above / fma(tilt, m if exponential else -scale, rest)
    exponent = fma(k2, move, fma(-0.5 * k4, centre, fma(0.5, logarithm, correction)))
    return (drawn, correction, k2 * drawn) if exponential else (abs(centre + move), 1.0, exponent)


@kernel
def step_variance(
    constants: Floats, v: Floats, z: Floats, next_v: Floats, factor: Floats, exponent: Floats
) -> None:
    """Take one step of the variance, and fill in its effect on the index, which is factor·exp(exponent).

    Short loops run faster than one long one, because the processor can overlap their iterations.
    """
    decay, reversion, s2_slope, s2_floor, k2, k4 = constants
    scenarios = len(v)
    # s²/m² is largest at v = 0. The choice rests on the model alone, so no scenario affects another.
    if s2_floor < _PSI_CRITICAL * reversion**2:
        for j in range(scenarios):
            m, s2 = reversion + decay * v[j], s2_floor + s2_slope * v[j]
            next_v[j], factor[j], exponent[j] = _quadratic(m, s2, z[j], k2, k4)
    else:
        scale, above, below = next_v, exponent, factor  # These rows are free until the third loop.
        for j in range(scenarios):
            m, s2 = fma(decay, v[j], reversion), fma(s2_slope, v[j], s2_floor)
            scale[j], above[j], below[j] = _scale_and_ratio(m, s2, z[j], k2 + 0.5 * k4)
        for j in range(scenarios):
            exponent[j] = log_ratio(above[j], below[j])
        for j in range(scenarios):
            m, s2 = fma(decay, v[j], reversion), fma(s2_slope, v[j], s2_floor)
            next_v[j], factor[j], exponent[j] = _either_branch(m, s2, z[j], scale[j], exponent[j], k2, k4)


@inline
def diffusion(k4: float, v: float, next_v: float, z: float) -> float:
    """The part of a step's log return that is independent of the variance's shock."""
    return math.sqrt(k4 * (v + next_v)) * z - 0.5 * k4 * v


@kernel
def step_heston(
    constants: Floats, z_variance: Floats, z_asset: Floats, equity: Floats, variance: Floats
) -> None:
    """Fill `equity` and `variance` after time 0. On entry `equity` holds each step's log drift and jumps."""
    scenarios = equity.shape[1]
    factor, exponent = np.empty(scenarios), np.empty(scenarios)
    for k in range(len(constants)):
        v, next_v, k4 = variance[k], variance[k + 1], constants[k, -1]
        step_variance(constants[k], v, z_variance[k], next_v, factor, exponent)
        before, after, z = equity[k], equity[k + 1], z_asset[k]
        for j in range(scenarios):
            after[j] = (
                before[j] * factor[j] * exp(after[j] + exponent[j] + diffusion(k4, v[j], next_v[j], z[j]))
            )
