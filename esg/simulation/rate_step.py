"""The exact joint step of a Gaussian short rate and its integral (Glasserman 2004, section 3.3).

Over a step, the Brownian increment, the integral of the rate and the factors are jointly normal. Drawing the
increment first lets equities correlate with it exactly. One factor of constant volatility follows from the
increment and the integral, so it needs two normals a step. Otherwise each factor can need one more.
"""

from typing import NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.models.rate_factors import GaussianFactors, decay_integral, decay_moments
from esg.models.scenario_set import Measure
from esg.models.short_rate import ShortRate
from esg.simulation.shocks import Shocks, Stream
from esg.simulation.vecmath import exp

_STREAMS = (Stream.RATE.of(), Stream.RATE_INTEGRAL.of(), Stream.RATE.of(1), Stream.RATE.of(2))


class RatePaths(NamedTuple):
    """The rates of some scenarios, as in `Paths`."""

    short_rate: Floats
    discount: Floats
    rate_factor: Floats | None
    integrals: Floats  # (step, scenario): ∫r over each step. Deterministic rates have one column.


class RateSteps:
    """A rate model on a grid of times, under one measure."""

    def __init__(self, rates: ShortRate, times: Floats, measure: Measure) -> None:
        self._factors, self._is_stochastic = rates.factors, rates.is_stochastic
        self._mean, self._mean_integral = rates.mean_rate(times), rates.mean_integral(times)
        self._offsets = np.zeros((len(self._factors), len(times)))
        if measure == "real_world":
            self._offsets, integral = rates.real_world_offsets(times)
            self._mean = self._mean + self._offsets.sum(axis=0)
            self._mean_integral = self._mean_integral + integral
        self._has_one_vol = np.size(self._factors.vols) == 1
        means = self._mean[1:], np.diff(self._mean_integral)
        if self._has_one_vol:
            self._constants = np.column_stack([*means, *_one_factor_constants(self._factors, times)])
        else:
            decay = np.zeros((2, 2, len(times) - 1))
            decay[0, : len(self._factors)] = self._factors.persistence(np.diff(times))
            decay[1, : len(self._factors)] = self._factors.durations(np.diff(times))
            self._constants = np.column_stack([*means, self._offsets[-1, 1:], *decay[0], *decay[1]])
            self._loadings = step_loadings(self._factors, times)

    def simulate(self, shocks: Shocks, count: int, views: bool = False) -> RatePaths:
        """With `views`, deterministic rates are read-only views of a single path."""
        shape = len(self._mean), count
        further = np.zeros((len(self._factors) - 1, *shape))
        rate_factor = further if len(further) else None
        if not self._is_stochastic:
            integral = self._mean_integral[:, None]
            repeated = [np.broadcast_to(path, shape) for path in (self._mean[:, None], np.exp(-integral))]
            short_rate, discount = repeated if views else [values.copy() for values in repeated]
            return RatePaths(short_rate, discount, rate_factor, np.diff(integral, axis=0))
        short_rate, discount = np.empty(shape), np.empty(shape)
        short_rate[0], discount[0] = self._mean[0], 1.0
        brownian, integrals = map(shocks.stream, _STREAMS[:2])
        if self._has_one_vol:
            step_one_factor(
                self._factors.speeds[0], self._constants, brownian, integrals, short_rate, discount
            )
        else:
            third, fourth = (
                shocks.stream(_STREAMS[i]) if self._loadings[:, :, i].any() else brownian for i in (2, 3)
            )
            normals = brownian, integrals, third, fourth
            step_two_factors(self._constants, self._loadings, normals, short_rate, discount, further)
        return RatePaths(short_rate, discount, rate_factor, integrals)


def _one_factor_constants(factors: GaussianFactors, times: Floats) -> list[Floats]:
    (speed,), ((vol,),), dt = factors.speeds, factors.vols, np.diff(times)
    covariance, variance = decay_moments(speed, dt)
    return [
        decay_integral(speed, dt),
        vol * np.sqrt(dt),
        vol * covariance / np.sqrt(dt),
        vol * np.sqrt(np.maximum(variance - covariance**2 / dt, 0)),
    ]


