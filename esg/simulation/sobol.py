"""Scrambled Sobol points, turned into Brownian motions by a Brownian bridge.

A motion's values at 64 evenly spaced knots come from Sobol points, with the coarsest features taken from
the first and most uniform dimensions. Pseudo-random normals, conditioned on the knots, fill the steps
between them and continue after the last. Scenario i is point i // 16 of scrambling i % 16. The independent
scramblings give the standard errors.
"""

import functools
import math
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel
from esg.models.scenario_set import SOBOL_SCRAMBLINGS
from esg.simulation.philox import normals
from esg.simulation.vecmath import log

_KNOTS = 64
_BITS = 30
_DEPTH = 22  # The bits of a point's index, enough for the largest number of scenarios.
# Acklam's rational approximations of the normal quantile in the centre and the tails, highest power first.
_CENTRE = (
    (
        -39.69683028665376,
        220.9460984245205,
        -275.9285104469687,
        138.357751867269,
        -30.66479806614716,
        2.506628277459239,
    ),
    (-54.47609879822406, 161.5858368580409, -155.6989798598866, 66.80131188771972, -13.28068155288572, 1.0),
)
_TAIL = (
    (
        -0.007784894002430293,
        -0.3223964580411365,
        -2.400758277161838,
        -2.549732539343734,
        4.374664141464968,
        2.938163982698783,
    ),
    (0.0, 0.007784695709041462, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1.0),
)


