"""Exact Poisson jumps. Each scenario draws the waits between its jumps, so a step may hold any number."""

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.models.jumps import Jumps, NormalJumps
from esg.simulation.philox import normal_pair, random_words
from esg.simulation.vecmath import log, unit_interval


def add_jumps(jumps: Jumps, seed: int, stream: int, first_scenario: int, times: Floats, out: Floats) -> None:
    """Add the log jumps of each step to `out`, by step and scenario."""
    if isinstance(jumps, NormalJumps):
        law = (jumps.jump_mean, jumps.jump_vol, 0.0, 0.0, 0.0)
    else:
        law = (0.0, 0.0, jumps.up_probability, 1 / jumps.up_rate, 1 / jumps.down_rate)
    if jumps.jump_intensity > 0:
        _add_jumps(jumps.jump_intensity, law, seed, stream, first_scenario, times, out)


@kernel
def _add_jumps(
    intensity: float, law: tuple[float, ...], seed: int, stream: int, first: int, times: Floats, out: Floats
) -> None:
    """The n-th jumps of all scenarios are drawn together, until each scenario's clock has run out."""
    mean, vol, up_probability, up_mean, down_mean = law
    lanes, end, steps = out.shape[1], times[-1], len(out)
    clock, size = np.zeros(lanes), np.empty(lanes)
    place, running = 0, True
    while running:
        for j in range(lanes):
            wait, direction = random_words(seed, stream, first + j, place)
            one, other = random_words(seed, stream, first + j, place + 1)
            clock[j] -= log(unit_interval(wait)) / intensity
            scale = up_mean if unit_interval(direction) < up_probability else -down_mean
            size[j] = mean + vol * normal_pair(one, other)[0] - scale * log(unit_interval(one))
        place, running = place + 2, False
        for j in range(lanes):
            if clock[j] < end:
                k = min(int(clock[j] / end * steps), steps - 1)  # Right at once where the steps are even.
                while times[k] > clock[j]:
                    k -= 1
                while times[k + 1] <= clock[j]:
                    k += 1
                out[k, j] += size[j]
                running = True