def step_loadings(factors: GaussianFactors, times: Floats) -> Floats:
    """For each step, the Cholesky factor of the covariances of ΔW, ∫r and the two factors.

    A variable that follows from those before it has a column of zeros, as has a missing second factor.
    """
    start, dt, end = times[:-1], np.diff(times), 2 + len(factors)
    rest = np.zeros((4, 4, len(dt)))  # Only the lower triangle is used.
    rest[0, 0] = dt
    rest[1, :2] = factors.integral_covariance_with_motion(start, dt), factors.integral_variance(start, dt)
    rest[2:end, 0] = factors.covariance_with_motion(start, dt)
    rest[2:end, 1] = factors.covariance_with_integral(start, dt)
    rest[2:end, 2:end] = factors.covariance(start, dt)
    rounding = 1e-13 * np.einsum("iis->is", rest)
    lower = np.zeros_like(rest)
    for i in range(4):
        lower[i:, i] = rest[i:, i] / np.sqrt(np.where(rest[i, i] > abs(rounding[i]), rest[i, i], np.inf))
        rest -= lower[:, None, i] * lower[None, :, i]
    return np.ascontiguousarray(lower.transpose(2, 0, 1))


@kernel
def step_one_factor(
    speed: float, constants: Floats, brownian: Floats, integrals: Floats, short_rate: Floats, discount: Floats
) -> None:
    """Fill `short_rate` and `discount` after time 0.

    On entry `integrals` holds a second set of standard normals. On exit it holds ∫r over each step.
    """
    factor = np.zeros(brownian.shape[1])
    for k in range(len(constants)):
        mean, mean_integral, persistence, shock, correlated, independent = constants[k]
        z, integral, rate = brownian[k], integrals[k], short_rate[k + 1]
        for j in range(len(factor)):
            factor_integral = persistence * factor[j] + correlated * z[j] + independent * integral[j]
            factor[j] += shock * z[j] - speed * factor_integral
            rate[j] = mean + factor[j]
            integral[j] = mean_integral + factor_integral
        before, after = discount[k], discount[k + 1]
        for j in range(len(factor)):
            after[j] = before[j] * exp(-integral[j])


@kernel
def step_two_factors(
    constants: Floats,
    loadings: Floats,
    normals: tuple[Floats, Floats, Floats, Floats],
    short_rate: Floats,
    discount: Floats,
    further: Floats,
) -> None:
    """As `step_one_factor`, with the second of `normals` as `integrals`. `further` receives y, if it can."""
    x, y = np.zeros(short_rate.shape[1]), np.zeros(short_rate.shape[1])
    for k in range(len(constants)):
        mean, mean_integral, y_mean, x_decay, y_decay, x_duration, y_duration = constants[k]
        z0, z1, z2, z3 = normals[0][k], normals[1][k], normals[2][k], normals[3][k]
        i0, i1, _, _ = loadings[k, 1]
        x0, x1, x2, _ = loadings[k, 2]
        y0, y1, y2, y3 = loadings[k, 3]
        for j in range(len(x)):
            integral = mean_integral + x_duration * x[j] + y_duration * y[j] + i0 * z0[j] + i1 * z1[j]
            x[j] = x_decay * x[j] + x0 * z0[j] + x1 * z1[j] + x2 * z2[j]
            y[j] = y_decay * y[j] + y0 * z0[j] + y1 * z1[j] + y2 * z2[j] + y3 * z3[j]
            z1[j] = integral
        rate, before, after = short_rate[k + 1], discount[k], discount[k + 1]
        for j in range(len(x)):
            rate[j] = mean + x[j] + y[j]
            after[j] = before[j] * exp(-z1[j])
        for second in further:
            for j in range(len(x)):
                second[k + 1, j] = y_mean + y[j]
