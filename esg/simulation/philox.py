"""Counter-based random numbers: Philox4x32-10 of Salmon, Moraes, Dror and Shaw (2011).

Each number is a pure function of the seed, the stream, the scenario and the index of the draw. Results
therefore do not depend on the number of threads or on the order of the work.
"""

import math

import numpy as np

from esg.arrays import Floats
from esg.core.jit import inline, kernel
from esg.simulation.vecmath import cos_sin, log, unit_interval

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_TOP_BIT = np.uint64(1 << 63)


@inline
def random_words(seed: int, stream: int, scenario: int, draw: int) -> tuple[np.uint64, np.uint64]:
    """128 random bits. The key is the seed, and the counter is (scenario, draw, stream, 0)."""
    key0, key1 = np.uint64(seed) & _LOW, np.uint64(seed) >> _HALF
    a, b, c, d = np.uint64(scenario), np.uint64(draw), np.uint64(stream), np.uint64(0)
    # Each 32-bit word sits in the low half of a 64-bit lane, and the high half is never read.
    for _ in range(10):
        first, second = (a & _LOW) * _MULTIPLIERS[0], (c & _LOW) * _MULTIPLIERS[1]
        a, b, c, d = (second >> _HALF) ^ b ^ key0, second, (first >> _HALF) ^ d ^ key1, first
        key0, key1 = key0 + _KEY_STEPS[0], key1 + _KEY_STEPS[1]
    return (a << _HALF) | (b & _LOW), (c << _HALF) | (d & _LOW)


@inline
def normal_pair(first: np.uint64, second: np.uint64) -> tuple[float, float]:
    """Two independent standard normals, after Box and Muller (1958)."""
    return _on_circle(_squared_radius(first), first, second)


@inline
def _squared_radius(word: np.uint64) -> float:
    return -2 * log(unit_interval(word))


@inline
def _on_circle(squared_radius: float, first: np.uint64, second: np.uint64) -> tuple[float, float]:
    """The second word gives the angle, and a spare bit of each word picks the quadrant."""
    radius = math.sqrt(squared_radius)
    cos, sin = cos_sin((unit_interval(second) - 0.5) * (math.pi / 2))
    along, across = (-radius if first & _TOP_BIT else radius) * cos, radius * sin
    return (along, across) if second & _TOP_BIT else (across, along)


@kernel
def fill_normals(seed: int, stream: int, first_scenario: int, first_step: int, out: Floats) -> None:
    """Fill an even number of steps from `first_step`, which is even too.

    This is `normal_pair` in three short loops, whose iterations the processor can overlap.
    """
    scenarios = out.shape[1]
    first, second = np.empty(scenarios, np.uint64), np.empty(scenarios, np.uint64)
    squared_radius = np.empty(scenarios)
    for draw in range(len(out) // 2):
        even, odd = out[2 * draw], out[2 * draw + 1]
        for j in range(scenarios):
            first[j], second[j] = random_words(seed, stream, first_scenario + j, first_step // 2 + draw)
        for j in range(scenarios):
            squared_radius[j] = _squared_radius(first[j])
        for j in range(scenarios):
            even[j], odd[j] = _on_circle(squared_radius[j], first[j], second[j])


def normals(seed: int, stream: int, scenarios: range, steps: int) -> Floats:
    """Standard normals by step and scenario."""
    out = np.empty((steps + steps % 2, len(scenarios)))
    fill_normals(seed, stream, scenarios.start, 0, out)
    return out[:steps]
