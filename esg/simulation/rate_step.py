"""The exact joint step of a Gaussian short rate and its integral (Glasserman 2004, section 3.3).

Over a step, the Brownian increment and the factor's integral are jointly normal, and the factor's own change
follows from the two. Drawing the increment first lets equities correlate with it exactly.
"""

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.models.rates import Rates, decay_integral, decay_moments
from esg.simulation.vecmath import exp


def rate_constants(rates: Rates, times: Floats) -> Floats:
    """The constants of each time step, in the order in which `step_rates` unpacks them."""
    dt = np.diff(times)
    covariance, variance = decay_moments(rates.speed, dt)
    return np.column_stack(
        [
            rates.mean_rate(times[1:]),
            np.diff(rates.mean_integral(times)),
            decay_integral(rates.speed, dt),
            rates.vol * np.sqrt(dt),
            rates.vol * covariance / np.sqrt(dt),
            rates.vol * np.sqrt(np.maximum(variance - covariance**2 / dt, 0)),
        ]
    )


@kernel
def step_rates(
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
