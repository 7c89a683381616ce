"""Exact simulation of Poisson jumps from their waiting times, so that a time step may hold any number."""

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.models.jumps import Jumps, NormalJumps
from esg.simulation.philox import normal_pair, random_words
from esg.simulation.vecmath import log, unit_interval


def add_jumps(jumps: Jumps, seed: int, stream: int, first_scenario: int, times: Floats, out: Floats) -> None:
    """Add the log jumps of each step to `out`, by step and scenario."""
    if isinstance(jumps, NormalJumps):
        size_parameters = (jumps.jump_mean, jumps.jump_vol, 0.0, 0.0, 0.0)
    else:
        size_parameters = (0.0, 0.0, jumps.up_probability, 1 / jumps.up_rate, 1 / jumps.down_rate)
    if jumps.jump_intensity > 0:
        _add_jumps(jumps.jump_intensity, size_parameters, seed, stream, first_scenario, times, out)


@kernel
def _add_jumps(
    intensity: float,
    size_parameters: tuple[float, ...],
    seed: int,
    stream: int,
    first: int,
    times: Floats,
    out: Floats,
) -> None:
    """Draw the n-th jump of all scenarios together, until every scenario's next jump is past the horizon."""
    mean, vol, up_probability, up_mean, down_mean = size_parameters
    scenarios, end, steps = out.shape[1], times[-1], len(out)
    jump_time, size = np.zeros(scenarios), np.empty(scenarios)
    draw, running = 0, True
    while running:
        for j in range(scenarios):
            wait, direction = random_words(seed, stream, first + j, draw)
            one, other = random_words(seed, stream, first + j, draw + 1)
            jump_time[j] -= log(unit_interval(wait)) / intensity
            scale = up_mean if unit_interval(direction) < up_probability else -down_mean
            size[j] = mean + vol * normal_pair(one, other)[0] - scale * log(unit_interval(one))
        draw, running = draw + 2, False
        for j in range(scenarios):
            if jump_time[j] < end:
                k = min(int(jump_time[j] / end * steps), steps - 1)  # Exact if the steps are even.
                while times[k] > jump_time[j]:
                    k -= 1
                while times[k + 1] <= jump_time[j]:
                    k += 1
                out[k, j] += size[j]
                running = True
