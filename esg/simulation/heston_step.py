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
from esg.simulation.vecmath import exp, log, log_normal_tail

_PSI_CRITICAL = 1.5
_TINY = 1e-300


def leverage(model: StochasticVariance) -> float:
    """The correlation of the asset with its variance's shocks; 0 where the variance has none."""
    return model.rho if model.xi > 1e-100 else 0.0


def heston_constants(model: StochasticVariance, times: Floats) -> Floats:
    """The constants of each time step, in the order in which `step_heston` unpacks them."""
    dt, rho = np.diff(times), leverage(model)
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
def _exponential(m: float, s2: float, z: float, k2: float, k4: float) -> tuple[float, float, float]:
    """The exponential branch. The probability of zero is at least 0.2, so any z below −0.85 gives zero."""
    size = (s2 + m * m) / (2 * m + _TINY)
    positive = m / (size + _TINY)
    excess = log(positive) - log_normal_tail(z if z > -0.85 else -0.85)
    next_v = size * excess if excess > 0 else 0.0
    tilt = k2 + 0.5 * k4
    denominator = 1 - tilt * size
    return next_v, denominator / (denominator + tilt * m), k2 * next_v


@kernel
def step_heston(
    constants: Floats, z_variance: Floats, z_asset: Floats, equity: Floats, variance: Floats
) -> None:
    """Fill `equity` and `variance` after time 0. On entry `equity` holds each step's log drift and jumps."""
    scenarios = equity.shape[1]
    factor, exponent = np.empty(scenarios), np.empty(scenarios)
    for k in range(len(constants)):
        decay, reversion, s2_slope, s2_floor, k2, k4 = constants[k]
        v, next_v, z = variance[k], variance[k + 1], z_variance[k]
        near_zero = 0
        for j in range(scenarios):
            m, s2 = reversion + decay * v[j], s2_floor + s2_slope * v[j]
            next_v[j], factor[j], exponent[j] = _quadratic(m, s2, z[j], k2, k4)
            near_zero += s2 > _PSI_CRITICAL * m * m
        for j in range(scenarios if near_zero else 0):
            m, s2 = reversion + decay * v[j], s2_floor + s2_slope * v[j]
            quadratic, exponential = (next_v[j], factor[j], exponent[j]), _exponential(m, s2, z[j], k2, k4)
            next_v[j], factor[j], exponent[j] = exponential if s2 > _PSI_CRITICAL * m * m else quadratic
        before, after, z = equity[k], equity[k + 1], z_asset[k]
        for j in range(scenarios):
            diffusion = math.sqrt(k4 * (v[j] + next_v[j])) * z[j] - 0.5 * k4 * v[j]
            after[j] = before[j] * factor[j] * exp(after[j] + exponent[j] + diffusion)
