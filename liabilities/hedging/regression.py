"""The regression basis for the liability's value and greeks as functions of its state.

Each output is Σ fₜ(x)·zᵢ·zⱼ over its terms t, where fₜ is a linear spline in x, the z are standardised
factors and z₀ = 1. This is a varying-coefficient model, fitted by least squares with a penalty on the
differences between neighbouring knots. Outside the fitted range, x and the factors are clipped to its
edge.
"""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel
from esg.least_squares import LeastSquares

_OUTER_SCORE = 2.8
_MIN_SCENARIOS_PER_INTERVAL = 40
_MAX_DEVIATIONS = 4.0
_MIN_RANGE = 1e-5


class Surface(NamedTuple):
    """The fitted regression at one date."""

    knots: Floats  # (knot,), increasing; the last may repeat
    scaling: Floats  # (factor, 4): lowest, highest, mean, 1/deviation
    coefficients: Floats  # (knot, term)


@inline
def _locate(x: float, knots: Floats) -> tuple[int, float]:
    """The index of the last knot before x, and the fraction of the way from there to the next knot."""
    low, size, x = 0, len(knots) - 1, min(x, knots[-1])
    while size > 1:
        half = size // 2
        low += half * (knots[low + half] < x)
        size -= half
    width = knots[low + 1] - knots[low]
    return low, max(x - knots[low], 0.0) / width if width > 0 else 0.0


@inline
def _standardise(factors: Floats, s: int, scaling: Floats, z: Floats) -> None:
    for i in range(len(scaling)):
        z[i + 1] = (min(max(factors[i, s], scaling[i, 0]), scaling[i, 1]) - scaling[i, 2]) * scaling[i, 3]


@kernel
def evaluate(
    terms: Ints, knots: Floats, scaling: Floats, coefficients: Floats, x: Floats, factors: Floats, out: Floats
) -> None:
    """Fill `out` (output, scenario). `terms` has rows (output, i, j), in the order of their outputs."""
    z = np.ones(len(scaling) + 1)
    for s in range(len(x)):
        k, fraction = _locate(x[s], knots)
        _standardise(factors, s, scaling, z)
        total = 0.0
        for t in range(len(terms)):
            coefficient = coefficients[k, t] + fraction * (coefficients[k + 1, t] - coefficients[k, t])
            total = total if terms[t, 0] == terms[t - 1, 0] else 0.0
            total += coefficient * z[terms[t, 1]] * z[terms[t, 2]]
            out[terms[t, 0], s] = total


@kernel
def _design_matrix(
    terms: Ints,
    knots: Floats,
    scaling: Floats,
    x: Floats,
    factors: Floats,
    increments: Floats,
    targets: Floats,
) -> tuple[Floats, Ints]:
    """Each scenario's regressors at its two knots and then its targets, grouped by the lower knot."""
    n, z = len(terms), np.ones(len(scaling) + 1)
    rows, ends = np.empty((len(x), 2 * n + len(targets))), np.zeros(len(knots), np.int64)
    for s in range(len(x)):
        ends[_locate(x[s], knots)[0] + 1] += 1
    for k in range(1, len(ends)):
        ends[k] += ends[k - 1]
    for s in range(len(x)):
        k, fraction = _locate(x[s], knots)
        _standardise(factors, s, scaling, z)
        row = ends[k]
        ends[k] += 1
        for t in range(n):
            regressor = increments[terms[t, 0], s] * z[terms[t, 1]] * z[terms[t, 2]]
            rows[row, t], rows[row, n + t] = (1 - fraction) * regressor, fraction * regressor
        for t in range(len(targets)):
            rows[row, 2 * n + t] = targets[t, s]
    return rows, ends


def varies(values: Floats) -> np.ndarray:
    """Whether the values differ by more than rounding error along the last axis."""
    return np.asarray(np.ptp(values, axis=-1) > _MIN_RANGE)


def regress(
    terms: Ints,
    penalties: Floats,
    knot_count: int,
    x: Floats,
    factors: Floats,
    increments: Floats,
    targets: Floats,
) -> Surface:
    """Regress each target on Σ increment·output. The coefficients have an extra last axis for the targets.

    The two rows of `penalties` give each term's weight on the squared differences between neighbouring
    knots, and on the squared coefficients.
    """
    knots, scaling = _knots(x, knot_count), _scaling(factors)
    rows, ends = _design_matrix(terms, knots, scaling, x, factors, increments, targets)
    stiffness, ridge = map(np.diag, penalties)
    penalty = np.kron([[1, -1], [-1, 1]], stiffness) + np.kron(np.eye(2), ridge)
    problem = LeastSquares.from_groups(np.split(rows, ends[:-2]), 2 * len(terms))
    return Surface(knots, scaling, problem.solve_spline(penalty))


def _knots(x: Floats, count: int) -> Floats:
    """Knots at the extremes of x and at even normal scores, with enough scenarios in each interval."""
    ordered = np.sort(x)
    ordered = ordered[max(0, np.searchsorted(ordered, 0, "right") - 1) :]  # Empty accounts share one knot.
    last = len(ordered) - 1
    ranks = [0]
    for rank in (_knot_quantiles(count) * last).astype(int).tolist():
        if ranks[-1] + _MIN_SCENARIOS_PER_INTERVAL <= rank <= last - _MIN_SCENARIOS_PER_INTERVAL:
            ranks.append(rank)
    knots = ordered[[*ranks, last]]
    knots = knots[np.diff(knots, prepend=-1) > _MIN_RANGE]
    return np.append(knots, np.full(count - len(knots), knots[-1]))


@functools.cache
def _knot_quantiles(count: int) -> Floats:
    scores = np.linspace(-_OUTER_SCORE, _OUTER_SCORE, count - 2)
    return np.array([NormalDist().cdf(score) for score in scores])


def _scaling(factors: Floats) -> Floats:
    mean, deviation = factors.mean(axis=1), factors.std(axis=1)
    low = np.maximum(factors.min(axis=1), mean - _MAX_DEVIATIONS * deviation)
    high = np.minimum(factors.max(axis=1), mean + _MAX_DEVIATIONS * deviation)
    return np.column_stack([low, high, mean, varies(factors) / np.maximum(deviation, _MIN_RANGE)])
