"""The end of each path of a single index, for a payoff that needs nothing else.

Heston and SVJD paths with deterministic rates and plain sampling are never stored. They have the same random
numbers and steps as in `Simulated`, but stay in the processor's cache and need few exponentials.
"""

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.core.parallel import ordered_map, spans
from esg.models.equity import StochasticVariance
from esg.models.jumps import Jumps
from esg.simulation.heston_step import diffusion, heston_constants, step_variance
from esg.simulation.jump_step import add_jumps
from esg.simulation.monte_carlo import sample
from esg.simulation.philox import fill_normals
from esg.simulation.shocks import Stream
from esg.simulation.simulate import Simulated
from esg.simulation.vecmath import exp

_CHUNK = 1024  # Scenarios simulated at once.
_STEPS_PER_EXPONENTIAL = 16  # Few enough for the sum of their exponents to stay in range.


def final_levels(source: Simulated, threads: int | None = None) -> tuple[Floats, Floats]:
    """The level of a risk-neutral set's only index and the discount factor, at the end of each scenario."""
    model, end = source.model, source.times[-1]
    (asset,) = model.equity.values()
    if not isinstance(asset, StochasticVariance) or model.rates.is_stochastic or source.batch is not None:
        levels, discount = sample(
            source, lambda paths: np.array([paths.equity[0, -1], paths.discount[-1]]), threads
        )
        return levels, discount
    constants = heston_constants(asset, source.times)

    def growth(scenarios: range) -> Floats:
        log_jumps = np.zeros((1, len(scenarios)))
        if isinstance(asset, Jumps):
            log_jumps -= asset.jump_intensity * (asset.jump_moment(1.0) - 1) * end
            add_jumps(asset, model.seed, Stream.JUMPS.of(), scenarios.start, np.array([0, end]), log_jumps)
        streams = Stream.VARIANCE.of(), Stream.ASSET.of()
        return _discounted_growth(constants, asset.v0, model.seed, streams, scenarios.start, log_jumps[0])

    discount = np.full(source.count, np.exp(-model.rates.mean_integral(end)))
    growths = np.concatenate(list(ordered_map(growth, spans(source.count, _CHUNK), threads)))
    return asset.spot * growths / discount, discount


@kernel
def _discounted_growth(
    constants: Floats, v0: float, seed: int, streams: tuple[int, int], first: int, log_jumps: Floats
) -> Floats:
    """The growth of the discounted index, which is held as growth·exp(pending) between exponentials."""
    scenarios, steps = len(log_jumps), len(constants)
    growth, pending = np.ones(scenarios), log_jumps.copy()
    v, next_v = np.full(scenarios, v0), np.empty(scenarios)
    factor, exponent = np.empty(scenarios), np.empty(scenarios)
    z_variance, z_asset = np.empty((2, scenarios)), np.empty((2, scenarios))
    for k in range(steps):
        if k % 2 == 0:
            fill_normals(seed, streams[0], first, k, z_variance)
            fill_normals(seed, streams[1], first, k, z_asset)
        step_variance(constants[k], v, z_variance[k % 2], next_v, factor, exponent)
        k4, z = constants[k, -1], z_asset[k % 2]
        for j in range(scenarios):
            growth[j] *= factor[j]
            pending[j] += exponent[j] + diffusion(k4, v[j], next_v[j], z[j])
        if (k + 1) % _STEPS_PER_EXPONENTIAL == 0 or k + 1 == steps:
            for j in range(scenarios):
                growth[j], pending[j] = growth[j] * exp(pending[j]), 0.0
        v, next_v = next_v, v
    return growth
