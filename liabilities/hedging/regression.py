"""Functions of a state, and their fit by penalised least squares.

Each output is Σ fₜ(x)·zᵢ·zⱼ over its terms t, where fₜ is linear between knots in x, the z are standardised
factors and z₀ = 1. This is a varying-coefficient model with a penalty on the knots' differences.
Outside the range that was fitted, x and the factors are held at its edge.
"""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel

_OUTER_SCORE = 2.8
_LEAST_BETWEEN = 40
_MOST_DEVIATIONS = 4.0
_LEAST_SPREAD = 1e-5


class Surface(NamedTuple):
    """The fit of one date."""

    knots: Floats  # (knot,), rising; the last may repeat
    scaling: Floats  # (factor, 4): lowest, highest, mean, 1/deviation
    coefficients: Floats  # (knot, term)


@inline
def _locate(x: float, knots: Floats) -> tuple[int, float]:
    """The last knot before x, and how far x is towards the next."""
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
        k, part = _locate(x[s], knots)
        _standardise(factors, s, scaling, z)
        total = 0.0
        for t in range(len(terms)):
            coefficient = coefficients[k, t] + part * (coefficients[k + 1, t] - coefficients[k, t])
            total = total if terms[t, 0] == terms[t - 1, 0] else 0.0
            total += coefficient * z[terms[t, 1]] * z[terms[t, 2]]
            out[terms[t, 0], s] = total


@kernel
def _design(
    terms: Ints, knots: Floats, scaling: Floats, x: Floats, factors: Floats, moves: Floats, targets: Floats
) -> tuple[Floats, Ints]:
    """Each scenario's regressors at its two knots and then its targets, grouped by the lower knot."""
    n, z = len(terms), np.ones(len(scaling) + 1)
    rows, ends = np.empty((len(x), 2 * n + len(targets))), np.zeros(len(knots), np.int64)
    for s in range(len(x)):
        ends[_locate(x[s], knots)[0] + 1] += 1
    for k in range(1, len(ends)):
        ends[k] += ends[k - 1]
    for s in range(len(x)):
        k, part = _locate(x[s], knots)
        _standardise(factors, s, scaling, z)
        row = ends[k]
        ends[k] += 1
        for t in range(n):
            regressor = moves[terms[t, 0], s] * z[terms[t, 1]] * z[terms[t, 2]]
            rows[row, t], rows[row, n + t] = (1 - part) * regressor, part * regressor
        for t in range(len(targets)):
            rows[row, 2 * n + t] = targets[t, s]
    return rows, ends


def varies(values: Floats) -> np.ndarray:
    """Along the last axis, by more than rounding."""
    return np.asarray(np.ptp(values, axis=-1) > _LEAST_SPREAD)


def regress(
    terms: Ints,
    penalties: Floats,
    knot_count: int,
    x: Floats,
    factors: Floats,
    moves: Floats,
    targets: Floats,
) -> Surface:
    """Fit each target by Σ move·output. The coefficients get a last axis, for the targets.

    `penalties` weigh, for each term, the squared differences between neighbouring knots, and the squares.
    """
    knots, scaling, n = _knots(x, knot_count), _scaling(factors), len(terms)
    rows, ends = _design(terms, knots, scaling, x, factors, moves, targets)
    products = np.array([block.T @ block for block in np.split(rows, ends[:-2])])
    grams, sides = products[:, : 2 * n, : 2 * n], np.zeros((knot_count, n, len(targets)))
    sides[:-1] += products[:, :n, 2 * n :]
    sides[1:] += products[:, n : 2 * n, 2 * n :]
    stiffness, ridge = map(np.diag, penalties)
    grams += np.kron([[1, -1], [-1, 1]], stiffness) + np.kron(np.eye(2), ridge)
    return Surface(knots, scaling, _solve(grams, sides))


def _solve(grams: Floats, sides: Floats) -> Floats:
    """The normal equations, whose blocks overlap by half along the diagonal."""
    from scipy.linalg import solveh_banded

    knots, n, _ = sides.shape
    row, column = np.tril_indices(2 * n)
    places = (row - column) * knots * n + column + n * np.arange(knots - 1)[:, None]
    band = np.bincount(places.ravel(), grams[:, row, column].ravel(), 2 * n * knots * n).reshape(2 * n, -1)
    return solveh_banded(band, sides.reshape(knots * n, -1), lower=True).reshape(sides.shape)


def _knots(x: Floats, count: int) -> Floats:
    """At even normal scores of x and at its extremes, but with enough scenarios between any two."""
    ordered = np.sort(x)
    ordered = ordered[max(0, np.searchsorted(ordered, 0, "right") - 1) :]  # Empty accounts share one knot.
    last = len(ordered) - 1
    ranks = [0]
    for rank in (_levels(count) * last).astype(int).tolist():
        if ranks[-1] + _LEAST_BETWEEN <= rank <= last - _LEAST_BETWEEN:
            ranks.append(rank)
    knots = ordered[[*ranks, last]]
    knots = knots[np.diff(knots, prepend=-1) > _LEAST_SPREAD]
    return np.append(knots, np.full(count - len(knots), knots[-1]))


@functools.cache
def _levels(count: int) -> Floats:
    return np.array(
        [NormalDist().cdf(score) for score in np.linspace(-_OUTER_SCORE, _OUTER_SCORE, count - 2)]
    )


def _scaling(factors: Floats) -> Floats:
    mean, deviation = factors.mean(axis=1), factors.std(axis=1)
    low = np.maximum(factors.min(axis=1), mean - _MOST_DEVIATIONS * deviation)
    high = np.minimum(factors.max(axis=1), mean + _MOST_DEVIATIONS * deviation)
    return np.column_stack([low, high, mean, varies(factors) / np.maximum(deviation, _LEAST_SPREAD)])
