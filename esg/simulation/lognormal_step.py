"""Time steps of an index whose volatility is known at the start of each step.

In both kernels `equity` holds each step's log drift and jumps on entry, and the index level on exit.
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
    scenarios = equity.shape[1]
    log_level, vol = np.empty(scenarios), np.empty(scenarios)
    for k in range(len(times)):
        before = equity[k]
        for j in range(scenarios):
            log_level[j], vol[j] = log(before[j]), vols[k, 0]
        # Linear interpolation as a sum of ramps, which needs no search and so vectorises.
        for i in range(len(log_levels) - 1):
            start, width = log_levels[i], log_levels[i + 1] - log_levels[i]
            slope = (vols[k, i + 1] - vols[k, i]) / width
            for j in range(scenarios):
                vol[j] += slope * min(max(log_level[j] - start, 0.0), width)
        for j in range(scenarios):
            variance[k, j] = vol[j] * vol[j]
        if k < len(normals):
            root_dt, after, z = math.sqrt(times[k + 1] - times[k]), equity[k + 1], normals[k]
            for j in range(scenarios):
                deviation = vol[j] * root_dt
                after[j] = before[j] * exp(after[j] + deviation * (z[j] - deviation / 2))
