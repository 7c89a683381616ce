"""Steps of an asset whose volatility is known at the start of each step.

In both kernels `equity` comes in as each step's drift and jumps, and leaves as the asset's level.
"""

import math

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.simulation.vecmath import exp, log


@kernel
def step_lognormal(step_variance: Floats, normals: Floats, equity: Floats) -> None:
    for k in range(len(step_variance)):
        deviation, convexity = math.sqrt(step_variance[k]), step_variance[k] / 2
        before, after, z = equity[k], equity[k + 1], normals[k]
        for j in range(len(z)):
            after[j] = before[j] * exp(after[j] + deviation * z[j] - convexity)


@kernel
def step_local_vol(
    times: Floats, log_levels: Floats, vols: Floats, normals: Floats, equity: Floats, variance: Floats
) -> None:
    """`vols[k]` is the volatility at each of `log_levels` from time k."""
    lanes = equity.shape[1]
    position, vol = np.empty(lanes), np.empty(lanes)
    for k in range(len(times)):
        before = equity[k]
        for j in range(lanes):
            position[j], vol[j] = log(before[j]), vols[k, 0]
        # Linear interpolation as a sum of ramps, which needs no search and so vectorises.
        for i in range(len(log_levels) - 1):
            start, width = log_levels[i], log_levels[i + 1] - log_levels[i]
            slope = (vols[k, i + 1] - vols[k, i]) / width
            for j in range(lanes):
                vol[j] += slope * min(max(position[j] - start, 0.0), width)
        for j in range(lanes):
            variance[k, j] = vol[j] * vol[j]
        if k < len(normals):
            root, after, z = math.sqrt(times[k + 1] - times[k]), equity[k + 1], normals[k]
            for j in range(lanes):
                deviation = vol[j] * root
                after[j] = before[j] * exp(after[j] + deviation * (z[j] - deviation / 2))