@functools.cache
def _bridge() -> Ints:
    """The order of construction, as rows of (knot, left neighbour, right neighbour or 0), for any horizon.

    Early knots come sooner than in plain bisection, because discounting and deaths make them matter more.
    """
    order: list[tuple[float, int, int, int]] = [(64, 16, 0, 0), (9, 32, 16, 0), (3, 64, 32, 0)]
    gaps = [(0, 16), (16, 32), (32, 64)]
    for left, right in gaps:
        if (middle := (left + right) // 2) > left:
            order.append(((right - left) * 0.94**middle, middle, left, right))
            gaps += [(left, middle), (middle, right)]
    return np.array([entry[1:] for entry in sorted(order, key=lambda entry: -entry[0])])


@functools.lru_cache(maxsize=4)
def direction_numbers(dimensions: int) -> Ints:
    """The direction numbers of Joe and Kuo (2008), by bit and dimension.

    They are read from SciPy's data file, because importing scipy.stats takes longer than most simulations.
    """
    scipy = find_spec("scipy")
    assert scipy is not None and scipy.origin is not None
    path = Path(scipy.origin).with_name("stats") / "_sobol_direction_numbers.npz"
    if not path.is_file():
        return _directions_from_engine(dimensions)
    with np.load(path) as table:
        polynomials, initial = table["poly"][:dimensions], table["vinit"][:dimensions]
    numbers = np.ones((dimensions, _DEPTH), np.int64)
    for row, polynomial, first in zip(numbers[1:], polynomials[1:].tolist(), initial[1:], strict=True):
        degree = polynomial.bit_length() - 1
        values = first[:degree].tolist()
        taps = [back for back in range(1, degree + 1) if polynomial >> (degree - back) & 1]
        while len(values) < _DEPTH:
            following = values[-degree]
            for back in taps:
                following ^= values[-back] << back
            values.append(following)
        row[:] = values
    return (numbers << np.arange(_BITS - 1, _BITS - 1 - _DEPTH, -1)).T


def _directions_from_engine(dimensions: int) -> Ints:
    """The slower route through SciPy's public API. In Gray-code order, point 2ᵇ⁺¹ − 1 is direction b."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False, bits=_BITS)
    engine.random(1)
    points = [engine.fast_forward(2**bit - 1).random(1)[0] for bit in range(_DEPTH)]
    return (np.array(points) * 2**_BITS).astype(np.int64)


@functools.lru_cache(maxsize=4)
def _scrambled_generators(seed: int, motions: int) -> Ints:
    """Matoušek's (1998) scrambling, by motion, knot, bit and scrambling. The last bit is the shift."""
    directions = direction_numbers(_KNOTS * motions)[..., None]
    raw = np.random.Philox(seed).random_raw((_BITS + 1, _KNOTS * motions, SOBOL_SCRAMBLINGS))
    random = (raw % 2**_BITS).astype(np.int32)
    scrambled = np.zeros((_DEPTH + 1, *random.shape[1:]), np.int32)
    for bit in range(_BITS):
        scrambled[:-1] ^= (directions >> bit & 1).astype(np.int32) * (random[bit] % 2**bit + 2**bit)
    scrambled[-1] = random[_BITS]
    by_motion = scrambled.reshape(_DEPTH + 1, _KNOTS, motions, -1).transpose(2, 1, 0, 3)
    return np.ascontiguousarray(by_motion, np.int64)


def sobol_normals(
    seed: int, stream: int, scenarios: range, steps: int, *, motion: int, motions: int, stride: int
) -> Floats:
    """Standard normals by step and scenario for one of several motions, with a knot every `stride` steps."""
    shocks = normals(seed, stream, scenarios, -(-steps // stride) * stride)
    _apply_bridge(_scrambled_generators(seed, motions)[motion], _bridge(), scenarios.start, stride, shocks)
    return shocks[:steps]


@inline
def _rational(x: float, terms: tuple[tuple[float, ...], ...]) -> float:
    (a, b, c, d, e, f), (g, h, i, j, k, m) = terms
    above = ((((a * x + b) * x + c) * x + d) * x + e) * x + f
    return above / (((((g * x + h) * x + i) * x + j) * x + k) * x + m)


@inline
def normal_quantile(p: float) -> float:
    """The inverse normal distribution function, to nine digits, which is the precision of a Sobol point."""
    centred, outer = p - 0.5, min(p, 1 - p)
    centre, tail = (
        centred * _rational(centred * centred, _CENTRE),
        _rational(math.sqrt(-2 * log(outer)), _TAIL),
    )
    return centre if outer > 0.02425 else tail if centred < 0 else -tail


@kernel
def _apply_bridge(generators: Ints, bridge: Ints, first: int, stride: int, shocks: Floats) -> None:
    """Shift the normals between each two knots equally, so that they sum to the bridge's increment."""
    scenarios, skip = shocks.shape[1], first % SOBOL_SCRAMBLINGS
    digits = np.empty(
        (scenarios + skip) // SOBOL_SCRAMBLINGS * SOBOL_SCRAMBLINGS + SOBOL_SCRAMBLINGS, np.int64
    )
    knot_values, shift = np.zeros((_KNOTS + 1, scenarios)), np.empty(scenarios)
    for dimension in range(_KNOTS):
        knot, left, right = bridge[dimension]
        if left * stride >= len(shocks):
            continue
        _points(generators[dimension], first // SOBOL_SCRAMBLINGS, digits)
        share = (knot - left) / (right - left) if right else 0.0
        deviation = math.sqrt((knot - left) * (1 - share) * stride)
        value, before, after, coordinates = (
            knot_values[knot],
            knot_values[left],
            knot_values[right],
            digits[skip:],
        )
        for j in range(scenarios):
            z = normal_quantile((coordinates[j] + 0.5) / 2**_BITS)
            value[j] = before[j] + share * (after[j] - before[j]) + deviation * z
    for gap in range(min(_KNOTS, len(shocks) // stride)):
        before, after = knot_values[gap], knot_values[gap + 1]
        for j in range(scenarios):
            shift[j] = after[j] - before[j]
        for row in shocks[gap * stride : (gap + 1) * stride]:
            for j in range(scenarios):
                shift[j] -= row[j]
        for row in shocks[gap * stride : (gap + 1) * stride]:
            for j in range(scenarios):
                row[j] += shift[j] * (1 / stride)


@inline
def _points(generators: Ints, first: int, digits: Ints) -> None:
    """One coordinate of the points from `first` on, each in all its scramblings."""
    width, changed = SOBOL_SCRAMBLINGS, first
    for start in range(0, len(digits), width):
        for j in range(width):
            digits[start + j] = digits[start - width + j] if start else generators[_DEPTH, j]
        bit = 0
        while changed >> bit:
            for j in range(width if changed >> bit & 1 else 0):
                digits[start + j] ^= generators[bit, j]
            bit += 1
        changed = (first + start // width) ^ (first + start // width + 1)
