"""Euler allocation of a CTE: a part's contribution is its mean over the tail scenarios of the total."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reports.metrics.tail import Estimate, Floats, mean, tail_expectation, value_at_risk
from reports.stored.results import Results

Positions = NDArray[np.intp]


class Tail(NamedTuple):
    """The scenarios beyond VaR, at it, and nearest to it. `size` is (1 − level)·N, and need not be whole."""

    beyond: Positions
    boundary: Positions
    near: Positions
    size: float

    @property
    def boundary_weight(self) -> float:
        """The weight that the scenarios beyond VaR leave over. Those that tie at VaR share it equally."""
        return max(1 - len(self.beyond) / self.size, 0)


def tail_of(losses: Floats, level: float) -> Tail:
    """Find the scenarios that make up the CTE of `losses`."""
    var, _ = value_at_risk(losses, level)
    size = (1 - level) * len(losses)
    beyond = np.flatnonzero(losses > var)
    boundary = np.flatnonzero(losses == var)
    rank = len(losses) - len(beyond) - 1
    half_width = math.ceil(min(math.sqrt(len(losses)), size / 2))
    near = np.sort(np.argsort(losses)[max(rank - half_width, 0) : rank + half_width + 1])
    return Tail(beyond, boundary, near if len(boundary) == 1 else boundary, size)


def contribution(part: Floats, tail: Tail, batch: ArrayLike | None = None) -> Estimate:
    """Return a part's contribution to the CTE, and its standard error.

    The error is that of Manistre and Hancock (2005), with the part's mean near the boundary in place of VaR.
    """
    weights = np.zeros(len(part))
    weights[tail.beyond] = 1 / tail.size
    weights[tail.boundary] = tail.boundary_weight / len(tail.boundary)
    _, error = mean(len(part) * weights * (part - part[tail.near].mean()), batch)
    return float(weights @ part), error if len(tail.beyond) >= 2 else math.nan


def product_contributions(results: Results, levels: Sequence[float]) -> list[Estimate]:
    """Return, level by level, each product's contribution to the book's CTE and then that CTE itself."""
    book = results.net_cost()
    tails = [tail_of(book, level) for level in levels]
    costs = map(results.net_cost, results.products)
    by_line = [[contribution(cost, tail, results.batch) for tail in tails] for cost in costs]
    by_line.append([tail_expectation(book, level, results.batch) for level in levels])
    return [estimate for at_level in zip(*by_line, strict=True) for estimate in at_level]
